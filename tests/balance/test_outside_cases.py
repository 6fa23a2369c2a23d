"""Figures that others worked out."""

import json

import polars as pl
import pytest

from tests.balance.books import run, value, view


@pytest.mark.parametrize("case", ["bonuses", "reinsurance", "currencies"])
def test_every_row_agrees(case, shared, tmp_path):
    folder = shared / "cases" / "real-book" / case
    run = value(folder / "run.toml", tmp_path)
    expected = pl.read_csv(folder / "expected.csv", schema_overrides={"policy_id": pl.String})
    ours = view(run, "reinsurance_results" if case == "reinsurance" else "policy_results")
    both = expected.join(ours, on="policy_id", how="left", suffix="_ours").fill_null(0)
    assert both.height == 60
    for name in expected.columns[1:]:
        assert both[f"{name}_ours"].to_list() == pytest.approx(both[name].to_list(), abs=1e-6)


CASH = 'method = "contribution", used_as = "cash"'


def published(shared, name):
    cases = json.loads((shared / "cases" / "published-more.json").read_text())
    cases = cases if isinstance(cases, list) else cases["cases"]
    return next(case for case in cases if case["id"] == name)


def tariff(shared, table, interest):
    return f"""
    tables.t.file = '{shared / "cases" / table}'
    bases.tariff = {{ interest = {interest}, mortality = "t" }}
    products.ENDOW = {{ kind = "endowment", basis = "tariff" }}
    """


def test_the_mortality_and_interest_parts_of_a_three_factor_dividend(shared, tmp_path):
    case = published(shared, "soa-three-factor-dividend")
    shares = [round(1 - min(0.65 + 0.01 * max(year - 15, 0), 0.99), 2) for year in range(1, 66)]
    schemes = f"""
    profit_sharing.mortality = {{ {CASH}, risk_share = {shares} }}
    profit_sharing.interest = {{ {CASH}, interest_rate = 0.0525 }}
    """
    # The table ends at 99, and the source holds the whole sum for a life that reaches 100.
    terms = {"term": 65, "entry_age": 35, "sum_assured": 1000}
    terms["reserve_method"] = "full_preliminary_term"
    policies = [
        terms | {"issue_date": f"{2026 - year}-01-01", "profit_sharing": part}
        for part in ("mortality", "interest")
        for year in case["inputs"]["years"]
    ]
    ours = run(tmp_path, policies, schemes, tariff=tariff(shared, case["inputs"]["table"], 0.045))
    expected = [x for part in case["expected"][:2] for x in part["recomputed"]]
    declared = view(ours, "bonus_declarations")["declared_cash"]
    assert declared.to_list() == pytest.approx(expected, abs=1e-7)


def test_an_assumed_bonus_is_priced_with_benefit_steps(shared, tmp_path):
    terms = {"sum_assured": 10_000, "alpha_policy": 150, "claim_expense": 300}
    policies = [
        terms | {"benefit_step": 200, "maturity_sum": 14_300},
        terms | {"benefit_growth": 0.04, "maturity_sum": 10_000 * 1.04**20 + 300},
    ]
    select = 'tables.t.select_by = "attained_age"'
    ours = view(run(tmp_path, policies, select, tariff=tariff(shared, "tables/am92.csv", 0.04)))
    assert ours["gross_premium"].to_list() == pytest.approx([483.29447916, 737.05046149])


def test_the_surplus_retention_of_bowers(tmp_path):
    """Bowers et al., example 2.5.3: 16,000 lives with q = 0.02, and a retention of 20,000."""
    lives = {10_000: 8000, 20_000: 3500, 30_000: 2500, 50_000: 1500, 100_000: 500}
    terms = {"product": "TERM", "basis": "flat", "issue_date": "2025-01-01", "term": 2}
    settings = """
    risk = { capital = 5_500_000, exact = false }  # 8,250,000 less the premium
    reinsurance.s = { kind = "surplus", products = "TERM", retention = 20000, rate_factor = 1.25 }
    """
    ours = run(
        tmp_path, [terms | {"sum_assured": x, "count": n} for x, n in lives.items()], settings
    )
    account = view(ours, "reinsurance_accounts").row(0, named=True)
    assert (account["ceded_at_risk"], account["ceded_premiums"]) == pytest.approx((110e6, 2.75e6))
    rows = view(ours, "risk").filter(
        pl.col("level").is_null(), pl.col("method").ne_missing("poisson")
    )
    risk = dict(rows.select("measure", "value").rows())
    assert risk["expected_claims"] == pytest.approx(7e6)
    assert risk["net_expected_claims"] == pytest.approx(4.8e6)
    assert risk["net_claims_standard_deviation"] ** 2 == pytest.approx(78.4e9)
    assert risk["net_ruin_probability"] == pytest.approx(0.00620967, abs=1e-8)
    # The capital is 2.5 standard deviations up, where the normal loss function is 0.002004137.
    assert risk["net_stop_loss_premium"] == pytest.approx(280_000 * 0.002004137)
