"""Seeded random covers with real histories, and with states, mixed with every other term."""

import json
import random
from dataclasses import replace
from datetime import date, timedelta

from pipelines.recalculation.policy import months_later
from schemas.basis import Basis
from schemas.terms import ALTERABLE, FREQUENCIES
from tests.engine import drawn
from tests.engine.books import YEAR, rows
from tests.engine.drawn import maybe
from tests.recalculation.books import ASSUMPTIONS as PLAIN
from tests.recalculation.books import extreme_policy, valued
from valuation import laws
from valuation.assumptions import Period
from valuation.model.alterations import as_earlier_terms
from valuation.tables import Table
from valuation.validation.policies import check_policies

_TABLES = {
    "inception": Table.from_law(laws.Makeham(0.0004, 3.47e-6, 1.148)),
    "recovery": Table.from_law(laws.Makeham(0.0, 13.58, 0.95)),
    "quick": Table([0.9, 0.99, 0.5, 0.3], by_policy_year=True, last_rate_repeats=True),
    "slow": Table([0.05] * 131),
}
_BY_LAW = {"active>sick": "inception", "sick>active": "recovery", "sick>dead": "ilt"}
_BY_TABLE = {"active>sick": "slow", "sick>active": "quick", "sick>dead": "steep"}
_CARE = {"active>sick": "slow", "sick>active": "lapses", "sick>care": "slow"}
_CARE |= {"active>care": "accidents"}
SICKNESS = {
    "laws": Basis(interest=0.03, mortality="standard", transitions=_BY_LAW),
    "rated": Basis(
        interest=-0.01,
        mortality="ilt",
        mortality_factor=1.3,
        transitions=_BY_LAW,
        transition_factors={"sick>active": 0.8},
        instalment_method="two_term",
    ),
    "tables": Basis(interest=0.0, mortality="open", transitions=_BY_TABLE),
    "finite": Basis(interest=0.1, mortality="moivre", transitions=_BY_TABLE),
    "steady": Basis(
        interest=0.05, mortality="ilt", transitions=_BY_LAW, fractional_ages="constant_force"
    ),
}
CARE = {
    "care": Basis(interest=0.02, mortality="ilt", transitions=_CARE),
    "yearly": Basis(
        interest=0.04, mortality="open", transitions=_CARE, transition_rates="probabilities"
    ),
}
ASSUMPTIONS = replace(PLAIN, tables=PLAIN.tables | _TABLES, bases=PLAIN.bases | SICKNESS | CARE)
_AT_ISSUE = Period(date(1900, 1, 1), date(1900, 1, 1))


def _day(rng, terms):
    """Around the period, after issue, and often on a monthly anniversary."""
    issue = terms["issue_date"]
    day = max(issue, date(2023, 6, 1)) + timedelta(days=rng.randint(1, 1000))
    months = 12 * (day.year - issue.year) + rng.choice([0, day.month - issue.month])
    return rng.choice([day, months_later(issue, max(months, 1))])


def _in_months(rng, terms):
    if not terms.get("term"):
        return terms
    months = 12 * terms["term"] - rng.randint(1, 11)
    terms = terms | {"term": None, "term_months": months}
    if terms.get("premium_term"):
        own = min(12 * terms["premium_term"] - rng.randint(0, 11), months)
        terms |= {"premium_term": None, "premium_term_months": own}
    return terms


def _alter(rng, terms):
    """The row with new terms, and with the terms so far as its `earlier_terms`."""
    whole = {name: x for name, x in terms.items() if "date" not in name and "exit" not in name}
    whole |= dict.fromkeys(("altered_on", "earlier_terms", "paid_up_sum", "state_changes", "state"))
    checked = check_policies(
        rows(whole | {"issue_date": terms["issue_date"]}), ASSUMPTIONS, _AT_ISSUE
    )
    day, last = _day(rng, terms), terms.get("altered_on")
    if day > YEAR.closing:  # a job leaves these out
        return terms
    if checked.policies.is_empty() or day > terms.get("exit_date", day) or (last and day <= last):
        return terms
    before = {x: y for x, y in checked.policies.row(0, named=True).items() if x in ALTERABLE}
    if before.get("term") and day > months_later(
        terms["issue_date"], before.get("term_months") or 12 * before["term"]
    ):
        return terms
    earlier = [*json.loads(terms.get("earlier_terms", "[]")), before | {"altered_on": last}]
    terms = terms | {"altered_on": day, "earlier_terms": json.dumps(earlier, default=str)}
    terms |= maybe(rng, 0.6, sum_assured=min(terms["sum_assured"] * rng.choice([0.2, 1.5]), 1e15))
    terms |= maybe(rng, premium_frequency=rng.choice(FREQUENCIES))
    terms |= maybe(rng, 0.1, valuation_premium=900.0) | maybe(rng, 0.1, gamma_policy=55)
    if terms.get("term"):
        terms |= maybe(rng, 0.4, term=terms["term"] + rng.choice([-1, 3]))
        terms |= maybe(rng, 0.2, premium_term=rng.randint(1, max(terms["term"], 1)))
    if terms["kind"] in ("term", "endowment"):
        terms |= maybe(rng, 0.2, kind=rng.choice(["term", "endowment"]), maturity_sum=None)
    return _in_months(rng, terms) if rng.random() < 0.1 else terms


def with_history(rng, terms):
    size = terms["sum_assured"]
    if terms["kind"] == "term" and rng.random() < 0.4:
        level = dict.fromkeys(("benefit_step", "benefit_growth", "benefit_schedule", "deferment"))
        terms |= level | {"loan_rate": rng.choice([0, 0.045, 0.3])}
    if rng.random() < 0.35:
        terms = _in_months(rng, terms)
    terms |= maybe(rng, 0.15, valuation_premium=size * rng.uniform(0, 0.2))
    terms |= maybe(rng, 0.15, gross_premium_from="office", office_premium=size * 0.15)
    terms |= maybe(rng, 0.15, paid_up_charge=0.02) | maybe(rng, 0.3, paid_to_date=_day(rng, terms))
    terms |= maybe(rng, 0.15, surrender_value=size * 0.6, reserve_floor="surrender_value")
    terms |= maybe(rng, 0.15, opening_surrender_value=size * 0.5)
    if "paid_up_date" in terms:
        terms |= maybe(rng, 0.4, paid_up_sum=size * 0.3)
    for _ in range(rng.choice([0, 0, 1, 1, 3])):
        terms = _alter(rng, terms)
    return terms


def real_policy(rng):
    terms = rng.choice([drawn.policy, drawn.policy, extreme_policy])(rng)
    return with_history(rng, terms)


def altered_policy(rng):
    """On few bases and one life, which the engine solves together and so values quickly."""
    while "entry_age_2" in (terms := drawn.policy(rng)) or terms["basis"] not in ("b", "causes"):
        pass
    terms |= {"reserve_basis": terms.get("reserve_basis") and terms["basis"]}
    return _alter(rng, with_history(rng, terms))


def altered_with_surrenders(rng):
    """The premium and the years in which a surrender has a value depend on each other."""
    terms = drawn.contract(rng, yearly=True) | maybe(rng, 0.5, **drawn.costs(rng))
    terms |= {"basis": "uniform", "surrender_charge": 0.1, "guarantee_term": None}
    terms["issue_date"] = date(2026, 1, 1) - timedelta(days=rng.randint(0, 365 * terms["term"]))
    terms |= maybe(rng, paid_up_date=_day(rng, terms)) | maybe(rng, premium_frequency=12)
    return _alter(rng, with_history(rng, terms))


def sickness_policy(rng):
    terms = drawn.contract(rng) | {"guarantee_term": None, "entry_age": rng.randint(25, 85)}
    terms["issue_date"] = date(2026, 1, 1) - timedelta(days=rng.randint(0, 370 * terms["term"]))
    bases = list(rng.choice([SICKNESS, SICKNESS, CARE]))
    terms |= {"basis": rng.choice(bases)} | maybe(rng, reserve_basis=rng.choice(bases))
    terms |= maybe(rng, 0.5, **drawn.costs(rng)) | maybe(rng, mortality_factor=rng.uniform(0, 4))
    terms |= maybe(rng, 0.6, annuity_by_state={"sick": 1, "active": rng.choice([0, 0.1])})
    terms |= maybe(rng, 0.5, benefit_by_transition={"active>sick": 0.3, "sick>dead": 0.7})
    terms |= maybe(rng, 0.2, premium_states='["active", "sick"]')
    if terms["kind"] in ("whole_life", "annuity"):
        terms |= maybe(rng, 0.2, term=None, entry_age=85)
    causes = ["death", "death", "surrender", "lapse"]
    if "care" in bases and rng.random() < 0.5:
        terms, causes = terms | {"ends_in": '["care"]'}, [*causes, "care"]
    *days, last = sorted(_day(rng, terms) for _ in range(4))
    changes = [[str(day), x] for day, x in zip(days, ("sick", "active", "sick"), strict=True)]
    terms |= rng.choice(
        [
            {},
            {"state": "sick", "state_date": days[0]},
            {"state_changes": json.dumps(changes[: rng.randint(1, 3)])},
        ]
    )
    terms |= maybe(rng, exit_date=last, exit_cause=rng.choice(causes))
    terms |= maybe(rng, 0.15, paid_up_date=rng.choice(days))
    return with_history(rng, terms) if rng.random() < 0.4 else terms


def lives_with_causes(rng):
    while "entry_age_2" not in (terms := drawn.policy(rng)):
        pass
    bases = rng.choice([["causes", "single"], ["uniform", "forces"]])
    terms |= {"basis": rng.choice(bases), "reserve_basis": rng.choice([None, None, *bases])}
    return with_history(rng, terms) if rng.random() < 0.3 else terms


def _edge(before, after, day=date(2025, 4, 10)):
    plain = {"kind": "endowment", "term": 10, "issue_date": date(2020, 7, 1), "entry_age": 60}
    plain |= {"alpha_sum": 0.03, "zillmer_sum": 0.02, "gamma_sum": 0.002, "sum_assured": 1000}
    terms = plain | {"reserve_method": "zillmer"} | before
    return terms, terms | {"sum_assured": 1500} | after | {"altered_on": day}


def _with_earlier_terms(*pairs):
    before, after = zip(*pairs, strict=True)
    earlier = as_earlier_terms(check_policies(rows(*before), ASSUMPTIONS, _AT_ISSUE).policies)
    return [now | {"earlier_terms": f"[{was}]"} for was, now in zip(earlier, after, strict=True)]


def edges():
    """What random books seldom hold."""
    sick = {"annuity_by_state": {"sick": 1}, "claims_paid": "immediate", "premium_frequency": 12}
    sick |= {"kind": "whole_life", "issue_date": date(2020, 7, 1), "entry_age": 88}
    late = {"issue_date": date(2024, 9, 1), "reserve_method": "full_preliminary_term"}
    paid_ahead = {"exit_date": date(2025, 5, 1), "exit_cause": "death"}
    paid_ahead |= {"paid_to_date": date(2026, 7, 1)}
    altered = _with_earlier_terms(
        _edge({"premium_schedule": [1, 1, 0]}, {}),
        _edge({"premium_schedule": [1, 1, 0], "premium_frequency": 12}, {}),
        _edge({"premium_pattern": "natural"}, {}),
        _edge({}, {"premium_pattern": "natural"}),
        _edge({}, {"sum_assured": 0}),
        _edge({"sum_assured": 0}, {}),
        _edge({}, {"kind": "whole_life", "term": None}),
        _edge({"kind": "whole_life", "term": None}, {"kind": "endowment", "term": 9}),
        _edge({}, {"kind": "annuity", "term": 20, "deferment": 8, "guarantee_term": 5}),
        _edge({"term": 5}, {"term": 8}, date(2025, 7, 1)),
        _edge({}, {"term": 5}, date(2025, 7, 1)),
        _edge({"term": None, "term_months": 56}, {"term_months": 58}, date(2025, 3, 1)),
        _edge({"premium_term": 2}, {"premium_term": 8}),
        _edge({"premium_frequency": 12}, {"premium_term": 5}, date(2025, 6, 15)),
        _edge({"paid_up_date": date(2025, 7, 1)}, {}, date(2025, 7, 1)),
        _edge({"exit_date": date(2025, 7, 1), "exit_cause": "surrender"}, {}, date(2025, 7, 1)),
        _edge({"exit_date": date(2025, 4, 10), "exit_cause": "death"}, {}),
        _edge(late, {"premium_term": 1}),
        _edge(late | {"premium_frequency": 12}, {"premium_term": 1}),
        _edge(late | {"premium_term": 1}, {"premium_term": 6}),
        _edge({"basis": "laws", "state": "sick", "state_date": date(2024, 1, 1)}, {}),
        _edge({"basis": "laws", "state": "sick", "state_date": date(2025, 4, 10)}, {}),
        _edge({"kind": "annuity", "guarantee_term": 8, "premium_term": 9} | paid_ahead, {}),
    )
    return [
        *altered,
        *(sick | {"basis": basis} for basis in (*SICKNESS, *CARE)),
        *(sick | {"basis": basis, "mortality_factor": 9} for basis in (*SICKNESS, *CARE)),
    ]


def book_of(draw, size, seed, period):
    rng = random.Random(seed)
    return valued([draw(rng) for _ in range(size)], ASSUMPTIONS, period)
