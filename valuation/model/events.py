"""What happened to each policy, and the phases into which those events divide its period.

Nearly every policy has no event but its exit, and so one phase.
"""

import json

import polars as pl

from schemas.terms import MAX_LIVES, of_life
from valuation.assumptions import Assumptions, Period
from valuation.frames import computed, uses
from valuation.keys import distinct, per_distinct
from valuation.model.dates import Time, month_fraction, months_between
from valuation.model.states import (
    ACTIVE,
    DEATH,
    GUARANTEED,
    SURRENDER,
    Lives,
    number_of_lives,
    survivors_name,
)

# What a phase `_starts` or `_ends` with: the period or the exit, a change of state or of terms.
PERIOD, TRANSITION, CONVERSION = 0, 1, 2
START, END = Time("_start"), Time("_end")

ISSUE, EXIT = pl.col("issue_date"), pl.col("exit_date")
_NO_DATE, _NO_NAME = pl.lit(None, pl.Date), pl.lit(None, pl.Categorical)
_LIVES = range(1, MAX_LIVES + 1)

# How a policy stands at issue. An event's row says how it stands afterwards.
_AT_ISSUE = {
    "_state": pl.lit(ACTIVE, pl.Categorical),
    "_paid_up": pl.lit(False),
    "_share": pl.lit(1.0),
}
# An event belongs to the period of its `_date`, and takes effect at the end of its `_day`.
_EVENT = pl.Schema(
    {
        "_policy": pl.UInt32(),
        **dict.fromkeys(("_date", "_day"), pl.Date()),
        **dict.fromkeys(("_order", "_kind"), pl.Int32()),
        **dict.fromkeys(("_cause", "_transition", "_state"), pl.Categorical()),
        "_paid_up": pl.Boolean(),
        "_share": pl.Float64(),
    }
)


def dates_of(period: Period) -> tuple[pl.Expr, pl.Expr]:
    return pl.lit(period.opening), pl.lit(period.closing)


def pays_surrender_value(causes: tuple[str, ...], benefit_by_cause: str | None) -> bool:
    """Whether `surrender` is a cause of the basis that the contract gives no other benefit."""
    return SURRENDER in causes and SURRENDER not in json.loads(benefit_by_cause or "{}")


def with_exits(
    policies: pl.DataFrame, assumptions: Assumptions, opening: pl.Expr, closing: pl.Expr
) -> pl.LazyFrame:
    """Adds the exit as known on the closing date, and whether the policy is `_active` at all.

    `_exit` is its effective day, unless a guarantee goes on: then `_guaranteed_on` is. `_insured`
    says that its cause is one of the basis, and `_by_value` that it pays the surrender value.
    """

    def cause(basis: str, name: str | None, by_cause: str | None) -> tuple[bool, bool]:
        causes = tuple(assumptions.bases[basis].causes())
        unpriced = name not in causes or pays_surrender_value(causes, by_cause)
        return name in causes, name == SURRENDER and unpriced

    keys = policies.select("basis", "exit_cause", "benefit_by_cause")
    causes = per_distinct(keys, cause, {"_insured": pl.Boolean, "_by_value": pl.Boolean})
    frame = policies.hstack(causes).lazy().with_columns(_opening=opening, _closing=closing)
    left, day, guaranteed = pl.col("_exit"), _NO_DATE, pl.lit(False)
    guarantee_ends = pl.col("deferment") + pl.col("guarantee_term")
    if uses(policies, "exit_date"):
        paying = (pl.col("paid_up_date") >= EXIT).fill_null(True)
        stops = paying & pl.col("exit_cause").is_in([SURRENDER, "lapse"])
        day = _happened(EXIT, _before_premium(EXIT, stops), 12 * pl.col("term"))
    if uses(policies, "guarantee_term"):
        months = months_between(ISSUE, left)
        within = (months >= 12 * pl.col("deferment")) & (months < 12 * guarantee_ends)
        goes_on = within & pl.col("_insured") & ~pl.col("_by_value") & ~commutes(months)
        guaranteed = goes_on.fill_null(False)
    over = (months_between(ISSUE, opening) >= 12 * pl.col("_years")).fill_null(False)
    return (
        frame.with_columns(_exit=day)
        .with_columns(
            _guaranteed_on=pl.when(guaranteed).then(left),
            _exit=pl.when(~guaranteed).then(left),
            _years=pl.when(guaranteed).then(guarantee_ends).otherwise("term"),
        )
        .with_columns(_active=(closing >= ISSUE) & ~over & (left.is_null() | (opening < EXIT)))
    )


def commutes(months: pl.Expr) -> pl.Expr:
    """Whether `exit_amount` stands for the guaranteed payments left, and is no last instalment."""
    left = 12 * (pl.col("deferment") + pl.col("guarantee_term")) - months
    amount = pl.col("exit_amount")
    return ((amount > 0) & (36 * amount >= pl.col("sum_assured") * left)).fill_null(False)


def events_of(policies: pl.DataFrame) -> pl.DataFrame:
    """The events of the active policies up to the closing date, in order; `_policy` is the row."""
    found = [_EVENT.to_frame()]
    rows = policies.with_row_index("_policy")

    def add(among: pl.DataFrame, order: int, kind: int, **columns: pl.Expr) -> None:
        given = {"_policy": pl.col("_policy"), "_order": pl.lit(order), "_kind": pl.lit(kind)}
        given |= columns
        typed = (given.get(x, pl.lit(None)).cast(dtype).alias(x) for x, dtype in _EVENT.items())
        found.append(among.filter("_active").select(typed).drop_nulls("_day"))

    if uses(policies, *(f"death_date_{life}" for life in _LIVES)):
        deaths = _first_deaths(rows)
        day, state = pl.col("_day"), pl.col("_state")
        add(deaths, 0, TRANSITION, _date=day, _day=day, _state=state, _cause=pl.lit(DEATH))
    if uses(policies, "paid_up_date"):
        date = pl.col("paid_up_date")
        last_premium = 12 * pl.col("premium_term") - 12 // pl.col("premium_frequency")
        day = _happened(date, _before_premium(date, pl.lit(True)), last_premium)
        stopped = rows.filter(date.is_not_null())
        add(stopped, 1, CONVERSION, _date=date, _day=day, _paid_up=pl.lit(True))
    if uses(policies, "guarantee_term"):
        day, cause = pl.col("_guaranteed_on"), pl.col("exit_cause")
        names = {"_state": pl.lit(GUARANTEED), "_cause": cause, "_transition": cause}
        add(rows.filter(day.is_not_null()), 2, TRANSITION, _date=EXIT, _day=day, **names)
    events = pl.concat(found).sort("_policy", "_date", "_day", "_order")
    if events.is_empty():
        return events
    return events.with_columns(
        pl.col(name).forward_fill().over("_policy").fill_null(x) for name, x in _AT_ISSUE.items()
    )


def phases(policies: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """Each policy's last phase, in order, and then all earlier ones of the period.

    `_cause` is that of the transition that ends a phase, `_transition` its name if it can pay
    something, and `_entered_by` the cause of the one that starts it.
    """
    leaves = pl.col("_exit").is_not_null() & pl.col("_insured")
    rows = policies.with_row_index("_policy")
    last = pl.zeros(policies.height, pl.UInt32, eager=True).clear(policies.height)
    if events.height:
        final = events["_policy"].is_last_distinct().arg_true()
        last = last.scatter(events["_policy"][final], final)
    rows = _after(rows, events, last).with_columns(
        _to=pl.min_horizontal("_closing", "_exit"),
        _ends=pl.lit(PERIOD, pl.Int32),
        _cause=pl.when(leaves).then("exit_cause"),
        _transition=pl.when(leaves).then("exit_cause"),
    )
    within = (events["_date"] > policies["_opening"][events["_policy"]]).arg_true()
    if len(within):
        rows = pl.concat([rows, _before(policies, events, within)], rechunk=True)
    return _with_time(_with_time(rows, "_from", START), "_to", END)


def just_before(policies: pl.DataFrame, events: pl.DataFrame, chosen: pl.Series) -> pl.DataFrame:
    """The phases that these rows of the events end, with the time of their end alone."""
    return _with_time(_before(policies, events, chosen), "_to", END)


def as_issued(policies: pl.DataFrame) -> pl.DataFrame:
    """The policies as phases without a time, before any event."""
    return policies.with_columns(**_AT_ISSUE)


def _before(policies: pl.DataFrame, events: pl.DataFrame, chosen: pl.Series) -> pl.DataFrame:
    own = events[chosen]
    is_first = events["_policy"].is_first_distinct()[chosen]
    previous = pl.select(pl.when(~is_first).then(chosen - 1)).to_series()
    rows = policies[own["_policy"]].insert_column(0, own["_policy"])
    ending = own.select(_to="_day", _ends="_kind", _cause="_cause", _transition="_transition")
    return _after(rows, events, previous).hstack(ending)


def _after(rows: pl.DataFrame, events: pl.DataFrame, previous: pl.Series) -> pl.DataFrame:
    """Adds how each policy stands after its `previous` event, if any, and when its phase starts."""
    standing = _AT_ISSUE | {
        "_from": pl.col("_opening"),
        "_starts": pl.lit(PERIOD, pl.Int32),
        "_entered_by": _NO_NAME,
    }
    if previous.null_count() == len(previous):
        return rows.with_columns(**standing)
    event = events.select("_date", "_day", "_kind", "_cause", *_AT_ISSUE)[previous]
    within = event["_date"] > rows["_opening"]
    known = {name: pl.lit(event[name]) for name in _AT_ISSUE}
    for name, source in (("_from", "_day"), ("_starts", "_kind"), ("_entered_by", "_cause")):
        known[name] = pl.when(within).then(event[source])
    return rows.with_columns(pl.coalesce(known[x], y).alias(x) for x, y in standing.items())


def _first_deaths(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each `_day` with deaths that leave the contract in force, with the new `_state`."""
    dates = {life: pl.col(f"death_date_{life}") for life in _LIVES}
    rows = rows.filter(pl.any_horizontal(date.is_not_null() for date in dates.values()))
    term = 12 * pl.col("term")
    days = pl.concat(
        rows.with_columns(_day=_happened(date, date, term)).filter(
            pl.col("_day").is_not_null(), (date < EXIT).fill_null(True)
        )
        for date in dates.values()
    ).unique(["_policy", "_day"], maintain_order=True)
    alive = (
        pl.col(of_life("entry_age", life)).is_not_null() & (date > pl.col("_day")).fill_null(True)
        for life, date in dates.items()
    )
    keys = days.select(number_of_lives().alias("lives"), *alive)

    def name(lives: int, *living: bool) -> list[str]:
        return [survivors_name(Lives(n for n in _LIVES if living[n - 1]), lives)]

    return days.hstack(per_distinct(keys, name, {"_state": pl.Categorical}))


def _happened(date: pl.Expr, day: pl.Expr, months: pl.Expr) -> pl.Expr:
    """An event's effective day, if its date has come and the day lies within so many months."""
    in_time = (months_between(ISSUE, day) < months).fill_null(True)
    return pl.when((date <= pl.col("_closing")) & in_time).then(day)


def _before_premium(date: pl.Expr, stops_premiums: pl.Expr) -> pl.Expr:
    """Stopping as from a premium's due date takes effect the day before, so it is not paid."""
    eve = (date.cast(pl.Int32) - 1).cast(pl.Date)
    months = months_between(ISSUE, date)
    due = (months > 0) & (months_between(ISSUE, eve) < months)
    due &= months * pl.col("premium_frequency") % 12 == 0
    due &= (months < 12 * pl.coalesce("premium_term", "term")).fill_null(True)
    return pl.when(due & stops_premiums).then(eve).otherwise(date)


def _with_time(frame: pl.DataFrame, day: str, time: Time) -> pl.DataFrame:
    """Before issue is the start of year 0, and after the contract is the end of its last year."""
    number, dates = distinct(frame.select("issue_date", day))
    calendar = dates.select(
        _months=months_between(ISSUE, pl.col(day)), _fraction=month_fraction(ISSUE, pl.col(day))
    )
    months, over, fraction = pl.col("_months"), time("over"), pl.col("_fraction")
    end = 12 * pl.col("_years").cast(pl.Int32)
    return computed(
        frame.hstack(calendar[number])
        .lazy()
        .with_columns(time.named(over=(months >= end).fill_null(False)))
        .with_columns(
            _months=pl.when(over).then(end - 1).otherwise(months),
            _fraction=pl.when(over | (months < 0)).then(1.0).otherwise(fraction),
        )
        .with_columns(_k=(months // 12).clip(0))
        .with_columns(_month=(months - 12 * pl.col("_k")).clip(-1))
        .with_columns(time.at(pl.col("_k"), pl.col("_month"), fraction))
        .drop("_months", "_fraction", "_month", "_k")
    )
