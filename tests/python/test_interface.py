"""`import lifeval`: the job, its results and its faults."""

import doctest
import zipfile
from datetime import date, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import lifeval
import valuation
from pipelines.cli.main import execute
from pipelines.store.descriptions import VIEWS
from tests.job.company import ROOT, Company, policy_rows

PAGE = ROOT / "docs/python.md"
MARKUP = "<img src=x onerror=alert(1)>"
BAD_ROW = "BAD-{},ENDOW,2020-02-31,40,1000,20"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def valued(tmp_path_factory):
    company = Company.at(tmp_path_factory.mktemp("python"))
    return company, lifeval.run(company.run_file, company.store)


def test_the_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert execute(["init", "company"]) == 0
    results = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert results.attempted > 0
    assert results.failed == 0


def test_one_list_holds_all_that_is_public():
    own = set(lifeval.__all__) - set(valuation.__all__)
    assert own == {"run", "open_store", "read_table", "Run", "Store", "JobError"}
    assert all(getattr(lifeval, name) is getattr(valuation, name) for name in valuation.__all__)
    assert all(getattr(lifeval, name).__doc__ for name in own)
    assert dir(lifeval) == sorted(lifeval.__all__)
    assert not hasattr(lifeval, "Contracts")


def test_the_command_finds_the_same_run(valued, capsys):
    company, run = valued
    assert execute(["run", str(company.run_file), "--direct", "--store", str(company.store)]) == 0
    assert run.run_id in capsys.readouterr().out
    assert lifeval.open_store(company.store).runs["run_id"].to_list() == [run.run_id]
    assert run.report.is_file()


@pytest.mark.parametrize("name", VIEWS)
def test_a_view_is_what_sql_shows(valued, name):
    _, run = valued
    assert_frame_equal(run.view(name).collect(), run.sql(f"from {name}"))


def test_a_view_can_be_cut_joined_and_used_again(valued):
    _, run = valued
    policies = run.view("policies")
    large = policies.filter(pl.col("sum_assured") > 9000).select("policy_id")
    ids = ["SECRET-0009", "SECRET-0010", "SECRET-0011"]
    assert sorted(large.collect()["policy_id"]) == ids
    assert large.head(2).collect().height == 2
    assert policies.head(10).filter(pl.col("sum_assured") > 9000).collect().height == 1
    assert policies.select(pl.len()).collect().item() == 12
    joined = large.join(policies, on="policy_id").join(run.view("policy_results"), on="policy_id")
    assert joined.select(pl.sum("sum_assured")).collect().item() == 33_000


def test_a_store_of_the_first_release_opens(tmp_path):
    zipfile.ZipFile(ROOT / "tests/fixtures/store-0.1.0.zip").extractall(tmp_path)
    store = lifeval.open_store(next(tmp_path.rglob("runs")).parent)
    with pytest.warns(UserWarning, match="1 of 39 rows"):
        run = store.run()
    reserve = run.view("policy_results").select(pl.sum("reserve")).collect().item()
    assert reserve == pytest.approx(run.totals["reserve"].item(), rel=1e-12)
    assert f"{reserve:,.2f}" in repr(run)
    assert run.run_id in store._repr_html_()


@pytest.mark.parametrize("day", ["2024-12-31", date(2024, 12, 31), datetime(2024, 12, 31, 9)])
def test_another_date_looks_for_that_years_extract(valued, day):
    company, _ = valued
    with pytest.raises(lifeval.InputError, match=r"policies-2024\.csv"):
        lifeval.run(company.run_file, company.store, valuation_date=day)


def test_one_exception_holds_every_fault(tmp_path):
    company = Company.at(tmp_path)
    company.write_policies([*policy_rows(2), BAD_ROW.format(1), BAD_ROW.format(2)])
    with pytest.raises(lifeval.InputError) as caught:
        lifeval.run(company.run_file, company.store)
    assert "line 4, policy BAD-1" in caught.value.messages[0]
    assert "line 5, policy BAD-2" in caught.value.messages[1]
    assert not company.runs()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c, r: lifeval.run(c.folder / "none.toml", c.store), "none.toml"),
        (lambda c, r: lifeval.run(c.run_file, c.store, valuation_date="31.12.25"), "a date such"),
        (lambda c, r: lifeval.open_store(c.folder), "there is no store"),
        (lambda c, r: lifeval.open_store(c.store).run("1999"), 'no run "1999"'),
        (lambda c, r: r.view("policy_result"), 'did you mean "policy_results"'),
        (lambda c, r: r.sql("select nothing from policies"), "nothing"),
        (lambda c, r: r.sql("select policy_id::int from policies"), "SECRET"),
        (lambda c, r: r.sql("select interval 1 day"), "cast it"),
        (lambda c, r: r.sql(f"copy runs to '{c.store}/runs/x.csv'"), "part of a store"),
        (lambda c, r: lifeval.read_table(c.folder / "none.csv"), "there is no file"),
        (lambda c, r: lifeval.read_table(c.folder / "lives.csv", scale="mille"), "scale: "),
        (lambda c, r: lifeval.read_table(), "one of file, law and q"),
    ],
)
def test_any_bad_input_is_an_input_error(valued, call, cause):
    with pytest.raises(lifeval.InputError, match=cause):
        call(*valued)


def test_an_incomplete_run_says_so_and_its_text_stays_text(tmp_path):
    company = Company.at(tmp_path / "<b>")
    company.configure('on_reject = "continue"')
    late = f"{MARKUP},ENDOW,2000-01-01,40,1000,20,2025-06-01,death"
    rows = [f"{row},," for row in [*policy_rows(2), BAD_ROW.format(1)]]
    extract = company.write_policies([*rows, late])
    extract.write_text(extract.read_text().replace("\n", ",exit_date,exit_cause\n", 1))
    with pytest.warns(UserWarning, match="INCOMPLETE|exit") as told:
        lifeval.run(company.run_file, company.store)
    assert "INCOMPLETE: 1 of 4 rows" in str(told[-1].message)
    store = lifeval.open_store(company.store)
    with pytest.warns(UserWarning, match="INCOMPLETE") as told:
        run = store.run()
    assert told[0].filename == __file__
    assert not run.complete
    assert any(MARKUP in warning for warning in run.warnings)
    for page in (run._repr_html_(), store._repr_html_()):
        assert "INCOMPLETE" in page
        assert "<img" not in page
    assert "&lt;img" in run._repr_html_()
    assert "&lt;b&gt;" in store._repr_html_()


def test_a_table_takes_paths_and_tells_its_warnings(tmp_path):
    (tmp_path / "q.csv").write_text("age,qx\n60,0.01\n61,\n62,0.03\n63,1\n")
    (tmp_path / "scale.csv").write_text("age,improvement\n60,0.02\n61,0.02\n62,0.02\n63,0\n")
    scale = {"file": tmp_path / "scale.csv", "base_year": 2020}
    with pytest.warns(UserWarning, match="61"):
        table = lifeval.read_table(tmp_path / "q.csv", improvement=scale)
    assert tuple(table.q) == (0.01, None, 0.03, 1)
    assert table.improvement.factor(60, 2022) == pytest.approx(0.98**2)
