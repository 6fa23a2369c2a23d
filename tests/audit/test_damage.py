"""No figure leaves a store from a file that has changed, and a full disk is no traceback."""

import gc
import hashlib
import json
import struct
from pathlib import Path

import pytest

from pipelines.store.export import export_view
from tests.job.company import company, lifeval, policy_rows, run  # noqa: F401

# ruff: noqa: F811


@pytest.fixture
def published(company, run):
    company.write_policies(policy_rows(11), 2024)
    assert run("--valuation-date", "2024-12-31").status == 0
    return company.runs()[0]


def flip_a_bit(path, place=None):
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if place is None else place] ^= 1
    path.write_bytes(content)


def change_a_total(run, reseal=False):
    path = run.folder / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["totals"]["booked_reserve"] += 1000
    path.write_text(json.dumps(manifest))
    if reseal:
        (run.folder / "manifest.sha256").write_text(hashlib.sha256(path.read_bytes()).hexdigest())


def test_a_flipped_bit_in_a_figure_stops_whatever_reads_it(published, company, lifeval, tmp_path):
    (row,) = lifeval("sql", "select max(reserve) r from policy_results", "--format", "json").rows
    (part,) = published.parts("policy_results")
    flip_a_bit(part, part.read_bytes().index(struct.pack("<d", row["r"])[1:7]) + 4)
    company.configure('previous_run = "auto"')
    for status, *command in (
        (2, "report", "--out", tmp_path / "board"),
        (2, "sql", "select sum(reserve) from policy_results"),
        (2, "sql", "select sum(reserve) from all_policy_results"),
        (2, "export", "latest", tmp_path / "results.csv"),
        (2, "diff", "latest", "latest"),
        (2, "run", company.run_file, "--direct"),
        (1, "explain", "SECRET-0003"),
    ):
        outcome = lifeval(*command)
        assert (outcome.status, outcome.out) == (status, ""), command
        assert f"{part} is not what was published" in outcome.err
    assert not list(tmp_path.glob("board/*"))


def test_a_changed_table_or_report_is_noticed_too(published, company, lifeval):
    flip_a_bit(next(company.store.glob("inputs/*/lives.csv")))
    assert "lives.csv is not what was published" in lifeval("explain", "SECRET-0003").err
    flip_a_bit(published.folder / "report.html")
    assert "report.html is not what was published" in lifeval("report").err


def test_a_repeat_names_the_damage_and_makes_the_run_again(published, company, run):
    flip_a_bit(published.parts("policies")[0])
    outcome = run("--valuation-date", "2024-12-31")
    assert f"run {published.run_id} of the same inputs is damaged" in outcome.err
    assert "policies/part-00000.parquet" in outcome.err
    assert len(company.runs()) == 2


@pytest.mark.parametrize("reseal", [False, True])
def test_a_changed_total_is_neither_bridged_from_nor_printed(published, company, lifeval, reseal):
    valuing = ("run", company.run_file, "--direct")
    if reseal:
        assert lifeval(*valuing).status == 0  # which records the hash of the run before it
    change_a_total(published, reseal)
    repeat = lifeval(*valuing, "--valuation-date", "2024-12-31")
    company.configure('previous_run = "auto"')
    for outcome in repeat, lifeval(*valuing), lifeval("runs"):
        assert (outcome.status, outcome.out) == (2, "")
        assert f"{published.folder / 'manifest.json'} does not have the hash" in outcome.err
    assert lifeval("reproduce", published.run_id, "--direct").status == 1


def test_diff_names_a_part_that_cannot_be_read(published, lifeval):
    (part,) = published.parts("policies")
    part.write_bytes(bytes(part.stat().st_size))
    outcome = lifeval("diff", "latest", "latest")
    assert (outcome.status, str(part) in outcome.err) == (2, True)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs the device that is always full")
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_full_disk_leaves_no_workbook_open(published):
    with pytest.raises(OSError, match="No space left"):
        export_view(published, [published], "policies", ".xlsx", Path("/dev/full"), print)
    gc.collect()


def test_a_workbook_that_does_not_fit_on_the_disk_is_a_plain_error(published, company):
    resource = pytest.importorskip("resource")
    target = company.folder / "out" / "results.xlsx"
    outcome = company.command(
        *("export", "latest", target, "--view", "inputs"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)),
    )
    assert outcome.status == 2
    assert len(outcome.err.splitlines()) == 1, outcome.err
    assert not list(target.parent.iterdir())
