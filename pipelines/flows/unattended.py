"""A run that nobody watches: it waits for its inputs, keeps the schedule's record, and tells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path

from filelock import FileLock

from pipelines.flows.messages import Messenger
from pipelines.flows.tasks import StepError
from pipelines.job.definition import Published
from pipelines.job.errors import NotReadyError
from pipelines.job.request import Request, prepare
from pipelines.job.runner import Progress
from pipelines.job.schedule import require_own_period, schedule_key, scheduled_date
from pipelines.job.waiting import settled, when_ready
from pipelines.store.access import Access
from pipelines.store.schedules import ScheduleFile
from pipelines.store.staging import make_store
from schemas.schedule import Closing, Every, Schedule


@dataclass(frozen=True)
class Unattended:
    """The settings of a schedule's runs. Times are in seconds."""

    run_file: Path
    store: Path
    every: Every
    timezone: str
    key: str | None
    wait: float
    settle: float
    notify: tuple[str, ...]
    may_repeat: tuple[str, ...]

    def run(
        self,
        value: Callable[[Request, Progress], Published],
        scheduled: datetime,
        made_up: date | None,
        keep_fault: Callable[[Exception], Path | None],
    ) -> Published:
        """Values the date of the `scheduled` moment, or the one that is `made_up`."""
        make_store(self.store, Access())
        file = ScheduleFile.of(self.store, self.key or schedule_key(self.run_file, self.store))
        new = Schedule(name=file.folder.name, run_file=str(self.run_file), store=str(self.store))
        with file.changing(new) as schedule:
            planned = schedule.date_at(scheduled)
        with FileLock(file.working):
            messenger = Messenger(file, self.notify)
            # If the run file is too faulty to give the date, the failure is still somebody's.
            day = made_up or planned or scheduled.date()
            try:
                day = made_up or scheduled_date(self.run_file, scheduled, self.timezone, self.every)
                require_own_period(self.run_file, day)
                deadline = self._begin(file, day, scheduled, resumed=made_up is not None)
                published = self._attempts(value, file, day, deadline, messenger)
            except Exception as error:
                self._begin(file, day, scheduled, resumed=True)
                cause, path = str(StepError.of(error)), keep_fault(error)
                if isinstance(error, NotReadyError) and self.wait:
                    cause = f"the deadline has passed: {cause}"
                file.mark(day, state="failed", cause=cause, fault_file=path and str(path))
                messenger.tell()
                raise
            state = "published" if published.run.manifest.complete else "incomplete"
            file.mark(day, state=state, run_id=published.run.run_id, restarts=0)
            messenger.tell()
            return published

    def _begin(self, file: ScheduleFile, day: date, scheduled: datetime, resumed: bool) -> datetime:
        """Notes the attempt, and gives its deadline. A restart does not put that off."""
        with file.changing() as schedule:
            schedule.wait = self.wait
            closing = schedule.closings.setdefault(day, Closing(valuation_date=day, due=scheduled))
            if not resumed:
                closing.deadline = scheduled + timedelta(seconds=self.wait)
            return schedule.deadline(closing)

    def _attempts(
        self,
        value: Callable[[Request, Progress], Published],
        file: ScheduleFile,
        day: date,
        deadline: datetime,
        messenger: Messenger,
    ) -> Published:
        class Begun(Progress):
            def start(self, step: str, total: int | None = None) -> None:
                if step == "load_tables":  # only now are the inputs known to be new
                    file.mark(day, state="running")

        def attempt() -> Published:
            request = settled(lambda: prepare(self.run_file, self.store, day), self.settle)
            return value(replace(request, may_repeat=self.may_repeat), Begun())

        def waiting(error: Exception) -> None:
            file.mark(day, state="waiting", cause=str(StepError.of(error)), restarts=0)
            messenger.tell()

        return when_ready(attempt, deadline, waiting)
