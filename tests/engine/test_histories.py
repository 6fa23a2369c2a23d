"""Odd months, loans, granted figures, arrears and alterations, against hand calculations."""

from datetime import date

import polars as pl
import pytest

from tests.engine.books import YEAR, accepted, assume, result, rows, value
from tests.engine.test_real_events import ENDOWMENT, MONTHLY, TARIFF, cents, checked
from valuation.analyses.in_force import InForce
from valuation.analyses.run_off import run_off
from valuation.engine import solver
from valuation.engine.book import value_policies
from valuation.model.alterations import as_earlier_terms
from valuation.tables import Table
from valuation.validation.policies import check_policies

FLAT = assume(0.21, Table([0.1] * 100), 0.21)
COSTS = {"alpha_sum": 0.035, "beta": 0.04, "gamma_sum": 0.001, "surrender_charge": 0.05}


def test_a_last_half_year_has_half_the_deaths_and_half_a_years_discount():
    terms = {"kind": "endowment", "term_months": 18, "issue_date": date(2025, 1, 1)}
    found = result(FLAT, **terms)
    last_year = 1000 / 1.1  # on death and survival alike
    premium = (100 + 0.9 * last_year) / 1.21 / (1 + 0.9 / 1.21)
    assert found["net_premium"] == pytest.approx(premium)
    assert found["reserve"] == pytest.approx(last_year - premium)
    cover = result(FLAT, **terms | {"kind": "term"})["net_single_premium"]
    assert cover == pytest.approx((100 + 0.9 * 50 / 1.1) / 1.21)


def test_a_contract_with_odd_months_matures_within_the_year_with_its_last_instalments():
    terms = {"kind": "endowment", "term_months": 15, "issue_date": date(2024, 1, 1)}
    found = result(FLAT, **terms, premium_frequency=12)
    assert (found["status"], found["benefits"], found["reserve"]) == ("matured", 1000, 0)
    assert found["premiums"] == pytest.approx(found["net_premium"] / 4)
    assert found["expected_exits"] == pytest.approx(0.025)


def test_the_run_off_pays_an_odd_maturity_in_its_own_calendar_year():
    terms = {"kind": "pure_endowment", "term_months": 27, "premium_term": 1}
    for issue, year, months in ((date(2025, 7, 1), 2027, 21), (date(2025, 11, 1), 2028, 25)):
        book = InForce(accepted(FLAT, terms | {"issue_date": issue}), FLAT, YEAR.closing)
        paid = run_off(book).filter(pl.col("benefits") != 0)
        assert paid["year"].to_list() == [year]
        worth = paid["benefits"][0] / 1.21 ** (months / 12)
        assert paid["discounted_benefits"][0] == pytest.approx(worth)


@pytest.mark.parametrize("rate", [0.0, 0.12])
def test_a_death_pays_the_balance_of_the_loan(rate):
    growth, balances = 1 + rate / 12, [1000.0]
    payment = 1000 / sum(growth**-month for month in range(1, 13))
    for _ in range(11):
        balances.append(balances[-1] * growth - payment)
    terms = {"kind": "term", "term": 1, "loan_rate": rate, "issue_date": date(2025, 1, 1)}
    found = result(FLAT, **terms, exit_date=date(2025, 4, 10), exit_cause="death")
    assert found["benefits"] == pytest.approx(balances[3])
    assert found["net_premium"] == pytest.approx(0.1 * sum(balances) / 12 / 1.21)


def test_a_pension_that_cannot_be_surrendered_is_made_paid_up_at_its_own_charge():
    terms = MONTHLY | {"entry_age": 40, "deferment": 25, "issue_date": date(2005, 1, 1)}
    terms |= {"surrender_charge": 1, "paid_up_date": YEAR.closing, "paid_up_charge": 0}
    found = result(TARIFF, **terms)
    assert (found["reserve"], found["paid_up_sum"]) == (cents(118_185.60), cents(10_728.52))


def test_a_granted_paid_up_sum_is_the_claim():
    terms = {"paid_up_date": date(2018, 6, 30), "paid_up_sum": 12_669.70}
    terms |= {"exit_date": date(2025, 3, 1), "exit_cause": "death"}
    assert result(TARIFF, **ENDOWMENT, **COSTS, **terms)["benefits"] == cents(12_669.70)
    assert "paid_up_date" in checked(**ENDOWMENT, paid_up_sum=5)[0]
    assert checked(**ENDOWMENT, paid_up_sum=0) == ("", "")


def test_the_gross_reserve_counts_on_the_office_premium_or_warns_with_the_effect():
    terms = ENDOWMENT | COSTS | {"reserve_method": "gross", "office_premium": 3000}
    found = result(TARIFF, **terms, gross_premium_from="office")
    assert (found["booked_reserve"], found["gross_premiums"]) == (cents(54_595.31), cents(3000))
    listed = value(TARIFF, terms | {"gross_premium_from": "office"}).premium_differences
    assert listed["tariff_premium"].to_list() == [cents(4298.45)]
    warned = check_policies(rows(terms), TARIFF, YEAR).warnings
    assert warned["amount"].to_list() == [pytest.approx(54_595.31 - 44_971.95, abs=0.01)]
    assert checked(**terms | {"office_premium": 4298.45}) == ("", "")


def test_the_systems_surrender_value_is_the_floor():
    terms = ENDOWMENT | {"reserve_floor": "surrender_value", "surrender_value": 50_000}
    found = result(TARIFF, **terms, opening_surrender_value=45_000)
    assert (found["opening_booked_reserve"], found["booked_reserve"]) == (45_000, 50_000)
    assert found["reserve"] == cents(46_783.56)


@pytest.mark.parametrize(
    ("paid_to", "receivable", "in_advance"),
    [(2024, 7_583.71, 0), (2026, 0, 0), (2027, 0, 3_791.86)],
)
def test_premiums_due_and_unpaid_or_paid_ahead(paid_to, receivable, in_advance):
    found = result(TARIFF, **ENDOWMENT, paid_to_date=date(paid_to, 7, 1))
    assert found["premiums_receivable"] == cents(receivable)
    assert found["premiums_in_advance"] == cents(in_advance)
    assert found["reserve"] == cents(46_783.56)


def test_a_premium_that_was_paid_counts_in_a_surrender_on_its_due_date():
    terms = {"exit_date": date(2025, 7, 1), "exit_cause": "surrender"}
    found = result(TARIFF, **ENDOWMENT, **terms, paid_to_date=date(2026, 7, 1))
    assert found["benefits"] == cents(46_203.85)


def altered(first, *changes, basis=TARIFF, **events):
    """The results of a cover with these terms, and each change on top of those before."""
    versions = [first]
    for change in changes:
        versions.append(versions[-1] | change)
    checked = accepted(basis, *(version | events | {"policy_id": "p0"} for version in versions))
    earlier = f"[{','.join(as_earlier_terms(checked.head(-1)))}]"
    policy = checked.tail(1).with_columns(earlier_terms=pl.lit(earlier))
    return value_policies(policy, basis, YEAR).results.row(0, named=True)


def test_an_alteration_keeps_a_reserve_of_which_surrenders_take_a_share():
    basis = assume(tables={"s": Table([0.1] * 99)}, decrements={"surrender": "s"})
    # The tariff's reserve for the new terms is negative, so that a surrender would take nothing.
    change = {"sum_assured": 60_000, "benefit_step": -3000, "altered_on": date(2025, 7, 1)}
    cover = {"kind": "term", "term": 20, "sum_assured": 100_000, "surrender_charge": 0.1}
    found = altered(cover, change, basis=basis)
    assert found["reserve"] > 100
    assert found["gain_surrender"] == pytest.approx(0, abs=1e-8)


def test_an_altered_policy_that_has_ended_keeps_its_premium_at_issue():
    change = {"sum_assured": 20_000, "altered_on": date(2020, 7, 1)}
    found = altered(ENDOWMENT, change, exit_date=date(2023, 2, 1), exit_cause="lapse")
    assert (found["status"], found["net_premium"]) == ("ended_earlier", cents(3_791.86))


def test_premiums_in_advance_take_no_later_alteration_into_account():
    change = {"sum_assured": 20_000, "altered_on": date(2026, 3, 1)}
    found = altered(ENDOWMENT, change, paid_to_date=date(2027, 7, 1))
    assert found["premiums_in_advance"] == cents(3_791.86)


def test_premiums_paid_beyond_the_death_that_ends_a_joint_contract_are_in_advance():
    terms = {"entry_age_2": 40, "death_date_2": date(2025, 9, 1), "paid_to_date": date(2027, 7, 1)}
    found = result(TARIFF, **ENDOWMENT | terms, sex_2="F")
    assert found["status"] == "death"
    assert found["premiums_in_advance"] == pytest.approx(found["gross_premium"])


def test_an_extension_keeps_the_reserve_and_lowers_the_premium():
    found = altered(ENDOWMENT, {"term": 25, "altered_on": date(2025, 7, 1)})
    assert (found["current_net_premium"], found["reserve"]) == (cents(1_962.58), cents(44_922.88))
    assert (found["net_premium"], found["premiums"]) == (cents(3_791.86), cents(1_962.58))
    assert found["gain_surrender"] == pytest.approx(0, abs=1e-8)


def test_an_alteration_after_the_valuation_date_has_not_happened():
    found = altered(ENDOWMENT, {"sum_assured": 5, "altered_on": date(2026, 1, 1)})
    assert (found["sum_assured"], found["reserve"]) == (100_000, cents(46_783.56))


def test_with_no_premium_left_an_increase_is_bought_at_once():
    single = ENDOWMENT | {"premium_term": 1, "issue_date": date(2015, 1, 1)}
    found = altered(single, {"sum_assured": 150_000, "altered_on": date(2025, 1, 1)})
    assert found["premiums"] == found["gross_premiums"] == cents(found["opening_reserve"] / 2)


def test_a_valuation_premium_needs_no_earlier_terms_and_a_jump_is_a_surrender_gain():
    change = {"term": 25, "altered_on": date(2025, 7, 1), "valuation_premium": 1_962.58}
    assert result(TARIFF, **ENDOWMENT | change)["reserve"] == pytest.approx(44_922.88, abs=0.06)
    found = altered(ENDOWMENT, change | {"term": 20})
    annuity = (1 - 42_408.86 / 56_559.69) / (0.03 / 1.03)
    assert found["gain_surrender"] == pytest.approx(-(3_791.86 - 1_962.58) * annuity, abs=0.1)


@pytest.mark.parametrize(
    "lives", [{}, {"entry_age_2": 35, "sex_2": "F", "life_status": "last_survivor"}]
)
def test_cells_that_share_all_but_their_premium_give_the_bits_of_each_alone(lives, monkeypatch):
    terms = [ENDOWMENT | COSTS | lives | {"term": term} for term in (15, 20, 25)]
    premiums = [{}, *({"valuation_premium": 1_000.0 * n} for n in range(1, 4))]
    book = accepted(TARIFF, *(x | premium for premium in premiums for x in terms))
    alone = value_policies(book, TARIFF, YEAR).results
    assert alone["reserve"].n_unique() == 12

    sizes, real = [], solver.years_by_state
    monkeypatch.setattr(solver, "SHARING_CELLS", 1)
    monkeypatch.setattr(solver, "years_by_state", lambda *x: sizes.append(len(x[1])) or real(*x))
    assert value_policies(book, TARIFF, YEAR).results.equals(alone)
    assert sizes == [3]


@pytest.mark.parametrize("method", ["net", "zillmer", "gross", "full_preliminary_term"])
@pytest.mark.parametrize("events", [{}, {"paid_up_date": date(2025, 5, 20)}])
def test_alterations_that_change_nothing_change_no_figure(method, events):
    terms = ENDOWMENT | COSTS | {"reserve_method": method, "zillmer_sum": 0.03}
    terms |= {"premium_frequency": 4}
    days = (date(2016, 2, 9), date(2025, 3, 17), date(2025, 10, 1))
    found = altered(terms, *({"altered_on": day} for day in days), **events)
    for name, plain in result(TARIFF, **terms, **events).items():
        close = pytest.approx(plain, rel=1e-12, abs=1e-8) if type(plain) is float else plain
        assert found[name] == close, name


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"altered_on": date(2015, 6, 30)}, "before the issue date"),
        ({"altered_on": date(2035, 7, 1)}, "has ended by then"),
        ({"term_months": 100}, "does not agree with a term of 20"),
        ({"term_months": 235, "premium_term_months": 238}, "at most the term of 235 months"),
        ({"loan_rate": 0.05}, "kind term"),
        ({"gross_premium_from": "office", "office_premium": 1, "premium_step": 1}, "level"),
    ],
)
def test_what_makes_no_sense_is_refused(terms, reason):
    assert reason in checked(**ENDOWMENT | terms)[0]
