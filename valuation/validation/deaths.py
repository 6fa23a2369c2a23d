"""The states of a policy on several lives, and whether its death dates agree with its exit."""

from typing import Any

import polars as pl

from schemas.errors import InputError
from schemas.terms import MAX_LIVES
from valuation.frames import beside, total, uses
from valuation.keys import per_distinct
from valuation.model.states import STATE_TERMS, States, living_states, number_of_lives
from valuation.validation.findings import Findings, Rule

EXIT, CAUSE = pl.col("exit_date"), pl.col("exit_cause")
_DEATHS = {life: f"death_date_{life}" for life in range(1, MAX_LIVES + 1)}


def with_states(frame: pl.DataFrame, found: Findings) -> pl.DataFrame:
    """Checks the status, and adds the number of `_states`, and whether `_premiums_stop` in one."""

    def states(lives: int, *terms: str | None) -> tuple[int, bool, str | None, str | None]:
        try:
            living = living_states(max(lives, 1), *terms)
        except InputError as error:
            return 0, False, error.messages[0], error.messages[1]
        return len(living), not all(state.premium for state in living), None, None

    frame = frame.with_columns(_lives=number_of_lives())
    schema = {"_states": pl.Int8, "_premiums_stop": pl.Boolean}
    schema |= dict.fromkeys(("_column", "_why"), pl.Categorical)
    frame = beside(frame, per_distinct(frame.select("_lives", *STATE_TERMS), states, schema))
    found.check(frame, (Rule(x, pl.col("_column") == x, pl.col("_why")) for x in STATE_TERMS))
    return frame


def with_final_deaths(frame: pl.DataFrame, found: Findings) -> pl.DataFrame:
    """Where the death dates alone end the contract, that death is its exit."""
    if not uses(frame, *_DEATHS.values(), *STATE_TERMS):
        return frame
    dates = [*map(pl.col, _DEATHS.values()), EXIT]
    ranks = (
        pl.when(day.is_not_null())
        .then(total((other < day).fill_null(False).cast(pl.Int8) for other in dates))
        .alias(f"rank_{j}")
        for j, day in enumerate(dates)
    )
    keys = frame.select("_states", "_lives", *STATE_TERMS, *ranks)
    schema = {"_last": pl.Int8, "_survives": pl.Boolean, "_all_at_once": pl.Boolean}
    frame = frame.hstack(per_distinct(keys, _ending, schema))
    final = pl.coalesce(pl.when(pl.col("_last") == n).then(name) for n, name in _DEATHS.items())
    other_cause = (final == EXIT) & CAUSE.is_in(["surrender", "lapse"])
    died = CAUSE == "death"
    ended = pl.format("the death dates end the contract on {}", final)
    survivor = (
        "by the death dates a life survives this day and the contract goes on; "
        "empty exit_date and exit_cause, or give that life's death date"
    )
    at_once = "no earlier death is given, so all the lives count as dying on exit_date"
    rules = [
        Rule("exit_date", (final < EXIT) | other_cause, ended),
        Rule("exit_date", died & pl.col("_survives"), survivor),
        Rule("exit_cause", died & pl.col("_all_at_once"), at_once, warning=True),
    ]
    found.check(frame, rules)
    derived = final.is_not_null() & EXIT.is_null() & died.fill_null(True)
    return frame.with_columns(
        exit_date=pl.when(derived).then(final).otherwise(EXIT),
        exit_cause=pl.when(derived).then(pl.lit("death")).otherwise(CAUSE),
    )


def _ending(known: int, lives: int, *terms: Any) -> tuple[int | None, bool, bool]:
    """The life whose dated death ends the contract, and what an exit by death would assume."""
    if not known or not lives:
        return None, False, False
    states = States(living_states(lives, *terms[: len(STATE_TERMS)]))
    *ranks, left = terms[len(STATE_TERMS) :]
    dated = {n: rank for n, rank in enumerate(ranks[:lives], 1) if rank is not None}

    def alive(rank: int) -> frozenset[int]:
        return states.lives - {n for n in dated if dated[n] <= rank}

    ends = (
        n for n in sorted(dated, key=dated.__getitem__) if not states.of_survivors(alive(dated[n]))
    )
    last = next(ends, None)
    if left is None or not states.of_survivors(alive(left)):
        return last, False, False
    undated = states.lives - dated.keys()
    survives = left in dated.values() or bool(states.of_survivors(alive(left) - undated))
    return last, survives, all(states.of_survivors(alive(left) - {n}) for n in undated)
