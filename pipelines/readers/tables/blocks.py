"""Finding the tables in a grid: the columns of ages, and the runs of rows beside each."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from pipelines.readers.tables import words
from pipelines.readers.tables.cells import Cell, Span, is_number, rough, shown, span, text
from pipelines.readers.tables.sheets import Grid
from pipelines.readers.workbook import column_letter
from schemas.errors import InputError

_TOTAL = re.compile(r"total|sum|gesamt|ukupno|итого|all\b|mean|average|count|check")
_HEADER_ROWS = 8


@dataclass
class Block:
    """A run of rows by age or policy year. Rows and columns are indexes into the grid."""

    grid: Grid
    axis: int
    by_policy_year: bool
    columns: list[int]
    # The rows since the block before: titles and headers.
    above: list[int]
    ages: dict[int, Span] = field(default_factory=dict)
    # Rows in or next to the block that have numbers and no readable age.
    strays: list[int] = field(default_factory=list)
    # What the user said of its columns: those that hold rates, durations, or labels of rows.
    rates: frozenset[int] = frozenset()
    durations: int | None = None
    labels: frozenset[int] = frozenset()

    def label(self) -> str:
        """The header of the age column."""
        cells = [text(self.grid.rows[row][self.axis]) for row in self.above[-_HEADER_ROWS:]]
        named = [cell for cell in cells if _names_axis(cell)]
        beside = self.above and any(self.grid.rows[self.above[-1]][at] for at in self.columns)
        return " ".join(named) or (cells[-1] if beside else "")


def _names_axis(cell: str) -> bool:
    return words.names_age(cell) or words.names_duration(cell) or words.names_year(cell)


def find_blocks(grid: Grid, age_column: str | None = None) -> list[Block]:
    """Every table in the grid, from left to right and top to bottom."""
    axes, by_policy_year = _axes(grid, age_column)
    starts = [at for at in sorted(axes) if not _repeats_ages(grid, at, axes)]
    blocks: list[Block] = []
    for axis, end in pairwise([*starts, len(grid.letters)]):
        columns = [at for at in range(0 if axis == starts[0] else axis, end) if at != axis]
        found = _runs(grid, axis, axes[axis], by_policy_year, columns)
        if not found and axis != starts[0] and end == len(grid.letters):
            found = _closing_ages(grid, axis, axes[axis], blocks)
        elif not found and end < len(grid.letters):
            _check_same_ages(grid, axis, end)
        blocks += found
    return blocks


def _axes(grid: Grid, age_column: str | None) -> tuple[dict[int, int], bool]:
    """The columns that hold ages, each with its first row; or else those of policy years."""
    ages: dict[int, int] = {}
    durations: dict[int, int] = {}
    unnamed: dict[int, int] = {}
    for at, cells in enumerate(zip(*grid.rows, strict=True)):
        first, label = _first_under_label(cells[:400], age_column)
        if age_column is not None:
            if first is not None:
                (durations if words.names_duration(label) else ages)[at] = first
            elif _letter(age_column) == grid.letters[at]:
                first, label = _first_under_label(cells[:400], None)
                if first is not None and len(label) > 1 and words.names_duration(label):
                    return {at: first}, True
                unnamed[at] = first or _first_of_run(cells[:400]) or 0
        elif first is not None:
            # In a corner, "Year" may head the calendar years beside it, not the ages below it.
            beside = text(grid.rows[first - 1][(at + 1) % len(grid.letters)])
            corner = words.names_year(label) and words.period(beside)
            (ages if words.names_age(label) or corner else durations)[at] = first
        elif (first := _first_of_run(cells[:400])) is not None:
            (unnamed if is_number(cells[first + 1]) else ages)[at] = first
    if len(ages) > 1:
        ages = _without_widths(grid, ages)
    if ages or durations:
        return ages or durations, not ages
    if len(unnamed) > 1:
        raise _which_ages(grid, list(unnamed))
    return unnamed, False


def _letter(name: str) -> str:
    return column_letter(int(name) - 1) if re.fullmatch(r"[1-9][0-9]{0,3}", name) else name.upper()


def _without_widths(grid: Grid, axes: dict[int, int]) -> dict[int, int]:
    """A column that hardly changes, such as the width of the age interval, holds no ages."""
    kept = {}
    for at, first in axes.items():
        ages = [age.start for row in grid.rows[first:] if (age := span(row[at]))]
        if 2 * sum(age == later for age, later in pairwise(ages)) < len(ages) or len(set(ages)) > 4:
            kept[at] = first
    return kept or axes


def _repeats_ages(grid: Grid, at: int, axes: dict[int, int]) -> bool:
    """An age may be given twice over, as a label and beside it as a number."""
    if at - 1 not in axes:
        return False
    pairs = [(span(row[at - 1]), span(row[at])) for row in grid.rows[axes[at] :]]
    return all(one.start == other.start for one, other in pairs if one and other)


def _first_under_label(cells: tuple[Cell, ...], wanted: str | None) -> tuple[int | None, str]:
    label, since = "", 0
    for row, cell in enumerate(cells):
        if label and row - since <= _HEADER_ROWS and span(cell):
            return row, label
        if isinstance(cell, str) and cell and not cell[0].isdigit():
            names = (words.fold(cell), words.fold(words.untyped(cell)))
            named = words.fold(wanted) in names if wanted else _names_axis(cell)
            if named and not (words.names_age(label) and row - since <= 2):
                label, since = cell, row
    return None, ""


def _first_of_run(cells: tuple[Cell, ...]) -> int | None:
    """The first row of a column with no telling header, if its numbers rise as ages do."""
    found = [(row, age.start) for row, cell in enumerate(cells) if (age := span(cell))]
    steps = [later - age for (_, age), (_, later) in pairwise(found)]
    filled = sum(cell != "" for cell in cells[found[0][0] : found[-1][0]]) if found else 0
    regular = max(steps.count(1), steps.count(5))
    return found[0][0] if regular >= max(2, 0.7 * filled) else None


def _which_ages(grid: Grid, columns: list[int]) -> InputError:
    letters = " and ".join(grid.letters[at] for at in columns)
    return InputError(
        f"{grid.place}: columns {letters} could each be the ages; "
        "set `age_column` to the header or letter of the right one"
    )


def _check_same_ages(grid: Grid, one: int, other: int) -> None:
    if any(span(r[one]) and span(r[other]) and span(r[one]) != span(r[other]) for r in grid.rows):
        raise _which_ages(grid, [one, other])


def _closing_ages(grid: Grid, axis: int, first: int, blocks: list[Block]) -> list[Block]:
    """Printed select tables end with the ultimate rates and then their own, attained, ages."""
    before = axis - 1
    if not any(words.ultimate(text(row[before])) for row in grid.rows[:first]):
        if blocks and blocks[-1].axis == before:
            _check_same_ages(grid, before, axis)
        return []
    for block in blocks:
        block.columns = [at for at in block.columns if at != before]
    return _runs(grid, axis, first, False, [before])


def _runs(
    grid: Grid, axis: int, first: int, by_policy_year: bool, columns: list[int]
) -> list[Block]:
    """A new block starts where text is followed by the ages starting again."""
    blocks: list[Block] = []
    between, last = list(range(first)), -1
    for row in range(first, len(grid.rows)):
        cells = grid.rows[row]
        age = span(cells[axis])
        numbers = any(is_number(cells[at]) for at in columns)
        if age is None or not (numbers or age.start > last) or _numbers_the_columns(grid, row):
            between.append(row)
            continue
        filled = [at for at in between if any(grid.rows[at][c] != "" for c in (axis, *columns))]
        if not blocks or (filled and (age.start <= last or _new_header(blocks[-1], filled))):
            if blocks:
                _note_stray(blocks[-1], between[0])
            blocks.append(Block(grid, axis, by_policy_year, columns, between))
            if between and _holds_rates(grid.rows[between[-1]], columns):
                _note_stray(blocks[-1], between.pop())
        else:
            for other in filled:
                _note_stray(blocks[-1], other)
        blocks[-1].ages[row] = age
        between, last = [], age.start
    if blocks and between:
        _note_stray(blocks[-1], between[0])
    return [
        block
        for block in blocks
        if any(is_number(grid.rows[row][at]) for row in block.ages for at in columns)
    ]


def _numbers_the_columns(grid: Grid, row: int) -> bool:
    """Official tables often have a row 1, 2, 3 ... or 0, 1, 2 ... under the header."""
    if grid.rows[row][-1] not in ("", len(grid.letters), len(grid.letters) - 1) and not span(
        grid.rows[row][-1]
    ):
        return False
    cells = [text(cell) for cell in grid.rows[row] if cell != ""]
    return len(cells) > 3 and cells in (
        [str(start + at) for at in range(len(cells))] for start in (0, 1)
    )


def _new_header(block: Block, rows: list[int]) -> bool:
    """A header that differs from the block's own; the same one again only starts a new page."""
    grid = block.grid
    own = [grid.rows[row] for row in block.above]
    return any(
        _names_axis(text(grid.rows[row][block.axis])) and grid.rows[row] not in own for row in rows
    )


def _holds_rates(cells: list[Cell], columns: list[int]) -> bool:
    filled = [cells[at] for at in columns if cells[at] != ""]
    values = rough(filled)
    return len(values) == len(filled) and any(value % 1 or value > 2500 for value in values)


def _note_stray(block: Block, row: int) -> None:
    cells = block.grid.rows[row]
    label = text(cells[block.axis])
    if _names_axis(label) or any(_TOTAL.match(words.fold(text(cell))) for cell in cells):
        return
    if any(is_number(cells[at]) for at in block.columns):
        block.strays.append(row)


def stray_warnings(block: Block, column: int) -> list[str]:
    """A number with no readable age is an error, or a warning if it may be a note at the edge."""
    grid, warnings = block.grid, []
    for row in block.strays:
        if is_number(grid.rows[row][column]):
            what = "policy year" if block.by_policy_year else "age"
            fault = f"{shown(text(grid.rows[row][block.axis]))} is not a whole {what}"
            if min(block.ages) < row < max(block.ages) or is_number(grid.rows[row][block.axis]):
                raise InputError(
                    f"{grid.place} line {grid.lines[row]}: {fault}; if the line is no part of "
                    "the table, leave it out with `cells` or `where`, or set `age_column`"
                )
            warnings.append(f"line {grid.lines[row]} is left out: {fault}")
    return warnings
