"""What happened to each policy: its exit, and the events that changed its state or its terms."""

import json

import polars as pl

from schemas.states import DEAD
from schemas.terms import MAX_LIVES, of_life
from valuation.assumptions import Assumptions, Period
from valuation.frames import Columns, beside, uses
from valuation.keys import per_distinct, places_in
from valuation.model.alterations import ALTERED_ON, terms_on
from valuation.model.dates import (
    Time,
    contract_months,
    day_before,
    months_between,
    premium_months,
)
from valuation.model.history import HISTORY_TERMS, moves_of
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
PERIOD, TRANSITION, PAID_UP, ALTERATION = range(4)
START, END = Time("_start"), Time("_end")
# What the latest alteration has fixed: the premiums, and the figures of the contract as issued.
KEPT = Columns("_kept")

ISSUE, EXIT = pl.col("issue_date"), pl.col("exit_date")
_NO_DATE = pl.lit(None, pl.Date)
_LIVES = range(1, MAX_LIVES + 1)

# How a policy stands at issue. An event's row says how it stands afterwards.
AT_ISSUE = {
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
        "_version": pl.UInt32(),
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
    On a basis with transitions, `_exit_to` is the state that it leads to.
    """

    def cause(basis: str, name: str | None, by_cause: str | None) -> tuple[bool, bool, str | None]:
        chosen = assumptions.bases[basis]
        if chosen.transitions and name in (DEATH, *chosen.states()):
            return True, False, DEAD if name == DEATH else name
        causes = tuple(chosen.causes())
        unpriced = name not in causes or pays_surrender_value(causes, by_cause)
        return name in causes, name == SURRENDER and unpriced, None

    if uses(policies, "earlier_terms"):
        policies = terms_on(policies, pl.min_horizontal(_known_on(policies, closing), EXIT))
    keys = policies.select("basis", "exit_cause", "benefit_by_cause")
    found = {"_insured": pl.Boolean, "_by_value": pl.Boolean, "_exit_to": pl.Categorical}
    causes = per_distinct(keys, cause, found)
    frame = beside(policies, causes).with_columns(_opening=opening, _closing=closing)
    frame = frame.with_columns(_exit=_NO_DATE, _guaranteed_on=_NO_DATE)
    # Few policies have an exit, and dates are slow.
    if len(rows := policies["exit_date"].is_not_null().arg_true()):
        frame = frame.with_columns(_exit_days(frame[rows])[places_in(rows, frame.height)])
    guarantee_ends = 12 * (pl.col("deferment") + pl.col("guarantee_term"))
    length = pl.when(pl.col("_guaranteed_on").is_null()).then(contract_months())
    over = (months_between(ISSUE, opening) >= pl.col("_length")).fill_null(False)
    gone = pl.col("_exit").is_not_null() & (opening >= EXIT)
    frame = frame.with_columns(_length=length.otherwise(guarantee_ends))
    return frame.lazy().with_columns(_active=(closing >= ISSUE) & ~over & ~gone)


def _exit_days(leavers: pl.DataFrame) -> pl.DataFrame:
    paying = (pl.col("paid_up_date") >= EXIT).fill_null(True)
    stops = paying & pl.col("exit_cause").is_in([SURRENDER, "lapse"])
    left, begins = pl.col("_exit"), 12 * pl.col("deferment")
    # A step at a time: nested in one expression, each day would be worked out many times.
    leavers = leavers.with_columns(_exit=_before_premium(EXIT, stops))
    leavers = leavers.with_columns(_exit=_happened(EXIT, left, contract_months()))
    months = months_between(ISSUE, left)
    within = (months >= begins) & (months < begins + 12 * pl.col("guarantee_term"))
    goes_on = (within & pl.col("_insured") & ~pl.col("_by_value") & ~commutes(months)).fill_null(
        False
    )
    return leavers.select(
        _exit=pl.when(~goes_on).then(left), _guaranteed_on=pl.when(goes_on).then(left)
    )


def _known_on(policies: pl.DataFrame, closing: pl.Expr) -> pl.Expr:
    """The last day whose events count. A caller that looks ahead as if no more came sets it."""
    return pl.col("_known_on") if "_known_on" in policies else closing


def commutes(months: pl.Expr) -> pl.Expr:
    """Whether `exit_amount` stands for the guaranteed payments left, and is no last instalment."""
    left = 12 * (pl.col("deferment") + pl.col("guarantee_term")) - months
    amount = pl.col("exit_amount")
    return ((amount > 0) & (36 * amount >= pl.col("sum_assured") * left)).fill_null(False)


def events_of(policies: pl.DataFrame, versions: pl.DataFrame) -> pl.DataFrame:
    """The events of the active policies up to the closing date, in order; `_policy` is the row."""
    found = [_EVENT.to_frame()]
    # One that was altered and has ended still needs its events, for its premiums at issue.
    rows = policies.with_row_index("_policy").with_columns(
        pl.col("_active") | pl.col("earlier_terms").is_not_null()
    )

    def add(among: pl.DataFrame, order: int, kind: int, **columns: pl.Expr) -> None:
        given = {"_policy": pl.col("_policy"), "_order": pl.lit(order), "_kind": pl.lit(kind)}
        given |= columns
        typed = (given.get(x, pl.lit(None)).cast(dtype).alias(x) for x, dtype in _EVENT.items())
        found.append(among.filter("_active").select(typed).drop_nulls("_day"))

    if versions.height:
        # The first terms come as an event before all others, and before any period.
        begun = versions.with_row_index("_version").hstack(
            rows.select("_active", "_closing", "exit_date")[versions["_policy"]]
        )
        begun = begun.with_columns(_first=pl.col("_policy").is_first_distinct())
        first, version = pl.col("_first"), pl.col("_version")
        never = pl.date(1, 1, 1)
        add(begun.filter(first), -1, PERIOD, _date=never, _day=never, _version=version)
        later = begun.filter(~first, pl.min_horizontal("_closing", EXIT) >= ALTERED_ON)
        add(later, -1, ALTERATION, _date=ALTERED_ON, _day=day_before(ALTERED_ON), _version=version)
    if uses(policies, *(f"death_date_{life}" for life in _LIVES)):
        deaths = _first_deaths(rows)
        day, state = pl.col("_day"), pl.col("_state")
        add(deaths, 0, TRANSITION, _date=day, _day=day, _state=state, _cause=pl.lit(DEATH))
    if uses(policies, *HISTORY_TERMS):
        move = pl.format("{}>{}", "_before", "_state")
        own = {name: pl.col(name) for name in ("_date", "_day", "_state")}
        add(_changes_of_state(rows), 0, TRANSITION, **own, _cause=move, _transition=move)
    if uses(policies, "paid_up_date"):
        date = pl.col("paid_up_date")
        step = 12 // pl.col("premium_frequency")
        # After the last premium there is nothing to stop, unless another sum was granted.
        last = pl.when(pl.col("paid_up_sum").is_null()).then((premium_months() - 1) // step * step)
        stopped = terms_on(rows.filter(date.is_not_null()), date)
        stopped = stopped.with_columns(_day=_before_premium(date, pl.lit(True)))
        day = _happened(date, pl.col("_day"), pl.coalesce(last, contract_months()))
        add(stopped, 1, PAID_UP, _date=date, _day=day, _paid_up=pl.lit(True))
    if uses(policies, "guarantee_term"):
        day, cause = pl.col("_guaranteed_on"), pl.col("exit_cause")
        names = {"_state": pl.lit(GUARANTEED), "_cause": cause, "_transition": cause}
        add(rows.filter(day.is_not_null()), 2, TRANSITION, _date=EXIT, _day=day, **names)
    events = pl.concat(found)
    if "_known_on" in policies:
        events = events.filter(events["_date"] <= policies["_known_on"][events["_policy"]])
    events = events.sort("_policy", "_date", "_day", "_order", maintain_order=True)
    if events.is_empty():
        return events
    events = events.with_columns(pl.col(*AT_ISSUE, "_version").forward_fill().over("_policy"))
    return events.with_columns(pl.col(name).fill_null(x) for name, x in AT_ISSUE.items())


def as_issued(policies: pl.DataFrame) -> pl.DataFrame:
    """The policies as phases without a time, before any event."""
    return policies.with_columns(**AT_ISSUE)


def _first_deaths(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each `_day` with deaths that leave the contract in force, with the new `_state`."""
    dates = {life: pl.col(f"death_date_{life}") for life in _LIVES}
    rows = rows.filter(pl.any_horizontal(date.is_not_null() for date in dates.values()))
    term = contract_months()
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


def _changes_of_state(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each move that leaves the contract in force, with its `_day`."""
    moves, date, state = moves_of(rows), pl.col("_date"), pl.col("_state")
    read = ("issue_date", "term", "term_months", "_active", "_closing", "_exit", "_exit_to")
    moves = moves.hstack(rows.select(read)[moves["_policy"]])
    goes_on = (state != DEAD) & state.ne_missing(pl.col("_exit_to").cast(pl.String))
    day = _happened(date, pl.min_horizontal(date, "_exit"), contract_months())
    return moves.filter(goes_on).with_columns(_day=day)


def _happened(date: pl.Expr, day: pl.Expr, months: pl.Expr) -> pl.Expr:
    """An event's effective day, if its date has come and the day lies within so many months."""
    in_time = (months_between(ISSUE, day) < months).fill_null(True)
    return pl.when((date <= pl.col("_closing")) & in_time).then(day)


def _before_premium(date: pl.Expr, stops_premiums: pl.Expr) -> pl.Expr:
    """Stopping as from a premium's due date takes effect the day before, so it is not paid."""
    eve = day_before(date)
    months = months_between(ISSUE, date)
    due = (months > 0) & (months_between(ISSUE, eve) < months)
    due &= months * pl.col("premium_frequency") % 12 == 0
    due &= (months < premium_months()).fill_null(True)
    due &= (pl.col("paid_to_date") <= date).fill_null(True)
    return pl.when(due & stops_premiums).then(eve).otherwise(date)
