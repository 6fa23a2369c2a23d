"""The recalculation alone, against figures that were worked out without it or the engine."""

import math
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from pipelines.recalculation.figures import recalculate
from pipelines.recalculation.rates import law_deaths, table_rates
from schemas.basis import Basis
from tests.engine.books import YEAR, assume
from valuation import laws
from valuation.tables import Improvement, Table

MEN = Table.from_law(laws.Makeham(0.0005, 3e-5, 1.1), last_age=110)
FLAT = Table([0.1] * 120)
ISSUED = {"basis": "b", "issue_date": date(2025, 1, 1), "entry_age": 40, "sum_assured": 1000.0}
ENDOWMENT = {"kind": "endowment", "term": 20, "sum_assured": 100_000.0}
ANNUITY = {"kind": "annuity", "sum_assured": 12_000.0, "premium_term": 1}


def figures(assumptions, **terms):
    return recalculate(ISSUED | terms, assumptions, YEAR).figures


def test_whole_life_at_40_is_that_of_the_standard_table():
    """Dickson, Hardy and Waters, table D.3: A = 0.12106, second moment 0.02347, ä = 18.4578."""
    found = figures(assume(), kind="whole_life", sum_assured=1.0)
    assert found["net_single_premium"] == pytest.approx(0.12106, abs=5e-6)
    assert found["net_premium"] == pytest.approx(0.12106 / 18.4578, abs=5e-7)
    single = figures(assume(), kind="whole_life", sum_assured=1.0, entry_age=39, premium_term=1)
    assert single["loss_variance"] == pytest.approx(0.02347 - 0.12106**2, abs=1e-5)


def test_a_short_endowment_by_hand():
    """With q = 0.1 and no interest, P = 1000/2.71; one who has lived a year pays once or twice."""
    found = figures(assume(0.0, FLAT), kind="endowment", term=3)
    premium = 1000 / 2.71
    reserve = 1000 - 1.9 * premium
    assert found["reserve"] == pytest.approx(reserve)
    assert found["risk_premium"] == pytest.approx(0.1 * (1000 - reserve))
    assert found["loss_variance"] == pytest.approx(0.1 * 0.9 * premium**2)
    assert found["technical_gain"] == pytest.approx(1.04 * premium - reserve)


def test_a_premium_due_on_the_day_of_a_paid_up_or_surrender_is_not_counted():
    terms, day = ENDOWMENT | {"issue_date": date(2015, 7, 1)}, date(2025, 7, 1)
    paid_up = figures(assume(0.03, MEN), **terms, paid_up_date=day)
    assert paid_up["paid_up_sum"] == pytest.approx(56_559.69, abs=0.005)
    assert paid_up["reserve"] == pytest.approx(43_017.92, abs=0.005)
    surrendered = figures(assume(0.03, MEN), **terms, exit_date=day, exit_cause="surrender")
    assert surrendered["benefits"] == pytest.approx(42_408.86, abs=0.005)
    assert paid_up["premiums"] == surrendered["premiums"] == 0


@pytest.mark.parametrize(("paid", "goes_on"), [(None, True), (320.0, True), (70_000.0, False)])
def test_only_a_large_payment_commutes_a_guarantee(paid, goes_on):
    terms = ANNUITY | {"annuity_frequency": 12, "guarantee_term": 10, "entry_age": 65}
    terms |= {"issue_date": date(2023, 1, 1), "exit_date": date(2025, 5, 10), "exit_cause": "death"}
    found = figures(assume(0.03, MEN), **terms, exit_amount=paid)
    certain = sum(1000 * 1.03 ** (-month / 12) for month in range(84))
    assert found.get("reserve", 0) == pytest.approx(certain * goes_on)
    assert found["benefits"] == pytest.approx((12_000 if goes_on else 5000) + (paid or 0))
    assert found["expected_exits"] == pytest.approx(MEN.q[67])


@pytest.mark.parametrize(("guarantee", "premium"), [(0, 5199.47), (10, 5294.05)])
def test_a_refund_ends_with_the_deferment(guarantee, premium):
    terms = ANNUITY | {"deferment": 25, "premium_term": 25, "guarantee_term": guarantee}
    found = figures(assume(0.03), **terms, premium_refund_from_year=1, premium_refund_until_year=25)
    assert found["net_premium"] == pytest.approx(premium, abs=0.005)


def test_a_surrender_that_takes_the_whole_reserve_leaves_the_premium_as_it_is():
    with_cause = assume(0.03, tables={"s": Table([0.03] * 131)}, decrements={"surrender": "s"})
    plain = figures(assume(0.03), **ENDOWMENT)
    assert figures(with_cause, **ENDOWMENT)["net_premium"] == pytest.approx(plain["net_premium"])
    assert (
        figures(with_cause, **ENDOWMENT, surrender_charge=0.1)["net_premium"] < plain["net_premium"]
    )


def test_an_annuity_changes_table_when_it_begins():
    later = Table([0.5, 1.0], first_age=42)
    both = assume(0.0, FLAT, tables={"later": later}, mortality_in_payment="later")
    found = figures(both, **ANNUITY, deferment=2)
    assert found["net_single_premium"] == pytest.approx(12_000 * 0.81 * 1.5)


def test_a_reserving_table_needs_no_rates_for_the_past():

    old = {"old": Table([0.5, 0.5, 1.0], first_age=69)}
    both = assume(tables=old, bases={"r": Basis(interest=0.0, mortality="old")})
    found = figures(both, **ANNUITY, reserve_basis="r", issue_date=date(1995, 1, 1))
    assert found["opening_booked_reserve"] == pytest.approx(12_000 * 1.5)
    assert found["booked_reserve"] == pytest.approx(12_000)


def test_select_rates_are_improved_to_the_year_in_which_each_policy_year_starts():
    scale = Improvement(2020, dict.fromkeys((60, 61, 62), (0.1, 0.2)), first_year=2021)
    table = Table([0.2, 0.3, 0.4, 1.0], 60, select={60: (0.1,)}, improvement=scale)
    assert table_rates(table, 60, 2021) == pytest.approx([0.09, 0.3 * 0.72, 0.4 * 0.576, 1])
    backward = Table([0.2, 0.3], 60, improvement=Improvement(2020, {60: (0.2,), 61: (0.2,)}))
    assert table_rates(backward, 60, 2019) == pytest.approx([0.25, 0.3])


def test_a_table_by_calendar_year_is_read_along_its_diagonal():
    years = {2020: (0.1, 0.2, 0.3), 2021: (0.01, 0.02, 0.03)}
    table = Table(years[2020], 60, by_calendar_year=years, last_year_repeats=True)
    assert list(table_rates(table, 60, 2020)) == [0.1, 0.02, 0.03]


LAWS = {
    "de_moivre": (100, 1.5),
    "constant_force": (0.02,),
    "gompertz": (3e-5, 1.1),
    "makeham": (5e-4, 3e-5, 1.1),
    "weibull": (1e-7, 3),
    "erlang": (40,),
}


@pytest.mark.parametrize("name", laws.LAWS)
def test_a_law_gives_the_integral_of_its_force(name):
    law, ages = laws.LAWS[name](*LAWS[name]), np.linspace(70, 70.5, 501)
    hazard = sum(law.force((a + b) / 2) * (b - a) for a, b in pairwise(ages))
    found = law_deaths(law, np.array([70.0]), np.array([0.5])).item()
    assert found == pytest.approx(1 - math.exp(-hazard), rel=1e-8)
