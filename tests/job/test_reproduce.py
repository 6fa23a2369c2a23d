import json
import shutil
from zipfile import ZipFile

import polars as pl
import pytest

from pipelines.job import steps
from pipelines.recalculation.compare import Comparison
from tests.job.company import policy_rows

JSON = ("--format", "json")


@pytest.fixture
def reproduce(lifeval):
    return lambda *arguments, **store: lifeval("reproduce", *arguments, "--direct", **store)


@pytest.fixture
def two_years(company, run):
    company.write_policies(policy_rows(14), 2024)
    assert run("--valuation-date", "2024-12-31").status == 0
    company.configure('previous_run = "auto"', "execution.batch_rows = 5")
    assert run().status == 0
    return company.runs()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_moved_store_reproduces_without_the_original_files(company, two_years, reproduce):
    shutil.rmtree(company.folder)
    moved = company.store.rename(company.store.with_name("O'Neil [a]"))
    before = contents(moved)
    for each in two_years:
        outcome = reproduce(each.run_id, store=moved)
        assert (outcome.status, outcome.out) == (0, f"Run {each.run_id}: identical\n")
    assert contents(moved) == before


def test_auto_still_means_the_run_that_it_meant_then(company, two_years, run, reproduce):
    company.configure()
    company.write_policies(policy_rows(3), 2024)
    run("--valuation-date", "2024-12-31")
    assert reproduce(two_years[1].run_id).status == 0


def test_a_run_whose_previous_run_is_gone_says_so(two_years, reproduce):
    shutil.rmtree(two_years[0].folder)
    outcome = reproduce("latest")
    assert outcome.status == 2
    assert two_years[0].run_id in outcome.err


def test_a_pack_reproduces_as_it_is_or_unzipped(company, two_years, lifeval, reproduce, tmp_path):
    pack = tmp_path / "pack.zip"
    assert lifeval("export", "latest", pack).status == 0
    shutil.rmtree(company.store)
    shutil.rmtree(company.folder)
    assert reproduce(pack).out == f"Run {two_years[1].run_id}: identical\n"
    assert reproduce(two_years[0].run_id, store=pack).status == 0
    with ZipFile(pack) as archive:
        archive.extractall(tmp_path / "unzipped")
    assert reproduce("latest", store=tmp_path / "unzipped").status == 0
    pack.write_bytes(pack.read_bytes()[:-50])
    outcome = reproduce(pack)
    assert outcome.status == 2
    assert "not a whole pack" in outcome.err


def test_an_incomplete_run_reproduces_with_its_rejects(company, run, reproduce):
    company.configure('on_reject = "continue"')
    company.write_policies([*policy_rows(12), "B,ENDOW,2020-01-01,5,1000,20", policy_rows(1)[0]])
    run()
    outcome = reproduce("latest")
    assert outcome.status == 0
    assert "is incomplete" in outcome.err


def test_other_code_is_told_with_what_differs_and_by_how_much(company, run, reproduce):
    value_policies = steps.value_policies

    def as_it_once_was(*arguments):
        valued = value_policies(*arguments)
        premiums = valued.results["net_premium"]
        premiums = premiums.scatter(3, premiums[3] + 0.25)
        return type(valued)(**{**vars(valued), "results": valued.results.with_columns(premiums)})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(steps, "value_policies", as_it_once_was)
        patch.setattr(steps, "compare", lambda *_: Comparison())  # which would have noticed
        versions = steps.package_versions() | {"polars": "0.0.1"}
        patch.setattr(steps, "package_versions", lambda: versions)
        run()
    outcome = reproduce("latest", *JSON)
    assert outcome.status == 1
    assert f"polars was 0.0.1 and is now {pl.__version__}" in outcome.err
    (row,) = [row for row in json.loads(outcome.out) if row["view"] == "policy_results"]
    assert (row["column"], row["rows"], row["at"]) == ("net_premium", 1, "policy SECRET-0003")
    assert row["largest_difference"] == pytest.approx(0.25)
    assert "identical" not in reproduce("latest").out
    assert "The run was made by lifeval" in outcome.err
    assert "python3 reproduce.py" in outcome.err


def test_a_figure_changed_in_the_store_is_listed(company, run, reproduce):
    run()
    (part,) = company.runs()[0].parts("policy_results")
    pl.read_parquet(part.read_bytes()).with_columns(pl.col("reserve") + 7).write_parquet(part)
    outcome = reproduce("latest", *JSON)
    figure, file = json.loads(outcome.out)
    assert outcome.status == 1
    assert (figure["column"], figure["rows"]) == ("reserve", 12)
    assert figure["largest_difference"] == pytest.approx(7)
    assert file["at"].endswith("policy_results/part-00000.parquet")


@pytest.mark.parametrize("pattern", ["inputs/*/lives.csv", "runs/*/policy_results/part-*"])
def test_a_truncated_file_is_named(company, run, reproduce, pattern):
    run()
    (path,) = company.store.glob(pattern)
    path.write_bytes(path.read_bytes()[:-20])
    outcome = reproduce("latest")
    assert outcome.status == 1
    assert f"{path.name} is missing or is not as it was published" in outcome.out
