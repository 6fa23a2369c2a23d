"""Loading the policies on a cluster: the same blocks and batches as in one pass, each a task.

Typed rows wait in the scratch folder. A file that cannot be cut, or that has a fault as a whole,
is left to `load_policies`, which alone words such faults.
"""

import json
import shutil
import threading
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import polars as pl

from pipelines.job import loading
from pipelines.job.context import Job
from pipelines.job.loading import Book
from pipelines.job.runner import Progress, Runner
from pipelines.job.staged import Part
from pipelines.readers.policies import apart
from pipelines.readers.policies.apart import Block
from pipelines.readers.policies.extract import Batch, Extract
from pipelines.readers.policies.forms import Evidence
from pipelines.readers.policies.rows import Noted
from pipelines.store.files import replacing
from schemas.errors import InputError

if TYPE_CHECKING:
    from pipelines.job.history.book import History

_Read = Noted | Literal["in turn", "after a survey", "at fault"]
# The last run's, so that a worker reads the exits and the previous run once for all its batches.
_HISTORIES: dict[Path, "History | None"] = {}
_ONE_THREAD = threading.Lock()


class Rows(NamedTuple):
    """So many rows of a block, from `start` on."""

    block: int
    start: int
    length: int


def load(job: Job, runner: Runner) -> Book | None:
    """None where the extract must be read in one pass."""
    if not (blocks := runner.call(cut_extract, job)):
        return None
    read = runner.map(read_block, [(job, *each) for each in enumerate(blocks)])
    waiting = [index for index, found in enumerate(read) if found == "after a survey"]
    if waiting and "at fault" not in read:
        if not (blocks := _surveyed(blocks, {blocks[index].place for index in waiting}, runner)):
            return None
        again = runner.map(read_block, [(job, index, blocks[index]) for index in waiting])
        for index, found in zip(waiting, again, strict=True):
            read[index] = found
    if "at fault" in read or not (gathered := runner.call(gather_blocks, job, blocks, read)):
        return None
    extract, batches = gathered
    runner.map(check_batch, [(job, extract, *each) for each in enumerate(batches)])
    return runner.call(settle_policies, job, extract, batches)


def _surveyed(blocks: list[Block], places: set[int], runner: Runner) -> list[Block] | None:
    seen = iter(runner.map(survey_block, [(x,) for x in blocks if x.place in places]))
    known = []
    for place, group in groupby(blocks, lambda block: block.place):
        own = list(group)
        if place in places:
            shown = [found for _ in own if (found := next(seen)) is not None]
            if len(shown) < len(own):
                return None
            own = apart.with_evidence(own, shown)
        known += own
    return known


def cut_extract(job: Job) -> list[Block] | None:
    """Reads the headers, and finds where the blocks lie. One block is not worth the tasks."""
    try:
        blocks = apart.cut(Extract.of(job.run, job.files("policies")))
    except InputError:
        return None
    return blocks if blocks and len(blocks) > 1 else None


def read_block(job: Job, index: int, block: Block) -> _Read:
    """Types one block's rows and keeps them, or says why it has not."""
    try:
        found = block.read()
    except apart.SurveyNeededError:
        return "after a survey"
    except InputError:
        return "at fault"
    if found is None:
        return "in turn"
    _keep_block(job, index, found[0])
    return found[1]


def survey_block(block: Block) -> list[Evidence] | None:
    """How one block writes its numbers and dates; None at a fault."""
    try:
        return block.survey()
    except InputError:
        return None


def gather_blocks(
    job: Job, blocks: Sequence[Block], read: Sequence[_Read]
) -> tuple[Extract, list[list[Rows]]] | None:
    """The extract with its totals checked, and the rows that make up each batch."""
    noted = [found if isinstance(found, Noted) else None for found in read]
    try:
        extract, rows = apart.gather(blocks, noted, partial(_keep_block, job))
    except InputError:
        return None
    batches = list(_batches(blocks, rows, job.run.batch_rows))
    return (extract, batches) if batches else None


def _batches(blocks: Sequence[Block], rows: Sequence[int], size: int) -> Iterator[list[Rows]]:
    """Of `size` rows each, but for the last of each table."""
    for _, indices in groupby(range(len(blocks)), lambda index: blocks[index].place):
        batch, room = [], size
        for index in indices:
            start = 0
            while length := min(room, rows[index] - start):
                batch.append(Rows(index, start, length))
                start, room = start + length, room - length
                if not room:
                    yield batch
                    batch, room = [], size
        if batch:
            yield batch


def check_batch(job: Job, extract: Extract, index: int, pieces: Sequence[Rows]) -> None:
    """Validates one batch, and writes its policies and rejects."""
    receipt = job.staging.scratch / f"checked-{index}.json"
    # Dask repeats a task whose worker has died since, and by then the part may have been settled.
    if receipt.exists():
        return
    found = [_rows(job, each) for each in pieces]
    batch = Batch(pl.concat(x.rows for x in found), pl.concat(x.faults for x in found))
    history = _history(job, extract)
    part, warned = loading.load_batch(job, history, index, batch)
    _keep(job.staging.scratch / f"warned-{index}.arrow", warned)
    columns, applied = history.seen() if history else ([], None)
    if applied is not None:
        _keep(job.staging.scratch / f"applied-{index}.arrow", applied)
    with replacing(receipt) as temporary:
        temporary.write_text(json.dumps([asdict(part), columns]), encoding="utf-8")


def settle_policies(job: Job, extract: Extract, batches: Sequence[Sequence[Rows]]) -> Book:
    """What needs the whole book: repeated ids, histories and the list of faults."""
    scratch = job.staging.scratch
    # Settling rewrites parts, so an attempt that was cut short cannot be built on.
    if (begun := scratch / "settling").exists():
        return loading.load_policies(job, Progress())
    begun.touch()
    shutil.rmtree(scratch / "blocks", ignore_errors=True)
    history, checked = _history(job, extract), []
    for index in range(len(batches)):
        part, columns = json.loads((scratch / f"checked-{index}.json").read_bytes())
        checked.append((Part(**part), _kept(scratch / f"warned-{index}.arrow")))
        if history:
            applied = _kept(scratch / f"applied-{index}.arrow") if history.exits else None
            history.take(columns, applied)
    rows = sum(piece.length for batch in batches for piece in batch)
    reading = loading.Reading(rows, set(extract.columns), history=history)
    return loading.settled_book(job, extract, reading, checked)


def _history(job: Job, extract: Extract) -> "History | None":
    """One that has seen no batch."""
    with _ONE_THREAD:
        if job.staging.root not in _HISTORIES:
            _HISTORIES.clear()
            _HISTORIES[job.staging.root] = loading.history_of(job, extract, list(extract.columns))
        history = _HISTORIES[job.staging.root]
    return history.afresh() if history else None


def _keep_block(job: Job, index: int, batch: Batch) -> None:
    (folder := job.staging.scratch / "blocks").mkdir(exist_ok=True)
    _keep(folder / f"rows-{index}.arrow", batch.rows)
    _keep(folder / f"faults-{index}.arrow", batch.faults)


def _rows(job: Job, piece: Rows) -> Batch:
    folder = job.staging.scratch / "blocks"
    rows = _kept(folder / f"rows-{piece.block}.arrow").slice(piece.start, piece.length)
    among = pl.col("line").is_between(rows["line"][0], rows["line"][-1])
    return Batch(rows, _kept(folder / f"faults-{piece.block}.arrow").filter(among))


def _keep(path: Path, frame: pl.DataFrame) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        frame.write_ipc(file, compression="lz4")


def _kept(path: Path) -> pl.DataFrame:
    return pl.read_ipc(path.read_bytes())
