"""A plain curve: a column `term` in years, with `rate` or `discount_factor`."""

import math
from itertools import pairwise

import numpy as np

from pipelines.readers.tables.cells import Cell, written
from pipelines.readers.tables.sheets import Grid
from schemas.curve_source import CurveSource
from schemas.errors import InputError, suggestion
from schemas.product import code
from valuation.projection.curve import HORIZON, Curve

# A rate beyond this is far more often a percentage than a currency in crisis.
_HIGH = 0.2
_RATE, _FACTOR = "rate", "discount_factor"


def read_plain(grid: Grid, source: CurveSource) -> tuple[Curve, dict[str, str]]:
    """The curve, and what was detected in reading it."""
    for key in ("shock", "volatility_adjustment"):
        if getattr(source, key):
            raise InputError(f"{grid.place}: {key} needs EIOPA's workbook")
    header, of_terms, of_values = _columns(grid, source)
    heading = str(grid.rows[header][of_values])
    are_factors = code(heading) == _FACTOR
    named = [cell != "" for cell in grid.rows[header]]
    rows = [(grid.lines[i], row) for i, row in enumerate(grid.rows) if i > header and any(row)]
    mark = _decimal_mark([row[i] for _, row in rows for i in (of_terms, of_values)], grid)
    points: list[tuple[str, float, float]] = []
    for line, row in rows:
        place = f"{grid.place} line {line}"
        if any(cell != "" and not known for cell, known in zip(row, named, strict=True)):
            raise InputError(f"{place}: a cell has no heading; is a decimal comma splitting one?")
        term = _number(row[of_terms], mark, place, "term")
        value = _number(row[of_values], mark, place, heading)
        if not (0 <= term <= HORIZON):
            raise InputError(f"{place}: term is {term:g}; expected years, from 0 to {HORIZON}")
        if points and term <= points[-1][1]:
            raise InputError(f"{place}: term {term:g} follows {points[-1][1]:g}; terms must rise")
        signed = "%" in str(row[of_values])
        value /= 100 if signed or source.scale == "per_cent" else 1
        _check(place, term, value, are_factors, signed or source.scale is not None)
        points += [(place, term, value)] * (term > 0)
    if not points:
        raise InputError(f"{grid.place}: the curve has no terms above 0")
    _require_no_gap(points)
    terms, values = (np.array([point[i] for point in points]) for i in (1, 2))
    curve = Curve(terms, values, len(terms)) if are_factors else Curve.of_rates(terms, values)
    return curve, {**grid.detected, "column": heading}


def _columns(grid: Grid, source: CurveSource) -> tuple[int, int, int]:
    """The row of the headings, and the columns of the terms and of their figures."""
    for index, row in enumerate(grid.rows[:100]):
        headings = [code(str(cell)) for cell in row]
        if "term" not in headings:
            continue
        place = f"{grid.place} line {grid.lines[index]}"
        wanted = [code(source.column)] if source.column else [_RATE, _FACTOR]
        found = [i for i, heading in enumerate(headings) if heading in wanted]
        others = [str(cell) for cell in row if cell != "" and code(str(cell)) != "term"]
        if not found and source.column:
            hint = suggestion(source.column, others)
            raise InputError(f'{place}: there is no column "{source.column}"{hint}')
        if len(found) != 1 or headings.count("term") > 1:
            raise InputError(
                f"{place}: expected one column term, and one of rate and discount_factor; "
                f"column chooses among {', '.join(others) or 'nothing'}"
            )
        return index, headings.index("term"), found[0]
    raise InputError(
        f"{grid.place}: no column is headed term; a curve has term with rate or discount_factor"
    )


def _decimal_mark(cells: list[Cell], grid: Grid) -> str:
    """No term or rate reaches a thousand, so either mark is a decimal one."""
    marks = {x for cell in cells if isinstance(cell, str) and written(cell) for x in cell} & {*".,"}
    if len(marks) > 1:
        raise InputError(f"{grid.place}: the numbers have both decimal points and commas")
    return marks.pop() if marks else "."


def _number(cell: Cell, mark: str, place: str, heading: str) -> float:
    if not isinstance(cell, str):
        return cell
    if cell == "":
        raise InputError(f"{place}: {heading} is empty; the curve has a gap, and none is filled")
    parts = written(cell)
    if parts is None or parts.unit not in ("", "%") or not math.isfinite(parts.value(mark)):
        raise InputError(f'{place}: {heading} is "{cell}"; expected a number')
    return parts.value(mark)


def _check(place: str, term: float, value: float, is_factor: bool, confirmed: bool) -> None:
    if is_factor:
        low, high = (2.0**-term, 2.0**term) if confirmed else (1.5**-term, (1 - _HIGH) ** -term)
        if not low <= value <= high:
            hint = '; if it is in per cent, say scale = "per_cent"' * (value > 2)
            raise InputError(f"{place}: {value:g} is no discount factor for term {term:g}{hint}")
    elif not -0.5 <= value < 1 or (abs(value) > _HIGH and not confirmed):
        raise InputError(
            f'{place}: the rate {value:g} looks like a percentage; say scale = "per_cent" if it is'
            + ', or scale = "fraction"' * (-0.5 <= value < 1)
        )


def _require_no_gap(points: list[tuple[str, float, float]]) -> None:
    """Terms may lie far apart. But a hole in an even run of them is a row that was lost."""
    steps = [later[1] - earlier[1] for earlier, later in pairwise(points)]
    for index in range(1, len(steps) - 1):
        around = [*steps[max(0, index - 2) : index], *steps[index + 1 : index + 3]]
        even = len(around) > 2 and max(around) < 1.01 * min(around)
        if even and steps[index] > 1.5 * around[0]:
            place, term, _ = points[index + 1]
            missing = points[index][1] + around[0]
            raise InputError(
                f"{place}: the curve has a gap; term {missing:g} lacks before {term:g}"
            )
