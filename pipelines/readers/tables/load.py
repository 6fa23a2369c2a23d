"""From a `[tables.NAME]` of the run file to a table of rates."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pipelines.readers.tables import plausibility
from pipelines.readers.tables.build import build_table
from pipelines.readers.tables.diagonal import build_diagonal
from pipelines.readers.tables.improvement import build_improvement
from pipelines.readers.tables.laws import build_law
from pipelines.readers.tables.loaded import LoadedTable, rate_rows, sample
from pipelines.readers.tables.rates import Entry, Rates
from pipelines.readers.tables.roles import check_roles
from schemas.errors import InputError
from schemas.table_source import LAW_PARAMETERS, Selection, TableSource
from valuation.tables import Table

__all__ = ["LoadedTable", "check_roles", "from_rates", "load_table", "rate_rows", "read_ultimate"]

_LAST_AGE_OF_A_LAW = 130
_AGE_BASES = {"nearest_birthday": "ANB", "last_birthday": "ALB"}


def load_table(name: str, source: TableSource, locate: Callable[[str], Path]) -> LoadedTable:
    """Read or compute one table. `locate` gives the path of a file that the run file names."""
    try:
        if source.law is not None:
            loaded = _from_law(name, source)
        elif source.file is not None:
            rates = _read(source.file, source, locate)
            loaded = from_rates(name, rates, source, read_ultimate(source, locate))
        else:
            start = 1 if source.by_policy_year else source.first_age or 0
            entries = [Entry(start + at, None, rate) for at, rate in enumerate(source.q or ())]
            rates = Rates("q", entries, "q", by_policy_year=bool(source.by_policy_year))
            rates.detected["heading"] = "rates written out in the run file"
            loaded = from_rates(name, rates, source)
        loaded = _improved(replace(loaded, table=_adjusted(loaded.table, source)), source, locate)
    except InputError as error:
        raise InputError(*(f'table "{name}": {message}' for message in error.messages)) from None
    return replace(
        loaded,
        warnings=[f'table "{name}": {warning}' for warning in loaded.warnings],
        detected=loaded.detected | {"sample": sample(loaded.table)},
    )


def _from_law(name: str, source: TableSource) -> LoadedTable:
    law = build_law(source)
    last_age = _LAST_AGE_OF_A_LAW if source.last_age is None else source.last_age
    table = Table.from_law(law, last_age, name)
    cut_short = source.last_age is None and table.last_age == last_age and law.death(last_age) < 1
    given = [
        f"{k} = {value:g}" for k in LAW_PARAMETERS if (value := getattr(source, k)) is not None
    ]
    detected = {"law": str(source.law), "heading": f"the law {source.law} with {', '.join(given)}"}
    table = replace(table, cut_short=cut_short, age_basis=source.age_basis)
    return LoadedTable(table, detected=detected, content="mortality")


def read_ultimate(source: TableSource, locate: Callable[[str], Path]) -> Rates | None:
    """The rates that `ultimate` names. In the table's own file, they are read as it is."""
    if source.ultimate is None:
        return None
    options = source.ultimate
    if options.file is None:
        keys = [key for key in ("sheet", "encoding", "decimal") if getattr(options, key) is None]
        options = options.model_copy(update={key: getattr(source, key) for key in keys})
    try:
        return _read(options.file or str(source.file), options, locate)
    except InputError as error:
        raise InputError(*(f"in `ultimate`: {message}" for message in error.messages)) from None


def _read(file: str, options: Selection, locate: Callable[[str], Path]) -> Rates:
    # A run on laws alone does not pay for the file readers.
    from pipelines.readers.tables.read import read_rates

    return read_rates(locate(file), file, options)


def from_rates(
    name: str, rates: Rates, source: TableSource, ultimate: Rates | None = None
) -> LoadedTable:
    """The table of a file's rates, checked for plausibility."""
    if rates.holds == "improvement":
        raise InputError(
            f"{rates.place}: this is an improvement scale, not a table of rates; name it in a "
            "mortality table as improvement = { file = ..., base_year = ... }, or pick "
            "another `column`"
        )
    rates.content = source.content or rates.content
    if source.by_calendar_year or source.by_birth_year:
        table = build_diagonal(name, rates, source)
    else:
        table = build_table(name, rates, source, ultimate)
    if basis := source.age_basis or rates.age_basis:
        table = replace(table, age_basis=basis)
        rates.detected["age basis"] = _AGE_BASES.get(basis, basis.replace("_", " "))
    warnings = [*rates.warnings, *plausibility.gaps(table)]
    if source.file and not table.by_policy_year and _may_be_mortality(table, rates):
        warnings += plausibility.mortality_warnings(table)
    detected = {key: value for key, value in rates.detected.items() if value}
    if rates.content != "unstated":
        detected["content"] = rates.content
    if table.by_policy_year:
        detected.setdefault("by", "policy year")
    elif any(rate is not None for rate in table.q):
        detected["ages"] = f"{table.first_age} to {table.last_age}"
    detected["sample"] = sample(table)
    return LoadedTable(
        table, warnings, detected, rates.content, rates.dependent, rates.repeats_from
    )


def _may_be_mortality(table: Table, rates: Rates) -> bool:
    """Another cause may fall with age or be 0; mortality is higher in a table's second half."""
    known = [rate for rate in table.q if rate]
    half = len(known) // 2
    rising = half > 0 and sorted(known[half:])[half // 2] >= sorted(known[:half])[half // 2]
    return rates.content == "mortality" or (rates.content == "unstated" and rising)


def _adjusted(table: Table, source: TableSource) -> Table:
    """The table with the run file's `last_age` and `select_factors`."""
    for key in ("last_age", "select_factors", "improvement"):
        if table.by_policy_year and getattr(source, key) is not None:
            raise InputError(f"`{key}` needs a table by age, and this one is by policy year")
    if source.last_age is not None and source.law is None:
        table = _ended_at(table, source.last_age)
    if not source.select_factors:
        return table
    if table.select:
        raise InputError("`select_factors` needs ultimate rates alone; set ultimate_only = true")
    select = {
        table.first_age + start: tuple(
            rate if rate is None or rate == 1 else min(1.0, rate * factor)
            for rate, factor in zip(table.q[start:], source.select_factors, strict=False)
        )
        for start in range(table.last_age - table.first_age + 1)
    }
    # The rates are no longer the law's.
    return replace(table, select=select, law=None)


def _ended_at(table: Table, age: int) -> Table:
    if not table.first_age <= age <= table.last_age + 1:
        raise InputError(
            f"last_age {age} is outside the table, "
            f"which runs from {table.first_age} to {table.last_age}"
        )
    select = {entry: row[: age - entry] for entry, row in table.select.items() if entry <= age}
    kept = age - table.first_age
    years = {year: (*q[:kept], 1.0) for year, q in table.by_calendar_year.items()}
    return replace(table, q=(*table.q[:kept], 1.0), select=select, by_calendar_year=years)


def _improved(
    loaded: LoadedTable, source: TableSource, locate: Callable[[str], Path]
) -> LoadedTable:
    if source.improvement is None:
        return loaded
    rates = _read(source.improvement.file, source.improvement, locate)
    improvement = build_improvement(rates, source.improvement, loaded.table)
    found = {f"improvement {key}": value for key, value in rates.detected.items() if value}
    found["heading"] = f"{loaded.detected['heading']}; improved by {rates.detected['heading']}"
    return replace(
        loaded,
        table=replace(loaded.table, improvement=improvement, law=None),
        warnings=[*loaded.warnings, *(f"{rates.place}: {warning}" for warning in rates.warnings)],
        detected=loaded.detected | found,
    )
