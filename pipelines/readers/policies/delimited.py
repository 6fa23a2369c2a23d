"""Cutting delimited text into cells, in blocks, with the true line of every row.

polars does the work wherever each line is one whole row, which we prove by counting, since it pads
short rows without a word. The few stretches where that fails go through Python's csv module.
"""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.readers.limits import MAX_CELL_CHARACTERS, MAX_ROW_BYTES, MB
from pipelines.readers.policies.table import BROKEN, TIDY, cell_column
from schemas.errors import InputError

_STRETCH = MB // 8


@dataclass(frozen=True)
class Dialect:
    """Rows have `columns` cells. Fewer, down to `least`, or empty ones up to `most`, will do."""

    name: str
    delimiter: str
    columns: int
    least: int
    most: int


def blocks(
    chunks: Iterable[bytes], first_line: int, dialect: Dialect, lines_before: int = 0
) -> Iterator[pl.DataFrame]:
    """The rows of UTF-8 text from `first_line` on. The file has `lines_before` above `chunks`."""
    line, open_row = max(first_line, lines_before + 1), b""
    for data in whole_lines(chunks, line - 1 - lines_before, dialect.name):
        block = None if open_row else _regular(data, line, dialect)
        if block is not None:
            line += block.height
            yield (
                block.with_columns(pl.lit(True).alias(TIDY))
                if _is_tidy(data, block.height, dialect)
                else block
            )
            continue
        parts = []
        for stretch in _stretches(data):
            part = None if open_row else _regular(stretch, line, dialect)
            if part is None:
                part, line, open_row = _irregular(open_row + stretch, line, dialect)
            else:
                line += part.height
            parts.append(part)
        yield pl.concat(parts, how="diagonal", rechunk=True)
    if open_row:
        raise _unclosed(dialect.name, line)


def whole_lines(chunks: Iterable[bytes], skip: int, name: str) -> Iterator[bytes]:
    """The text after its first `skip` lines, in pieces that end with a line."""
    rest = b""
    for chunk in chunks:
        start = 0
        while skip and (end := chunk.find(b"\n", start)) >= 0:
            start, skip = end + 1, skip - 1
        if skip:
            continue
        end = max(chunk.rfind(b"\n") + 1, start)
        if end > start:
            yield b"".join((rest, memoryview(chunk)[start:end])) if rest else chunk[start:end]
            rest = b""
        rest += chunk[end:]
        if len(rest) > MAX_ROW_BYTES:
            raise InputError(f"{name}: a line is longer than the limit of {MAX_ROW_BYTES // MB} MB")
    # Old systems close a file with Ctrl-Z.
    if rest := rest.rstrip(b"\x1a"):
        yield rest + b"\n"


def _stretches(data: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(data):
        end = data.find(b"\n", start + _STRETCH) + 1 or len(data)
        yield data[start:end]
        start = end


def count(data: bytes, character: str) -> int:
    """Ten times as fast as bytes.count."""
    return sum(int(np.count_nonzero(piece == ord(character))) for piece in _pieces(data))


def _pieces(data: bytes) -> Iterator[NDArray[np.int8]]:
    """Small enough to stay in the processor's cache."""
    array = np.frombuffer(data, np.int8)
    return (array[start : start + _STRETCH] for start in range(0, len(data), _STRETCH))


def _regular(data: bytes, line: int, dialect: Dialect) -> pl.DataFrame | None:
    """The rows, if every line is one with just the right number of cells."""
    lines, delimiters = count(data, "\n"), count(data, dialect.delimiter)
    within_cells = delimiters - lines * (dialect.most - 1)
    quoted = b'"' in data
    if within_cells < 0 or (within_cells and not quoted) or (quoted and _odd_quotes(data, dialect)):
        return None
    schema = {cell_column(index): pl.String for index in range(dialect.most)}
    # polars takes bytes that begin like this for a compressed file.
    guard = b"\n" if data.startswith(b"x") else b""
    try:
        block = pl.read_csv(
            guard + data,
            has_header=False,
            separator=dialect.delimiter,
            schema=schema,
            skip_lines=len(guard),
            row_index_name="line",  # a column added later would have polars copy all the others
        )
    except pl.exceptions.PolarsError:
        return None
    if quoted:
        found = pl.exclude("line").str.count_matches(dialect.delimiter, literal=True).sum()
        within_cells -= sum(block.select(found).row(0))
    surplus = list(schema)[dialect.columns :]
    if within_cells or block.height != lines or any(block[name].count() for name in surplus):
        return None
    return block.drop(surplus).with_columns(pl.col("line").cast(pl.Int64) + line)


def _is_tidy(data: bytes, lines: int, dialect: Dialect) -> bool:
    half = MAX_CELL_CHARACTERS // 2
    if any(data.find(b"\n", start, start + half) < 0 for start in range(0, len(data), half)):
        return False
    # As signed bytes, all that is not ASCII lies below "+" too, with quotes and white space.
    if sum(np.count_nonzero(piece <= ord("+")) for piece in _pieces(data)) == lines:
        return True
    signs = '"+\t\v\f'.replace(dialect.delimiter, "")
    if not data.isascii() or any(sign in data for sign in signs.encode()):
        return False
    array, edge = np.frombuffer(data, np.uint8), _among(f"{dialect.delimiter}\r\n")
    spaces = np.flatnonzero(array == ord(" "))
    return not (edge[array[spaces - 1]].any() or edge[array[spaces + 1]].any())


def _among(characters: str) -> NDArray[np.bool_]:
    """For each byte, whether it is one of these."""
    return np.isin(np.arange(256), list(characters.encode()))


def _odd_quotes(data: bytes, dialect: Dialect) -> bool:
    """Whether any quotation mark is not at a cell's edge or doubled within one."""
    array = np.frombuffer(data, np.uint8)
    places = np.flatnonzero(array == ord('"'))
    edge = _among(f'{dialect.delimiter}\r\n"')
    # The data ends with a line break, so place −1 and the place after the last mark are safe.
    before, after = array[places[::2] - 1], array[places[1::2] + 1]
    return len(before) != len(after) or not (edge[before].all() and edge[after].all())


def _irregular(data: bytes, line: int, dialect: Dialect) -> tuple[pl.DataFrame, int, bytes]:
    """The whole rows, the line after them, and the start of a row whose quotation runs on."""
    lines = [text + "\n" for text in data.decode().split("\n")[:-1]]
    # The empty line after the last is taken in only by a quotation that is still open.
    reader = csv.reader([*lines, "\n"], delimiter=dialect.delimiter, skipinitialspace=True)
    rows, done = [], 0
    try:
        for cells in reader:
            if reader.line_num > len(lines):
                break
            if reader.line_num > done + 1 and _swallows_rows(cells, dialect):
                raise _unclosed(dialect.name, line + done)
            padded = [cell or None for cell in cells] + [None] * dialect.columns
            rows.append([*padded[: dialect.columns], line + done, _ragged(cells, dialect)])
            done = reader.line_num
    except csv.Error:
        raise _unclosed(dialect.name, line + done, too_long=True) from None
    open_row = "".join(lines[done:]).encode()
    if len(open_row) > MAX_ROW_BYTES:
        raise _unclosed(dialect.name, line + done, too_long=True)
    schema = pl.Schema({cell_column(index): pl.String for index in range(dialect.columns)})
    schema.update({"line": pl.Int64(), BROKEN: pl.String()})
    return pl.DataFrame(rows, schema, orient="row"), line + done, open_row


def _ragged(cells: list[str], dialect: Dialect) -> str | None:
    counted = f"the row has {len(cells)} cells and the header {dialect.columns}"
    if len(cells) > dialect.most or any(cell.strip() for cell in cells[dialect.columns :]):
        return f"{counted}; a value that holds the separator needs quotation marks"
    if len(cells) < dialect.least:
        return f'{counted}; if only empty cells are left off, set short_rows = "pad"'
    return None


def _swallows_rows(cells: list[str], dialect: Dialect) -> bool:
    """Two stray quotation marks make one cell of all between them, which has a row's separators."""
    least = max(dialect.columns - 1, 2)
    return any("\n" in cell and cell.count(dialect.delimiter) >= least for cell in cells)


def _unclosed(name: str, line: int, *, too_long: bool = False) -> InputError:
    limit = f", or a cell is longer than the limit of {MAX_CELL_CHARACTERS:,} characters"
    return InputError(f"{name} line {line}: a quotation mark is not closed{limit * too_long}")
