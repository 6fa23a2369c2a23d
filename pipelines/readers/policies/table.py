"""One table of policies, whatever kind of file holds it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from pipelines.readers.limits import MAX_CELL_CHARACTERS
from pipelines.readers.policies.forms import Evidence
from schemas.errors import InputError

# In a block with a row that cannot be cut into cells: why not.
BROKEN = "broken"
# A block has this column if its bytes show that no cell needs trimming, unwrapping or measuring.
TIDY = "tidy"

Blocks = Callable[[], Iterator[pl.DataFrame]]


def cell_column(index: int) -> str:
    """What a block calls the column under `header[index]`; the user's names may repeat."""
    return f"c{index}"


def numeric_column(column: str) -> str:
    """In a block of a workbook: true where this column's text was a real number."""
    return f"{column} numeric"


@dataclass
class Table:
    """`blocks` goes through the rows below the header, afresh on each call.

    A block has `line` and the cells, as text or in the file's own types. `stated` holds what the
    file itself says of the settings `decimal`, `date_order` and `excel_dates`.

    `cut` gives the same blocks one by one, for other processes to read, if the file allows that.
    `evidence` is the survey of its columns, where those processes have made it.
    """

    name: str
    header: list[str]
    blocks: Blocks
    detected: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    stated: dict[str, str] = field(default_factory=dict)
    stated_rows: int | None = None
    comma_separated: bool = False
    cut: Callable[[], Sequence[Blocks] | None] | None = None
    evidence: list[Evidence] | None = None

    def warn_once(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


def check_cell_lengths(name: str, block: pl.DataFrame) -> None:
    """Refuse a block with a cell that is over the limit."""
    for cells in () if TIDY in block else block.select(pl.col(pl.String)):
        if (cells.str.len_bytes() > MAX_CELL_CHARACTERS).any():
            lines = block["line"].filter(cells.str.len_chars() > MAX_CELL_CHARACTERS)
            if lines.len():
                raise InputError(
                    f"{name} line {lines[0]}: a cell is longer than the limit of "
                    f"{MAX_CELL_CHARACTERS:,} characters"
                )
