"""report.html: one file, with no script and nothing to fetch."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from pipelines.reports import bars, plots
from pipelines.reports.contents import Contents
from pipelines.reports.formats import shown, visible
from pipelines.reports.summary import Summary
from pipelines.reports.tables import Row, Table, Unit

_TEMPLATES = Path(__file__).with_name("templates")
MOST_ROWS = 60
_SCALES = {10**3: "thousands", 10**6: "millions", 10**9: "billions"}
# The characters that an A4 sheet holds beside a table's first column, and those a chart takes.
_WIDTH, _CHART_WIDTH = 84, 16


@dataclass(frozen=True)
class _Line:
    style: str
    cells: list[str]
    marks: list[bars.Mark]


@dataclass(frozen=True)
class _Figure:
    """A table as the page shows it: either a plot, or lines of text with any bars."""

    table: Table
    plot: plots.Plot | None = None
    lines: list[_Line] = field(default_factory=list)
    legend: tuple[str, ...] = ()
    remark: str = ""


@cache
def template() -> Template:
    """The page's template, compiled."""
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # a run uses it once
    )
    environment.filters.update(visible=visible, shown=shown)
    return environment.get_template("report.html.j2")


def render_page(contents: Contents, summary: Summary) -> str:
    """The whole page."""
    return template().render(
        summary=summary,
        run_id=contents.manifest.run_id,
        complete=contents.manifest.complete,
        style=(_TEMPLATES / "report.css").read_text(encoding="utf-8"),
        sections={
            title: [_figure(table, summary.money) for table in tables]
            for title, tables in contents.sections.items()
        },
    )


def _figure(table: Table, money: Unit) -> _Figure:
    chart = table.query.chart
    if chart and table.query.plotted:
        plot = plots.plot(table, chart)
        return _Figure(table, plot, legend=tuple(plot.paths))
    table = table.shortened(MOST_ROWS)
    remarks = []
    if not table.query.total and len(table.rows) > MOST_ROWS:
        remarks.append(f"The first {MOST_ROWS} of {len(table.rows):,} rows; report.xlsx has all.")
        table = replace(table, rows=table.rows[:MOST_ROWS])
    total = table.total()
    cells, scale = _cells(table, [*table.rows, total] if total else table.rows, money)
    if scale > 1:
        remarks.append(f"Amounts in {_SCALES[scale]}.")
    marks = bars.marks(table, chart) if chart else [[] for _ in table.rows]
    lines = [
        _Line("strong" if table.is_level(index) else "", cells[index], row_marks)
        for index, row_marks in enumerate(marks)
    ]
    if total:
        lines.append(_Line("strong total", cells[-1], []))
    legend = chart.columns if chart and chart.kind == "bars" else ()
    return _Figure(table, None, lines, legend, " ".join(remarks))


def _cells(table: Table, rows: Sequence[Row], money: Unit) -> tuple[list[list[str]], int]:
    """The rows as text, with amounts in the smallest unit in which the table fits on A4."""

    def cell(value: Any, unit: Unit, scale: int) -> str:
        if unit in ("money", "level") and value is not None:
            return shown(value / scale, money if scale == 1 else unit)
        return shown(value, unit)

    numeric = [column for column, unit in enumerate(table.units) if unit != "text"]
    amounts = [column for column in numeric if table.units[column] == "money"]
    largest = max((abs(row[column] or 0) for row in rows for column in amounts), default=0)
    for scale in (1, *_SCALES):
        cells = [
            [cell(value, table.unit(index, column), scale) for column, value in enumerate(row)]
            for index, row in enumerate(rows)
        ]
        width = sum(
            2 + max(*map(len, table.headings[column].split()), *(len(c[column]) for c in cells))
            for column in numeric
        )
        fits = width <= _WIDTH - (_CHART_WIDTH if table.query.chart else 0)
        if fits or largest < 1e7 * scale:
            break
    return cells, scale
