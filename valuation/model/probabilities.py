"""The probabilities of a policy year on independent lives: of each transition, and within it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.frames import ONE, only, product, ratio, symmetric_sums, total
from valuation.model.causes import dependent_rates
from valuation.model.conventions import Conventions, law_shares
from valuation.model.rates import insured_of, yearly_rates
from valuation.model.states import (
    DEATH,
    GUARANTEED,
    OTHER_CAUSES,
    Lives,
    State,
    States,
    Transition,
    joint_life_weights,
    subsets,
)
from valuation.model.timing import (
    MONTHS,
)
from valuation.model.years import PolicyYears

# Below this an exit's probability is lost in rounding, and its timing is worth nothing.
LEAST_EXIT = 1e-12


def q(transition: Transition) -> pl.Expr:
    """The transition's probability over the year."""
    return pl.col(f"q@{transition.name}")


def claim_factor(transition: Transition) -> pl.Expr:
    """The value at the year's end of 1 paid on this transition."""
    return pl.col(f"claim_factor@{transition.name}")


@dataclass(frozen=True)
class IndependentLives:
    """Expressions over a row for each cell and year.

    `leave.<life>` is a life's chance of leaving in the policy year, and `rate.<life>` that in a
    whole year, which is more in a short last one.
    """

    states: States
    conventions: Conventions

    def with_rates(
        self,
        frame: pl.LazyFrame,
        cells: pl.DataFrame,
        years: PolicyYears,
        assumptions: Assumptions,
        basis: str,
    ) -> pl.LazyFrame:
        """Adds `v` and the rates of the basis named in the column `basis`; they are 0 at k = n."""
        size = len(self.states.lives | self.states.others)
        data = self.conventions.by_year(cells, years, assumptions, basis, size)
        lives, causes = sorted(self.states.lives), self.states.causes
        for life in lives:
            insured = insured_of(cells, basis, life)
            own = causes if life == 1 else [DEATH]
            data = data.hstack(
                [yearly_rates(insured, assumptions, x, years).alias(f"{life}.{x}") for x in own]
            )
            if self.conventions.fractional_ages == "exact":
                data = data.hstack(
                    law_shares(insured, years, assumptions, life, self.conventions.times())
                )
        running, factor = pl.col("k") < pl.col("n"), pl.col("rating")
        frame = pl.concat([frame, data.lazy()], how="horizontal").with_columns(
            only(running, formulas.rated_mortality(pl.col(f"{n}.{DEATH}"), factor)).alias(
                f"rate.{n}"
            )
            for n in lives
        )
        if len(causes) > 1 and not self.states.others:
            frame = self._with_causes(frame, _rate(1)).with_columns(pl.col("exits").alias("rate.1"))
        return frame.with_columns(self._leaves(life).alias(f"leave.{life}") for life in lives)

    def in_state(self, frame: pl.LazyFrame, state: State) -> pl.LazyFrame:
        """Adds `p`, of staying, `q_exit`, and each transition's `q` and `claim_factor`."""

        def left(alive: Lives, leave: Callable[[int], pl.Expr] = _leave) -> pl.Expr:
            return product(1 - leave(n) if n in alive else leave(n) for n in sorted(state.alive))

        def spared(chance: pl.Expr) -> pl.Expr:
            return chance * (1 - _leave(OTHER_CAUSES)) if self.states.others else chance

        def chance(way: Transition) -> pl.Expr:
            if not way.is_exit:
                return spared(left(self.states[way.target or ""].alive))
            if len(self.states.causes) == 1:
                return total(map(left, self._endings(state)))
            rate, whole, part = pl.col(f"1.{way.cause}"), pl.col("exits"), _leave(1)
            if self.states.others:
                part = _leave(OTHER_CAUSES) + spared(total(map(left, self._endings(state))))
            return only(whole > 0, rate * ratio(part, whole)) if self.conventions.by_month else rate

        if self.states.others:
            deaths = total(left(alive, _rate) for alive in self._endings(state))
            frame = self._with_causes(frame.with_columns(deaths=deaths), pl.col("deaths"))
            taken = formulas.taken_by_other_causes(pl.col("exits"), pl.col("deaths"))
            frame = frame.with_columns(taken.alias(f"rate.{OTHER_CAUSES}"))
            frame = frame.with_columns(self._leaves(OTHER_CAUSES).alias(f"leave.{OTHER_CAUSES}"))
        ways = self.states.transitions(state)
        exits = [way for way in ways if way.is_exit]
        frame = frame.with_columns(
            *(chance(way).alias(f"q@{way.name}") for way in ways), p=spared(left(state.alive))
        ).with_columns(q_exit=total(map(q, exits)))
        if not exits:
            return frame
        factors = self.conventions.factors()
        frame = frame.with_columns(self._claim_factor(state, name).alias(name) for name in factors)
        return frame.with_columns(
            pl.col("claim_factor").alias(f"claim_factor@{way.name}") for way in exits
        )

    def reached(self, state: State) -> dict[str, pl.Expr]:
        """The probability of being in each state a year later."""
        found = {state.name: [pl.col("p")]}
        for way in self.states.transitions(state):
            if way.target:
                found.setdefault(way.target, []).append(on_arrival(way, q(way)))
        return {name: total(chances) for name, chances in found.items()}

    def instalments(
        self, frequency: str, multiples: Mapping[str, float], state: State, discounted: bool = True
    ) -> pl.Expr:
        """Σ v^τ/m·Σ P(state at τ)·its multiple: instalments that add up to 1, valued at k."""

        def multiple(alive: Lives) -> float:
            then = self.states.of_survivors(alive - others) if others <= alive else None
            return multiples.get(then.name if then else GUARANTEED, 0.0)

        weights = f"{frequency}.{'value' if discounted else 'count'}"
        others = self.states.others if state.alive else Lives()
        amounts = {alive: multiple(alive) for alive in subsets(state.alive | others)}
        return total(
            weight * total(pl.col(f"{weights}.{j}") * x for j, x in enumerate(self._terms(group)))
            for group, weight in joint_life_weights(amounts, state.alive | others).items()
        )

    def variance(self, state: State, at_risk: Mapping[Transition, pl.Expr]) -> pl.Expr:
        """The variance of the year's loss, at its end."""
        outcomes = [(q(way), risk) for way, risk in at_risk.items()]
        return formulas.yearly_variance(outcomes, pl.col("p"))

    def _with_causes(self, frame: pl.LazyFrame, deaths: pl.Expr) -> pl.LazyFrame:
        """Makes the causes' rates dependent, and adds their sum: a whole year's `exits`."""
        names, running = [f"1.{cause}" for cause in self.states.causes], pl.col("k") < pl.col("n")
        given = [deaths, *(only(running, pl.col(name)) for name in names[1:])]
        rates = dependent_rates(given, self.conventions.decrement_rates)
        frame = frame.with_columns(x.alias(name) for name, x in zip(names, rates, strict=True))
        return frame.with_columns(exits=total(map(pl.col, names)).clip(upper_bound=1.0))

    def _endings(self, state: State) -> list[Lives]:
        """The groups of survivors with which the contract does not go on."""
        return [alive for alive in subsets(state.alive) if not self.states.of_survivors(alive)]

    def _leaves(self, life: int) -> pl.Expr:
        if not self.conventions.by_month:
            return _rate(life)
        months = pl.col("months")
        short = (pl.when(months == m).then(1 - self._alive(life, m / 12)) for m in range(1, 12))
        return pl.coalesce(*short, _rate(life))

    def _terms(self, group: Lives) -> list[pl.Expr]:
        if self.conventions.two_term:
            return [ONE, self._all_alive(group, 1.0)]
        if self.conventions.fractional_ages == "udd":
            return symmetric_sums([_rate(life) for life in sorted(group)])
        return [self._all_alive(group, time) for time in MONTHS]

    def _claim_factor(self, state: State, name: str) -> pl.Expr:
        even, q_exit = pl.col(f"{name}.even"), pl.col("q_exit")
        if self.conventions.fractional_ages == "udd":
            return even
        weights = (pl.col(f"{name}.{j}") for j in range(len(self.conventions.times())))
        exits_by = (self._ended_by(state, time) for time in self.conventions.times())
        timed = q_exit > LEAST_EXIT
        if not self.conventions.by_month:
            timed &= pl.col("claims_paid").is_in(["immediate", "end_of_period"])
        uneven = formulas.uneven_claim_factor(weights, exits_by, q_exit)
        return pl.when(timed).then(uneven).otherwise(even)

    def _ended_by(self, state: State, time: float) -> pl.Expr:
        endings = self._endings(state)
        if len(endings) == len(subsets(state.alive)) - 1:
            return 1 - self._all_alive(state.alive | self.states.others, time)
        # Outcome by outcome: taken from 1, the small chance of two deaths would lose its digits.
        alive = {life: self._alive(life, time) for life in sorted(state.alive)}
        deaths = total(
            product(p if life in left else 1 - p for life, p in alive.items()) for left in endings
        )
        if not self.states.others:
            return deaths
        spared = self._alive(OTHER_CAUSES, time)
        return 1 - spared + spared * deaths

    def _all_alive(self, group: Lives, time: float) -> pl.Expr:
        return product(self._alive(life, time) for life in sorted(group) if time)

    def _alive(self, life: int, time: float) -> pl.Expr:
        rule = self.conventions.fractional_ages
        if rule == "udd" or time == 1:
            return formulas.uniform_survival(_rate(life), time)
        if rule == "constant_force":
            return formulas.constant_force_survival(_rate(life), time)
        if rule == "balducci":
            return formulas.balducci_survival(_rate(life), time)
        return formulas.law_survival(_rate(life), pl.col(f"law.{max(life, 1)}.{time}"))


def on_arrival(transition: Transition, value: pl.Expr) -> pl.Expr:
    """A value of the transition's target. A guarantee needs the annuity to have begun."""
    begun = pl.col("deferment") <= pl.col("k")
    return only(begun, value) if transition.target == GUARANTEED else value


def _rate(life: int) -> pl.Expr:
    return pl.col(f"rate.{life}")


def _leave(life: int) -> pl.Expr:
    return pl.col(f"leave.{life}")
