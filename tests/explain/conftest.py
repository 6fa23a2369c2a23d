import io
from contextlib import redirect_stderr, redirect_stdout
from datetime import date

import pytest

from pipelines.cli.main import execute
from tests.explain.company import random_policies, write_company
from tests.job.company import Outcome


@pytest.fixture(scope="session")
def lifeval():
    def run(*arguments):
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            status = execute([*map(str, arguments)])
        return Outcome(status, out.getvalue(), err.getvalue())

    return run


ENDOWMENT = {"kind": "endowment", "basis": "plain", "sex": "M", "entry_age": 40, "term": 10}
ENDOWMENT |= {"sum_assured": 1000, "issue_date": date(2020, 7, 1)}
LAST_SURVIVOR = ENDOWMENT | {"life_status": "last_survivor", "entry_age_2": 50, "sex_2": "F"}
ANNUITY = ENDOWMENT | {"kind": "annuity", "annuity_frequency": 12, "annuity_timing": "arrears"}
COSTS = {"alpha_sum": 0.03, "beta": 0.04, "gamma_sum": 0.002, "zillmer_sum": 0.025}
MARCH = date(2025, 3, 15)
DEATH = {"exit_date": MARCH, "exit_cause": "death"}
NAMED = {
    "007": ENDOWMENT,
    "three": ENDOWMENT | {"count": 3},
    "none": ENDOWMENT | {"count": 0},
    "=1+1": ENDOWMENT | {"premium_frequency": 12, "claims_paid": "immediate", **DEATH},
    "<r>[red]\x1b[2J</r>": ENDOWMENT | {"issue_date": MARCH},
    "matured": ENDOWMENT | {"term": 5},
    "ended": ENDOWMENT | {"term": 2},
    "future": ENDOWMENT | {"issue_date": date(2026, 2, 1)},
    "surrendered": ENDOWMENT | COSTS | DEATH | {"exit_cause": "surrender", "surrender_charge": 0.1},
    "paid-up": ENDOWMENT | COSTS | {"reserve_method": "zillmer", "paid_up_date": MARCH},
    "widow": LAST_SURVIVOR | {"death_date_1": date(2023, 9, 1)},
    "first death": LAST_SURVIVOR | {"death_date_1": MARCH, "premium_frequency": 4},
    "four": LAST_SURVIVOR
    | {"entry_age_3": 60, "sex_3": "M", "entry_age_4": 70, "sex_4": "F", "life_status": 3}
    | {"death_date_4": MARCH},
    "guaranteed": ANNUITY | DEATH | {"guarantee_term": 8, "reserve_basis": "below"},
    "same day": ANNUITY | DEATH | {"guarantee_term": 8, "premium_term": 7, "paid_up_date": MARCH},
    "accident": ENDOWMENT
    | DEATH
    | {"basis": "independent", "benefit_by_cause": "accident=2", "exit_cause": "accident"},
    "due date": ENDOWMENT | {"paid_up_date": date(2025, 7, 1)},
    "first day": ENDOWMENT
    | {"issue_date": date(2020, 1, 1), "exit_date": date(2025, 1, 1), "exit_cause": "surrender"},
    "last payment": ANNUITY
    | DEATH
    | {"guarantee_term": 8, "exit_amount": 40, "claims_paid": "immediate", "basis": "dependent"},
    "refund, guarantee": ANNUITY
    | DEATH
    | {"guarantee_term": 6, "deferment": 2, "reserve_method": "gross", "claim_expense": 9}
    | {"premium_refund_from_year": 1, "premium_refund_until_year": 5},
    "by cause": ENDOWMENT
    | COSTS
    | {"basis": "surrenders", "reserve_method": "zillmer", "surrender_charge_at_end": 0.2}
    | {"exit_date": MARCH, "exit_cause": "surrender"},
    "negative": ENDOWMENT | {"basis": "surrenders", "kind": "term", "benefit_step": -90},
    "retired": ANNUITY | {"basis": "retired", "deferment": 4},
    "late table": ANNUITY | {"reserve_basis": "late"},
    "rejected": ENDOWMENT | {"sex": "X"},
    "lapsed": ENDOWMENT | DEATH | {"exit_cause": "lapse"},
    "spread": ENDOWMENT | COSTS | {"reserve_method": "gross", "gamma_timing": "spread"},
    "strained": ENDOWMENT | {"issue_date": MARCH, "reserve_basis": "nil"},
    "refund": ENDOWMENT
    | {"kind": "pure_endowment", "premium_refund_from_year": 1, "claim_expense": 50}
    | {"reserve_method": "gross", "paid_up_date": MARCH},
}


@pytest.fixture(scope="session")
def run_file(tmp_path_factory):
    named = [{**terms, "policy_id": name} for name, terms in NAMED.items()]
    return write_company(tmp_path_factory.mktemp("company"), named + random_policies(30, seed=3))


@pytest.fixture(scope="session")
def store(lifeval, tmp_path_factory, run_file):
    """A run in several parts, whose store has moved and whose input files are gone."""
    folder = tmp_path_factory.mktemp("explain")
    inputs = [folder / "run.toml", folder / "policies.csv"]
    inputs[0].write_text(f"{run_file.read_text()}\n[execution]\nbatch_rows = 40\n")
    inputs[1].write_bytes(run_file.with_name("policies.csv").read_bytes())
    outcome = lifeval("run", inputs[0], "--direct", "--store", folder / "store")
    assert outcome.status == 0, outcome.err
    for path in inputs:
        path.unlink()
    return (folder / "store").rename(folder / "O'Neil [a] *")


@pytest.fixture(scope="session")
def results(lifeval, store):
    rows = lifeval("sql", "FROM policy_results", "--store", store, "--format", "json").rows
    return {row["policy_id"]: row for row in rows}


@pytest.fixture(scope="session")
def explain(lifeval, store):
    return lambda *arguments: lifeval("explain", "--store", store, *arguments)
