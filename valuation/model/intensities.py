"""The rates that a life meets on each transition of a chain, and its years solved from them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, count, islice, repeat
from typing import NamedTuple

import numpy as np
import polars as pl

from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.keys import distinct
from valuation.laws import AT_ONCE, Law
from valuation.model.chain import Chain
from valuation.model.kolmogorov import Array, Ends, Intensity, Year, one_move_year, solved_year
from valuation.model.rates import Insured, insured_of, rates_of, table_at
from valuation.model.states import DEATH, Transition, is_death
from valuation.model.years import PolicyYears

_MONTHS = [month / 12 for month in range(13)]


class Rate(NamedTuple):
    """A transition's integrated intensity over a year, which is constant unless it has a law.

    A law's own intensity is times `factor`. Without one it is a rated death, in the law's shape.
    """

    whole: float
    law: Law | None = None
    age: int = 0
    factor: float | None = None

    def intensity(self) -> Intensity:
        law, age, factor = self.law, self.age, self.factor
        if law is None:
            return self.whole
        if factor is not None:
            return lambda u: factor * law.force(age + u)
        rating = self._rating(law)
        return lambda u: formulas.rated_intensity(law.force(age + u), law.death(age, u), rating)

    def until(self, u: float) -> float:
        """The intensity integrated over the first part of the year."""
        if self.law is None:
            return self.whole * u
        if self.factor is not None:
            return self.factor * self.law.hazard(self.age, u)
        return -math.log1p(-min(self._rating(self.law) * self.law.death(self.age, u), 1 - 1e-16))

    def _rating(self, law: Law) -> float:
        return -math.expm1(-self.whole) / law.death(self.age)


@dataclass(frozen=True, eq=False)
class RatedYear:
    """One of these stands for all the lives of a run that meet the same rates in a year."""

    rates: tuple[Rate, ...]
    # With this the rates are probabilities. It is their shape within the year: a Rate with a law
    # for the law's, AT_ONCE for the year's start, or 0 for uniform.
    one_move: Rate | None
    force: float


class LifeRates:
    """One life's rates on these moves, by policy year from 0; NaN where a table has none."""

    def __init__(
        self, assumptions: Assumptions, who: Insured, moves: tuple[Transition, ...], factor: float
    ) -> None:
        self.basis, self.moves, self.age = assumptions.bases[who.basis], moves, who.age
        self.rating = self.basis.mortality_factor * factor
        names = (DEATH, *(way.name for way in moves))
        self.tables = {name: table_at(assumptions, who, 0, name) for name in names}
        self.tracks = {name: rates_of(assumptions, who, name) for name in names}
        self._shared = _years_known(assumptions, who.basis, who.sex, moves, factor)
        self._years: list[RatedYear] = []

    def years(self, n: int) -> list[RatedYear]:
        known = list(self._years)
        if len(known) < n:
            ends = (chain(x.q, repeat(x.gap and "missing")) for x in self.tracks.values())
            for key in islice(zip(count(self.age), *ends), len(known), n):
                if key not in self._shared:
                    force = math.log1p(self.basis.interest)
                    self._shared[key] = RatedYear(*self._year(len(known)), force)
                known.append(self._shared[key])
            self._years = known
        return known[:n]

    def is_last(self, k: int) -> bool:
        """Whether `mortality` makes death certain in this year."""
        return self.probability(DEATH, k) == 1

    def probability(self, name: str, k: int) -> float:
        """A transition's yearly rate, with its factor."""
        track, law = self.tracks[name], self.tables[name].law
        if not is_death(name):
            rate = law.death(self.age + k) if law else track.q[k] if k < len(track.q) else math.nan
            return rate * self.basis.transition_factors.get(name, 1.0)
        q = track.q[k] if k < len(track.q) else math.nan if track.gap else 1.0
        return q if q == 1 else min(q * self.rating, 1.0)

    def _year(self, k: int) -> tuple[tuple[Rate, ...], Rate | None]:
        names, uniform = [way.name for way in self.moves], Rate(0.0)
        if self.is_last(k):
            law = self._law(DEATH)
            shape = Rate(1.0, law, self.age + k) if law else Rate(AT_ONCE)
            deaths = tuple(Rate(float(is_death(name))) for name in names)
            return deaths, uniform if self.basis.by_probabilities else shape
        if self.basis.by_probabilities:
            return tuple(map(Rate, self._fitted(k))), uniform
        return tuple(self._rate(name, k) for name in names), None

    def _fitted(self, k: int) -> Iterator[float]:
        """Validation refuses a sum above 1; where a stress causes one, the other moves yield."""
        given = {way: self.probability(way.name, k) for way in self.moves}
        for way, rate in given.items():
            own = {x.name: each for x, each in given.items() if x.source == way.source}
            room = 1 - sum(each for name, each in own.items() if is_death(name))
            others = sum(each for name, each in own.items() if not is_death(name))
            yield rate * room / others if others > room and not is_death(way.name) else rate

    def _rate(self, name: str, k: int) -> Rate:
        age, law, track = self.age + k, self.tables[name].law, self.tracks[name].q
        factor: float | None = self.basis.transition_factors.get(name, 1.0)
        if is_death(name):
            q = self.probability(name, k)
            whole, factor = _intensity(q), 1.0 if law and q == law.death(age) else None
        elif factor:
            own = _hazard(law, age) if law else _intensity(track[k] if k < len(track) else math.nan)
            whole = factor * own
        else:
            whole = 0.0
        if whole >= AT_ONCE:
            return Rate(AT_ONCE)
        return Rate(whole, law, age, factor) if self._law(name) and whole > 0 else Rate(whole)

    def _law(self, name: str) -> Law | None:
        return None if self.basis.fractional_ages == "constant_force" else self.tables[name].law


life_rates = lru_cache(maxsize=8192)(LifeRates)


@lru_cache(maxsize=1024)
def _years_known(*alike: object) -> dict[tuple[object, ...], RatedYear]:
    """For lives alike but for their entry, the years by attained age and the tables' rates."""
    return {}


def _intensity(rate: float) -> float:
    return math.inf if rate == 1 else formulas.constant_intensity(rate)


def _hazard(law: Law, age: int) -> float:
    try:
        return law.hazard(age, 1.0)
    except OverflowError:
        return math.inf


@dataclass(frozen=True)
class ChainYears:
    """The distinct years of some cells, and the `number` of each row's; nobody moves at k = n."""

    distinct: list[RatedYear]
    number: pl.Series
    chain: Chain

    @classmethod
    def of(
        cls,
        states: Chain,
        cells: pl.DataFrame,
        years: PolicyYears,
        assumptions: Assumptions,
        basis: str,
    ) -> "ChainYears":
        """On the basis that the column `basis` names."""
        life, lives = distinct(insured_of(cells, basis, 1).hstack([cells["mortality_factor"]]))
        known = {RatedYear((Rate(0.0),) * len(states.moves), Rate(0.0), 0.0): 0}
        flat, starts = [0], []
        # The cells are sorted by n, so a life's first is its longest.
        for (*who, factor), n in zip(lives.rows(), years.n[life.arg_unique()], strict=True):
            rates = life_rates(assumptions, Insured(*who), states.moves, factor)
            starts.append(len(flat))
            flat += [known.setdefault(year, len(known)) for year in rates.years(n)]
        place = pl.Series(starts, dtype=pl.Int32)[life][years.cell] + years.k
        running = years.k < years.n[years.cell]
        return cls(list(known), pl.Series(flat, dtype=pl.UInt32)[place * running], states)

    def solved(self) -> list[Year]:
        return [_solved(self.chain.ends, len(self.chain.living), year) for year in self.distinct]

    @cached_property
    def chances(self) -> Array:
        """`Year.chances` of each distinct year."""
        return np.stack([year.chances for year in self.solved()])

    @cached_property
    def counts(self) -> Array:
        return np.stack([year.counts for year in self.solved()])

    def yearly_rates(self) -> pl.DataFrame:
        """For each row and transition: the probability as given, or 1 − e^(−∫μ); rated."""
        rows = [
            [rate.whole if year.one_move else -math.expm1(-rate.whole) for rate in year.rates]
            for year in self.distinct
        ]
        return pl.DataFrame(rows, self.chain.causes, orient="row")[self.number]


@lru_cache(maxsize=4096)
def _solved(ends: Ends, states: int, year: RatedYear) -> Year:
    force = year.force
    wholes, shape = np.array([rate.whole for rate in year.rates]), year.one_move
    if shape is None and not np.isnan(wholes).any():
        hazards = np.array([[rate.until(u) for rate in year.rates] for u in _MONTHS])
        return solved_year(ends, states, [rate.intensity() for rate in year.rates], hazards, force)

    def share(u: float) -> float:
        if shape and shape.law:
            return shape.law.death(shape.age, u) / shape.law.death(shape.age)
        return float(u > 0) if shape and shape.whole else u

    return one_move_year(ends, states, wholes, share, force)
