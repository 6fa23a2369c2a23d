"""Sensitivities, run-off, next year's claims and the forecast, end to end."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import binom, norm, poisson

from tests.analyses.company import Company, Rates, policy, premium, product, reserve, view
from valuation.analyses.forecast import yearly_new_business
from valuation.assumptions import Period

RATES = Rates()
PRODUCTS = RATES.basis("tariff") + product("ENDOW") + product("TERM", "term")
ROWS = [
    policy("A"),
    policy("B", product="TERM", entry_age=55, term=30, count=2),
    policy("C", issue_date="2025-01-01", entry_age=33, term=5, sum_assured=7_000),
    policy("D", product="TERM", issue_date="2025-01-01", term=10),
]
GONE = policy("E", exit_date="2025-04-01", exit_cause="death")
SHOCKS = {
    "up": replace(RATES, interest=0.04),
    "light": replace(RATES, factor=0.8),
    "both": replace(RATES, interest=0.025, factor=1.5),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = f"""run_off = true
        [sensitivities]
        up = {{ interest_shift = 0.01 }}
        light = {{ mortality_factor = 0.8 }}
        both = {{ interest_shift = -0.005, mortality_factor = 1.5 }}
        [execution]
        batch_rows = 2
        {PRODUCTS}"""
    return Company(tmp_path_factory.mktemp("outlook")).run(2025, [*ROWS, GONE], settings)


def of(name):
    return [row for row in ROWS if row["product"] == name]


def test_sensitivities_hold_the_premiums_fixed(run):
    rows = view(run, "sensitivities").rows(named=True)
    assert [row["sensitivity"] for row in rows] == [name for name in SHOCKS for _ in range(2)]
    for row in rows:
        base, stressed = (
            [reserve(one, rates, 2025, RATES) for one in of(row["product"])]
            for rates in (RATES, SHOCKS[row["sensitivity"]])
        )
        floored = sum(max(0, amount) for amount in stressed)
        expected = {
            "base_reserve": sum(base),
            "reserve": sum(stressed),
            "change": sum(stressed) - sum(base),
            "booked_reserve": floored,
            "booked_change": floored - sum(base),
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", ["ENDOW", "TERM"])
def test_the_run_off_discounted_at_the_technical_rate_is_the_reserve(run, name):
    flows = view(run, "cash_flows").filter(product=name)
    value = (flows["discounted_benefits"] - flows["discounted_premiums"]).sum()
    assert value == pytest.approx(sum(reserve(row, RATES, 2025) for row in of(name)), rel=1e-10)


def test_the_first_year_of_the_run_off(run):
    first = view(run, "cash_flows").filter(product="ENDOW").row(0, named=True)
    a, c = of("ENDOW")
    assert first["year"] == 2026
    assert first["premiums"] == pytest.approx(premium(a, RATES) + premium(c, RATES))
    held = (1 - RATES.q(51)) * reserve(a, RATES, 2026) + (1 - RATES.q(34)) * reserve(c, RATES, 2026)
    assert first["reserve"] == pytest.approx(held)


def figures(run):
    rows = view(run, "risk").select("measure", "method", "level", "value").rows()
    return {tuple(key for key in keys if key): value for *keys, value in rows}


def two_groups(company, risk):
    """The textbook's 3,000 lives with q = 0.003 and 1,000 with q = 0.001, one unit each."""
    terms = {"product": "TERM", "sum_assured": 1, "entry_age": 39}  # aged 50 next year
    rows = [
        policy("A", count=3000, mortality_factor=0.3, **terms),
        policy("B", count=1000, mortality_factor=0.1, **terms),
        GONE,
    ]
    return company.run(2025, rows, f"[risk]\n{risk}\n[execution]\nbatch_rows = 1\n{PRODUCTS}")


def test_next_years_claims_of_the_textbooks_two_groups(company):
    run = two_groups(company, "capital = 15")
    found = figures(run)
    spread = (9 * 0.997 + 0.999) ** 0.5
    expected = {
        ("expected_claims",): 10,
        ("claims_standard_deviation",): spread,
        ("capital", "normal", 0.995): 10 + 2.5758293 * spread,
        ("capital", "poisson", 0.95): 15,
        ("capital", "poisson", 0.995): poisson.ppf(0.995, 10),
        ("capital", "exact", 0.95): 15,
        ("safety_loading", "poisson", 0.95): 0.5,
        ("ruin_probability", "normal"): norm.sf(5 / spread),
        ("ruin_probability", "poisson"): 1 - 0.9512596,
        ("ruin_probability", "exact"): 1 - 0.9515028,
        ("grid_error",): 0,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-7)
    chart = view(run, "claims_distribution").filter(method="exact")
    masses = [
        sum(binom.pmf(k, 1000, 0.001) * binom.pmf(total - k, 3000, 0.003) for k in range(20))
        for total in chart["claims"]
    ]
    assert chart["probability"].to_list() == pytest.approx(masses, abs=1e-10)
    assert chart["cumulative"][-1] > 0.9999


def test_slices_of_a_batch_give_what_the_whole_does(tmp_path_factory, monkeypatch):
    settings = (
        f"run_off = true\n[sensitivities]\nup = {{ interest_shift = 0.01 }}\n[risk]\n{PRODUCTS}"
    )

    def valued():
        return Company(tmp_path_factory.mktemp("slices")).run(2025, [*ROWS, GONE], settings)

    whole = valued()
    monkeypatch.setattr("valuation.analyses.in_force.SLICE_ROWS", 2)
    sliced = valued()
    for name in ("sensitivities", "cash_flows", "risk", "claims_distribution"):
        assert view(whole, name).height
        assert_frame_equal(view(sliced, name), view(whole, name), rel_tol=1e-11, abs_tol=1e-12)


def test_the_exact_method_can_be_left_out(company):
    methods = view(two_groups(company, "exact = false"), "risk")["method"]
    assert set(methods) == {None, "normal", "poisson"}


def test_a_book_with_nobody_left_has_every_view(company):
    asked = "run_off = true\n[risk]\ncapital = 1\n[sensitivities.up]\ninterest_shift = 0.01\n"
    run = company.run(2025, [GONE], asked + PRODUCTS)
    found = figures(run)
    assert found["capital", "exact", 0.995] == found["ruin_probability", "exact"] == 0
    assert view(run, "sensitivities")["change"].to_list() == [0]
    assert view(run, "cash_flows")["benefits"].sum() == 0


def test_the_forecast_carries_on_from_run_to_run(company):
    rows, found = [], {}
    for year, count in ((2023, 119), (2024, 121), (2025, 100)):
        rows.append(policy(str(year), issue_date=f"{year}-03-01", count=count, sum_assured=10))
        asked = 'previous_run = "auto"\n[risk]\nsmoothing = 0.1\n' if year > 2023 else ""
        found[year] = figures(company.run(year, rows, asked + PRODUCTS))
    assert found[2024]["new_policies_forecast",] == pytest.approx(119.2)
    assert found[2025]["new_policies_forecast",] == pytest.approx(10 + 0.9 * 119.2)
    assert found[2025]["new_sum_assured_forecast",] == pytest.approx(100 + 9 * 119.2)


def test_a_short_period_is_scaled_to_a_year():
    moved = pl.DataFrame({"measure": ["policies", "sum_assured"], "new": [90.0, 900.0]})
    quarter = Period(date(2024, 12, 31), date(2025, 3, 31))
    assert yearly_new_business(moved, quarter) == pytest.approx(
        {"policies": 365.25, "sum_assured": 3652.5}
    )
