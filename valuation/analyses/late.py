"""Exits, deaths and ends of premiums before the period that the previous run had otherwise.

The bridge releases or restores their reserves. What they cost is worked out here.
"""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from schemas.terms import MAX_LIVES
from valuation.analyses.stages import as_at, changes
from valuation.analyses.sums import sum_by
from valuation.assumptions import Assumptions, Period
from valuation.engine.book import value_policies

DEATHS = tuple(f"death_date_{life}" for life in range(1, MAX_LIVES + 1))
EXIT = ("exit_date", "exit_cause", "exit_amount")
_CHANGES_OF_STATE = (*DEATHS, "paid_up_date")
_SINCE = pl.col("since")
_LATE = pl.Schema(
    {
        **dict.fromkeys(("policy_id", "product", "detail"), pl.String),
        "late_claims": pl.Float64,
        "late_deaths": pl.Int64,
    }
)


def late_claims(
    old: pl.DataFrame, new: pl.DataFrame, then: Assumptions, now: Assumptions, day: date
) -> pl.DataFrame:
    """`late_claims`, `late_deaths` and `detail` of each policy whose history to the day changed.

    From the first date on which the two histories part, the claim is the benefits less the
    premiums that really fell due, less those that earlier runs counted. So it is the same sum
    for a late exit, a reinstatement and a corrected date, cause or amount.
    """
    ids = pl.concat([_with_events(year, day) for year in (old, new)]).unique().sort("policy_id")
    for year in (old, new):
        ids = ids.join(year, on="policy_id", how="semi", maintain_order="left")
    was, known = (ids.join(year, on="policy_id", maintain_order="left") for year in (old, new))
    before, after = _events(was, known, day), _events(known, was, day)
    since = _parting(before, after)
    differs = since.is_not_null()
    if not differs.any():
        return _LATE.to_frame()
    was, known, before, after = (x.filter(differs) for x in (was, known, before, after))
    since = since.drop_nulls()
    return known.select(
        "policy_id",
        "product",
        detail=changes(before, after),
        late_claims=outgo(known, since, now, day) - outgo(was, since, then, day),
        late_deaths=_deaths(after, known) - _deaths(before, was),
    ).cast(_LATE)


def outgo(
    policies: pl.DataFrame, since: pl.Series, assumptions: Assumptions, day: date
) -> pl.Series:
    """Each policy's benefits less its gross premiums, from its date in `since` to the day."""
    rows = policies.with_columns(since=since, place=pl.int_range(pl.len()))
    # The engine values one period for all. What fell due before a policy's own date is what
    # it would have had, had it lapsed on that date for nothing.
    stopped = rows.with_columns(
        *(pl.when(pl.col(name) < _SINCE).then(name) for name in _CHANGES_OF_STATE if name in rows),
        exit_date=pl.max_horizontal(_SINCE, "issue_date"),
        exit_cause=pl.lit("lapse"),
        exit_amount=0.0,
    )
    both = pl.concat(
        [rows.with_columns(sign=1.0), stopped.with_columns(sign=-1.0)], how="diagonal_relaxed"
    )
    flows = []
    for period in _years_back(day, min(since)):
        due = both.filter(_SINCE.le(period.closing))
        results = value_policies(due, assumptions, period).results
        net = results["benefits"] - results["gross_premiums"]
        flows.append(due.select("place", outgo=pl.col("sign") * net))
    return sum_by(pl.concat(flows), ["place"])["outgo"]


def _years_back(day: date, first: date) -> Iterator[Period]:
    while day >= first:
        yield Period(day - timedelta(days=365), day)
        day -= timedelta(days=365)


def _with_events(policies: pl.DataFrame, day: date) -> pl.DataFrame:
    dated = (pl.col(name) <= day for name in ("exit_date", *_CHANGES_OF_STATE) if name in policies)
    return policies.filter(pl.any_horizontal(False, *dated)).select("policy_id")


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
