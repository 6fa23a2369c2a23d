"""The chance of each move in every policy year, and the weights that it gives to payments."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import accumulate

import numpy as np

from pipelines.recalculation.policy import Policy, due_months
from pipelines.recalculation.rates import (
    Array,
    quadrature,
    quotient,
)
from pipelines.recalculation.states import States
from pipelines.recalculation.survival import Survival
from schemas.basis import Basis
from valuation.tables import Table

# Below this chance of an exit, the method takes exits as spread evenly over the year.
NEGLIGIBLE = 1e-12
# The method integrates over the time of death at so many points.
_POINTS = 20
# And at so many in each month, where it sums the claims month by month.
_MONTHLY_POINTS = 4


class Chances(Survival):
    """A policy on one basis, from one anniversary to the next.

    `year[k, i, j]` is the chance of going from state i on anniversary k to state j on the next.
    A claim is made on one of the `ways`: here, the states in which a year can end.
    `surrendered` is the state after a surrender, where that is a cause and pays a value.
    """

    def __init__(
        self,
        policy: Policy,
        states: States,
        basis: Basis,
        tables: Mapping[str, Table],
        from_year: int = 0,
        n: int | None = None,
    ) -> None:
        super().__init__(policy, states, basis, tables, from_year, n)
        self._instalments: dict[tuple[int, int | None], Array] = {}
        self._reach: dict[tuple[int, bool], Array] = {}
        self._full_year = self.within(np.ones(1))[:, 0]
        self.year = self._full_year.copy()
        if self.length[-2] < 1:
            self.year[-2] = self.within(self.length[-2:-1])[-2, 0]
        takes_value = policy.pays_surrender_value("surrender")
        self.surrendered = states.after_exit("surrender") if takes_value else None
        self.surrender_shares = np.zeros((self.n + 1, len(states)))
        if self.surrendered is not None and (j := states.after_exit("surrender", guaranteed=True)):
            # The surrender value settles the guaranteed payments of the later years.
            self.year[:, :, self.surrendered] += self.year[:, :, j] * self.in_force
            self.year[:, :, j] *= 1 - self.in_force
        self.exits = self.year @ (1 - self.in_force) * self.in_force

    def let_surrenders_take(self, shares: Array) -> None:
        """By year and state, the share of the year-end reserve that a surrender takes with it."""
        self.surrender_shares = shares
        self._reach.clear()

    def reach(self, k: int, surrender_values: bool = True) -> Array:
        """[t, i, j]: v^t times the chance of state j on anniversary k + t, from state i on k.

        A surrender takes a share of the value of all later payments. With `surrender_values`,
        that share of those who surrender therefore counts as staying.
        """
        key = k, surrender_values and self.surrendered is not None
        if key not in self._reach:
            steps = self.discount[k:-1, None, None] * self.year[k:-1]
            if key[1]:
                taken = steps[:, :, self.surrendered] * self.surrender_shares[k:-1]
                steps += taken[:, :, None] * np.eye(len(self.states))
            reached = accumulate(steps, np.dot, initial=np.eye(len(self.states)))
            self._reach[key] = np.array(list(reached))
        return self._reach[key]

    def _by_year(
        self, frequency: int, until: int | None, figure: Callable[[Array], Array]
    ) -> Array:
        """A figure of the times of each year's instalments, which may stop within a year."""
        figures = figure(np.arange(frequency) / frequency)
        if until and until % 12 and (k := until // 12) < self.n:
            figures[k] = figure(np.array(due_months(frequency, k, until)) / 12)[k]
        return figures

    def _at_instalments(self, times: Array, v: float) -> Array:
        """[k, i, j]: the mean over these times of the discounted chance of state j."""
        if self.basis.instalment_method == "two_term":
            late = float(times.mean())
            return (1 - late) * np.eye(len(self.states)) + late * v * self._full_year
        value: Array = np.einsum("u,kuij->kij", v**times / len(times), self.within(times))
        return value

    def instalments(self, frequency: int, until: int | None = None) -> Array:
        """[k, i, j]: the value at k, in state i, of instalments in state j that add up to 1."""
        key = frequency, until if until and until % 12 else None
        if key not in self._instalments:
            self._instalments[key] = self._by_year(*key, partial(self._at_instalments, v=self.v))
        return self._instalments[key]

    def _exits_by(self, times: Array) -> Array:
        """[k, i, u]: the share of year k's exits that has happened by time u."""
        ended = (self.within(times) @ (1 - self.in_force)).transpose(0, 2, 1)
        return quotient(ended, self.exits[:, :, None], self._evenly(times), NEGLIGIBLE)

    def _evenly(self, times: Array) -> Array:
        return np.asarray(times / self.length[:, None, None] + np.zeros((len(self.states), 1)))

    def paid_before_exit(self, frequency: int, until: int | None = None) -> Array:
        """[k, i]: the share of year k's instalments that one who leaves in it has paid."""
        chances = self._by_year(frequency, until, partial(self._at_instalments, v=1.0))
        return 1 - quotient(chances @ (1 - self.in_force), self.exits, 0.0, NEGLIGIBLE)

    @cached_property
    def monthly_claims(self) -> Array:
        """[k, i, m]: month m's share of year k's claims, grown to the year's end."""
        paid, growth = self.policy["claims_paid"], 1 + self.interest
        share = self._evenly if self.basis.fractional_ages == "udd" else self._exits_by
        ends = np.arange(13) / 12
        shares = np.diff(share(ends))
        if paid == "immediate":
            # As for a whole year: the growth to the month's end, and then from there on.
            times, weights = quadrature(_MONTHLY_POINTS)
            within = share((ends[:-1, None] + times / 12).ravel()).reshape(*shares.shape, -1)
            earns = math.log1p(self.interest) / 12 * growth ** ((1 - times) / 12) * weights
            shares = shares + (within - share(ends[:-1])[..., None]) @ earns
        return np.asarray(shares * self.growth_by_month()[:, None])

    def growth_by_month(self) -> Array:
        """[k, m]: what a claim at the end of month m has grown to; 0 past a short year's end."""
        ends, length = np.arange(1, 13) / 12, self.length[:, None]
        period = 12 // self.policy["claim_frequency"]
        when = {
            "immediate": ends,
            "end_of_period": np.minimum((np.arange(12) // period + 1) * period / 12, length),
            "mid_year": length / 2,
            "end_of_year": length,
        }
        left = length - when[self.policy["claims_paid"]]
        return np.asarray((1 + self.interest) ** left * (ends <= length))

    @cached_property
    def claim_factor(self) -> Array:
        """[k, i]: what a claim of 1 in year k has grown to by the year's end, on average."""
        if self.policy["term_months"] or self.policy["loan_rate"] is not None:
            return np.asarray(self.monthly_claims.sum(axis=2))
        paid, growth = self.policy["claims_paid"], 1 + self.interest
        if paid in ("end_of_year", "mid_year"):
            return np.full(self.exits.shape, growth**0.5 if paid == "mid_year" else 1.0)
        # A claim grows in the time after it, so each moment counts for the exits until then.
        if paid == "immediate":
            times, weights = quadrature(_POINTS)
            earns = math.log1p(self.interest) * growth ** (1 - times) * weights
        else:
            periods = self.policy["claim_frequency"]
            times = np.arange(periods) / periods
            earns = growth ** (1 - times) - growth ** (1 - times - 1 / periods)
        if self.basis.fractional_ages == "udd":
            return np.full(self.exits.shape, 1 + times @ earns)
        return 1 + self._exits_by(times) @ earns

    @cached_property
    def counts(self) -> Array:
        """[k, i, w]: how often each way is taken in year k, on average."""
        return self.year

    def way(self, state: int, target: int) -> int:
        """The place among the `ways` of this transition."""
        return target

    def factor(self, k: int, state: int, target: int) -> float:
        """What a claim of 1 on this transition has grown to by the year's end, on average."""
        return self.claim_factor.item(k, state)

    def valued(self, amounts: Array) -> Array:
        """[k, i, w]: the claims `amounts[k, source, target]`, at the end of a year begun in i."""
        return np.asarray(amounts * self.claim_factor[:, :, None])

    def jumps(self, reserves: Array, state: int) -> Array:
        """For each way, the reserve of the state reached less that of the state left."""
        return np.asarray(reserves - reserves[state])

    def chances_of_ways(self, k: int, state: int) -> Array:
        """Year k's `counts`, but for staying."""
        return np.asarray(self.year[k, state] * (np.arange(len(self.ways)) != state))

    def moments(self, claims: Array) -> tuple[Array, Array]:
        """For a year's claims C: E C on the paths from i to j, and E C² from i."""
        return self.year * claims, np.einsum("kij,kij,kij->ki", self.year, claims, claims)

    def expected(self, k: int, state: int) -> Array:
        """For each way, the exits that are expected of a whole year in this state."""
        return self.chances_of_ways(k, state)

    def stays_exposed(self, way: int) -> Array:
        """1 for the ways to which one who takes this way is exposed until the year's end."""
        return np.ones(len(self.ways))
