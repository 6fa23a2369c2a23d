"""The chance of moving from each state to each other one, within every policy year."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import accumulate

import numpy as np

from pipelines.recalculation.policy import Policy, due_months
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
from schemas.basis import Basis, Tables
from schemas.terms import of_life
from valuation.tables import Table

# Below this chance of an exit, the method takes exits as spread evenly over the year.
NEGLIGIBLE = 1e-12
# The method integrates over the time of death at so many points.
_POINTS = 20
# And at so many in each month, where it sums the claims month by month.
_MONTHLY_POINTS = 4


class Chances:
    """A policy on one basis. Arrays run over the anniversaries k from 0 to n, then over states.

    `year[k, i, j]` is the chance of going from state i on anniversary k to state j on the next.
    Year k lasts for `length[k]` of a full one, and `discount[k]` is the discount over it.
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
        self.policy, self.states, self.basis, self.tables = policy, states, basis, tables
        self.interest, self.v = basis.interest, 1 / (1 + basis.interest)
        self._from_year = from_year
        self.n: int = n or policy["term"] or self._years_for_life()
        self.k = np.arange(self.n + 1)
        self.length = np.ones(self.n + 1)
        self.length[-2] = policy.months_in(self.n - 1) / 12
        self.discount = self.v**self.length
        self.in_force = np.array([state.in_force for state in states], dtype=float)
        self._prepare()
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
