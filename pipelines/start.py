"""Starting a run, for the command and for Python alike."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.job.request import prepare
from pipelines.job.runner import Progress, Runner

if TYPE_CHECKING:
    from pipelines.job.definition import Published


def start_run(
    run_file: Path,
    store: Path,
    valuation_date: date | None,
    *,
    direct: bool,
    force: bool,
    progress: Progress,
) -> "Published":
    """Values the book and publishes the run: in this process, or else through Prefect."""
    request = prepare(run_file, store, valuation_date)
    if direct:
        from pipelines.job.definition import run_job

        return run_job(request, Runner(progress), force)
    # The job itself loads later, while Prefect's server is starting.
    from pipelines.flows.launch import launch_run

    return launch_run(run_file, request, force, progress)
