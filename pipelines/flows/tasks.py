"""Each step of the job as a Prefect task, here or on a Dask cluster.

A fault's message may quote policies, and Prefect records whatever a task raises. So a task ends
with a `StepError`, whose text says only what kind of fault it was.
"""

import errno
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from polars.exceptions import PanicException
from prefect import Task
from prefect.blocks.system import Secret
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun

from pipelines.flows.cluster import outcome_of, require_same_setting, software
from pipelines.job.errors import ControlError, JobError, NotReadyError
from pipelines.job.runner import Progress, Runner
from pipelines.store.errors import DamagedStoreError
from pipelines.store.inputs import InputChangedError
from pipelines.store.staging import Staging
from schemas.errors import InputError, PassingError

if TYPE_CHECKING:
    from prefect_dask.task_runners import DaskTaskRunner

T = TypeVar("T")

RETRY_SECONDS: list[float] = [2, 15, 60]
_LASTING = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.ENOENT)


@dataclass
class Caller:
    """The command that started a flow. It is told here what Prefect must not be."""

    progress: Progress = field(default_factory=Progress)
    tasks_ended: int = 0
    result: Any = None
    error: Exception | None = None


_CALLER: ContextVar[Caller | None] = ContextVar("caller", default=None)


@contextmanager
def calling(caller: Caller) -> Iterator[None]:
    """Flows that run within report to `caller`."""
    token = _CALLER.set(caller)
    try:
        yield
    finally:
        _CALLER.reset(token)


def current_caller() -> Caller | None:
    """None in a scheduled run, which nobody watches."""
    return _CALLER.get()


class StepError(Exception):
    """A step's failure, of which Prefect sees only the kind. `error` is the fault itself."""

    error: Exception

    @classmethod
    def of(cls, error: BaseException) -> "StepError":
        if isinstance(error, InputChangedError):
            kind = "an input changed while it was read"
        elif isinstance(error, PassingError):
            kind = "the connection to the database failed"
        elif isinstance(error, DamagedStoreError):
            kind = "the store is damaged"
        elif isinstance(error, NotReadyError):
            kind = "; ".join(error.messages)
        elif isinstance(error, InputError):
            kind = "bad input"
        elif isinstance(error, ControlError):
            kind = "a control failed"
        else:
            kind = type(error).__name__
        failure = cls(kind)
        known = isinstance(error, InputError | JobError | OSError)
        text = "".join(traceback.format_exception(error))
        failure.error = error if known and isinstance(error, Exception) else JobError(text)
        return failure

    @property
    def passing(self) -> bool:
        """Whether trying again may help."""
        if isinstance(self.error, OSError):
            return self.error.errno not in _LASTING and "No space left" not in str(self.error)
        return isinstance(self.error, PassingError)


def _attempt(work: Callable[[], T]) -> T:
    try:
        return work()
    except (Exception, PanicException) as error:
        failure = StepError.of(error)
    # Outside the handler, so that the fault is not chained to what Prefect logs.
    raise failure


def _may_pass(task: Task[Any, Any], task_run: TaskRun, state: State[Any]) -> bool:
    return isinstance(state.data, StepError) and state.data.passing


def _on_worker(check: Callable[[], None], work: Callable[[], T]) -> T:
    check()
    return work()


class TaskRunner(Runner):
    """Runs each step as a task, which is tried again after a passing fault."""

    def __init__(
        self,
        caller: Caller,
        cluster: "DaskTaskRunner | None" = None,
        building: Callable[[str], None] = lambda run_id: None,
    ) -> None:
        super().__init__(caller.progress)
        self._caller, self._cluster, self._building = caller, cluster, building
        self.spreads = cluster is not None

    def begin(self, staging: Staging) -> None:
        self._building(staging.run_id)
        self._check = partial(require_same_setting, software(), staging.folder)

    def secret(self, name: str) -> str:
        try:
            secret: Any = Secret.load(name)
        except ValueError:
            raise InputError("policies.password_secret names no Secret block in Prefect") from None
        return str(secret.get())

    def step_progress(self) -> Progress:
        return Progress() if self._cluster else self.progress

    def execute(self, name: str, works: Sequence[Callable[[], T]], here: bool) -> Iterable[T]:
        task: Task[Any, Any] = Task(
            _attempt,
            name=name,
            retries=len(RETRY_SECONDS),
            retry_delay_seconds=RETRY_SECONDS,
            retry_condition_fn=_may_pass,
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        if self._cluster and not here:
            states = self._on_cluster(self._cluster, task, works)
        else:
            call: Callable[..., Any] = partial(task, return_state=True)
            calls = [partial(copy_context().run, call, work) for work in works]
            states = super().execute(name, calls, here)
        for state in states:
            self._caller.tasks_ended += 1
            if isinstance(outcome := state.result(raise_on_failure=False), StepError):
                raise outcome.error
            yield state.result()

    def _on_cluster(
        self, cluster: "DaskTaskRunner", task: Task[Any, Any], works: Sequence[Callable[[], T]]
    ) -> Iterable[State[Any]]:
        sent = [cluster.submit(task, {"work": partial(_on_worker, self._check, w)}) for w in works]
        for future in sent:
            state = outcome_of(future.wrapped_future)
            # Or Dask would do the task again if its worker died, beside the steps that follow.
            future.wrapped_future.release()  # type: ignore[no-untyped-call]
            yield state
