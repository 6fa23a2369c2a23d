"""One view of a run as one Parquet, CSV or xlsx file."""

import io
import traceback
from collections.abc import Callable
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb

from pipelines.store.runs import Run
from pipelines.store.views import connect, identifier, literal
from schemas.errors import InputError

ENDINGS = (".parquet", ".csv", ".xlsx")
SHEET_ROWS = 1_048_575  # below the heading
_CELL_CHARACTERS = 32_767
# A spreadsheet takes a CSV cell that starts like this for a formula, quoted or not. Text that
# starts with apostrophes before such a sign gets one more too, so that it can always be undone.
_FORMULA = r"^('*(\s*[=+\-@]|[\t\r]))"


def export_view(
    run: Run, runs: list[Run], view: str, ending: str, target: Path, advance: Callable[[int], None]
) -> int:
    """Write a view in the format of a file ending, and give its number of rows.

    A workbook is slow to write, so `advance` is told of its rows on the way.
    """
    with connect(run, runs, [view]) as connection:
        rows = connection.sql(f"SELECT count(*) FROM {view}").fetchall()[0][0]
        if ending == ".xlsx" and rows > SHEET_ROWS:
            raise InputError(
                f"{view} has {rows:,} rows, and a sheet holds {SHEET_ROWS:,}; "
                "export to .parquet or .csv instead"
            )
        try:
            if ending == ".xlsx":
                _xlsx(connection, view, target, advance)
            elif ending == ".csv":
                _csv(connection, view, target)
            else:
                connection.execute(f"COPY {view} TO {literal(target)} (FORMAT parquet)")
        except duckdb.IOException as error:
            raise OSError(str(error)) from None
    return int(rows)


def _csv(connection: duckdb.DuckDBPyConnection, view: str, target: Path) -> None:
    def safe(text: str) -> str:
        return f"regexp_replace({text}, {literal(_FORMULA)}, '''\\1')"

    relation = connection.view(view)
    headings = connection.sql(
        f"SELECT {', '.join(safe(literal(name)) for name in relation.columns)}"
    ).fetchall()[0]
    selected = ", ".join(
        f"{safe(identifier(name)) if kind == 'VARCHAR' else identifier(name)} "
        f"AS {identifier(heading)}"
        for name, kind, heading in zip(relation.columns, relation.types, headings, strict=True)
    )
    connection.execute(f"COPY (SELECT {selected} FROM {view}) TO {literal(target)} (FORMAT csv)")


def _xlsx(
    connection: duckdb.DuckDBPyConnection, view: str, target: Path, advance: Callable[[int], None]
) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    relation = connection.view(view)
    with TemporaryDirectory(prefix="lifeval-export-") as scratch, _Patient(target, "w") as file:
        options = {"constant_memory": True, "tmpdir": scratch, "nan_inf_to_errors": True}
        book = Workbook(file, {**options, "use_zip64": True})  # used only where needed
        sheet = book.add_worksheet(view)
        bold, day = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd"})
        money = book.add_format({"num_format": "#,##0.00####"})
        for column, (name, kind) in enumerate(zip(relation.columns, relation.types, strict=True)):
            sheet.set_column(
                column, column, max(len(name), 14) + 3, money if kind == "DOUBLE" else None
            )
            _write_text(sheet, 0, column, name, bold)
        row = 0
        connection.execute(f"FROM {view}")
        while rows := connection.fetchmany(10_000):
            for values in rows:
                row += 1
                for column, value in enumerate(values):
                    if isinstance(value, bool):
                        sheet.write_boolean(row, column, value)
                    elif isinstance(value, float | int):
                        sheet.write_number(row, column, value)
                    elif type(value) is date and value >= date(1900, 3, 1):  # Excel has no earlier
                        sheet.write_datetime(row, column, value, day)
                    elif value is not None:
                        _write_text(sheet, row, column, str(value))
            advance(len(rows))
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, row, len(relation.columns) - 1)
        try:
            book.close()
        except FileCreateError as error:
            # The scratch folder is full. Let go of the zip file while it can still be closed.
            traceback.clear_frames(error.args[0].__traceback__)
            raise OSError(str(error)) from None
        if file.fault:
            raise file.fault


class _Patient(io.FileIO):
    """Keeps a failure to write for the end. A zip file left open would print a traceback."""

    fault: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = memoryview(data)
        try:
            while rest and not self.fault:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.fault = error
        return len(data)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any = None) -> None:
    if len(text) > _CELL_CHARACTERS:
        raise InputError(f"row {row} has a text too long for a cell; export to .parquet or .csv")
    if text.startswith("<r>") and text.endswith("</r>"):
        # xlsxwriter would pass this on as its own markup, unless it is really made of runs.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text, style)
