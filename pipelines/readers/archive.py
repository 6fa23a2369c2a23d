"""Measuring an xlsx or ods archive before the reader lays its sheets out in memory."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO
from xml.parsers import expat

import polars as pl

from pipelines.readers import limits
from schemas.errors import InputError

# What the reader does not tell. A program that writes a formula without working it out leaves no
# value and no type of text.
UNSAVED_FORMULA = r'<c r="\w+"(?: s="\d+")?(?: t="n")?><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
DATES_FROM_1904 = r'<workbookPr [^>]*date1904="(?:1|true)"'
ERROR_CELLS = r"""\st\s*=\s*["']e["']"""

_CELL = r"<(?:[\w.-]+:)?c[\s/>]"
# A cell as spreadsheets write it: its address first, and no other attribute that could be one.
_USUAL_CELL = r'<c r="[A-Z]{1,3}\d{1,7}"(?: (?:[st]|cm|vm|ph)="\w*")*'
# In a totals row, an unsaved formula hides no figure that is used.
_COLUMN_TOTAL = re.compile(r">(?:SUM|SUBTOTAL|COUNTA?)\((?:\d+,)?([A-Z]+)\d+:\1\d+\)<")
_ERROR_TYPE = re.compile(rb"""(<(?:[\w.-]+:)?c\b[^>]*\st\s*=\s*["'])e(["'])""")
# About what the reader spends on a filled cell, besides its text.
_CELL_BYTES = 100


def check_grid(place: str, rows: int, columns: int) -> None:
    if rows * columns > limits.MAX_SHEET_CELLS:
        raise InputError(
            f"{place}: the cells in use span {rows:,} rows and {columns:,} columns; the limit is "
            f"{limits.MAX_SHEET_CELLS:,} cells. Delete stray cells, or save the data as CSV"
        )


def check_archive(path: Path, name: str) -> set[str]:
    """Refuse a workbook that would not fit in memory. Gives those patterns above that it has."""
    signs: set[str] = set()
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if len(parts) > limits.MAX_WORKBOOK_PARTS:
            raise InputError(
                f"{name}: the workbook has {len(parts):,} parts; "
                f"the limit is {limits.MAX_WORKBOOK_PARTS:,}"
            )
        unpacked = sum(part.file_size for part in parts)
        limits.check_size(name, "the workbook unpacked", unpacked, limits.MAX_WORKBOOK_BYTES)
        names = [part.filename.lower().replace("\\", "/") for part in parts]
        if not {"xl/workbook.xml", "content.xml"} & set(names):
            raise InputError(f"{name}: this is a zip archive, but no xlsx or ods workbook")
        for part, plain in zip(parts, names, strict=True):
            place = f"{name}, {part.filename}"
            # Reading to the end also proves that the part is as small as it says.
            with archive.open(part) as content:
                extent = None if plain == "content.xml" else _usual_extent(content, signs)
            if extent is None:
                with archive.open(part) as content:
                    (_OdsCells if plain == "content.xml" else _XlsxCells)(place).walk(content)
            else:
                check_grid(place, *extent)
    return signs


def errors_as_text(path: Path) -> bytes:
    """The xlsx file with its error cells as text, since the reader knows no #SPILL! or #CALC!."""
    copy = io.BytesIO()
    with (
        zipfile.ZipFile(path) as old,
        zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in dict.fromkeys(old.namelist()):
            with old.open(name) as content, new.open(name, "w") as target:
                for piece in _pieces(content):
                    target.write(_ERROR_TYPE.sub(rb"\1str\2", piece))
    return copy.getvalue()


def _pieces(content: IO[bytes]) -> Iterator[bytes]:
    """The part in pieces that end with a row, or else before a tag."""
    held = b""
    while block := content.read(4 * limits.MB):
        block = held + block
        end = next((at for tag in (b"<row", b"<") if (at := block.rfind(tag)) > 0), 0)
        held = block[end:]
        yield block[:end]
    yield held


def _usual_extent(content: IO[bytes], signs: set[str]) -> tuple[int, int] | None:
    """The last row and column with content; None if a cell is written in an unusual way.

    The size that a sheet declares is often wrong.
    """
    rows, columns, usual = 0, 0, True
    for piece in _pieces(content):
        text = pl.Series([piece.decode(errors="replace")])
        signs.update(sign for sign in (DATES_FROM_1904, ERROR_CELLS) if text.str.contains(sign)[0])
        if not all(map(_COLUMN_TOTAL.search, text.str.extract_all(UNSAVED_FORMULA)[0])):
            signs.add(UNSAVED_FORMULA)
        cells = text.str.extract_all(_USUAL_CELL + ">").explode().drop_nulls()
        empty = text.str.count_matches(_USUAL_CELL + " ?/>")[0]
        # In a picture, such bytes come by chance.
        if text.str.contains(r"sheetData|<(?:[\w.-]+:)?row[\s>]")[0] or cells.len():
            usual = usual and text.str.count_matches(_CELL)[0] == cells.len() + empty
        if cells.len():
            numbers = cells.str.extract(r"(\d+)").cast(pl.Int64)
            rows = max(rows, numbers.sort(descending=True)[0])
            columns = max(columns, *map(_column_number, cells.str.extract(r"([A-Z]+)").unique()))
    return (rows, columns) if usual else None


def _column_number(letters: str) -> int:
    return sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(letters.upper())))


class _Cells:
    """Follows the cells with an XML parser, and stops at the first that is beyond a limit."""

    def __init__(self, place: str) -> None:
        self.place = place
        self.row = self.column = self.rows = self.columns = 0

    def walk(self, content: IO[bytes]) -> None:
        def local(handler: Callable[[str, dict[str, str]], None]) -> Callable[..., None]:
            return lambda tag, given=None: handler(
                tag.rpartition(":")[2], {k.rpartition(":")[2]: v for k, v in (given or {}).items()}
            )

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = local(self.start), local(self.end)
        parser.CharacterDataHandler = lambda text: self.spell(len(text))
        parser.EntityDeclHandler = self._refuse_entity
        try:
            parser.ParseFile(content)
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(f"{self.place}: the workbook is damaged ({error})") from None

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(f"{self.place}: XML with entities is not read")

    def reach(self, row: int, column: int) -> None:
        self.rows, self.columns = max(self.rows, row), max(self.columns, column)
        check_grid(self.place, self.rows, self.columns)

    def start(self, tag: str, given: dict[str, str]) -> None:
        """An element opens."""

    def end(self, tag: str, given: dict[str, str]) -> None:
        """An element closes."""

    def spell(self, characters: int) -> None:
        """Text stands in the open element."""


class _XlsxCells(_Cells):
    """A row or cell without an address follows the one before it."""

    at = (0, 0)

    def start(self, tag: str, given: dict[str, str]) -> None:
        if tag == "row":
            self.row, self.column = int(given.get("r", self.row + 1)), 0
        elif tag == "c":
            address = re.fullmatch(r"([A-Za-z]{1,8})(\d+)", given.get("r", ""))
            if "r" in given and not address:
                raise ValueError(f"a cell's address is {given['r'][:20]}")
            self.column = _column_number(address[1]) if address else self.column + 1
            self.at = int(address[2]) if address else self.row, self.column
        elif tag in ("v", "is", "f"):
            self.reach(*self.at)


class _OdsCells(_Cells):
    """Rows, cells and spaces may be repeated. All sheets are laid out at once, so they add up."""

    down = across = 1
    # The bytes of the open cell, if it is filled, and of all cells before it.
    cell: int | None = None
    size = earlier = 0

    def start(self, tag: str, given: dict[str, str]) -> None:
        if tag == "table":
            self.earlier += self.rows * self.columns
            check_grid(f"{self.place}, all sheets together", self.earlier, 1)
            self.row = self.rows = self.columns = 0
        elif tag == "table-row":
            self.down = max(1, int(given.get("number-rows-repeated", 1)))
            self.row, self.column = self.row + self.down, 0
        elif tag in ("table-cell", "covered-table-cell"):
            self.across = max(1, int(given.get("number-columns-repeated", 1)))
            self.column += self.across
            values = [text for key, text in given.items() if "value" in key or key == "formula"]
            self.cell = _CELL_BYTES + sum(map(len, values)) if values else None
        elif tag == "s":
            self.spell(max(1, int(given.get("c", 1))))

    def spell(self, characters: int) -> None:
        if self.cell is not None:
            self.cell += characters

    def end(self, tag: str, given: dict[str, str]) -> None:
        if tag in ("table-cell", "covered-table-cell") and self.cell is not None:
            self.reach(self.row, self.column)
            self.size, self.cell = self.size + self.cell * self.down * self.across, None
            what = "the workbook with its repeated cells written out"
            limits.check_size(self.place, what, self.size, limits.MAX_WORKBOOK_BYTES)
