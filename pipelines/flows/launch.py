"""Starting a flow from the command line, with a clean console. Prefect loads late, on purpose."""

import gc
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.flows import server
from pipelines.flows.cluster import require_scheduler
from pipelines.job.errors import JobError
from pipelines.job.request import Request
from pipelines.job.runner import Progress
from pipelines.store.runs import Run

if TYPE_CHECKING:
    from prefect import Flow

    from pipelines.audit.reproduce import Reproduction
    from pipelines.job.definition import Published

_RECORDING_SECONDS = 20


def launch_run(run_file: Path, request: Request, force: bool, progress: Progress) -> "Published":
    """The valuation flow, for a run file that has been found good."""
    if address := request.run.execution.dask_scheduler:
        require_scheduler(address)
    with _starting(progress) as starting:
        with _loading():
            from pipelines.flows.flows import valuation
        published: Published = _run(
            starting,
            valuation,
            progress,
            run_file=str(run_file.absolute()),
            store=str(request.store),
            valuation_date=request.run.valuation_date,
            force=force,
        )
    return published


def launch_reproduce(run: Run, progress: Progress) -> "Reproduction":
    """The reproduction flow."""
    with _starting(progress) as starting:
        with _loading():
            from pipelines.flows.flows import reproduction
        store = str(run.folder.parent.parent)
        found: Reproduction = _run(starting, reproduction, progress, run=run.run_id, store=store)
    return found


@contextmanager
def _starting(progress: Progress) -> Iterator[server.Server | None]:
    progress.start("start_prefect")
    with server.started() as starting:
        # Prefect's log still goes to its API, and the user may have it on the console too.
        if "PREFECT_LOGGING_LEVEL" not in os.environ:
            os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
            os.environ.setdefault("PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL", "CRITICAL")
        yield starting


@contextmanager
def _loading() -> Iterator[None]:
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _run(
    starting: server.Server | None, flow: "Flow[..., Any]", progress: Progress, **parameters: Any
) -> Any:
    from httpx import HTTPError

    from pipelines.flows.record import correct_record
    from pipelines.flows.tasks import Caller, calling

    caller = Caller(progress)
    with server.connected(starting) as embedded, calling(caller):
        try:
            state = flow(**parameters, return_state=True)
        except Exception as error:
            # The work may be done, and only Prefect's server be gone. It is told when it is back.
            if caller.result is None and caller.error is None:
                raise JobError(f"Prefect failed, and nothing was published: {error}") from None
            recording = False
        else:
            recording = True
        finally:
            _drain()
        if recording:
            correct_record(Path(parameters["store"]))
            if embedded:
                with suppress(HTTPError):
                    _await_records(state.state_details.flow_run_id, caller.tasks_ended)
    if caller.error:
        raise caller.error
    if caller.result is None:
        raise JobError(f"the flow ended as {state.name}: {state.message}")
    return caller.result


def _drain() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    # On a thread with an event loop, as in a notebook, these would return without waiting.
    with ThreadPoolExecutor(1) as pool:
        for worker in (EventsWorker, APILogWorker):
            pool.submit(worker.drain_all, timeout=_RECORDING_SECONDS).result()


def _await_records(flow_run_id: Any, tasks: int) -> None:
    """The server records tasks a moment after it hears of them, and must not be stopped before."""
    from prefect import get_client

    query = {
        "flow_runs": {"id": {"any_": [str(flow_run_id)]}},
        "task_runs": {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}},
    }
    deadline = time.monotonic() + _RECORDING_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            if client.request("POST", "/task_runs/count", json=query).json() >= tasks:
                return
            time.sleep(0.05)
