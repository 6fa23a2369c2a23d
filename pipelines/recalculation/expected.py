"""One policy's expected moves in each month, from the raw tables of its experience basis."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from pipelines.recalculation.policy import Policy
from pipelines.recalculation.rates import (
    Array,
    dependent_rates,
    quotient,
    table_rates,
)
from pipelines.recalculation.states import States, groups
from schemas.basis import Basis, Tables
from schemas.best_estimate import Experience
from schemas.product import code
from schemas.states import DEAD, ends_of
from schemas.terms import MAX_YEARS, of_life
from valuation.tables import Table

_YEARS = MAX_YEARS + 2
# A certain move within the year leaves nobody after a month.
_HIGHEST_FORCE = 50.0


@dataclass(frozen=True)
class Shock:
    """Factors on the yearly rates; a lapse rate falls by at most `fall`."""

    mortality: float = 1.0
    added: float = 0.0
    lapse: float = 1.0
    fall: float = 1.0
    inception: float = 1.0
    recovery: float = 1.0


@dataclass(frozen=True)
class Month:
    """A month of policy year k, from state i.

    `reached[k, i, j]` is the chance of state j at its end, before lapses; `moves[k, i, a, b]` the
    expected number of moves from a to b; `lapses[k, j]` the chance of then lapsing.
    """

    reached: Array
    moves: Array
    deaths: Array
    lapses: Array


class Expected:
    """The rates from policy year `first` on. The contract runs for `n` years."""

    def __init__(
        self,
        policy: Policy,
        states: States,
        basis: Basis,
        experience: Experience,
        tables: Mapping[str, Table],
        first: int,
    ) -> None:
        self.policy, self.states, self.basis, self.experience = policy, states, basis, experience
        self._tables, self._first = tables, first
        self.mortality = {life: self._mortality(life) for life in policy.lives}
        lives = {life: int(np.argmax(q >= 1)) + 1 for life, q in self.mortality.items()}
        lasts = [min(lives[life] for life in state.alive) for state in states if state.in_force]
        guarantee = policy["deferment"] + policy["guarantee_term"]
        self.n: int = policy["term"] or max(*lasts, guarantee)
        begun = np.arange(self.n + 1)[:, None] >= policy["deferment"]
        pays = policy["kind"] == "annuity" or bool(policy["annuity_by_state"])
        in_payment = begun & np.array([pays and state.annuity > 0 for state in states])
        can = policy["can_lapse"] == "true"
        self.may_lapse = ~in_payment & np.array([can and state.in_force for state in states])

    def rates(self, names: Tables, life: int = 1, later: int = 0, closed: bool = False) -> Array:
        """By policy year, for a life that meets the table `later` years after issue."""
        if isinstance(names, dict):
            sex = self.policy[of_life("sex", life)]
            by_code = {code(key): name for key, name in names.items()}
            names = names.get(sex) or by_code.get(code(sex or "")) or next(iter(names.values()))
        age, year = self.policy[of_life("entry_age", life)], self.policy["issue_date"].year
        since = max(self._first - later, 0)
        known = table_rates(self._tables[names], age + later, year + later, since)
        after = np.full(_YEARS, float(closed))
        return np.concatenate([np.zeros(later), known, after])[:_YEARS]

    def month(self, shock: Shock) -> Month:
        reached, moves, deaths = (self._chain if self.basis.transitions else self._lives)(shock)
        lapse, k = self.experience.lapse, np.arange(self.n + 1)
        if isinstance(lapse, list):
            yearly = np.array(lapse)[np.minimum(k, len(lapse) - 1)]
        else:
            yearly = self.rates(lapse)[k] if self.may_lapse.any() else 0.0 * k
        yearly = np.minimum(np.maximum(yearly * shock.lapse, yearly - shock.fall), 1)
        return Month(reached, moves, deaths, _monthly(yearly)[:, None] * self.may_lapse)

    def _mortality(self, life: int) -> Array:
        experience, start = self.experience, self.policy["deferment"]
        q = self.rates(experience.mortality, life, closed=True)
        changes = self.policy["kind"] == "annuity" and not self.basis.transitions
        if changes and experience.mortality_in_payment and (q[:start] < 1).all():
            q[start:] = self.rates(experience.mortality_in_payment, life, start, True)[start:]
        return q

    def _dying(self, q: Array, shock: Shock) -> Array:
        factor = self.experience.mortality_factor * self.policy["mortality_factor"]
        rated = np.where(q >= 1, 1.0, np.minimum(q * factor, 1))[: self.n + 1]
        return np.where(rated >= 1, 1.0, np.minimum(rated * shock.mortality + shock.added, 1))

    def _lives(self, shock: Shock) -> tuple[Array, Array, Array]:
        states, years, experience = self.states, self.n + 1, self.experience
        yearly = {life: self._dying(q, shock) for life, q in self.mortality.items()}
        others = {}
        for cause, names in self.basis.decrements.items():
            factor = shock.mortality if cause in experience.death_causes else shock.inception
            if cause not in ("lapse", "surrender"):
                rates = self.rates(experience.decrements.get(cause, names))[:years]
                others[cause] = np.minimum(factor * rates, 1)
        reached = np.tile(np.eye(len(states)), (years, 1, 1))
        deaths = np.zeros((years, len(states)))
        begun = np.arange(years) >= self.policy["deferment"]
        for i, state in enumerate(states[: states.dead]):
            first, reached[:, i, i] = min(state.alive), 0.0
            dies = {life: _monthly(yearly[life]) for life in state.alive}
            given = np.stack([yearly[first], *others.values()], axis=1)
            shares = dependent_rates(given, self.basis.decrement_rates) if others else given
            if self.basis.decrement_rates == "dependent" and others:
                room = quotient(1 - shares[:, 0], shares[:, 1:].sum(axis=1), 1.0)
                shares[:, 1:] *= np.minimum(room, 1)[:, None]
            leave = shares.sum(axis=1, keepdims=True)
            monthly = quotient(shares, leave) * _monthly(np.minimum(leave, 1))
            dies[first], exits = monthly[:, 0], dict(zip(others, monthly.T[1:], strict=True))
            lasts = {life: 1 - q for life, q in dies.items()} | {first: 1 - monthly.sum(axis=1)}
            deaths[:, i] = sum(dies.values()) + sum(
                exits.get(x, 0) for x in experience.death_causes
            )
            for left in groups(state.alive):
                chance = np.prod([lasts[n] if n in left else dies[n] for n in state.alive], axis=0)
                if (j := states.of_survivors(left)) is None:
                    exits["death"] = exits.get("death", 0.0) + chance
                else:
                    reached[:, i, j] += chance
            for cause, chance in exits.items():
                guaranteed = states.after_exit(cause, guaranteed=True)
                goes_on = begun & (guaranteed is not None)
                reached[:, i, states.after_exit(cause)] += chance * ~goes_on
                reached[:, i, guaranteed or 0] += chance * goes_on
        same = np.eye(len(states))
        return reached, np.einsum("kij,ia->kiaj", reached * (1 - same), same), deaths

    def _chain(self, shock: Shock) -> tuple[Array, Array, Array]:
        states, years, experience = self.states, self.n + 1, self.experience
        forces = np.zeros((years, len(states), len(states)))
        tables = self.basis.transitions | experience.transitions
        for (a, source), (b, target) in product(
            enumerate(states[: states.dead]), enumerate(states)
        ):
            name = f"{source.name}>{target.name}"
            if name not in self.basis.moves():
                continue
            if ends_of(name)[1] == DEAD:
                own = self.rates(tables[name]) if name in tables else self.mortality[1]
                stays = 1 - self._dying(np.where(self.mortality[1] >= 1, 1.0, own), shock)
            else:
                factors = {} if name in experience.transitions else self.basis.transition_factors
                rate = 1 - (1 - self.rates(tables[name])[:years]) ** factors.get(name, 1.0)
                factor = shock.recovery if name in self.basis.recoveries() else shock.inception
                stays = 1 - np.minimum(rate * factor, 1)
            forces[:, a, b] = np.minimum(-np.log(np.maximum(stays, 1e-300)) / 12, _HIGHEST_FORCE)
        reached, time_in = _solved(forces - forces.sum(axis=2)[:, :, None] * np.eye(len(states)))
        moves = np.einsum("kia,kab->kiab", time_in, forces)
        return reached, moves, moves[:, :, :, states.dead].sum(axis=2)


def _monthly(yearly: Array) -> Array:
    return np.asarray(1 - (1 - yearly) ** (1 / 12))


def _solved(generator: Array) -> tuple[Array, Array]:
    """The chances after a month, and the time spent in each state: a short series, then doubled."""
    doublings, same = 12, np.eye(generator.shape[1])
    step = generator / 2**doublings
    term, change, time_in = same, 0 * step, same + 0 * step
    for order in range(1, 12):
        term = term @ step / order
        change, time_in = change + term, time_in + term / (order + 1)
    time_in = time_in / 2**doublings
    for _ in range(doublings):
        time_in, change = 2 * time_in + change @ time_in, 2 * change + change @ change
    return same + change, time_in
