"""The period's accounts: the movement of the reserves, the premiums and the gains."""

from pipelines.reports.tables import HALF_CENT, Chart, Query
from schemas.manifest import Manifest

WATERFALL = Chart("waterfall", ("Amount",))
_ENDS = (0, -1)

# The net column that each booked one equals in a book without costs, floors or reserving bases.
NET_TWINS = {
    "opening_booked_reserve": "opening_reserve",
    "booked_reserve": "reserve",
    "gross_premiums": "premiums",
    "booked_interest": "technical_interest",
    "booked_gain_interest": "gain_interest",
    "booked_gain_risk": "gain_risk",
    "booked_gain_surrender": "gain_surrender",
    "booked_gain": "technical_gain",
}


def is_net(manifest: Manifest) -> bool:
    """Whether every booked total is the net one, to the last bit."""
    totals = manifest.totals
    return all(totals[name] == totals[net] for name, net in NET_TWINS.items())


def statement(lines: dict[str, str], name: str = "Item") -> str:
    """A query with a row for each of these totals."""
    totals = ",\n".join(f'    coalesce({total}, 0) AS "{label}"' for label, total in lines.items())
    return (
        f"\nUNPIVOT (\n  SELECT\n{totals}\n  FROM policy_results\n)"
        f' ON COLUMNS(*) INTO NAME "{name}" VALUE "Amount"'
    )


def _added(manifest: Manifest, kind: str) -> dict[str, str]:
    """What a reserve gains beside the premiums, in a run that has it."""
    lines = {"Bonuses added": "bonus_allocated", "Exchange difference": "exchange_difference"}
    return {x: f"sum({kind}{y})" for x, y in lines.items() if manifest.totals.get(kind + y)}


def movement(manifest: Manifest) -> Query:
    lines = {
        "Opening reserve": "sum(opening_booked_reserve)",
        "Gross premiums": "sum(gross_premiums)",
        **_added(manifest, "booked_"),
        "Interest at the technical rate": "sum(booked_interest)",
        "Interest earned beyond it": "sum(booked_gain_interest)",
        "Benefits": "-sum(benefits)",
        "Expenses": "-sum(expenses)",
        "Less the gain": "-sum(booked_gain)",
        "Booked reserve": "sum(booked_reserve)",
    }
    title = "Movement of the booked reserve"
    return Query(title, statement(lines), levels=_ENDS, chart=WATERFALL)


def net_movement(manifest: Manifest) -> Query:
    lines = {
        "Opening net reserve": "sum(opening_reserve)",
        "Net premiums": "sum(premiums)",
        **_added(manifest, ""),
        "Interest at the technical rate": "sum(technical_interest)",
        "Interest earned beyond it": "sum(gain_interest)",
        "Benefits": "-sum(benefits)",
        "Less the technical gain": "-sum(technical_gain)",
        "Net premium reserve": "sum(reserve)",
    }
    title = "Movement of the net premium reserve"
    return Query(title, statement(lines), levels=_ENDS, chart=WATERFALL)


PREMIUM_SPLIT = Query(
    "What the premiums pay for",
    """
    SELECT product AS "Product",
      sum(savings_premium) AS "Savings",
      sum(risk_premium) AS "Risk",
      sum(cost_premium) AS "Costs",
      sum(savings_premium + risk_premium + cost_premium) AS "Premium"
    FROM policy_results
    GROUP BY 1 ORDER BY 5 DESC, 1
    """,
    "For the policy years that began in the period. The risk part is negative where a death "
    "releases more reserve than it costs, as with annuities.",
    total=True,
    chart=Chart("bars", ("Savings", "Risk", "Costs")),
)

GAIN_BY_PRODUCT = Query(
    "Gain by product and source",
    """
    SELECT product AS "Product",
      sum(booked_gain_interest) AS "Interest",
      sum(booked_gain_risk) AS "Risk",
      sum(booked_gain_surrender) AS "Surrenders",
      sum(gain_expenses) AS "Expenses",
      -sum(floor_change) AS "Floor",
      -sum(new_business_strain) AS "New business",
      sum(booked_gain) AS "Gain"
    FROM policy_results
    GROUP BY 1 ORDER BY 8 DESC, 1
    """,
    "On the booked reserve and gross premiums.",
    total=True,
)

TECHNICAL_GAIN = Query(
    "Technical gain by product and source",
    """
    SELECT product AS "Product",
      sum(gain_interest) AS "Interest",
      sum(gain_risk) AS "Risk",
      sum(gain_surrender) AS "Surrenders",
      sum(technical_gain) AS "Technical gain",
      sum(gain_savings) AS "Of which savings",
      sum(gain_insurance) AS "Of which insurance"
    FROM policy_results
    GROUP BY 1 ORDER BY 5 DESC, 1
    """,
    "On the net premium reserve and net premiums. The last two columns split interest and risk "
    "another way.",
    total=True,
)

# A cause may be empty: `death` is where every basis has states, since deaths are transitions there.
GAIN_BY_CAUSE = Query(
    "Risk gain by cause of exit",
    f"""
    SELECT cause AS "Cause",
      sum(risk_premium) AS "Risk premium",
      sum(risk_cost) AS "Cost of risk",
      sum(risk_cost - gain_risk) AS "Strain of exits",
      sum(gain_risk) AS "Risk gain"
    FROM cause_results
    GROUP BY 1
    HAVING abs("Risk premium") + abs("Cost of risk") + abs("Risk gain") > {HALF_CENT}
    ORDER BY cause <> 'death', 1
    """,
    "On the net premium reserve. The strain is what the exits cost beyond their reserves.",
    total=True,
)
