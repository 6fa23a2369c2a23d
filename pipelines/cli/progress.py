"""Progress bars on standard error, where that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pipelines.job.runner import Progress

if TYPE_CHECKING:
    import rich.progress

_LABELS = {
    "tally_pots": "Adding up the pots",
    "reinsure": "Ceding",
    "look_ahead": "Looking ahead",
    "project_partition": "Projecting",
    "start_prefect": "Starting Prefect (--direct does without it)",
    "fetch_policies": "Fetching the policies from the database",
    "begin_copies": "Archiving the inputs",
    "copy_piece": "Archiving the inputs",
    "archive_inputs": "Archiving the inputs",
    "load_tables": "Loading the tables",
    "load_policies": "Reading and checking the policies",
    "cut_extract": "Finding the blocks of the extract",
    "read_block": "Reading the policies",
    "survey_block": "Finding how numbers and dates are written",
    "gather_blocks": "Adding up the extract",
    "check_batch": "Checking the policies",
    "settle_policies": "Checking the book as a whole",
    "value_partition": "Valuing",
    "cede_bucket": "Ceding",
    "range_policies": "Lining up the two years",
    "sort_into_ranges": "Lining up the two years",
    "cross_range": "Bridging the two years",
    "analyse": "Analysing",
    "apply_controls": "Applying the controls",
    "write_reports": "Writing the reports",
    "publish": "Publishing",
    "compare": "Comparing",
}


class _Bar(Progress):
    def __init__(self, display: "rich.progress.Progress") -> None:
        self._display = display
        self._total: int | None = None
        self._done = 0

    def start(self, step: str, total: int | None = None) -> None:
        for task in self._display.task_ids:
            self._display.remove_task(task)
        self._total, self._done = total, 0
        self._display.add_task(_LABELS.get(step, step), total=total, done=self._text())

    def advance(self, pieces: int = 1) -> None:
        self._done += pieces
        self._display.update(self._display.task_ids[-1], completed=self._done, done=self._text())

    def _text(self) -> str:
        if self._total:
            return f"{self._done} of {self._total} parts"
        return f"{self._done:,} rows" if self._done > 1 else ""


@contextmanager
def shown_progress() -> Iterator[Progress]:
    """One line that shows the step in hand, and is gone afterwards."""
    if not sys.stderr.isatty():
        yield Progress()
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[done]}"),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as display:
        yield _Bar(display)
