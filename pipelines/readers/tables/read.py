"""From a file of any format to the rates in it. The format is told by content, not by name."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from pipelines.readers.limits import MB, check_size
from pipelines.readers.tables import choose, words
from pipelines.readers.tables.cells import shown
from pipelines.readers.tables.grid import grid_blocks, grid_rates
from pipelines.readers.tables.rates import Rates
from pipelines.readers.tables.sheets import Grid, parquet_grid, sheet_grid, text_grid
from pipelines.readers.tables.soa import document_rates
from pipelines.readers.tables.xtbml import is_export, read_export, read_xtbml
from pipelines.readers.workbook import Workbook, is_workbook
from schemas.errors import InputError
from schemas.table_source import Selection

MAX_UNPACKED_BYTES = 128 * MB
_XML_OPENING = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<[A-Za-z?!]")


def read_rates(path: Path, name: str, options: Selection) -> Rates:
    """`name` is the file as the user calls it."""
    try:
        with path.open("rb") as file:
            start = file.read(200)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    if not start:
        raise InputError(f"{name}: the file is empty")
    if is_workbook(path):
        _check_unpacked(path, name)
        grid = _pick_sheet(Workbook(path, name), options)
    elif options.sheet:
        raise InputError(f"{name}: this is no workbook, so leave `sheet` out")
    elif _XML_OPENING.match(start.replace(b"\0", b"")):
        return _filled(document_rates(read_xtbml(path, name), options))
    elif start.startswith(b"%PDF"):
        raise InputError(f"{name}: a PDF file is not read; save the table as CSV or xlsx")
    elif start.startswith(b"PAR1"):
        grid = parquet_grid(path, name)
    else:
        grid = text_grid(path, name, options.encoding)
    if is_export(grid):
        return _filled(document_rates(read_export(grid), options))
    if options.part:
        raise InputError(f"{name}: `part` is for XTbML; here `column` and `year` pick a table")
    try:
        return _filled(grid_rates(grid, options))
    except InputError as error:
        if not grid.guessed_encoding:
            raise
        doubt = (
            f"{name}: the text was taken as {grid.guessed_encoding}; if its headings are garbled, "
            'set `encoding`, such as "shift_jis", "gbk" or "windows-1254"'
        )
        raise InputError(*error.messages, doubt) from None


def _check_unpacked(path: Path, name: str) -> None:
    """A workbook of tables has a lower limit than one of policies, which its reader applies."""
    size = path.stat().st_size
    with suppress(zipfile.BadZipFile, NotImplementedError, ValueError), zipfile.ZipFile(path) as z:
        size = sum(part.file_size for part in z.infolist())
    check_size(name, "the workbook unpacked", size, MAX_UNPACKED_BYTES)


def _filled(rates: Rates) -> Rates:
    if not rates.entries:
        raise InputError(f"{rates.place}: the table has no rates; `column` picks another")
    return rates


def _holds_rates(workbook: Workbook, title: str, options: Selection) -> bool:
    try:
        grid = sheet_grid(workbook, title)
        return is_export(grid) or bool(grid_blocks(grid, options))
    except InputError:
        # It may be the sheet that is meant, and picking it will show what is wrong.
        return True


def _pick_sheet(workbook: Workbook, options: Selection) -> Grid:
    """The sheet named, or that of the year named, or the only one that holds a table."""
    titles = workbook.sheet_names
    if options.sheet:
        found = [titles[at] for at in choose.matching(options.sheet, titles)]
        numbered = {str(at): title for at, title in enumerate(titles, 1)}
        if len(found) != 1 and options.sheet in numbered:
            found = [numbered[options.sheet]]
        if len(found) == 1:
            return sheet_grid(workbook, found[0])
        fault = "several sheets fit" if found else "no sheet"
        choices = choose.listing("sheet", found or titles)
        raise InputError(f"{workbook.name}: {fault} {shown(options.sheet)}; choose one:\n{choices}")
    if options.year:
        # Sheets of other years cannot be meant; those that name no year can.
        year = words.period(options.year) or options.year
        named = [title for title in titles if year in words.periods(title)]
        titles = [t for t in titles if t in named or not words.periods(t)] if named else titles
    tables = [t for t in titles if len(titles) == 1 or _holds_rates(workbook, t, options)]
    if len(tables) > 1:
        raise InputError(
            f"{workbook.name}: several sheets hold tables; pick one with `sheet`:\n"
            + choose.listing("sheet", tables)
        )
    if not tables:
        raise InputError(
            f"{workbook.name}: no sheet has a column of ages with numbers beside it; "
            "say where the table is with `sheet`, `cells`, `age_column` and `column`"
        )
    return sheet_grid(workbook, tables[0])
