"""What changed between two runs. Policies are matched by id and cover, in any order."""

import json
from collections.abc import Iterator
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import duckdb

from pipelines.audit.compare import compare_view
from pipelines.store.connections import new_connection
from pipelines.store.descriptions import VIEWS
from pipelines.store.runs import DamagedStoreError, Run
from pipelines.store.views import create_view, edition_of, identifier, literal
from schemas.terms import ORIGIN

_COMPARED = ("mortality_rates", "policies", "policy_results")
_RANKED = ("booked_reserve", "reserve", "technical_gain")
# Why runs may differ, but no difference in itself.
CONTEXT = ("inputs", "software")


class Change(NamedTuple):
    """One line of a comparison. `change` is second less first, or a number of rows."""

    section: str
    item: str
    first: Any = None
    second: Any = None
    change: float | int | None = None


def diff_runs(first: Run, second: Run, top: int = 10) -> list[Change]:
    """All that differs, with up to `top` policies as examples of each kind of difference."""
    changes = list(_keyed("settings", _settings(first), _settings(second)))
    with TemporaryDirectory(prefix="lifeval-diff-") as spill, new_connection() as connection:
        connection.execute(
            f"SET temp_directory = {literal(spill)}; SET memory_limit = '1500MB'; SET threads = 4;"
            "SET enable_progress_bar = false; SET preserve_insertion_order = false"
        )
        for schema, run in ("one", first), ("two", second):
            connection.execute(f"CREATE SCHEMA {schema}; USE memory.{schema}")
            for view in _COMPARED:
                create_view(connection, view, run, [run])
            key = "policy_id"
            if edition_of(run) > 1:
                key = "CASE cover WHEN '' THEN policy_id ELSE policy_id || chr(31) || cover END"
            for view in _COMPARED[1:]:
                unkeyed = "* EXCLUDE (cover)" if edition_of(run) > 1 else "*"
                connection.execute(
                    f"CREATE VIEW keyed_{view} AS "
                    f"SELECT {unkeyed} REPLACE ({key} AS policy_id) FROM {schema}.{view}"
                )
        try:
            changes += _tables(connection)
            changes += _policies(connection, top)
            changes += _results(connection, top)
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            raise DamagedStoreError(str(error), "`lifeval verify` lists any damage") from None
    changes += _keyed("rows", _rows(first), _rows(second))
    inputs = list(_keyed("inputs", _inputs(first), _inputs(second)))
    software = list(_keyed("software", _software(first), _software(second)))
    if software and not changes and not inputs:  # then only other code can move an analysis
        for view in sorted(set(first.views()) - set(_COMPARED)):
            changes += [
                Change("other views", f"{view}.{d.column} {d.at}".strip(), d.first, d.second)
                for d in compare_view(first, second, view)
            ]
    changes = [x._replace(item=x.item.replace("\x1f", ", cover ")) for x in changes]
    return changes + inputs + software


def _settings(run: Run) -> dict[str, Any]:
    settings = {"edition": 1, **run.manifest.run_file, "previous_run": run.manifest.previous_run}
    settings.pop("execution", None)
    return dict(_flatten("", settings))


def _flatten(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flatten(f"{key}.{name}" if key else name, inner)
    else:
        yield key, json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value


def _rows(run: Run) -> dict[str, Any]:
    return {name: getattr(run.manifest, f"rows_{name}") for name in ("read", "valued", "rejected")}


def _inputs(run: Run) -> dict[str, Any]:
    return {item.name: item.sha256 for item in run.manifest.inputs if item.role != "run_file"}


def _software(run: Run) -> dict[str, Any]:
    return {**run.manifest.versions, "lifeval's code": run.manifest.code_sha256}


def _keyed(section: str, first: dict[str, Any], second: dict[str, Any]) -> Iterator[Change]:
    for key in {**first, **second}:
        if first.get(key) != second.get(key):
            yield Change(section, key, first.get(key), second.get(key))


def _tables(connection: duckdb.DuckDBPyConnection) -> Iterator[Change]:
    """For each table, how many rates differ, and the one that differs most."""
    found = connection.execute(
        """WITH a AS (SELECT *, [age, duration, year] AS place FROM one.mortality_rates),
                b AS (SELECT *, [age, duration, year] AS place FROM two.mortality_rates)
        SELECT table_name, count(*) OVER (PARTITION BY table_name), place, a.q, b.q
        FROM a FULL JOIN b USING (table_name, place) WHERE a.q IS DISTINCT FROM b.q
        QUALIFY row_number() OVER (PARTITION BY table_name ORDER BY abs(a.q - b.q) DESC, place) = 1
        ORDER BY table_name"""
    )
    for name, count, numbers, first, second in found.fetchall():
        place = [
            f"{w} {n}"
            for w, n in zip(("age", "duration", "year"), numbers, strict=True)
            if n is not None
        ]
        yield Change("tables", f"{name}: rates that differ", change=count)
        yield Change(
            "tables", f"{name}: q at {', '.join(place)}", first, second, _gap(first, second)
        )


def _policies(connection: duckdb.DuckDBPyConnection, top: int) -> Iterator[Change]:
    for word, here, there in ("added", "two", "one"), ("removed", "one", "two"):
        alone = (
            f"{here}.keyed_policy_results ANTI JOIN {there}.keyed_policy_results USING (policy_id)"
        )
        if count := _row(connection, f"SELECT count(*) FROM {alone}")[0]:
            yield Change("policies", word, change=count)
            largest = connection.execute(
                f"SELECT policy_id, booked_reserve FROM {alone} "
                f"ORDER BY abs(booked_reserve) DESC, policy_id LIMIT {top}"
            )
            for policy, reserve in largest.fetchall():
                sides = (None, reserve) if word == "added" else (reserve, None)
                yield Change(f"{word} policies", f"{policy}: booked_reserve", *sides)
    pairs = _pairs(connection, "policies")
    counts = _count_differing(connection, "policies", pairs)
    if counts:
        yield Change("policies", "changed", change=counts.pop(""))
        yield from (Change("policies", f"changed {n}", change=count) for n, count in counts.items())
        values = ", ".join(f"{pairs[name][0]}, {pairs[name][1]}" for name in counts)
        examples = connection.execute(
            f"SELECT policy_id, {values} FROM {_joined('policies')} "
            f"WHERE {_any_differs([pairs[name] for name in counts])} ORDER BY policy_id LIMIT {top}"
        )
        for policy, *cells in examples.fetchall():
            for name, first, second in zip(counts, cells[::2], cells[1::2], strict=True):
                if first != second:
                    yield Change("changed policies", f"{policy}: {name}", first, second)


def _results(connection: duckdb.DuckDBPyConnection, top: int) -> Iterator[Change]:
    pairs = _pairs(connection, "policy_results")
    # A figure that the release of either run did not work out is empty there.
    for side in ("one", "two"):
        first_row = f"FROM {side}.policy_results LIMIT 1"
        for row in connection.execute(first_row).fetchall():
            for (name, *_), value in zip(connection.description, row, strict=True):
                if value is None:
                    pairs.pop(name, None)
    counts = _count_differing(connection, "policy_results", pairs)
    types = _types(connection, "one.policy_results")
    amounts = [name for name in pairs if types.get(name) == "DOUBLE" or name == "count"]
    sums = ", ".join(f"coalesce(fsum({identifier(name)}), 0)" for name in amounts)
    totals = [_row(connection, f"SELECT {sums} FROM {s}.policy_results") for s in ("one", "two")]
    # Added up from each policy's change: two long sums may differ by their order alone.
    gaps = ", ".join(
        f"fsum(coalesce({pairs[n][1]}, 0) - coalesce({pairs[n][0]}, 0))" for n in amounts
    )
    both = _joined("policy_results", "FULL")
    moved = _row(connection, f"SELECT {gaps} FROM {both}")
    for name, first, second, gap in zip(amounts, *totals, moved, strict=True):
        if gap:
            yield Change("totals", name, first, second, gap)
    for name, count in counts.items():
        yield Change("results", f"changed {name}".strip(), change=count)
    for name in _RANKED:
        if name in counts:
            first, second = pairs[name]
            largest = connection.execute(
                f"SELECT policy_id, {first}, {second} FROM {_joined('policy_results')} WHERE "
                f"{first} <> {second} ORDER BY abs({second} - {first}) DESC, policy_id LIMIT {top}"
            )
            for policy, one, two in largest.fetchall():
                yield Change("largest differences", f"{policy}: {name}", one, two, two - one)


def _pairs(connection: duckdb.DuckDBPyConnection, view: str) -> dict[str, tuple[str, str]]:
    """Each column as SQL on both sides: empty where a run lacks it, text where types differ."""
    one, two = (_types(connection, f"{schema}.keyed_{view}") for schema in ("one", "two"))
    pairs = {}
    # What only one edition or release declares is no difference, unless a policy uses it.
    absent = {column.name: literal(column.absent) for column in VIEWS[view].columns}
    for name in {**one, **two}:
        if view == "policy_results" and not (name in one and name in two):
            continue
        cast = "" if len({one.get(name), two.get(name)} - {None}) == 1 else "::VARCHAR"
        first = f"a.{identifier(name)}{cast}" if name in one else absent.get(name, "NULL")
        second = f"b.{identifier(name)}{cast}" if name in two else absent.get(name, "NULL")
        pairs[name] = first, second
    return {name: pair for name, pair in pairs.items() if name not in ("policy_id", *ORIGIN)}


def _count_differing(
    connection: duckdb.DuckDBPyConnection, view: str, pairs: dict[str, tuple[str, str]]
) -> dict[str, int]:
    """Of the policies in both runs, how many differ in any column (under ""), and in each."""
    tests = [_any_differs(list(pairs.values())), *(_any_differs([p]) for p in pairs.values())]
    counts = ", ".join(f"count_if({test})" for test in tests)
    found = _row(connection, f"SELECT {counts} FROM {_joined(view)}")
    return {name: count for name, count in zip(["", *pairs], found, strict=True) if count}


def _any_differs(pairs: list[tuple[str, str]]) -> str:
    return " OR ".join(f"({first} IS DISTINCT FROM {second})" for first, second in pairs)


def _joined(view: str, how: str = "INNER") -> str:
    return f"one.keyed_{view} a {how} JOIN two.keyed_{view} b USING (policy_id)"


def _types(connection: duckdb.DuckDBPyConnection, view: str) -> dict[str, str]:
    return {row[0]: row[1] for row in connection.execute(f"DESCRIBE {view}").fetchall()}


def _row(connection: duckdb.DuckDBPyConnection, query: str) -> tuple[Any, ...]:
    return connection.execute(query).fetchall()[0]


def _gap(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else second - first
