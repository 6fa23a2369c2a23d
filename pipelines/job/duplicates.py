"""Keys that occur twice, anywhere in the book, found in flat memory.

A row's key is its policy_id, with its cover and the date of its alteration if it has those.
Each batch leaves its keys' 64-bit hashes on disk, in order. They are compared a few million at a
time, and only rows whose hashes clash are read again, to compare the keys themselves.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.store.files import replacing
from pipelines.store.parts import read_part, staged_parts, write_part
from schemas.terms import FAULT

ROWS_AT_ONCE = 4_000_000
_HASH = pl.col("key").hash().alias("hash")


def note_keys(scratch: Path, index: int, rows: pl.DataFrame) -> None:
    """Keeps the hashes of one batch's keys, those of rejected rows included."""
    hashes = rows.select("key").drop_nulls().select(_HASH)
    with replacing(scratch / f"hashes-{index}.npy") as temporary, temporary.open("wb") as file:
        np.save(file, hashes["hash"].sort().to_numpy())


def find_duplicates(
    scratch: Path, batches: Sequence[int], rows: int, ids_of: Callable[[int], pl.DataFrame]
) -> list[int]:
    """The batches that hold a repeated key. `ids_of` gives file, line, policy_id and key."""
    affected: set[int] = set()
    shares = rows // ROWS_AT_ONCE + 1
    for share in range(shares):
        suspects = _clashes(scratch, share, shares)
        if suspects.is_empty():
            continue
        found = pl.concat(
            ids_of(index).filter(_HASH.is_in(suspects.implode())).with_columns(batch=index)
            for index in batches
        )
        for (index,), faults in _faults(found).partition_by("batch", as_dict=True).items():
            write_part(scratch, f"duplicates-{index}", share, faults.drop("batch"))
            affected.add(int(index))
    return sorted(affected)


def duplicate_faults(scratch: Path, index: int) -> pl.DataFrame:
    """A fault for each row of an affected batch whose id is repeated."""
    return pl.concat(map(read_part, staged_parts(scratch, f"duplicates-{index}")))


def _clashes(scratch: Path, share: int, shares: int) -> pl.Series:
    """The repeated hashes in one of so many equal ranges."""
    low, high = np.uint64(2**64 * share // shares), np.uint64(2**64 * (share + 1) // shares - 1)
    parts = [np.empty(0, np.uint64)]
    for path in scratch.glob("hashes-*.npy"):
        hashes = np.load(path, mmap_mode="r")
        parts.append(hashes[hashes.searchsorted(low) : hashes.searchsorted(high, "right")].copy())
    ordered = np.concatenate(parts)
    ordered.sort(kind="stable")  # which merges what is in order already
    return repeated(ordered)


def repeated(ordered: NDArray[np.uint64]) -> pl.Series:
    """Those of some sorted hashes that occur more than once."""
    return pl.Series(np.unique(ordered[1:][ordered[1:] == ordered[:-1]]))


def _faults(found: pl.DataFrame) -> pl.DataFrame:
    """The first row names the second, and every other row names the first."""
    policy = pl.col("key")
    within = [name for name in ("cover", "altered_on") if name in found]
    what = " and ".join(("policy_id", *within)).replace(" and ", ", ", len(within) - 1)
    each = "" if within else "id "
    place = pl.format("{} line {}", "file", "line")
    return (
        found.filter(policy.is_duplicated())
        .sort("batch", "line")
        .with_columns(place=place, first=policy.is_first_distinct())
        .with_columns(
            times=pl.len().over(policy),
            other=pl.when("first")
            .then(pl.col("place").shift(-1).over(policy))
            .otherwise(pl.col("place").first().over(policy)),
        )
        .with_columns(
            column=pl.lit("policy_id"),
            value=pl.col("policy_id"),
            reason=pl.format(
                f"duplicate {what}: it is also on {{}}{{}}; expected each {each}once",
                "other",
                pl.when(pl.col("times") > 2)
                .then(pl.format(", and on {} rows in all", "times"))
                .otherwise(pl.lit("")),
            ),
        )
        .select(*FAULT, *{"cover"} & {*within}, "batch")
    )
