"""A schedule through a late extract, a restart and a failure, and Prefect's record of it."""

import json
import os
import signal
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta

import pytest

from pipelines.store.schedules import ScheduleFile, schedule_files
from schemas.schedule import Closing, Schedule
from tests.flows.services import ended, recorded, relayed, until
from tests.job.company import ROOT, finish, policy_rows

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs process groups")

BAD = "SECRET-BAD,ENDOW,2020-01-01,5,1000,20"
EAGER = {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}


def fell_due(company, *years):
    """The record that `serve` leaves, once the times that it planned have passed."""
    file = ScheduleFile.of(company.store, f"company-{os.urandom(4).hex()}")
    places = {"run_file": str(company.run_file), "store": str(company.store)}
    with file.changing(Schedule(name=file.folder.name, served=True, **places)) as schedule:
        for day in (date(year, 12, 31) for year in years):
            due = datetime.now(UTC) - timedelta(seconds=5)
            schedule.closings[day] = Closing(valuation_date=day, due=due)


def test_a_late_extract_a_restart_and_a_failure(company, api, receiver, run, lifeval):
    def status():
        outcome = lifeval("status", "--format", "json")
        return outcome.status, [row["state"] for row in json.loads(outcome.out)]

    def serving():
        # The next time is months away, so that only the dates of this story are valued.
        cron = f"0 6 10 {(date.today().month + 5) % 12 + 1} *"
        options = ("--cron", cron, "--settle", "0.2s", "--notify", "custom-webhook/desk")
        settings = {"env": api.env | EAGER, "start_new_session": True}
        return ended(company.start("serve", company.run_file, *options, **settings))

    def states():
        return [run["state_type"] for run in api.flow_runs(company) if "made-up" in run["tags"]]

    company.write_policies(policy_rows(7), 2020)
    run("--valuation-date", "2020-12-31")
    company.write_policies(policy_rows(7), 2021)  # last year's, left in place
    company.write_policies([BAD], 2022)
    fell_due(company, 2021, 2022, 2023)
    assert status() == (1, ["missed", "missed", "missed", "stopped"])

    with serving():
        assert "was valued at 2020-12-31" in receiver.message("2021-12-31 waiting")
        assert status() == (0, ["waiting", "due", "due", "due"])
    assert until(lambda: status()[1][0] == "interrupted")
    assert states() == ["RUNNING"]

    company.write_policies(policy_rows(8), 2021)
    with serving() as process:
        success = receiver.message("2021-12-31 published")
        failure = receiver.message("2022-12-31 failed")
        assert 'no file matches "policies-2023.csv"' in receiver.message("2023-12-31 waiting")
        assert status() == (1, ["published", "failed", "waiting", "due"])
        process.send_signal(signal.SIGTERM)
        assert finish(process).status == 0
    assert status() == (1, ["published", "failed", "interrupted", "due", "stopped"])
    assert states()[:3] == ["CRASHED", "COMPLETED", "FAILED"]
    assert states()[3:] in (["CANCELLED"], ["CRASHED"])

    _, published = company.runs()
    assert f"Booked reserve: {published.manifest.totals['booked_reserve']:,.2f} EUR" in success
    with open(failure.rpartition(" is in ")[2]) as cause:
        assert "policy SECRET-BAD" in cause.read()
    assert len(receiver.messages) == 4
    assert "SECRET" not in str(receiver.messages)
    assert b"SECRET" not in recorded(api.home) + recorded(company.store / "schedules")

    company.write_policies(policy_rows(9), 2022)
    run("--valuation-date", "2022-12-31")
    assert status()[1][:2] == ["published", "published"]


def test_a_deadline_and_an_incomplete_run_are_told(company, api, receiver, lifeval):
    company.configure('on_reject = "continue"')
    company.write_policies([*policy_rows(3), BAD], 2024)
    script = """
import sys
from pipelines.flows.flows import valuation
for day in "2023-12-31", "2024-12-31", "2024-12-31":
    options = {"every": "year", "wait": 1, "notify": ["custom-webhook/gone", "custom-webhook/desk"]}
    print(valuation(*sys.argv[1:], day, **options, return_state=True).name)
"""
    command = [sys.executable, "-c", script, company.run_file, company.store]
    out = subprocess.check_output(command, cwd=ROOT, env=os.environ | api.env, text=True)
    assert out.split() == ["Failed", "Incomplete", "Incomplete"]
    assert "the deadline has passed" in receiver.message("2023-12-31 failed")
    assert "1 of 4 rows were rejected" in receiver.message("2024-12-31 incomplete")
    assert sum("incomplete" in message["subject"] for message in receiver.messages) == 1
    assert "SECRET" not in str(receiver.messages)
    outcome = lifeval("status")
    assert (outcome.status, "2024-12-31 incomplete" in outcome.err) == (1, True)


PAUSED = """
import os, sys
from pipelines.cli.main import execute
from pipelines.flows import launch
from pipelines.job.runner import Progress

def start(self, step, total=None):
    if step == "write_reports":
        print("paused", file=sys.stderr, flush=True)
        input()

Progress.start, launch._RECORDING_SECONDS = start, 0.1
os._exit(execute(sys.argv[1:]))  # Prefect would first try for a minute to send its events
"""


def test_prefect_comes_to_agree_after_its_server_went_and_after_a_kill(company, api):
    def paused(env, *options):
        process = company.start(
            "run",
            company.run_file,
            *options,
            program=("-c", PAUSED),
            env=env,
            stdin=subprocess.PIPE,
        )
        assert process.stderr.readline() == "paused\n"
        return process

    killed = paused(api.env)
    killed.kill()
    finish(killed)
    assert [run["state_type"] for run in api.flow_runs(company)] == ["RUNNING"]

    with relayed(api) as (url, cut):
        process = paused(api.env | {"PREFECT_API_URL": url, "PREFECT_CLIENT_MAX_RETRIES": "0"})
        cut()
        process.stdin.write("\n")
        outcome = finish(process)
    (published,) = company.runs()
    assert (outcome.status, published.run_id in outcome.out) == (0, True), outcome.err
    assert "Traceback" not in outcome.err

    assert company.command("run", company.run_file, env=api.env).status == 0
    states = [run["state"] for run in api.flow_runs(company)]
    assert [state["type"] for state in states] == ["CRASHED", "COMPLETED", "COMPLETED"]
    assert states[1]["message"].startswith(f"Published run {published.run_id}")
    assert not list(company.store.glob(".flow-runs/*"))


def test_a_lost_database_is_tried_again_with_a_secret_password(company, api, receiver, database):
    database.lose_connections(True)
    database.configure("SELECT * FROM policies WHERE there(policy_id)", 'password_secret = "book"')
    script = """
import sys
from pipelines.cli.main import main
from pipelines.flows import tasks
from pipelines.readers.database import fetch

def may_pass(*arguments, real=tasks._may_pass):
    print("lost", file=sys.stderr, flush=True)
    input()
    return real(*arguments)

fetch.BLOCK_ROWS, tasks.RETRY_SECONDS[0], tasks._may_pass = 5, 0, may_pass
main()
"""
    quiet = api.env | {"PREFECT_LOGGING_LEVEL": "CRITICAL"}
    options = {"program": ("-c", script), "env": quiet, "stdin": subprocess.PIPE}
    process = company.start("run", company.run_file, **options)
    assert process.stderr.readline() == "lost\n"
    database.lose_connections(False)
    process.stdin.write("\n")
    outcome = finish(process)
    assert outcome.status == 0, outcome.err
    assert company.runs()[0].manifest.rows_valued == 12
    assert api.ended_task(api.flow_runs(company)[0], "fetch_policies")["run_count"] == 2
    assert b"Hush" not in recorded(api.home) + recorded(company.store) + str(outcome).encode()


def test_a_run_that_is_killed_every_time_fails_and_an_untold_message_is_sent_later(
    company, api, receiver
):
    fell_due(company, 2024)
    (file,) = schedule_files(company.store)
    file.mark(date(2024, 12, 31), state="running", restarts=5)
    script = """
import sys, uuid
from pathlib import Path
from pipelines.flows import serving
from pipelines.store.schedules import schedule_files

run_file, store = map(Path, sys.argv[1:])
job = serving.Unattended(run_file, store, "year", "UTC", None, 0, 0, ("custom-webhook/desk",), ())
for _ in range(3):
    serving.Keeper(job, "0 6 10 1 *", schedule_files(store)[0], uuid.uuid4()).look()
"""
    receiver.refusals.extend([503, 503])
    command = [sys.executable, "-c", script, company.run_file, company.store]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | api.env, capture_output=True)
    assert (done.returncode, b"No message reached" in done.stderr) == (0, True), done.stderr
    assert "ended 5 times" in receiver.message("2024-12-31 failed")
    assert len(receiver.messages) == 1
