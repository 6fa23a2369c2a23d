"""Measures what the default sample of the control "recalculation" adds to a run.

No setting turns it off, and its cost is below the noise between two runs. So the job runs here one
task at a time, and the two functions that choose and recalculate the sample are timed within it.
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

from cluster import OneAtATime
from measure import parser_of, print_table, working_in
from run import Book

from pipelines.job import steps
from pipelines.job.definition import run_job
from pipelines.job.request import prepare


def seconds(run_file: Path) -> tuple[float, float]:
    """Of the recalculation, and of the whole job."""
    spent = []

    def timed(function: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            start = time.perf_counter()
            result = function(*arguments)
            spent.append(time.perf_counter() - start)
            return result

        return call

    runner = OneAtATime()
    runner.spreads = False
    with (
        tempfile.TemporaryDirectory(dir=run_file.parent) as store,
        patch.object(steps, "_set_aside", timed(steps._set_aside)),
        patch.object(steps, "_recalculated", timed(steps._recalculated)),
    ):
        run_job(prepare(run_file, Path(store)), runner)
    return sum(spent), sum(runner.timings.values())


def main() -> None:
    options = parser_of(__doc__, repeats=3).parse_args()
    rows = []
    with working_in(options.work) as work:
        for kind in ("endowments", "mixed"):
            run_file = Book(work, kind, options.policies).folder / "run.toml"
            runs = [seconds(run_file) for _ in range(options.repeats)]
            own, whole = map(statistics.median, zip(*runs, strict=True))
            rows.append((kind, f"{own:.2f}", f"{whole:.2f}", f"{own / (whole - own):.1%}"))
    print_table(["Book", "Recalculation, seconds", "All steps, seconds", "Adds"], rows)


if __name__ == "__main__":
    main()
