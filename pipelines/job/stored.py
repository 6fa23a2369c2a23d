"""A run's settings and assumptions: from a run file, or from the store alone."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path

from pipelines.readers.run_file import read_run_file
from pipelines.readers.tables.load import LoadedTable, check_roles, load_table
from pipelines.store.runs import Run
from schemas.errors import InputError
from schemas.run_file import RunFile
from valuation.assumptions import Assumptions


class TableError(InputError):
    """The faults of the tables that could not be read, which `names` lists."""

    names: list[str]


def stored_run_file(run: Run) -> RunFile:
    """A published run's settings, with `previous_run` as the id that it then meant."""
    manifest = run.manifest
    return RunFile.model_validate({**manifest.run_file, "previous_run": manifest.previous_run})


def from_store(run: Run) -> tuple[RunFile, Assumptions]:
    """What a published run was valued on, from its manifest and archived tables."""
    settings = stored_run_file(run)
    tables = {item.name: item for item in run.manifest.inputs if item.role == "table"}

    def locate(name: str) -> Path:
        return run.input_path(tables[name])

    return settings, assumptions_of(settings, read_tables(settings, locate), locate)


def from_run_file(path: Path, valuation_date: date | None = None) -> tuple[RunFile, Assumptions]:
    """The same from a run file and the tables beside it. No policy is read."""
    settings = read_run_file(path, valuation_date)

    def locate(name: str) -> Path:
        if not (found := beside(path.parent, name)).is_file():
            raise InputError(f"{path}: there is no table file {found}")
        return found

    return settings, assumptions_of(settings, read_tables(settings, locate), locate)


def beside(folder: Path, name: str) -> Path:
    """The file that a run file in `folder` names, even if that was written on Windows."""
    path = folder / name
    return path if path.exists() else folder / name.replace("\\", "/")


def read_tables(run: RunFile, locate: Callable[[str], Path]) -> dict[str, LoadedTable]:
    """Every table of the run file, or the faults of all of them."""
    loaded, faults = {}, []
    for name, source in run.tables.items():
        try:
            loaded[name] = load_table(name, source, locate)
        except InputError as error:
            faults += [*error.messages]
    if faults:
        refusal = TableError(*dict.fromkeys(faults))
        refusal.names = [name for name in run.tables if name not in loaded]
        raise refusal
    check_roles(run, loaded)
    return loaded


def assumptions_of(
    run: RunFile, loaded: dict[str, LoadedTable], locate: Callable[[str], Path]
) -> Assumptions:
    """The run file's bases and products on these tables, with its rates of exchange."""
    assumptions = Assumptions.of(run, {name: entry.table for name, entry in loaded.items()})
    rates = assumptions.exchange_rates
    if isinstance(name := run.exchange_rates, str):
        from pipelines.readers.exchange_rates import read_exchange_rates

        rates = read_exchange_rates(locate(name), name)
    if (own := rates.get(run.currency)) and {own.opening, own.closing, own.for_flows} != {1}:
        raise InputError(
            f"exchange_rates: {run.currency} is the run's currency, so its rates are 1"
        )
    return replace(assumptions, exchange_rates=rates)
