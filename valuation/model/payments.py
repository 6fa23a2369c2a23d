"""What a contract pays, per unit and at face value: no interest and no probability.

A new kind of payment is one more function in `PAYMENTS`.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import polars as pl

from schemas.terms import TERMS
from valuation import formulas
from valuation.frames import ONE, only, uses
from valuation.keys import distinct, scheduled, spread
from valuation.model.chain import Chain
from valuation.model.dates import contract_months, has_odd_months, instalment_shares
from valuation.model.states import DEATH, GUARANTEED, SURRENDER, States, is_death
from valuation.model.years import PolicyYears

# In a state: at the start of the policy year, or in instalments at the frequency of that name.
# On a transition: a claim; a refund, which is times the share of the year's premiums then due; or
# a loan's repayment, which is that of the year's first month and grows to those made by then.
Timing = Literal[
    "anniversary", "premium_frequency", "annuity_frequency", "claim", "refund", "repayment"
]
ON_TRANSITION = ("claim", "refund", "repayment")

K, N, DEFERMENT = pl.col("k"), pl.col("n"), pl.col("deferment")
# The year's premiums are level·PATTERN + STEP.
PATTERN, STEP = pl.col("pattern"), pl.col("step")


@dataclass(frozen=True, eq=False)
class Payment:
    """An amount for each policy year, paid in multiples `on` the states or transitions named.

    Payments of one name share a present value, of which each reserve is a multiple. The net
    reserve counts `benefits`, and `premiums`, `steps` and their refunds at the net premium.
    """

    name: str
    timing: Timing
    amount: pl.Expr
    on: Mapping[str, float]


@dataclass(frozen=True)
class Contracts:
    """Cells with the same states. Expressions read their terms in a row for each cell and k."""

    cells: pl.DataFrame
    years: PolicyYears
    states: States
    is_annuity: bool

    def uses(self, *terms: str) -> bool:
        return uses(self.cells, *terms)

    def rows(self) -> pl.DataFrame:
        """The rows, with the premium's pattern and step."""
        names = [x for x in self.cells.columns if x in TERMS and TERMS[x].role == "payment"]
        terms = self.cells.select(*names, "n", "paying").cast({pl.Int64: pl.Int32})
        pattern = self.scheduled(ONE, "premium_schedule")
        if self.uses("premium_growth"):
            pattern = formulas.grown(pattern, pl.col("premium_growth"), K)
        pattern = only(pl.min_horizontal("premium_term", N) > K, pattern)
        pattern = self.in_the_year(pattern, "premium_share")
        rows = spread(terms, self.years.cell).hstack([self.years.k]).with_columns(pattern=pattern)
        if self.uses("premium_step"):
            return rows.with_columns(step=PATTERN * K * pl.col("premium_step"))
        return rows

    def in_the_year(self, yearly: pl.Expr, share: str) -> pl.Expr:
        """What falls due of a yearly amount, which is less where a term ends within the year."""
        return yearly * instalment_shares(K)[share] if has_odd_months(self.cells) else yearly

    def scheduled(self, amount: pl.Expr, schedule: str, years_back: int = 0) -> pl.Expr:
        """The amount times each year's entry of a schedule."""
        if not self.uses(schedule):
            return amount
        schedules = self.cells[schedule].gather(self.years.cell)
        return amount * scheduled(schedules, self.years.k - years_back, 1.0)

    def benefit(self, years_back: int = 0) -> pl.Expr:
        """Year j of cover pays (sum assured + j·step)·(1 + growth)^j."""
        k = K - years_back if years_back else K
        j, amount = (k - DEFERMENT).cast(pl.Float64), pl.col("sum_assured")
        if self.uses("benefit_step"):
            amount = formulas.stepped(amount, pl.col("benefit_step"), j)
            amount = only(amount.abs() >= 1e-12, amount)  # run down to 0, but for rounding
        amount = self.scheduled(amount, "benefit_schedule", years_back)
        if self.uses("benefit_growth"):
            amount = formulas.grown(amount, pl.col("benefit_growth"), j)
        return only((k >= DEFERMENT) & (k < N), amount)

    def death_benefit(self, cause: str) -> pl.Expr:
        """What an exit by this cause pays, apart from a refund or a surrender value."""
        if isinstance(self.states, Chain):
            return self.benefit() * self._by_row(self._on_transition(cause))
        number, kinds = self._kinds
        multiples = ({DEATH: 1.0} | json.loads(x or "{}") for x in kinds["benefit_by_cause"])
        by_cell = pl.Series([x.get(cause, 0.0) for x in multiples], dtype=pl.Float64)[number]
        return only(pl.col("kind") != "pure_endowment", self.benefit()) * self._by_row(by_cell)

    def _on_transition(self, name: str) -> pl.Series:
        """Each cell's multiple of the benefit. Unless named, a death pays as the kind does."""

        def multiple(kind: str, text: str | None) -> float:
            pays = is_death(name) and kind not in ("annuity", "pure_endowment")
            return float(json.loads(text or "{}").get(name, pays))

        number, kinds = self._kinds
        keys = kinds["kind", "benefit_by_transition"].rows()
        return pl.Series([multiple(*key) for key in keys], dtype=pl.Float64)[number]

    @cached_property
    def _kinds(self) -> tuple[pl.Series, pl.DataFrame]:
        return distinct(self.cells["kind", "benefit_by_cause", "benefit_by_transition"])

    def _by_row(self, values: pl.Series) -> float | pl.Series:
        return values[0] if values.n_unique() == 1 else values[self.years.cell]

    @property
    def while_living(self) -> dict[str, float]:
        return {state.name: 1.0 for state in self.states.living}

    @property
    def while_paying(self) -> dict[str, float]:
        return {state.name: state.premium for state in self.states.living}

    @property
    def insured_causes(self) -> list[str]:
        """The causes that pay a multiple of the death benefit."""
        if isinstance(self.states, Chain):
            return [name for name in self.states.causes if (self._on_transition(name) > 0).any()]
        by_value = [SURRENDER] * self.states.surrenders
        return [] if self.is_annuity else [x for x in self.states.causes if x not in by_value]


def claims(contracts: Contracts) -> Iterator[Payment]:
    for cause in contracts.insured_causes:
        amount = contracts.death_benefit(cause)
        if contracts.uses("loan_rate"):
            owed, a_month_later = _loan_balance(12 * K), _loan_balance(12 * K + 1)
            yield Payment("benefits", "repayment", amount * (a_month_later - owed), {cause: 1.0})
            amount *= owed
        yield Payment("benefits", "claim", amount, {cause: 1.0})


def maturity(contracts: Contracts) -> Iterator[Payment]:
    if not contracts.is_annuity:
        due = pl.col("kind").is_in(["endowment", "pure_endowment"]) & (K == N)
        amount = only(due, pl.coalesce("maturity_sum", contracts.benefit(years_back=1)))
        yield Payment("benefits", "anniversary", amount, contracts.while_living)


def annuity(contracts: Contracts) -> Iterator[Payment]:
    """In arrears it is the annuity in advance, with each year's first instalment a year later."""
    states = contracts.states
    by_state = isinstance(states, Chain) and any(state.annuity for state in states.living)
    if not (contracts.is_annuity or by_state):
        return
    lifelong = {state.name: state.annuity for state in states.living}
    # During a guarantee no state pays less than the first one.
    certain = {state.name: max(state.annuity, states.living[0].annuity) for state in states.all}
    held_back = only(pl.col("annuity_timing") == "arrears", 1.0 / pl.col("annuity_frequency"))
    for multiples, guaranteed in [(lifelong, False), *[(certain, True)] * states.guaranteed]:
        amount, before = (
            only(_in_guarantee(K - back) == guaranteed, contracts.benefit(back)) for back in (0, 1)
        )
        due = contracts.in_the_year(amount, "annuity_share")
        yield Payment("benefits", "annuity_frequency", due, multiples)
        if contracts.uses("annuity_timing"):
            yield Payment("benefits", "anniversary", held_back * (before - amount), multiples)


def premiums(contracts: Contracts) -> Iterator[Payment]:
    yield Payment("premiums", "premium_frequency", PATTERN, contracts.while_paying)
    if contracts.uses("premium_step"):
        yield Payment("steps", "premium_frequency", STEP, contracts.while_paying)


def refunds(contracts: Contracts) -> Iterator[Payment]:
    """On death, the premiums of the years before and those of this year that were due."""
    if contracts.uses("premium_refund_from_year"):
        parts = {"refunds": "pattern"}
        parts |= {"step_refunds": "step"} if contracts.uses("premium_step") else {}
        for name, part in parts.items():
            yield Payment(name, "claim", only(_refundable(), pl.col(f"{part}_paid")), {DEATH: 1.0})
            yield Payment(name, "refund", only(_refundable(), pl.col(part)), {DEATH: 1.0})


def costs(contracts: Contracts) -> Iterator[Payment]:
    """Costs differ from policy to policy, so these are amounts of 1 for the policy to scale."""
    at_issue = (K == 0).cast(pl.Float64)
    yield Payment("alpha", "anniversary", at_issue, contracts.while_living)
    yield Payment("first_premium", "premium_frequency", at_issue, contracts.while_paying)
    yield Payment("gamma", "anniversary", (K < N).cast(pl.Float64), contracts.while_living)
    if contracts.states.guaranteed:
        yield Payment("gamma", "anniversary", _in_guarantee(K).cast(pl.Float64), {GUARANTEED: 1.0})
    yield Payment("yearly_premiums", "anniversary", PATTERN, contracts.while_paying)
    if contracts.uses("premium_step"):
        yield Payment("yearly_steps", "anniversary", STEP, contracts.while_paying)


def claim_expenses(contracts: Contracts) -> Iterator[Payment]:
    """With each exit that pays something. A paid-up policy has no refund, so that stands apart."""
    for cause in contracts.insured_causes:
        pays = contracts.death_benefit(cause) > 0
        yield Payment("claims", "claim", pays.cast(pl.Float64), {cause: 1.0})
    if contracts.uses("premium_refund_from_year"):
        alone = _refundable() & (pl.col("pattern_paid") + PATTERN > 0)
        alone &= contracts.is_annuity | (contracts.death_benefit(DEATH) == 0)
        yield Payment("refund_claims", "claim", alone.cast(pl.Float64), {DEATH: 1.0})


PAYMENTS: tuple[Callable[[Contracts], Iterator[Payment]], ...] = (
    claims,
    maturity,
    annuity,
    premiums,
    refunds,
    costs,
    claim_expenses,
)


def payments_of(contracts: Contracts) -> list[Payment]:
    return [payment for kind in PAYMENTS for payment in kind(contracts)]


def _in_guarantee(k: pl.Expr) -> pl.Expr:
    return (k >= DEFERMENT) & (k < DEFERMENT + pl.col("guarantee_term"))


def _loan_balance(month: pl.Expr) -> pl.Expr:
    """At the start of this month of the contract; 1 where there is no loan."""
    rate, months = pl.col("loan_rate") * (1 / 12), contract_months().cast(pl.Float64)
    return (
        pl.when(rate.is_null())
        .then(1.0)
        .otherwise(formulas.loan_balance(rate, months - month, months))
    )


def _refundable() -> pl.Expr:
    begun = (pl.col("premium_refund_from_year") <= K + 1).fill_null(False)
    return begun & (pl.col("premium_refund_until_year") > K).fill_null(True)
