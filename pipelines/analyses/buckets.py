"""Lining up several sets of Parquet parts by policy_id, in any row order, in bounded memory.

This is a sample sort: a regular sample of the ids gives ranges of about equal size, and one pass
spills the rows to disk, range by range.
"""

import shutil
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate
from pathlib import Path

import polars as pl

from pipelines.store.files import replacing

# Rows of all sources together that are in memory at one time.
BUCKET_ROWS = 250_000
_SAMPLES_PER_BUCKET = 1000

# Reads each of its parts, of which it has at least one; given True, only policy_id is needed.
Source = Sequence[Callable[[bool], pl.DataFrame]]


def by_policy(sources: Sequence[Source], scratch: Path) -> Iterator[list[pl.DataFrame]]:
    """For each range of ids, in rising order, every source's rows in that range."""
    bounds = bounds_of(sources)
    if bounds.is_empty():
        yield [_stack(read(False) for read in source) for source in sources]
        return
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    for number, source in enumerate(sources):
        for index, chunk in enumerate(_chunks(read(False) for read in source)):
            spill(scratch, number, index, chunk, bounds)
    for bucket in range(len(bounds) + 1):
        yield [take(scratch, number, bucket) for number in range(len(sources))]


def bounds_of(sources: Sequence[Source]) -> pl.Series:
    """The first id of each range but the first."""
    stride = max(1, BUCKET_ROWS // _SAMPLES_PER_BUCKET)
    # Copied through Python, or each sampled string would keep its whole batch's buffer alive.
    sample = [
        policy_id
        for source in sources
        for chunk in _chunks(read(True) for read in source)
        for policy_id in chunk["policy_id"].sort().gather_every(stride).to_list()
    ]
    size = BUCKET_ROWS // stride
    return pl.Series(sorted(set(sorted(sample)[size::size])), dtype=pl.String)


def spill(scratch: Path, source: int, index: int, rows: pl.DataFrame, bounds: pl.Series) -> None:
    """Writes some of a source's rows: where each range lies, the bare columns, and the ranges."""
    ranges = rows.with_columns(_range=bounds.search_sorted(rows["policy_id"], "right"))
    pieces = ranges.partition_by("_range", as_dict=True, include_key=False)
    data = [_packed(rows.schema.to_frame())] + [
        _packed(pieces.pop((bucket,))) if (bucket,) in pieces else b""
        for bucket in range(len(bounds) + 1)
    ]
    places = list(accumulate(map(len, data), initial=8 * (len(data) + 1)))
    with replacing(scratch / f"{source}-{index:09}") as temporary, temporary.open("wb") as file:
        file.writelines([struct.pack(f"<{len(places)}q", *places), *data])


def take(scratch: Path, source: int, bucket: int) -> pl.DataFrame:
    """A source's rows in one range, in their order."""
    paths = sorted(scratch.glob(f"{source}-*"))
    found = [pl.read_ipc(data) for path in paths if (data := _piece(path, bucket + 1))]
    return _stack(found or [pl.read_ipc(_piece(paths[-1], 0))])


def _piece(path: Path, number: int) -> bytes:
    with path.open("rb") as file:
        file.seek(8 * number)
        start, end = struct.unpack("<2q", file.read(16))
        file.seek(start)
        return file.read(end - start)


def _packed(rows: pl.DataFrame) -> bytes:
    return rows.write_ipc(None, compression="lz4").getvalue()


def _chunks(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Small parts put together, so that the spills are few however the run was batched."""
    held, rows = [], 0
    for frame in frames:
        held.append(frame)
        rows += frame.height
        if rows >= BUCKET_ROWS // 2:
            yield _stack(held)
            held, rows = [], 0
    if held:
        yield _stack(held)


def spill_part(sources: Sequence[Source], scratch: Path, index: int, bounds: pl.Series) -> None:
    """Spills this part of each source that has so many, with the columns of the first."""
    scratch.mkdir(exist_ok=True)
    for number, source in enumerate(sources):
        if index < len(source):
            rows = _stack([source[0](False).clear(), source[index](False)])
            spill(scratch, number, index, rows, bounds)


def _stack(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="diagonal_relaxed", rechunk=True)
