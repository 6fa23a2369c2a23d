"""`serve`: Prefect fires the schedule, and a keeper beside it makes up what Prefect would not."""

import asyncio
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from datetime import UTC, date, datetime, timedelta
from typing import Any
from uuid import UUID

from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import ObjectNotFound, TerminationSignal
from prefect.logging import get_logger
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from pipelines.flows import server
from pipelines.flows.flows import valuation
from pipelines.flows.messages import Messenger, notification_block
from pipelines.flows.record import INTERRUPTED, correct_record, is_alive
from pipelines.flows.unattended import Unattended
from pipelines.job.schedule import due_dates, slug, year_end
from pipelines.job.status import run_for
from pipelines.store.access import Access
from pipelines.store.files import is_locked
from pipelines.store.runs import list_runs
from pipelines.store.schedules import ScheduleFile, schedule_files
from pipelines.store.staging import make_store
from schemas.errors import InputError
from schemas.schedule import Closing, Schedule

# So many dates ahead are written down, for a `serve` that is then down for long.
_PLANNED = 24
# A run that is killed every time, as by a lack of memory, must not be started for ever.
_RESTARTS = 5
# Prefect takes up a run some seconds early.
_EARLY = timedelta(seconds=15)


def serve_schedule(
    job: Unattended, cron: str, name: str | None, announce: Callable[[str], None]
) -> None:
    """Deploys the valuation flow on a schedule, and carries out its runs one at a time."""
    try:
        times = Cron(cron, timezone=job.timezone)
        _plan(job, cron)
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f'--cron "{cron}" is no cron expression; expected minute, hour, day, month and '
            'weekday, such as "0 6 10 1 *"'
        ) from None
    with server.started(scheduling=True) as starting, server.connected(starting):
        for block in job.notify:
            notification_block(block)
        file = _schedule_file(job, name)
        name = slug(name) if name else file.folder.name
        _require_own(name, job, file)
        make_store(job.store, Access())
        file.folder.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(file.serving).acquire(timeout=2)
        except Timeout:
            raise InputError(f"{job.run_file} is being served already, as {name}") from None
        with held:
            runner = Runner(name=name, limit=1, pause_on_shutdown=True)
            deployment: Any = runner.add_flow(
                valuation,
                name=name,
                schedule=times,
                parameters=_parameters(job, file),
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            new = Schedule(name=name, run_file=str(job.run_file), store=str(job.store))
            with file.changing(new) as schedule:
                schedule.name, schedule.served, schedule.wait = name, True, job.wait
            keeper = Keeper(job, cron, file, deployment)
            keeper.take_over()
            announce(name)
            keeping = [keeper.keep, runner]
            threading.Thread(target=copy_context().run, args=keeping, daemon=True).start()
            with suppress(KeyboardInterrupt, TerminationSignal):
                asyncio.run(runner.start())


class Keeper:
    """Starts each date that was missed or interrupted, oldest first, and sends what is untold."""

    def __init__(self, job: Unattended, cron: str, file: ScheduleFile, deployment: UUID) -> None:
        self._job, self._cron, self._file, self._deployment = job, cron, file, deployment
        self._planned = self._told = datetime.min.replace(tzinfo=UTC)

    def take_over(self) -> None:
        """Closes what an earlier `serve` left open in Prefect. The store says what is owed."""
        self._replan()
        correct_record(self._job.store)
        with get_client(sync_client=True) as client:
            for run in self._unfinished(datetime.now(UTC)):
                if run.state and run.state.is_scheduled():
                    missed: Any = Cancelled(name="Missed", message="Another run makes up its date")
                    client.set_flow_run_state(run.id, missed, force=True)
                elif not is_alive(self._job.store, run.id):
                    client.set_flow_run_state(run.id, Crashed(message=INTERRUPTED), force=True)

    def keep(self, runner: Runner) -> None:
        """Until the runner stops: the run that it then cancels is for the next `serve`."""
        while not runner.stopping:
            try:
                self.look()
            except Exception as error:
                get_logger("lifeval").warning("Cannot look after the schedule just now: %s", error)
            time.sleep(get_current_settings().runner.poll_frequency)

    def look(self) -> None:
        """One round."""
        now = datetime.now(UTC)
        correct_record(self._job.store, older_than=5)
        if is_locked(self._file.working):
            return
        self._make_up(now)
        if now - self._told > timedelta(minutes=5):
            self._tell()
        if now - self._planned > timedelta(days=1):
            self._replan()

    def _make_up(self, now: datetime) -> None:
        # Before the record is read, so that a run which ends in between is seen in one of them.
        unfinished = self._unfinished(now + _EARLY)
        schedule = self._file.read()
        closing = next((c for c in schedule.closings.values() if c.is_open and c.due <= now), None)
        if not closing or any(
            _date_of(run, schedule) == closing.valuation_date for run in unfinished
        ):
            return
        day = closing.valuation_date
        if run := run_for(closing, list_runs(self._job.store)):
            self._file.mark(day, state="published", run_id=run.run_id)
            self._tell()
        elif closing.restarts >= _RESTARTS:
            cause = f"its process ended {_RESTARTS} times before it was done; it may lack memory"
            self._file.mark(day, state="failed", cause=cause, restarts=0)
            self._tell()
        else:
            with get_client(sync_client=True) as client:
                client.create_flow_run_from_deployment(
                    self._deployment, parameters={"valuation_date": str(day)}, tags=["made-up"]
                )
            with self._file.changing() as changed:
                changed.closings[day].restarts += 1

    def _tell(self) -> None:
        with suppress(Timeout), FileLock(self._file.working, timeout=0):
            self._told = datetime.now(UTC)
            Messenger(self._file, self._job.notify).tell()

    def _replan(self) -> None:
        self._planned = now = datetime.now(UTC)
        plan = _plan(self._job, self._cron)
        with self._file.changing() as schedule:
            kept = {day: c for day, c in schedule.closings.items() if c.due <= now or c.changed}
            ahead = {day: Closing(valuation_date=day, due=due) for day, due in plan.items()}
            schedule.closings = ahead | kept

    def _unfinished(self, before: datetime) -> list[FlowRun]:
        wanted = {
            "deployment_id": {"any_": [self._deployment]},
            "state": {"type": {"any_": ["SCHEDULED", "PENDING", "RUNNING", "CANCELLING"]}},
            "expected_start_time": {"before_": before},
        }
        with get_client(sync_client=True) as client:
            return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))


def _date_of(run: FlowRun, schedule: Schedule) -> date | None:
    if given := run.parameters.get("valuation_date"):
        return date.fromisoformat(str(given))
    return schedule.date_at(run.expected_start_time) if run.expected_start_time else None


def _plan(job: Unattended, cron: str) -> dict[date, datetime]:
    times = CronSchedule(cron=cron, timezone=job.timezone)

    def next_time(start: datetime) -> datetime:
        (found,) = asyncio.run(times.get_dates(n=1, start=start))
        return datetime.fromtimestamp(found.timestamp(), UTC)

    closes = year_end(job.run_file, date.today())
    return due_dates(closes, job.every, job.timezone, next_time, datetime.now(UTC), _PLANNED)


def _schedule_file(job: Unattended, name: str | None) -> ScheduleFile:
    """This schedule's record, or a place for one under a key that no other company has."""
    for file in schedule_files(job.store):
        known = file.read()
        same = (known.run_file, known.store) == (str(job.run_file), str(job.store))
        if same and known.served and known.name == (slug(name) if name else file.folder.name):
            return file
    stem = slug(name or f"{job.run_file.parent.name}-{job.run_file.stem}")
    return ScheduleFile.of(job.store, f"{stem}-{secrets.token_hex(4)}")


def _require_own(name: str, job: Unattended, file: ScheduleFile) -> None:
    with get_client(sync_client=True) as client:
        try:
            theirs = client.read_deployment_by_name(f"{valuation.name}/{name}").parameters
        except ObjectNotFound:
            return
    ours = _parameters(job, file)
    if any(theirs.get(key, ours[key]) != ours[key] for key in ("run_file", "store", "schedule")):
        raise InputError(
            f'the deployment "{name}" belongs to another schedule, which values '
            f"{theirs.get('run_file')} into {theirs.get('store')}. Give another --name, or none, "
            "or delete that deployment in Prefect"
        )


def _parameters(job: Unattended, file: ScheduleFile) -> dict[str, Any]:
    return {
        "run_file": str(job.run_file),
        "store": str(job.store),
        "every": job.every,
        "timezone": job.timezone,
        "schedule": file.folder.name,
        "wait": job.wait,
        "settle": job.settle,
        "notify": list(job.notify),
        "may_repeat": list(job.may_repeat),
    }
