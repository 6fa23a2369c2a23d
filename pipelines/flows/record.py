"""Keeping Prefect's record in agreement with the store, which has the last word.

A process that is killed cannot tell Prefect, and a server that is down cannot be told. So a flow
run leaves a note in the store, which stays until some later command finds that Prefect agrees.
"""

import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import UUID

from filelock import FileLock
from httpx import HTTPError
from prefect import get_client
from prefect.client.schemas.objects import State, StateType
from prefect.exceptions import ObjectNotFound
from prefect.states import Completed, Crashed

from pipelines.job.totals import coverage
from pipelines.store.access import Access
from pipelines.store.files import is_locked, replacing
from pipelines.store.runs import Run, find_run
from schemas.errors import InputError

_FOLDER = ".flow-runs"
INTERRUPTED = "Its process ended before the run was published"


def completed(run: Run, reused: bool = False) -> State[Any]:
    """The state of a flow run whose run is in the store."""
    verb = "Unchanged since" if reused else "Published"
    name = "Completed" if run.manifest.complete else "Incomplete"
    return Completed(message=f"{verb} run {run.run_id}. {coverage(run.manifest)}", name=name)


class Note:
    """What one flow run is building, or how it ended. It is locked while the flow run lives."""

    def __init__(self, path: Path, held: ExitStack) -> None:
        self._path, self._held, self._locked = path, held, False

    def building(self, run_id: str | None) -> None:
        self._write({"run_id": run_id})

    def ended(self, state: State[Any]) -> None:
        self._write({"state": state.model_dump(mode="json", include={"type", "name", "message"})})

    def _write(self, facts: dict[str, Any]) -> None:
        # No store is made for a note's sake, and no run fails for it.
        with suppress(OSError):
            runs = self._path.parent.parent / "runs"
            Access(runs.stat().st_mode & 0o666, asked=True).make_folder(self._path.parent)
            if not self._locked:
                self._held.enter_context(FileLock(self._path.with_suffix(".lock"), mode=0o600))
                self._locked = True
            with replacing(self._path) as temporary:
                Access(0o600).create(temporary).write_text(json.dumps(facts), encoding="utf-8")


@contextmanager
def noted(store: Path, flow_run_id: object) -> Iterator[Note]:
    """The note of a flow run that is starting."""
    with ExitStack() as held:
        note = Note(store.absolute() / _FOLDER / f"{flow_run_id}.json", held)
        note.building(None)
        yield note


def is_alive(store: Path, flow_run_id: UUID) -> bool:
    """Whether a flow run's process is still at work on this store."""
    return is_locked(store / _FOLDER / f"{flow_run_id}.lock")


def correct_record(store: Path, older_than: float = 0) -> None:
    """Give each flow run that is over the state that the store shows, if Prefect answers.

    A flow run that has only just ended may still be telling Prefect itself: see `older_than`.
    """
    with suppress(HTTPError):
        for path in (store / _FOLDER).glob("[!.]*.json"):
            # The note may be another user's, or be for another Prefect server.
            with suppress(OSError, ValueError, InputError, ObjectNotFound):
                settled = not older_than or time.time() - path.stat().st_mtime >= older_than
                if settled and not is_alive(store, flow_run_id := UUID(path.stem)):
                    _correct(flow_run_id, _true_state(store, json.loads(path.read_bytes())))
                    path.unlink()
                    path.with_suffix(".lock").unlink(missing_ok=True)


def _true_state(store: Path, facts: dict[str, Any]) -> State[Any]:
    if "state" in facts:
        return State(**facts["state"])
    if facts["run_id"] and (store / "runs" / facts["run_id"]).is_dir():
        return completed(find_run(store, facts["run_id"]))
    return Crashed(message=INTERRUPTED)


def _correct(flow_run_id: UUID, true: State[Any]) -> None:
    with get_client(sync_client=True) as client:
        recorded = client.read_flow_run(flow_run_id).state
        published = true.type == StateType.COMPLETED
        if not recorded or not recorded.is_final() or recorded.is_completed() != published:
            client.set_flow_run_state(flow_run_id, true, force=True)
