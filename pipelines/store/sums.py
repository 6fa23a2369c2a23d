"""A part's results added up while they are in hand, so that no later step reads them all again."""

from pathlib import Path

import polars as pl

from pipelines.store.parts import staged_parts, write_part
from valuation.analyses.sums import sum_by
from valuation.frames import beside

# All that the reports' totals are split by.
KEYS = ("product", "basis", "status", "new_business")
_FOLDER = "sums"


def sums_of(results: pl.DataFrame, policies: pl.DataFrame, edition: int) -> pl.DataFrame:
    """`count` and every amount, by those keys and by `main_cover` in a book with riders."""
    main = policies.select({"main_cover"} & {*policies.columns} if edition > 1 else ())
    rows = beside(results.select(*KEYS, "count", pl.col(pl.Float64)), main)
    return sum_by(rows, [*KEYS, *main.columns])


def keep_sums(scratch: Path, index: int, sums: pl.DataFrame) -> None:
    write_part(scratch, _FOLDER, index, sums)


def kept_sums(scratch: Path) -> list[Path]:
    return staged_parts(scratch, _FOLDER)
