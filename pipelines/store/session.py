"""A user's SQL on a store. A view is made when a statement first names it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import duckdb

from pipelines.store.connections import new_connection
from pipelines.store.descriptions import ACROSS_RUNS, EXTRA_COLUMN, VIEWS
from pipelines.store.guard import check_statement
from pipelines.store.runs import Run, list_runs
from pipelines.store.views import create_view, identifier, literal
from schemas.errors import InputError, suggestion

_LISTS_VIEWS = re.compile(
    r"\b(show|information_schema|duckdb_(views|columns)|pg_\w+|sqlite_\w+|query(_table)?\s*\()",
    re.IGNORECASE,
)
_ANSWERING = ("SELECT", "EXPLAIN", "CALL", "PRAGMA", "EXECUTE", "MULTI")
_FETCH = 10_000
_HINTS = {
    'at or near "column"': 'column is a keyword of SQL: write the rejects\' column as "column".',
    "Referenced column": "Text goes in single quotes. Terms and extra columns are in policies: "
    "JOIN policies USING (policy_id). `lifeval sql --describe VIEW` lists a view's columns.",
}


class Result(NamedTuple):
    """A query's answer. The rows are fetched as they are used."""

    columns: list[str]
    rows: Iterator[tuple[Any, ...]]


class Session:
    """An in-memory connection, so it locks nothing. Close it when done."""

    def __init__(self, store: Path, run: Run) -> None:
        self._store, self._run = store, run
        self._made: set[str] = set()
        self._spill = TemporaryDirectory(prefix="lifeval-sql-")
        self._connection = new_connection()
        # Locked, because settings can name files to write, and can turn on fetching extensions.
        self._connection.execute(
            f"SET temp_directory = {literal(self._spill.name)}; SET enable_progress_bar = false;"
            "SET allowed_configs = ['memory_limit', 'threads', 'TimeZone'];"
            "SET lock_configuration = true"
        )

    def close(self) -> None:
        """Drop the connection and what it spilled to disk."""
        self._connection.close()
        self._spill.cleanup()

    def execute(self, text: str) -> Result | None:
        """Run one statement or several; the last one's answer, if it gives one."""
        with self._checked(text) as statements:
            for statement in statements:
                self._connection.execute(statement)
            if not statements or statements[-1].type.name not in _ANSWERING:
                return None
            columns = [column[0] for column in self._connection.description or ()]
            return Result(columns, _rows(self._connection))

    @contextmanager
    def answering(self, text: str) -> Iterator[duckdb.DuckDBPyRelation | None]:
        """The same, for a caller who fetches the answer as frames."""
        with self._checked(text) as statements:
            for statement in statements[:-1]:
                self._connection.execute(statement).fetchall()
            yield self._connection.sql(statements[-1]) if statements else None

    @contextmanager
    def _checked(self, text: str) -> Iterator[list[duckdb.Statement]]:
        """The text's statements, once their views are made. DuckDB's faults are put in words."""
        try:
            lists = bool(_LISTS_VIEWS.search(text))
            words = set(re.findall(r"\w+", text.lower()))
            self._make([name for name in VIEWS if lists or name in words], comments=lists)
            statements = self._connection.extract_statements(text)
            for statement in statements:
                check_statement(statement, self._store)
            yield statements
        except duckdb.Error as error:
            raise _failure(error) from None

    def describe(self, name: str) -> list[tuple[str, str, str]]:
        """Each column of a view as this run has it: name, type and meaning."""
        if name not in VIEWS:
            raise InputError(f'unknown view "{name}"{suggestion(name, VIEWS)}')
        self._make([name])
        meanings = {column.name: column.description for column in VIEWS[name].columns}
        found = self._connection.execute(f"DESCRIBE {name}").fetchall()
        return [(column, kind, meanings.get(column, EXTRA_COLUMN)) for column, kind, *_ in found]

    def _make(self, names: list[str], comments: bool = False) -> None:
        for name in names:
            if name not in self._made:
                runs = list_runs(self._store) if name in ACROSS_RUNS else [self._run]
                create_view(self._connection, name, self._run, runs)
                self._made.add(name)
            if comments:
                self._comment(name)

    def _comment(self, name: str) -> None:
        statements = [f"COMMENT ON VIEW {name} IS {literal(VIEWS[name].description)}"]
        statements += [
            f"COMMENT ON COLUMN {name}.{identifier(column)} IS {literal(meaning)}"
            for column, _, meaning in self.describe(name)
        ]
        self._connection.execute(";".join(statements))


def _rows(answer: duckdb.DuckDBPyConnection) -> Iterator[tuple[Any, ...]]:
    """The first rows are fetched at once, so that a failing query prints nothing."""

    def rest(rows: list[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
        try:
            while rows:
                yield from rows
                rows = answer.fetchmany(_FETCH)
        except duckdb.Error as error:
            raise _failure(error) from None

    return rest(answer.fetchmany(_FETCH))


def _failure(error: duckdb.Error) -> InputError:
    message = str(error)
    if missing := re.search(r"Table with name (\S+) does not exist", message):
        # DuckDB would suggest only the views that have been made so far.
        name = missing[1].strip('"')
        return InputError(f'unknown view "{name}"{suggestion(name, VIEWS)}')
    if re.search(r"exists in the \w+ extension|requires the extension", message):
        # DuckDB would go on to advise statements that are refused here.
        advice = "lifeval sql loads no extensions. For a workbook, use `lifeval export`."
        return InputError(message.splitlines()[0], advice)
    return InputError(*message.splitlines(), *(h for sign, h in _HINTS.items() if sign in message))
