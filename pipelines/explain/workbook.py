"""The model as an xlsx file: live formulas, with values for viewers that do not calculate."""

import re
from io import BytesIO
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.utility import xl_range_abs, xl_rowcol_to_cell

from pipelines.explain.facts import facts
from pipelines.explain.model.build import Model
from pipelines.explain.model.formula import Line, Ref, Whole, in_words, text_of
from pipelines.explain.model.sheet import Sheet
from pipelines.explain.stored import StoredPolicy
from schemas.errors import InputError

_LONGEST_FORMULA = 8192
# Spreadsheets agree on their calendar only from 1 March 1900, and a month before it may be needed.
_FIRST_DAY = 92
# The first row of values, and on a sheet with headings the first column.
_TOP, _LEFT = 5, 2
_NUMBERS = {
    "money": "#,##0.00",
    "rate": "0.00000000",
    "small": "0.0E+00",
    "whole": "0",
    "date": "yyyy-mm-dd",
    "text": "General",
}
_LOOKS: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "plain": {"valign": "top"},
    "wrapped": {"text_wrap": True, "valign": "top"},
    "words": {"text_wrap": True, "valign": "top", "font_size": 8, "indent": 1},
    "name": {"bold": True, "valign": "top"},
    "heading": {"bold": True, "bg_color": "#E7ECF2", "bottom": 1, "align": "right"},
    "side": {"bold": True, "bg_color": "#E7ECF2", "bottom": 1},
    "value": {"align": "right", "valign": "top"},
    "input": {"align": "right", "valign": "top", "font_color": "#0000FF"},
}
_GUIDE = (
    "Blue cells are inputs: change one, and all that rests on it follows. Dates and numbers of "
    "years decide the layout of the sheets, so change those in the policy file.",
    "Policy and Rates hold the inputs. Year has each policy year's chances, payments and present "
    "values, Premium solves the premium from them, and Reserve is the recursion.",
    "Dates interpolates the reserves, Period accrues interest and the cost of risk, and Figures "
    "adds up the gain by source. Check and Check by year compare all this with the run.",
    "Several lives have a Year and a Reserve sheet for each set of survivors. Sheets named sure "
    "are for guaranteed payments after a death, and those named Booked use the reserving basis.",
    "Terms that were altered later have sheets marked (1), (2) and names that start terms1_, "
    "terms2_. Before alteration has the old reserves, and Premium the levels that keep them.",
    "Each formula is also shown in names. x[k+1] is next year's x, and year.x is x on the "
    "sheet Year of the same lives. A term that the policy does not have is left out.",
)


def render_workbook(policy: StoredPolicy, model: Model) -> bytes:
    """The summary and the comparison first, then the sheets in the order of calculation."""
    summary = _summary(policy, model)
    first = [summary, model.check, *(_facts(model, *block) for block in facts(policy))]
    sheets = [*first, *(sheet for sheet in model.book.sheets if sheet not in first)]
    content = BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        writer = _Writer(book, sheets)
        pages = [writer.write(sheet) for sheet in sheets]
        for row, text in enumerate(_GUIDE, _TOP + len(summary.lines) + 1):
            pages[0].merge_range(row, 0, row, _LEFT, text, writer.look("wrapped"))
            pages[0].set_row(row, 34)
    return content.getvalue()


def _summary(policy: StoredPolicy, model: Model) -> Sheet:
    manifest = policy.run.manifest
    note = "One policy, valued again by formulas that you can follow and change."
    if not policy.is_alone:
        note += " They are of the cover alone, in its own currency and before any bonus."
    sheet = Sheet(model.book, "Summary", note)
    sheet.links = {"check": model.check, "years": model.years, "figures": (model.figures, 0)}
    for name, label, text in (
        ("policy_id", "The policy", policy.result["policy_id"]),
        *[("cover", "Its cover", policy.cover)] * bool(policy.cover),
        ("status", "At the valuation date", policy.result["status"]),
        ("run", "The run that is checked", manifest.run_id),
        ("opening_date", "The day before the period", manifest.opening_date),
        ("valuation_date", "The period's last day", manifest.valuation_date),
        ("currency", "Of every amount", policy.currency),
    ):
        sheet.describe(name, label, [str(text)])
    for name in ("net_premium", "reserve", "technical_gain", "booked_reserve", "booked_gain"):
        if name in model.figures.names:
            label = "From the formulas, times the count"
            sheet.define(name, label, f"policies * figures.{name}", keep=True)
    label = "Figures and rows that differ from the run's; 0 means that all agree"
    sheet.define("differences", label, "SUM(check.differs) + SUM(years.differs)", "whole")
    return sheet


def _facts(
    model: Model, title: str, headings: tuple[str, ...], rows: list[tuple[str | float, ...]]
) -> Sheet:
    """Figures that no formula here works out."""
    name = " ".join(re.findall(r"\w+", title))[:27]
    name += f" {len(model.book.sheets)}" * any(name == x.title for x in model.book.sheets)
    sheet = Sheet(model.book, name, f"{title}: values from the run.", headings)
    for label, *cells in rows:
        if any(isinstance(cell, str) for cell in cells):
            sheet.describe("", str(label), [str(cell) for cell in cells])
        else:
            sheet.give("", str(label), map(float, cells), changeable=False)
    return sheet


class _Writer:
    def __init__(self, book: Any, sheets: list[Sheet]) -> None:
        self._book = book
        self._looks: dict[tuple[str, str], Any] = {}
        self._homes = {line: (x, index) for x in sheets for index, line in enumerate(x.lines)}

    def look(self, name: str, style: str = "text") -> Any:
        if (name, style) not in self._looks:
            options = _LOOKS[name] | {"num_format": _NUMBERS[style]}
            self._looks[name, style] = self._book.add_format(options)
        return self._looks[name, style]

    def write(self, sheet: Sheet) -> Any:
        page = self._book.add_worksheet(sheet.title)
        page.set_paper(9)  # A4
        page.set_landscape()
        page.fit_to_pages(1 if len(sheet.lines) < 22 or sheet.headings else 0, 0)
        self._text(page, 0, 0, sheet.title, "title")
        self._text(page, 1, 0, sheet.note, "plain")
        (self._frame_rows if sheet.headings else self._frame_columns)(page, sheet)
        for line in sheet.lines:
            for place in range(sheet.size):
                self._value(page, line, place)
            if line.is_global:
                cell = xl_rowcol_to_cell(*self._cell(line, 0), row_abs=True, col_abs=True)
                self._book.define_name(line.name, f"='{sheet.title}'!{cell}")
        return page

    def _frame_rows(self, page: Any, sheet: Sheet) -> None:
        last = _LEFT + sheet.size
        for column, text in enumerate(("Name", "Meaning", *sheet.headings, "Formula")):
            self._text(
                page, _TOP - 1, column, text, "heading" if _LEFT <= column < last else "side"
            )
        for row, line in enumerate(sheet.lines, _TOP):
            self._text(page, row, 0, line.name, "name")
            self._text(page, row, 1, line.label, "wrapped")
            self._text(page, row, last, in_words(line), "words")
            rows = 1 + max(len(line.label) // 64, len(in_words(line)) // 120)
            page.set_row(row, 15 * min(rows, 6))
        for start, end, width in ((0, 0, 27), (1, 1, 62), (_LEFT, last - 1, 21), (last, last, 80)):
            page.set_column(start, end, width)
        for row in (2, 3):
            page.set_row(row, 3)
        page.freeze_panes(_TOP, 1)

    def _frame_columns(self, page: Any, sheet: Sheet) -> None:
        for column, line in enumerate(sheet.lines):
            self._text(page, _TOP - 3, column, line.label, "wrapped")
            words = in_words(line) if len(set(line.formulas)) < 5 else ""
            self._text(page, _TOP - 2, column, words, "words")
            self._text(page, _TOP - 1, column, line.name, "heading")
            widest = max(map(len, [line.name, *line.texts])) + 3
            page.set_column(column, column, 12 if line.name == "k" else max(min(widest, 40), 20))
        page.set_row(_TOP - 3, 46)
        page.set_row(_TOP - 2, 68)
        page.repeat_rows(_TOP - 3, _TOP - 1)
        page.repeat_columns(0)
        page.freeze_panes(_TOP, 1)

    def _text(self, page: Any, row: int, column: int, text: str, look: str) -> None:
        # xlsxwriter passes "<r>...</r>" on as its own markup, unless it really is in pieces.
        if text[:3] + text[-4:] == "<r></r>":
            page.write_rich_string(row, column, "<", "r", text[2:], self.look(look))
        elif text:
            page.write_string(row, column, text, self.look(look))

    def _value(self, page: Any, line: Line, place: int) -> None:
        cell = self._cell(line, place)
        if line.texts:
            self._text(page, *cell, line.texts[place], "value")
            return
        value = line.values[place] + 0.0
        look = self.look("input" if line.changeable else "value", line.style)
        if line.style == "date" and value < _FIRST_DAY:
            raise InputError(f"{line.name} is before April 1900, which a workbook cannot hold")
        if not line.formulas:
            page.write_number(*cell, value, look)
            return
        formula = text_of(line.formulas[place], lambda ref: self._address(ref, line, place))
        if len(formula) >= _LONGEST_FORMULA:
            raise InputError(f"the formula of {line.name} is too long for a workbook's cell")
        page.write_formula(*cell, f"={formula}", look, value)

    def _cell(self, line: Line, place: int) -> tuple[int, int]:
        sheet, index = self._homes[line]
        return (_TOP + index, _LEFT + place) if sheet.headings else (_TOP + place, index)

    def _address(self, ref: Ref | Whole, own: Line, place: int) -> str:
        line = ref.line or own
        if line.is_global:
            return line.name
        sheet = self._homes[line][0]
        where = "" if sheet is self._homes[own][0] else f"'{sheet.title}'!"
        if isinstance(ref, Whole):
            return f"{where}{xl_range_abs(*self._cell(line, 0), *self._cell(line, sheet.size - 1))}"
        at = place + ref.shift if ref.place is None else ref.place
        return f"{where}{xl_rowcol_to_cell(*self._cell(line, at))}" if 0 <= at < sheet.size else "0"
