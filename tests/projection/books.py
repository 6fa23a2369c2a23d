"""Small books, run in this process."""

import csv
from datetime import date

import polars as pl

from pipelines.job.definition import run_job
from pipelines.job.request import prepare
from pipelines.job.runner import Progress, Runner
from pipelines.store.parts import scan_parts


def write_book(folder, settings, policies):
    folder.mkdir(exist_ok=True)
    rows = [{"policy_id": f"P{number}"} | row for number, row in enumerate(policies, 1)]
    with (folder / "policies.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    (folder / "run.toml").write_text(settings)
    return folder / "run.toml"


def run_book(folder, settings, policies):
    return run_file(write_book(folder, settings, policies), folder / "store")


def run_file(path, store):
    return run_job(prepare(path, store), Runner(Progress())).run


def view(run, name) -> pl.DataFrame:
    return scan_parts(run.parts(name)).collect()


VARIED = """
edition = 2
valuation_date = 2025-12-31
currency = "EUR"
earned_rate = 0.03
policies = "policies.csv"
controls = { recalculate = "all" }

[tables]
men = { law = "makeham", a = 0.0007, b = 5e-5, c = 1.096, last_age = 95 }
women = { law = "makeham", a = 0.0004, b = 3e-5, c = 1.096, last_age = 95 }
lighter = { law = "makeham", a = 0.0003, b = 2e-5, c = 1.096, last_age = 100 }
accident = { law = "constant_force", mu = 0.002 }
ill = { law = "makeham", a = 0.004, b = 4e-5, c = 1.09 }
recovery = { law = "constant_force", mu = 0.6 }
leaving = { q = [0.2, 0.1, 0.5, 0.04], by_policy_year = true, last_rate_repeats = true }

[bases.plain]
interest = 0.02
mortality = { M = "men", F = "women" }

[bases.low]
interest = 0.005
mortality = "men"

[bases.causes]
interest = 0.02
mortality = "men"
decrements = { accident = "accident", illness = "ill", surrender = "accident" }
decrement_rates = "independent"

[bases.sickness]
interest = 0.02
mortality = "men"
transitions = { "active>sick" = "ill", "sick>active" = "recovery" }

[products.P]
basis = "plain"
experience = "usual"

[products.SHARED]
basis = "plain"
experience = "usual"

[profit_sharing]
simple = { method = "simple", rate = 0.01, waiting_years = 2, terminal_bonus = 0.1 }
compound = { method = "compound", rate = 0.01 }
money = { method = "contribution", interest_rate = 0.03, used_as = "account", account_rate = 0.02 }

[exchange_rates]
CHF = { opening = 1.05, closing = 1.08 }

[reinsurance]
first = { kind = "quota_share", products = "SHARED", share = 0.2, commission = [0.5, 0.1] }
top = { kind = "surplus", products = "SHARED", retention = 12000, limit = 11000, rate_factor = 0.9 }
last = { kind = "quota_share", products = "SHARED", share = 0.5, commission = 0.1 }

[reinsurance.fixed]
kind = "surplus"
products = "SHARED"
retention = 3000
cession = "fixed_share"
mortality = "women"

[experience.usual]
mortality = { M = "women", F = "lighter" }
mortality_in_payment = "lighter"
mortality_factor = 0.9
death_causes = ["accident"]
lapse = [0.1, 0.5, 0.03]
expense_policy = 50
expense_premium = 0.02
claim_expense = 120
commission = [0.5, 0.03]
bonus_rate = 0.015

[experience.tabled]
mortality = "men"
lapse = "leaving"
decrements = { illness = "accident" }
transitions = { "active>sick" = "accident" }

[curves.rising]
file = "curve.csv"
extrapolation = "last_forward"

[curves.flat]
rate = 0.01

[best_estimate]
curve = { EUR = "rising", CHF = "flat" }
expense_inflation = 0.02

[solvency]
regime = "eu_2027"
default_adjustment = { first = 0.01, top = 0.02, last = 0.03 }
"""
CURVE = "term,rate\n0.5,0.01\n2,0.02\n10,0.03\n"


def policy(kind, **terms):
    usual = {"product": "P", "sex": "M", "entry_age": 55, "issue_date": date(2021, 5, 17)}
    return usual | {"kind": kind, "sum_assured": 40_000, "term": 9} | terms


COSTS = {"alpha_sum": 0.03, "zillmer_sum": 0.03, "beta": 0.04, "gamma_policy": 30}
TWO = {"entry_age_2": 60, "sex_2": "F"}
NEW = {"issue_date": date(2025, 10, 1)}
POLICIES = [
    policy("endowment", premium_frequency=4, policy_fee=24, premium_tax=0.04, office_premium=4900),
    policy("endowment", reserve_method="zillmer", zillmer_spread_years=5, **COSTS, **NEW),
    policy("endowment", reserve_method="gross", gamma_timing="spread", count=3, **COSTS),
    policy("endowment", reserve_method="full_preliminary_term", boundary_years=3, **NEW),
    policy("endowment", surrender_charge=0.2, surrender_charge_at_end=0, experience="tabled"),
    policy("endowment", paid_up_date=date(2024, 5, 17), reserve_basis="low", boundary_years=7),
    policy("endowment", term=None, term_months=100, premium_term_months=80, premium_frequency=4),
    policy("endowment", premium_step=50, premium_refund_from_year=1, premium_frequency=2),
    policy("endowment", surrender_value=9000, reserve_floor="surrender_value", boundary_years=2),
    policy("endowment", issue_date=date(2017, 1, 1), can_lapse="false"),
    policy("term", term=None, term_months=91, loan_rate=0.05, premium_term=1, surrender_charge=1),
    policy("term", premium_pattern="natural", mortality_factor=1.5, office_premium=900),
    policy("whole_life", term=None, entry_age=80, sex="F", benefit_growth=0.02),
    policy("pure_endowment", surrender_charge_schedule="1;0.5;0.3;0.2;0.1;0.05", premium_term=7),
    policy("annuity", term=None, entry_age=78, deferment=6, annuity_frequency=4, guarantee_term=5),
    policy("annuity", term=None, term_months=103, annuity_timing="arrears", annuity_frequency=2),
    policy(
        "annuity",
        guarantee_term=7,
        annuity_timing="arrears",
        exit_date=date(2024, 2, 2),
        exit_cause="death",
    ),
    policy("annuity", annuity_by_survivors="0.6;1", **TWO),
    policy("endowment", life_status="last_survivor", **TWO),
    policy("term", life_status="last_survivor", death_date_1=date(2023, 3, 3), **TWO),
    policy("endowment", basis="causes", benefit_by_cause="accident=2;illness=0.5"),
    policy("term", basis="causes", benefit_by_cause="illness=1", experience="tabled", **TWO),
    policy("annuity", basis="sickness", annuity_by_state="sick=1", annuity_frequency=12),
    policy(
        "endowment",
        basis="sickness",
        benefit_by_transition="active>sick=0.1",
        state="sick",
        state_date=date(2025, 3, 3),
        experience="tabled",
    ),
    policy("endowment", profit_sharing="simple", surrender_charge=0.1, **NEW),
    policy("endowment", profit_sharing="compound", bonus_sum=3000, reserve_basis="low"),
    policy("endowment", profit_sharing="money", bonus_account=900, boundary_years=8),
    policy("annuity", profit_sharing="money", bonus_account=900, guarantee_term=7),
    policy("endowment", product="SHARED", profit_sharing="compound", bonus_sum=3000, **NEW),
    policy("term", product="SHARED", currency="CHF", count=2, premium_frequency=12),
    policy("term", product="SHARED", insured_id="P30", **NEW, **TWO),
    policy("term", exit_date=date(2025, 2, 2), exit_cause="death"),
]
