"""Figures that others worked out: by forward sums, or with another program."""

import json
import shutil

import polars as pl
import pytest

from tests.history.office import PREVIOUS, left, row

COSTS = "alpha_sum = 0.035\nbeta = 0.04\ngamma_sum = 0.001\nsurrender_charge = 0.05\n"


def cents(amount):
    return pytest.approx(amount, abs=0.006)


@pytest.mark.parametrize("case", ["alterations", "months"])
def test_every_row_of_an_outside_book_agrees(office, shared, case):
    folder = shared / "cases/real-book" / case
    year = office.run_file(folder / "run.toml")
    expected = pl.read_csv(folder / "expected.csv", schema_overrides={"policy_id": pl.String})
    found = expected.join(year.sql("FROM policy_results"), "policy_id", suffix="_ours")
    assert found.height == expected.height == year.sql("FROM policy_results").height
    for name in expected.columns[1:]:
        assert ((found[name] - found[f"{name}_ours"]).abs() / found["sum_assured"]).max() < 1e-7
    assert year.run.manifest.rows_valued == pl.read_csv(folder / "policies.csv").height


def test_a_late_death_is_charged_and_a_maturity_that_left_the_extract_is_paid(office):
    office.run(2024, [row("A"), row("K"), row("M", issue_date="2005-07-01")])
    died = left("2024-12-15", exit_amount=100_000)
    year = office.run(2025, [row("A", **died), row("K")], PREVIOUS)
    assert year.of("late_claims") == {"A": cents(100_000), "K": 0, "M": 0}
    assert year.of("status")["M"] == "matured"
    assert year.of("benefits")["M"] == cents(100_000)
    assert year.steps() == {"late_exits": cents(-41_898.93)}
    # The risk gain of K alone: M's last half year is at no risk.
    assert year.totals["result"] == cents(221.08 + 41_898.93 - 100_000)
    manifest = year.run.manifest
    assert (manifest.rows_read, manifest.rows_valued, manifest.warnings) == (2, 2, [])


def test_granted_figures_and_arrears(office):
    pension = {"product": "PENSION", "issue_date": "2005-01-01", "term": None, "deferment": 25}
    pension |= {"sum_assured": 12_000, "annuity_frequency": 12, "surrender_charge": 1}
    gross = {"alpha_sum": 0.035, "beta": 0.04, "gamma_sum": 0.001, "reserve_method": "gross"}
    rows = [
        row("pension", **pension, paid_up_date="2025-12-31", paid_up_charge=0),
        row("office", **gross, office_premium=3000, gross_premium_from="office"),
        row("arrears", paid_to_date="2024-07-01"),
        row("lapsed", policy_status="LAPSED"),
    ]
    year = office.run(2025, rows, 'on_reject = "continue"\n')
    assert year.of("reserve")["pension"] == cents(118_185.60)
    assert year.of("paid_up_sum")["pension"] == cents(10_728.52)
    assert year.of("booked_reserve")["office"] == cents(54_595.31)
    assert year.of("gross_premiums")["office"] == cents(3000)
    assert year.of("premiums_receivable")["arrears"] == cents(7_583.71)
    assert year.of('"column"', "rejects") == {"lapsed": "policy_status"}


def test_a_paid_up_sum_outlasts_a_change_of_method(office):
    rows = [row(name, paid_up_date="2018-06-30") for name in ("given", "carried", "stays")]
    zillmer = 'reserve_method = "zillmer"\nzillmer_sum = 0.035\n'
    office.run(2024, rows, more=COSTS + zillmer)
    rows[0] |= left("2025-03-01", paid_up_sum=12_669.7)
    rows[1] |= left("2025-03-01")
    year = office.run(2025, rows, PREVIOUS, COSTS)
    assert year.of("benefits") == {"given": cents(12_669.7), "carried": cents(12_669.7), "stays": 0}
    assert year.of("paid_up_sum")["stays"] == cents(12_669.70)
    assert not year.warned("another paid-up sum")


def test_alterations_keep_the_reserve_and_an_undated_change_is_repriced(office):
    office.run(2024, [row(name) for name in ("indexed", "extended", "undated")])
    rows = [
        row("indexed", sum_assured=110_000, altered_on="2025-07-01"),
        row("extended", term=25, altered_on="2025-07-01"),
        row("undated", sum_assured=110_000),
    ]
    year = office.run(2025, rows, PREVIOUS)
    assert year.of("reserve") == cents(
        {"indexed": 47_650.41, "extended": 44_922.88, "undated": 51_461.91}
    )
    assert year.of("current_net_premium")["extended"] == cents(1_962.58)
    assert year.steps() == {"changed_data": cents(4_189.89)}
    [warning] = year.warned("repriced from issue")
    assert "(undated)" in warning
    moved = year.sql("SELECT opening, alterations, closing FROM movement WHERE opening > 3")
    assert moved.rows() == [(310_000, 10_000, 320_000)]


def _increases(office, shared, name, policies):
    """A published policy with its yearly increases as covers, once for each year of its life."""
    cases = json.loads((shared / "cases/published-more.json").read_text())
    [case] = [x for x in (cases["cases"] if isinstance(cases, dict) else cases) if x["id"] == name]
    given = case["inputs"]
    shutil.copy(shared / "cases" / given["table"], office.folder / "table.csv")
    tariff = f"""
        [tables.published]
        file = "table.csv"
        [bases.published]
        interest = {given["interest"]}
        mortality = "published"
        instalment_method = "two_term"
        [products.DYNAMIC]
        kind = "endowment"
        basis = "published"
        premium_frequency = {given.get("premium_frequency", 1)}
        alpha_premium_sum = {given["alpha_of_premium_sum"]}
        zillmer_premium_sum = {given["zillmer_of_premium_sum"]}
        beta = {given["beta"]}
        beta_timing = "yearly"
        gamma_sum = {given["gamma_of_sum"]}
        reserve_method = "zillmer"
        zillmer_spread_years = 5
        surrender_charge = 0.1
        surrender_charge_at_end = 0
    """
    rows = [
        row(
            f"{years:02}",
            product="DYNAMIC",
            cover=f"{start:02}",
            issue_date=f"{2026 - years + start}-01-01",
            entry_age=given["age"] + start,
            term=given["term"] - start,
            sum_assured=amount,
        )
        for years in policies or given["years"]
        for start, amount in given["blocks_start_and_sum"]
        if start <= years
    ]
    return office.run(2025, rows, more=tariff), case["expected"]


def test_the_published_premiums_of_yearly_increases(office, shared):
    year, [expected] = _increases(office, shared, "lir-dynamic-premiums", [9])
    found = list(year.of("gross_premium").values())
    assert found == pytest.approx(expected["value"], abs=expected["tolerance"])


def test_the_published_reserves_of_yearly_increases(office, shared):
    year, expected = _increases(office, shared, "lir-dynamic-reserves", None)
    # The source counts an increase from the eve of its issue, with the Zillmer cost as a debt.
    term = "JOIN policies p USING (policy_id, cover)"
    debt = "(status = 'not_yet_issued')::INT * 0.025 * p.term * gross_premium"
    figures = (
        *("gross_premium", "reserve", f"zillmer_reserve - {debt}"),
        *("administration_reserve", "r.surrender_value"),
    )
    sums = ", ".join(f"sum({figure})" for figure in figures)
    found = year.sql(
        f"SELECT {sums} FROM policy_results r {term} GROUP BY policy_id ORDER BY policy_id"
    )
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.to_list() == pytest.approx(theirs["value"], abs=theirs["tolerance"]), theirs[
            "name"
        ]
