"""Reserves, their movement, premiums and gains."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pipelines.reports.tables import HALF_CENT, Chart, Query
from pipelines.store.views import identifier, literal
from schemas.analyses import ABSENT_STEPS, BASIS_STEPS, CORRECTION_STEPS
from schemas.manifest import Manifest

_WATERFALL = Chart("waterfall", ("Amount",))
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


def _statement(lines: dict[str, str], name: str = "Item") -> str:
    """A query with a row for each of these totals."""
    totals = ",\n".join(f'    coalesce({total}, 0) AS "{label}"' for label, total in lines.items())
    return (
        f"\nUNPIVOT (\n  SELECT\n{totals}\n  FROM policy_results\n)"
        f' ON COLUMNS(*) INTO NAME "{name}" VALUE "Amount"'
    )


@dataclass(frozen=True)
class Covers:
    """How a run's rows are keyed. Where it has `riders`, a policy is counted by its main cover."""

    keyed: bool = False
    riders: bool = False

    def source(self, with_policies: bool = False) -> str:
        join = f" JOIN policies p USING (policy_id{', cover' * self.keyed})"
        return "policy_results r" + join * (with_policies or self.riders)

    @property
    def name(self) -> str:
        return "concat_ws(' / ', policy_id, nullif(cover, ''))" if self.keyed else "policy_id"

    def policies(self, test: str = "r.status = 'in_force'") -> str:
        return f"coalesce(sum(r.count) FILTER ({test}{' AND p.main_cover' * self.riders}), 0)"


def key_figures(covers: Covers) -> Query:
    sql = f"""
    SELECT
      coalesce(sum(r.booked_reserve), 0) AS "Booked reserve",
      coalesce(sum(r.booked_gain), 0) AS "Gain",
      {covers.policies()} AS "Policies in force"
    FROM {covers.source()}
    """
    return Query("Key figures", sql, by_policy=covers.riders)


def statuses(covers: Covers) -> Query:
    sql = f"""
    SELECT r.status AS "Status", {covers.policies("true")} AS "Policies",
      sum(r.booked_reserve) AS "Booked reserve"
    FROM {covers.source()} GROUP BY 1 ORDER BY 2 DESC, 1
    """
    return Query("What became of the policies valued", sql, total=True, by_policy=covers.riders)


KEY_FIGURES = key_figures(Covers())

_STAYED = "status IN ('in_force', 'in_guarantee')"
_CHANGE = "sum(booked_reserve - opening_booked_reserve)"
_PERIOD = {
    "Opening reserve": "sum(opening_booked_reserve)",
    "New business": f"{_CHANGE} FILTER (new_business)",
    "Policies that stayed": f"{_CHANGE} FILTER (NOT new_business AND {_STAYED})",
    "Policies that ended": f"{_CHANGE} FILTER (NOT new_business AND NOT {_STAYED})",
    "Booked reserve": "sum(booked_reserve)",
}


def _moved(steps: tuple[str, ...]) -> str:
    return f"(SELECT sum(amount) FROM bridge WHERE step IN ({', '.join(map(literal, steps))}))"


_SINCE = {
    "Booked by the previous run": _moved(("previous_closing",)),
    "Policies no longer in the extract": _moved(ABSENT_STEPS),
    "Corrections": _moved(CORRECTION_STEPS),
    "Changes of basis or method": _moved(BASIS_STEPS),
}
_CHARGED = {
    "Corrections of the opening reserve": f"-{_moved(CORRECTION_STEPS)}",
    "Changes of basis or method": f"-{_moved(BASIS_STEPS)}",
    "Late claims": "-(SELECT sum(late_claims) FROM bridge)",
}
# By the run's totals that tell of it: the label, and the lines of the income statement.
_BEYOND_THE_GAIN = {
    ("booked_bonus_allocated",): ("Profit sharing", "'profit_sharing'"),
    ("reinsurance", "reinsurance_corrections"): (
        "Reinsurance",
        "'reinsurance', 'reinsurance_corrections'",
    ),
    ("set_aside",): (
        "Unreported claims and adequacy",
        "'change_in_unreported_claims', 'change_in_adequacy_reserve'",
    ),
}


def result(manifest: Manifest) -> list[Query]:
    """From the gain to the result, unless they are one."""
    lines = dict(_CHARGED) if manifest.previous_run else {}
    for totals, (label, names) in _BEYOND_THE_GAIN.items():
        if any(map(manifest.totals.get, totals)):
            lines[label] = f"(SELECT sum(amount) FROM income_statement WHERE line IN ({names}))"
    sql = _statement({"Gain on the period's business": "sum(booked_gain)"} | lines)
    known = lines and manifest.result is not None
    return [Query("The period's result", sql, total=True)] if known else []


def change(manifest: Manifest) -> Query:
    """From what the previous run booked, or else from the opening reserve."""
    since, period = dict(_SINCE) if manifest.previous_run else {}, dict(_PERIOD)
    if since and abs(manifest.totals.get("restated_reserve", 0)) >= HALF_CENT:
        since["Opening rates of exchange"] = _moved(("exchange_difference",))
    if manifest.totals.get("booked_exchange_difference"):
        moved = "sum(booked_reserve - opening_booked_reserve - booked_exchange_difference)"
        *steps, closing = ((label, x.replace(_CHANGE, moved)) for label, x in period.items())
        period = dict([*steps, ("Exchange difference", "sum(booked_exchange_difference)"), closing])
    levels = (0, len(since), -1)
    return Query(CHANGE.title, _statement(since | period), levels=levels, chart=_WATERFALL)


CHANGE = Query("How the booked reserve changed")


def gain_by_source(manifest: Manifest) -> Query:
    """The three classical sources, and those others that the book has."""
    lines = {
        "Interest beyond the technical rate": "sum(booked_gain_interest)",
        "Mortality and other risks": "sum(booked_gain_risk)",
        "Surrenders and lapses": "sum(booked_gain_surrender)",
    }
    for label, sign, column in (
        ("Cost loadings less expenses", "", "gain_expenses"),
        ("Change in the reserve floor", "-", "floor_change"),
        ("Set aside for new business", "-", "new_business_strain"),
    ):
        if abs(manifest.totals[column]) >= HALF_CENT:
            lines[label] = f"{sign}sum({column})"
    sql = _statement(lines, name="Source")
    return Query("Gain by source", sql, total=True, chart=Chart("bars", ("Amount",)))


def _reserves(title: str, key: str, heading: str, covers: Covers, extra: bool = False) -> Query:
    # Built by lines, since a column's name may itself hold a line break.
    lines = (
        f"SELECT {key} AS {identifier(heading)},",
        '  sum(r.booked_reserve) AS "Booked reserve",',
        '  sum(r.opening_booked_reserve) AS "Opening reserve",',
        '  sum(r.booked_reserve - r.opening_booked_reserve) AS "Change",',
        '  sum(r.booked_gain) AS "Gain",',
        f'  {covers.policies()} AS "In force"',
        f"FROM {covers.source(extra)}",
        "GROUP BY 1 ORDER BY 2 DESC, 1",
    )
    chart = Chart("bars", ("Booked reserve",))
    note = "A policy is counted under its main cover." * covers.riders
    return Query(
        title, "\n".join(lines), note, total=True, chart=chart, by_policy=extra or covers.riders
    )


def reserves(covers: Covers, columns: Iterable[str]) -> Iterator[Query]:
    """By product, by basis, and by each of these columns of the policy file."""
    yield _reserves("Reserves by product", "r.product", "Product", covers)
    yield _reserves("Reserves by premium basis", "r.basis", "Basis", covers)
    for name in columns:
        key = f"coalesce(CAST(p.{identifier(name)} AS VARCHAR), '(empty)')"
        yield _reserves(f"Reserves by {name}", key, "Group", covers, extra=True)


BUILD_UP = Query(
    "From the net premium reserve to the booked reserve",
    """
    SELECT product AS "Product",
      sum(reserve) AS "Net premium reserve",
      sum(booked_reserve - floor_effect - additional_reserve - reserve) AS "Reserving method",
      sum(additional_reserve) AS "Reserving basis",
      sum(floor_effect) AS "Floor",
      sum(booked_reserve) AS "Booked reserve",
      sum(surrender_value) AS "Surrender value"
    FROM policy_results
    GROUP BY 1 ORDER BY 6 DESC, 1
    """,
    "The method allows for costs, a stronger reserving basis adds to that, and the floor raises "
    "each policy to its least permitted reserve.",
    total=True,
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
    return Query(title, _statement(lines), levels=_ENDS, chart=_WATERFALL)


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
    return Query(title, _statement(lines), levels=_ENDS, chart=_WATERFALL)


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

GAIN_BY_CAUSE = Query(
    "Risk gain by cause of exit",
    """
    SELECT cause AS "Cause",
      sum(risk_premium) AS "Risk premium",
      sum(risk_cost) AS "Cost of risk",
      sum(risk_cost - gain_risk) AS "Strain of exits",
      sum(gain_risk) AS "Risk gain"
    FROM cause_results
    GROUP BY 1 ORDER BY cause <> 'death', 1
    """,
    "On the net premium reserve. The strain is what the exits cost beyond their reserves.",
    total=True,
)
