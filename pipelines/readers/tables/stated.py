"""A layout that the user says outright: a range of cells, named columns, a filter on rows."""

import re
from dataclasses import replace

from pipelines.readers.tables import words
from pipelines.readers.tables.blocks import Block
from pipelines.readers.tables.cells import Cell, shown, text, written
from pipelines.readers.tables.sheets import Grid
from pipelines.readers.workbook import column_letter
from schemas.errors import InputError

_CORNER = r"([A-Z]{1,3})?(\d{1,7})?"
_MOST_LISTED = 30


def cropped(grid: Grid, cells: str) -> Grid:
    """The part of the grid in a range such as B5:F105, B5:F, B:F or 5:105."""
    found = re.fullmatch(f"{_CORNER}:{_CORNER}", re.sub(r"[$ ]", "", cells.upper()))
    if not found or not any(found.groups()):
        raise InputError(
            f'{grid.place}: {shown(cells)} is no range; write it as cells = "B5:F105", '
            'or "B:F" for whole columns, or "5:105" for whole lines'
        )
    left, top, right, bottom = found.groups("")
    columns = [
        at
        for at, letter in enumerate(grid.letters)
        if (len(left), left) <= (len(letter), letter) <= (len(right) or 9, right)
    ]
    rows = [
        at for at, line in enumerate(grid.lines) if int(top or 0) <= line <= int(bottom or line)
    ]
    if not columns or not rows:
        filled = grid.letters and grid.lines
        whole = filled and f"{grid.letters[0]}1:{grid.letters[-1]}{grid.lines[-1]}"
        raise InputError(
            f"{grid.place}: cells = {shown(cells)} is outside the cells in use, {whole or 'none'}"
        )
    return replace(
        grid,
        rows=[[grid.rows[row][at] for at in columns] for row in rows],
        lines=[grid.lines[row] for row in rows],
        letters=[grid.letters[at] for at in columns],
        # What stands beyond the range's last heading is there by the user's word.
        loosely_split=grid.loosely_split and not right,
        detected={**grid.detected, "cells": cells},
    )


def columns_named(blocks: list[Block], wanted: str) -> list[int]:
    """The columns with this heading, or else the one with this letter or number."""
    grid, name = blocks[0].grid, words.fold(wanted)
    rows = [grid.rows[row] for block in blocks for row in block.above[-8:]]
    for same in (
        lambda cell: cell == wanted,
        lambda cell: name in (words.fold(cell), words.fold(words.untyped(cell))),
    ):
        if found := {at for row in rows for at, cell in enumerate(row) if same(text(cell))}:
            return sorted(found)
    letter = wanted.upper()
    if re.fullmatch(r"[1-9][0-9]{0,3}", letter):
        letter = column_letter(int(letter) - 1)
    return [at for at, own in enumerate(grid.letters) if own == letter]


def column_named(blocks: list[Block], wanted: str, key: str) -> int:
    """The one column that a key names."""
    grid, found = blocks[0].grid, columns_named(blocks, wanted)
    if len(found) == 1:
        return found[0]
    fault = "several columns are headed" if found else "no column is headed or lettered"
    listed = [
        f"{grid.letters[at]} ({shown(heading(blocks[0], at))})"
        for at in (found or range(len(grid.letters)))[:_MOST_LISTED]
    ]
    raise InputError(
        f"{grid.place}: {fault} {shown(wanted)}; `{key}` takes one of {', '.join(listed)}"
    )


def heading(block: Block, at: int) -> str:
    """The nearest text above a column of the block."""
    cells = (text(block.grid.rows[row][at]) for row in reversed(block.above[-8:]))
    return next(filter(None, cells), "")


def filtered(blocks: list[Block], where: dict[str, str | list[str]]) -> list[Block]:
    """The blocks with only the rows whose cells hold the given values."""
    grid = blocks[0].grid
    places = {name: column_named(blocks, name, "where") for name in where}
    for name, at in places.items():
        given = where[name]
        seen: dict[str, None] = {}
        kept: list[set[int]] = [set() for _ in blocks]
        for value in [given] if isinstance(given, str) else given:
            matches = [_rows_with(block, at, value, seen) for block in blocks]
            if not any(matches):
                listed = ", ".join(map(shown, list(seen)[:_MOST_LISTED]))
                raise InputError(
                    f"{grid.place}: no row has {shown(value)} in column {shown(name)}; "
                    f"`where` can ask for {listed}{' and more' * (len(seen) > _MOST_LISTED)}"
                )
            kept = [rows | more for rows, more in zip(kept, matches, strict=True)]
        blocks = [
            replace(
                block,
                ages={row: age for row, age in block.ages.items() if row in rows},
                strays=[row for row in block.strays if row in rows],
                labels=block.labels | {at},
            )
            for block, rows in zip(blocks, kept, strict=True)
            if rows & block.ages.keys()
        ]
        if not blocks:
            raise InputError(f"{grid.place}: `where` leaves no row with an age")
    return blocks


def _rows_with(block: Block, at: int, value: str, seen: dict[str, None]) -> set[int]:
    """A label that is written only on the first of its rows holds for the blanks below it."""
    own, below, last, wanted = set(), set(), "", _plain(value)
    for row in sorted((*block.ages, *block.strays)):
        cell = block.grid.rows[row][at]
        seen[text(cell)] = None
        plain = _plain(cell)
        last = plain or last
        if plain == wanted:
            own.add(row)
        elif last == wanted:
            below.add(row)
    ages = {block.ages.get(row) for row in own}
    return own if all(block.ages.get(row) in ages for row in below) else own | below


def _plain(cell: Cell) -> str:
    """So that 1 fits 1.0, and "male" fits "Male"."""
    number = written(text(cell))
    whole = number and re.fullmatch(r"(\d+)[.,]0{0,2}", number.digits)
    return whole[1] if whole and not text(cell).startswith("-") else text(cell).casefold().strip()
