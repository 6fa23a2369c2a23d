"""Last year's extract, an address for a store, and a private extract."""

import os
from dataclasses import replace

import duckdb
import pytest

from pipelines.cli.main import execute
from pipelines.job.definition import run_job
from pipelines.job.errors import NotReadyError
from pipelines.job.request import prepare
from pipelines.job.runner import Runner
from tests.job.company import policy_rows

STALE = "the extract that was valued at 2024-12-31"
posix = pytest.mark.skipif(os.name == "nt", reason="needs the rights of POSIX")


@pytest.fixture
def left_in_place(company, run):
    company.write_policies(policy_rows(12), 2024)
    assert STALE not in run("--valuation-date", "2024-12-31").err


def test_last_years_extract_is_a_warning_by_hand(company, left_in_place, run, lifeval):
    assert STALE in lifeval("check", company.run_file).err
    outcome = run()
    assert (outcome.status, STALE in outcome.err) == (0, True)
    assert STALE in (company.runs()[-1].folder / "report.html").read_text()
    company.write_policies(policy_rows(13))
    assert STALE not in run().err


def test_last_years_extract_stops_a_schedule_unless_it_may_repeat(company, left_in_place):
    request = prepare(company.run_file, company.store)
    with pytest.raises(NotReadyError, match=STALE):
        run_job(replace(request, may_repeat=("closed-*",)), Runner())
    assert (len(company.runs()), company.leftovers()) == (1, [])
    assert not run_job(replace(request, may_repeat=("policies-*",)), Runner()).reused


def test_one_file_with_a_table_for_each_year_is_not_last_years(company, run):
    with duckdb.connect(company.folder / "book.duckdb") as book:
        for year, rows in (2024, 12), (2025, 13):
            path = company.write_policies(policy_rows(rows), year)
            book.execute(f"CREATE TABLE y{year} AS FROM read_csv(?)", [str(path)])
    source = '{ file = "book.duckdb", query = "SELECT * FROM y{year}" }'
    text = company.run_file.read_text().replace('"policies-{year}.csv"', source)
    company.run_file.write_text(text)
    assert run("--valuation-date", "2024-12-31").status == 0
    outcome = run()
    assert (outcome.status, STALE in outcome.err) == (0, False)


@pytest.mark.parametrize("address", ["s3://bucket/x", "abfss://a@b/x", "me@host:/x", "~/x"])
def test_an_address_is_no_place_for_a_store_or_a_file(company, address, monkeypatch, capsys):
    monkeypatch.chdir(company.folder)
    before = sorted(company.folder.iterdir())
    for arguments in (
        ["run", "run.toml", "--direct", "--store", address],
        ["runs", f"--store={address}"],
        ["export", "latest", f"{address}.csv"],
        ["init", address],
    ):
        assert execute(arguments) == 2
        assert "a mounted network drive" in capsys.readouterr().err
    assert sorted(company.folder.iterdir()) == before


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def modes(folder):
    paths = [folder, *folder.rglob("*")]
    return {path.stat().st_mode & 0o077 for path in paths if path.is_file()}, {
        path.stat().st_mode & 0o077 for path in paths if path.is_dir()
    }


@posix
@pytest.mark.parametrize(("mode", "file", "folder"), [(0o600, 0, 0), (0o440, 0o40, 0o50)])
def test_nothing_is_more_open_than_the_extract(company, run, lifeval, mode, file, folder):
    company.configure('on_reject = "continue"')
    company.write_policies([*policy_rows(3), "B,ENDOW,2020-01-01,5,1000,20"]).chmod(mode)
    company.folder.chmod(0o755)
    for name in ("lives.csv", "run.toml"):
        (company.folder / name).chmod(0o644)
    assert run().status == 0
    (company.store / "lifeval.duckdb").unlink()
    assert lifeval("runs").status == 0
    assert list(company.store.glob("faults/*.csv"))
    assert modes(company.store) == ({file}, {folder})


@posix
def test_a_closed_folder_or_a_private_previous_run_closes_the_run(company, run):
    company.write_policies(policy_rows(11), 2024)
    company.folder.chmod(0o700)
    run("--valuation-date", "2024-12-31")
    company.folder.chmod(0o755)
    company.configure('previous_run = "auto"')
    run()
    assert [modes(each.folder) for each in company.runs()] == [({0}, {0})] * 2


@posix
def test_an_open_extract_stays_open_and_the_user_may_open_a_private_one(company, run):
    company.folder.chmod(0o755)
    for path in company.folder.iterdir():
        path.chmod(0o644)
    run()
    company.configure('execution.store_mode = "640"')
    company.write_policies(policy_rows(3)).chmod(0o600)
    run()
    assert [modes(each.folder) for each in company.runs()] == [({0o44}, {0o55}), ({0o40}, {0o50})]
