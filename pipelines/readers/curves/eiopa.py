"""EIOPA's monthly workbook of risk-free rates, on its own or in the zip that it comes in."""

import re
import shutil
import zipfile
import zlib
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pipelines.readers import limits
from pipelines.readers.tables.sheets import Grid, sheet_grid
from pipelines.readers.workbook import Workbook
from schemas.curve_source import CurveSource
from schemas.errors import InputError
from valuation.projection.curve import Curve, Floats, shocked_down, shocked_up

BASIC, ADJUSTED, SHOCKS = "RFR_spot_no_VA", "RFR_spot_with_VA", "Shocks"
_NAMES, _CODES, _FIRST_RATE = 1, 2, 10  # rows, from 0
_DATE = re.compile(r"_(\d{1,2})_(\d{1,2})_(\d{4})_")


@dataclass(frozen=True)
class Publication:
    """One country's curve. `variants` has `basic`, and `up` and `down` if the shocks are there."""

    curve: Curve
    variants: dict[str, Curve]
    day: date | None
    detected: dict[str, str]


def open_workbook(path: Path, name: str) -> Workbook:
    """The workbook itself, or that of the term structures in a zip of several."""
    try:
        if not zipfile.is_zipfile(path):
            return Workbook(path, name)
        with zipfile.ZipFile(path) as archive, TemporaryDirectory() as folder:
            if {"xl/workbook.xml", "content.xml"} & set(map(str.lower, archive.namelist())):
                return Workbook(path, name)
            wanted = re.compile(r"(^|/)[^/.~][^/]*term.?structures[^/]*\.xlsx$", re.IGNORECASE)
            found = [part for part in archive.infolist() if wanted.search(part.filename)]
            if len(found) != 1:
                raise InputError(
                    f"{name}: the zip holds {len(found)} workbooks named like "
                    "EIOPA_RFR_20251231_Term_Structures.xlsx, and should hold one"
                )
            name = f"{name}, {found[0].filename}"
            limits.check_size(name, "the workbook", found[0].file_size, limits.MAX_TEXT_BYTES)
            with archive.open(found[0]) as packed, (Path(folder) / "book").open("wb") as copy:
                shutil.copyfileobj(packed, copy)
            return Workbook(Path(folder) / "book", name)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{name}: the zip is damaged or has a password ({error})") from None


def is_eiopa(workbook: Workbook) -> bool:
    return BASIC.lower() in map(str.lower, workbook.sheet_names)


def read_publication(workbook: Workbook, source: CurveSource) -> Publication:
    """The curve of the country in `column`. The shocked sheets are never read."""
    title = (source.sheet or (ADJUSTED if source.volatility_adjustment else BASIC)).lower()
    adjusted = title == ADJUSTED.lower()
    if title not in (BASIC.lower(), ADJUSTED.lower()):
        why = 'the stored results of the shocked sheets are often wrong; say shock = "up" or "down"'
        raise InputError(f'{workbook.name}: sheet must be "{BASIC}" or "{ADJUSTED}"; {why}')
    if source.volatility_adjustment not in (None, adjusted):
        raise InputError(f'{workbook.name}: sheet "{source.sheet}" belies volatility_adjustment')
    if source.scale == "per_cent":
        raise InputError(f"{workbook.name}: EIOPA's rates are fractions; leave scale out")
    grid = sheet_grid(workbook, BASIC)
    basic = rates = _rates(grid, column := _country(grid, source.column))
    if adjusted:
        grid = sheet_grid(workbook, ADJUSTED)
        rates = _rates(grid, column := _country(grid, source.column))
    if len(rates) != len(basic):
        raise InputError(f"{workbook.name}: the two sheets of rates differ in their terms")
    variants = {"basic": basic}
    if SHOCKS.lower() in map(str.lower, workbook.sheet_names) or source.shock:
        up, down = _shocks(sheet_grid(workbook, SHOCKS), len(basic))
        # The shock is to the basic curve; the volatility adjustment stays as it is.
        variants["up"] = shocked_up(basic, up) + (rates - basic)
        variants["down"] = shocked_down(basic, down) + (rates - basic)
    code = str(grid.rows[_CODES][column])
    detected = {"sheet": str(grid.sheet), "column": str(grid.rows[_NAMES][column]), "code": code}
    terms = np.arange(1, len(rates) + 1)
    curves = {name: Curve.of_rates(terms, x) for name, x in variants.items()}
    if source.shock:
        return Publication(curves[source.shock], {}, _day(code), detected | {"shock": source.shock})
    return Publication(Curve.of_rates(terms, rates), curves, _day(code), detected)


def _country(grid: Grid, wanted: str | None) -> int:
    if len(grid.rows) <= _FIRST_RATE:
        raise InputError(f"{grid.place}: there are no rates from row {_FIRST_RATE + 1} on")
    codes = grid.rows[_CODES]
    names = {str(x): place for place, x in enumerate(grid.rows[_NAMES]) if x and codes[place]}
    folded = {name.casefold(): name for name in names}
    if wanted is None:
        raise InputError(f"{grid.place}: say which curve with column; it has {', '.join(names)}")
    if (found := folded.get(wanted.strip().casefold())) is None:
        near = [folded[x] for x in get_close_matches(wanted[:60].casefold(), folded, 3, 0.5)]
        hint = f"the nearest are {', '.join(near)}" if near else f"it has {', '.join(names)}"
        raise InputError(f'{grid.place}: there is no curve "{wanted}"; {hint}')
    return names[found]


def _rates(grid: Grid, column: int, lowest: float = -0.5) -> Floats:
    """The column's figures for the terms 1, 2, ..."""
    terms = next((i for i, cell in enumerate(grid.rows[_FIRST_RATE]) if cell != ""), 0)
    rows = grid.rows[_FIRST_RATE:]
    last = max((i for i, row in enumerate(rows) if isinstance(row[terms], float)), default=0)
    found = []
    for term, row in enumerate(rows[: last + 1], 1):
        place, rate = f"{grid.place}, row {_FIRST_RATE + term}", row[column]
        if row[terms] != term:
            raise InputError(f"{place}: expected the term {term}; the curve has a gap")
        if not isinstance(rate, float):
            raise InputError(f"{place}: term {term} has no figure in column {grid.letters[column]}")
        if not lowest <= rate < 1:
            raise InputError(f"{place}: {rate:g} looks like a percentage; expected a fraction")
        found.append(rate)
    return np.array(found)


def _shocks(grid: Grid, terms: int) -> tuple[Floats, Floats]:
    found = []
    # One edition spells the heading "updwards".
    for heading in ("shock up", "shock down"):
        above = (enumerate(row) for row in grid.rows[:_FIRST_RATE])
        places = [i for row in above for i, cell in row if str(cell).lower().startswith(heading)]
        if len(places) != 1 or len(grid.rows) < _FIRST_RATE + terms:
            raise InputError(f'{grid.place}: expected one column "{heading}wards" of {terms} terms')
        found.append(_rates(grid, places[0], 0.0)[:terms])
    return found[0], found[1]


def _day(code: str) -> date | None:
    """From the curve's own code, since the menu sheet may hold a stale date."""
    try:
        day, month, year = map(int, _DATE.findall(code)[0])
        return date(year, month, day)
    except (IndexError, ValueError):
        return None
