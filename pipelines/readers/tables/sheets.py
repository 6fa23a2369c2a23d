"""Text files, workbooks and Parquet files as grids of cells."""

import csv
import io
import re
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from pipelines.readers.limits import MAX_CELL_CHARACTERS, MAX_COLUMNS
from pipelines.readers.tables.cells import Cell, is_number, span
from pipelines.readers.tables.words import names_age
from pipelines.readers.text import GUESSED, Encoding, decoded, read_text
from pipelines.readers.workbook import Workbook, column_letter
from schemas.errors import InputError

MAX_TABLE_CELLS = 2_000_000
_TOO_LONG = f"a cell is longer than the limit of {MAX_CELL_CHARACTERS:,} characters"
_SEPARATORS = {";": "semicolon", "\t": "tab", "|": "bar", ",": "comma"}
# A title in an aligned file, which belongs to no one column.
_SENTENCE = re.compile(r"(?:\S+ ){4}\S")
_OTHER_CODE_PAGES = ("cp932", "euc_jp", "gb18030", "big5", "cp949", "windows-1253")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


@dataclass
class Grid:
    """Rows of equal length. `lines` has each row's number in the file, `letters` each column's."""

    place: str
    rows: list[list[Cell]]
    lines: list[int]
    letters: list[str]
    sheet: str | None = None
    # Where a comma or space parts the cells, a decimal comma can tear a number in two.
    loosely_split: bool = False
    detected: dict[str, str] = field(default_factory=dict)
    guessed_encoding: str | None = None

    def transposed(self) -> "Grid":
        rows = [list(column) for column in zip(*self.rows, strict=True)]
        letters = [column_letter(max(line, 1) - 1) for line in self.lines]
        detected = {**self.detected, "layout": "ages across the columns"}
        return Grid(self.place, rows, [0] * len(rows), letters, self.sheet, False, detected)


def _clean(cell: object) -> Cell:
    if isinstance(cell, float):
        return cell
    words = "" if cell is None else str(cell)
    return " ".join((words if words.isprintable() else words.translate(_INVISIBLE)).split())


def _check_size(place: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_TABLE_CELLS:
        raise InputError(
            f"{place}: {rows:,} rows of {columns:,} columns are too many for a table of rates; "
            f"the limit is {MAX_TABLE_CELLS:,} cells and {MAX_COLUMNS:,} columns"
        )


def sheet_grid(workbook: Workbook, title: str) -> Grid:
    place = f'{workbook.name}, sheet "{title}"'
    sheet = workbook.sheet(title)
    _check_size(place, *sheet.cells.shape)
    rows = [[_clean(cell) for cell in row] for row in sheet.rows()]
    lines = list(range(1, len(rows) + 1))
    return Grid(place, rows, lines, sheet.cells.columns, title, detected={"sheet": title})


def parquet_grid(path: Path, name: str) -> Grid:
    try:
        with path.open("rb") as file:
            scan = pl.scan_parquet(file)
            _check_size(name, scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
            frame = scan.with_columns(
                pl.selectors.numeric().cast(pl.Float64).fill_nan(None)
            ).collect()
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{name}: cannot be read as Parquet ({error})") from None
    rows = [[_clean(cell) for cell in row] for row in (frame.columns, *frame.rows())]
    letters = [column_letter(index) for index in range(frame.width)]
    return Grid(name, rows, list(range(len(rows))), letters)


def text_grid(path: Path, name: str, encoding: str | None) -> Grid:
    """A delimited or space-aligned file. The separator is the one that yields ages and numbers."""
    content, found = _decoded(path, name, encoding)
    _check_size(name, content.count("\n"), 2)
    content = _unpacked(content)
    start = content[:60_000]
    counts = {mark: _rows_of_rates(_delimited(name, start, mark)[0]) for mark in _SEPARATORS}
    counts[" "] = _rows_of_rates([line.split() for line in start.split("\n")])
    separator = max(counts, key=lambda mark: counts[mark] * (0.5 if mark == " " else 1))
    parts = len(re.findall(" +", content)) if separator == " " else content.count(separator)
    height = content.count("\n") + 1
    _check_size(name, height, -(-parts // height))
    if separator == " ":
        cells = _aligned(name, content.expandtabs().split("\n"))
        lines = list(range(1, len(cells) + 1))
    else:
        cells, lines = _delimited(name, content, separator, whole=True)
    width = max(map(len, cells), default=0)
    _check_size(name, len(cells), width)
    rows = [[*map(_clean, row), *[""] * (width - len(row))] for row in cells]
    detected = {"encoding": str(found), "separator": _SEPARATORS.get(separator, "spaces")}
    letters = [column_letter(index) for index in range(width)]
    guessed = found.name if found.evidence == GUESSED else None
    return Grid(name, rows, lines, letters, None, separator in ", ", detected, guessed)


def _decoded(path: Path, name: str, encoding: str | None) -> tuple[str, Encoding]:
    """Bytes alone do not tell the code pages of Greece and East Asia; a heading does."""
    with path.open("rb") as file:
        start = file.read(20_000).rpartition(b"\n")[0]
    if not encoding and b"\0" not in start and decoded(start, "utf-8") is None:
        fitting = [codec for codec in _OTHER_CODE_PAGES if _names_ages(start, codec)]
        # Where several fit, they agree on the letters that tell.
        if fitting:
            return read_text(path, name, fitting[0])[0], Encoding(fitting[0], "by its heading")
    return read_text(path, name, encoding, lenient=True)


def _names_ages(start: bytes, codec: str) -> bool:
    cells = re.split(r'[\s,;|"]+', decoded(start, codec) or "")
    return any(not cell[:3].isascii() and names_age(cell) for cell in cells[:2000])


def _unpacked(content: str) -> str:
    """Eurostat joins a row's keys by commas before the first tab, and flags values: 0.002 e."""
    if not re.match(r"\w+(?:,\w+)+\\\w+\t", content):
        return content
    return re.sub(r"(?m)(?<=[\d:]) [a-z]{1,4}(?=\t|$)", "", content).replace(",", "\t")


def _delimited(
    name: str, content: str, separator: str, *, whole: bool = False
) -> tuple[list[list[str]], list[int]]:
    """The rows and the line on which each starts."""
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            if whole and any(len(cell) > MAX_CELL_CHARACTERS for cell in row):
                raise csv.Error
            # A quote that is never closed would swallow the rest of the table without a trace.
            if whole and reader.line_num > line + 1 and _swallows_rows(row, separator):
                raise InputError(f"{name} line {line}: a quotation mark is not closed")
            rows.append(row)
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        if whole:
            raise InputError(
                f"{name} line {line}: {_TOO_LONG}, or a quotation mark is not closed"
            ) from None
    return rows, lines


def _swallows_rows(row: list[str], separator: str) -> bool:
    inner = [line.split(separator) for cell in row for line in cell.split("\n")[1:]]
    return _rows_of_rates(inner) > 0


def _rows_of_rates(rows: list[list[str]]) -> int:
    count = 0
    for row in rows[:300]:
        cells = [_clean(cell) for cell in row[:40]]
        count += any(map(span, cells)) and sum(bool(span(c) or is_number(c)) for c in cells) > 1
    return count


def _aligned(name: str, lines: list[str]) -> list[list[str]]:
    """Cells parted by spaces. Where some are blank, their places on the line tell the columns."""
    ending = re.compile(r"(?<=\d) (?:and|or) (?:over|older|more)")
    lines = [ending.sub(lambda found: "+".ljust(len(found[0])), line) for line in lines]
    words = [[word.strip('"') for word in line.split()] for line in lines]
    for number, row in enumerate(words, 1):
        if any(len(word) > MAX_CELL_CHARACTERS for word in row):
            raise InputError(f"{name} line {number}: {_TOO_LONG}")
    data = {
        index
        for index, row in enumerate(words)
        if any(map(span, row[:3]))
        and 2 * sum(bool(span(w) or is_number(w)) for w in row) > len(row)
    }
    width = max((len(words[index]) for index in data), default=0)
    _check_size(name, len(lines), width)
    used: set[int] = set()
    for index in sorted(data)[:500]:
        used.update(at for at, character in enumerate(lines[index][:20_000]) if character != " ")
    starts = sorted(at for at in used if at - 1 not in used)
    ends = sorted(at + 1 for at in used if at + 1 not in used)
    columns = list(zip(starts, ends, strict=True)) if len(starts) == width else []
    rows = []
    for index, line in enumerate(lines):
        row = words[index]
        if len(row) != width or (
            index not in data and index + 1 not in data and index + 2 not in data
        ):
            if index not in data and _SENTENCE.match(line):
                row = [line]
            elif columns:
                row = _by_position(line, columns, phrases=index not in data)
            elif index not in data:
                row = [line]
            elif width > 2 and len(row) > 1:
                raise InputError(
                    f"{name} line {index + 1}: {len(row)} cells where other lines have {width}, "
                    "and the columns are not aligned, so it is unclear which are blank"
                )
        rows.append(row)
    return rows


def _by_position(line: str, columns: list[tuple[int, int]], *, phrases: bool) -> list[str]:
    row = [""] * len(columns)
    for found in re.finditer(r"\S+(?: \S+)*" if phrases else r"\S+", line):
        overlaps = [min(end, found.end()) - max(start, found.start()) for start, end in columns]
        # A phrase over several columns belongs to the first, as a merged cell does.
        at = next((i for i, size in enumerate(overlaps) if size > 0), overlaps.index(max(overlaps)))
        row[at] = f"{row[at]} {found[0]}".strip()
    return row
