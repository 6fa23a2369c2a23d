"""The job and its results in Python. The work is done by the functions that the command calls."""

import os
import warnings
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from pipelines import notebook
from pipelines.job.runner import Progress
from pipelines.job.totals import coverage
from pipelines.readers.tables.load import load_table
from pipelines.reports.formats import visible
from pipelines.start import start_run
from pipelines.store import runs
from pipelines.store.access import require_local
from pipelines.store.frames import query_frame, scan_view
from schemas.errors import InputError
from schemas.table_source import TableSource
from valuation.tables import Table

PathName = str | os.PathLike[str]


class Run:
    """A published run. `lifeval.run` and `Store.run` give one."""

    def __init__(self, published: runs.Run) -> None:
        self._run, self._store = published, published.folder.parent.parent

    @property
    def run_id(self) -> str:
        """The id by which the store and the commands know it."""
        return self._run.run_id

    @property
    def valuation_date(self) -> date:
        """The day at whose end the book was valued."""
        return self._run.manifest.valuation_date

    @property
    def complete(self) -> bool:
        """False if rows were rejected. They are in the view `rejects`, and in no total."""
        return self._run.manifest.complete

    @property
    def warnings(self) -> list[str]:
        """All that the run warned of."""
        return list(self._run.manifest.warnings)

    @property
    def totals(self) -> pl.DataFrame:
        """One row, with a column for each total of the book."""
        return pl.DataFrame([self._run.manifest.totals])

    @property
    def report(self) -> Path:
        """The path of report.html. report.xlsx is beside it."""
        return self._run.folder / "report.html"

    def view(self, name: str) -> pl.LazyFrame:
        """One of the views that `lifeval sql --describe` lists, such as "policy_results"."""
        return scan_view(self._store, self._run, name)

    def sql(self, query: str) -> pl.DataFrame:
        """The answer to a DuckDB query on the views."""
        return query_frame(self._store, self._run, query)

    def __repr__(self) -> str:
        return notebook.run_text(self._run)

    def _repr_html_(self) -> str:
        return notebook.run_html(self._run)


class Store:
    """A folder of published runs. `lifeval.open_store` gives one."""

    def __init__(self, path: PathName) -> None:
        runs.require_store(_path(path))
        self.path = _path(path).absolute()

    @property
    def runs(self) -> pl.DataFrame:
        """The view `runs`: a row for each run, with its totals."""
        return query_frame(self.path, runs.find_run(self.path), "FROM runs")

    def run(self, name: str = "latest") -> Run:
        """The run with this id or unique prefix of one; "latest" is the last published."""
        found = runs.find_run(self.path, name)
        _warn(_if_incomplete(found))
        return Run(found)

    def __repr__(self) -> str:
        return f"Store({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return notebook.runs_html(str(self.path), runs.list_runs(self.path))


def run(
    run_file: PathName,
    store: PathName = "store",
    *,
    valuation_date: date | str | None = None,
    direct: bool = True,
    force: bool = False,
) -> Run:
    """Values a book, applies the controls and publishes the run, as `lifeval run` does.

    `direct=False` goes through Prefect. Unchanged inputs give the existing run, unless `force`.
    Bad input raises `InputError`, and a failed control `JobError`; nothing is published then.
    """
    day = _date(valuation_date)
    published = start_run(
        _path(run_file), _path(store), day, direct=direct, force=force, progress=Progress()
    )
    _warn([*published.run.manifest.warnings, *_if_incomplete(published.run)])
    return Run(published.run)


def open_store(path: PathName = "store") -> Store:
    """The store in this folder, which must be one already."""
    return Store(path)


def read_table(file: PathName | None = None, **keys: Any) -> Table:
    """A table as a run would read it. The keys are those of `[tables.NAME]` in a run file."""
    try:
        source = TableSource.model_validate(_plain({"file": file, **keys}))
    except ValidationError as error:
        raise InputError(*_key_faults(error)) from None
    loaded = load_table(Path(source.file or source.law or "table").name, source, _existing)
    _warn(loaded.warnings)
    return loaded.table


def _path(name: PathName) -> Path:
    """As the command takes a path, for which a shell has expanded the ~."""
    require_local(path := Path(os.path.expanduser(name)))
    return path


def _existing(name: str) -> Path:
    if not (path := _path(name)).is_file():
        raise InputError(f"there is no file {path.absolute()}")
    return path


def _date(day: date | str | None) -> date | None:
    if isinstance(day, datetime):
        return day.date()
    try:
        return day if day is None or isinstance(day, date) else date.fromisoformat(day)
    except (TypeError, ValueError):
        raise InputError(f"valuation_date is {day!r}; expected a date such as 2025-12-31") from None


def _plain(value: Any) -> Any:
    """Paths as text, as a run file has them."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _key_faults(error: ValidationError) -> Iterable[str]:
    for fault in error.errors():
        key = ".".join(map(str, fault["loc"]))
        for cause in fault["msg"].removeprefix("Value error, ").split("\n"):
            yield f"{key}: {cause}" if key else cause


def _if_incomplete(published: runs.Run) -> list[str]:
    return [] if published.manifest.complete else [coverage(published.manifest)]


def _warn(messages: Iterable[str]) -> None:
    """What the command prints on standard error, placed at the line of the caller's caller."""
    for message in messages:
        warnings.warn(visible(message), stacklevel=3)
