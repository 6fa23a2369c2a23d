"""A table of the reports: the query that gives it, and its rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from textwrap import dedent
from typing import Any, Literal

from duckdb import DuckDBPyConnection

# A level is an amount of money that is not to be added to those of the other rows.
Unit = Literal[
    "text", "money", "level", "cents", "count", "number", "percent", "rate", "small", "plain"
]
Row = Sequence[Any]

# A smaller amount is rounding dust.
HALF_CENT = 0.005
_ADDITIVE = ("money", "cents", "count", "number")
_UNITS: dict[type, Unit] = {float: "money", int: "count"}
# Grouping by something like an agent's code can give any number of rows.
MOST_ROWS = 20_000


@dataclass(frozen=True)
class Chart:
    """How a table is drawn. `columns` are headings, in the order that the kind takes them."""

    kind: Literal["bars", "waterfall", "limits", "lines", "log_lines", "columns"]
    columns: tuple[str, ...]


@dataclass(frozen=True)
class Query:
    """One table. Its headings are the query's column names.

    Floats are money and integers counts, unless `units` says otherwise or the query has a column
    `unit` that says so row by row. `levels` are the rows that the other rows lead from and to.
    """

    title: str
    sql: str = ""
    note: str = ""
    units: Mapping[str, Unit] = field(default_factory=dict)
    total: bool = False
    levels: tuple[int, ...] = ()
    chart: Chart | None = None
    # Set where the query needs single policies; any other only adds up policy_results,
    # and reads no more of the policies than main_cover.
    by_policy: bool = False

    @property
    def text(self) -> str:
        """The SQL as it is run and shown."""
        return dedent(self.sql).strip() if self.sql.startswith("\n") else self.sql

    @property
    def plotted(self) -> bool:
        """Whether the page shows a plot in place of the rows."""
        return self.chart is not None and self.chart.kind in ("lines", "log_lines", "columns")


@dataclass(frozen=True)
class Table:
    """A query's answer."""

    query: Query
    headings: Sequence[str]
    rows: Sequence[Row]
    units: Sequence[Unit]
    row_units: Sequence[Unit] = ()

    def column(self, heading: str) -> list[Any]:
        """One column's values."""
        index = self.headings.index(heading)
        return [row[index] for row in self.rows]

    def unit(self, row: int, column: int) -> Unit:
        """How one cell is shown."""
        unit = self.units[column]
        return self.row_units[row] if self.row_units and unit != "text" else unit

    def is_level(self, row: int) -> bool:
        """Whether this row is one that the others lead from or to."""
        return row in self.query.levels or row - len(self.rows) in self.query.levels

    def total(self) -> Row | None:
        """The row of totals, where the table has one."""
        wanted = self.query.total and len(self.rows) > 1
        return _added("Total", self.rows, self.units) if wanted else None

    def shortened(self, most: int) -> "Table":
        """A table that has a total, with all rows beyond `most` added into one."""
        if not self.query.total or len(self.rows) <= most + 1:
            return self
        rows = [*self.rows[:most], _added("All others", self.rows[most:], self.units)]
        return Table(self.query, self.headings, rows, self.units)


def table_of(query: Query, headings: Sequence[str], rows: Sequence[Row]) -> Table:
    """A table of these rows, each column's unit taken from its values."""
    row_units = []
    if headings[-1] == "unit":
        row_units = [row[-1] for row in rows]
        headings, rows = headings[:-1], [row[:-1] for row in rows]
    units: list[Unit] = []
    for index, heading in enumerate(headings):
        value = next((row[index] for row in rows if row[index] is not None), None)
        units.append(query.units.get(heading) or _UNITS.get(type(value), "text"))
    return Table(query, headings, rows, units, row_units)


def fetch(connection: DuckDBPyConnection, query: Query, sql: str) -> Table:
    """Answer the query with this SQL."""
    cursor = connection.execute(sql)
    table = table_of(query, [c[0] for c in cursor.description], cursor.fetchmany(MOST_ROWS))
    while len(table.rows) >= MOST_ROWS and (more := cursor.fetchmany(MOST_ROWS)):
        rows = [*table.rows, *more]
        table = Table(query, table.headings, rows, table.units).shortened(MOST_ROWS)
    return table


def _added(label: str, rows: Sequence[Row], units: Sequence[Unit]) -> Row:
    sums = [
        math.fsum(row[index] or 0 for row in rows) if unit in _ADDITIVE else None
        for index, unit in enumerate(units)
    ]
    return [label, *sums[1:]]
