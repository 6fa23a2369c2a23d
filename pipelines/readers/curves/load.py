"""From a `[curves.NAME]` to a curve."""

import csv
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipelines.readers.curves.eiopa import Publication, is_eiopa, open_workbook, read_publication
from pipelines.readers.curves.plain import read_plain
from pipelines.readers.limits import MAX_COLUMNS
from pipelines.readers.tables.cells import Cell
from pipelines.readers.tables.sheets import MAX_TABLE_CELLS, Grid, parquet_grid, sheet_grid
from pipelines.readers.text import read_text
from pipelines.readers.workbook import Workbook, is_workbook
from schemas.curve_source import CurveSource
from schemas.errors import InputError
from valuation.projection.curve import Curve

# Smith-Wilson solves a system of this size.
_MOST_FITTED = 2500
_MOST_LINES = 100_000
_HEADER = re.compile(
    r"""(^|[;\t|,])[ "]*term[ "]*($|[;\t|,]| (rate|discount_factor))""", re.IGNORECASE
)


def load_curve(source: CurveSource, locate: Callable[[str], Path]) -> Publication:
    """The curve with its extrapolation, or an InputError that names the file and the row."""
    if source.file is None:
        assert source.rate is not None
        return Publication(Curve.flat(source.rate), {}, None, {})
    path, name = locate(source.file), source.file
    if is_workbook(path) and is_eiopa(workbook := open_workbook(path, name)):
        read = read_publication(workbook, source)
    else:
        grid = _sheet(workbook, source) if is_workbook(path) else _file(path, name, source)
        curve, detected = read_plain(grid, source)
        read = Publication(curve, {}, None, detected)
    span = f"{len(read.curve.terms)}, from {read.curve.terms[0]:g} to {read.curve.last_term:g}"
    return replace(
        read,
        curve=_extrapolated(read.curve, source),
        variants={key: _extrapolated(curve, source) for key, curve in read.variants.items()},
        detected=read.detected | {"terms": span},
    )


def _sheet(workbook: Workbook, source: CurveSource) -> Grid:
    if source.sheet is None and len(workbook.sheet_names) != 1:
        sheets = ", ".join(workbook.sheet_names)
        raise InputError(f"{workbook.name}: say which sheet holds the curve; it has {sheets}")
    return sheet_grid(workbook, source.sheet or workbook.sheet_names[0])


def _file(path: Path, name: str, source: CurveSource) -> Grid:
    if source.sheet:
        raise InputError(f"{name}: sheet needs a workbook")
    with path.open("rb") as file:
        is_parquet = file.read(4) == b"PAR1"
    return parquet_grid(path, name) if is_parquet else _text(path, name)


def _text(path: Path, name: str) -> Grid:
    """The separator is the one in the row of headings; without any, spaces part the cells."""
    content, encoding = read_text(path, name, lenient=True)
    lines = content.removeprefix("\ufeff").split("\n")
    if len(lines) > _MOST_LINES:
        raise InputError(f"{name}: {len(lines):,} lines are too many for a curve")
    header = next(filter(_HEADER.search, lines), "")
    separator = next((mark for mark in ";\t|," if mark in header), None)
    try:
        split = (
            next(csv.reader([x], delimiter=separator), []) if separator else x.split()
            for x in lines
        )
        cells = [[cell.strip() for cell in row[:MAX_COLUMNS]] for row in split]
    except csv.Error as error:
        raise InputError(f"{name}: cannot be read as text ({error})") from None
    width = max(map(len, cells))
    if width * len(cells) > MAX_TABLE_CELLS:
        raise InputError(
            f"{name}: {len(cells):,} rows of {width:,} columns are too many for a curve"
        )
    rows: list[list[Cell]] = [[*row, *[""] * (width - len(row))] for row in cells]
    return Grid(name, rows, list(range(1, len(rows) + 1)), [], detected={"encoding": str(encoding)})


def _extrapolated(curve: Curve, source: CurveSource) -> Curve:
    if source.extrapolation is None:
        return curve
    if source.extrapolation == "last_forward":
        return curve.by_last_forward()
    assert source.ufr is not None
    assert source.alpha is not None
    liquid = source.last_liquid_point
    if liquid is not None and not np.isclose(curve.terms, liquid).any():
        raise InputError(f"{source.file}: last_liquid_point {liquid:g} is no term of the curve")
    if len(curve.terms) > _MOST_FITTED:
        raise InputError(f"{source.file}: smith_wilson fits at most {_MOST_FITTED:,} terms")
    fitted = curve.by_smith_wilson(source.ufr, source.alpha, liquid)
    if not (fitted.factors > 0).all():
        raise InputError(
            f"{source.file}: smith_wilson gives a discount factor below 0; a higher alpha avoids it"
        )
    return fitted
