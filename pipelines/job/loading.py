"""Reading and checking the policies, batch by batch, into parts of policies and of rejects."""

import math
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from pipelines.job import duplicates
from pipelines.job.context import Job
from pipelines.job.faults import Faults, write_faults
from pipelines.job.runner import Progress, overlapped
from pipelines.readers.policies.extract import Batch, Extract
from pipelines.store.parts import part_path, read_as_written, read_part, write_part
from schemas.errors import InputError, suggestion
from schemas.manifest import FigureWarning
from schemas.results import SHOWN_RESULTS
from schemas.terms import FAULT, terms_of
from valuation.engine.expenses import active_counts, expense_per_policy
from valuation.validation.policies import check_policies

_ROW = ["file", "line"]
_AGES = ("birth_date", "entry_age")


@dataclass(frozen=True)
class Part:
    """What went into one part of `policies`: the control totals for its results."""

    index: int
    rows: int
    rejected: int
    count: int
    sum_assured: float
    sha256: str
    active: dict[str, int]


@dataclass(frozen=True)
class Book:
    """The loaded policies in summary."""

    rows_read: int
    parts: list[Part]
    expense_per_policy: dict[str, float]
    faults: Faults | None
    warnings: list[str]
    detected: dict[str, dict[str, str]]

    @property
    def rows_rejected(self) -> int:
        return sum(part.rejected for part in self.parts)


@dataclass
class _Reading:
    rows: int = 0
    columns: set[str] = field(default_factory=set)
    file_faults: list[str] = field(default_factory=list)


def rows_of(policies: pl.DataFrame, edition: int) -> int:
    """How many rows of the extract these covers were made from."""
    if edition > 1 and "source_rows" in policies.columns:
        return int(policies["source_rows"].sum())
    return policies.height


def load_policies(job: Job, progress: Progress) -> Book:
    """Every row becomes a policy or a reject. Raises InputError if the run must stop."""
    run, reading = job.run, _Reading()
    extract = Extract.of(run, job.files("policies"))
    shutil.rmtree(job.folder / "rejects", ignore_errors=True)  # of an earlier attempt
    job.assumptions()  # once, before the threads need them
    checked = list(overlapped(_batches(job, extract, reading, progress)))
    parts = [part for part, _ in checked]
    for index in duplicates.find_duplicates(
        job.staging.scratch, range(len(parts)), reading.rows, partial(_ids, job)
    ):
        parts[index] = _reject_duplicates(job, index)
    rejected = sum(part.rejected for part in parts)
    keep = job.request.keep_faults
    faults = write_faults(job, rejected, reading.rows) if rejected and keep else None

    stops = reading.file_faults or _book_faults(job, reading, parts)
    if stops or (faults and run.on_reject == "stop"):
        hint = [] if stops else ['Put them right, or set on_reject = "continue" to value the rest.']
        raise InputError(*(faults.lines() if faults else []), *stops, *hint)
    active: Counter[str] = Counter()
    for part in parts:
        active.update(part.active)
        if not part.rows:
            part_path(job.folder, "policies", part.index).unlink(missing_ok=True)
    if not rejected:
        write_part(job.folder, "rejects", 0, FAULT.to_frame())
    expenses = (
        {} if run.actual_expenses is None else expense_per_policy(run.actual_expenses, active)
    )
    warnings = [*extract.warnings, *_warnings([warned for _, warned in checked])]
    return Book(reading.rows, parts, dict(expenses), faults, warnings, extract.detected)


def _batches(
    job: Job, extract: Extract, reading: _Reading, progress: Progress
) -> Iterator[Callable[[], tuple[Part, pl.DataFrame]]]:
    filled = (batch for batch in extract.batches() if batch.rows.height or batch.faults.height)
    try:
        for index, batch in enumerate(filled):
            reading.rows += batch.rows.height
            reading.columns.update(batch.rows.columns)
            progress.advance(batch.rows.height)
            yield partial(_load_batch, job, index, batch)
    except InputError as error:
        # The rows read so far still have their faults reported, in the same pass.
        reading.file_faults += [*error.messages]


def _load_batch(job: Job, index: int, batch: Batch) -> tuple[Part, pl.DataFrame]:
    duplicates.note_ids(job.staging.scratch, index, batch.rows)
    checked = check_policies(batch.rows, job.assumptions(), job.period)
    policies, faults = checked.policies, checked.faults
    if batch.faults.height:
        policies = policies.join(batch.faults, on=_ROW, how="anti", maintain_order="left")
        faults = pl.concat([batch.faults, _not_yet_told(faults, batch.faults)])
    return _write(job, index, policies, faults), checked.warnings


def _not_yet_told(faults: pl.DataFrame, unread: pl.DataFrame) -> pl.DataFrame:
    """A cell that could not be read is empty by now, and must not be called missing as well."""
    # An age that is missing because its birth date was unreadable is the same fault, too.
    cell = pl.col("column").str.replace(*_AGES).alias("cell")
    empty = pl.col("value").is_null()
    whole_rows = unread.filter(pl.col("column").is_null()).with_columns(empty=True)
    return (
        faults.join(unread, on=[*_ROW, "column"], how="anti", maintain_order="left")
        .with_columns(cell, empty=empty)
        .join(
            unread.with_columns(cell, empty=True),
            on=[*_ROW, "cell", "empty"],
            how="anti",
            maintain_order="left",
        )
        .join(whole_rows, on=[*_ROW, "empty"], how="anti", maintain_order="left")
        .select(*FAULT)
    )


def _write(job: Job, index: int, policies: pl.DataFrame, faults: pl.DataFrame) -> Part:
    rejected = 0
    if faults.height:
        write_part(job.folder, "rejects", index, faults.sort(_ROW, maintain_order=True))
        rejected = faults.n_unique(_ROW)
    sha256 = write_part(job.folder, "policies", index, policies).sha256
    if policies.is_empty():
        return Part(index, 0, rejected, 0, 0.0, sha256, {})
    count = pl.col("count").fill_null(1) if "count" in policies.columns else pl.repeat(1, pl.len())
    totals = policies.select(
        count.cast(pl.Int64).sum().alias("count"), (pl.col("sum_assured") * count).sum()
    ).row(0)
    active = (
        {}
        if job.run.actual_expenses is None
        else active_counts(policies, job.assumptions(), job.period)
    )
    return Part(index, policies.height, rejected, totals[0], totals[1], sha256, dict(active))


def _rejects(job: Job, index: int) -> pl.DataFrame:
    path = part_path(job.folder, "rejects", index)
    return read_part(path) if path.exists() else FAULT.to_frame()


def _ids(job: Job, index: int) -> pl.DataFrame:
    columns = [*_ROW, "policy_id"]
    accepted = read_part(part_path(job.folder, "policies", index), columns)
    rejected = _rejects(job, index).select(columns).drop_nulls().unique(maintain_order=True)
    return pl.concat([accepted, rejected], how="vertical_relaxed")


def _reject_duplicates(job: Job, index: int) -> Part:
    repeated = duplicates.duplicate_faults(job.staging.scratch, index)
    policies = read_as_written(part_path(job.folder, "policies", index))
    kept = policies.join(repeated, on=_ROW, how="anti", maintain_order="left")
    return _write(job, index, kept, pl.concat([_rejects(job, index), repeated]))


def _book_faults(job: Job, reading: _Reading, parts: list[Part]) -> list[str]:
    names = ", ".join(name for name, _ in job.files("policies"))
    if not reading.rows:
        return [f"{names}: there are no policies, and an empty book is taken for a failed extract"]
    results = (column.name for column in SHOWN_RESULTS if column.edition <= job.run.edition)
    known = sorted({*reading.columns, *terms_of(job.run.edition), *results})
    faults = [
        f'report.group_by: the policies have no column "{name}"'
        f"{suggestion(name, sorted(reading.columns - set(_ROW)))}"
        for name in job.run.report.group_by
        if name.casefold() not in map(str.casefold, known)
    ]
    if job.run.on_reject == "continue" and not any(part.rows for part in parts):
        faults.append(f"{names}: every row was rejected, so there is nothing to value")
    return faults


def _warnings(frames: list[pl.DataFrame]) -> Iterator[str]:
    first: dict[str, str] = {}
    rows: Counter[str] = Counter()
    amounts: defaultdict[str, list[float]] = defaultdict(list)
    for frame in frames:
        for row in frame.iter_rows(named=True):
            place = f"{row['file']} line {row['line']}, policy {row['policy_id']}"
            first.setdefault(row["reason"], place)
            rows[row["reason"]] += row["rows"]
            if row.get("amount") is not None:
                amounts[row["reason"]].append(row["amount"])
    for reason, place in first.items():
        where = place if rows[reason] == 1 else f"{rows[reason]:,} rows; the first is {place}"
        if reason in amounts:
            amount = math.fsum(amounts[reason])
            yield FigureWarning(f"{reason} ({where}); at stake: {amount:,.2f}", amount)
        else:
            yield f"{reason} ({where})"
