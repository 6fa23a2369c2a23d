"""One life that can leave by several causes."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import polars as pl

from schemas.basis import DecrementRates
from schemas.errors import InputError
from valuation.laws import Law
from valuation.library.checks import require, require_choice, require_whole
from valuation.library.life import YearlyRates, as_table
from valuation.library.quadrature import Accumulated, Function
from valuation.library.survival import Survival
from valuation.model.causes import dependent_rates, independent_rates
from valuation.tables import Table


class Decrements(YearlyRates):
    """Several causes of exit, each with a table or law of yearly rates, for a life of any `age`.

    The rates are `dependent`, or those of each cause on its own: `independent` where the causes
    keep their shares within the year, `independent_uniform` where each has uniform exits in its
    own table. The tables are entered at `entry_age`, by default the last birthday. None is
    closed: a question that reaches past their end, or a year whose rates exceed 1, is refused.
    """

    def __init__(
        self,
        causes: Mapping[str, Law | Table],
        age: float,
        decrement_rates: DecrementRates = "dependent",
        fractional_ages: Literal["udd", "constant_force", "balducci"] = "udd",
        *,
        entry_age: int | None = None,
        issue_year: int | None = None,
    ) -> None:
        require(age >= 0, "age", age, "0 or more")
        entry_age = int(age) if entry_age is None else entry_age
        require_whole(entry_age, "entry_age")
        require(entry_age <= age, "entry_age", entry_age, f"at most the age, {age:g}")
        known = ("dependent", "independent", "independent_uniform")
        require_choice(decrement_rates, "decrement_rates", known)
        self.age, self._entry_age = age, int(entry_age)
        given, gap = _yearly(causes, self._entry_age, issue_year)
        if decrement_rates == "dependent":
            for year, (first, *others) in enumerate(given.rows()):
                if first < 1 and first + sum(others) > 1 + 1e-12:
                    gap = f"the rates of the causes add up to more than 1 at age {entry_age + year}"
                    given = given.head(year)
                    break
        if given.is_empty():
            raise InputError(str(gap))
        rates = dependent_rates([pl.nth(j) for j in range(given.width)], decrement_rates)
        found = given.select(**dict(zip(given.columns, rates, strict=True)))
        super().__init__(found.to_dict(as_series=False), age - entry_age, fractional_ages, gap)

    def rates(self) -> pl.DataFrame:
        """`age, cause, dependent, independent`; the last is 1 − p^(q_j/q)."""
        rates = pl.DataFrame(dict(self._rates)).head(len(self._q))
        alone = independent_rates([pl.nth(j) for j in range(rates.width)])
        rows = (
            rates.select(
                age=pl.int_range(pl.len()) + self._entry_age,
                cause=pl.lit(cause),
                dependent=pl.nth(j),
                independent=alone[j],
            )
            for j, cause in enumerate(self.causes)
        )
        return pl.concat(rows).sort("age", maintain_order=True)

    def __repr__(self) -> str:
        return f"Decrements({list(self.causes)}, age={self.age:g})"


def _yearly(
    causes: Mapping[str, Law | Table], age: int, issue_year: int | None
) -> tuple[pl.DataFrame, str | None]:
    """The rates by year, death first, for as long as all are known; and why they stop there."""
    if not causes:
        raise InputError("at least one cause is needed")
    tracks = {
        name: as_table(causes[name]).track(age, issue_year, close=False)
        for name in sorted(causes, key=lambda name: name != "death")
    }
    first, *others = tracks.values()
    # In the year in which the first cause is certain, the others need no rate.
    needed = len(first.q) - (not first.gap)
    short = [track for track in others if len(track.q) < needed]
    limit = min(short, key=lambda track: len(track.q), default=first)
    rates = {name: [*track.q, 0.0][: len(limit.q)] for name, track in tracks.items()}
    return pl.DataFrame(rates, dict.fromkeys(rates, pl.Float64)), limit.gap


class Forces(Survival):
    """Several causes of exit, each with its force: a number, or a function of the years from now.

    If a force jumps other than after whole years, list those times in `breaks`.
    """

    def __init__(
        self, causes: Mapping[str, float | Function], breaks: Sequence[float] = ()
    ) -> None:
        if not causes:
            raise InputError("at least one cause is needed")
        self.causes, self.breaks, self._forces = tuple(causes), tuple(breaks), dict(causes)
        self._hazard = Accumulated(
            lambda time: sum(self._force(time, cause) for cause in self.causes), 0.0, breaks
        )

    def _force(self, time: float, cause: str) -> float:
        given = self._forces[cause]
        force = given(time) if callable(given) else given
        require(force >= 0, f'the force of "{cause}"', force, f"0 or more, at {time:g} years too")
        return force

    def _survival(self, time: float) -> float:
        return math.exp(-self._hazard(time))

    def _density(self, time: float, cause: str) -> float:
        alive = self._survival(time)
        return alive * self._force(time, cause) if alive else 0.0

    def __repr__(self) -> str:
        return f"Forces({list(self.causes)})"


def tables_from_exits(
    lives: float, exits: Mapping[str, Sequence[float]], first_age: int = 0
) -> dict[str, Table]:
    """Each cause's dependent rates d_j/l, from the `lives` at the first age and the exits."""
    require(lives > 0, "lives", lives, "above 0")
    if len({len(counts) for counts in exits.values()}) != 1:
        raise InputError("exits needs one or more causes, each with a count for every age")
    rates: dict[str, list[float]] = {cause: [] for cause in exits}
    for year, counts in enumerate(zip(*exits.values(), strict=True)):
        gone = math.fsum(counts)
        if not (min(counts) >= 0 and gone <= lives * (1 + 1e-12)):
            shown = " + ".join(f"{count:g}" for count in counts)
            raise InputError(f"age {first_age + year}: {shown} exits out of {lives:g} lives")
        if lives > 0:
            for cause, count in zip(exits, counts, strict=True):
                rates[cause].append(min(1.0, count / lives))
        lives = max(0.0, lives - gone)
    return {cause: Table(tuple(q), first_age, cause) for cause, q in rates.items()}
