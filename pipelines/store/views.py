"""The SQL views over a run's Parquet parts, in a DuckDB connection of their own."""

import glob
from collections.abc import Iterable, Sequence
from datetime import UTC, date
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from pipelines.store.connections import new_connection
from pipelines.store.descriptions import STORED, VIEWS
from pipelines.store.runs import DamagedStoreError, Run
from schemas.results import Column
from schemas.terms import EDITION

_SQL_TYPES: dict[Any, str] = {
    pl.String: "VARCHAR",
    pl.Float64: "DOUBLE",
    pl.Int64: "BIGINT",
    pl.Int32: "INTEGER",
    pl.Boolean: "BOOLEAN",
    pl.Date: "DATE",
    pl.Datetime: "TIMESTAMP",
}


def connect(
    run: Run, runs: Sequence[Run] = (), views: Iterable[str] = VIEWS
) -> duckdb.DuckDBPyConnection:
    """An in-memory connection with the views of a published run, or of `Staging.preview`.

    `runs` and `all_policy_results` show `runs`, or else this run alone. Each view takes a
    millisecond or two to make, so name the `views` that you need.
    """
    connection = new_connection()
    for name in views:
        create_view(connection, name, run, runs or [run])
    return connection


def create_view(
    connection: duckdb.DuckDBPyConnection, name: str, run: Run, runs: Sequence[Run]
) -> None:
    """Add one view. It names each part, so that one which goes missing later is an error too."""
    try:
        connection.execute(f"CREATE VIEW {name} AS {_query(connection, name, run, runs)}")
    except (duckdb.IOException, duckdb.InvalidInputException) as error:
        raise DamagedStoreError(
            f"cannot read {name}: {str(error).splitlines()[0]}. "
            "`lifeval verify` lists all that is damaged"
        ) from None


def literal(value: object) -> str:
    """A Python value as SQL."""
    if value is None:
        return "NULL"
    if isinstance(value, int):
        return str(value)
    # A float goes as text too: DuckDB would read its digits as a decimal, and round twice.
    text = value.isoformat() if isinstance(value, date) else str(value)
    return "'{}'".format(text.replace("'", "''").replace("\0", "' || chr(0) || '"))


def identifier(name: str) -> str:
    """A column's name as SQL."""
    return '"{}"'.format(name.replace('"', '""'))


def run_row(run: Run) -> dict[str, Any]:
    """A run's row in the view `runs`."""
    manifest = run.manifest
    published, signoff = manifest.published_at, run.signoff
    derived = {
        "published_at": published and published.astimezone(UTC).replace(tzinfo=None, microsecond=0),
        "lifeval_version": manifest.versions.get("lifeval"),
        "manifest_sha256": run.manifest_sha256,
        "result": manifest.result,
        "signed": signoff is not None,
        "signed_by": signoff and signoff.by,
        "signed_at": signoff and signoff.at.astimezone(UTC).replace(tzinfo=None, microsecond=0),
        "signed_note": signoff and signoff.note,
    }
    return {
        column.name: derived.get(
            column.name, getattr(manifest, column.name, manifest.totals.get(column.name))
        )
        for column in VIEWS["runs"].columns
    }


def edition_of(run: Run) -> int:
    """Which headings were terms in this run."""
    return int(run.manifest.run_file.get("edition", 1))


def description_rows(name: str, edition: int = EDITION) -> list[list[str | None]]:
    """A view's rows in the view `descriptions`: its own, then those of its columns."""
    view, columns = VIEWS[name], VIEWS[name].of_edition(edition)
    rows: list[list[str | None]] = [[name, c.name, _type(c), c.description] for c in columns]
    return [[name, None, None, view.description], *rows]


def _query(connection: duckdb.DuckDBPyConnection, name: str, run: Run, runs: Sequence[Run]) -> str:
    edition = edition_of(run)
    columns = VIEWS[name].of_edition(edition)
    if name == "cause_results":
        return _causes(connection, run)
    if name in STORED:
        return _stored(connection, name, run)
    if name == "all_policy_results":
        return _all_results(connection, runs)
    if name == "actual_expected_totals":
        return _values(columns, _experience_totals(connection, run))
    if name == "runs":
        return _values(columns, [list(run_row(each).values()) for each in runs])
    if name == "descriptions":
        return _values(columns, [row for view in VIEWS for row in description_rows(view, edition)])
    if name == "warnings":
        return _values(columns, [[warning] for warning in run.manifest.warnings])
    records = getattr(run.manifest, name)
    return _values(columns, [[getattr(each, c.name) for c in columns] for each in records])


def _stored(connection: duckdb.DuckDBPyConnection, name: str, run: Run) -> str:
    return as_view(connection, name, run, run.parts(name))


def as_view(
    connection: duckdb.DuckDBPyConnection, name: str, run: Run, parts: Sequence[Path]
) -> str:
    """The query that shows these files with the columns of a stored view."""
    columns = VIEWS[name].of_edition(edition_of(run))
    if not parts:
        return _values(columns, [])
    return _select(connection, columns, _read(parts), literal(run.manifest.currency))


def _select(
    connection: duckdb.DuckDBPyConnection, columns: Iterable[Column], source: str, currency: str
) -> str:
    """The declared columns in their types, then any others. `currency` is the run's, as SQL."""
    relation = connection.sql(f"FROM {source}")
    found = dict(zip(relation.columns, map(str, relation.types), strict=True))
    selected = []
    found.pop(currency, None)
    for column in columns:
        kind, default = _type(column), column.absent
        own = column.name == "currency" and column.edition > 1
        absent = f"CAST({currency if own else literal(default)} AS {kind})"
        value = identifier(column.name)
        if column.name == "insured_id" and column.edition > 1:
            absent, own = "policy_id", True
        if column.name not in found:
            value = absent
        elif found[column.name] != kind:
            value = f"CAST({value} AS {kind})"
        if column.name in found and (own or default is not None):
            value = f"coalesce({value}, {absent})"
        selected.append(f"{value} AS {identifier(column.name)}")
        found.pop(column.name, None)
    return f"SELECT {', '.join([*selected, *map(identifier, found)])} FROM {source}"


def _causes(connection: duckdb.DuckDBPyConnection, run: Run) -> str:
    """Only policies with several causes are stored. For the others, death is the whole risk."""
    names = [column.name for column in VIEWS["cause_results"].of_edition(edition_of(run))]
    stored = _stored(connection, "cause_results", run)
    if not run.parts("policy_results"):
        return stored
    selected = ", ".join("'death' AS cause" if name == "cause" else name for name in names)
    deaths = f"SELECT {selected} FROM ({_stored(connection, 'policy_results', run)})"
    if not any(o.rows for o in run.manifest.outputs if o.view == "cause_results"):
        return deaths
    key = "policy_id, cover" if "cover" in names else "policy_id"
    others = f"{deaths} AS r ANTI JOIN ({stored}) AS c USING ({key})"
    return f"({others}) UNION ALL BY NAME ({stored})"


def _experience_totals(connection: duckdb.DuckDBPyConnection, run: Run) -> list[list[Any]]:
    """Confidence limits do not add up, and SQL has no function for them."""
    from valuation.analyses.experience import totals

    rows = connection.execute(_stored(connection, "actual_expected", run)).fetchall()
    cells = pl.DataFrame(rows, VIEWS["actual_expected"].schema, orient="row")
    names = VIEWS["actual_expected_totals"].schema.names()
    return [list(row) for row in totals(cells).select(names).rows()] if rows else []


def _all_results(connection: duckdb.DuckDBPyConnection, runs: Sequence[Run]) -> str:
    queries = [
        f"SELECT {literal(run.run_id)} AS run_id, DATE {literal(run.manifest.valuation_date)} "
        f"AS valuation_date, {literal(run.manifest.currency)} AS run_currency, * "
        f"FROM {_read(parts)}"
        for run in runs
        if (parts := run.parts("policy_results"))
    ]
    columns = VIEWS["all_policy_results"].of_edition(max(map(edition_of, runs), default=1))
    if not queries:
        return _values(columns, [])
    return _select(connection, columns, _union(queries), "run_currency")


def _union(queries: list[str]) -> str:
    """Halved rather than chained, as DuckDB limits the depth of a query."""
    if len(queries) == 1:
        return f"({queries[0]})"
    half = len(queries) // 2
    return f"({_union(queries[:half])} UNION ALL BY NAME {_union(queries[half:])})"


def _read(parts: Sequence[Path]) -> str:
    # DuckDB takes *, ? and [ in a path for a pattern, and a folder such as a=b for a column.
    paths = ", ".join(literal(glob.escape(path.as_posix())) for path in parts)
    return f"read_parquet([{paths}], hive_partitioning = false, union_by_name = true)"


def _values(columns: tuple[Column, ...], rows: list[list[Any]]) -> str:
    if not rows:
        nulls = ", ".join(f"CAST(NULL AS {_type(c)}) AS {identifier(c.name)}" for c in columns)
        return f"SELECT {nulls} WHERE false"
    names = ", ".join(identifier(column.name) for column in columns)
    typed = ", ".join(
        f"CAST({identifier(c.name)} AS {_type(c)}) AS {identifier(c.name)}" for c in columns
    )
    values = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
    return f"SELECT {typed} FROM (VALUES {values}) AS listed({names})"


def _type(column: Column) -> str:
    return _SQL_TYPES[column.dtype.base_type()]
