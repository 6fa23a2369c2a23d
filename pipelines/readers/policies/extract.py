"""A policy extract, in one or more files, as batches of typed rows."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Self

import polars as pl

from pipelines.readers.policies.header import Layout, key, lay_out
from pipelines.readers.policies.opening import open_tables
from pipelines.readers.policies.rows import Batch, RowReader
from pipelines.readers.policies.table import Table
from pipelines.readers.policies.totals import TOTALS, Tally, check_control_totals
from pipelines.readers.policies.unused import unused_columns
from schemas.errors import InputError
from schemas.manifest import COLUMNS, NOT_USED
from schemas.policy_source import PolicySource
from schemas.run_file import RunFile
from schemas.terms import MAX_LIVES, ORIGIN, of_life

__all__ = ["Batch", "Extract"]


class Extract:
    """The policies in `files`, each a name for messages and a path.

    `grouped` are the columns that reports use, and `choices` what the run lets a text term be.
    `detected` says how each file was read. It and `warnings` are complete once `batches` is done.
    """

    def __init__(
        self,
        source: PolicySource,
        files: list[tuple[str, Path]],
        valuation_date: date,
        batch_rows: int,
        required: Sequence[str] = (),
        grouped: Collection[str] = (),
        choices: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        self.source, self.warnings = source.straightened(choices or {})
        self._files, self._required, self._grouped = files, required, grouped
        self._valuation_date, self._batch_rows = valuation_date, batch_rows
        self._given: dict[str, set[str]] = {}
        self._layouts: list[Layout] = []
        self._totals: list[dict[str, float]] = []
        self.columns: dict[str, pl.DataType] = {}
        self.detected: dict[str, dict[str, str]] = {}

    @classmethod
    def of(cls, run: RunFile, files: list[tuple[str, Path]]) -> Self:
        """A run's extract. An end age is counted as the bases count ages, if they all agree."""
        assert run.policies is not None
        compared = run.compare.columns if run.compare else {}
        source = in_edition("policies", run.policies, run.edition, compared)
        rules = {basis.age_rule for basis in run.bases.values()}
        if source.end_age_rule is None and len(rules) == 1:
            source = source.model_copy(update={"end_age_rule": rules.pop()})
        # One message about a missing column serves better than a fault in every row.
        given = {
            name.replace("birth_date", "entry_age") for x in run.products.values() for name in x
        }
        required = [
            name for name in ("issue_date", "sum_assured", "entry_age") if name not in given
        ]
        day, batch_rows = run.valuation_date, run.batch_rows
        used = [*run.report.group_by, *compared.values()]
        return cls(source, files, day, batch_rows, required, used, _choices(run))

    @classmethod
    def of_exits(cls, run: RunFile, files: list[tuple[str, Path]]) -> Self:
        """A run's file of exits."""
        assert run.exits is not None
        source = in_edition("exits", run.exits, run.edition, {})
        return cls(source, files, run.valuation_date, run.batch_rows, (), (), _choices(run))

    def files_with(self, term: str) -> list[str]:
        """The names of the tables that give this term, once `batches` has begun."""
        return [name for name, terms in self._given.items() if term in terms]

    def batches(self) -> Iterator[Batch]:
        """Every row of every file, in order and with the same columns.

        What is wrong with a file as a whole is raised last, so that one pass shows every fault.
        """
        faults: list[str] = []
        for table, layout in self.open(faults):
            reader = self.reader(table, layout)
            try:
                yield from map(self.conformed, _regrouped(reader.batches(), self._batch_rows))
            except InputError as error:
                faults += error.messages
            self.note(table, reader.tally)
        self.close(faults)

    def open(self, faults: list[str]) -> list[tuple[Table, Layout]]:
        """Reads the headers. A file that cannot be opened adds to `faults`."""
        tables = list(self._tables(faults))
        self.columns, self._layouts = self._schema(tables), [layout for _, layout in tables]
        self._given = {x.name: {*layout.terms, *self.source.defaults} for x, layout in tables}
        return tables

    def reader(self, table: Table, layout: Layout) -> RowReader:
        prefix = f"{table.name}:" if len(self._layouts) > 1 else ""
        return RowReader(table, layout, self.source, self._valuation_date, prefix)

    def conformed(self, batch: Batch) -> Batch:
        """With the columns of all the files."""
        rows = batch.rows.select(
            name if name in batch.rows else pl.lit(None, dtype).alias(name)
            for name, dtype in self.columns.items()
        )
        return Batch(rows, batch.faults)

    def note(self, table: Table, tally: Tally) -> None:
        """A table has been read."""
        self._totals.append({name: getattr(tally, name) for name in TOTALS})
        self.detected[table.name] = table.detected
        self.warnings += table.warnings
        if len(self._layouts) > 1 and not tally.rows:
            self.warnings.append(f"{table.name}: there is no policy in it")

    def close(self, faults: list[str]) -> None:
        """All have been read. Raises InputError with `faults` and those of the whole extract."""
        signs = {found.get("currency sign"): name for name, found in self.detected.items()}
        if len(signs.keys() - {None}) > 1:
            places = " and ".join(f"{sign} in {name}" for sign, name in signs.items() if sign)
            faults.append(f"policies: amounts are in several currencies, {places}")
        if faults:
            raise InputError(*faults)
        doubts, unused = unused_columns(self._layouts, self.source, self._grouped)
        self.warnings += doubts
        if unused:
            self.detected[COLUMNS] = {NOT_USED: ", ".join(unused)}
        if self.source.control_totals:
            self.detected["control totals"] = check_control_totals(
                self.source.control_totals, self._totals
            )

    def _tables(self, faults: list[str]) -> Iterator[tuple[Table, Layout]]:
        for name, path in self._files:
            try:
                for table in open_tables(name, path, self.source):
                    yield table, lay_out(table, self.source, self._required)
            except InputError as error:
                faults += error.messages

    def _schema(self, tables: list[tuple[Table, Layout]]) -> dict[str, pl.DataType]:
        """The columns of all the files. An extra is spelt as in the first file that has it."""
        names = {"policy_id", *self.source.defaults}
        spellings: dict[str, str] = {}
        for _, layout in tables:
            names.update(layout.terms)
        for table, layout in tables:
            for name in list(layout.extras):
                spelt = spellings.setdefault(key(name), name)
                spelt = f"extra_{name}" if name.casefold() in names else spelt
                if spelt not in layout.extras:
                    layout.extras[spelt] = layout.extras.pop(name)
            absent = sorted(names - {"policy_id", *layout.terms, *self.source.defaults})
            if absent:
                table.warnings.append(
                    f"{table.name}: unlike other files, it has no column {', '.join(absent)}"
                )
        for term, stand_ins in self.source.stand_ins.items():
            if any(stand_in.name in names for stand_in in stand_ins):
                names.add(term)
            if any(x.name in names and x.name.endswith("_date") for x in stand_ins):
                names |= {f"{term}_months"} & {*self.source.terms}
        terms = {name: x.dtype for name, x in self.source.readable.items() if name in names}
        extras = {name: pl.String() for _, layout in tables for name in layout.extras}
        return {**ORIGIN, **terms, **extras}


def in_edition(
    section: str, source: PolicySource, edition: int, compared: Mapping[str, str]
) -> PolicySource:
    """The section as this edition reads it, or its faults."""
    try:
        return source.in_edition(edition, compared)
    except ValueError as error:
        raise InputError(*(f"{section}.{line}" for line in str(error).splitlines())) from None


def _choices(run: RunFile) -> dict[str, Collection[str]]:
    causes = [pair for basis in run.bases.values() for pair in basis.causes().items()]
    every = (tables for basis in run.bases.values() for tables in basis.tables())
    sexes = {sex for tables in every if isinstance(tables, dict) for sex in tables}
    states = {state for basis in run.bases.values() for state in basis.states()[1:]}
    return {
        "product": run.products,
        **dict.fromkeys(("basis", "reserve_basis"), run.bases),
        "exit_cause": {"surrender", "lapse", *(cause for cause, _ in causes), *states},
        **{of_life("sex", life): sexes for life in range(1, MAX_LIVES + 1)},
    }


def _regrouped(batches: Iterable[Batch], size: int) -> Iterator[Batch]:
    """In batches of `size` rows, whatever the size of the blocks in which the file was read."""
    rest = None
    try:
        for batch in batches:
            rows, faults = batch.rows, batch.faults
            if rest:
                rows, faults = pl.concat([rest.rows, rows]), pl.concat([rest.faults, faults])
            while rows.height >= size:
                cut = int((faults["line"] <= rows["line"][size - 1]).sum())
                yield Batch(rows[:size], faults[:cut])
                rows, faults = rows[size:], faults[cut:]
            rest = Batch(rows, faults) if rows.height else None
    except InputError:
        if rest:
            yield rest
        raise
    if rest:
        yield rest
