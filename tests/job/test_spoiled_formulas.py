"""Each formula of the engine is spoiled by 1% in turn, and a run that uses it must stop."""

import inspect

import pytest

from pipelines.cli.main import execute
from pipelines.store.runs import list_runs
from valuation import formulas

FORMULAS = [
    name
    for name, function in inspect.getmembers(formulas, inspect.isfunction)
    if function.__module__ == formulas.__name__ and not name.startswith("_")
]
RUN_FILE = """
edition = 2
valuation_date = 2025-12-31
earned_rate = 0.04
actual_expenses = 90
policies = "policies.csv"
tables.lives = {{ law = "makeham", a = 0.0007, b = 5e-5, c = 1.1 }}
tables.other = {{ law = "constant_force", mu = 0.02 }}
bases.b = {{ interest = 0.025, mortality = "lives" {basis} }}
products.P = {{ basis = "b" }}
"""
PLAIN = {"kind": "endowment", "issue_date": "2022-04-10", "entry_age": 60, "term": 10}
MONTHLY = {"premium_frequency": 12}
DIES = {"exit_date": "2025-06-15", "exit_cause": "death", "claims_paid": "immediate"}
COSTS = {"alpha_sum": 0.04, "zillmer_sum": 0.03, "gamma_sum": 0.002, "reserve_method": "zillmer"}
CHARGED = {"zillmer_spread_years": 5, "surrender_charge": 0.1, "surrender_charge_at_end": 0}
CAUSES = ', decrements = { accident = "other" }, decrement_rates = '
SICKNESS = ', transitions = { "active>sick" = "other", "sick>active" = "other" }'

# The terms and the basis that bring a formula into play, where the plain contract does not.
USES = {
    "immediate_claim_factor claim_interest exit_strain": (DIES, ""),
    "mid_year_claim_factor": ({"claims_paid": "mid_year"}, ""),
    "periodic_claim_factor": ({"claims_paid": "end_of_period", "claim_frequency": 4}, ""),
    "uneven_claim_factor balducci_survival": (DIES, ', fractional_ages = "balducci"'),
    "constant_force_survival": (MONTHLY, ', fractional_ages = "constant_force"'),
    "law_survival": (MONTHLY, ', fractional_ages = "exact"'),
    "two_term_delay uniform_survival": (MONTHLY, ', instalment_method = "two_term"'),
    "dependent_rate": ({}, f'{CAUSES}"independent"'),
    "dependent_rate_if_uniform": ({}, f'{CAUSES}"independent_uniform"'),
    "stepped grown": ({"benefit_step": 500, "benefit_growth": 0.02}, ""),
    "share_paid_by_exit": (MONTHLY | {"premium_refund_from_year": 1}, ""),
    "gamma_cost loading zillmer_cost zillmer_not_borne sliding_charge": (COSTS | CHARGED, ""),
    "preliminary_term_rise": ({"reserve_method": "full_preliminary_term"}, ""),
    "charged_premium": ({"office_premium": 9000, "policy_fee": 30}, ""),
    "surrender_gain": ({"exit_date": "2025-06-15", "exit_cause": "lapse"}, ""),
    "short_year_rate": ({"term": "", "term_months": 46}, ""),
    "loan_balance loan_repaid": ({"kind": "term", "loan_rate": 0.05} | DIES, ""),
    "gross_from_office": ({"office_premium": 9000, "gross_premium_from": "office"}, ""),
    "premium_that_keeps_reserve": ({"altered_on": "2024-09-10", "sum_assured": 150_000}, ""),
    "taken_by_other_causes": ({"entry_age_2": 58}, f'{CAUSES}"dependent"'),
    "constant_intensity rated_intensity chain_variance": ({"mortality_factor": 2}, SICKNESS),
    "transition_interest": (
        {"entry_age_2": 58, "life_status": "last_survivor", "death_date_1": "2025-06-15"},
        "",
    ),
}
CASES = {name: case for names, case in USES.items() for name in names.split()}


def run(folder, terms, basis):
    plain = {"policy_id": "A", "product": "P", "sum_assured": 100_000} | PLAIN
    rows = [plain | {"altered_on": ""}] * ("altered_on" in terms) + [plain | terms]
    lines = [",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]
    (folder / "policies.csv").write_text("\n".join(lines))
    (folder / "run.toml").write_text(RUN_FILE.format(basis=basis))
    return execute(["run", str(folder / "run.toml"), "--direct", "--store", str(folder / "store")])


def test_the_cases_name_real_formulas():
    assert set(CASES) <= set(FORMULAS)


@pytest.mark.parametrize("names", USES)
def test_each_case_runs_while_nothing_is_spoiled(names, tmp_path):
    assert run(tmp_path, *USES[names]) == 0


@pytest.mark.parametrize("name", FORMULAS)
def test_a_spoiled_formula_stops_the_run(name, tmp_path, monkeypatch, capsys):
    right = getattr(formulas, name)
    monkeypatch.setattr(formulas, name, lambda *given, **more: right(*given, **more) * 1.01)
    assert run(tmp_path, *CASES.get(name, ({}, ""))) == 1
    assert "control" in capsys.readouterr().err
    assert not list_runs(tmp_path / "store")
