"""A book with every kind of term: its recalculation, its partitioning, and its readers."""

import csv
import inspect
from dataclasses import replace
from io import StringIO

import pytest
from polars.testing import assert_frame_equal

from pipelines.cli.main import execute
from pipelines.job.errors import ControlError
from pipelines.projection import partition
from tests.projection.books import CURVE, POLICIES, VARIED, run_book, view, write_book
from valuation.projection import book, formulas
from valuation.projection.curve import Curve


def run(folder, policies=POLICIES, settings=VARIED):
    (folder / "curve.csv").write_text(CURVE)
    return run_book(folder, settings, policies)


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    return run(tmp_path_factory.mktemp("varied"))


def test_every_cover_agrees_with_its_recalculation(varied):
    control = next(x for x in varied.manifest.controls if x.name == "best_estimate_recalculation")
    covers = len(POLICIES) - 1
    assert control.detail.startswith(f"{covers} of {covers} covers")
    assert control.residual < 1e-12
    values = view(varied, "best_estimate").drop("policy_id", "cover", "product")
    assert all((column != 0).any() for column in values)


def test_a_cover_does_not_depend_on_its_neighbours(varied, tmp_path, monkeypatch):
    monkeypatch.setattr(book, "BLOCK_ROWS", 1)
    ids = ["P1", "P2", "P3", "P5", "P27"]
    chosen = [POLICIES[int(name[1:]) - 1] | {"policy_id": name} for name in ids]
    found = run(tmp_path, chosen, VARIED + "[execution]\nbatch_rows = 3\n")
    whole = view(varied, "best_estimate")
    assert len(found.parts("best_estimate")) == 2
    assert view(found, "best_estimate").equals(whole.filter(whole["policy_id"].is_in(ids)))


def test_slices_by_product_keep_each_cover_in_its_row(varied, tmp_path, monkeypatch):
    monkeypatch.setattr(partition, "SLICE_ROWS", 2)
    ids = ["P1", "P7", "P21", "P22", "P26"]
    chosen = [POLICIES[int(name[1:]) - 1] | {"policy_id": name} for name in ids]
    whole = view(varied, "best_estimate")
    found = view(run(tmp_path, chosen), "best_estimate")
    assert found.equals(whole.filter(whole["policy_id"].is_in(ids)))


def test_model_points_give_what_their_covers_do_one_by_one(tmp_path_factory):
    sized = [
        x | {"surrender_charge": 1, "sum_assured": amount, "count": count}
        for x in (*POLICIES[:4], POLICIES[7], POLICIES[10], *POLICIES[14:23:2], POLICIES[25])
        for amount, count in ((40_000, 1), (80_000, 3), (55_000, 2))
    ]
    apart = run(tmp_path_factory.mktemp("apart"), sized)
    merged = run(tmp_path_factory.mktemp("merged"), sized, VARIED.partition("[solvency]")[0])
    for name in ("best_estimate", "projected_cash_flows", "future_gains"):
        assert_frame_equal(view(merged, name), view(apart, name), rel_tol=1e-11, abs_tol=1e-7)


def test_explain_shows_the_months(varied, capsys):
    store = ["--store", str(varied.folder.parent.parent)]
    assert execute(["explain", "P26", "--months", "--format", "csv", *store]) == 0
    months = list(csv.DictReader(StringIO(capsys.readouterr().out)))
    # Issued in May 2021 for 9 years: 52 months to run, and the maturity.
    assert [len(months), months[-1]["month_start"]] == [53, "2030-05-01"]
    assert execute(["explain", "P1", *store]) == 0
    assert "the first 12 of 53 months" in capsys.readouterr().out


def test_the_report_has_its_section(varied):
    page = (varied.folder / "report.html").read_text()
    for words in ("no time value of options", "Expected cash flows by year", "Mass lapse"):
        assert words in page
    assert "SCR" not in page


# The policy of the book that brings a formula into play, where the first does not.
USES = {"zillmer_not_borne": 2, "loan_repaid": 11, "monthly_intensity": 23}
USES |= {"declared_sums": 26, "ceded_sum": 29}
FORMULAS = [name for name, x in inspect.getmembers(formulas, inspect.isfunction)]


@pytest.mark.parametrize("name", FORMULAS)
def test_a_spoiled_formula_stops_the_run(tmp_path, monkeypatch, name):
    right = getattr(formulas, name)
    monkeypatch.setattr(formulas, name, lambda *given: 0.99 * right(*given))
    with pytest.raises(ControlError, match="best_estimate_recalculation failed"):
        run(tmp_path, [POLICIES[USES.get(name, 1) - 1]])
    assert not list(tmp_path.glob("store/runs/*"))


def test_each_control_notices_its_own_fault(tmp_path, monkeypatch):
    from valuation.projection import backward, tallies

    at, over, add = Curve.at, backward._over_months, tallies.MonthlySums.add_months
    monkeypatch.setattr(Curve, "at", lambda x, t: at(replace(x, factors=x.factors * 0.99), t))
    monkeypatch.setattr(backward, "_over_months", lambda *given: 0.99 * over(*given))
    monkeypatch.setattr(tallies.MonthlySums, "add_months", lambda *x: add(*x[:-1], 0.99 * x[-1]))
    with pytest.raises(ControlError) as stopped:
        run(tmp_path, POLICIES[:1])
    for name in ("future_gains", "best_estimate_passes", "best_estimate_recalculation"):
        assert f"control {name} failed" in str(stopped.value)


def test_check_finds_a_product_without_experience(tmp_path, capsys):
    (tmp_path / "curve.csv").write_text(CURVE)
    path = write_book(tmp_path, VARIED.replace('experience = "usual"', "", 1), POLICIES[:1])
    assert execute(["check", str(path)]) == 2
    assert 'product "P" has no experience basis' in capsys.readouterr().err
