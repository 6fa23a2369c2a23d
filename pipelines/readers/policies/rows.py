"""One table's blocks as typed rows, with a fault for each cell or row that cannot be read."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date

import polars as pl

from pipelines.readers.policies.cells import CellReader
from pipelines.readers.policies.header import Layout
from pipelines.readers.policies.other_rows import policy_rows
from pipelines.readers.policies.stand_ins import Derivation, derivations
from pipelines.readers.policies.table import BROKEN, TIDY, Table, check_cell_lengths
from pipelines.readers.policies.texts import as_text
from pipelines.readers.policies.totals import Tally
from schemas.errors import InputError
from schemas.policy_source import READABLE, PolicySource, setting_value
from schemas.terms import FAULT
from valuation.keys import distinct


@dataclass(frozen=True)
class Batch:
    """Rows as read, and a fault for each cell that could not be."""

    rows: pl.DataFrame
    faults: pl.DataFrame


@dataclass(frozen=True)
class Noted:
    """All that reading a block of policies adds to what is known of its table."""

    totals: tuple[int, int, float]
    detected: dict[str, str]
    warnings: list[str]
    currencies: dict[str, int]


class RowReader:
    """Reads one table. `tally` holds its totals once `batches` is done."""

    def __init__(
        self, table: Table, layout: Layout, source: PolicySource, valuation_date: date, prefix: str
    ) -> None:
        self._table, self._layout, self._source, self._prefix = table, layout, source, prefix
        self._cells = CellReader(table, layout, source)
        self._stands_for = {x.name: name for name, own in source.stand_ins.items() for x in own}
        given = {*layout.terms, *source.defaults}
        self._derivations = list(derivations(given, source, valuation_date))
        self.tally = Tally(table)
        for each in self._derivations:
            table.detected[f"{each.term} from {each.column}"] = each.how or "in whole years"

    def batches(self) -> Iterator[Batch]:
        """A batch for each block."""
        yield from map(self.read, _read_ahead(self._table.blocks()))
        self.close()

    def read(self, raw: pl.DataFrame) -> Batch:
        """The next block."""
        check_cell_lengths(self._table.name, raw)
        found = policy_rows(self._table.name, raw, self._layout, self._source)
        rows, faults = self._typed(found.block)
        rows = self._with_defaults(rows, derived=False)
        totals = self.tally.add(rows, found.others)
        if totals:
            rows, *faults = (x.filter(~pl.col("line").is_in(totals)) for x in (rows, *faults))
        for derivation in self._derivations:
            rows = _derive(rows, derivation, faults)
            self._warn_of_zero(rows, derivation.column)
        return self._batch(self._with_defaults(rows, derived=True), faults)

    def noted(self) -> Noted:
        totals = self.tally.rows, self.tally.count, self.tally.sum_assured
        return Noted(totals, self._table.detected, self._table.warnings, self._cells.currencies)

    def take(self, noted: Noted) -> None:
        """The next block, which another reader has read."""
        self.tally.take(*noted.totals)
        self._table.detected |= noted.detected
        for warning in noted.warnings:
            self._table.warn_once(warning)
        for sign, line in noted.currencies.items():
            self._cells.currencies.setdefault(sign, line)

    def close(self) -> None:
        """After the last block. Raises InputError with what is wrong with the table as a whole."""
        self._check_currencies()
        self.tally.close()

    def _typed(self, block: pl.DataFrame) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
        columns, faults = {"line": block["line"]}, []
        if BROKEN in block:
            faults.append(block.select("line", reason=BROKEN).drop_nulls())
        for name, place in self._layout.terms.items():
            column = self._cells.read(block, name)
            columns[name] = column.values
            if column.unread.height:
                heading, term = self._layout.headings[place], self._stands_for.get(name, name)
                note = f' (column "{heading}")' if heading.casefold() != term else ""
                faults.append(
                    column.unread.select(
                        "value",
                        line=block["line"].gather(column.unread["row"]),
                        column=pl.lit(term),
                        reason=pl.col("reason") + pl.lit(note),
                    )
                )
        if self._source.ids_from_rows and "policy_id" not in columns:
            columns["policy_id"] = self._prefix + block["line"].cast(pl.String)
        columns |= {
            name: as_text(block[place], tidy=TIDY in block)
            for name, place in self._layout.extras.items()
        }
        return pl.DataFrame(columns), faults

    def _with_defaults(self, rows: pl.DataFrame, *, derived: bool) -> pl.DataFrame:
        """A stand-in wins over its term's default, so such a default comes after it."""
        late = {derivation.term for derivation in self._derivations}
        for name, value in self._source.defaults.items():
            if (name in late) == derived:
                default = pl.lit(setting_value(name, value), READABLE[name].dtype)
                if (months := f"{name}_months") in rows and months in self._source.terms:
                    default = pl.when(pl.col(months).is_null()).then(default)
                filled = pl.col(name).fill_null(default) if name in rows else default
                rows = rows.with_columns(filled.alias(name))
        return rows

    def _batch(self, rows: pl.DataFrame, faults: list[pl.DataFrame]) -> Batch:
        rows = rows.with_columns(file=pl.lit(self._table.name))
        found = pl.concat([FAULT.to_frame(), *faults], how="diagonal")
        if found.height:
            origin = rows.select("line", "file", "policy_id")
            found = found.drop("file", "policy_id").join(origin, "line", maintain_order="left")
        return Batch(rows, found.select(FAULT.names()).sort("line", maintain_order=True))

    def _warn_of_zero(self, rows: pl.DataFrame, column: str) -> None:
        is_plain = self._source.duration_counts == "exact" and not self._source.duration_date
        if is_plain and column.startswith("duration") and (rows[column] == 0).any():
            warning = (
                f"{self._table.name}: a policy with {column} 0 starts after the valuation date and "
                'has no reserve; if it is in force, set duration_counts = "completed"'
            )
            self._table.warn_once(warning)

    def _check_currencies(self) -> None:
        signs = sorted(self._cells.currencies.items(), key=lambda found: found[1])
        if len(signs) > 1:
            places = " and ".join(f"{sign} on line {line}" for sign, line in signs)
            raise InputError(
                f"{self._table.name}: amounts are in several currencies, {places}; "
                "value each currency in a run of its own"
            )
        if signs:
            self._table.detected["currency sign"] = signs[0][0]


def _read_ahead(blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The same blocks, each cut into cells while the one before it is being typed."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = pool.submit(next, blocks, None)
            yield block


def _derive(rows: pl.DataFrame, derivation: Derivation, faults: list[pl.DataFrame]) -> pl.DataFrame:
    term, column = derivation.term, derivation.column
    absent = {name for name in (term, "issue_date") if name not in rows}
    rows = rows.with_columns(
        pl.lit(None, READABLE[name].dtype).alias(name) for name in sorted(absent)
    )
    applies = pl.col(term).is_null() & pl.col(column).is_not_null()
    reason = derivation.reason()
    if term != "issue_date" and not column.endswith("_months"):
        # Else the term would stay empty, which means for life.
        unknown = pl.when(derivation.value.is_null() & pl.col("issue_date").is_null())
        reason = pl.coalesce(reason, unknown.then(pl.lit("needs the policy's issue_date")))
    # Dates are slow to work with, and few of them differ.
    read = {column, *derivation.value.meta.root_names(), *reason.meta.root_names()}
    number, kinds = distinct(rows.select(read))
    found = kinds.with_columns(_value=derivation.value, _why=reason)["_value", "_why"][number]
    own = rows.select("line", term, column).hstack(found)
    faults.append(
        own.filter(applies & pl.col("_why").is_not_null()).select(
            "line",
            column=pl.lit(term),
            value=pl.col(column).cast(pl.String).str.strip_suffix(".0"),
            reason=pl.format("{} (column {})", "_why", pl.lit(f'"{column}"')),
        )
    )
    value = pl.when(applies & pl.col("_why").is_null()).then("_value").otherwise(term)
    return rows.with_columns(own.select(value.alias(term)))
