"""Several lives on a basis with several causes of exit, against sums worked out year by year."""

from datetime import date

import pytest

from schemas.results import NET_IDENTITY
from tests.engine.books import STANDARD, YEAR, accepted, assume, value, years
from valuation.analyses.in_force import InForce
from valuation.analyses.run_off import run_off
from valuation.tables import Table

LAPSE = 0.07
COUPLE = {"kind": "endowment", "term": 15, "entry_age": 70, "entry_age_2": 75}


def basis(given_as="independent", **more):
    lapses = {"lapses": Table([LAPSE], by_policy_year=True, last_rate_repeats=True)}
    return assume(tables=lapses, decrements={"lapse": "lapses"}, decrement_rates=given_as, **more)


def alive(age, k, part=0.0):
    chance = 1 - part * STANDARD.q[age + k]
    for year in range(k):
        chance *= 1 - STANDARD.q[age + year]
    return chance


@pytest.mark.parametrize("status", ["joint", "last_survivor"])
def test_independent_lapses_thin_out_the_contracts_in_force(status):
    def in_force(k, part=0.0):
        x, y = alive(70, k, part), alive(75, k, part)
        holds = x * y if status == "joint" else x + y - x * y
        return holds * (1 - LAPSE) ** k * (1 - part * LAPSE)

    terms = COUPLE | {"kind": "pure_endowment", "life_status": status, "premium_frequency": 4}
    annuity = sum(in_force(j // 4, j % 4 / 4) / 1.05 ** (j / 4) / 4 for j in range(60))
    expected = 1000 * in_force(15) / 1.05**15 / annuity
    assert years(basis(), **terms)["premium"][0] == pytest.approx(expected, rel=1e-12)


def test_dependent_rates_on_joint_lives_are_those_of_one_life_with_the_joint_table():
    joint = Table([1 - (1 - STANDARD.q[x]) * (1 - STANDARD.q[x + 5]) for x in range(100)])
    terms = COUPLE | {"benefit_by_cause": {"lapse": 0.1}}
    both, one = (
        years(basis("dependent"), **terms),
        years(basis("dependent", table=joint), **terms | {"entry_age_2": None}),
    )
    for name in ("premium", "reserve", "loss_variance", "risk_premium_lapse", "q_death"):
        assert both[name].to_list() == pytest.approx(one[name].to_list(), rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("rule", ["udd", "exact"])
def test_the_accounts_add_up_and_the_run_off_is_worth_the_reserve(rule):
    assumptions = basis(fractional_ages=rule)
    terms = COUPLE | {"life_status": "last_survivor", "benefit_by_cause": {"lapse": 0.3}}
    terms |= {"claims_paid": "immediate", "premium_frequency": 12}
    widowed = terms | {"death_date_1": date(2025, 3, 3)}
    lapsed = widowed | {"exit_date": date(2025, 8, 8), "exit_cause": "lapse"}
    pension = {"kind": "annuity", "entry_age": 60, "entry_age_2": 58, "guarantee_term": 15}
    pension |= {"annuity_by_survivors": [0.6, 1], "annuity_frequency": 4, "term": 30}
    policies = (terms, widowed, lapsed, pension, terms | {"term": None, "term_months": 175})
    valued = value(assumptions, *policies)
    found = valued.results
    assert sum(found[name] * sign for name, sign in NET_IDENTITY.items()).abs().max() < 1e-9
    assert found["benefits"][2] == 300
    assert valued.causes.filter(policy_id="p2")["actual_exits"].to_list() == [1, 1]
    assert valued.causes["gain_risk"].sum() == pytest.approx(found["gain_risk"].sum())
    flows = run_off(InForce(accepted(assumptions, *policies), assumptions, YEAR.closing))
    worth = flows["discounted_benefits"].sum() - flows["discounted_premiums"].sum()
    assert worth == pytest.approx(found["reserve"].sum(), rel=1e-10)
