"""What is special in a file of Prophet model points: its declarations, marks and footer."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from pipelines.readers.policies.delimited import Dialect, whole_lines
from pipelines.readers.policies.table import BROKEN, TIDY, Table, cell_column
from schemas.manifest import FigureWarning

_FIGURE = re.compile(rb'\s*"?[-+]?[0-9][0-9./-]*"?\s*')


def note_declarations(table: Table, rows: list[list[str]]) -> None:
    """Takes in what the lines above the header say of the rows."""
    declared = {row[0].strip().upper(): [cell.strip() for cell in row[1:]] for row in rows}
    table.stated["decimal"] = "."
    count = next(iter(declared.get("NUMLINES", [])), "")
    if re.fullmatch(r"[0-9]{1,18}", count):
        table.stated_rows = int(count)
    orders = {
        "".join(dict.fromkeys(re.findall("[dmy]", kind[1:].lower())))
        for kind in declared.get("VARIABLE_TYPES", [])
        if kind.startswith("D")
    }
    if len(orders) == 1 and orders <= {"dmy", "mdy", "ymd"}:
        table.stated["date_order"] = orders.pop()


def find_footer(table: Table, chunks: Iterable[bytes], first: int, dialect: Dialect) -> int | None:
    """The line on which the footer starts: text that no more model points of this header follow.

    A line of figures that has lost its mark is no footer, but a faulty model point.
    """
    separator = dialect.delimiter.encode()
    footer, closed, points, unread = None, False, 0, []
    blocks = whole_lines(chunks, first - 1, table.name)
    lines = (line for data in blocks for line in data.split(b"\n")[:-1])
    for number, line in enumerate(lines, first):
        mark = line.partition(separator)[0].strip(b' \t\r"')
        if mark == b"*" and closed:
            unread.append(number)
        elif mark == b"*":
            footer, points = None, points + 1
        elif mark == b"!":
            closed = footer is not None
        elif footer is None and mark not in (b"", b"&") and not mark.startswith(b"##"):
            cells = line.split(separator)
            figures = sum(bool(_FIGURE.fullmatch(cell)) for cell in cells)
            if points == table.stated_rows or figures < 2 or len(cells) < dialect.columns - 1:
                footer = number
    if footer:
        table.detected["footer"] = f"from line {footer}"
    if unread:
        table.warnings.append(
            FigureWarning(
                f"{table.name} line {unread[0]}: not read, nor any later line marked * "
                f"({len(unread):,} in all), as the model points end at the footer on line {footer}"
            )
        )
    return footer


def above(chunks: Iterable[bytes], line: int) -> Iterator[bytes]:
    """The text before this line."""
    for chunk in chunks:
        if (count := chunk.count(b"\n")) >= line - 1:
            yield chunk[: len(chunk) - len(chunk.split(b"\n", line - 1)[-1])]
            return
        line -= count
        yield chunk


def model_points(block: pl.DataFrame) -> pl.DataFrame:
    """Without the first column, where * marks a model point, & a second header and ## the end."""
    mark = pl.col(cell_column(0)).str.strip_chars().fill_null("")
    unmarked = pl.when(mark != "*").then(pl.lit("a model point's line must start with *"))
    # A figure or a line break shows that a model point has got into such a line.
    cells = pl.selectors.matches(r"^c\d+$")
    figure, merged = (
        pl.any_horizontal(cells.str.contains(pattern).fill_null(False))
        for pattern in (r"^\s*[0-9.]+\s*$|\*$", r"\n")
    )
    aside = ((mark == "&") & ~figure) | mark.str.starts_with("##")
    block = block.filter(~aside | merged).with_columns(
        pl.coalesce(unmarked, BROKEN if BROKEN in block else None).alias(BROKEN)
    )
    columns = range(1, len(block.drop("line", BROKEN, TIDY, strict=False).columns))
    return block.select(
        *(pl.col(cell_column(i)).alias(cell_column(i - 1)) for i in columns), "line", BROKEN
    )
