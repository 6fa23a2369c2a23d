"""The flows: the job's own steps, as tasks. Prefect is given paths and totals, never a policy."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.artifacts import create_table_artifact
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from pipelines.audit.pack import unpacked
from pipelines.audit.reproduce import reproduce_run
from pipelines.flows.cluster import cluster_at
from pipelines.flows.tasks import Caller, StepError, TaskRunner, current_caller
from pipelines.job.definition import run_job
from pipelines.job.faults import fault_file
from pipelines.job.request import prepare
from pipelines.job.schedule import Every, scheduled_date
from pipelines.job.totals import coverage, headline
from pipelines.store.access import Access
from pipelines.store.runs import find_run


@flow(name="lifeval-run", persist_result=False)
def valuation(
    run_file: str,
    store: str = "store",
    valuation_date: date | None = None,
    force: bool = False,
    every: Every | None = None,
    timezone: str = "UTC",
) -> State[Any]:
    """Value a book and publish the run.

    With `every` and no `valuation_date`, the date is the last closing on or before the day for
    which this run was scheduled in `timezone`.
    """

    def work(caller: Caller) -> State[Any]:
        day = valuation_date
        if every and not day:
            day = scheduled_date(Path(run_file), flow_run.scheduled_start_time, timezone, every)
        request = prepare(Path(run_file), Path(store), day)
        if every:
            request = replace(request, may_repeat=())
        address = request.run.execution.dask_scheduler
        with cluster_at(address) if address else nullcontext() as cluster:
            published = caller.result = run_job(request, TaskRunner(caller, cluster), force)
        manifest = published.run.manifest
        verb = "Unchanged since" if published.reused else "Published"
        summary = f"{verb} run {manifest.run_id}. {coverage(manifest)}"
        create_table_artifact(
            [{"total": label, "amount": amount} for label, amount in headline(manifest)],
            key="lifeval-totals",
            description=f"{summary} Manifest hash: {published.run.manifest_sha256}",
        )
        return Completed(message=summary, name="Completed" if manifest.complete else "Incomplete")

    return _ending(work, Path(store))


@flow(name="lifeval-reproduce", persist_result=False)
def reproduction(run: str, store: str = "store") -> State[Any]:
    """Recompute a run from the store alone, and fail unless every figure is identical."""

    def work(caller: Caller) -> State[Any]:
        with unpacked(Path(store)) as folder:
            found = caller.result = reproduce_run(find_run(folder, run), TaskRunner(caller))
        if found.identical:
            return Completed(message=f"Run {found.run.run_id}: identical")
        return Failed(
            message=f"Run {found.run.run_id}: {len(found.differences)} columns differ, "
            f"{len(found.damaged)} files are damaged"
        )

    return _ending(work, Path(store))


def _ending(work: Callable[[Caller], State[Any]], store: Path) -> State[Any]:
    """A fault goes in full to the caller, or to a file if there is none; its kind to Prefect."""
    caller = current_caller()
    try:
        return work(caller or Caller())
    except Exception as error:
        failure = StepError.of(error)
    if caller:
        # A run that is in the store stays published, whatever Prefect failed to note afterwards.
        caller.error = None if caller.result else failure.error
        return Failed(message=str(failure))
    with suppress(OSError):
        path = fault_file(store.absolute(), f"flow-run-{flow_run.id}", "txt")
        Access(0o600).create(path).write_text(f"{failure.error}\n", encoding="utf-8")
        return Failed(message=f"{failure}; see {path}")
    return Failed(message=f"{failure}; the store cannot be written to")
