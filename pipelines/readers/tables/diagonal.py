"""A table by age and year, whose rates a life meets along the diagonal."""

from dataclasses import replace

from pipelines.readers.tables.build import build_table
from pipelines.readers.tables.rates import Entry, Rates
from schemas.errors import InputError
from schemas.table_source import TableSource
from valuation.tables import Table

_MOST_WARNINGS = 3


def build_diagonal(name: str, rates: Rates, source: TableSource) -> Table:
    """Each year is read as a table of its own. Born in year b, a life is aged x in year b + x."""
    years: dict[int, list[Entry]] = {}
    for entry in rates.entries:
        if entry.column is None or rates.select_period or rates.by_policy_year:
            raise InputError(
                f"{rates.place}: the table is not by age and year, so leave "
                "`by_calendar_year` and `by_birth_year` out"
            )
        years.setdefault(entry.column, []).append(entry._replace(column=None))
    grid: dict[int, dict[int, float]] = {}
    warnings: dict[str, str] = {}
    for year, entries in sorted(years.items()):
        own = replace(rates, place=f"{rates.place}, year {year}", entries=entries, warnings=[])
        table = build_table(name, own, source)
        for warning in own.warnings:
            warnings.setdefault(warning, f"year {year}: {warning}")
        for age, rate in enumerate(table.q, table.first_age):
            if rate is not None:
                grid.setdefault(year + age if source.by_birth_year else year, {})[age] = rate
    rates.warnings += list(warnings.values())[:_MOST_WARNINGS]
    if lacking := sorted(set(range(min(years), max(years))) - set(years)):
        rates.warnings.append(
            f"no rates for {len(lacking)} years from {lacking[0]} on; "
            "a policy that needs one is rejected"
        )
    kind = "years of birth" if source.by_birth_year else "calendar years"
    rates.detected[kind] = f"{min(years)} to {max(years)}"
    latest = {age: rate for year in sorted(grid) for age, rate in grid[year].items()}
    ages = range(min(latest), max(latest) + 1)
    rates.repeats_from = ages[-1] if source.last_rate_repeats else None
    return Table(
        tuple(map(latest.get, ages)),
        ages[0],
        name,
        last_rate_repeats=source.last_rate_repeats,
        by_calendar_year={year: tuple(map(grid[year].get, ages)) for year in sorted(grid)},
        last_year_repeats=bool(source.last_year_repeats),
    )
