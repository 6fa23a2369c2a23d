"""Waiting for a scheduled run's inputs: until they are there, are new, and have stopped growing."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import TypeVar

from pipelines.job.errors import NotReadyError
from pipelines.job.request import Request
from schemas.errors import PassingError

T = TypeVar("T")

_LONGEST_PAUSE = 300.0


def when_ready(
    attempt: Callable[[], T], deadline: datetime, waiting: Callable[[Exception], None]
) -> T:
    """Try until the inputs are ready, and once more at the deadline. `waiting` is told why not."""
    start = time.monotonic()
    while True:
        left = (deadline - datetime.now(UTC)).total_seconds()
        try:
            return attempt()
        except (NotReadyError, PassingError) as error:
            if left <= 0:
                raise
            waiting(error)
        time.sleep(min(left, _LONGEST_PAUSE, max(1.0, (time.monotonic() - start) / 10)))


def settled(prepare: Callable[[], Request], seconds: float) -> Request:
    """The request, once its files have lain still for so long.

    A file that is still being copied may end at a line's end, and would pass for a smaller book.
    """
    request = prepare()
    before = _states(request)
    youngest = max((changed for _, _, changed in before), default=0.0)
    if (pause := min(seconds, youngest + seconds - time.time())) > 0:
        time.sleep(pause)
        request = prepare()
        if changing := sorted({name for name, _, _ in before ^ _states(request)}):
            raise NotReadyError(f"{', '.join(changing)}: still being written")
    return request


def _states(request: Request) -> set[tuple[str, int, float]]:
    found = ((source.name, source.path.stat()) for source in request.sources)
    # A copy may keep its original's mtime, but cannot keep its ctime.
    return {(name, each.st_size, max(each.st_mtime, each.st_ctime)) for name, each in found}
