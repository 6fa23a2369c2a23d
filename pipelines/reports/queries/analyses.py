"""The bridge, the movement of the book, experience and the outlook."""

from pipelines.reports.tables import Chart, Query, Unit

BRIDGE = Query(
    "From the previous run to this period's opening",
    """
    SELECT description AS "Step", sum(amount) AS "Booked reserve",
      sum(net_amount) AS "Net premium reserve", sum(policies) AS "Policies"
    FROM bridge
    GROUP BY position, step, description
    HAVING sum(policies) > 0 OR sum(amount) <> 0 OR step IN ('previous_closing', 'opening')
    ORDER BY position
    """,
    "Each cover of a policy counts. The view bridge_policies lists those in each step.",
    levels=(0, -1),
    chart=Chart("waterfall", ("Booked reserve",)),
)

_LINES = {
    "opening": "Opening",
    "new": "New",
    "deaths": "Deaths",
    "other_causes": "Other causes",
    "surrenders": "Surrenders",
    "lapses": "Lapses",
    "maturities": "Maturities",
    "expiries": "Expiries",
    "closing": "Closing",
}


def _movement(title: str, measure: str, unit: Unit, note: str = "", **more: str) -> Query:
    *start, closing = _LINES.items()
    lines = ", ".join(f'{name} AS "{x}"' for name, x in (*start, *more.items(), closing))
    sql = (
        f'SELECT product AS "Product", {lines}\n'
        f"FROM movement WHERE measure = '{measure}' AND greatest(opening, new, closing) > 0\n"
        "ORDER BY closing DESC, product"
    )
    return Query(title, sql, note, dict.fromkeys(_LINES.values(), unit), total=True)


POLICY_MOVEMENT = _movement("Number of policies", "policies", "count")
SUM_MOVEMENT = _movement(
    "Sums assured", "sum_assured", "money", "As issued. An annuity counts with its yearly amount."
)
ALTERED_SUMS = _movement(
    SUM_MOVEMENT.title,
    "sum_assured",
    "money",
    "An annuity counts with its yearly amount.",
    alterations="Altered",
)


def _experience(title: str, key: str, heading: str, note: str = "", amount: bool = False) -> Query:
    end, ratio = ("_amount", "amount_ratio") if amount else ("", "ratio")
    order = "age_from" if key == "age_band" else f"{key} <> 'death', {key}"
    sql = f"""
    SELECT {key} AS "{heading}", actual{end} AS "Actual", expected{end} AS "Expected",
      {ratio} AS "Ratio", {ratio}_lower AS "From", {ratio}_upper AS "To"
    FROM actual_expected_totals
    WHERE summed_by = '{key}'{"" if key == "cause" else " AND cause = 'death'"}
      AND greatest(actual{end}, expected{end}) > 0
    ORDER BY {order}
    """
    units: dict[str, Unit] = {"Ratio": "percent", "From": "percent", "To": "percent"}
    if not amount:
        units |= {"Actual": "count", "Expected": "number"}
    return Query(title, sql, note, units, chart=Chart("limits", ("Ratio", "From", "To")))


EXPERIENCE = (
    _experience(
        "Exits by cause",
        "cause",
        "Cause",
        "Actual over expected, with 95% confidence limits for a Poisson count. Where the "
        "limits span the line at 100%, the difference may be chance. A first death counts even "
        "where the contract goes on.",
    ),
    _experience("Exits by cause, in sums assured", "cause", "Cause", amount=True),
    _experience("Deaths by age", "age_band", "Age"),
    _experience("Deaths by product", "product", "Product"),
)

LATE_DEATHS = Query(
    "Deaths before the period, reported late",
    """
    SELECT product AS "Product", sum(late_deaths) AS "Deaths",
      sum(late_claims) AS "Charged to this period"
    FROM bridge_policies WHERE late_deaths <> 0 GROUP BY 1 ORDER BY 1
    """,
    "These are in the actual deaths of neither run. A death that was taken back counts as −1.",
    total=True,
)

SENSITIVITIES = Query(
    "The booked reserve on other assumptions",
    """
    SELECT sensitivity AS "Sensitivity",
      sum(booked_reserve) AS "Booked reserve",
      sum(booked_change) AS "Change",
      sum(booked_change) / nullif(sum(base_booked_reserve), 0) AS "Relative"
    FROM sensitivities
    GROUP BY 1 ORDER BY 3 DESC, 1
    """,
    "Premiums are held fixed. The view sensitivities has each product.",
    {"Relative": "rate"},
    chart=Chart("bars", ("Change",)),
)

RESERVE_RUN_OFF = Query(
    "Run-off of the net premium reserve",
    """
    SELECT 'Reserve' AS "Series", year AS "Year", sum(reserve) AS "Reserve"
    FROM cash_flows GROUP BY year ORDER BY year
    """,
    "Expected at each year's end, with no new business.",
    {"Year": "plain"},
    chart=Chart("columns", ("Series", "Year", "Reserve")),
)

CASH_RUN_OFF = Query(
    "Expected premiums and benefits",
    """
    SELECT 'Benefits' AS "Series", year AS "Year", sum(benefits) AS "Amount"
    FROM cash_flows GROUP BY year
    UNION ALL
    SELECT 'Gross premiums', year, sum(gross_premiums) FROM cash_flows GROUP BY year
    ORDER BY 1, 2
    """,
    units={"Year": "plain"},
    chart=Chart("lines", ("Series", "Year", "Amount")),
)

CASH_FLOWS = Query(
    "Cash flows by period",
    """
    WITH years AS (SELECT *, year - min(year) OVER () AS ahead FROM cash_flows)
    SELECT concat_ws('–', min(year), nullif(max(year), min(year))) AS "Years",
      sum(gross_premiums) AS "Gross premiums",
      sum(premiums) AS "Net premiums",
      sum(benefits) AS "Benefits",
      sum(discounted_benefits - discounted_premiums) AS "Benefits less net premiums, discounted"
    FROM years
    GROUP BY CASE WHEN ahead < 5 THEN ahead WHEN ahead < 10 THEN 5
      ELSE least(ahead // 10, 4) * 10 END
    ORDER BY min(year)
    """,
    total=True,
)

CLAIMS = Query(
    "Distribution of next year's claims",
    """
    SELECT upper(method[1]) || replace(method[2:], '_', ' ') AS "Method", claims AS "Claims",
      probability AS "Probability", 1 - cumulative AS "Probability of more"
    FROM claims_distribution WHERE method NOT IN ('net_normal', 'net_poisson') ORDER BY 1, 2
    """,
    "The probability that next year's total claims lie between each amount and the one before.",
    {"Probability": "rate", "Probability of more": "rate"},
    chart=Chart("lines", ("Method", "Claims", "Probability")),
)

CAPITAL = Query(
    "Capital that covers next year's claims",
    """
    SELECT upper(method[1]) || method[2:] AS "Method",
      max(value) FILTER (measure = 'capital' AND level = 0.95) AS "At 95%",
      max(value) FILTER (measure = 'capital' AND level = 0.995) AS "At 99.5%",
      max(value) FILTER (measure = 'safety_loading' AND level = 0.95) AS "Loading at 95%",
      max(value) FILTER (measure = 'safety_loading' AND level = 0.995) AS "Loading at 99.5%",
      max(value) FILTER (measure = 'ruin_probability') AS "Ruin probability"
    FROM risk WHERE method IS NOT NULL GROUP BY 1 ORDER BY 1
    """,
    "The loading is the capital over expected claims, less 1. Ruin is claims above the capital "
    "that the run file gives.",
    {"Loading at 95%": "percent", "Loading at 99.5%": "percent", "Ruin probability": "rate"},
)

RISK = Query(
    "Measures of risk",
    """
    SELECT description AS "Measure", value AS "Value",
      CASE unit WHEN 'money' THEN 'money' WHEN 'policies' THEN 'number' ELSE 'rate' END AS unit
    FROM risk WHERE method IS NULL
    """,
    units={"Value": "money"},
)

LARGEST_RISKS = Query(
    "Largest amounts at risk",
    """
    SELECT policy_id AS "Policy", product AS "Product", age AS "Age", sum_assured AS "Sum assured",
      reserve AS "Net premium reserve", amount_at_risk AS "Amount at risk"
    FROM largest_risks WHERE rank <= 10 ORDER BY rank
    """,
    "The claim is valued at the policy year's end, so one that is paid at once may exceed its sum.",
)
