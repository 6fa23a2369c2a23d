"""The probabilities of a policy year on independent lives: of each transition, and within it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import mul
from typing import Any

import polars as pl

from schemas.basis import Basis, DecrementRates, FractionalAges
from schemas.terms import MAX_YEARS
from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.frames import ONE, only, product, ratio, symmetric_sums, total
from valuation.keys import per_distinct, spread
from valuation.laws import Law
from valuation.model.causes import dependent_rates
from valuation.model.dates import contract_months, months_in_year, premium_months
from valuation.model.rates import Insured, insured_of, table_at, yearly_rates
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
    claim_times,
    claim_weights,
    even_claim_factor,
    instalment_dates,
    monthly_times,
    monthly_weights,
)
from valuation.model.years import PolicyYears

# Below this an exit's probability is lost in rounding, and its timing is worth nothing.
LEAST_EXIT = 1e-12

_TIMING = (
    "claims_paid",
    "claim_frequency",
    "premium_frequency",
    "annuity_frequency",
    "mortality_factor",
)
_MONTHS = ("term", "term_months", "premium_term", "premium_term_months", "loan_rate")


@dataclass(frozen=True)
class Conventions:
    """What decides the formulas; a basis's rates are only data."""

    decrement_rates: DecrementRates
    fractional_ages: FractionalAges
    two_term: bool
    # For odd months and loans, whose claims are valued month by month.
    by_month: bool

    @classmethod
    def of(cls, basis: Basis, by_month: bool = False) -> "Conventions":
        given_as = basis.decrement_rates if basis.decrements else "dependent"
        return cls(given_as, basis.fractional_ages, basis.instalment_method == "two_term", by_month)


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
        if self.conventions.by_month:
            rows = spread(cells.select(basis, *_TIMING, *_MONTHS), years.cell).hstack([years.k])
            data = self._basis_values(rows, assumptions, basis)
        else:
            data = spread(self._basis_values(cells, assumptions, basis), years.cell)
        lives, causes = sorted(self.states.lives), self.states.causes
        for life in lives:
            insured = insured_of(cells, basis, life)
            own = causes if life == 1 else [DEATH]
            data = data.hstack(
                [yearly_rates(insured, assumptions, x, years).alias(f"{life}.{x}") for x in own]
            )
            if self.conventions.fractional_ages == "exact":
                data = data.hstack(_law_shares(insured, years, assumptions, life, self._times()))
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
        factors = self._factors()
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

    def _factors(self) -> list[str]:
        """A loan's claim falls with each month's repayment, which has a factor of its own."""
        return ["claim_factor", *["repayment_factor"] * self.conventions.by_month]

    def _times(self) -> list[float]:
        return monthly_times() if self.conventions.by_month else claim_times()

    def _coefficients(self, v: float, dates: Sequence[float]) -> list[float]:
        """What an instalment weight multiplies the `_terms` by."""
        if self.conventions.two_term:
            delay = formulas.two_term_delay(dates)
            return [1 - delay, delay * v]
        if self.conventions.fractional_ages == "udd":
            powers = range(len(self.states.lives | self.states.others) + 1)
            return [(-1) ** d * formulas.instalment_moment(v, dates, d) for d in powers]
        return [v**u / len(dates) if u in dates else 0.0 for u in MONTHS]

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
        weights = (pl.col(f"{name}.{j}") for j in range(len(self._times())))
        exits_by = (self._ended_by(state, time) for time in self._times())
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

    def _basis_values(
        self, terms: pl.DataFrame, assumptions: Assumptions, basis: str
    ) -> pl.DataFrame:
        """For each row: the discount, and the numbers that follow from it and the frequencies."""
        uneven, by_month = self.conventions.fractional_ages != "udd", self.conventions.by_month
        frequencies, size = _TIMING[2:4], len(self._coefficients(1.0, MONTHS))
        names = ["v", "rating", "months"]
        names += [
            f"{frequency}.{kind}.{j}"
            for kind in ("value", "count")
            for frequency in frequencies
            for j in range(size)
        ]
        parts = ["even", *range(len(self._times()) if uneven else 0)]
        names += [f"{factor}.{part}" for factor in self._factors() for part in parts]

        def values(name: str, paid: str, claims: int, *more: Any) -> list[float]:
            premiums, annuities, paying, months, loan_rate = more
            chosen = assumptions.bases[name]
            i, v = chosen.interest, formulas.discount(chosen.interest)
            short = v if months == 12 else formulas.discount(formulas.short_year_rate(i, months))
            dates = (instalment_dates(premiums, paying), instalment_dates(annuities, months))
            row = [short, chosen.mortality_factor, months]
            row += [x for at in (v, 1.0) for due in dates for x in self._coefficients(at, due)]
            if not by_month:
                row.append(even_claim_factor(i, paid, claims))
                return row + (claim_weights(i, paid, claims) if uneven else [])
            growth = 1 + (loan_rate or 0) / 12
            repaid = [math.fsum(growth**j for j in range(month)) for month in range(months)]
            for amounts in ([1.0] * months, repaid):
                weights = monthly_weights(i, paid, claims, amounts)
                row.append(1 + math.fsum(map(mul, weights, self._times())) * 12 / months)
                row += weights * uneven
            return row

        ends = (premium_months(), contract_months())
        months = (months_in_year(x, pl.col("k")) if by_month else pl.lit(12) for x in ends)
        keys = terms.select(
            basis,
            *_TIMING[:4],
            *(x.alias(f"months_{j}") for j, x in enumerate(months)),
            "loan_rate",
        )
        found = per_distinct(keys, values, dict.fromkeys(names, pl.Float64))
        return found.with_columns(pl.col("rating") * terms["mortality_factor"])


def on_arrival(transition: Transition, value: pl.Expr) -> pl.Expr:
    """A value of the transition's target. A guarantee needs the annuity to have begun."""
    begun = pl.col("deferment") <= pl.col("k")
    return only(begun, value) if transition.target == GUARANTEED else value


def _rate(life: int) -> pl.Expr:
    return pl.col(f"rate.{life}")


def _leave(life: int) -> pl.Expr:
    return pl.col(f"leave.{life}")


def _law_shares(
    insured: pl.DataFrame,
    years: PolicyYears,
    assumptions: Assumptions,
    life: int,
    times: list[float],
) -> pl.DataFrame:
    """ᵤq/q by the life's law, for each row's year: the share of its deaths by each time."""
    laws: dict[Law | None, int] = {}

    def places(*key: object) -> list[int]:
        who = Insured._make(key)
        by_year = (table_at(assumptions, who, k).law for k in (0, MAX_YEARS))
        starts = [laws.setdefault(law, len(laws)) * (MAX_YEARS + 1) for law in by_year]
        return [*starts, who.in_payment or 0, who.age]

    names = ("before", "after", "change", "age")
    found = per_distinct(insured, places, dict.fromkeys(names, pl.Int64))[years.cell]
    start = pl.when(pl.col("change") > years.k).then("before").otherwise("after")
    rows = found.select(start + (pl.col("age") + years.k).clip(0, MAX_YEARS)).to_series()
    shares = pl.concat(_shares_by_age(law, tuple(times)) for law in laws)[rows]
    return shares.select(pl.all().name.prefix(f"law.{life}."))


@lru_cache(maxsize=256)
def _shares_by_age(law: Law, times: tuple[float, ...]) -> pl.DataFrame:
    ages = range(MAX_YEARS + 1)
    year = [law.death(age) for age in ages]
    return pl.DataFrame(
        {
            str(time): [law.death(age, time) / year[age] if year[age] else time for age in ages]
            for time in times
        }
    )
