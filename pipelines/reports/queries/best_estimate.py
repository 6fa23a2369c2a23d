"""The best estimate, life risk and the technical provisions."""

from pipelines.reports.tables import Chart, Query

ADEQUACY = Query(
    "Best estimate against the booked reserve",
    """
    SELECT product AS "Product", booked_reserve AS "Booked reserve",
      best_estimate AS "Best estimate", booked_reserve - best_estimate AS "Value of future gains",
      shortfall AS "Shortfall"
    FROM adequacy ORDER BY booked_reserve DESC, product
    """,
    "Before reinsurance. The projection is deterministic: it holds no time value of options and "
    "guarantees.",
    total=True,
    chart=Chart("bars", ("Value of future gains",)),
)

_FLOWS = {
    "claims": "Claims",
    "annuities": "Annuities",
    "maturities": "Maturities",
    "surrenders": "Surrenders",
    "future_bonuses": "Future bonuses",
    "expenses": "Expenses",
    "commissions": "Commission",
}
_SUMS = ", ".join(f'sum(pv_{name}) AS "{heading}"' for name, heading in _FLOWS.items())

PRESENT_VALUES = Query(
    "What the best estimate is made of",
    f"""
    SELECT flow AS "Present value of", amount AS "Amount"
    FROM (
      SELECT {_SUMS},
        -sum(pv_premiums) AS "Premiums"
      FROM best_estimate
    ) UNPIVOT (amount FOR flow IN (COLUMNS(*)))
    WHERE amount <> 0
    """,
    total=True,
    chart=Chart("bars", ("Amount",)),
)

CASH_FLOWS = Query(
    "Expected cash flows by year",
    """
    SELECT flow AS "Flow", year AS "Year", amount AS "Amount"
    FROM (
      SELECT year(month_start) AS year, sum(premiums) AS "Premiums",
        sum(claims + annuities + maturities + future_bonuses) AS "Benefits",
        sum(surrenders) AS "Surrenders", sum(expenses + commissions) AS "Expenses and commission"
      FROM projected_cash_flows GROUP BY ALL
    ) UNPIVOT (amount FOR flow IN (COLUMNS(* EXCLUDE (year))))
    ORDER BY year, flow
    """,
    "Undiscounted, before reinsurance. The view projected_cash_flows has each month.",
    {"Year": "plain"},
    chart=Chart("lines", ("Flow", "Year", "Amount")),
)

FUTURE_GAINS = Query(
    "Expected gain by year of the projection",
    """
    SELECT 'Gain' AS "Series", year AS "Year", sum(gain) AS "Gain"
    FROM future_gains GROUP BY year ORDER BY year
    """,
    "On the booked reserve, with interest at the curve's forward rates.",
    {"Year": "plain"},
    chart=Chart("columns", ("Series", "Year", "Gain")),
)

CHANGE = Query(
    "Change in the best estimate",
    """
    SELECT description AS "Step", sum(amount) AS "Best estimate"
    FROM best_estimate_change GROUP BY position, step, description
    HAVING step <> 'exchange_rates' OR sum(amount) <> 0
    ORDER BY position
    """,
    levels=(0, -1),
    chart=Chart("waterfall", ("Best estimate",)),
)

SENSITIVITIES = Query(
    "The best estimate under the sensitivities",
    """
    SELECT sensitivity AS "Sensitivity", sum(best_estimate) AS "Best estimate",
      sum(best_estimate_change) AS "Change"
    FROM sensitivities WHERE best_estimate IS NOT NULL GROUP BY sensitivity ORDER BY sensitivity
    """,
    chart=Chart("bars", ("Change",)),
)

SHOCKED = Query(
    "The best estimate on shocked curves",
    """
    SELECT shock AS "Shock", sum(best_estimate) AS "Best estimate", sum(change) AS "Change"
    FROM shocked_best_estimate GROUP BY shock ORDER BY shock DESC
    """,
    "The liabilities alone: assets are not valued.",
    chart=Chart("bars", ("Change",)),
)

LIFE_RISK = Query(
    "Life risk",
    """
    SELECT name AS "Risk", amount AS "Loss"
    FROM life_risk JOIN (VALUES
      (1, 'mortality', 'Mortality'), (2, 'longevity', 'Longevity'), (3, 'disability', 'Disability'),
      (4, 'lapse_up', 'More lapses'), (5, 'lapse_down', 'Fewer lapses'),
      (6, 'lapse_mass', 'Mass lapse'), (7, 'expense', 'Expenses'),
      (8, 'catastrophe', 'Catastrophe'), (9, 'life', 'Life risk, after diversification')
    ) AS named(place, risk, name) USING (risk)
    ORDER BY place
    """,
    "Net of reinsurance. Of the three lapse stresses only the largest counts. Market risk, tax "
    "and the loss absorbency of bonuses are not in these figures.",
    levels=(-1,),
    chart=Chart("bars", ("Loss",)),
)

FUTURE_CAPITAL = Query(
    "Capital by future year",
    """
    SELECT risk AS "Risk", year AS "Year", amount AS "Capital"
    FROM (SELECT year, life AS "Life", operational AS "Operational" FROM future_capital)
      UNPIVOT (amount FOR risk IN ("Life", "Operational"))
    ORDER BY year, risk
    """,
    "The risk margin is the cost of holding it.",
    {"Year": "plain"},
    chart=Chart("lines", ("Risk", "Year", "Capital")),
)

TECHNICAL_PROVISIONS = Query(
    "Technical provisions by line of business",
    """
    SELECT line_of_business AS "Line of business",
      sum(amount) FILTER (item = 'best_estimate') AS "Best estimate",
      sum(amount) FILTER (item = 'risk_margin') AS "Risk margin",
      sum(amount) FILTER (item = 'technical_provisions') AS "Technical provisions",
      sum(amount) FILTER (item = 'recoverables') AS "Recoverables"
    FROM technical_provisions GROUP BY ALL ORDER BY 1
    """,
    "The best estimate here includes outstanding and unreported claims.",
    total=True,
)

SECTION = (
    *(ADEQUACY, PRESENT_VALUES, CASH_FLOWS, FUTURE_GAINS, CHANGE, SENSITIVITIES, SHOCKED),
    *(LIFE_RISK, FUTURE_CAPITAL, TECHNICAL_PROVISIONS),
)
