"""`lifeval serve`: the year-end job on a schedule."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from pipelines.cli.output import DEFAULT_STORE, StoreOption, note

Several = Annotated[list[str] | None, Parameter(negative="")]


def serve(
    run_file: Path,
    /,
    *,
    cron: str,
    timezone: str = "UTC",
    every: Literal["year", "quarter", "month"] = "year",
    store: StoreOption = DEFAULT_STORE,
    name: str | None = None,
    wait: str = "3d",
    settle: str = "30s",
    notify: Several = None,
    may_repeat: Several = None,
) -> None:
    """Deploy the job on a schedule and carry out its runs, until stopped.

    Each run values the last closing date on or before its scheduled day. A date that was
    missed or interrupted is made up when serve starts again.

    Parameters
    ----------
    run_file
        Its valuation_date gives the day of the year on which the books close.
    cron
        When to run, such as "0 6 10 1 *" for 06:00 on 10 January.
    timezone
        The time zone of the schedule, such as Europe/Vienna.
    every
        How often the books close.
    name
        The deployment's name in Prefect; by default, that of the run file with a unique ending.
    wait
        How long after its scheduled time a run waits for its inputs, such as 12h or 3d.
    settle
        How long the input files must have lain unchanged before they are read.
    notify
        A notification block of Prefect, such as slack-webhook/actuaries. May be repeated.
    may_repeat
        A policy file, or a pattern, that may be the same as at an earlier date. May be repeated.
    """
    from pipelines.job.schedule import follows_date, scheduled_date, seconds

    times = seconds("--wait", wait), seconds("--settle", settle)
    # The files of a year to come need not be there yet, but the run file must be right.
    day = scheduled_date(run_file, datetime.now(UTC), timezone, every)
    if not follows_date(run_file, day):
        note(
            "warning: the policy file's name holds no {year} or {valuation_date}, "
            "so it must be replaced by a new extract before each run"
        )

    from pipelines.flows.serving import serve_schedule
    from pipelines.flows.unattended import Unattended

    def announce(name: str) -> None:
        note(f'Serving {name} on "{cron}" ({timezone}). A run today would value {day}.')
        if not notify:
            note("warning: without --notify nobody is told of a failure; watch `lifeval status`")

    lists = tuple(notify or ()), tuple(may_repeat or ())
    job = Unattended(run_file.absolute(), store.absolute(), every, timezone, None, *times, *lists)
    serve_schedule(job, cron, name, announce)
