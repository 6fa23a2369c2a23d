import os
import shutil
import signal
import socket
from contextlib import ExitStack

import pytest

from pipelines.flows.cluster import require_same_setting, require_scheduler, software
from pipelines.store.parts import read_part
from schemas.errors import InputError
from tests.flows.services import free_port, service, until
from tests.job.company import HEADER, finish, policy_rows

pytest.importorskip("prefect_dask")
pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs process groups")

JSON = ("--format", "json")

# A small book is cut into many blocks. Each worker notes that it has reached a piece of
# work for which a file `hold-NAME` exists, and waits there.
PRELOAD = """
import os, pathlib, time
from pipelines.job import loading, steps
from pipelines.readers.policies import text_files

def holding(module, name, folder=pathlib.Path({folder!r})):
    def held(*arguments, work=getattr(module, name)):
        done = work(*arguments)
        while (folder / f"hold-{{name}}").exists():
            (folder / f"held-{{os.getpid()}}").touch()
            time.sleep(0.05)
        return done
    setattr(module, name, held)

text_files.BLOCK_BYTES = 900
holding(loading, "load_batch")
holding(steps, "part_sums")
"""
WHOLE_BOOK = (
    "edition = 2",
    'reinsurance.large = { kind = "surplus", products = ["TERM"], retention = 20_000, '
    "rate_factor = 0.9 }",
    "curves.flat.rate = 0.03",
    'experience.expected.mortality = "lives"',
    'best_estimate.curve = "flat"',
)

# The driver reports each file that it opens to read, and may not use polars' readers.
DRIVER = """
import sys
import polars
from pipelines.cli.main import main

def watch(event, details):
    if event == "open" and str(details[0]).endswith((".csv", ".parquet")) and details[1]:
        print("the driver read", details[0], file=sys.stderr)

sys.addaudithook(watch)
polars.scan_parquet = polars.read_parquet = polars.scan_csv = polars.read_csv = None
main()
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the folder in which its two workers leave their notes."""
    folder, port = tmp_path_factory.mktemp("dask"), free_port()
    address, env = f"tcp://127.0.0.1:{port}", {"PREFECT_HOME": str(folder / "prefect")}
    (folder / "noting.py").write_text(PRELOAD.format(folder=str(folder)))
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    scheduler = ("-m", "dask", "scheduler", "--port", port, *local)
    worker = ("-m", "dask", "worker", address, "--no-nanny", "--nthreads", 1, *local)
    worker += ("--local-directory", folder, "--preload", folder / "noting.py")
    with ExitStack() as running:
        running.enter_context(service(folder / "scheduler.log", *scheduler, env=env))
        for log in (folder / "worker-1.log", folder / "worker-2.log"):
            running.enter_context(service(log, *worker, env=env))
        until(lambda: (folder / "scheduler.log").read_text().count("Register worker") >= 2)
        yield address, folder


def on_cluster(company, address):
    settings = f'execution = {{ batch_rows = 10, dask_scheduler = "{address}" }}\n'
    company.run_file.write_text(settings + company.run_file.read_text())


def write_whole_book(company):
    """Lives of two covers each, which lie in different batches."""
    company.configure(*WHOLE_BOOK)
    settings = company.run_file.read_text().replace('basis = "double"', 'basis = "plain"')
    settings = settings.replace("benefit_by_cause = { accident = 2 }", "")
    settings = settings.replace('basis = "plain"', 'basis = "plain"\nexperience = "expected"')
    company.run_file.write_text(settings)
    rows = [f"{row},{cover},L{n}" for cover in "AB" for n, row in enumerate(policy_rows(20))]
    company.write_policies([]).write_text("\n".join([f"{HEADER},cover,insured_id", *rows]))


def test_bad_input_found_on_a_worker_reaches_the_user(company, cluster, embedded):
    on_cluster(company, cluster[0])
    company.write_policies(["B,ENDOW,2020-01-01,40,-1,20"])
    (company.folder / "lives.csv").write_text("age,qx\n40,-0.1\n")
    outcome = company.command("run", company.run_file, env=embedded)
    assert outcome.status == 2
    assert outcome.err.startswith('table "lives"')
    assert "policies-2025.csv line 2, policy B" in outcome.err


def run_on_both_workers(company, folder, api, within, killed):
    for note in folder.glob("held-*"):
        note.unlink()
    (folder / f"hold-{within}").touch()
    process = company.start("run", company.run_file, *JSON, program=("-c", DRIVER), env=api.env)

    def both_at_work():
        assert process.poll() is None, finish(process).err
        workers = [int(note.name.split("-")[-1]) for note in folder.glob("held-*")]
        return len(workers) == 2 and workers

    for worker in until(both_at_work)[:killed]:
        os.kill(worker, signal.SIGKILL)
    (folder / f"hold-{within}").unlink()
    return finish(process)


def test_the_digest_is_the_single_process_one_even_if_a_worker_dies(company, run, cluster, api):
    address, folder = cluster
    write_whole_book(company)
    (single,) = run(*JSON).rows
    totals = company.runs()[0].manifest.totals
    assert totals["best_estimate"]
    assert read_part(company.runs()[0].parts("reinsurance_results")[0])["ceded_premiums"].sum() > 0
    on_cluster(company, address)
    for within, killed in (("part_sums", 0), ("load_batch", 1)):
        shutil.rmtree(company.store)
        outcome = run_on_both_workers(company, folder, api, within, killed)
        assert outcome.err == ""
        assert outcome.rows[0]["results_digest"] == single["results_digest"]
        (published,) = company.runs()
        assert published.manifest.totals == pytest.approx(totals, rel=1e-12)
        assert {"read_block", "cede_bucket", "project_partition"} <= {*published.manifest.timings}
        assert len(published.parts("policy_results")) == 4
        assert company.command("verify").status == 0
        assert not company.leftovers()


@pytest.mark.parametrize("words", ["cannot reach the Dask scheduler", "expected an address"])
def test_an_unreachable_scheduler_is_refused_before_prefect_starts(
    company, lifeval, monkeypatch, words
):
    monkeypatch.setattr("pipelines.flows.server.started", None)
    on_cluster(company, f"tcp://127.0.0.1:{free_port() if 'reach' in words else 'port'}")
    outcome = lifeval("run", company.run_file)
    assert outcome.status == 2
    assert words in outcome.err


def test_a_port_that_is_open_but_silent_is_no_scheduler(monkeypatch):
    monkeypatch.setattr("pipelines.flows.cluster._ANSWER_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(InputError, match="reach"):
        require_scheduler(f"127.0.0.1:{silent.getsockname()[1]}")


def test_a_worker_with_other_packages_or_without_the_store_is_refused(tmp_path):
    require_same_setting(software(), tmp_path)
    with pytest.raises(InputError) as raised:
        require_same_setting(software() | {"polars": "0.1"}, tmp_path / "absent")
    packages, storage = raised.value.messages
    assert "the driver has 0.1" in packages
    assert "shared storage" in storage
