"""A table as it was read, and its rates as rows."""

from dataclasses import dataclass, field

import polars as pl

from pipelines.readers.tables.words import Content
from valuation.tables import Table

_SAMPLE_AGE = 40


@dataclass(frozen=True)
class LoadedTable:
    """A table, what looks odd in it, and how its file was read.

    `content` is what the file says it holds: mortality, lapse, other or unstated. `dependent`
    marks rates from counts of exits by several causes. `repeats_from` is the youngest age whose
    rate `last_rate_repeats` holds still.
    """

    table: Table
    warnings: list[str] = field(default_factory=list)
    detected: dict[str, str] = field(default_factory=dict)
    content: Content = "unstated"
    dependent: bool = False
    repeats_from: int | None = None


def sample(table: Table) -> str:
    """One rate, by which a reader can tell that the right column was taken."""
    if table.by_policy_year:
        year, rate = next((at, q) for at, q in enumerate(table.q, 1) if q is not None)
        return f"q in policy year {year} = {rate:.6g}"
    q, when = table.q, ""
    if table.by_calendar_year:
        at = min(max(_SAMPLE_AGE - table.first_age, 0), len(q) - 1)
        first = min(table.by_calendar_year.items(), key=lambda item: (item[1][at] is None, item[0]))
        q, when = first[1], f" in {first[0]}"
    elif table.improvement:
        when = f" in {table.improvement.base_year}"
    ultimate = {age: rate for age, rate in enumerate(q, table.first_age) if rate is not None}
    select = {age: row[0] for age, row in table.select.items() if row and row[0] is not None}
    parts = []
    for rates, label in ((select, "q at entry at {}"), (ultimate, "q at {}")):
        if rates:
            age = min(rates, key=lambda age: abs(age - _SAMPLE_AGE))
            parts.append(f"{label.format(age)}{when} = {rates[age]:.6g}")
    return ", ".join(parts)


def rate_rows(table: Table) -> pl.DataFrame:
    """Rows of age, duration, q: the select rates by entry age, then the ultimate rates.

    An ultimate rate has no duration, and a rate by policy year no age. Durations count from 0.
    Only a table by calendar year has the further column `year`.
    """
    schema = {"age": pl.Int32, "duration": pl.Int32, "q": pl.Float64}
    if table.by_calendar_year:
        cells = [
            (age, None, rate, year)
            for year, rates in table.by_calendar_year.items()
            for age, rate in enumerate(rates, table.first_age)
        ]
        return pl.DataFrame(cells, schema | {"year": pl.Int32}, orient="row").drop_nulls("q")
    rows: list[tuple[int | None, int | None, float | None]] = [
        (age, duration, rate)
        for age, rates in sorted(table.select.items())
        for duration, rate in enumerate(rates)
    ]
    for index, rate in enumerate(table.q):
        by_year = table.by_policy_year
        rows.append((None, index, rate) if by_year else (table.first_age + index, None, rate))
    return pl.DataFrame(rows, schema=schema, orient="row").drop_nulls("q")
