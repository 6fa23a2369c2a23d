"""Each fault names its column and cause, and costs only its own row."""

from datetime import date

import pytest

from schemas.basis import Basis
from tests.engine.books import YEAR, accepted, assume, rows
from valuation.tables import Table
from valuation.validation.policies import check_policies

TABLES = {
    "adults": Table([0.01] * 50, first_age=18, name="adults"),
    "holed": Table([0.01] * 45 + [None] + [0.01] * 50, name="holed"),
    "lapses": Table([0.5] * 131, name="lapses"),
}
BASES = {
    "adults": Basis(interest=0.02, mortality="adults"),
    "holed": Basis(interest=0.02, mortality="holed"),
    "sexes": Basis(interest=0.02, mortality={"M": "t", "F": "adults"}),
    "causes": Basis(interest=0.02, mortality="t", decrements={"a": "lapses"}),
    "too many": Basis(interest=0.02, mortality="t", decrements={"a": "lapses", "b": "lapses"}),
    "exact": Basis(interest=0.02, mortality="adults", fractional_ages="exact"),
}
ASSUMED = assume(tables=TABLES, bases=BASES)
GOOD = {"kind": "endowment", "term": 20}
ANNUITY, TWO = {"kind": "annuity"}, {"entry_age_2": 40}
DAY = date(2025, 3, 1)

FAULTS = [
    ({"policy_id": None}, "policy_id", "required"),
    ({"product": "Q"}, "product", 'no product "Q"'),
    ({"basis": "adult"}, "basis", '"adults"'),
    ({"kind": "endowmnt"}, "kind", "expected one of whole_life"),
    ({"issue_date": None}, "issue_date", "required"),
    ({"issue_date": date(25, 1, 1)}, "issue_date", "1800 to 2500"),
    ({"sum_assured": -1}, "sum_assured", "from 0"),
    ({"sum_assured": float("nan")}, "sum_assured", "an amount"),
    ({"sum_assured": float("inf")}, "sum_assured", "an amount"),
    ({"entry_age": None}, "entry_age", "or birth_date is required"),
    ({"entry_age": None, "birth_date": DAY}, "birth_date", "after the issue date 2015-01-01"),
    ({"term": None}, "term", "required for endowment"),
    ({"premium_term": 21}, "premium_term", "at most the term of 20"),
    ({"deferment": 20}, "deferment", "less than the term"),
    ({"premium_frequency": 5}, "premium_frequency", "1, 2, 3, 4, 6, 12"),
    ({"surrender_charge": 5}, "surrender_charge", "rates are fractions"),
    ({"benefit_step": -100}, "benefit_step", "below 0"),
    ({"benefit_schedule": "1,5"}, "benefit_schedule", "a list of numbers"),
    ({"premium_schedule": [0]}, "premium_schedule", "no premium is ever due"),
    ({"kind": "term", "maturity_sum": 5}, "maturity_sum", "term has no maturity sum"),
    ({"guarantee_term": 5}, "guarantee_term", "annuities only"),
    ({"premium_pattern": "natural", "premium_term": 5}, "premium_pattern", "whole term"),
    ({"premium_step": 500}, "premium_step", "no premium can pay"),
    ({"beta": 0.9, "alpha_premium_sum": 0.5}, "alpha_premium_sum", "no premium can pay"),
    ({"exit_date": DAY}, "exit_cause", "needs an exit_cause"),
    ({"exit_cause": "death"}, "exit_date", "needs an exit_date"),
    ({"exit_date": DAY, "exit_cause": "lost"}, "exit_cause", "death, surrender, lapse"),
    ({"exit_date": date(2014, 1, 1), "exit_cause": "death"}, "exit_date", "death is before"),
    ({"exit_amount": 5}, "exit_amount", "no exit_date"),
    ({"paid_up_date": date(2014, 1, 1)}, "paid_up_date", "before the issue date"),
    ({"basis": "sexes"}, "sex", "required"),
    ({"basis": "sexes", "sex": "X"}, "sex", 'no table for "X"; it has M, F'),
    ({"basis": "adults", "entry_age": 15}, "entry_age", 'below table "adults", which starts at 18'),
    ({"reserve_basis": "adults", "entry_age": 5}, "entry_age", 'below table "adults"'),
    ({"basis": "adults", "term": 40}, "term", "runs to age 80"),
    ({"basis": "holed"}, "entry_age", 'table "holed" has no rate for age 45'),
    ({"basis": "exact"}, "entry_age", "needs a law"),
    (ANNUITY | {"basis": "adults", "term": None, "entry_age": 65}, "entry_age", "in force at age"),
    ({"basis": "too many"}, "basis", "add up to more than 1 at age 40"),
    ({"basis": "causes", "benefit_by_cause": {"c": 2}}, "benefit_by_cause", 'no cause "c"'),
    ({"basis": "causes", "reserve_basis": "b"}, "reserve_basis", "same causes"),
    ({"life_status": "last_survivor"}, "life_status", "needs at least 2 lives"),
    (TWO | {"life_status": "3"}, "life_status", "needs at least 3 lives, but the policy has 2"),
    ({"entry_age_3": 40}, "entry_age_2", "required"),
    (TWO | {"death_date_2": date(2014, 1, 1)}, "death_date_2", "before the issue date"),
    (TWO | ANNUITY | {"annuity_shares": {"3": 1}}, "annuity_shares", "has 2 lives"),
    (TWO | ANNUITY | {"annuity_by_survivors": [1]}, "annuity_by_survivors", "has 2 lives"),
    (
        TWO | {"life_status": "1", "premium_pattern": "natural", "premium_frequency": 4},
        "premium_pattern",
        "paid yearly",
    ),
]


@pytest.fixture(scope="module")
def together():
    return check_policies(rows(GOOD, *(GOOD | terms for terms, *_ in FAULTS)), ASSUMED, YEAR)


@pytest.mark.parametrize("case", range(len(FAULTS)), ids=[f"{c}: {r}" for _, c, r in FAULTS])
def test_a_fault_is_named_alone_as_in_company(case, together):
    terms, column, reason = FAULTS[case]
    alone = check_policies(rows(GOOD | terms), ASSUMED, YEAR)
    assert alone.policies.is_empty()
    for faults in (alone.faults, together.faults.filter(line=case + 3)):
        assert reason in dict(faults.select("column", "reason").rows()).get(column, ""), (
            faults.rows()
        )


def test_only_the_sound_row_is_accepted(together):
    assert together.policies["line"].to_list() == [2]


def test_all_faults_of_a_row_are_found_in_one_pass():
    terms = GOOD | {"sum_assured": -5, "premium_frequency": 7, "basis": "adults", "entry_age": 3}
    faults = check_policies(rows(terms), ASSUMED, YEAR).faults
    assert sorted(faults.select("column", "value").rows()) == [
        ("entry_age", "3"),
        ("premium_frequency", "7"),
        ("sum_assured", "-5"),
    ]


@pytest.mark.parametrize(
    ("terms", "warning"),
    [
        ({"sum_assured": 0}, "sum_assured is 0"),
        ({"birth_date": date(1990, 1, 1)}, "differ by more than a year"),
        ({"exit_date": date(2035, 1, 1), "exit_cause": "death"}, "is ignored"),
        ({"basis": "adults", "kind": "whole_life", "term": None}, "closed with q = 1 at age 68"),
        (TWO | {"life_status": "1", "exit_date": DAY, "exit_cause": "death"}, "no earlier death"),
    ],
)
def test_what_is_odd_but_sound_gets_a_warning(terms, warning):
    checked = check_policies(rows(GOOD | terms), ASSUMED, YEAR)
    assert checked.policies.height == 1
    assert warning in checked.warnings["reason"].item()


@pytest.mark.parametrize(
    ("rule", "ages"),
    [
        ("last_birthday", [39, 40, 39]),
        ("nearest_birthday", [40, 40, 39]),
        ("next_birthday", [40, 41, 40]),
        ("calendar_year", [40, 40, 40]),
    ],
)
def test_age_rules(rule, ages):
    births = [date(1975, 3, 2), date(1975, 3, 1), date(1975, 9, 2)]
    terms = GOOD | {"entry_age": None, "issue_date": date(2015, 3, 1)}
    policies = accepted(assume(age_rule=rule), *(terms | {"birth_date": day} for day in births))
    assert policies["entry_age"].to_list() == ages


def test_codes_are_read_in_any_case_and_other_columns_are_kept():
    terms = {"kind": "Whole Life", "basis": "SEXES", "sex": "m", "branch": "North"}
    row = accepted(ASSUMED, terms).select(*terms).row(0)
    assert row == ("whole_life", "sexes", "M", "North")
