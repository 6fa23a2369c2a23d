"""The first page's tables: key figures, the result, the gain and the change in the reserve."""

from pipelines.reports.queries.accounts import WATERFALL, statement
from pipelines.reports.queries.covers import Covers
from pipelines.reports.tables import HALF_CENT, Chart, Query
from pipelines.store.views import literal
from schemas.analyses import ABSENT_STEPS, BASIS_STEPS, CORRECTION_STEPS
from schemas.manifest import Manifest


def key_figures(covers: Covers) -> Query:
    sql = f"""
    SELECT
      coalesce(sum(r.booked_reserve), 0) AS "Booked reserve",
      coalesce(sum(r.booked_gain), 0) AS "Gain",
      {covers.policies()} AS "Policies in force"
    FROM {covers.source()}
    """
    return Query("Key figures", sql)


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
    sql = statement({"Gain on the period's business": "sum(booked_gain)"} | lines)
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
    return Query(CHANGE.title, statement(since | period), levels=levels, chart=WATERFALL)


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
    sql = statement(lines, name="Source")
    return Query("Gain by source", sql, total=True, chart=Chart("bars", ("Amount",)))
