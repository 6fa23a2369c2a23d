"""Opening a text file: its encoding, separator and header."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import polars as pl

from pipelines.readers.limits import MAX_ROW_BYTES, MAX_TITLE_ROWS, MB
from pipelines.readers.policies import cutting, delimited, prophet
from pipelines.readers.policies.header import known_in, known_keys, no_header, note_titles
from pipelines.readers.policies.table import Table
from pipelines.readers.text import Encoding, detect_encoding, utf8_blocks
from schemas.errors import InputError
from schemas.policy_source import PolicySource

BLOCK_BYTES = 16 * MB
_DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}
_SAMPLE_ROWS = 100
_HEADER_LINES = 50


def open_text(name: str, path: Path, source: PolicySource) -> Table:
    """The table in a delimited file."""
    encoding = detect_encoding(path, name, source.encoding)
    lines = _first_lines(name, path, encoding, (source.header_row or MAX_TITLE_ROWS) + 200)
    delimiter, start = _find_header(name, lines, source)
    header, used = _row_at(lines, start, delimiter)
    is_prophet = header[0].strip() == "!"
    if header[0].startswith("#"):
        header[0] = header[0].lstrip("# ") or "#"
    below = range(start + used, start + used + _SAMPLE_ROWS)
    dialect = _dialect(
        name, delimiter, header, [_row_at(lines, i, delimiter)[0] for i in below], source
    )

    def blocks() -> Iterator[pl.DataFrame]:
        chunks = utf8_blocks(path, name, encoding, BLOCK_BYTES)
        rows = prophet.above(chunks, footer) if footer else chunks
        found = delimited.blocks(rows, start + used + 1, dialect)
        return map(prophet.model_points, found) if is_prophet else found

    def cut() -> list[cutting.TextBlock] | None:
        chunks = utf8_blocks(path, name, encoding, BLOCK_BYTES)
        return cutting.text_blocks(path, encoding, chunks, start + used + 1, dialect)

    detected = {
        "format": "Prophet model points" if is_prophet else "text",
        "encoding": str(encoding),
        "separator": _DELIMITERS.get(delimiter, delimiter),
    }
    table = Table(name, header[is_prophet : dialect.columns], blocks, detected)
    if dialect.most > len(header):
        table.warnings.append(
            f"{name}: the rows have more cells than the header, and the last are empty; make sure "
            "that no value holds the separator without quotation marks"
        )
    table.comma_separated = delimiter == ","
    table.cut = None if is_prophet else cut
    above = [(index + 1, _row_at(lines, index, delimiter)[0]) for index in range(start)]
    footer = None
    if is_prophet:
        prophet.note_declarations(table, [row for _, row in above if row])
        text = utf8_blocks(path, name, encoding, BLOCK_BYTES)
        footer = prophet.find_footer(table, text, start + used + 1, dialect)
    note_titles(table, start + 1, [] if is_prophet or source.header_row else above)
    return table


def _first_lines(name: str, path: Path, encoding: Encoding, count: int) -> list[str]:
    lines, rest = [], b""
    for chunk in utf8_blocks(path, name, encoding, MB // 16):
        *whole, rest = (rest + chunk).split(b"\n")
        lines += whole
        if len(lines) >= count:
            break
        if len(rest) > MAX_ROW_BYTES:
            raise InputError(
                f"{name} line {len(lines) + 1}: longer than the limit of {MAX_ROW_BYTES // MB} MB"
            )
    else:
        lines.append(rest)
    return [line.decode() + "\n" for line in lines[:count]]


def _row_at(lines: list[str], index: int, delimiter: str) -> tuple[list[str], int]:
    """The row that starts on a line, and its lines; a title's stray quote hides nothing below."""
    text = islice(lines, index, index + _HEADER_LINES)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    try:
        return next(reader, []), reader.line_num
    except csv.Error:
        return [], 1


def _find_header(name: str, lines: list[str], source: PolicySource) -> tuple[str, int]:
    """The separator and line that give the most known headings."""
    known = known_keys(source)
    delimiters = [source.delimiter] if source.delimiter else list(_DELIMITERS)
    starts = [source.header_row - 1] if source.header_row else range(MAX_TITLE_ROWS + 1)
    best, found = 0, None
    for start in starts:
        if found and best > 2 and start > found[1] + 3:
            break  # what follows a full header is policies
        for delimiter in delimiters:
            if delimiter == delimiters[0] or delimiter in "".join(lines[start : start + 1]):
                score = known_in(_row_at(lines, start, delimiter)[0], known)
                if score > best:
                    best, found = score, (delimiter, start)
    if found:
        return found
    first = next((line for line in lines[starts[0] :] if line.strip()), "")
    if first.lstrip().startswith(("<", "{", "[")):
        raise InputError(f"{name}: this is HTML, XML or JSON; save the policies as CSV or xlsx")
    if not source.delimiter and _is_fixed_width(lines[starts[0] :], known):
        raise InputError(
            f"{name}: this is fixed-width text, whose columns are lined up and not parted by a "
            "comma, semicolon, tab or bar; save the policies as CSV"
        )
    raise no_header(name, first.split(max(delimiters, key=first.count)), source)


def _dialect(
    name: str, delimiter: str, header: list[str], sample: list[list[str]], source: PolicySource
) -> delimited.Dialect:
    """Some systems end the header with a separator, or every row, or both."""
    columns = max(index for index, cell in enumerate(header, 1) if cell.strip())
    rows = [row for row in sample if sum(bool(cell.strip()) for cell in row) > 1]
    most = len(header)
    widths = sorted(map(len, rows))
    usual = widths[len(widths) // 10] if widths else most
    is_padded = len(rows) > 1 and not any(cell.strip() for row in rows for cell in row[columns:])
    if columns <= usual < most or (usual > most and is_padded):
        most = usual
    elif usual == most and 2 * sum(any(row[columns:]) for row in rows) > len(rows):
        columns = most  # last columns that have values but no heading
    least = 0 if source.short_rows == "pad" else columns
    return delimited.Dialect(name, delimiter, columns, least, most)


def _is_fixed_width(lines: list[str], known: set[str]) -> bool:
    """Whether spaces part the headings, or else all lines are of one length with no separator."""
    filled = [line.rstrip("\r\n") for line in lines if line.strip()]
    if any(known_in(re.split(r" {2,}", line), known) > 1 for line in filled):
        return True
    if filled and known_in(filled[0].split(), known) > 1:
        return True
    parted = any(sign in line for line in filled for sign in _DELIMITERS)
    return (
        len(filled) > 1 and not parted and len(set(map(len, filled))) == 1 and len(filled[0]) > 20
    )
