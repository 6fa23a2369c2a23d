"""The numbers of the chosen columns, with their decimal mark decided once for all of them."""

import math
from itertools import pairwise

from pipelines.readers.tables import words
from pipelines.readers.tables.cells import (
    SIGN_POWERS,
    Written,
    is_error,
    is_missing,
    is_number,
    shifted,
    shown,
    text,
    written,
)
from pipelines.readers.tables.columns import Column
from pipelines.readers.tables.offers import Offer
from pipelines.readers.tables.rates import POWERS, Rates
from schemas.errors import InputError
from schemas.table_source import Selection


def read_scaled(
    used: list[Column],
    offer: Offer,
    options: Selection,
    rates: Rates,
    notes: tuple[str, ...],
    *,
    beside_l: bool,
) -> dict[Column, dict[int, float]]:
    """Each column's numbers by grid row. The scale that the file states goes into `rates`."""
    counts = rates.holds == "l"
    headed = next(filter(None, map(words.scale, (offer.first.leaf, *offer.pieces))), None)
    noted = next(filter(None, map(words.scale, notes)), None)
    stated = None if counts else headed or noted
    large = POWERS[options.scale or stated or "fraction"] > 3
    mark = decimal_mark(used, options, counts=counts, large=large)
    numbers = {column: read_numbers(column, mark) for column in used}
    if _have_signs(used):
        if options.scale not in (None, "fraction"):
            raise InputError(f"{rates.place}: the cells have their own % or ‰; leave `scale` out")
        rates.scale = "fraction"
        return numbers
    largest = max((abs(v) for values in numbers.values() for v in values.values()), default=0)
    small = largest <= (0.2 if rates.holds == "improvement" else 1)
    if beside_l and not headed and (small or large):
        # A life table's "per 100,000" speaks of its survivors.
        return numbers
    # A workbook keeps 5% as 0.05, and a title may speak of other columns.
    sure = headed and not (offer.first.block.grid.sheet and stated == "per_cent")
    if stated and small and not sure and not options.scale:
        raise InputError(
            f"{rates.place}: the file speaks of {stated.replace('_', ' ')}, but its numbers could "
            f'be plain fractions; set scale = "{stated}" or scale = "fraction"'
        )
    rates.scale = stated
    return numbers


def decimal_mark(columns: list[Column], options: Selection, *, counts: bool, large: bool) -> str:
    """The mark by which to read numbers such as 1,234, which fit either.

    The other numbers decide. Failing that, rates have decimals unless their scale is `large`, and
    `counts`, whose first column is l, have thousands unless l would then rise.
    """
    numbers = [(column, row, number) for column in columns for row, number in _texts(column)]
    proven = {number.mark() for _, _, number in numbers} - {None, "?"}
    unclear = [found for found in numbers if found[2].mark() == "?"]
    if options.decimal or not unclear or len(proven) == 1:
        return options.decimal or (proven.pop() if proven else None) or "."
    column, row, number = unclear[0]
    marks = {"," if "," in found[2].digits else "." for found in unclear}
    if not proven and len(marks) == 1:
        mark = marks.pop()
        other = "," if mark == "." else "."
        if counts:
            alive = [number.value(other) for _, number in _texts(columns[0])]
            rises = sum(later > 100 * now > 0 for now, later in pairwise(alive))
            return mark if rises else other
        if not large:
            return mark
    grid = column.block.grid
    raise InputError(
        f"{grid.place} line {grid.lines[row]}: {shown(number.digits)} could have decimals or "
        'thousands; set decimal = "." or decimal = ","'
    )


def _texts(column: Column) -> list[tuple[int, Written]]:
    cells = zip(column.rows, column.cells(), strict=True)
    return [
        (row, number) for row, cell in cells if isinstance(cell, str) and (number := written(cell))
    ]


def _have_signs(columns: list[Column]) -> bool:
    """Whether the cells carry their own % or ‰. Then all must, but for 0 and a closing 1."""
    if not any(number.unit for column in columns for _, number in _texts(column)):
        return False
    for column in columns:
        for row, number in _texts(column):
            if not number.unit and number.value(".") not in (0, 1):
                grid = column.block.grid
                raise InputError(
                    f"{grid.place} line {grid.lines[row]}: {shown(number.digits)} has no % or ‰ "
                    "sign, though other rates have one; write them all alike"
                )
    return True


def read_numbers(column: Column, mark: str) -> dict[int, float]:
    """The column's numbers by grid row. Text is an error.

    Blanks are left out, and so are failed formulas before the first number or after the last.
    """
    grid, values, faults = column.block.grid, {}, []
    filled = [row for row in column.rows if is_number(grid.rows[row][column.at])]
    for row, cell in zip(column.rows, column.cells(), strict=True):
        if is_missing(cell) or (is_error(cell) and filled and not filled[0] < row < filled[-1]):
            continue
        value = math.nan if isinstance(cell, str) else cell
        if isinstance(cell, str) and (number := written(cell)):
            value = number.value(mark)
            value = shifted(value, SIGN_POWERS[number.unit]) if math.isfinite(value) else value
        if math.isfinite(value):
            values[row] = value
        else:
            faults.append(
                f"{grid.place} line {grid.lines[row]}, column {column.letter}: "
                f"{shown(text(cell))} is not a number"
            )
    if faults:
        way_out = "; correct it, or leave its line out with `cells` or `where`"
        raise InputError(faults[0] + way_out, *faults[1:20])
    return values
