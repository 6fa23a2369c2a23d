"""The chances of a life that moves between states, perhaps several times in a year."""

import math
from functools import cached_property

import numpy as np

from pipelines.recalculation.chances import NEGLIGIBLE, Chances
from pipelines.recalculation.kolmogorov import Equations, Stretch
from pipelines.recalculation.moves import Move
from pipelines.recalculation.rates import Array, quadrature, quotient
from schemas.states import ends_of

_ENDS = np.arange(13) / 12
# Points in each month at which a death that is certain is discounted.
_POINTS = 8


class Chain(Chances):
    """The ways are the basis's transitions out of the states in force."""

    def _prepare(self) -> None:
        super()._prepare()
        policy, basis = self.policy, self.basis
        places = {state.name: j for j, state in enumerate(self.states)}
        self.ways, self._ends, self._moves = [], [], []
        for name, tables in basis.moves().items():
            source, target = map(places.get, ends_of(name))
            if source is not None and target is not None and self.in_force[source]:
                table = self.table_for(tables, 1)
                self.ways.append(name)
                self._ends.append((source, target))
                self._moves.append(Move(name, table, policy, basis, self.n, self._from_year))
        self._sources, self._targets = (list(x) for x in zip(*self._ends, strict=True))
        self._deaths = np.array([move.is_death for move in self._moves])
        # In such a year nobody moves, and everybody dies.
        self._certain = self._by_cause[1][:, 0] >= 1
        self._solve()

    def _solve(self) -> None:
        """The chances at each month's end, and each month's transitions, from the year's start."""
        states, ways, years = len(self.states), len(self.ways), self.n + 1
        self._chances = np.zeros((years, 13, states, states)) + np.eye(states)
        self._by_month = np.zeros((years, 12, ways, states))
        self._discounted = np.zeros_like(self._by_month)
        self._counts = np.zeros((years, ways, states, states))
        self._pairs = np.zeros((years, ways, ways, states))
        once = self._certain[:-1] | self.basis.by_probabilities
        if once.any():
            self._one_move(np.flatnonzero(once))
        if not once.all():
            self._any_moves(np.flatnonzero(~once))

    def _any_moves(self, years: np.ndarray) -> None:
        def intensities(k: Array, times: Array) -> Array:
            return np.stack([move.intensity(k, times) for move in self._moves], axis=2)

        equations = Equations(len(self.states), self._ends, intensities, self.v)
        starts = np.repeat(_ENDS[:-1], len(years))
        months = equations.solve(np.tile(years, 12).astype(float), starts, 1 / 12)
        so_far: Stretch | None = None
        for m in range(12):
            month = months.take(slice(m * len(years), (m + 1) * len(years)))
            back = self._chances[years, m].transpose(0, 2, 1)
            self._by_month[years, m] = month.counts.sum(axis=3) @ back
            self._discounted[years, m] = month.discounted @ back
            so_far = so_far.then(month, self.v ** (m / 12)) if so_far else month
            self._chances[years, m + 1] = so_far.chances
            ends = self.length[years] == _ENDS[m + 1]
            self._counts[years[ends]] = so_far.counts[ends]
            self._pairs[years[ends]] = so_far.pairs[ends]

    @cached_property
    def _probabilities(self) -> Array:
        """[k, t]: where they add up to more than 1, the moves make room for death."""
        given = np.stack([move.probabilities for move in self._moves], axis=1)
        same = np.equal.outer(self._sources, self._sources)
        deaths, moves = (given * self._deaths) @ same, (given * ~self._deaths) @ same
        room = np.minimum(quotient(1 - deaths, moves, 1.0), 1.0)
        given = np.where(self._deaths, given, given * room)
        return np.where(self._certain[:, None], self._deaths, given)

    def _timing(self, years: np.ndarray, times: Array) -> Array:
        """[k, u]: the share of a year's moves made by each time, where a life makes only one."""
        if self.basis.by_probabilities:
            return times + np.zeros((len(years), 1))
        if self.tables_of("death", 1)[0].law and self.basis.fractional_ages != "constant_force":
            return np.asarray(self.law_shares(1, times)[years])
        return (times > 0) + np.zeros((len(years), 1))

    def _one_move(self, years: np.ndarray) -> None:
        one = np.eye(len(self.states))
        leaving, arriving = one[self._sources], one[self._targets]
        rates = self._probabilities[years][:, :, None] * leaving
        shares = self._timing(years, _ENDS)
        change = np.einsum("kti,tj->kij", rates, arriving - leaving)
        self._chances[years] += shares[:, :, None, None] * change[:, None]
        # By parts, as a claim's growth over a whole year is.
        times, weights = quadrature(_POINTS)
        within = self._timing(years, (_ENDS[:-1, None] + times / 12).ravel())
        within = within.reshape(len(years), 12, _POINTS) - shares[:, :-1, None]
        earns = math.log1p(self.interest) / 12 * self.v ** (times / 12) * weights
        values = np.diff(shares) * self.v ** (1 / 12) + within @ earns
        self._by_month[years] = np.diff(shares)[:, :, None, None] * rates[:, None]
        self._discounted[years] = values[:, :, None, None] * rates[:, None]
        by_end = shares[np.arange(len(years)), np.rint(12 * self.length[years]).astype(int)]
        self._counts[years] = (by_end[:, None, None] * rates)[..., None] * arriving[:, None]

    def within(self, times: Array) -> Array:
        return self._chances[:, np.rint(12 * times).astype(int)]

    @cached_property
    def counts(self) -> Array:
        return np.asarray(self._counts.sum(axis=3).transpose(0, 2, 1))

    @cached_property
    def _factors(self) -> Array:
        """[k, i, t]: what a claim of 1 on each transition has grown to by the year's end."""
        grown, even = self.growth_by_month(), np.ones(12)
        if self.policy["claims_paid"] == "immediate":
            times, weights = quadrature(_POINTS)
            grown = grown * (1 + self.interest) ** (1 / 12)
            made, even = self._discounted, even * (self.v ** (times / 12) @ weights)
        else:
            made = self._by_month
        evenly = (grown @ even / (12 * self.length))[:, None, None]
        return quotient(np.einsum("km,kmti->kit", grown, made), self.counts, evenly, NEGLIGIBLE)

    def way(self, state: int, target: int) -> int:
        return self._ends.index((state, target))

    def factor(self, k: int, state: int, target: int) -> float:
        return self._factors.item(k, state, self.way(state, target))

    def valued(self, amounts: Array) -> Array:
        return np.asarray(amounts[:, self._sources, self._targets][:, None] * self._factors)

    def jumps(self, reserves: Array, state: int) -> Array:
        return np.asarray(reserves[self._targets] - reserves[self._sources])

    def chances_of_ways(self, k: int, state: int) -> Array:
        return np.asarray(self.counts[k, state])

    def moments(self, claims: Array) -> tuple[Array, Array]:
        squares = np.einsum("kit,kit,kit->ki", self.counts, claims, claims)
        squares += 2 * np.einsum("ktui,kit,kiu->ki", self._pairs, claims, claims)
        return np.einsum("ktij,kit->kij", self._counts, claims), squares

    @cached_property
    def _ending(self) -> Array:
        return np.asarray(self.in_force[self._targets] == 0)

    def expected(self, k: int, state: int) -> Array:
        """A move is expected at its intensity, and an exit at its yearly rate."""
        if self.basis.by_probabilities:
            rates = self._probabilities[k] * self.length[k]
        elif self._certain[k]:
            rates = self._deaths * self._timing(np.array([k]), self.length[k : k + 1])[0]
        else:
            rates = np.array([move.integrated(self.length)[k] for move in self._moves])
            rates = np.where(self._ending, -np.expm1(-rates), rates)
        return np.asarray(rates * np.equal(self._sources, state))

    def stays_exposed(self, way: int) -> Array:
        own = self._ending & (np.arange(len(self.ways)) == way)
        return np.asarray(own | self.basis.by_probabilities, dtype=float)
