"""Opening xlsx, xls and ods workbooks within limits, with each cell as it was saved."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from pipelines.readers import archive, limits
from schemas.errors import InputError, suggestion

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ERRORS = {
    "NA": "#N/A", "Div0": "#DIV/0!", "Ref": "#REF!", "Value": "#VALUE!", "Name": "#NAME?",
    "Num": "#NUM!", "Null": "#NULL!",
}  # fmt: skip


@dataclass(frozen=True)
class Sheet:
    """A sheet's cells from row 1, in columns named by their letters from the first one in use.

    `cells` is all text: a number at full precision with a decimal point, a date as
    "2025-12-31 00:00:00", an error as Excel shows it, an empty cell as null. `numeric` is true
    where the cell is a real number, so that its text needs no guess at a format.
    """

    name: str
    cells: pl.DataFrame
    numeric: pl.DataFrame

    def rows(self) -> list[list[str | float | None]]:
        """The cells with numbers as floats; the sheet's row n is at index n − 1."""
        return [
            [float(cell) if number else cell for cell, number in zip(cells, numbers, strict=True)]
            for cells, numbers in zip(self.cells.rows(), self.numeric.rows(), strict=True)
        ]


def is_workbook(path: Path) -> bool:
    """By the first bytes, since systems export text under the ending .xls."""
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLE)


class Workbook:
    """An open workbook. `name` is for messages."""

    def __init__(self, path: Path, name: str) -> None:
        import fastexcel

        self.name = name
        limits.check_size(name, "the workbook", path.stat().st_size, limits.MAX_WORKBOOK_BYTES)
        with self._reading():
            signs = archive.check_archive(path, name) if zipfile.is_zipfile(path) else set()
            # From bytes, the format is told by the content and not by the name's ending.
            content = archive.errors_as_text(path) if archive.ERROR_CELLS in signs else None
            self._reader = fastexcel.read_excel(content or path.read_bytes())
        self.sheet_names: list[str] = self._reader.sheet_names
        self.unsaved_formulas = archive.UNSAVED_FORMULA in signs
        self.dates_from_1904 = archive.DATES_FROM_1904 in signs

    def sheet(self, name: str, rows: int | None = None) -> Sheet:
        """One sheet, or its first `rows` rows. The name's letter case does not matter."""
        title = self._title(name)
        with self._reading():
            loaded = self._reader.load_sheet(
                title, header_row=None, skip_rows=0, n_rows=rows, dtypes="string"
            )
            if not loaded.width or not loaded.height:
                return Sheet(title, pl.DataFrame(), pl.DataFrame())
            archive.check_grid(f'{self.name}, sheet "{title}"', loaded.height, loaded.width)
            batch, errors = loaded.to_arrow_with_errors()
            texts = pl.DataFrame(batch).get_columns()
            # As text a number is rounded to 9 decimals, and text such as "1.234" passes for a
            # float. Only a real number is both a float and a boolean.
            floats, booleans = (self._typed(title, rows, dtype) for dtype in ("float", "boolean"))
        marks: dict[int, dict[int, str]] = {}
        for error in errors.errors if errors else ():
            kind = re.search(r"Error\((\w+)\)", error.detail)
            row, column = error.position
            marks.setdefault(column, {})[row] = _ERRORS.get(kind[1] if kind else "", "#ERROR!")
        cells, numeric = {}, {}
        for index, info in enumerate(loaded.selected_columns):
            text, letter = texts[index], column_letter(info.absolute_index)
            is_number = booleans[index].is_not_null() & ~text.is_in(["true", "false"])
            numeric[letter] = (is_number & floats[index].is_not_null()).fill_null(False)
            text = number_text(floats[index]).zip_with(numeric[letter], text)
            if index in marks:
                text = text.scatter(list(marks[index]), list(marks[index].values()))
            cells[letter] = text
        return Sheet(title, pl.DataFrame(cells), pl.DataFrame(numeric))

    def _title(self, name: str) -> str:
        if name in self.sheet_names:
            return name
        for title in self.sheet_names:
            if title.strip().casefold() == name.strip().casefold():
                return title
        raise InputError(f'{self.name}: no sheet "{name}"{suggestion(name, self.sheet_names)}')

    def _typed(
        self, title: str, rows: int | None, dtype: Literal["float", "boolean"]
    ) -> list[pl.Series]:
        sheet = self._reader.load_sheet(
            title, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype
        )
        return sheet.to_polars().get_columns()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        import fastexcel

        damage = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
        try:
            yield
        except BaseException as error:
            # A panic in the Rust reader has a class that cannot be imported.
            panic = type(error).__name__ == "PanicException"
            if not panic and not isinstance(error, (fastexcel.FastExcelError, *damage)):
                raise
            cause = str(error).partition("\n")[0]
            raise InputError(
                f"{self.name}: cannot be read as a workbook; it may be damaged, have a password, "
                f"or have cells far outside its table ({cause})"
            ) from None


def number_text(numbers: pl.Series) -> pl.Series:
    """Floats as the shortest text that gives them back, whole ones without ".0"."""
    return numbers.cast(pl.String).str.strip_suffix(".0")


def column_letter(index: int) -> str:
    """A for 0, AA for 26."""
    rest, last = divmod(index, 26)
    return (column_letter(rest - 1) if rest else "") + chr(ord("A") + last)
