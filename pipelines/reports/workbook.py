"""report.xlsx: the page's tables as unrounded numbers, a sheet for each section."""

import math
from io import BytesIO
from typing import Any

import xlsxwriter

from pipelines.reports.contents import Contents
from pipelines.reports.formats import FORMATS, shown, visible
from pipelines.reports.summary import Summary
from pipelines.reports.tables import Query, Row, Table, Unit, table_of

_NAVY = "#1D3F5E"
_STYLES: dict[str, dict[str, Any]] = {
    "": {},
    "title": {"bold": True, "font_size": 16, "font_color": _NAVY},
    "result": {"bold": True, "font_size": 14, "font_color": _NAVY},
    "caption": {"bold": True, "font_size": 12, "font_color": _NAVY},
    "note": {"italic": True, "font_color": "#5A6875"},
    "alarm": {"bold": True, "font_color": "#B3402F"},
    "heading": {"bold": True, "font_color": "white", "bg_color": _NAVY, "text_wrap": True},
    "cell": {"text_wrap": True, "valign": "top"},
    "level": {"bold": True},
    "total": {"bold": True, "top": 1},
}


class _Writer:
    """Writes down one sheet after another."""

    def __init__(self, book: Any, money: Unit) -> None:
        self._book, self._money = book, money
        self._formats: dict[tuple[str, Unit], Any] = {}

    def start(self, name: str) -> None:
        self._sheet, self._row = self._book.add_worksheet(name), 0
        self._widths: dict[int, int] = {}
        self._sheet.hide_gridlines(2)
        self._sheet.set_paper(9)  # A4
        self._sheet.fit_to_pages(1, 0)

    def finish(self) -> None:
        for column, width in self._widths.items():
            self._sheet.set_column(column, column, min(max(width + 3, 13), 100))

    def line(self, text: str = "", style: str = "") -> None:
        if text:
            self._text(0, text, self._format(style, "text"))
        self._row += 1

    def cells(self, values: Row, units: list[Unit], style: str) -> None:
        for column, (value, given) in enumerate(zip(values, units, strict=True)):
            unit = self._money if given == "money" else given
            look = self._format(style, unit)
            text = value if isinstance(value, str) else shown(value, unit)
            if value is None:
                self._sheet.write_blank(self._row, column, None, look)
            elif isinstance(value, int | float) and math.isfinite(value):
                self._sheet.write_number(self._row, column, value, look)
            else:
                self._text(column, text, look)
            width = min(len(text), 18) if style == "heading" else len(text)
            self._widths[column] = max(self._widths.get(column, 0), width)
        self._row += 1

    def _text(self, column: int, text: str, look: Any) -> None:
        """Never `write`, which would make a formula of "=1+1"."""
        if text.startswith("<r>") and text.endswith("</r>"):
            # xlsxwriter takes such a string for its own markup, unless it comes in pieces.
            self._sheet.write_rich_string(self._row, column, text[0], text[1], text[2:], look)
        else:
            self._sheet.write_string(self._row, column, text, look)

    def _format(self, style: str, unit: Unit) -> Any:
        if (style, unit) not in self._formats:
            side = {"align": "left" if unit == "text" else "right"}
            look = _STYLES[style] | side | {"num_format": FORMATS[unit][1]}
            self._formats[style, unit] = self._book.add_format(look)
        return self._formats[style, unit]


def render_workbook(contents: Contents, summary: Summary) -> bytes:
    """The whole file."""
    file = BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        writer = _Writer(book, summary.money)
        for index, (title, tables) in enumerate(contents.sections.items()):
            writer.start(title)
            writer.line(title if index else summary.title, "title")
            currency = visible(contents.manifest.currency)
            writer.line(summary.subtitle + (f"; amounts in {currency}" if currency else ""), "note")
            for alarm in summary.alarms:
                writer.line(alarm, "alarm")
            if not index:
                _first_page(writer, summary)
            # A plot's many points would push the short tables out of sight.
            for table in sorted(tables, key=lambda table: table.query.plotted):
                _table(writer, table)
            writer.finish()
        writer.start("SQL")
        writer.cells(["Table", "Query"], ["text", "text"], "heading")
        for tables in contents.sections.values():
            for query in (table.query for table in tables if table.query.sql):
                writer.cells([query.title, query.text], ["text", "text"], "cell")
        writer.finish()
    return file.getvalue()


def _first_page(writer: _Writer, summary: Summary) -> None:
    if summary.result is not None:
        writer.cells(["Result of the period", summary.result], ["text", "money"], "result")
    for text in (summary.controls, *summary.notices, *summary.outlook):
        writer.line(text)
    if summary.at_stake:
        query = Query("Warnings that touch a figure", units={"At stake": "cents"})
        _table(writer, table_of(query, ["Warning", "At stake"], summary.at_stake))


def _table(writer: _Writer, table: Table) -> None:
    writer.line()
    writer.line(table.query.title, "caption")
    if table.query.note:
        writer.line(table.query.note, "note")
    writer.cells(table.headings, list(table.units), "heading")
    for index, row in enumerate(table.rows):
        units = [table.unit(index, column) for column in range(len(row))]
        writer.cells(row, units, "level" if table.is_level(index) else "cell")
    if total := table.total():
        writer.cells(total, list(table.units), "total")
