"""Running steps. This runner calls them directly; the flows have one that makes them tasks."""

import operator
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from pipelines.store.staging import Staging
from schemas.errors import InputError

T = TypeVar("T")

# polars uses every core for most of a part's work. A second part fills the gaps, in which the
# first is being hashed, written or is in Python. More would only cost memory.
AT_ONCE = 2


class Progress:
    """Where a run tells how far it is. This one shows nothing."""

    def start(self, step: str, total: int | None = None) -> None:
        """A step begins, of `total` pieces if that is known."""

    def advance(self, pieces: int = 1) -> None:
        """So many more pieces of the step are done."""


class Runner:
    """Runs each step in this process, and times it."""

    # Whether there are workers. Only then is it worth cutting up what one process does in one pass.
    spreads = False

    def __init__(self, progress: Progress | None = None) -> None:
        self.progress = progress or Progress()
        self.timings: dict[str, float] = {}

    def begin(self, staging: Staging) -> None:
        """The steps that follow work in this staging folder."""

    def secret(self, name: str) -> str:
        """The value of a Prefect secret."""
        raise InputError(
            "policies.password_secret is read only under Prefect; for --direct and for check, "
            "set password_env too, and that variable"
        )

    def step_progress(self) -> Progress:
        """What a step may be handed to report its own progress."""
        return self.progress

    def call(self, step: Callable[..., T], *arguments: object, here: bool = False) -> T:
        """Runs one step. With `here` it stays in this process even if there is a cluster."""
        self.progress.start(step.__name__)
        return self._timed(step.__name__, [partial(step, *arguments)], here)[0]

    def map(self, step: Callable[..., T], calls: Sequence[tuple[object, ...]]) -> list[T]:
        """Runs a step once for each tuple of arguments, in any order; the results are in order."""
        self.progress.start(step.__name__, len(calls))
        return self._timed(step.__name__, [partial(step, *each) for each in calls], here=False)

    def execute(self, name: str, works: Sequence[Callable[[], T]], here: bool) -> Iterable[T]:
        """The result of each piece of work, in order."""
        if len(works) == 1:
            yield works[0]()
            return
        with ThreadPoolExecutor(AT_ONCE) as pool:
            yield from pool.map(operator.call, works)

    def _timed(self, name: str, works: Sequence[Callable[[], T]], here: bool) -> list[T]:
        start = time.perf_counter()
        results = []
        for result in self.execute(name, works, here):
            results.append(result)
            self.progress.advance()
        self.timings[name] = round(self.timings.get(name, 0) + time.perf_counter() - start, 3)
        return results


def overlapped(works: Iterable[Callable[[], T]]) -> Iterator[T]:
    """The results in order, working on two at a time and taking no more from `works` than that."""
    with ThreadPoolExecutor(AT_ONCE) as pool:
        running: deque[Future[T]] = deque()
        for work in works:
            if len(running) == AT_ONCE:
                yield running.popleft().result()
            running.append(pool.submit(work))
        while running:
            yield running.popleft().result()
