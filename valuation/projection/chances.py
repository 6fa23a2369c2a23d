"""The chances of one month, for each cell and policy year, under several stresses at once.

From a state:  ("to", state)     of being there at the month's end, not having lapsed
               ("lapse", state)  of lapsing from there at the month's end
               ("on", way)       the expected number of that transition
               DEATHS            the expected number of deaths
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add, mul

import numpy as np
import polars as pl

from schemas.basis import Basis
from valuation import formulas as yearly
from valuation.engine.cells import Model
from valuation.keys import distinct
from valuation.model.causes import dependent_rates
from valuation.model.rates import insured_of, yearly_rates
from valuation.model.states import DEATH, GUARANTEED, State, is_death, subsets
from valuation.model.years import PolicyYears
from valuation.projection import formulas
from valuation.projection.curve import Floats
from valuation.projection.plan import LAPSE, VOLUNTARY, Plan, Stress

Chance = tuple[str, str]
Chances = dict[str, dict[Chance, Floats]]
DEATHS: Chance = ("number of", "deaths")


class Rates:
    """The expected yearly rates of cells that share a model, an experience and a premium basis."""

    def __init__(self, model: Model, cells: pl.DataFrame, years: PolicyYears, plan: Plan) -> None:
        self.states, self.cells, self.years, self.plan = model.states, cells, years, plan
        self.basis: Basis = plan.assumptions.bases[cells["valued_on"][0]]
        self.death_causes = (DEATH, *plan.experience[cells["experience"][0]].death_causes)
        self.begun = (years.k >= cells["deferment"][years.cell]).to_numpy()
        can_lapse = (cells["can_lapse"] == "true")[years.cell].to_numpy()
        annuities = model.is_annuity or bool(self.basis.transitions)
        self.may_lapse = {
            state.name: can_lapse & ~(self.begun & (annuities and state.annuity > 0))
            for state in self.states.living
        } | {GUARANTEED: np.zeros_like(can_lapse)}
        self.others = [x for x in self.basis.decrements if x not in VOLUNTARY]
        # Many cells and years have the same rates, and the work is done once for each.
        number, self._distinct = distinct(self._yearly())
        self.number = number.to_numpy().astype(np.int64)

    @property
    def has_disability(self) -> bool:
        return bool(self.basis.transitions) or any(x not in self.death_causes for x in self.others)

    def chances(self, stresses: Sequence[Stress]) -> Chances:
        """By state, arrays with a row for each stress and a column for each `number`."""
        given = {column.name: column.to_numpy() for column in self._distinct}
        moves = self._by_intensities if self.basis.transitions else self._by_lives
        found: dict[str, dict[Chance, list[Floats]]] = defaultdict(lambda: defaultdict(list))
        solved: dict[Stress, Chances] = {}
        for stress in stresses:
            # A stress of lapses alone leaves the other moves as they are.
            others = replace(stress, name="", lapse=1.0, largest_fall=1.0, then=None)
            if others not in solved:
                solved[others] = moves(given, others)
            lapse = formulas.stressed_rate(given[LAPSE], stress.lapse, stress.largest_fall)
            lapse = formulas.monthly_rate(lapse)
            for state, chances in solved[others].items():
                for (kind, name), chance in chances.items():
                    if kind == "to":
                        leaves = chance * (lapse * given[f"may_lapse {name}"])
                        found[state][LAPSE, name].append(leaves)
                        chance = chance - leaves
                    found[state][kind, name].append(chance)
        return {
            state: {
                key: np.array(chance)
                for key, chance in chances.items()
                if key[0] != LAPSE or np.any(chance)
            }
            for state, chances in found.items()
        }

    def _yearly(self) -> pl.DataFrame:
        def read(cause: str, life: int = 1) -> pl.Series:
            insured = insured_of(self.cells, "rates_on", life)
            # Years gone by need no rate.
            return yearly_rates(insured, self.plan.assumptions, cause, self.years).fill_nan(0.0)

        factor = pl.lit(self.cells["mortality_factor"][self.years.cell])
        factor *= self.basis.mortality_factor
        if self.basis.transitions:
            rates = {name: read(name) for name in self.basis.moves()}
            deaths = [name for name in rates if is_death(name)]
            # Nobody outlives the table of mortality, in any state.
            certain = read(DEATH) == 1
            rates |= {name: rates[name].set(certain, 1.0) for name in deaths}
        else:
            rates = {f"{DEATH} {life}": read(DEATH, life) for life in self.states.lives}
            deaths = list(rates)
            rates |= {cause: read(cause) for cause in self.others}
        flags = {f"may_lapse {name}": x for name, x in self.may_lapse.items()}
        frame = pl.DataFrame(rates | flags | {LAPSE: read(LAPSE), "has begun": self.begun})
        return frame.with_columns(
            yearly.rated_mortality(pl.col(x), factor).alias(x) for x in deaths
        )

    def _by_lives(self, given: dict[str, Floats], stress: Stress) -> Chances:
        dies = {
            life: formulas.stressed_mortality(
                given[f"{DEATH} {life}"], stress.mortality, stress.added_mortality
            )
            for life in sorted(self.states.lives)
        }
        others = {
            cause: formulas.stressed_rate(
                given[cause], stress.mortality if cause in self.death_causes else stress.inception
            )
            for cause in self.others
        }
        found = {state.name: self._from(state, dies, others, given) for state in self.states.living}
        if self.states.guaranteed:
            found[GUARANTEED] = {("to", GUARANTEED): np.ones(len(given[LAPSE]))}
        return found

    def _from(
        self,
        state: State,
        yearly_deaths: dict[int, Floats],
        others: dict[str, Floats],
        given: dict[str, Floats],
    ) -> dict[Chance, Floats]:
        """Lives are independent. The other causes compete with the first one alive."""
        lives = sorted(state.alive)
        dies = {life: formulas.monthly_rate(yearly_deaths[life]) for life in lives}
        exits: dict[str, Floats] = {}
        if others:
            dies[lives[0]], *rest = self._competing([yearly_deaths[lives[0]], *others.values()])
            exits = dict(zip(others, rest, strict=True))
        lasts = {life: 1 - dies[life] for life in lives}
        lasts[lives[0]] = reduce(np.subtract, exits.values(), lasts[lives[0]]).clip(0)
        found: dict[Chance, Floats] = {}
        for left in subsets(state.alive):
            chance = reduce(mul, (lasts[n] if n in left else dies[n] for n in lives))
            if then := self.states.of_survivors(left):
                found["to", then.name] = chance
            else:
                exits[DEATH] = exits.get(DEATH, 0.0) + chance
        for way in self.states.transitions(state):
            if way.is_exit and way.name in exits:
                found["on", way.name] = exits[way.name]
                if way.target:
                    before = found.get(("to", way.target), 0.0)
                    found["to", way.target] = before + exits[way.name] * given["has begun"]
        if len(self.states.lives) > 1 or others:
            accidents = (exits[cause] for cause in others if cause in self.death_causes)
            found[DEATHS] = reduce(add, [*dies.values(), *accidents])
        return found

    def _competing(self, rates: list[Floats]) -> list[Floats]:
        """The month's exits by all causes, of which each keeps its share of the year's."""
        given = [pl.lit(pl.Series(rate)) for rate in rates]
        dependent = dependent_rates(given, self.basis.decrement_rates)
        frame = pl.select(rate.alias(str(place)) for place, rate in enumerate(dependent))
        each = [column.to_numpy() for column in frame]
        every = reduce(add, each)
        share = formulas.monthly_rate(np.minimum(every, 1.0)) / np.where(every > 0, every, 1.0)
        return [rate * share for rate in each]

    def _by_intensities(self, given: dict[str, Floats], stress: Stress) -> Chances:
        """exp(Q) has the chances at the month's end, and its integral the time in each state."""
        place = {state.name: index for index, state in enumerate(self.states.living)}
        ways = dict.fromkeys(
            x for each in self.states.living for x in self.states.transitions(each)
        )
        size, forces = len(place), {}
        generator = np.zeros((len(given[LAPSE]), 2 * size, 2 * size))
        generator[:, :size, size:] = np.eye(size)
        for way in ways:
            rate = given[way.name]
            if is_death(way.name):
                rate = formulas.stressed_mortality(rate, stress.mortality, stress.added_mortality)
            else:
                rate = 1 - (1 - rate) ** self.basis.transition_factors.get(way.name, 1.0)
                recovers = way.name in self.basis.recoveries()
                rate = formulas.stressed_rate(
                    rate, stress.recovery if recovers else stress.inception
                )
            forces[way.name] = force = formulas.monthly_intensity(rate)
            generator[:, place[way.source], place[way.source]] -= force
            if way.target:
                generator[:, place[way.source], place[way.target]] += force
        solved = _exponentials(generator)
        found: Chances = {}
        for name, i in place.items():
            own = self.states.transitions(self.states[name])
            counts = {x.name: solved[:, i, size + place[x.source]] * forces[x.name] for x in own}
            found[name] = {("to", other): solved[:, i, j] for other, j in place.items()}
            found[name] |= {("on", way): count for way, count in counts.items()}
            found[name][DEATHS] = reduce(add, (counts[x] for x in counts if is_death(x)))
        return found


def _exponentials(matrices: Floats) -> Floats:
    """By Padé's approximant and squaring, for all at once; scipy takes them one at a time."""
    order, squarings = 6, 10
    step, power = matrices / 2**squarings, np.eye(matrices.shape[1])
    even, odd = power, 0 * step
    for n in range(1, order + 1):
        power = power @ step
        weight = math.comb(order, n) / math.perm(2 * order, n)
        even, odd = (even, odd + weight * power) if n % 2 else (even + weight * power, odd)
    # exp − 1 is squared in its place, which keeps the digits of small chances.
    change = np.linalg.solve(even - odd, 2 * odd)
    for _ in range(squarings):
        change = 2 * change + change @ change
    return np.asarray(change + np.eye(matrices.shape[1]))
