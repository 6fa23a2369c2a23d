"""What every step of one run is given: settings and paths, and never a policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from pipelines.analyses.work import Work
from pipelines.job.request import Request
from pipelines.job.stored import assumptions_of, read_tables
from pipelines.readers.tables.load import LoadedTable
from pipelines.store.staging import Staging
from schemas.manifest import Input
from schemas.run_file import RunFile
from valuation.assumptions import Assumptions, Period
from valuation.engine.book import Valued

if TYPE_CHECKING:
    from valuation.balance.declaration import Pot

# The last run's tables, so that a process reads them once however many steps it is given.
_TABLES: dict[Path, tuple[dict[str, LoadedTable], Assumptions]] = {}


class Shared(NamedTuple):
    """What a partition must know of the whole book. `expenses` are each policy's, by product."""

    rows: int
    expenses: Mapping[str, float]
    pots: "Mapping[str, Pot]"


class Results(NamedTuple):
    """One partition's `results` and `causes`, as they are stored. They never leave its step.

    `at_close` are its policies after the declaration of bonuses. `alone` are the results of the
    `covers` without their bonus, in their own currency.
    """

    results: pl.DataFrame
    causes: pl.DataFrame
    at_close: pl.DataFrame
    covers: pl.DataFrame
    alone: Valued


@dataclass(frozen=True)
class Job:
    """A request whose inputs have been archived. Only the archived copies are read."""

    request: Request
    staging: Staging
    inputs: tuple[Input, ...]

    @property
    def run(self) -> RunFile:
        return self.request.run

    @property
    def period(self) -> Period:
        return Period.of(self.run)

    @property
    def folder(self) -> Path:
        return self.staging.folder

    def files(self, role: str) -> list[tuple[str, Path]]:
        """The name and the archived copy of each input in this role."""
        return [(i.name, self.staging.input_path(i)) for i in self.inputs if i.role == role]

    def tables(self) -> dict[str, LoadedTable]:
        return self._loaded()[0]

    def assumptions(self) -> Assumptions:
        return self._loaded()[1]

    def work(self) -> Work:
        """The same, as the analyses take it."""
        return Work(self.run, self.assumptions(), self.folder)

    def _loaded(self) -> tuple[dict[str, LoadedTable], Assumptions]:
        loaded = _TABLES.get(self.staging.root)
        if loaded is None:
            locate = dict(self.files("table")).__getitem__
            tables = read_tables(self.run, locate)
            loaded = tables, assumptions_of(self.run, tables, locate)
            _TABLES.clear()
            _TABLES[self.staging.root] = loaded
        return loaded
