"""`explain`, `quote` and the workbook on the terms of the second edition."""

from datetime import date
from functools import cache

import pytest

from tests.explain.company import run_file, write_company
from tests.explain.conftest import COSTS, DEATH, ENDOWMENT, LAST_SURVIVOR, MARCH
from tests.explain.workbooks import checked, differences, without_values, worked_out

SETTINGS = f"""edition = 2
{run_file()}
[bases.sickness]
interest = 0.03
mortality = "old"
transitions = {{ "active>sick" = "accident", "sick>active" = "lapse" }}

[compare]
reserve = "OLD_RESERVE"
"""
MONTHLY = ENDOWMENT | COSTS | {"premium_frequency": 12, "reserve_method": "zillmer"}
INCOME = ENDOWMENT | {"kind": "annuity", "basis": "sickness", "annuity_by_state": "sick=1"}
LOAN = ENDOWMENT | {"kind": "term", "term": None, "term_months": 58, "loan_rate": 0.06}
SINGLE = ENDOWMENT | {"premium_term": 1}
GRANTED = {"paid_up_date": MARCH, "paid_up_sum": 600, "surrender_value": 700}
OFFICE = {"gross_premium_from": "office", "office_premium": 120, "reserve_method": "gross"}
ROWS = {
    "riders": [ENDOWMENT | {"cover": "=rider", "kind": "term"}, ENDOWMENT | {"OLD_RESERVE": 500}],
    "altered": [
        MONTHLY,
        MONTHLY | {"altered_on": date(2022, 7, 1), "sum_assured": 1500},
        MONTHLY | {"altered_on": MARCH, "term": 14, "paid_to_date": date(2025, 2, 1)},
    ],
    "topped up": [SINGLE, SINGLE | {"altered_on": MARCH, "sum_assured": 2000}],
    "loan": [LOAN | DEATH | {"claims_paid": "immediate", "basis": "force"}],
    "short": [MONTHLY | {"term": None, "term_months": 68, "paid_to_date": date(2026, 3, 1)}],
    "granted": [ENDOWMENT | GRANTED | {"reserve_floor": "surrender_value"}],
    "given": [MONTHLY | OFFICE | {"issue_date": MARCH, "valuation_premium": 70}],
    "bonus": [ENDOWMENT | DEATH | {"bonus_sum": 250, "exit_amount": 1300}],
    "sick": [INCOME | {"state_changes": "2023-02-01 sick; 2025-03-15 active; 2025-09-01 sick"}],
    "couple": [LAST_SURVIVOR | {"basis": "dependent", "death_date_1": MARCH}],
}
WITH_WORKBOOK = ["altered", "topped up", "loan", "short", "granted", "given"]


@pytest.fixture(scope="module")
def company(tmp_path_factory):
    policies = [row | {"policy_id": name} for name, rows in ROWS.items() for row in rows]
    return write_company(tmp_path_factory.mktemp("histories"), policies, SETTINGS)


@pytest.fixture(scope="module")
def explain(lifeval, company):
    store = company.with_name("store")
    outcome = lifeval("run", company, "--direct", "--store", store)
    assert outcome.status == 0, outcome.err
    return cache(lambda *arguments: lifeval("explain", "--store", store, *arguments))


def line(text, start):
    return next(x for x in text.splitlines() if x.startswith(start)).removeprefix(start).split()


def test_every_cover_is_shown_and_one_can_be_named(explain, tmp_path):
    out = explain("riders").out
    assert out.index("Policy riders: in_force") < out.index("Policy riders, cover =rider: in_force")
    rows = explain("riders", "--format", "json").rows
    assert [row["cover"] for row in rows] == [""] * 11 + ["=rider"] * 11
    assert explain("riders", "--cover", "=rider", "--format", "json").rows == rows[11:]
    assert '"", "=rider"' in explain("riders", "--cover", "other").err
    assert "name it with --cover" in explain("riders", "--xlsx", tmp_path / "a.xlsx").err


def test_the_other_systems_figure_stands_beside_ours(explain):
    out = explain("riders", "--cover", "").out
    ours, theirs, difference = map(float, line(out.split("Beside the other system")[1], "reserve"))
    assert (theirs, difference) == (500, pytest.approx(ours - 500))
    assert line(out, "reserve  ")[-1] == f"{ours:.2f}"


def test_an_alteration_shows_the_terms_and_premiums_on_either_side(explain):
    first, second = explain("altered").out.split("Altered on ")[1:]
    assert line(first, "sum_assured") == ["1000", "1500"]
    assert line(second, "term ") == ["10", "14"]
    assert line(first, "yearly net premium")[1] == line(second, "yearly net premium")[0]
    assert len(set(line(second, "net reserve on the day before"))) == 1


def test_a_quote_takes_the_terms_that_follow_each_alteration(explain, lifeval, company):
    issued = [f"{name}={value}" for name, value in SINGLE.items()]
    altered = ["altered_on=2025-03-15", "sum_assured=2000"]
    quoted = lifeval("quote", company, *issued, *altered, "--format", "json").rows
    assert quoted == explain("topped up", "--format", "json").rows
    assert [row["death_benefit"] for row in quoted[3:5]] == [1000, 2000]


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (["altered_on=2025-03-15"], "give the new terms after it"),
        (["altered_on=2019-03-15", "term=12"], "after issue"),
        (["altered_on=2030-07-02", "term=12"], "has ended"),
        (["altered_on=2025-03-15", "term=12", "sex=F"], "cannot be altered"),
    ],
)
def test_a_quote_refuses_an_alteration_that_cannot_be(lifeval, company, terms, words):
    outcome = lifeval("quote", company, *(f"{x}={y}" for x, y in ENDOWMENT.items()), *terms)
    assert outcome.status == 2
    assert words in outcome.err


def test_a_bonus_follows_the_workings_of_the_cover_alone(explain, tmp_path):
    outcome = explain("bonus", "--xlsx", tmp_path / "a.xlsx")
    assert line(outcome.out, "paid on the exit") == ["1,050.00"]
    assert line(outcome.out, "less benefits") == ["1,300.00"]
    assert differences(tmp_path / "a.xlsx") == 0


def test_a_sickness_policy_shows_the_reserve_of_each_state(explain):
    rows = explain("sick", "--format", "json").rows
    assert [row["state"] for row in rows[1:6]] == ["active", "sick", "sick", "active", "sick"]
    for row in rows:
        assert row["reserve"] == pytest.approx(row[f"reserve_{row['state']}"], abs=1e-6)
    assert line(explain("sick").out, "Transitions") == ["sick>active", "active>sick"]


@pytest.mark.parametrize(("policy", "basis"), [("sick", "sickness"), ("couple", "dependent")])
def test_the_workbook_refuses_what_it_has_no_formulas_for(explain, tmp_path, policy, basis):
    assert "figures agree" in explain(policy).out
    outcome = explain(policy, "--xlsx", tmp_path / "a.xlsx")
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert f'basis "{basis}"' in outcome.err


def test_libreoffice_works_out_the_stored_figures(explain, tmp_path):
    for policy in WITH_WORKBOOK:
        cached = tmp_path / "cached" / f"{policy}.xlsx"
        outcome = explain(policy, "--xlsx", cached)
        assert outcome.status == 0, outcome.err
        without_values(cached, tmp_path / cached.name)
    folder = worked_out(tmp_path)
    for policy in WITH_WORKBOOK:
        assert differences(folder / f"{policy}.xlsx") == 0, policy
    assert checked(folder / "altered.xlsx")["premiums_receivable"] > 0
