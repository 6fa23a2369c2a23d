"""A part's results added up while they are in hand, so that no later step reads them all again."""

from pathlib import Path

import polars as pl

from pipelines.store.parts import staged_parts, write_part
from valuation.analyses.sums import sum_by

# All that the reports' totals are split by.
KEYS = ("product", "basis", "status", "new_business")
_FOLDER = "sums"


def sums_of(results: pl.DataFrame) -> pl.DataFrame:
    """`count` and every amount."""
    return sum_by(results.select(*KEYS, "count", pl.col(pl.Float64)), KEYS)


def keep_sums(scratch: Path, index: int, sums: pl.DataFrame) -> None:
    write_part(scratch, _FOLDER, index, sums)


def kept_sums(scratch: Path) -> list[Path]:
    return staged_parts(scratch, _FOLDER)
