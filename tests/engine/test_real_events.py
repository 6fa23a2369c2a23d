"""Events of a real book. The figures come from forward sums made outside lifeval."""

from datetime import date

import pytest

from schemas.basis import Basis
from schemas.product import term_value
from schemas.terms import TERMS
from tests.engine.books import STANDARD, YEAR, assume, result, rows, value, years
from valuation.laws import ConstantForce, Makeham
from valuation.tables import Table
from valuation.validation.policies import check_policies

MEN = Table.from_law(Makeham(0.0005, 3e-5, 1.1), 110, "men")
WOMEN = Table.from_law(Makeham(0.0003, 1.5e-5, 1.1), 110, "women")
TARIFF = assume(0.03, MEN, 0.03, {"women": WOMEN}, mortality={"M": "t", "F": "women"})
ENDOWMENT = {"kind": "endowment", "sex": "M", "term": 20, "sum_assured": 100_000}
ENDOWMENT["issue_date"] = date(2015, 7, 1)
PENSION = {"kind": "annuity", "sex": "M", "entry_age": 65, "sum_assured": 12_000}
MONTHLY = PENSION | {"annuity_frequency": 12}


def cents(amount):
    return pytest.approx(amount, abs=0.005)


def checked(assumptions=TARIFF, **terms):
    found = check_policies(rows(terms), assumptions, YEAR)
    return " ".join(found.faults["reason"]), " ".join(found.warnings["reason"])


def died(day):
    return {"exit_date": day, "exit_cause": "death"}


@pytest.mark.parametrize("charge", [{"surrender_charge": 1}, {"surrender_charge_schedule": [0, 1]}])
def test_a_policy_that_cannot_be_surrendered_is_not_wiped_out_when_made_paid_up(charge):
    deferred = MONTHLY | {"entry_age": 40, "deferment": 25, "issue_date": date(2005, 1, 1)}
    faults, _ = checked(**deferred, **charge, paid_up_date=date(2025, 12, 31))
    assert "paid_up_charge" in faults
    assert checked(**deferred, **charge) == ("", "")
    assert checked(**deferred, surrender_charge_schedule=[1, 0], paid_up_date=YEAR.closing)[0] == ""


WIDOW = MONTHLY | {"issue_date": date(2020, 1, 1), "entry_age_2": 62, "sex_2": "F"}
WIDOW["annuity_shares"] = {"1+2": 1, "1": 1, "2": 0.6}


def test_a_widow_keeps_her_pension_and_an_exit_beside_the_first_death_is_refused():
    day = date(2025, 5, 10)
    assert result(TARIFF, **WIDOW, death_date_1=day)["reserve"] == cents(106_919.62)
    assert "survives" in checked(**WIDOW, death_date_1=day, **died(day))[0]
    assert "survives" in checked(**WIDOW, death_date_2=date(2025, 9, 1), **died(day))[0]
    assert checked(**WIDOW, death_date_1=day, death_date_2=day, **died(day)) == ("", "")
    assert checked(**WIDOW, death_date_1=day, **died(date(2025, 9, 1))) == ("", "")


def test_an_immediate_annuity_has_a_single_premium_whatever_the_frequency():
    new = MONTHLY | {"issue_date": date(2025, 11, 1), "premium_frequency": 12}
    found = result(TARIFF, **new)
    assert (found["reserve"], found["net_premium"]) == (cents(155_721.30), cents(156_556.93))
    assert checked(**new) == ("", "")
    assert "annuity_frequency" in checked(**new | {"annuity_frequency": 1})[1]
    assert "instalments" in checked(**new, premium_term=1)[1]


@pytest.mark.parametrize("day", [date(2025, 7, 1), date(2025, 6, 30)])
def test_stopping_as_from_a_due_date_counts_no_premium(day):
    stopped = result(TARIFF, **ENDOWMENT, paid_up_date=day)
    assert (stopped["paid_up_sum"], stopped["reserve"]) == (cents(56_559.69), cents(43_017.92))
    gone = result(TARIFF, **ENDOWMENT, exit_date=day, exit_cause="surrender")
    assert (gone["benefits"], gone["premiums"], stopped["premiums"]) == (cents(42_408.86), 0, 0)


def test_a_lapse_on_new_years_day_belongs_to_the_new_year():
    january = ENDOWMENT | {"issue_date": date(2015, 1, 1), "exit_cause": "lapse"}
    found = result(TARIFF, **january, exit_date=date(2025, 1, 1))
    assert (found["status"], found["premiums"]) == ("lapse", 0)
    assert found["opening_reserve"] == found["gain_surrender"] == cents(42_408.86)
    assert result(TARIFF, **january, exit_date=date(2026, 1, 1))["status"] == "in_force"


def test_a_death_on_a_due_date_has_paid_that_premium():
    assert result(TARIFF, **ENDOWMENT, **died(date(2025, 7, 1)))["premiums"] == cents(3_791.86)


def test_deaths_within_a_guarantee_are_as_many_as_expected():
    old = PENSION | {"entry_age": 80, "issue_date": date(2020, 1, 1), "guarantee_term": 10}
    book = [old | {"count": 900_920}, old | {"count": 99_080} | died(date(2025, 6, 30))]
    assert value(TARIFF, *book).results["expected_exits"].sum() == pytest.approx(99_080, abs=0.5)


def test_a_first_death_is_exposed_to_the_years_end_and_the_survivor_from_then_on():
    his, hers = MEN.q[70], WOMEN.q[67]
    found = result(TARIFF, **WIDOW, death_date_1=date(2025, 6, 30))
    assert found["expected_exits"] == pytest.approx(1 - (1 - his) * (1 - hers) + hers / 2)


GUARANTEED = MONTHLY | {"issue_date": date(2023, 1, 1), "guarantee_term": 10}
GUARANTEED |= died(date(2025, 5, 10))


def test_a_last_instalment_does_not_end_the_guarantee():
    found, plain = (result(TARIFF, **GUARANTEED, exit_amount=x) for x in (320, None))
    assert found["reserve"] == plain["reserve"] == cents(75_972.81)
    assert found["benefits"] - plain["benefits"] == cents(320)
    assert plain["gain_risk"] - found["gain_risk"] == cents(320)
    assert "last instalment" in checked(**GUARANTEED, exit_amount=320)[1]


def test_a_commutation_is_queried_only_if_it_is_far_from_the_value():
    assert result(TARIFF, **GUARANTEED, exit_amount=80_000)["reserve"] == 0
    assert checked(**GUARANTEED, exit_amount=80_000) == ("", "")
    assert "far from their value" in checked(**GUARANTEED, exit_amount=40_000)[1]


def test_a_reserving_table_need_not_reach_back_to_the_entry_age():
    def on(table):
        bases = {"r": Basis(interest=0.02, mortality="r")}
        return assume(0.03, MEN, tables={"r": table}, bases=bases)

    late = Table(MEN.q[55:], 55, "late")
    terms = PENSION | {"entry_age": 35, "deferment": 30, "reserve_basis": "r"}
    found = result(on(late), **terms, issue_date=date(1990, 1, 1))
    alive, annuity = 1.0, 0.0
    for k, q in enumerate(MEN.q[71:]):
        annuity, alive = annuity + alive / 1.02**k, alive * (1 - q)
    assert found["booked_reserve"] == pytest.approx(12_000 * annuity, rel=1e-12)
    assert years(on(MEN), **terms)["booked_reserve"].null_count() == 0
    faults, _ = checked(on(late), **terms, issue_date=date(2010, 1, 1))
    assert "needs rates from age 49" in faults
    assert "starts at 55" in checked(on(late), **terms | {"basis": "r"})[0]


LEAVING = {"s": Table.from_law(ConstantForce(0.03))}
SURRENDERS = assume(0.03, STANDARD, 0.03, LEAVING, decrements={"surrender": "s"})
JANUARY = {"kind": "endowment", "term": 20, "sum_assured": 100_000}


def test_a_surrender_that_is_a_cause_pays_the_surrender_value():
    day, plain = {"exit_date": date(2025, 6, 30), "exit_cause": "surrender"}, assume(0.03)
    found, without = (result(basis, **JANUARY, **day) for basis in (SURRENDERS, plain))
    assert found["net_premium"] == pytest.approx(without["net_premium"], rel=1e-12)
    assert found["benefits"] == pytest.approx(without["benefits"], rel=1e-12)
    named = result(SURRENDERS, **JANUARY, **day, benefit_by_cause={"surrender": 0.1})
    assert named["benefits"] == 10_000


@pytest.mark.parametrize("terms", [JANUARY, JANUARY | {"kind": "term", "benefit_step": -4800}])
def test_the_recursion_holds_with_a_charged_surrender_value_that_is_never_negative(terms):
    table = years(SURRENDERS, **terms, surrender_charge=0.1)
    assert terms["kind"] == "endowment" or table["reserve"].min() < 0
    for now, later in zip(table.iter_rows(named=True), table["reserve"][1:], strict=False):
        paid = now["q_death"] * now["death_benefit"] + now["q_surrender"] * 0.9 * max(later, 0)
        needed = (paid + (1 - now["q"]) * later) / 1.03
        assert now["reserve"] + now["premium"] == pytest.approx(needed, abs=1e-8)


def test_a_refund_ends_with_the_deferment_and_may_go_with_a_guarantee():
    pension = {"kind": "annuity", "deferment": 25, "sum_assured": 12_000}
    pension |= {"premium_refund_from_year": 1}
    ended = pension | {"premium_refund_until_year": 25}
    assert years(assume(0.03), **ended)["premium"][0] == cents(5_199.47)
    assert years(assume(0.03), **ended, guarantee_term=10)["premium"][0] == cents(5_294.05)
    assert "premium_refund_until_year" in checked(assume(0.03), **pension)[1]
    assert checked(assume(0.03), **ended) == ("", "")


def test_a_pension_changes_its_table_when_it_starts():
    working, retired = Table([0.1, 0.1, 0.1], 40), Table([0.5, 1.0], 42)
    basis = assume(0.0, working, tables={"r": retired}, mortality_in_payment="r")
    table = years(basis, kind="annuity", deferment=2)
    assert table["q"].to_list() == pytest.approx([0.1, 0.1, 0.5, 1, 0])
    assert table["premium"][0] == pytest.approx(1000 * 0.81 * 1.5 / 1.9)
    faults, _ = checked(assume(0.0, retired), kind="annuity", deferment=2)
    assert "mortality_in_payment" in faults
    assert years(basis, kind="term", term=3)["q"][2] == pytest.approx(0.1)


@pytest.mark.parametrize("cell", ["1+2=1; 1=1; 2=0.5", "{ 1+2 = 1, 1 = 1, 2 = 0.5 }"])
def test_the_lives_of_a_share_need_no_quotes(cell):
    assert term_value(TERMS["annuity_shares"], cell) == '{"1": 1.0, "1+2": 1.0, "2": 0.5}'
