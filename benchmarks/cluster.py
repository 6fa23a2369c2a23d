"""Measures the share of a run's work that no cluster can spread, and sizes a larger book from it.

The job is cut into the tasks that a cluster gets. They run here one at a time, and each is timed
alone, so the times hold neither Prefect nor a network.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from measure import print_table, working_in
from run import Book

from pipelines.job.definition import run_job
from pipelines.job.request import prepare
from pipelines.job.runner import Runner

T = TypeVar("T")

MOST_SHARE, JUDGED_FROM = 0.05, 10_000_000
SIZED = 100_000_000


class OneAtATime(Runner):
    """Notes the seconds of every task, and which steps are tasks for any worker."""

    spreads = True

    def __init__(self) -> None:
        super().__init__()
        self.tasks: dict[str, list[float]] = {}
        self.spread: set[str] = set()

    def map(self, step: Callable[..., T], calls: Sequence[tuple[object, ...]]) -> list[T]:
        self.spread.add(step.__name__)
        return super().map(step, calls)

    def execute(self, name: str, works: Sequence[Callable[[], T]], here: bool) -> list[T]:
        results = []
        for work in works:
            start = time.perf_counter()
            results.append(work())
            self.tasks.setdefault(name, []).append(time.perf_counter() - start)
        return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=JUDGED_FROM)
    parser.add_argument("--book", default="mixed", help="as for lifeval generate")
    parser.add_argument("--work", type=Path, help="keeps the books for the next time")
    options = parser.parse_args()
    with working_in(options.work) as work:
        # A small book first: a worker has loaded its modules long before it is given a task.
        for policies in (1000, options.policies):
            run_file, runner = Book(work, options.book, policies).folder / "run.toml", OneAtATime()
            with tempfile.TemporaryDirectory(dir=work) as store:
                run_job(prepare(run_file, Path(store)), runner)
    seconds = {name: sum(times) for name, times in runner.tasks.items()}
    whole, spread = sum(seconds.values()), sum(seconds[name] for name in runner.spread)
    print_table(
        ["Step", "Tasks", "Runs on", "Seconds", "Share"],
        [
            (
                f"`{name}`",
                len(runner.tasks[name]),
                "all workers" if name in runner.spread else "one",
                f"{spent:.2f}",
                f"{spent / whole:.1%}",
            )
            for name, spent in seconds.items()
        ],
    )
    scale, alone = SIZED / options.policies, whole - spread
    print(f"{SIZED:,} policies, extrapolated as if every step grew in line with the book:\n")
    print_table(
        ["Workers like this machine", "Minutes"],
        [(n, f"{scale * (alone + spread / n) / 60:.1f}") for n in (1, 2, 4, 8, 16, 32)],
    )
    print(f"{alone / whole:.1%} of the work on {options.policies:,} policies stays on one worker.")
    if options.policies >= JUDGED_FROM and alone / whole > MOST_SHARE:
        sys.exit(f"the aim is at most {MOST_SHARE:.0%}")


if __name__ == "__main__":
    main()
