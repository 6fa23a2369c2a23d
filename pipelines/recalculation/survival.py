"""A policy's lives on one basis: their rates, and who is left at any time of a policy year."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pipelines.recalculation.policy import Policy
from pipelines.recalculation.rates import (
    Array,
    dependent_rates,
    law_deaths,
    quotient,
    table_rates,
    years_of_life,
)
from pipelines.recalculation.states import States, groups
from schemas.basis import Basis, Tables
from schemas.terms import of_life
from valuation.tables import Table


class Survival:
    """Arrays run over the anniversaries k from 0 to n, then over states.

    Year k lasts for `length[k]` of a full one, and `discount[k]` is the discount over it.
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
        self.length = np.ones(self.n + 1)
        self.length[-2] = policy.months_in(self.n - 1) / 12
        self.discount = self.v**self.length
        # The months from issue after which no premium is due.
        ends = (policy.in_months("premium_term"), policy["term_months"], 12 * self.n)
        self.premium_months: int = min(end for end in ends if end)
        self.in_force = np.array([state.in_force for state in states], dtype=float)
        self._prepare()

    def _prepare(self) -> None:
        """Reads the rates."""
        self.ways = [state.cause or "death" for state in self.states]
        self._causes = list(self.basis.causes())
        self._by_cause = {life: self._rates_by_cause(life) for life in self.policy.lives}

    def table_for(self, tables: Tables, life: int) -> Table:
        sex = self.policy[of_life("sex", life)]
        return self.tables[tables if isinstance(tables, str) else tables[sex or next(iter(tables))]]

    def tables_of(self, cause: str, life: int) -> list[Table]:
        """A life's table for a cause, and any second one for an annuity's time in payment."""
        keys = [self.basis.causes()[cause]]
        if (
            cause == "death"
            and self.policy["kind"] == "annuity"
            and self.basis.mortality_in_payment
        ):
            keys.append(self.basis.mortality_in_payment)
        return [self.table_for(tables, life) for tables in keys]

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
        """Of several lives each has only its death; the other causes strike the contract."""
        causes = self._causes if len(self.policy.lives) == 1 else ["death"]
        given = np.stack([self.given(cause, life) for cause in causes], axis=1)
        factor = self.policy["mortality_factor"] * self.basis.mortality_factor
        given[:, 0] = np.where(given[:, 0] < 1, np.minimum(given[:, 0] * factor, 1.0), 1.0)
        return dependent_rates(given, self.basis.decrement_rates) if given.shape[1] > 1 else given

    def _gone(self, rates: Array, life: int, times: Array) -> Array:
        """ᵤq: the chance of having left at these rates by each time u of each year."""
        q = np.minimum(rates.sum(axis=1, keepdims=True), 1.0)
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
        gone = {life: self._gone(rates, life, times) for life, rates in self._by_cause.items()}
        chances = np.zeros((self.n + 1, len(times), len(states), len(states)))
        for i, state in enumerate(states):
            if not state.in_force:
                chances[:, :, i, i] = 1.0
                continue
            destinations, lapses = self._exits_from[i]
            lapsed = 0.0 if lapses is None else self._gone(lapses, 1, times)
            ended = np.zeros(chances.shape[:2])
            for left in groups(state.alive):
                chance = math.prod(1 - gone[x] if x in left else gone[x] for x in state.alive)
                if (j := states.of_survivors(left)) is None:
                    ended += chance
                else:
                    chances[:, :, i, j] = chance * (1 - lapsed)
                    ended += chance * lapsed
            chances[:, :, i] += ended[:, :, None] * destinations[:, None]
        return chances

    @cached_property
    def _exits_from(self) -> list[tuple[Array, Array | None]]:
        """For each state in force, the `_destinations` of its exits, and the rate of lapses.

        That is the rate at which other causes take a contract that deaths would leave in force.
        """
        in_force = [state for state in self.states if state.in_force]
        if len(self.policy.lives) == 1 or len(self._causes) == 1:
            return [(self._destinations(self._by_cause[1]), None)] * len(in_force)
        q = {life: rates[:, 0] for life, rates in self._by_cause.items()}
        others, found = [self.given(cause, 1) for cause in self._causes[1:]], []
        for state in in_force:
            ending = (x for x in groups(state.alive) if self.states.of_survivors(x) is None)
            deaths = sum(
                math.prod(1 - q[x] if x in left else q[x] for x in state.alive) for left in ending
            )
            given = np.stack([deaths, *others], axis=1)
            rates = dependent_rates(given, self.basis.decrement_rates)
            lapses = quotient(np.minimum(rates.sum(axis=1), 1.0) - given[:, 0], 1 - given[:, 0])
            found.append((self._destinations(rates), lapses[:, None]))
        return [*found]

    def _destinations(self, rates: Array) -> Array:
        """[k, j]: the share of year k's exits that leads to state j."""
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
