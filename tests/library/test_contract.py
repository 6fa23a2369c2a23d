"""The engine sums expected values backward; a distribution follows every path forward."""

import math
from datetime import date
from random import Random

import numpy as np
import pytest

from schemas.terms import TERMS
from tests.library.models import ILLUSTRATIVE, STANDARD
from valuation import Basis, Contract, Improvement, InputError, Table

ILT = Basis(ILLUSTRATIVE, 0.06)
FREQUENCIES = [1, 1, 2, 3, 4, 12]
COSTS = {
    "alpha_sum": 0.02,
    "alpha_premium_sum": 0.01,
    "alpha_first_premium": 0.1,
    "alpha_policy": 7,
    "beta": 0.04,
    "gamma_sum": 0.002,
    "gamma_policy": 3,
    "claim_expense": 25,
}


def any_contract(random):
    """A basis and terms whose expected values the engine has exactly."""
    lives = random.choice([1, 1, 2, 3])
    kind = random.choice(["whole_life", "term", "pure_endowment", "endowment", "annuity"])
    rule = random.choice(["udd", "constant_force", "balducci", "exact"])
    basis = {"fractional_ages": rule, "interest": random.choice([-0.01, 0.0, 0.05])}
    ages = ("entry_age", "entry_age_2", "entry_age_3")[:lives]
    terms = {name: random.randint(60, 80) for name in ages}
    terms |= {
        "kind": kind,
        "sum_assured": 1000,
        "term": None if kind == "whole_life" else 8,
        "deferment": random.choice([0, 2]),
        "premium_term": random.choice([1, 2, 5]),
        "premium_frequency": random.choice(FREQUENCIES),
        "mortality_factor": random.choice([1, 1.5]),
        "life_status": random.randint(1, lives),
        "beta_timing": random.choice(["with_premium", "yearly"]),
    }
    options = [
        {"benefit_step": 20, "benefit_growth": 0.02},
        {"benefit_schedule": [1, 0, 2, 1.5]},
        {"premium_step": 0.1, "premium_growth": 0.03},
        {"premium_schedule": [2, 1]},
    ]
    if kind == "annuity":
        terms["annuity_frequency"] = random.choice(FREQUENCIES)
        terms["annuity_timing"] = random.choice(["advance", "arrears"])
        several = [{"annuity_by_survivors": [1, 2, 4][:lives]}, {"annuity_shares": {"2": 0.6}}]
        terms |= random.choice([{}, *several * (lives > 1)])
        options.append({"guarantee_term": 4})
    else:
        # With uniform deaths the engine spreads the claims of a status evenly over the year.
        timed = ["immediate", "end_of_period"] * (lives == 1 or rule != "udd")
        terms["claims_paid"] = random.choice(["end_of_year", "mid_year", *timed])
        terms["claim_frequency"] = 4
        # And it values a refund as if its size did not depend on the moment of its payment.
        untimed = terms["premium_frequency"] == 1 or terms["claims_paid"] not in timed
        if untimed and (terms["term"] or basis["interest"] > 0):
            options.append({"premium_refund_from_year": 2, "premium_term": 2})
    if lives == 1 and random.random() < 0.4:
        basis["decrements"] = {"accident": Table([0.03], last_rate_repeats=True)}
        basis["decrement_rates"] = "independent"
        terms["benefit_by_cause"] = {"accident": 2}
    for option in options:
        terms |= option if random.random() < 0.4 else {}
    return Basis(Table.from_law(ILLUSTRATIVE, 100), **basis), terms | COSTS


@pytest.mark.parametrize("seed", range(24))
def test_the_mean_of_each_distribution_is_the_engines_figure(seed):
    basis, terms = any_contract(Random(seed))
    contract, year = Contract(basis, **terms), [0, 1, 3, 0, 2, 8][seed % 6]
    row = contract.schedule().row(year, named=True)
    assert contract.present_value(year).mean == pytest.approx(row["benefit_value"], abs=1e-7)
    assert contract.loss(year).mean == pytest.approx(row["reserve"], abs=1e-7)
    assert contract.gross_loss(year).mean == pytest.approx(row["gross_reserve"], abs=1e-7)


@pytest.mark.parametrize(
    "terms",
    [
        {"kind": "endowment", "term": 20, "premium_term": 10, "benefit_step": 0.1},
        {"kind": "whole_life", "premium_refund_from_year": 3, "premium_term": 5},
        {"kind": "annuity", "deferment": 3, "guarantee_term": 10, "annuity_timing": "arrears"},
        {"kind": "whole_life", "entry_age_2": 70, "life_status": "last_survivor"},
        {"kind": "annuity", "entry_age_2": 70, "annuity_shares": {"1+2": 1, "1": 1, "2": 0.6}},
    ],
)
def test_hattendorffs_variance_is_exact_for_yearly_payments(terms):
    contract = Contract(ILT, entry_age=60, **terms)
    variances = [contract.loss(year).variance for year in (0, 2, 7)]
    assert variances == pytest.approx(contract.schedule()["loss_variance"][[0, 2, 7]], rel=1e-10)


def test_instalments_add_to_the_variance_of_the_yearly_model():
    contract = Contract(ILT, kind="annuity", entry_age=60, annuity_frequency=12)
    cover = Contract(
        ILT, kind="whole_life", entry_age=60, claims_paid="end_of_period", claim_frequency=12
    )
    discount = 12 * (1 - 1.06 ** (-1 / 12))
    variance = contract.present_value().variance
    assert variance == pytest.approx(cover.present_value().variance / discount**2, rel=1e-11)
    assert variance > contract.schedule()["loss_variance"][0]


def test_a_survivor_is_reserved_on_alone():
    couple = Contract(
        ILT, kind="annuity", entry_age=65, entry_age_2=60, annuity_shares={"1+2": 1, "2": 0.6}
    )
    widow = Contract(ILT, kind="annuity", entry_age=70, sum_assured=0.6)
    assert couple.reserve(10, alive=[2]) == pytest.approx(widow.single_premium)
    assert couple.loss(10, alive=[2]).std == pytest.approx(widow.present_value().std)


def test_a_given_premium_keeps_its_step_and_growth():
    contract = Contract(
        Basis(Table([0.0, 0.0, 0.0, 1.0]), 0.0),
        kind="pure_endowment",
        entry_age=0,
        term=3,
        sum_assured=1000,
        premium_step=10,
        premium_growth=0.5,
        premium_schedule=[2, 1],
    )
    assert contract.loss(premium=100).mean == pytest.approx(1000 - 100 - 60 * 1.5 - 70 * 2.25)


def test_each_life_has_the_table_of_its_sex():
    basis = Basis({"M": Table([0.5, 1.0]), "F": Table([0.2, 1.0])}, 0.0)
    contract = Contract(basis, kind="annuity", entry_age=0, sex="M", entry_age_2=0, sex_2="F")
    assert contract.single_premium == pytest.approx(1.4)
    assert contract.present_value().cdf(1) == pytest.approx(0.6)


def test_a_generational_table_follows_the_issue_date():
    basis = Basis(Table([0.1, 0.2, 1.0], improvement=Improvement(2020, {0: [0.5], 1: [0.5]})), 0.0)
    contract = Contract(basis, kind="term", entry_age=0, term=2, issue_date=date(2021, 3, 1))
    assert contract.single_premium == pytest.approx(1 - 0.95 * 0.95)
    with pytest.raises(InputError, match="generational table needs an issue_date"):
        Contract(basis, kind="term", entry_age=0, term=2)


def test_a_reserving_basis_holds_the_premium_fixed():
    terms = {"kind": "endowment", "entry_age": 40, "term": 20}
    prudent = Basis(STANDARD, 0.02)
    contract = Contract(ILT, reserve_basis=prudent, **terms)
    expected = Contract(prudent, **terms).loss(10, contract.premium).mean
    assert contract.schedule()["booked_reserve"][10] == pytest.approx(expected)


def test_results_at_a_date_are_the_textbooks_gain():
    terms = {"kind": "endowment", "term": 20, "sum_assured": 100_000}
    terms |= {"birth_date": date(1974, 6, 1), "issue_date": date(2015, 1, 1)}
    basis = Basis(STANDARD, 0.05, earned_rate=0.06)
    died = Contract(basis, **terms, exit_date=date(2025, 5, 5), exit_cause="death")
    row = died.results(date(2025, 12, 31))
    assert row["status"] == "death"
    assert row["technical_gain"] == pytest.approx((38_007.321141 + 2934.265757) * 1.06 - 100_000)


def test_numpy_values_are_numbers():
    contract = Contract(
        ILT, kind="term", entry_age=np.int64(50), term=30, benefit_schedule=np.array([10_000])
    )
    assert contract.single_premium == pytest.approx(1983.564, abs=5e-4)


def test_a_term_of_the_job_is_a_keyword_and_a_misspelt_one_is_named():
    assert "premium_refund_until_year" in TERMS
    refunded = plain(premium_refund_from_year=1, premium_refund_until_year=5)
    assert plain().premium < refunded.premium < plain(premium_refund_from_year=1).premium
    with pytest.raises(InputError, match='did you mean "deferment"'):
        plain(deferement=2)


def plain(basis=ILT, **terms):
    return Contract(basis, **{"kind": "term", "entry_age": 40, "term": 10} | terms)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plain(premium_terms=5), 'did you mean "premium_term"'),
        (lambda: plain(kind="endowmnet"), "expected one of whole_life"),
        (lambda: plain(term=None), "a term is required"),
        (lambda: plain(entry_age=40.5), "entry_age is 40.5; expected a whole number"),
        (lambda: plain(sum_assured=math.nan), "sum_assured is nan"),
        (lambda: plain(entry_age=131), "which ends at 130"),
        (lambda: plain(entry_age_2=40, life_status=3), "needs at least 3 lives"),
        (lambda: plain(birth_date=date(1980, 1, 1)), "birth_date needs an issue_date"),
        (
            lambda: plain(issue_date=date(2020, 1, 1), death_date_1=date(2019, 1, 1)),
            "before the issue date",
        ),
        (
            lambda: plain(Basis(Table([0.6] * 60), 0, decrements={"lapse": Table([0.5] * 60)})),
            "add up to more than 1 at age 40",
        ),
        (lambda: plain(ILLUSTRATIVE), "expected a Basis, not Makeham"),
        (lambda: plain().reserve(11), "from 0 to 10"),
        (lambda: plain().loss(premium=-1), "premium = -1"),
        (lambda: plain().reserve(1, alive=[2]), r"lives are \[1\]"),
        (lambda: plain(entry_age_2=40).reserve(1, alive=[2]), "has ended"),
        (lambda: plain(count=3).present_value(), "that of one policy"),
        (lambda: plain().results(date(2025, 12, 31)), "need an issue_date"),
        (lambda: Basis(STANDARD, 5), "interest: 5 looks like a percentage"),
        (lambda: Basis([0.1, 1.0], 0.05), "expected a law or a Table"),
        (lambda: Basis(STANDARD, 0.05, fractional_ages="linear"), "fractional_ages"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
