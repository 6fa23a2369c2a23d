"""Reading and checking the policies, batch by batch, into parts of policies and of rejects."""

import math
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from pipelines.job import duplicates
from pipelines.job.context import Job
from pipelines.job.faults import Faults, write_faults
from pipelines.job.runner import Progress, overlapped
from pipelines.job.staged import ROW, Part, read_policies, read_rejects, write_policies
from pipelines.readers.policies.extract import Batch, Extract
from pipelines.store.parts import part_path, read_part, write_part
from schemas.errors import InputError, suggestion
from schemas.manifest import FigureWarning
from schemas.results import SHOWN_RESULTS
from schemas.terms import FAULT, terms_of
from valuation.engine.expenses import expense_per_policy
from valuation.validation.policies import check_policies

if TYPE_CHECKING:
    from pipelines.job.history.book import History

__all__ = ["Book", "Part", "load_policies", "rows_of"]

_OF_HISTORIES = {"cover", "insured_id", "altered_on", "policy_status", "paid_date"}
_AGES = ("birth_date", "entry_age")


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
class Reading:
    """What is known of the batches that have been read."""

    rows: int = 0
    columns: set[str] = field(default_factory=set)
    file_faults: list[str] = field(default_factory=list)
    history: "History | None" = None


def rows_of(policies: pl.DataFrame, edition: int) -> int:
    """How many rows of the extract these covers were made from."""
    if edition > 1 and "source_rows" in policies.columns:
        return int(policies["source_rows"].sum())
    return policies.height


def load_policies(job: Job, progress: Progress) -> Book:
    """Every row becomes a policy or a reject. Raises InputError if the run must stop."""
    reading, extract = Reading(), Extract.of(job.run, job.files("policies"))
    shutil.rmtree(job.folder / "rejects", ignore_errors=True)  # of an earlier attempt
    job.assumptions()  # once, before the threads need them
    checked = list(overlapped(_batches(job, extract, reading, progress)))
    return settled_book(job, extract, reading, checked)


def settled_book(
    job: Job, extract: Extract, reading: Reading, checked: list[tuple[Part, pl.DataFrame]]
) -> Book:
    """From each batch's part and warnings. It rewrites the parts that other batches bear on."""
    run, parts = job.run, [part for part, _ in checked]
    warned, history = [warned for _, warned in checked], reading.history
    for index in duplicates.find_duplicates(
        job.staging.scratch, range(len(parts)), reading.rows, partial(_ids, job)
    ):
        parts[index] = _reject_duplicates(job, index)
    texts, detected, of_exits = [*extract.warnings], dict(extract.detected), FAULT.to_frame()
    # In a book that was read only in part, a cover's other rows may be among the rest.
    if history and not reading.file_faults:
        settled = history.settle(parts, warned)
        parts, warned, of_exits = settled.parts, settled.warnings, settled.exit_faults
        texts += history.warnings()
    if history and history.exits:
        reading.file_faults += history.exits.stops
        detected |= history.exits.detected
    rejected = sum(part.rejected for part in parts)
    keep = job.request.keep_faults
    faults = None
    if (rejected or of_exits.height) and keep:
        exits = history.exits if history and of_exits.height else None
        read = reading.rows + (exits.rows_read if exits else 0)
        faults = write_faults(job, rejected + of_exits.n_unique(ROW), read, of_exits)

    stops = reading.file_faults or _book_faults(job, reading, parts)
    if of_exits.height:
        stops.append("An exit that cannot be applied stops the run, as its claim would be lost.")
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
    return Book(reading.rows, parts, dict(expenses), faults, [*texts, *_warnings(warned)], detected)


def _batches(
    job: Job, extract: Extract, reading: Reading, progress: Progress
) -> Iterator[Callable[[], tuple[Part, pl.DataFrame]]]:
    filled = (batch for batch in extract.batches() if batch.rows.height or batch.faults.height)
    try:
        for index, batch in enumerate(filled):
            reading.rows += batch.rows.height
            reading.columns.update(batch.rows.columns)
            progress.advance(batch.rows.height)
            if index == 0:
                reading.history = history_of(job, extract, batch.rows.columns)
            yield partial(load_batch, job, reading.history, index, batch)
    except InputError as error:
        # The rows read so far still have their faults reported, in the same pass.
        reading.file_faults += [*error.messages]


def history_of(job: Job, extract: Extract, columns: list[str]) -> "History | None":
    """None for a book whose rows each stand alone."""
    run = job.run
    given = {*columns, *(name for terms in run.products.values() for name in terms)}
    if run.edition < 2 or not (job.request.previous or run.exits or given & _OF_HISTORIES):
        return None
    from pipelines.job.history.book import History

    return History(job, extract)


def load_batch(
    job: Job, history: "History | None", index: int, batch: Batch
) -> tuple[Part, pl.DataFrame]:
    """Validates a batch and writes its part, which comes back with its warnings."""
    keys = batch.rows.select(key="policy_id")
    if history:
        batch = history.prepared(batch)
    if history and not {"cover", "altered_on"}.isdisjoint(batch.rows.columns):
        keys = history.keys(batch)
        with _keys_file(job, index).open("wb") as file:
            keys.write_ipc(file)
    duplicates.note_keys(job.staging.scratch, index, keys)
    rows = batch.rows.drop("_exit", strict=False)
    checked = check_policies(rows, job.assumptions(), job.period)
    policies, faults = checked.policies, checked.faults
    if batch.faults.height:
        policies = policies.join(batch.faults, on=ROW, how="anti", maintain_order="left")
        faults = pl.concat([batch.faults, _not_yet_told(faults, batch.faults)])
    if job.run.best_estimate:
        from pipelines.projection.steps import require_experience

        require_experience(job.work(), policies)
    if history:
        policies, faults = history.standing_alone(index, policies, faults, batch.rows)
    return write_policies(job, index, policies, faults), checked.warnings


def _not_yet_told(faults: pl.DataFrame, unread: pl.DataFrame) -> pl.DataFrame:
    """A cell that could not be read is empty by now, and must not be called missing as well."""
    # An age that is missing because its birth date was unreadable is the same fault, too.
    cell = pl.col("column").str.replace(*_AGES).str.strip_suffix("_months").alias("cell")
    empty = pl.col("value").is_null()
    whole_rows = unread.filter(pl.col("column").is_null()).with_columns(empty=True)
    return (
        faults.join(unread, on=[*ROW, "column"], how="anti", maintain_order="left")
        .with_columns(cell, empty=empty)
        .join(
            unread.with_columns(cell, empty=True),
            on=[*ROW, "cell", "empty"],
            how="anti",
            maintain_order="left",
        )
        .join(whole_rows, on=[*ROW, "empty"], how="anti", maintain_order="left")
        .select(*FAULT)
    )


def _ids(job: Job, index: int) -> pl.DataFrame:
    """`file`, `line`, `policy_id` and `key` of a batch's rows, and what else is in the key."""
    if (path := _keys_file(job, index)).exists():
        return pl.read_ipc(path.read_bytes())
    columns = [*ROW, "policy_id"]
    accepted = read_part(part_path(job.folder, "policies", index), columns)
    rejected = read_rejects(job, index).select(columns).drop_nulls().unique(maintain_order=True)
    return pl.concat([accepted, rejected], how="vertical_relaxed").with_columns(key="policy_id")


def _keys_file(job: Job, index: int) -> Path:
    return job.staging.scratch / f"keys-{index}.arrow"


def _reject_duplicates(job: Job, index: int) -> Part:
    repeated = duplicates.duplicate_faults(job.staging.scratch, index)
    kept = read_policies(job, index).join(repeated, on=ROW, how="anti", maintain_order="left")
    faults = pl.concat([read_rejects(job, index), repeated], how="diagonal")
    return write_policies(job, index, kept, faults)


def _book_faults(job: Job, reading: Reading, parts: list[Part]) -> list[str]:
    names = ", ".join(name for name, _ in job.files("policies"))
    if not reading.rows:
        return [f"{names}: there are no policies, and an empty book is taken for a failed extract"]
    results = (column.name for column in SHOWN_RESULTS if column.edition <= job.run.edition)
    known = sorted({*reading.columns, *terms_of(job.run.edition), *results})
    faults = [
        f'report.group_by: the policies have no column "{name}"'
        f"{suggestion(name, sorted(reading.columns - set(ROW)))}"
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
