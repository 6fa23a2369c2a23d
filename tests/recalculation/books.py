"""Seeded random books that go to the edges of what is valid."""

import random
from dataclasses import replace
from datetime import date
from unittest.mock import patch

import polars as pl

from pipelines.recalculation.compare import Views
from pipelines.recalculation.policy import months_later
from schemas.basis import Basis
from tests.engine import drawn
from tests.engine.books import rows
from tests.engine.drawn import maybe
from valuation import laws
from valuation.engine.book import value_policies
from valuation.tables import Improvement, Table
from valuation.validation.policies import check_policies

EXPENSES = {"P": 12.0}
_RISING = [min(0.0004 * 1.09 ** (age - 20), 0.6) for age in range(111)]
_TABLES = {
    "open": Table(_RISING),
    "late": Table(_RISING[60:], 60),
    "steep": Table([min(0.02 * 1.1 ** (age - 50), 1.0) for age in range(95)]),
    "select": Table(
        _RISING,
        select={age: (_RISING[age] / 2, _RISING[age + 1] * 0.8) for age in range(100)},
        improvement=Improvement(2015, dict.fromkeys(range(112), (0.02, 0.01)), 1990),
    ),
    "moivre": Table.from_law(laws.DeMoivre(100.5, 0.7)),
    "weibull": Table.from_law(laws.Weibull(1e-9, 4)),
    "certain": Table([0.1, 0.2, 0.0, 0.3], by_policy_year=True, last_rate_repeats=True),
}
_ONE_CAUSE = {
    "closed": Basis(interest=0.0, mortality="open", mortality_factor=1.5),
    "steep": Basis(interest=-0.2, mortality="steep", fractional_ages="balducci"),
    "select": Basis(interest=0.5, mortality="select", fractional_ages="constant_force"),
    "moivre": Basis(interest=1e-9, mortality="moivre", fractional_ages="exact"),
    "retired": Basis(interest=0.02, mortality="open", mortality_in_payment="late"),
    "two_laws": Basis(
        interest=0.02, mortality="weibull", mortality_in_payment="ilt", fractional_ages="exact"
    ),
}
_SURRENDERS = {"surrender": "lapses", "lapse": "certain"}
_SEVERAL = {
    "uniform": Basis(
        interest=0.03,
        mortality="open",
        decrements=_SURRENDERS,
        decrement_rates="independent_uniform",
        instalment_method="two_term",
    ),
    "forces": Basis(
        interest=-0.01,
        mortality="ilt",
        decrements=_SURRENDERS,
        decrement_rates="independent",
        fractional_ages="constant_force",
    ),
}
_LATE = {"late": Basis(interest=0.01, mortality="late")}
ASSUMPTIONS = replace(
    drawn.EVERYTHING,
    tables=drawn.TABLES | _TABLES,
    bases=drawn.BASES | _ONE_CAUSE | _SEVERAL | _LATE,
    zillmer_cap=0.022,
)


def extreme_policy(rng):
    terms = drawn.policy(rng)
    if "entry_age_3" not in terms and rng.random() < 0.7:
        single = "entry_age_2" not in terms
        bases = list(_SEVERAL if single and rng.random() < 0.35 else _ONE_CAUSE)
        bases = bases if single else bases[:2]
        terms |= {"basis": rng.choice(bases), "benefit_by_cause": None}
        terms["reserve_basis"] = rng.choice([None, None, rng.choice(bases)])
        if bases[0] in _SEVERAL:
            terms |= maybe(rng, 0.2, benefit_by_cause={"surrender": 0.1})
        elif single:
            terms |= maybe(rng, 0.2, reserve_basis="late")
    terms |= maybe(rng, 0.3, sum_assured=rng.choice([0, 0.01, 1e15]), benefit_step=0)
    terms |= maybe(rng, 0.15, mortality_factor=rng.choice([0, 1e-4, 100]))
    terms |= maybe(rng, 0.1, count=rng.choice([0, 10**9])) | maybe(rng, 0.1, entry_age=1)
    terms |= maybe(rng, 0.1, surrender_charge_schedule=[1, 0.5, 0])
    terms |= maybe(rng, 0.1, surrender_charge_at_end=0.02)
    terms |= maybe(rng, 0.3, office_premium=1000, policy_fee=20, premium_tax=0.04)
    terms |= maybe(rng, 0.1, issue_date=rng.choice([date(2024, 2, 29), date(2023, 1, 1)]))
    if terms["kind"] in ("whole_life", "annuity"):
        terms |= maybe(rng, 0.4, term=None)
    if terms["kind"] == "annuity" or "premium_refund_from_year" in terms:
        terms |= maybe(rng, premium_refund_from_year=1, premium_refund_until_year=rng.randint(1, 9))
    elif terms["sum_assured"] and terms.get("mortality_factor") != 0 and rng.random() < 0.15:
        shapes = ("premium_term", "premium_step", "premium_growth", "premium_schedule")
        terms |= {"premium_pattern": "natural", **dict.fromkeys(shapes)}
        terms |= {"alpha_premium_sum": 0, "alpha_first_premium": 0}
    # Events on anniversaries, and on one day.
    issue = terms["issue_date"]
    day = months_later(issue, max(12 * (2025 - issue.year), 0) + rng.choice([0, 0, 0, 3, 6]))
    for name in ("exit_date", "paid_up_date", "death_date_1"):
        if name in terms:
            terms |= maybe(rng, 0.5, **{name: day})
    return terms


def valued_book(draw, size, seed, period):
    """The valid ones of so many drawn policies, with the engine's results."""
    rng = random.Random(seed)
    return valued([draw(rng) for _ in range(size)], ASSUMPTIONS, period)


def valued(drawn_terms, assumptions, period):
    """Less the contracts that no premium can pay for. A refusal would cost a second valuation."""
    policies, refused = check_policies(rows(*drawn_terms), assumptions, period).policies, []

    def note(phases, priced):
        refused.extend(phases["policy_id"].filter(~priced))

    with patch("valuation.engine.book.refuse_unpriced", note):
        found = value_policies(policies, assumptions, period, EXPENSES)
    views = Views(policies, found.results, found.causes, found.premium_differences)
    return rows_of(views, set(policies["policy_id"]) - set(refused))


def rows_of(views, ids):
    return Views(*(x.filter(pl.col("policy_id").is_in(list(ids))) for x in vars(views).values()))
