"""Sickness, illness and care: synthetic intensities, and the moves that are drawn from them."""

from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from pipelines.synthetic.catalogue import SICKNESS_LINES
from pipelines.synthetic.covers import in_order, later
from pipelines.synthetic.history import ending
from pipelines.synthetic.mortality import Floats, years_to_death, years_to_move
from pipelines.synthetic.sales import anniversary, rounded, uniform

_DAYS = 365.25
_ISSUE, _SUM = pl.col("issue_date"), pl.col("sum_assured")
# Nobody dies before the opening, so a longer past would fill the states that only death empties.
_PAST_YEARS = 3


class Move(NamedTuple):
    """A transition with the intensity a + b·c^age."""

    name: str
    source: str
    target: str
    a: float
    b: float = 0.0
    c: float = 1.1


TRANSITIONS = {
    "sickness": (
        Move("falling_sick", "active", "sick", 0.008, 0.0001, 1.11),
        Move("recovery", "sick", "active", 0.0, 3.0, 0.96),
        Move("death_when_sick", "sick", "dead", 0.03),
    ),
    "illness": (Move("diagnosis", "active", "ill", 0.001, 4e-05, 1.11),),
    "care": (
        Move("needing_care", "active", "care1", 0.001, 3e-06, 1.13),
        Move("needing_more_care", "care1", "care2", 0.2),
        Move("death_in_care1", "care1", "dead", 0.06, 2e-05, 1.11),
        Move("death_in_care2", "care2", "dead", 0.25, 2e-05, 1.11),
    ),
}


def with_riders(
    rng: np.random.Generator, covers: pl.DataFrame, share: float, opening: date, closing: date
) -> pl.DataFrame:
    """A share of the policies with one cover get one of these products as a second."""
    # Riders are offered at every fifth age, for ten years or for life, so few models are needed.
    age = (_ISSUE - pl.col("birth_date")).dt.total_days() // _DAYS
    since = (2020 - _ISSUE.dt.year()).clip(0)
    years = (since + (-age - since) % 5).cast(pl.Int64)
    hosts = covers.with_columns(_draw=uniform(rng, covers) / share).filter(
        pl.col("policy_id").is_unique(),
        pl.col("paid_up_date").gt(closing).fill_null(True),
        anniversary(years) <= closing,
    )
    working = (pl.col("product") == "ENDOWMENT") & (age + years).is_between(30, 50)
    working &= pl.col("term") >= years + 10
    retired = (pl.col("product") == "WHOLE_LIFE") & (age + years).is_between(60, 75)
    draw, ten, for_life = pl.col("_draw"), pl.lit(10, pl.Int64), pl.lit(None, pl.Int64)
    offers = {
        "INCOME": (working & (draw < 1), ten, rounded(0.25 * _SUM, 600)),
        "CRITICAL_ILLNESS": (working & (draw // 1 == 1), ten, _SUM),
        "WAIVER": (working & (draw // 1 == 2), ten, rounded(_SUM / pl.col("term"), 12)),
        "CARE": (retired & (draw < 2), for_life, rounded(0.4 * _SUM, 600)),
    }
    riders = []
    for line in SICKNESS_LINES:
        takers, term, amount = offers[line.product]
        names = {"product": pl.lit(line.product), "cover": pl.lit(line.product.lower())}
        added = later(
            hosts.filter(takers), years, line.family, term=term, sum_assured=amount, **names
        )
        riders.append(added.drop("_draw"))
    moved = with_moves(rng, pl.concat(riders), opening, closing, alone=False)
    return in_order(pl.concat([covers, moved], how="diagonal"))


def with_moves(
    rng: np.random.Generator, covers: pl.DataFrame, opening: date, closing: date, alone: bool
) -> pl.DataFrame:
    """Add `state_changes`. A cover sold `alone` dies by its state; a rider, with its policy."""
    exit_date = pl.col("exit_date")
    if alone:
        covers = covers.with_columns(pl.when(pl.col("exit_cause") != "death").then(exit_date))
    covers = covers.with_row_index("_row")
    moves = pl.concat(
        _moves(
            rng,
            covers.filter(pl.col("basis").str.starts_with(family)),
            family,
            opening,
            closing,
            alone,
        )
        for family in TRANSITIONS
    )
    day, state = pl.col("day"), pl.col("state")
    histories = moves.group_by("_row").agg(
        state_changes=pl.format("{} {}", day, state).filter(state != "dead").str.join("; "),
        _day=day.last(),
        _state=state.last(),
    )
    died, diagnosed = (pl.col("_state").eq_missing(name) for name in ("dead", "ill"))
    # Nobody gives up a cover that is paying.
    stays = pl.col("_state").ne("active").fill_null(False) & alone
    covers = covers.join(histories, "_row", "left", maintain_order="left").with_columns(
        exit_date=pl.when(died).then("_day").when(~stays).then(exit_date),
        exit_cause=pl.when(died).then(pl.lit("death")).otherwise("exit_cause"),
    )
    ended = ending(covers, pl.when(diagnosed).then("_day").otherwise("end"))
    return ended.drop("_row", "_day", "_state")


def _moves(
    rng: np.random.Generator,
    covers: pl.DataFrame,
    family: str,
    opening: date,
    closing: date,
    mortal: bool,
) -> pl.DataFrame:
    """`_row`, `day` and `state` of each move, in the order of time."""
    first = pl.max_horizontal(_ISSUE, opening.replace(year=opening.year - _PAST_YEARS))
    last = pl.min_horizontal(closing, pl.min_horizontal("exit_date", "end") - pl.duration(days=1))
    lives = covers.select("_row", "birth_date", "sex", day=first, last=last, state=pl.lit("active"))
    found = [lives.clear()]
    moves = [move for move in TRANSITIONS[family] if mortal or move.target != "dead"]
    moves += [Move("", "active", "dead", 0.0)] * mortal
    while lives.height:
        waits = np.array([_days_to(rng, lives, move, opening) for move in moves])
        days = pl.Series(np.minimum(waits.min(axis=0), 40_000).astype(np.int64) + 1)
        lives = lives.with_columns(
            day=pl.col("day") + pl.duration(days=pl.lit(days)),
            state=pl.Series([move.target for move in moves]).gather(waits.argmin(axis=0)),
        ).filter(pl.col("day") <= pl.col("last"))
        found.append(lives)
    return pl.concat(found).select("_row", "day", "state")


def _days_to(rng: np.random.Generator, lives: pl.DataFrame, move: Move, opening: date) -> Floats:
    """Each life's wait for the move. One that ends the cover comes only after the opening."""
    spared = (opening - lives["day"]).dt.total_days().clip(0).to_numpy()
    spared = spared * (move.target in ("dead", "ill"))
    age = ((lives["day"] - lives["birth_date"]).dt.total_days().to_numpy() + spared) / _DAYS
    ones = np.ones(lives.height)
    if move.name:
        years = years_to_move(rng, age, move.a * ones, move.b * ones, move.c)
    else:
        years = years_to_death(rng, age, ones == 0, (lives["sex"] == "F").to_numpy(), ones)
    return np.where((lives["state"] == move.source).to_numpy(), spared + years * _DAYS, np.inf)
