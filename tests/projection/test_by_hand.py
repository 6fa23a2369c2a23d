"""Small contracts whose projection can be written down."""

import math
from datetime import date

import polars as pl
import pytest

from schemas.errors import InputError
from tests.projection.books import run_book, view

approx = pytest.approx
SETTINGS = """
edition = 2
valuation_date = {day}
earned_rate = 0.0
policies = "policies.csv"
{top}
tables.none = {{ q = [0.0], first_age = 0, last_rate_repeats = true }}
tables.flat = {{ q = [0.12], first_age = 0, last_rate_repeats = true }}
tables.short = {{ q = [0.1, 0.1], first_age = 55 }}
bases.nil = {{ interest = 0.0, mortality = "none" }}
products.P = {{ basis = "nil" {product} }}
curves.c = {{ {curve} }}
[experience.e]
{experience}
[best_estimate]
curve = "c"
{more}
"""
USUAL = {"day": "2025-12-31", "top": "", "curve": "rate = 0.03", "more": ""}
USUAL |= {"experience": 'mortality = "flat"', "product": ', experience = "e"'}
ROW = {"product": "P", "kind": "endowment", "entry_age": 50, "sum_assured": 1200, "term": 2}
ROW |= {"issue_date": date(2025, 1, 1)}
# A month's survival, and a month's discount.
P, V = 0.88 ** (1 / 12), 1.03 ** (-1 / 12)


def run(folder, rows=({},), **settings):
    return run_book(folder, SETTINGS.format(**USUAL | settings), [ROW | row for row in rows])


def values(found):
    return view(found, "best_estimate").row(0, named=True)


def test_a_mid_month_issue_counts_from_the_first_of_its_month(tmp_path):
    """Issued on 20 March 2024 for 2 years: premiums in January and February, maturity on 1 March.

    Without interest or mortality the premium is 50 a month and the reserve is what was paid.
    """
    experience = """mortality = "flat"
        lapse = [0.5, 0.2]
        expense_policy = 24
        claim_expense = 10
        commission = [0.9, 0.1]"""
    row = {"issue_date": date(2024, 3, 20), "premium_frequency": 12, "surrender_charge": 0.1}
    found = run(tmp_path, [row], experience=experience, more="expense_inflation = 0.05")
    w, grown = 1 - 0.8 ** (1 / 12), 1.05 ** (1 / 12)
    stay = P * (1 - w)
    deaths = [(1 - P) * V**0.5, stay * (1 - P) * V**1.5]
    expenses = 2 + 2 * stay * V * grown + 10 * (deaths[0] * grown**0.5 + deaths[1] * grown**1.5)
    expected = {
        "pv_premiums": 50 + 50 * stay * V,
        "pv_commissions": 5 + 5 * stay * V,
        "pv_claims": 1200 * sum(deaths),
        "pv_surrenders": 0.9 * P * w * (1150 * V**0.5 + 1200 * stay * V**1.5),
        "pv_maturities": 1200 * stay**2 * V**2,
        "pv_expenses": expenses,
    }
    assert {name: values(found)[name] for name in expected} == approx(expected, rel=1e-12)
    flows = view(found, "projected_cash_flows")
    assert flows["month_start"].to_list() == [date(2026, month, 1) for month in (1, 2, 3)]
    assert flows["in_force"].to_list() == approx([1, stay, 0])
    assert flows["maturities"].to_list() == approx([0, 0, 1200 * stay**2])


def test_operational_capital_and_the_risk_margin(tmp_path):
    """Nobody dies, and expenses are the only risk but the catastrophe and a mass lapse.

    An annuity of 1,000 in payment cannot lapse, and gains from a catastrophe. A pure endowment
    that cannot lapse brings premiums of 100 a year.
    """
    rows = [
        {"kind": "annuity", "sum_assured": 1000, "term": 3, "issue_date": date(2024, 1, 1)},
        {"kind": "pure_endowment", "sum_assured": 300, "term": 3, "can_lapse": "false"},
    ]
    rows[0]["line_of_business"] = "annuities"
    solvency = '[solvency]\nregime = "uk"\nexpense_inflation = 0\ncatastrophe = 0\ncost = 0.05'
    experience = 'mortality = "none"\nexpense_policy = 120'
    found = run(tmp_path, rows, experience=experience, more=solvency)
    year = 10 * sum(V**month for month in range(12))
    life = [0.1 * (2 * year + year / 1.03), 0.1 * year, 0]
    estimate = 10 * life[0] + 1000 - 100 - 100 / 1.03 + 300 / 1.03**2
    # Today 4% of the past year's 100 is less than 0.45% of the best estimate. A year on, it is
    # more, and more than 30% of the life risk too.
    assert 0.3 * life[0] > 0.0045 * estimate > 4 > 0.3 * life[1]
    operational = [0.0045 * estimate, 0.3 * life[1], 0]
    capital = view(found, "future_capital")
    assert capital["life"].to_list() == approx(life)
    assert capital["operational"].to_list() == approx(operational)
    margin = 0.05 * sum(0.9**t * (life[t] + operational[t]) / 1.03 ** (t + 1) for t in (0, 1))
    assert dict(view(found, "life_risk").rows())["risk_margin"] == approx(margin)
    provisions = view(found, "technical_provisions").filter(line_of_business="annuities")
    own = margin * 0.1 * year / life[0]
    expected = {"R0030": 1000 + year, "R0080": 0, "R0090": 1000 + year, "R0100": own}
    assert dict(provisions["code", "amount"].rows()) == approx(
        expected | {"R0200": 1000 + year + own}
    )


def test_operational_capital_counts_the_growth_of_premiums():
    import numpy as np

    from valuation.projection.life_risk import operational

    life, estimate, earned = np.full(3, 1e3), np.full(3, -5.0), np.array([200.0, 300, 100])
    assert operational(life, estimate, earned, 100) == approx([8 + 3.2, 12 + 2.4, 4])
    assert operational(life, estimate, earned, None)[0] == approx(8)


def test_bonuses_a_quota_share_a_boundary_and_a_shortfall(tmp_path):
    """No deaths. The bonus sum is 24 today, and grows by 1% of 1,224 at the end of 2026."""
    top = """profit_sharing.s = { method = "compound", rate = 0.02, terminal_bonus = 0.1 }
        reinsurance.q = { kind = "quota_share", products = "P", share = 0.25, commission = 0.2 }
        sensitivities.dear = { expense_factor = 2, interest_shift = 0.01 }"""
    experience = 'mortality = "none"\nbonus_rate = 0.01\nexpense_premium = 0.5'
    rows = [{"profit_sharing": "s"}, {"term": 4, "boundary_years": 2}]
    more = 'book_shortfall = true\ngroup_by = ["term"]'
    found = run(tmp_path, rows, top=top, experience=experience, more=more)
    first, second = view(found, "best_estimate").rows(named=True)
    assert first["pv_maturities"] == approx(1224 / 1.03)
    assert first["pv_future_bonuses"] == approx((12.24 + 120) / 1.03)
    assert first["pv_reinsurance"] == approx(0.25 * (1200 / 1.03 - 0.8 * 600))
    assert (second["pv_premiums"], second["pv_maturities"]) == approx((300, 600 / 1.03))
    estimate = (1224 + 132.24 + 600) / 1.03 - 450
    assert view(found, "adequacy").row(0)[1:] == approx((924, estimate, estimate - 924))
    provisions = view(found, "provisions").filter(line="adequacy_reserve")
    assert provisions["gross"].sum() == approx(estimate - 924)
    assert view(found, "sensitivities")["best_estimate"].item() == approx(1956.24 / 1.04)
    gains = view(found, "future_gains")
    assert gains["gain"].to_list() == approx([(924 + 450) * 1.03 - 1836.24, -120 * 1.03])
    assert set(view(found, "projected_cash_flows")["term"]) == {"2", "4"}


def test_disability_is_stressed_more_in_the_first_year(tmp_path):
    """1,200 is paid on falling ill, at a yearly rate of 0.12, with two years to run."""
    top = (
        """bases.ill = { interest = 0.0, mortality = "none", transitions."active>ill" = "flat" }"""
    )
    row = {"kind": "term", "basis": "ill", "term": 3, "premium_term": 1, "ends_in": "ill"}
    row["benefit_by_transition"] = "active>ill=1"
    settings = {"experience": 'mortality = "none"', "curve": "rate = 0.0", "more": "[solvency]"}
    found = run(tmp_path, [row], top=top, **settings)
    assert values(found)["pv_claims"] == approx(1200 * (1 - 0.88**2))
    loss = 1200 * (0.88**2 - (1 - 0.12 * 1.35) * (1 - 0.12 * 1.25))
    assert dict(view(found, "life_risk").rows())["disability"] == approx(loss)


def test_the_change_since_last_year(tmp_path):
    """A pure endowment, paid for, due in 2028; a second is sold in 2026. Nobody dies."""
    old = {"kind": "pure_endowment", "term": 3, "premium_term": 1}
    run(tmp_path, [old], experience='mortality = "flat"\nexpense_policy = 12')
    settings = {"day": "2026-12-31", "top": 'previous_run = "auto"', "curve": "rate = 0.05"}
    new = old | {"issue_date": date(2026, 1, 1), "term": 2, "sum_assured": 600}
    found = run(tmp_path, [old, new], experience='mortality = "none"', **settings)
    year = sum((P * V) ** month for month in range(12))
    ahead = 1200 * 0.88 / 1.03 + year
    opening, paid = year + 0.88 / 1.03 * ahead, sum(P**month for month in range(12))
    expected = {
        "opening": opening,
        "unwinding": 0.88 * ahead + paid - opening,
        "expected_cash_flows": -paid,
        "exchange_rates": 0,
        "experience": 0.12 * ahead,
        "new_business": 600 * 0.88 / 1.03 + year,
        "changed_assumptions": 1800 * 0.12 / 1.03 - 2 * year,
        "changed_curve": 1800 / 1.05 - 1800 / 1.03,
        "closing": 1800 / 1.05,
    }
    assert dict(view(found, "best_estimate_change")["step", "amount"].rows()) == approx(expected)


def test_a_book_with_nothing_in_force(tmp_path):
    found = run(tmp_path, [{"issue_date": date(2020, 1, 1)}], more="[solvency]")
    assert view(found, "best_estimate").is_empty()
    assert view(found, "life_risk").select(pl.col("amount").abs().sum()).item() == 0
    assert math.isclose(found.manifest.totals["best_estimate"], 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"curve": 'file = "curve.csv"'},
            r'curve "c" is too short: it ends at 0.5 years, and policy P1',
        ),
        ({"curve": 'file = "absent.csv"'}, 'curves.c: no file matches "absent.csv"'),
        ({"curve": "rate = 3"}, "3 looks like a percentage"),
        ({"product": ""}, 'line 2, policy P1: product "P" has no experience basis'),
        ({"product": ', experience = "f"'}, 'products.P: unknown experience "f"'),
        (
            {"experience": 'mortality = "flat"\nlapse = [0.1, 6]'},
            "lapse: 6 is above 1; write 6% as",
        ),
        ({"experience": 'mortality = "short"'}, 'policy P1: experience "e": .* table "short"'),
        ({"experience": 'mortality = { M = "flat", F = "none" }'}, "a life whose sex is not given"),
        ({"day": "2025-12-30"}, "needs a month's end, and valuation_date is 2025-12-30"),
        ({"more": 'group_by = ["chanel"]'}, 'the policies have no column "chanel"'),
    ],
)
def test_bad_input_publishes_nothing(tmp_path, settings, message):
    (tmp_path / "curve.csv").write_text("term,rate\n0.5,0.01\n")
    with pytest.raises(InputError, match=message):
        run(tmp_path, **settings)
    assert not list(tmp_path.glob("store/runs/*"))


def test_a_states_reserve_and_a_bonus_within_the_year(tmp_path):
    """Half of the sick recover in a year, and get 1,200 on each anniversary until then.

    V_1 = 1,200 + 600 and V_2 = 1,200, so half-way the reserve is (1,800 - 1,200 + 1,200)/2. The
    endowment has been in force for a quarter of the period.
    """
    settings = """
        edition = 2
        valuation_date = 2025-12-31
        policies = "policies.csv"
        tables.none = { q = [0.0], first_age = 0, last_rate_repeats = true }
        tables.half = { q = [0.5], first_age = 0, last_rate_repeats = true }
        profit_sharing.s = { method = "simple", rate = 0.02 }
        products.P = { basis = "nil" }
        bases.nil = { interest = 0.0, mortality = "none" }
        [bases.sick]
        interest = 0.0
        mortality = "none"
        transitions = { "active>sick" = "half", "sick>active" = "half" }
        transition_rates = "probabilities"
    """
    income = {"kind": "annuity", "basis": "sick", "annuity_by_state": "sick=1", "term": 3}
    income |= {"issue_date": date(2024, 7, 1), "premium_term": 1}
    income |= {"state": "sick", "state_date": date(2025, 3, 1)}
    shared = {"profit_sharing": "s", "issue_date": date(2025, 10, 1)}
    found = run_book(tmp_path, settings, [ROW | income, ROW | shared])
    assert view(found, "policy_results")["reserve"][0] == approx(900)
    assert view(found, "bonus_declarations")["declared_sum"].item() == approx(0.25 * 0.02 * 1200)
