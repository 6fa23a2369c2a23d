"""The chance of moving from each state to each other one, within every policy year."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate

import numpy as np

from pipelines.recalculation.policy import Policy
from pipelines.recalculation.rates import (
    Array,
    dependent_rates,
    law_deaths,
    quadrature,
    quotient,
    table_rates,
    years_of_life,
)
from pipelines.recalculation.states import States, groups
from schemas.basis import Basis
from schemas.terms import of_life
from valuation.tables import Table

# Below this chance of an exit, the method takes exits as spread evenly over the year.
NEGLIGIBLE = 1e-12
# The method integrates over the time of death at so many points.
_POINTS = 20


class Chances:
    """A policy on one basis. Arrays run over the anniversaries k from 0 to n, then over states.

    `year[k, i, j]` is the chance of going from state i on anniversary k to state j on the next.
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
        self.policy, self.states, self.basis, self.tables = policy, states, basis, tables
        self.interest, self.v = basis.interest, 1 / (1 + basis.interest)
        self._from_year = from_year
        self.n: int = n or policy["term"] or self._years_for_life()
        self.k = np.arange(self.n + 1)
        self.in_force = np.array([state.in_force for state in states], dtype=float)
        self._causes = list(basis.causes())
        self._by_cause = {life: self._rates_by_cause(life) for life in policy.lives}
        self._instalments: dict[int, Array] = {}
        self._reach: dict[tuple[int, bool], Array] = {}
        self.year = self.within(np.ones(1))[:, 0]
        takes_value = policy.pays_surrender_value("surrender")
        self.surrendered = states.after_exit("surrender") if takes_value else None
        self.surrender_shares = np.zeros(self.n + 1)
        if self.surrendered is not None and (j := states.after_exit("surrender", guaranteed=True)):
            # The surrender value settles the guaranteed payments of the later years.
            self.year[:, 0, self.surrendered] += self.year[:, 0, j]
            self.year[:, 0, j] = 0.0
        self.exits = self.year @ (1 - self.in_force) * self.in_force

    def tables_of(self, cause: str, life: int) -> list[Table]:
        """A life's table for a cause, and any second one for an annuity's time in payment."""
        sex, keys = self.policy[of_life("sex", life)], [self.basis.causes()[cause]]
        if (
            cause == "death"
            and self.policy["kind"] == "annuity"
            and self.basis.mortality_in_payment
        ):
            keys.append(self.basis.mortality_in_payment)
        names = (x if isinstance(x, str) else x[sex or next(iter(x))] for x in keys)
        return [self.tables[name] for name in names]

    def _rates(self, cause: str, life: int) -> Array:
        age, year = self.policy[of_life("entry_age", life)], self.policy["issue_date"].year
        first, *second = self.tables_of(cause, life)
        begins = self.policy["deferment"]
        if not second:
            return table_rates(first, age, year, self._from_year)
        before = table_rates(first, age, year, min(self._from_year, begins))[:begins]
        if len(before) < begins or (self._from_year < begins and before[-1] == 1):
            return before
        after = table_rates(
            second[0], age + begins, year + begins, max(self._from_year - begins, 0)
        )
        return np.concatenate([before, after])

    def _years_for_life(self) -> int:
        """Until the tables leave no state in force, and the guarantee is over."""
        years = {x: years_of_life(self._rates("death", x)) for x in self.policy.lives}
        lasts = [min(years[x] for x in state.alive) for state in self.states if state.in_force]
        return int(max(*lasts, self.policy["deferment"] + self.policy["guarantee_term"]))

    def given(self, cause: str, life: int) -> Array:
        """The table's rates. Past its end death is certain, and no year follows anniversary n."""
        rates = self._rates(cause, life)[: self.n]
        return np.concatenate([rates, np.full(self.n - len(rates), float(cause == "death")), [0.0]])

    def _rates_by_cause(self, life: int) -> Array:
        given = np.stack([self.given(cause, life) for cause in self._causes], axis=1)
        factor = self.policy["mortality_factor"] * self.basis.mortality_factor
        given[:, 0] = np.where(given[:, 0] < 1, np.minimum(given[:, 0] * factor, 1.0), 1.0)
        return dependent_rates(given, self.basis.decrement_rates) if given.shape[1] > 1 else given

    def _gone(self, life: int, times: Array) -> Array:
        """ᵤq: the chance that a life has left by each time u of each year."""
        q = np.minimum(self._by_cause[life].sum(axis=1, keepdims=True), 1.0)
        rule = self.basis.fractional_ages
        if rule == "udd" or times[0] == 1:
            return np.asarray(q * times)
        if rule == "constant_force":
            certain = q == 1
            return np.where(certain, times > 0, -np.expm1(times * np.log1p(-q * ~certain)))
        if rule == "balducci":
            return quotient(q * times, 1 - q + q * times)
        return np.asarray(q * self.law_shares(life, times))

    def law_shares(self, life: int, times: Array) -> Array:
        """[k, u]: the share of year k's deaths that the life's law puts before time u."""
        ages = self.policy[of_life("entry_age", life)] + self.k.astype(float)
        shares = [
            quotient(law_deaths(law, ages, times), law_deaths(law, ages, np.ones(1)), times)
            for table in self.tables_of("death", life)
            if (law := table.law)
        ]
        return np.where((self.k < self.policy["deferment"])[:, None], shares[0], shares[-1])

    def within(self, times: Array) -> Array:
        """[k, u, i, j]: the chance of state j at time u of year k, from state i at its start."""
        states = self.states
        gone = {life: self._gone(life, times) for life in self.policy.lives}
        chances = np.zeros((self.n + 1, len(times), len(states), len(states)))
        for i, state in enumerate(states):
            if not state.in_force:
                chances[:, :, i, i] = 1.0
                continue
            ended = np.zeros(chances.shape[:2])
            for left in groups(state.alive):
                chance = math.prod(1 - gone[x] if x in left else gone[x] for x in state.alive)
                if (j := states.of_survivors(left)) is None:
                    ended += chance
                else:
                    chances[:, :, i, j] = chance
            chances[:, :, i] += ended[:, :, None] * self._destinations[:, None]
        return chances

    @cached_property
    def _destinations(self) -> Array:
        """[k, j]: the share of year k's exits that leads to state j."""
        rates = self._by_cause[1]
        all_deaths = np.eye(len(self._causes))[0]
        by_cause = quotient(rates, rates.sum(axis=1, keepdims=True), all_deaths)
        shares = np.zeros((self.n + 1, len(self.states)))
        for j, state in enumerate(self.states):
            if state.cause:
                leads_here = self.keeps_guarantee == state.guaranteed
                shares[:, j] = by_cause[:, self._causes.index(state.cause)] * leads_here
        return shares

    @property
    def keeps_guarantee(self) -> Array:
        """By year: whether an exit leaves guaranteed payments. The annuity must have begun."""
        kept = (self.k >= self.policy["deferment"]) & (self.policy["guarantee_term"] > 0)
        return np.asarray(kept, dtype=float)

    def let_surrenders_take(self, shares: Array) -> None:
        """By year, the share of the year-end reserve that a surrender takes with it."""
        self.surrender_shares = shares
        self._reach.clear()

    def reach(self, k: int, surrender_values: bool = True) -> Array:
        """[t, i, j]: v^t times the chance of state j on anniversary k + t, from state i on k.

        A surrender takes a share of the value of all later payments. With `surrender_values`,
        that share of those who surrender therefore counts as staying.
        """
        key = k, surrender_values and self.surrendered is not None
        if key not in self._reach:
            steps = self.v * self.year[k:-1]
            if key[1]:
                steps[:, 0, 0] += steps[:, 0, self.surrendered] * self.surrender_shares[k:-1]
            reached = accumulate(steps, np.dot, initial=np.eye(len(self.states)))
            self._reach[key] = np.array(list(reached))
        return self._reach[key]

    def instalments(self, frequency: int) -> Array:
        """[k, i, j]: the value at k, in state i, of instalments of 1 a year paid in state j."""
        if frequency not in self._instalments:
            self._instalments[frequency] = self._valued_instalments(frequency)
        return self._instalments[frequency]

    def _valued_instalments(self, frequency: int) -> Array:
        if self.basis.instalment_method == "two_term":
            late = (frequency - 1) / (2 * frequency)
            return (1 - late) * np.eye(len(self.states)) + late * self.v * self.within(np.ones(1))[
                :, 0
            ]
        times = np.arange(frequency) / frequency
        value: Array = np.einsum("u,kuij->kij", self.v**times / frequency, self.within(times))
        return value

    def _exits_by(self, times: Array) -> Array:
        """[k, i, u]: the share of year k's exits that has happened by time u."""
        ended = (self.within(times) @ (1 - self.in_force)).transpose(0, 2, 1)
        return quotient(ended, self.exits[:, :, None], times, NEGLIGIBLE)

    def paid_before_exit(self, frequency: int) -> Array:
        """[k, i]: the share of year k's instalments that one who leaves in it has paid."""
        if self.basis.instalment_method == "two_term":
            paid = np.full(self.exits.shape, (frequency + 1) / (2 * frequency))
        else:
            paid = 1 - self._exits_by(np.arange(frequency) / frequency).mean(axis=2)
        return np.where(self.exits > NEGLIGIBLE, paid, 1.0)

    @cached_property
    def claim_factor(self) -> Array:
        """[k, i]: what a claim of 1 in year k has grown to by the year's end, on average."""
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
