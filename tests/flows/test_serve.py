import json
import signal
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.flows.services import ended, until
from tests.job.company import Company, finish, policy_rows

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs process groups")

ZONE = "Pacific/Auckland"
EVERY_FEW_SECONDS = "* * * * * */5"
EAGER = {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}


def serving(company, env, cron=EVERY_FEW_SECONDS):
    arguments = ("serve", company.run_file, "--cron", cron, "--timezone", ZONE, "--settle", "0")
    return ended(company.start(*arguments, env=env | EAGER, start_new_session=True))


@pytest.fixture
def last_year_end(company):
    """The run file is of long ago; only the extract of the last year-end is there."""
    today = datetime.now(ZoneInfo(ZONE))
    year = today.year - ((today.month, today.day) != (12, 31))
    company.run_file.write_text(company.run_file.read_text().replace("2025-12-31", "2015-12-31"))
    (company.folder / "policies-2025.csv").unlink()
    company.write_policies(policy_rows(7), year)
    return f"{year}-12-31"


def test_scheduled_runs_fire_and_publish_once(company, api, last_year_end):
    def two_ended():
        assert process.poll() is None, finish(process).err
        runs = [run for run in api.flow_runs(company) if run["end_time"]]
        return len(runs) >= 2 and sorted(runs, key=lambda run: run["end_time"])

    with serving(company, api.env) as process:
        first, second, *_ = until(two_ended)
        process.send_signal(signal.SIGTERM)
        outcome = finish(process)
    assert "Traceback" not in outcome.err
    (published,) = company.runs()
    assert published.manifest.valuation_date.isoformat() == last_year_end
    # The first time may pass before Prefect has planned it, and is then made up.
    assert first["auto_scheduled"] or second["auto_scheduled"]
    assert first["state"]["message"].startswith(f"Published run {published.run_id}")
    assert second["state"]["message"].startswith(f"Unchanged since run {published.run_id}")
    (artifact,) = api.of_run("artifacts", first)
    reserve = published.manifest.totals["booked_reserve"]
    assert {"total": "Booked reserve", "amount": reserve} in json.loads(artifact["data"])
    only = {"id": {"any_": [first["deployment_id"]]}}
    (deployment,) = api.post("deployments/filter", deployments=only)
    assert deployment["schedules"][0]["schedule"]["timezone"] == ZONE


def test_two_companies_of_the_same_names_never_share_a_deployment(api, tmp_path):
    def deployed():
        found = api.post("deployments/filter")
        return {d["parameters"]["store"]: d["name"] for d in found if str(tmp_path) in str(d)}

    north, south = Company.at(tmp_path / "north"), Company.at(tmp_path / "south")
    with serving(north, api.env, "0 6 10 1 *"), serving(south, api.env, "0 6 10 1 *"):
        until(lambda: len(deployed()) == 2)
    names = deployed()
    taken = ("--cron", "0 6 10 1 *", "--name", names[str(north.store)])
    outcome = south.command("serve", south.run_file, *taken, env=api.env)
    assert (outcome.status, str(north.run_file) in outcome.err) == (2, True)
    assert deployed() == names


def test_without_a_server_it_schedules_on_the_embedded_one(company, embedded, last_year_end):
    company.write_policies(["SECRET-BAD,ENDOW,2020-01-01,5,1000,20"], last_year_end[:4])

    def told():
        assert process.poll() is None, finish(process).err
        return [path for path in company.store.glob("faults/*.txt") if path.stat().st_size]

    with serving(company, embedded) as process:
        assert "policy SECRET-BAD" in until(told)[0].read_text()
    assert not company.runs()


def test_a_bad_schedule_is_refused(company, embedded):
    outcome = company.command("serve", company.run_file, "--cron", "yearly", env=embedded)
    assert outcome.status == 2
    assert outcome.err.startswith('--cron "yearly" is no cron expression')
