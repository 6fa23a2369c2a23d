"""`lifeval table`: how a file of rates is read."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
from cyclopts import Parameter
from pydantic import ValidationError

from pipelines.cli.output import Format, FormatOption, note, print_frame, print_rows
from pipelines.readers.tables.improvement import scale_entries
from pipelines.readers.tables.load import from_rates, rate_rows, read_ultimate
from pipelines.readers.tables.rates import Rates
from pipelines.readers.tables.read import read_rates
from schemas.errors import InputError
from schemas.table_source import Holds, Scale, SelectBy, TableSource
from valuation.library.life_table import life_table
from valuation.tables import Table

_RADIX = 100_000.0
# The columns that are proportional to the radix.
_COUNTS = ("l", "d", "D", "N", "S", "C", "M", "R")
_Flag = Annotated[bool, Parameter(negative="")]
_Several = Annotated[list[str] | None, Parameter(negative="")]


def table(
    file: Path,
    *,
    sheet: str | None = None,
    column: str | None = None,
    year: str | None = None,
    interest: float | None = None,
    part: str | None = None,
    cells: str | None = None,
    ages_across: _Flag = False,
    age_column: str | None = None,
    duration_column: str | None = None,
    select_columns: _Several = None,
    where: _Several = None,
    ultimate: _Several = None,
    by_policy_year: _Flag = False,
    by_calendar_year: _Flag = False,
    by_birth_year: _Flag = False,
    entry_age: int | None = None,
    issue_year: int | None = None,
    survivors_column: str | None = None,
    holds: Holds | None = None,
    scale: Scale | None = None,
    select_by: SelectBy | None = None,
    ultimate_by: SelectBy | None = None,
    ultimate_only: _Flag = False,
    content: Literal["mortality", "lapse", "other"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    format: FormatOption = "table",
) -> None:
    """Show how a mortality file is read, as rows of age, duration and q.

    For a select rate, age is the entry age and duration counts from 0. An ultimate rate has no
    duration. The options are the keys of a table in the run file.

    Parameters
    ----------
    file
        XTbML, CSV, text, xlsx, xls, ods or Parquet.
    sheet
        The workbook's sheet.
    column
        Words of the column's headers, such as "female qx", or its letter.
    year
        The calendar year or period, such as 2021 or 2017-2019.
    interest
        Add l, d, the curtate e and the commutation columns at this rate, such as 0.04.
    part
        One of the tables in an XTbML file, by number or description.
    cells
        The range that holds the table, such as B5:F105.
    ages_across
        The ages run along a row.
    age_column
        The header or letter of the ages.
    duration_column
        The header or letter of the durations.
    select_columns
        The select columns in the order of their durations, such as B,C,D.
    where
        Read only the rows with this value, such as sex=H. May be repeated.
    ultimate
        Where the ultimate rates are, such as sheet=Ultimate or file=u.csv. May be repeated.
    by_policy_year
        The rows are policy years, whatever their header says.
    by_calendar_year
        Read every calendar year. The rows gain a column year.
    by_birth_year
        Read every year of birth. The rows gain a column year, the calendar year.
    entry_age
        Show only the rates that a life meets from this age on.
    issue_year
        The year in which that life enters, for a table by year.
    survivors_column
        The lives from whom counts of exits come.
    holds
        What the column holds. With improvement, the rows are age, year and rate.
    scale
        The unit of the rates.
    select_by
        The age by which the select rows run.
    ultimate_by
        The age by which the ultimate column runs.
    ultimate_only
        Leave the select rates out.
    content
        What the rates are of.
    decimal
        The decimal mark.
    encoding
        The encoding of a text file.
    """
    keys = {key: value for key, value in locals().items() if key in TableSource.model_fields}
    source = _source(keys | {"file": str(file)})
    if (issue_year is not None and entry_age is None) or None not in (entry_age, interest):
        raise InputError("--issue-year needs --entry-age, and --interest does not go with it")
    if interest is not None and not -0.5 <= interest < 1:
        raise InputError(f"--interest {interest:g} is outside -0.5 to 1; write 4% as 0.04")
    try:
        rates = read_rates(file, str(file), source)
        if holds == "improvement":
            _show_improvement(rates, source, interest, format)
        elif entry_age is not None:
            _show_life(rates, source, entry_age, issue_year, format)
        else:
            _show_table(rates, source, interest, format)
    except InputError as error:
        named = re.findall(r'`(\w+)`|\b(\w+) = ["\dt{]', str(error))
        options = dict.fromkeys(key for pair in named for key in pair if key in keys)
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in options if key != "file")
        hint = [f"On the command line: {flags}"] if flags else []
        raise InputError(*error.messages, *hint) from None


def _source(keys: dict[str, Any]) -> TableSource:
    keys = {key: value for key, value in keys.items() if value is not False}
    names = [name.strip() for given in keys["select_columns"] or () for name in given.split(",")]
    keys["select_columns"] = names or None
    keys["where"] = _pairs("--where", keys["where"])
    ultimate = _pairs("--ultimate", keys["ultimate"]) or {}
    keys["ultimate"] = {key.replace("-", "_"): value for key, value in ultimate.items()} or None
    if "where" in ultimate:
        given = ultimate["where"]
        given = [given] if isinstance(given, str) else given
        keys["ultimate"]["where"] = _pairs("--ultimate where", given)
    try:
        return TableSource(**keys)
    except ValidationError as error:
        faults = [
            "".join(f"--{str(key).replace('_', '-')}: " for key in fault["loc"][:1])
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
        ]
        raise InputError(*faults) from None


def _pairs(flag: str, given: list[str] | None) -> dict[str, str | list[str]] | None:
    """NAME=VALUE as a mapping; a name that is repeated has a list."""
    found: dict[str, list[str]] = {}
    for pair in given or ():
        name, sign, value = pair.partition("=")
        if not sign:
            raise InputError(f'{flag}: "{pair}" is not of the form NAME=VALUE')
        found.setdefault(name.strip(), []).append(value.strip())
    return {name: each[0] if len(each) == 1 else each for name, each in found.items()} or None


def _tell(detected: dict[str, str], warnings: list[str]) -> None:
    facts = (f"{key}: {value}" for key, value in detected.items() if value)
    note(*facts, *(f"Warning: {warning}" for warning in warnings))


def _show_improvement(
    rates: Rates, source: TableSource, interest: float | None, format: Format
) -> None:
    if interest is not None:
        raise InputError("--interest needs a mortality table, not an improvement scale")
    rows = [(entry.row, entry.column, entry.value) for entry in scale_entries(rates, source.scale)]
    _tell(rates.detected, rates.warnings)
    print_rows(("age", "year", "rate"), rows, format)


def _show_life(
    rates: Rates, source: TableSource, age: int, year: int | None, format: Format
) -> None:
    loaded = from_rates(Path(str(source.file)).name, rates, source, read_ultimate(source, Path))
    if loaded.table.generational and year is None:
        raise InputError("a table by year needs --issue-year with --entry-age")
    track = loaded.table.track(age, year, close=False)
    if not track.q:
        raise InputError(str(track.gap))
    _tell(loaded.detected, [*loaded.warnings, *filter(None, [track.gap])])
    rows = pl.DataFrame({"age": age, "duration": range(len(track.q)), "q": track.q})
    print_frame(rows, format, decimals={"q": 8})


def _show_table(rates: Rates, source: TableSource, interest: float | None, format: Format) -> None:
    loaded = from_rates(Path(str(source.file)).name, rates, source, read_ultimate(source, Path))
    rows, warnings = rate_rows(loaded.table), loaded.warnings
    if interest is not None:
        alive = {e.row: e.value for e in rates.entries if rates.holds == "l" and e.column is None}
        table = _after_last_gap(loaded.table)
        rows = _with_life_table(rows, table, interest, alive.get(table.first_age) or _RADIX)
        if table.first_age > loaded.table.first_age:
            warnings.append(f"l starts at age {table.first_age}, after the last missing rate")
        if 1 not in table.q:
            warnings.append(f"the table is closed by q = 1 at age {table.last_age + 1}")
    _tell(loaded.detected, warnings)
    print_frame(rows, format, decimals={"q": 8, "e": 4} | dict.fromkeys(_COUNTS, 4))


def _after_last_gap(table: Table) -> Table:
    if table.by_policy_year or table.by_calendar_year or table.q[-1] is None:
        raise InputError("--interest needs a table with ultimate rates by age alone")
    start = max((at + 1 for at, rate in enumerate(table.q) if rate is None), default=0)
    return replace(table, q=table.q[start:], first_age=table.first_age + start)


def _with_life_table(rows: pl.DataFrame, table: Table, rate: float, radix: float) -> pl.DataFrame:
    """As in printed tables, each entry age's l joins the ultimate l after the select period."""
    ultimate = life_table(table, rate, radix=radix)
    alive = dict(ultimate.select("age", "l").iter_rows())
    parts = [ultimate.with_columns(duration=pl.lit(None, pl.Int64))]
    for age, select in table.select.items():
        if table.track(age).gap:
            continue
        own = life_table(table, rate, entry_age=age)
        # A row that dies out within the select period starts from the ultimate l of its age.
        years = len(select) if len(select) < own.height and own["l"][len(select)] else 0
        factor = alive[age + years] / own["l"][years] if age + years in alive else None
        parts.append(
            own.head(len(select)).with_columns(
                pl.col(_COUNTS) * pl.lit(factor, pl.Float64),
                age=pl.lit(age, pl.Int64),
                duration=pl.col("age") - age,
            )
        )
    columns = pl.concat(parts).cast({"age": pl.Int32, "duration": pl.Int32})
    keys = ["age", "duration", "q"]
    joined = rows.join(columns, keys, "full", nulls_equal=True, coalesce=True)
    return joined.sort(pl.col("duration").is_null(), "age", "duration")
