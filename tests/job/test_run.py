import csv
import io
import json
import os
import re
from datetime import date

import polars as pl
import pytest

from pipelines.store.parts import scan_parts
from pipelines.store.runs import list_runs
from tests.job.company import finish, policy_rows

JSON = ("--format", "json")


def test_every_column_of_every_row_of_the_outside_book_agrees(shared, lifeval):
    folder = shared / "cases" / "book"
    assert lifeval("run", folder / "run.toml", "--direct").status == 0
    rows = lifeval("sql", "select * from policy_results", *JSON).rows
    found = {row["policy_id"]: row for row in rows}
    with (folder / "policies.csv").open() as file:
        sizes = {
            row["policy_id"]: float(row["sum_assured"]) * int(row["count"] or 1)
            for row in csv.DictReader(file)
        }
    with (folder / "expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    assert len(rows) == len(expected) == 600
    for row in expected:
        policy = row.pop("policy_id")
        assert found[policy]["status"] == row.pop("status")
        for name, text in row.items():
            if text:
                size = float(text) if name == "loss_variance" else sizes[policy]
                assert abs(found[policy][name] - float(text)) <= 1e-9 * size + 5e-7, (policy, name)


def test_a_run_gives_the_reserve_worked_out_by_hand(company, run):
    # Two years, q = 0.1 then 0.2, i = 2%: P = A / ä, and the reserve after a year is S·v - P.
    (company.folder / "lives.csv").write_text("age,qx\n40,0.1\n41,0.2\n42,1\n")
    company.write_policies(["A,ENDOW,2025-01-01,40,1000,2"])
    v = 1 / 1.02
    premium = 1000 * (0.1 * v + 0.9 * v * v) / (1 + 0.9 * v)
    (totals,) = run(*JSON).rows
    assert totals["premiums"] == pytest.approx(premium, rel=1e-12)
    assert totals["reserve"] == pytest.approx(1000 * v - premium, rel=1e-12)


def test_the_console_has_totals_run_id_and_report_and_nothing_else(company, run):
    outcome = run()
    (published,) = company.runs()
    assert (outcome.status, outcome.err) == (0, "")
    assert f"{published.manifest.totals['reserve']:,.2f}" in outcome.out
    assert published.run_id in outcome.out
    assert str(published.folder / "report.html") in outcome.out
    assert (published.folder / "report.html").is_file()
    assert not company.leftovers()


def test_json_and_csv_carry_the_totals_in_full_and_the_time_of_each_step(company, run):
    (record,) = run(*JSON).rows
    (row,) = csv.DictReader(io.StringIO(run("--format", "csv").out))
    reserve = company.runs()[0].manifest.totals["reserve"]
    assert record["reserve"] == float(row["reserve"]) == reserve
    assert record["sum_assured"] == 1000 * sum(range(1, 13))
    assert list(record["seconds"]) == [
        *("archive_inputs", "load_tables", "load_policies", "value_partition"),
        *("analyse", "apply_controls", "write_reports", "publish"),
    ]


def test_batch_size_and_row_order_change_no_figure(company, run):
    (whole,) = run(*JSON).rows
    company.configure("execution.batch_rows = 5")
    company.write_policies(reversed(policy_rows(12)))
    (parted,) = run(*JSON).rows
    assert len(company.runs()[-1].parts("policy_results")) == 3
    assert parted["results_digest"] == whole["results_digest"]


def test_unchanged_inputs_give_the_existing_run_unless_forced(company, run):
    (first,) = run(*JSON).rows
    company.configure("# Only a comment is new.")
    (second,) = run(*JSON).rows
    assert (second["run_id"], second["reused"]) == (first["run_id"], True)
    (forced,) = run(*JSON, "--force").rows
    assert [each.run_id for each in company.runs()] == [first["run_id"], forced["run_id"]]


@pytest.mark.parametrize("changed", ["policy", "table", "setting", "code"])
def test_any_change_gives_a_new_run(company, run, changed, monkeypatch):
    run()
    if changed == "policy":
        company.write_policies(policy_rows(13))
    elif changed == "table":
        table = company.folder / "lives.csv"
        table.write_text(table.read_text().replace("20,0.0003\n", "20,0.00031\n"))
    elif changed == "setting":
        company.configure("actual_expenses = 100")
    else:
        monkeypatch.setattr("pipelines.store.provenance.code_sha256", lambda: "0" * 64)
    assert not run(*JSON).rows[0]["reused"]
    assert len(company.runs()) == 2


@pytest.mark.parametrize("name", ["auto", "latest", "2024-12"])
def test_previous_run_ties_this_year_to_the_last(company, run, name):
    company.write_policies(policy_rows(12), 2024)
    (last,) = run(*JSON, "--valuation-date", "2024-12-31").rows
    company.configure(f'previous_run = "{name}"')
    (this,) = run(*JSON).rows
    assert company.runs()[-1].manifest.previous_run == last["run_id"]
    assert this["opening_reserve"] == pytest.approx(last["reserve"], rel=1e-12)
    assert run(*JSON).rows[0]["run_id"] == this["run_id"]


def test_an_unknown_previous_run_lists_those_that_would_fit(company, run):
    company.write_policies(policy_rows(12), 2024)
    (last,) = run(*JSON, "--valuation-date", "2024-12-31").rows
    company.configure('previous_run = "nonesuch"')
    outcome = run()
    assert outcome.status == 2
    assert last["run_id"] in outcome.err
    assert len(company.runs()) == 1


def test_actual_expenses_are_shared_over_all_batches(company, run):
    company.configure("actual_expenses = 1200", "execution.batch_rows = 5")
    run()
    results = scan_parts(company.runs()[0].parts("policy_results")).collect()
    assert results["expenses"].to_list() == [100] * 12


def test_a_glob_reads_each_file_once(company, run):
    company.write_policies(policy_rows(20)[12:], "north")
    pattern = '["policies-*.csv", "policies-2025.csv"]'
    text = company.run_file.read_text().replace('"policies-{year}.csv"', pattern)
    company.run_file.write_text(text)
    assert run(*JSON).rows[0]["rows_valued"] == 20


def test_check_shows_what_it_found_and_makes_no_store(company, lifeval):
    rows = lifeval("check", company.run_file, *JSON).rows
    found = {(row["source"], row["item"]): row["value"] for row in rows}
    assert found["table lives", "ages"] == "20 to 110"
    assert found["run", "rows_accepted"] == 12
    assert found["run", "opening_date"] == "2024-12-31"
    assert any(source == "policies-2025.csv" for source, _ in found)
    assert not company.store.exists()


def test_the_sample_company_runs_for_both_years(sample_run):
    first, second = list_runs(sample_run.folder.parents[1])
    assert second.manifest.valuation_date == date(2025, 12, 31)
    assert second.manifest.previous_run == first.run_id
    booked = scan_parts(second.parts("policy_results")).select(pl.sum("booked_reserve")).collect()
    assert second.manifest.totals["booked_reserve"] == pytest.approx(booked.item(), rel=1e-12)


def test_direct_loads_neither_prefect_nor_any_other_heavy_package(company):
    script = (
        "import json, sys; from pipelines.cli.main import execute; "
        "assert execute(sys.argv[1:]) == 0; print(json.dumps(list(sys.modules)))"
    )
    outcome = company.command("run", company.run_file, "--direct", program=("-c", script))
    loaded = set(json.loads(outcome.out.splitlines()[-1]))
    assert "polars" in loaded
    assert not loaded & {"prefect", "distributed", "scipy", "pandas", "pyarrow", "fastexcel"}


def test_a_terminal_is_shown_progress_on_standard_error(company):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    arguments = ("run", company.run_file, "--direct", *JSON)
    process = company.start(*arguments, stderr=theirs, env={"TERM": "xterm", "COLUMNS": "120"})
    os.close(theirs)
    shown = b""
    try:
        while chunk := os.read(ours, 4096):
            shown += chunk
    except OSError:  # how Linux says that the other end is closed
        pass
    os.close(ours)
    assert re.search(rb"Valuing.*\d of 1 parts", shown)
    assert finish(process).rows[0]["rows_valued"] == 12
