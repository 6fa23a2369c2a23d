"""What is due, what ran and what failed, from the store alone."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from pipelines.store.files import is_locked
from pipelines.store.runs import Run, list_runs
from pipelines.store.schedules import ScheduleFile, schedule_files
from schemas.schedule import Closing, Schedule

# `serve` starts a run, or starts it again, well within this.
_GRACE = timedelta(minutes=10)
_WRONG = ("failed", "incomplete", "missed", "interrupted", "stopped")


class Standing(NamedTuple):
    """One line of `lifeval status`."""

    schedule: str | None
    valuation_date: date | None
    due: datetime | None
    state: str
    run_id: str | None = None
    detail: str = ""
    alarm: bool = False


def standings(store: Path) -> list[Standing]:
    """Each schedule's dates up to the next one, or each date's run where there is no schedule."""
    runs = list_runs(store)
    lines = [line for file in schedule_files(store) for line in _of_schedule(file, runs)]
    if not lines:
        latest = {r.manifest.valuation_date: r for r in sorted(runs, key=lambda r: bool(r.signoff))}
        lines = [_of_run(None, None, latest[day]) for day in sorted(latest)]
    # What went wrong at a date is history once a later date has been valued.
    valued = {x.schedule: x.valuation_date for x in lines if x.state in ("published", "signed")}

    def is_history(line: Standing) -> bool:
        return (valued.get(line.schedule) or date.min) > (line.valuation_date or date.max)

    return [line._replace(alarm=line.state in _WRONG and not is_history(line)) for line in lines]


def run_for(closing: Closing, runs: list[Run]) -> Run | None:
    """The run that meets a date: the signed one, the schedule's own, or a later one by hand."""
    dated = [run for run in runs if run.manifest.valuation_date == closing.valuation_date]
    # A trial from before the date fell due is not its valuation.
    since = closing.changed or closing.due
    meeting = [
        run
        for run in dated
        if run.signoff
        or run.run_id == closing.run_id
        or (run.manifest.complete and (run.manifest.published_at or since) > since)
    ]
    return max(meeting, key=lambda run: (bool(run.signoff), run.manifest.sequence), default=None)


def _of_schedule(file: ScheduleFile, runs: list[Run]) -> Iterator[Standing]:
    schedule, now = file.read(), datetime.now(UTC)
    serving, working = is_locked(file.serving), is_locked(file.working)
    for closing in schedule.closings.values():
        if run := run_for(closing, runs):
            yield _of_run(schedule.name, closing.due, run)
            continue
        state, detail = _without_a_run(schedule, closing, now, serving, working)
        yield Standing(schedule.name, closing.valuation_date, closing.due, state, None, detail)
        if closing.due > now:
            break
    if schedule.served and not serving:
        yield Standing(schedule.name, None, None, "stopped", None, "`lifeval serve` is not running")


def _without_a_run(
    schedule: Schedule, closing: Closing, now: datetime, serving: bool, working: bool
) -> tuple[str, str]:
    if closing.state == "failed":
        return "failed", closing.cause + (f"; see {closing.fault_file}" * bool(closing.fault_file))
    if not closing.is_open:
        return "failed", f"run {closing.run_id} is no longer in the store"
    late = now - (closing.changed or closing.due) > (_GRACE if serving else timedelta())
    if late and not working:
        state = "missed" if closing.state == "due" else "interrupted"
        return state, "`lifeval serve` makes it up when it starts" if schedule.served else ""
    if closing.state == "waiting":
        return "waiting", f"until {utc(schedule.deadline(closing))}: {closing.cause}"
    return closing.state, ""


def _of_run(schedule: str | None, due: datetime | None, run: Run) -> Standing:
    manifest = run.manifest
    state, detail = "published", ""
    if run.signoff:
        state, detail = "signed", f"by {run.signoff.by}"
    elif not manifest.complete:
        state, detail = "incomplete", f"{manifest.rows_rejected:,} rows were rejected"
    return Standing(schedule, manifest.valuation_date, due, state, run.run_id, detail)


def utc(moment: datetime) -> str:
    """A moment, for people."""
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
