"""Bad input, and spoiled formulas. Neither publishes anything."""

import inspect

import pytest

from pipelines.balance import statements as job_statements
from pipelines.job.errors import ControlError
from pipelines.store.runs import list_runs
from schemas.errors import InputError
from tests.balance.books import run
from valuation.balance import formulas, statements

QUOTA = 'reinsurance.q = { kind = "quota_share", products = "ENDOW", share = 0.3 }'
SURPLUS = 'reinsurance.s = { kind = "surplus", products = "ENDOW", retention = 1000 }'
POT = 'profit_sharing.s = { method = "pot", amount = 100 }'
RATES = "exchange_rates.CHF = { opening = 1.0, closing = 1.1 }"
SHARES = {"profit_sharing": "s"}
FRANCS = {"currency": "CHF"}


@pytest.mark.parametrize(
    ("terms", "settings", "message"),
    [
        ({"profit_sharing": "z"}, POT, 'line 2, policy P0: .*no scheme "z"'),
        ({"currency": "HUF"}, RATES, 'line 2, policy P0: .*no rate for "HUF"'),
        (FRANCS, RATES.replace("1.1", "0"), "closing is 0; expected greater than 0"),
        (FRANCS, RATES.replace(", closing = 1.1", ""), "closing is required"),
        ({}, RATES.replace("CHF", "EUR"), "EUR is the run's currency"),
        (FRANCS, 'exchange_rates = "rates.csv"', 'rates.csv line 2: closing is "-1"'),
        ({}, QUOTA.replace("0.3", "30"), "share: expected a share from 0 to 1"),
        ({}, QUOTA.replace("ENDOW", "ENDO"), 'unknown product "ENDO"'),
        ({}, QUOTA.replace("share =", "retention ="), "a quota share needs share"),
        ({"sex": "X"}, SURPLUS.replace(" }", ', mortality.M = "flat" }'), 'P0: .*the sex "X"'),
        ({}, POT, "nobody qualifies for the pot"),
        (SHARES, POT.replace(" }", ", waiting_years = 11 }"), "nobody qualifies for the pot"),
        (SHARES, POT.replace("amount", "rate").replace("100", "0.1"), "does not use rate"),
        ({"product": "ANN", "bonus_sum": 1}, "", "an annuity has no death benefit"),
    ],
)
def test_bad_input(terms, settings, message, tmp_path):
    (tmp_path / "rates.csv").write_text("currency,opening,closing\nCHF,1,-1\n")
    with pytest.raises(InputError, match=message):
        run(tmp_path, [terms], settings)
    assert not (tmp_path / "store" / "runs").exists() or not list_runs(tmp_path / "store")


def scheme(text):
    return f"profit_sharing.s = {{ {text} }}"


# The terms and the settings that bring each formula into play.
USES = {
    "years_in_force bonus_value account_interest simple_bonus": (
        SHARES | {"bonus_account": 500},
        scheme('method = "simple", rate = 0.02, account_rate = 0.02'),
    ),
    "compound_bonus": (SHARES, scheme('method = "compound", rate = 0.02')),
    "contribution": (SHARES, scheme('method = "contribution", risk_share = 0.5')),
    "mean_reserve pot_of_gain pot_share sum_bought": (
        SHARES,
        scheme('method = "pot", share_of_gain = 0.5'),
    ),
    "terminal_bonus": (SHARES | {"term": 10}, scheme("terminal_bonus = 0.1")),
    "converted exchange_difference": (FRANCS, RATES),
    "quota treaty_result": ({}, QUOTA),
    "sum_at_risk ceded_layer reinsurance_premium unexpired_premium": ({}, SURPLUS),
    "required_margin": ({}, "solvency_margin = true"),
}
CASES = {name: case for names, case in USES.items() for name in names.split()}
FORMULAS = [
    name
    for name, function in inspect.getmembers(formulas, inspect.isfunction)
    if function.__module__ == formulas.__name__
]


@pytest.mark.parametrize("name", FORMULAS)
def test_a_spoiled_formula_stops_the_run(name, tmp_path, monkeypatch):
    """The tests by hand show that the same kinds of book pass while nothing is spoiled."""
    right, (terms, settings) = getattr(formulas, name), CASES[name]
    monkeypatch.setattr(formulas, name, lambda *given: right(*given) * 1.01)
    with pytest.raises(ControlError):
        run(tmp_path, [terms], settings)


def test_a_provision_that_is_counted_twice_stops_the_run(tmp_path, monkeypatch):
    add = statements.add_reserve

    def overlapping(to, product, currency, booked, unearned, bonus=0.0):
        add(to, product, currency, booked + unearned, unearned, bonus)

    monkeypatch.setattr(statements, "add_reserve", overlapping)
    with pytest.raises(ControlError, match=r"(?s)control provisions.*control income_statement"):
        run(tmp_path, [{"issue_date": "2025-07-01"}])


def test_an_opening_that_was_not_published_stops_the_run(tmp_path, monkeypatch):
    run(tmp_path, [{}], year=2024)
    read = job_statements._published

    def spoiled(*given):
        held = read(*given)
        held.gross["mathematical_reserve", "ENDOW", "EUR"] *= 1.01
        return held

    monkeypatch.setattr(job_statements, "_published", spoiled)
    with pytest.raises(ControlError, match="control opening_provisions"):
        run(tmp_path, [{}], 'previous_run = "auto"')
