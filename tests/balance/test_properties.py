"""What holds for any book, on a seeded one over two year-ends."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pipelines.audit.reproduce import reproduce_run
from pipelines.balance import reinsurance
from pipelines.job.runner import Runner
from tests.balance import random_book
from tests.balance.books import run, view
from tests.balance.random_book import RATES, SETTINGS

POLICIES = random_book.policies(seed=4, size=45)
AHEAD = 'run_off = true\nrisk.exact = false\nsensitivities.none = {}\nprevious_run = "auto"\n'


def unreported(make):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.reports.write.write_reports", lambda run, sums: None)
        return make()


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    """The second extract holds the bonuses that the first run declared."""
    folder = tmp_path_factory.mktemp("years")
    rates = "[exchange_rates]\nCHF = { opening = 1.0, closing = 1.05 }\n"
    first = unreported(lambda: run(folder, POLICIES, SETTINGS + rates, year=2024))
    loaded = {row["policy_id"]: row for row in view(first, "bonus_declarations").to_dicts()}
    policies = [
        terms
        | {x: row[f"closing_{x}"] for x in ("bonus_sum", "bonus_account") if row}
        | {"opening_bonus_sum": ""}
        for place, terms in enumerate(POLICIES)
        for row in [loaded.get(f"P{place}")]
    ]
    return first, unreported(lambda: run(folder, policies, AHEAD + SETTINGS + RATES))


def test_the_shares_add_up_to_the_pot(years):
    results = view(years[1]).hstack(view(years[1], "policies").select("profit_sharing"))
    declared = view(years[1], "bonus_declarations")
    rate = pl.when(currency="CHF").then(1.06).otherwise(1.0)
    shares = declared.group_by("scheme").agg((pl.col("declared") * pl.col("count") * rate).sum())
    gain = results.filter(profit_sharing="gain")["booked_gain"].sum()
    assert dict(shares.rows())["pot"] == pytest.approx(9000)
    assert dict(shares.rows())["gain"] == pytest.approx(0.5 * max(gain, 0))


def test_gross_is_ceded_and_net(years):
    provisions, totals = view(years[1], "provisions"), years[1].manifest.totals
    ceded = view(years[1], "reinsurance_results")["ceded_reserve"].sum()
    assert ceded > 0
    assert provisions["ceded"].sum() == pytest.approx(ceded)
    assert provisions["net"].sum() + ceded == pytest.approx(totals["booked_reserve"])


def test_the_opening_provisions_are_last_years_closing_ones(years):
    """Also as this run values them: nothing is left for a correction."""
    key = ["line", "product", "currency"]
    before = view(years[0], "provisions").select(*key, opening="gross", opening_ceded="ceded")
    now = view(years[1], "provisions").select(before.columns).join(before, on=key, how="semi")
    assert_frame_equal(now, before, check_row_order=False)
    totals = years[1].manifest.totals
    assert totals["opening_booked_reserve"] == pytest.approx(before["opening"].sum(), abs=1e-6)
    assert totals["reinsurance_corrections"] == pytest.approx(0, abs=1e-6)


def test_the_income_statement_adds_up_to_the_result(years):
    income = view(years[1], "income_statement")
    assert income["amount"].sum() == pytest.approx(years[1].manifest.result)
    assert income["previous"].sum() == pytest.approx(years[0].manifest.result)


def test_what_looks_ahead_holds_the_bonus_and_is_converted(years):
    unstressed, flows = view(years[1], "sensitivities"), view(years[1], "cash_flows")
    assert unstressed.select(pl.col("change", "booked_change").abs().max()).row(0) < (1e-6, 1e-6)
    value = flows["discounted_benefits"].sum() - flows["discounted_premiums"].sum()
    # The reserve is interpolated, and the cash flows are not.
    assert value == pytest.approx(years[1].manifest.totals["reserve"], rel=3e-3)


def test_the_run_is_reproduced(years):
    assert not reproduce_run(years[1], Runner()).differences


def test_no_figure_depends_on_the_partitions(years, tmp_path, monkeypatch):
    monkeypatch.setattr(reinsurance, "BUCKET_ROWS", 20)
    rates = "[exchange_rates]\nCHF = { opening = 1.0, closing = 1.05 }\n"
    cut = run(tmp_path, POLICIES, "execution.batch_rows = 16\n" + SETTINGS + rates, year=2024)
    assert len(cut.parts("policy_results")) > 1 < len(cut.parts("reinsurance_results"))
    for name in ("policy_results", "bonus_declarations", "reinsurance_results"):
        ours, whole = view(cut, name), view(years[0], name)
        assert_frame_equal(ours, whole, check_exact=True, check_row_order=False)


def test_a_life_keeps_no_more_than_the_retention_and_rates_of_1_change_nothing(tmp_path):
    paid_later = {"claims_paid": "end_of_year", "profit_sharing": "", "count": 1}
    policies = [terms | paid_later for terms in random_book.policies(seed=5, size=45)]
    treaty = 'reinsurance.s = { kind = "surplus", products = ["ENDOW", "TERM"], retention = 5e4 }\n'
    ones = run(tmp_path, policies, treaty + "exchange_rates.CHF = { opening = 1, closing = 1 }")
    own = run(tmp_path, [terms | {"currency": ""} for terms in policies], treaty)
    same = [name for name in view(own).columns if name != "currency"]
    assert_frame_equal(view(ones).select(same), view(own).select(same), check_exact=True)
    assert not view(ones)["exchange_difference"].abs().max()
    kept = (
        view(own)
        .hstack(view(own, "policies").select("insured_id"))
        .filter(pl.col("product").is_in(["ENDOW", "TERM"]))
        .join(view(own, "reinsurance_results"), on="policy_id", how="left")
        .group_by("insured_id")
        .agg(pl.col("amount_at_risk").clip(0).sum() - pl.col("ceded_at_risk").sum())
    )
    assert kept["amount_at_risk"].max() == pytest.approx(50_000)
