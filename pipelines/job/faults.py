"""Telling the user about rejected rows: the first few on the console, and all in a file."""

import os
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import mkdtemp

import polars as pl

from pipelines.job.context import Job
from pipelines.store.access import Access
from pipelines.store.files import replacing
from pipelines.store.parts import read_part, staged_parts

_SHOWN = 50
_LONGEST_VALUE = 80


@dataclass(frozen=True)
class Faults:
    """The file that holds every fault, and how many there are."""

    file: Path
    faults: int
    rows_rejected: int
    rows_read: int
    first: tuple[str, ...]

    def lines(self) -> list[str]:
        """For the console."""
        more = [f"... and {self.faults - _SHOWN:,} more"] if self.faults > _SHOWN else []
        noun = "fault" if self.faults == 1 else "faults"
        summary = f"{self.faults:,} {noun} in {self.rows_rejected:,} of {self.rows_read:,} rows"
        return [*self.first, *more, f"{summary}, listed in full in {self.file}"]


def fault_file(store: Path, run_id: str, ending: str, access: Access | None = None) -> Path:
    """Where an attempt's faults are kept. They are no part of any published run."""
    folder = store / "faults"
    with suppress(OSError):
        (access or Access()).make_folder(folder)
    if not os.access(folder, os.W_OK):
        # Whoever may only read the store can still check an extract.
        folder = Path(mkdtemp(prefix="lifeval-faults-"))
    return folder / f"{run_id}.{ending}"


def write_faults(job: Job, rows_rejected: int, rows_read: int, of_exits: pl.DataFrame) -> Faults:
    """Writes the staged rejects, and the faults of the exits, to one CSV file."""
    # The file holds policy data, and must be no more open than the extract.
    access = job.request.access
    path = fault_file(job.request.store, job.staging.run_id, "csv", access)
    first: list[str] = []
    total = 0
    with replacing(path) as temporary, access.create(temporary).open("wb") as file:
        columns = None
        for part in chain(map(read_part, staged_parts(job.folder, "rejects")), [of_exits]):
            columns = columns or part.schema
            part = pl.concat([columns.to_frame(), part], how="diagonal").select(columns.names())
            first += [_line(**row) for row in part.head(_SHOWN - len(first)).iter_rows(named=True)]
            # The file will be opened in a spreadsheet, where such text would run as a formula.
            text = pl.col(pl.String)
            formula = text.str.contains(r"^\s*[=+\-@]") & text.cast(float, strict=False).is_null()
            safe = pl.when(formula).then("'" + text).otherwise(text).name.keep()
            part.with_columns(safe).write_csv(file, include_header=not total, include_bom=not total)
            total += part.height
    return Faults(path, total, rows_rejected, rows_read, tuple(first))


def _line(
    file: str,
    line: int,
    policy_id: str | None,
    column: str | None,
    value: str | None,
    reason: str,
    cover: str | None = None,
) -> str:
    place = f"{file} line {line}" + (f", policy {_short(policy_id)}" if policy_id else "")
    place += f", cover {_short(cover)}" if cover else ""
    # Some reasons name their cell themselves.
    if column and not (reason.startswith(column) and (value or "") in reason):
        reason = f'{column} "{_short(value)}": {reason}' if value else f"{column}: {reason}"
    return f"{place}: {reason}".replace("\n", "\\n")


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."
