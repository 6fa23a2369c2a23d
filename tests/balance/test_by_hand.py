"""The examples of docs/balance-sheet.md. With q = 0.02 and no interest, they need no machine."""

import polars as pl
import pytest

from pipelines.explain.balance import lines
from tests.balance.books import TARIFF, run, value, view, write

SETTINGS = """
solvency_margin = true
exchange_rates = "rates.csv"
[profit_sharing]
flat = { method = "simple", rate = 0.02, account_rate = 0.02, terminal_bonus = 0.1 }
rolled = { method = "compound", rate = 0.02, waiting_years = 2 }
pot = { method = "pot", amount = 900, used_as = "account" }
earned = { method = "contribution", interest_rate = 0.03, risk_share = 0.5, used_as = "cash" }
[reinsurance]
large = { kind = "surplus", products = "TERM", retention = 150_000, rate_factor = 0.9 }
half = { kind = "quota_share", products = "SHARED", share = 0.5, commission = [0.4, 0.1] }
"""
FLAT = {"basis": "flat", "issue_date": "2020-01-01"}
PAID = FLAT | {"premium_term": 1}
TERM = FLAT | {"product": "TERM", "issue_date": "2020-07-01"}
BONUS = {"bonus_sum": 5000, "profit_sharing": "flat"}
DIES = {"exit_date": "2025-06-30", "exit_cause": "death"}
ANNUITY = FLAT | {"product": "ANN", "sum_assured": 100, "guarantee_term": 10, "bonus_account": 50}
POLICIES = {
    "compound": PAID | BONUS | {"profit_sharing": "rolled"},
    "waits": PAID | {"profit_sharing": "rolled", "issue_date": "2024-02-01"},
    "new": PAID | {"profit_sharing": "flat", "issue_date": "2025-07-01"},
    "dies": PAID | BONUS | DIES | {"opening_bonus_sum": 4000, "bonus_account": 1000},
    "paid": PAID | BONUS | DIES | {"exit_amount": 104_000},
    "matures": PAID | BONUS | {"term": 5},
    "surrenders": PAID | BONUS | DIES | {"exit_cause": "surrender", "surrender_charge": 0.1},
    "small": PAID | {"profit_sharing": "pot"},
    "large": PAID | {"profit_sharing": "pot", "sum_assured": 200_000},
    "earns": FLAT | {"product": "LIFE", "kind": "term", "profit_sharing": "earned"},
    "first": TERM
    | {"insured_id": "A", "issue_date": "2019-07-01"}
    | DIES
    | {"exit_cause": "lapse"},
    "second": TERM | {"insured_id": "A", "sum_assured": 200_000},
    "claim": TERM | {"sum_assured": 400_000} | DIES,
    "quota": TERM | {"product": "SHARED", "issue_date": "2024-07-01", "premium_frequency": 2},
    "guarantee": ANNUITY | DIES,
    "paid_before": ANNUITY | DIES | {"exit_date": "2024-06-30"},
    "francs": PAID | {"currency": "chf", "issue_date": "2025-01-01"},
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hand")
    (folder / "rates.csv").write_text("Currency;Opening;Closing\nCHF;1,00;1,10\n")
    policies = [{"policy_id": name} | terms for name, terms in POLICIES.items()]
    tariff = TARIFF + 'SHARED = { kind = "term", basis = "flat" }'
    return value(write(folder, policies, SETTINGS, tariff=tariff), folder / "store")


# The half-yearly premium of "quota": half of it is paid by all, and half by 99%.
HALF_YEARLY = 2000 / 0.995
EXPECTED = {
    "compound": {"closing_bonus_sum": 7100, "bonus_allocated": 2100, "reserve": 107_100},
    "waits": {"closing_bonus_sum": 0},
    "new": {"closing_bonus_sum": 1000, "bonus_allocated": 1000, "opening_reserve": 0},
    "dies": {"benefits": 105_000 + 1000 * 1.02**0.5, "bonus_allocated": 1000, "reserve": 0},
    "paid": {"benefits": 104_000, "gain_risk": 1000},
    "matures": {"benefits": 115_000, "bonus_allocated": 10_000},
    "surrenders": {"benefits": 94_500, "gain_surrender": 10_500},
    "small": {"closing_bonus_account": 300, "surrender_value": 100_300},
    "large": {"closing_bonus_account": 600, "booked_bonus_reserve": 600},
    "earns": {"benefits": 0.03 * 2000 + 0.5 * 2000, "bonus_allocated": 1060},
    "guarantee": {"benefits": 150, "bonus_reserve": 0, "reserve": 400},
    "paid_before": {"benefits": 100, "opening_reserve": 500, "reserve": 400},
    "francs": {"premiums": 105_000, "reserve": 110_000, "exchange_difference": 5000},
}
CEDED = {
    "second": {
        "opening_ceded_reserve": 0.5 * 0.9 * 0.02 * 150_000,
        "ceded_at_risk": 50_000,
        "ceded_premiums": 900,
        "ceded_reserve": 450,
        "result": 450 - 1350 - 900,
    },
    "claim": {"recoveries": 250_000, "ceded_premiums": 0, "result": 250_000 - 2250},
    "quota": {
        "ceded_at_risk": 50_000,
        "ceded_premiums": HALF_YEARLY / 2,
        "commission": HALF_YEARLY / 4 * (0.4 + 0.1),
    },
}


@pytest.mark.parametrize(
    ("source", "name"),
    [*(("policy_results", x) for x in EXPECTED), *(("reinsurance_results", x) for x in CEDED)],
)
def test_a_cover(book, source, name):
    expected = (EXPECTED | CEDED)[name]
    row = view(book, source).filter(policy_id=name).row(0, named=True)
    assert {column: row[column] for column in expected} == pytest.approx(expected, abs=1e-6)


def test_a_cover_within_the_retention_has_no_row(book):
    assert set(view(book, "reinsurance_results")["policy_id"]) == set(CEDED)


def test_explain_shows_the_bonus_the_rates_and_the_treaty(book):
    bonus, whole = (dict(block) for _, block in lines(book, "compound", ""))
    assert bonus["Declared"] == pytest.approx(2100)
    assert whole["= Booked reserve"] == pytest.approx(107_100)
    assert lines(book, "francs", "")[0][0] == "EUR for 1 CHF"
    assert dict(lines(book, "claim", "")[0][1])["Recoveries"] == pytest.approx(250_000)
    assert not lines(book, "first", "")


def test_the_report_shows_a_section_for_each(book):
    page = (book.folder / "report.html").read_text()
    assert page.index("<h2>Statements") < page.index("<h2>Reserves")
    for title in ("Profit sharing", "Reinsurance"):
        assert f"<h2>{title}" in page
    assert "Required solvency margin" in page
    assert "<h2>Comparisons" not in page


def test_the_statements_of_one_cover(tmp_path):
    policy = TERM | {"issue_date": "2025-07-01", "term": 3}
    treaty = 'reinsurance.q = { kind = "quota_share", products = "TERM", share = 0.6 }\n'
    ours = run(tmp_path, [policy], treaty + "solvency_margin = true\nactual_expenses = 100\n")
    assert dict(view(ours, "income_statement").select("line", "amount").rows()) == pytest.approx(
        {"premiums": 2000, "investment_income": 40, "expenses": -100}
        | {"change_in_unearned_premium": -1000, "reinsurance": -600}
        | dict.fromkeys(
            set(view(ours, "income_statement")["line"]) & {"change_in_mathematical_reserve"}, 0
        ),
        abs=1e-6,
    )
    unearned = view(ours, "provisions").filter(pl.col("line") == "unearned_premium")
    assert unearned.select("gross", "ceded", "net").row(0) == pytest.approx((1000, 600, 400))
    margin = view(ours, "solvency_margin")["amount"].sum()
    assert margin == pytest.approx(0.04 * 1000 * 0.85 + 0.001 * 100_000 * 0.5)
    assert ours.manifest.result == pytest.approx(340)


def test_a_bonus_sum_between_anniversaries(tmp_path):
    """46,783.56 + 15,000·(A(50:10) + A(51:9))/2, by separate forward sums."""
    tariff = TARIFF.replace("a = 0.0007, b = 5e-5", "a = 0.0005, b = 3e-5")
    ours = view(run(tmp_path, [{"bonus_sum": 15_000}], tariff=tariff))
    assert ours["booked_reserve"].item() == pytest.approx(58_192.19, abs=0.005)


def test_a_death_by_way_of_another_state_is_reinsured_too(tmp_path):
    """The sick die as the active do, so q is 0.02 however many fall sick."""
    sick = 'sick = { interest = 0.0, mortality = "flat", transitions."active>sick" = "lives" }\n'
    treaty = 'reinsurance.s = { kind = "surplus", products = "TERM", retention = 40_000 }\n'
    policy = TERM | {"basis": "sick", "premium_states": '["active", "sick"]'}
    ours = run(tmp_path, [policy], treaty, tariff=TARIFF.replace("[products]", sick + "[products]"))
    row = view(ours, "reinsurance_results").row(0, named=True)
    assert row["ceded_premiums"] == pytest.approx(0.02 * row["ceded_at_risk"])
    assert row["ceded_at_risk"] == pytest.approx(60_000, rel=0.01)


def test_the_report_of_comparisons_and_unpaid_claims(tmp_path):
    settings = "compare = { booked_reserve = 'theirs' }\nledger = { premiums = 1 }\n"
    policies = [
        PAID | {"theirs": 100_000},
        PAID | {"policy_id": "P0", "cover": "rider", "theirs": 99_000},
        PAID | DIES | {"theirs": 0, "paid_date": ""},
    ]
    page = (run(tmp_path, policies, settings).folder / "report.html").read_text()
    assert "2 of 3 figures agree with the other system" in page
    for text in ("P0 / rider", "Against the ledger", "The largest outstanding claims"):
        assert text in page
    assert "<dt>Policies in force</dt><dd><b>1</b>" in page


def test_the_report_of_an_opening_rate_that_is_not_last_years(tmp_path):
    """100,000 francs closed at 1.05 and open at 1.00. That is a step, and is not charged."""
    rates = "exchange_rates.CHF = {{ opening = 1.0, closing = {} }}\n"
    run(tmp_path, [PAID | {"currency": "CHF"}], rates.format(1.05), year=2024)
    ours = run(tmp_path, [PAID | {"currency": "CHF"}], rates.format(1.0) + 'previous_run = "auto"')
    assert ours.manifest.totals["restated_reserve"] == pytest.approx(-5000)
    assert ours.manifest.result == pytest.approx(4000)
    assert "Opening rates of exchange" in (ours.folder / "report.html").read_text()
