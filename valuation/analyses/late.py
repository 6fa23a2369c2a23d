"""Exits, deaths and ends of premiums before the period that the previous run had otherwise.

The bridge releases or restores their reserves. What they cost is worked out here.
"""

from datetime import date, timedelta

import polars as pl

from schemas.history import DEATHS, EXIT
from valuation.analyses import claims
from valuation.analyses.altered import as_on, dates_altered
from valuation.analyses.keys import filled
from valuation.analyses.reported import first_other_move, has_states, moved_until
from valuation.analyses.stages import as_at, changes
from valuation.analyses.sums import sum_by
from valuation.assumptions import Assumptions

_CHANGES_OF_STATE = (*DEATHS, "paid_up_date")
_SINCE = pl.col("since")
# Far below a cent, and above what is left of two equal sums that were added up differently.
_ROUNDING = 1e-6
LATE = pl.Schema(
    {
        **dict.fromkeys(("policy_id", "product", "detail"), pl.String),
        "late_claims": pl.Float64,
        "late_deaths": pl.Int64,
    }
)


def has_events(columns: list[str], day: date) -> pl.Expr:
    """Whether anything had happened to a policy by the day."""
    names = ("exit_date", "altered_on", "state_date", "previous_state_date", *_CHANGES_OF_STATE)
    dated = [pl.col(name) <= day for name in names if name in columns]
    if "earlier_terms" in columns:
        dated.append(pl.col("earlier_terms").str.contains("altered_on", literal=True))
    if "state_changes" in columns:
        dated.append(pl.col("state_changes").is_not_null())
    return pl.any_horizontal(False, *dated).fill_null(False)


def changed_histories(
    old: pl.DataFrame, new: pl.DataFrame, day: date
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both years' rows of each policy whose history to the day changed, `since` which date."""
    eventful = (x.filter(has_events(x.columns, day)).select("policy_id") for x in (old, new))
    ids = pl.concat(eventful).unique().sort("policy_id")
    for year in (old, new):
        ids = ids.join(year, on="policy_id", how="semi", maintain_order="left")
    was, known = (
        as_on(ids.join(year, on="policy_id", maintain_order="left"), day) for year in (old, new)
    )
    since = _parting(_events(was, known, day), _events(known, was, day))
    if "altered_on" in was or "altered_on" in known:
        altered = dates_altered(was).list.set_symmetric_difference(dates_altered(known)).list.min()
        since = pl.select(since=pl.min_horizontal(since, altered)).to_series()
    if has_states(was) or has_states(known):
        moved = first_other_move(was, known, day).alias("moved")
        since = pl.select(since=pl.min_horizontal(since, moved)).to_series()
    was, known = (x.with_columns(since).drop_nulls("since") for x in (was, known))
    return was, known


def late_claims(
    was: pl.DataFrame, known: pl.DataFrame, then: Assumptions, now: Assumptions, day: date
) -> pl.DataFrame:
    """`late_claims`, `late_deaths` and `detail` of each pair of `changed_histories`.

    From the first date on which the two histories part, the claim is the benefits less the
    premiums that really fell due, less those that earlier runs counted. So it is the same sum
    for a late exit, a reinstatement, a late alteration and a corrected date, cause or amount.
    """
    before, after = _events(was, known, day), _events(known, was, day)
    claim = outgo(known, now, day) - outgo(was, then, day)
    return known.select(
        "policy_id",
        "product",
        detail=changes(before, after).fill_null("Another history of alterations or states"),
        late_claims=pl.when(claim.abs() > _ROUNDING).then(claim).otherwise(0.0),
        late_deaths=_deaths(after, known) - _deaths(before, was),
    ).cast(LATE)


def first_claims(entrants: pl.DataFrame, assumptions: Assumptions, day: date) -> pl.DataFrame:
    """The same for policies that had left by the day, and that no earlier run has valued."""
    rows = claims.with_due_dates(entrants)
    return rows.select(
        "policy_id",
        "product",
        detail=pl.format("Not in the previous run; exit_date {}", "exit_date"),
        late_claims=claims.amounts(rows, assumptions, day),
        late_deaths=_deaths(_events(rows, rows, day), rows),
    ).cast(LATE)


def outgo(policies: pl.DataFrame, assumptions: Assumptions, day: date) -> pl.Series:
    """Each policy's benefits less its gross premiums, from its date `since` to the day."""
    rows = policies.with_columns(place=pl.int_range(pl.len()))
    # The engine values one period for all. What fell due before a policy's own date is what
    # it would have had, had it lapsed on that date for nothing.
    eve = _SINCE - timedelta(days=1)
    stopped = moved_until(as_on(rows, eve), eve).with_columns(
        *(pl.when(pl.col(name) < _SINCE).then(name) for name in _CHANGES_OF_STATE if name in rows),
        exit_date=pl.max_horizontal(_SINCE, "issue_date"),
        exit_cause=pl.lit("lapse"),
        exit_amount=0.0,
    )
    signed = [rows.with_columns(sign=1.0), stopped.with_columns(sign=-1.0)]
    both = filled(pl.concat(signed, how="diagonal_relaxed"))
    flows = []
    for period in claims.years_back(day, min(rows["since"])):
        due = both.filter(_SINCE.le(period.closing))
        results = claims.own_results(due, assumptions, period)
        net = results["benefits"] - results["gross_premiums"]
        flows.append(due.select("place", outgo=pl.col("sign") * net))
    return sum_by(pl.concat(flows), ["place"])["outgo"]


def _events(policies: pl.DataFrame, other: pl.DataFrame, day: date) -> pl.DataFrame:
    return as_at(policies, other, day).select(
        pl.selectors.by_name(*EXIT, *_CHANGES_OF_STATE, require_all=False)
    )


def _parting(before: pl.DataFrame, after: pl.DataFrame) -> pl.Series:
    """The first date on which two histories differ; null where they do not."""
    dates = []
    for name in before.columns:
        dated = "exit_date" if name in EXIT else name
        first = pl.min_horizontal(before[dated], after[dated].alias("after"))
        dates.append(pl.when(before[name].ne_missing(after[name])).then(first))
    return pl.select(since=pl.min_horizontal(dates)).to_series()


def _deaths(events: pl.DataFrame, policies: pl.DataFrame) -> pl.Series:
    """An exit by death is one more, unless a life's death date already tells of it."""
    dates = [pl.col(name) for name in DEATHS if name in events]
    told = pl.any_horizontal(False, *(x.eq_missing(pl.col("exit_date")) for x in dates))
    died = pl.col("exit_cause").eq_missing("death") & ~told
    lives = events.select(pl.sum_horizontal(died, *(x.is_not_null() for x in dates))).to_series()
    count = policies["count"].fill_null(1) if "count" in policies else 1
    return lives.cast(pl.Int64) * count
