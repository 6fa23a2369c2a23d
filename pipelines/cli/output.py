"""Printing: tables for people, CSV and JSON for programs. Users' text always stays text."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from pipelines.terminal import plain as plain
from pipelines.terminal import say as say

if TYPE_CHECKING:
    import polars as pl

    from schemas.manifest import Manifest

Format = Literal["table", "csv", "json"]
FormatOption = Annotated[
    Format, Parameter(name="--format", help="csv and json carry full precision and nothing else.")
]
StoreOption = Annotated[Path, Parameter(name="--store", help="The store's folder.")]
DEFAULT_STORE = Path("store")

# Whole numbers that name something rather than count it get no thousands separator.
_LABEL = re.compile(r"(^|_)(year|line|id|sequence)(\b|_)", re.IGNORECASE)


def note(*lines: object) -> None:
    """Print lines to standard error."""
    print("\n".join(map(plain, lines)), file=sys.stderr)


def note_if_incomplete(manifest: "Manifest") -> None:
    """Say so beside any figure of a run that lacks some of its rows."""
    if not manifest.complete:
        rows = f"{manifest.rows_rejected:,} of {manifest.rows_read:,} rows"
        note(f"Run {manifest.run_id} is incomplete: {rows} were rejected and are in no total.")


def print_frame(
    frame: "pl.DataFrame",
    format: Format = "table",
    *,
    title: str | None = None,
    decimals: Mapping[str, int] | None = None,
) -> None:
    """Print a frame. The title, and the decimals by column, are for the table alone."""
    print_rows(frame.columns, frame.iter_rows(), format, title=title, decimals=decimals)


def print_rows(
    columns: Sequence[str],
    rows: Iterable[Sequence[Any]],
    format: Format = "table",
    *,
    title: str | None = None,
    decimals: Mapping[str, int] | None = None,
    limit: int | None = None,
) -> None:
    """Print rows. JSON is a list of objects. A table says so if it stops at `limit` rows."""
    if format == "csv":
        _print_csv(columns, rows)
    elif format == "json":
        _print_json(columns, rows)
    else:
        rows = iter(rows)
        if title:
            say(title)
        say(*_table(columns, list(islice(rows, limit)), decimals or {}))
        if next(rows, None) is not None:
            say(f"Only the first {limit:,} rows are shown; --format csv gives them all.")


def _print_csv(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    # A pipe or file gets the text exactly; a terminal must not be sent control characters.
    text = plain if sys.stdout.isatty() else str

    def cell(value: Any) -> Any:
        if isinstance(value, bool | list | tuple | dict):
            value = json.dumps(_json_value(value))
        return text(value) if isinstance(value, str) else value

    class Lines:
        """The writer quotes a carriage return only if its line ending has one."""

        def write(self, line: str) -> None:
            sys.stdout.write(f"{line[:-2]}\n")

    writer = csv.writer(Lines())
    writer.writerow(map(cell, columns))
    writer.writerows([v if type(v) is float else cell(v) for v in row] for row in rows)


def _print_json(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    keys: list[str] = []
    for name in columns:  # a query may name two columns alike, and neither may be lost
        key, number = name, 0
        while key in keys or (number and key in columns):
            number += 1
            key = f"{name}_{number}"
        keys.append(key)
    opening = "["
    for row in rows:
        record = json.dumps(dict(zip(keys, map(_json_value, row), strict=True)))
        sys.stdout.write(f"{opening}\n{record}")
        opening = ","
    sys.stdout.write("[]\n" if opening == "[" else "\n]\n")


def _json_value(value: Any) -> Any:
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _json_value(item) for key, item in value.items()}
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _table(
    columns: Sequence[str], rows: list[Sequence[Any]], decimals: Mapping[str, int]
) -> list[str]:
    """Aligned lines. Nothing is cut or wrapped to fit: half a figure is worse than a long line."""
    laid_out = []
    for index, name in enumerate(columns):
        values = [row[index] for row in rows]
        places = [decimals[name]] * len(values) if name in decimals else _places(values)
        cells = [plain(name), *(_cell(v, name, p) for v, p in zip(values, places, strict=True))]
        width = max(map(_width, cells))
        cells.insert(1, "-" * width)
        right = any(type(value) in (int, float, Decimal) for value in values)
        gaps = [" " * (width - _width(cell)) for cell in cells]
        laid_out.append([g + c if right else c + g for c, g in zip(cells, gaps, strict=True)])
    return ["  ".join(line).rstrip() for line in zip(*laid_out, strict=True)]


def _places(values: list[Any]) -> list[int]:
    """Two decimals for money; six for a column of rates, and for a probability among amounts."""
    sizes = [abs(value) if isinstance(value, float) else 0 for value in values]
    rates = 0 < max(sizes, default=0) < 100
    return [6 if rates or 1e-6 <= size < 0.1 else 2 for size in sizes]


def _cell(value: Any, name: str, places: int) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        vanishes = places > 2 and 0 < abs(value) < 10**-places
        return f"{value:.2e}" if vanishes else f"{value:z,.{places}f}"
    if isinstance(value, int | Decimal) and not _LABEL.search(name):
        return f"{value:,}"
    return plain(value)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
