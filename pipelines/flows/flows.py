"""The flows: the job's own steps, as tasks. Prefect is given paths and totals, never a policy."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, cast

from prefect import flow
from prefect.artifacts import create_table_artifact
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from pipelines.audit.pack import unpacked
from pipelines.audit.reproduce import reproduce_run, run_as_found
from pipelines.flows.cluster import cluster_at
from pipelines.flows.record import completed, correct_record, noted
from pipelines.flows.tasks import Caller, StepError, TaskRunner, current_caller
from pipelines.flows.unattended import Unattended
from pipelines.job.definition import Published, run_job
from pipelines.job.faults import fault_file
from pipelines.job.request import Request, prepare
from pipelines.job.runner import Progress
from pipelines.job.totals import headline
from pipelines.store.access import Access, require_local
from schemas.errors import InputError
from schemas.schedule import Every


@flow(name="lifeval-run", persist_result=False)
def valuation(
    run_file: str,
    store: str = "store",
    valuation_date: date | None = None,
    force: bool = False,
    every: Every | None = None,
    timezone: str = "UTC",
    wait: float = 0,
    settle: float = 0,
    notify: list[str] | None = None,
    may_repeat: list[str] | None = None,
    schedule: str | None = None,
) -> State[Any]:
    """Value a book and publish the run.

    With `every` and no `valuation_date`, the date is the last closing on or before the day for
    which this run was scheduled in `timezone`. Such a run also takes the options of `lifeval
    serve`, with `wait` and `settle` in seconds. `schedule` names its record in the store.
    """
    if not every and (wait or settle or notify or may_repeat or schedule):
        return Failed(message="wait, settle, notify and may_repeat are for a schedule: give every")
    places = Path(run_file).absolute(), Path(store).absolute()

    def work(caller: Caller) -> State[Any]:
        def value(request: Request, progress: Progress) -> Published:
            caller.progress = progress
            address = request.run.execution.dask_scheduler
            with cluster_at(address) if address else nullcontext() as cluster:
                caller.result = run_job(request, TaskRunner(caller, cluster, note.building), force)
            return cast(Published, caller.result)

        require_local(Path(store))
        if every:
            lists = tuple(notify or ()), tuple(may_repeat or ())
            job = Unattended(*places, every, timezone, schedule, wait, settle, *lists)
            keep = partial(_keep_fault, Path(store))
            job.run(value, flow_run.scheduled_start_time, valuation_date, keep)
        else:
            value(prepare(Path(run_file), Path(store), valuation_date), caller.progress)
        return _announced(caller.result)

    correct_record(places[1], older_than=5)
    with noted(places[1], flow_run.id) as note:
        state = _ending(work, Path(store))
        note.ended(state)
    return state


def _announced(published: Published) -> State[Any]:
    """The totals go to Prefect. The run is in the store by now, whatever becomes of them."""
    run, state = published.run, completed(published.run, published.reused)
    with suppress(Exception):
        create_table_artifact(
            [{"total": label, "amount": amount} for label, amount in headline(run.manifest)],
            key="lifeval-totals",
            description=f"{state.message} Manifest hash: {run.manifest_sha256}",
        )
    return state


@flow(name="lifeval-reproduce", persist_result=False)
def reproduction(run: str, store: str = "store") -> State[Any]:
    """Recompute a run from the store alone, and fail unless every figure is identical."""

    def work(caller: Caller) -> State[Any]:
        with unpacked(Path(store)) as folder:
            found = caller.result = reproduce_run(run_as_found(folder, run), TaskRunner(caller))
        if found.identical:
            return Completed(message=f"Run {found.run.run_id}: identical")
        return Failed(
            message=f"Run {found.run.run_id}: {len(found.differences)} columns differ, "
            f"{len(found.damaged)} files are damaged"
        )

    return _ending(work, Path(store))


def _ending(work: Callable[[Caller], State[Any]], store: Path) -> State[Any]:
    """A fault goes in full to the caller, or to a file if there is none; its kind to Prefect."""
    watching = current_caller()
    caller = watching or Caller()
    try:
        return work(caller)
    except Exception as error:
        failure = StepError.of(error)
    # A run that is in the store stays published, whatever failed afterwards.
    if isinstance(caller.result, Published):
        return _announced(caller.result)
    if watching:
        caller.error = None if caller.result else failure.error
        return Failed(message=str(failure))
    path = _keep_fault(store, failure.error)
    return Failed(
        message=f"{failure}; {f'see {path}' if path else 'the store cannot be written to'}"
    )


def _keep_fault(store: Path, error: Exception) -> Path | None:
    """In a file that is closed to others, as the fault may quote policies."""
    with suppress(OSError, InputError):
        require_local(store)
        path = fault_file(store.absolute(), f"flow-run-{flow_run.id}", "txt")
        Access(0o600).create(path).write_text(f"{StepError.of(error).error}\n", encoding="utf-8")
        return path
    return None
