"""Turning one table's columns into the types of their terms.

Most cells read the same in any form, such as 67500 and 2025-12-31, and are simply cast. The first
one that does not starts a survey of the whole file, so that no answer depends on where it stands.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from pipelines.readers.policies import forms, numbers
from pipelines.readers.policies.dates import ORDERS, SERIAL, read_dates, serial_dates
from pipelines.readers.policies.forms import Evidence, Form
from pipelines.readers.policies.header import Layout
from pipelines.readers.policies.other_rows import policy_rows
from pipelines.readers.policies.table import TIDY, Table, numeric_column
from pipelines.readers.policies.texts import compound_text, decoded, emptied, term_text
from schemas.errors import InputError
from schemas.manifest import FigureWarning
from schemas.policy_source import READABLE, PolicySource
from schemas.product import expected
from schemas.terms import Term

_TYPED = ("whole", "number", "date")
_PLACEHOLDER = r"(?i)^(?:[-–.?]+|n/?a|n\.a\.|none|0+|[0-9./-]*0000[0./-]*)$"
_ROUNDED = r"^[1-9](?:[.,][0-9]+)?[Ee]\+[0-9]+$"
_ORIGINS = "set excel_dates = 1900 or 1904 for Excel's, 1960 for SAS or Stata, or 1970 for R"
_BEFORE_1000 = -354_285  # in days from 1970
_UNREAD = pl.Schema({"row": pl.UInt32, "value": pl.String, "reason": pl.String})


@dataclass(frozen=True)
class Column:
    """A term's values, and the `row`, `value` and `reason` of each cell that has none."""

    values: pl.Series
    unread: pl.DataFrame


class CellReader:
    """Reads the terms of one table, and adds what it finds out to the table's `detected`."""

    def __init__(self, table: Table, layout: Layout, source: PolicySource) -> None:
        self._table, self._layout, self._source = table, layout, source
        self.currencies: dict[str, int] = {}  # each with the first line that has it

    def read(self, block: pl.DataFrame, name: str) -> Column:
        """One term of a block."""
        term = READABLE[name]
        values, text = self._evident(block, term)
        if text is None:
            return Column(values, _UNREAD.to_frame())
        rows = text.is_not_null().arg_true()
        text = text.gather(rows)
        if term.type in _TYPED:
            # A real number that is left, such as a term of 1.234, is no text to be read again.
            is_real = self._is_exact(block, name).gather(rows) & (term.type != "date")
            found = self._written(emptied(text, is_real), block["line"].gather(rows), term)
        else:
            reason = "a spreadsheet has rounded this number; export the column as text"
            found = text.to_frame("value").with_columns(value=None, reason=pl.lit(reason))
        unread = pl.DataFrame({"row": rows, "value": text, "reason": found["reason"]}).drop_nulls()
        return Column(values.rechunk().scatter(rows, found["value"].cast(term.dtype)), unread)

    def _is_exact(self, block: pl.DataFrame, name: str) -> pl.Series:
        """Where a cell is a real number in the file, and not text."""
        column = self._layout.terms[name]
        if numeric_column(column) in block:
            return block[numeric_column(column)]
        return pl.Series([block[column].dtype.is_numeric()]).new_from_index(0, block.height)

    def _evident(self, block: pl.DataFrame, term: Term) -> tuple[pl.Series, pl.Series | None]:
        """The values that need no decision, and the text of the other cells if there are any."""
        cells, is_exact = block[self._layout.terms[term.name]], self._is_exact(block, term.name)
        is_plain = term.name not in self._source.codes and not self._source.empty_values
        if is_plain and term.type in _TYPED:
            values = self._cast(cells, term, is_exact)
            if values.null_count() == cells.null_count():
                return values, None
        text = term_text(cells, term.name, self._source, tidy=TIDY in block)
        if term.name in self._source.codes:
            known, meant = decoded(text, term.name, self._source)
            text = emptied(text, known)
        values = self._cast(text, term, is_exact)
        if term.name == "policy_id" and TIDY not in block:
            values = emptied(values, values.str.contains(_ROUNDED))
        left = None
        if values.null_count() > text.null_count():
            left = emptied(text, values.is_not_null())
        if term.name in self._source.codes:
            values = meant.cast(term.dtype).zip_with(known, values)
        return values, left

    def _cast(self, cells: pl.Series, term: Term, is_exact: pl.Series) -> pl.Series:
        """Null for a cell that is not in the plain form, or that another form reads otherwise."""
        if term.type in ("schedule", "mapping"):
            return compound_text(cells)
        if term.type not in _TYPED:
            return cells
        if term.type == "date":
            return _plain_dates(cells)
        if cells.dtype != pl.String and not cells.dtype.is_numeric():
            return pl.repeat(None, cells.len(), dtype=term.dtype, eager=True)
        if cells.dtype in (pl.Float32, pl.Decimal):
            cells = cells.cast(pl.String)  # to the float that its digits name
        if not cells.dtype.is_float() and (term.type == "whole" or numbers.is_large(term)):
            # Whole numbers, as most sums are, need none of the tests below.
            values = cells.cast(pl.Int64, strict=False)
            if values.null_count() == cells.null_count():
                return values.cast(term.dtype)
        values = cells.cast(pl.Float64, strict=False)
        unfit = ~values.is_finite()
        if term.type == "whole":
            unfit |= values != values.floor()
        if cells.dtype == pl.String and self._stated("decimal") == ",":
            unfit |= cells.str.contains(".", literal=True) & ~is_exact
        elif cells.dtype == pl.String and numbers.is_large(term) and (values.abs() < 1000).any():
            unfit |= cells.str.contains(numbers.TWO_WAYS) & ~is_exact
        return emptied(values, unfit).cast(term.dtype, strict=False)

    def _written(self, text: pl.Series, lines: pl.Series, term: Term) -> pl.DataFrame:
        """The `value` of each cell in the column's form, or the `reason` why it has none."""
        readings = self._readings(text, term).with_columns(text=text, line=lines)
        form = self._form(readings, term)
        options = [pl.col(option) for option in form.options]
        value = pl.coalesce(options)
        every = ORDERS if term.type == "date" else numbers.MARKS
        faults = [
            (
                pl.any_horizontal(option != value for option in options),
                f"ambiguous, as no other value shows the form; {forms.remedy(_setting(term))}",
            ),
            (value.is_null() & pl.coalesce(every).is_not_null(), f"the column has the {form}"),
        ]
        if term.type == "date":
            if form.serials:
                system = self._stated("excel_dates") or "1900"
                value = pl.coalesce(value, serial_dates(text, system))
            reason = f"expected a date; if this is a day number, {_ORIGINS}"
            faults.append((value.is_null() & pl.col("text").str.contains(SERIAL), reason))
            if self._source.two_digit_years_from is None:
                faults.append((pl.col("short_year"), forms.SHORT_YEAR))
            wanted = "expected a date that exists, such as 2025-12-31"
        else:
            signed = readings.filter(value.is_not_null()).drop_nulls("currency")
            for sign, line in signed.unique("currency", keep="first")["currency", "line"].rows():
                self.currencies.setdefault(sign, line)
            wanted = f"expected {expected(term)}"
            if term.type == "whole":
                faults.append(((value != value.floor()) | (value.abs() > 1e15), wanted))
        hint = f"{wanted}; if this stands for an empty cell, list it in empty_values"
        faults.append((value.is_null() & pl.col("text").str.contains(_PLACEHOLDER), hint))
        faults.append((value.is_null(), wanted))
        reasons = pl.coalesce(pl.when(broken).then(pl.lit(why)) for broken, why in faults)
        return readings.select(value=pl.when(reasons.is_null()).then(value), reason=reasons)

    def _readings(self, text: pl.Series, term: Term) -> pl.DataFrame:
        if term.type == "date":
            return read_dates(text, self._source.two_digit_years_from or 1950)
        return numbers.read_numbers(text, term)

    def _stated(self, setting: str) -> str | None:
        value = getattr(self._source, setting) or self._table.stated.get(setting)
        return str(value) if value else None

    def _form(self, readings: pl.DataFrame, term: Term) -> Form:
        seen = Evidence(term.name, _setting(term))
        seen.add(readings.with_columns(cells=1))
        form = Form(seen.options)
        if any(sort.startswith(("not", "two", "serial", "short")) for sort in seen.counts):
            form = self._forms[term.name]
        if any(sort.startswith(("not", "two")) for sort in seen.counts):
            self._table.detected[f"form of {term.name}"] = str(form)
        if self._source.excel_dates:
            form = replace(form, serials=True)
        if form.serials and seen.counts["serial"]:
            system = self._stated("excel_dates") or "1900"
            whose = " of Excel" * (system in ("1900", "1904"))
            self._table.detected[f"form of {term.name}"] = f"day numbers{whose}, from {system}"
        return form

    @cached_property
    def _forms(self) -> dict[str, Form]:
        """Every column's form. Raises InputError with all that the file leaves open."""
        columns, decided, faults = self._table.evidence or self.survey(), {}, []
        for column in columns:
            try:
                decided[column.name] = self._decide(column, columns)
            except ValueError as error:
                faults.append(f"{self._table.name} {error}")
            short = column.counts["short year"] and not column.are_strays("short year")
            if short and self._source.two_digit_years_from is None:
                place = column.place("short year")
                faults.append(f"{self._table.name} {place} is ambiguous: {forms.SHORT_YEAR}")
        if faults:
            raise InputError(*faults)
        return decided

    def _decide(self, column: Evidence, columns: list[Evidence]) -> Form:
        if stated := self._stated(column.setting):
            is_set = getattr(self._source, column.setting)
            form = Form((stated,), "as set" if is_set else "as the file declares")
        else:
            form = forms.decide(column, columns, self._table.comma_separated)
        if self._source.excel_dates is None and forms.holds_serials(column):
            first = pl.Series([column.first["long serial"][1]])
            day = serial_dates(first, self._stated("excel_dates") or "1900")[0]
            self._table.warn_once(
                FigureWarning(
                    f"{self._table.name} {column.place('long serial')} and the like are read as "
                    f"day numbers of Excel, this one as {day}; {_ORIGINS}"
                )
            )
            return replace(form, serials=True)
        return form

    def survey(self) -> list[Evidence]:
        """What the cells of each column of numbers or dates show of its form."""
        terms = [READABLE[name] for name in self._layout.terms if READABLE[name].type in _TYPED]
        columns = [Evidence(term.name, _setting(term)) for term in terms]
        for raw in self._table.blocks():
            block = policy_rows(self._table.name, raw, self._layout, self._source).block
            for term, evidence in zip(terms, columns, strict=True):
                text = term_text(
                    block[self._layout.terms[term.name]],
                    term.name,
                    self._source,
                    tidy=TIDY in block,
                )
                if term.name in self._source.codes:
                    text = emptied(text, decoded(text, term.name, self._source)[0])
                if term.type != "date":
                    # A real number says nothing of how the text beside it is written.
                    text = emptied(text, self._is_exact(block, term.name))
                cells = pl.DataFrame({"text": text, "line": block["line"]}).drop_nulls()
                distinct = cells.group_by("text", maintain_order=True).agg(
                    pl.col("line").first(), cells=pl.len()
                )
                evidence.add(distinct.hstack(self._readings(distinct["text"], term)))
        return columns


def _setting(term: Term) -> str:
    return "date_order" if term.type == "date" else "decimal"


def _plain_dates(cells: pl.Series) -> pl.Series:
    if cells.dtype in (pl.Date, pl.Datetime):
        return cells.dt.date() if cells.dtype == pl.Datetime else cells
    if cells.dtype != pl.String or cells.null_count() == cells.len():
        return pl.repeat(None, cells.len(), dtype=pl.Date, eager=True)
    values = cells.str.to_date("%Y-%m-%d", strict=False, cache=False)
    if values.null_count() > cells.null_count():
        midnight = cells.str.strip_suffix(" 00:00:00")
        values = midnight.str.to_date("%Y-%m-%d", strict=False, cache=False)
    # polars would take 01-02-03 for a day in the year 1.
    return emptied(values, values.to_physical() < _BEFORE_1000)
