"""Answering the reports' queries with one pass over the policies' results.

Most queries only add up policy_results by a few keys. So the results are added up once, by all
those keys, into a small table that then stands in for the view: the SQL that the reader sees is the
SQL that ran, and it gives the same figures over the real view. The job has made those sums
already, part by part.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import duckdb

from pipelines.reports.queries.accounts import NET_TWINS, is_net
from pipelines.reports.tables import Query, Table, fetch
from pipelines.store.connections import large_database, small_database, two_at_a_time
from pipelines.store.descriptions import STORED, VIEWS
from pipelines.store.runs import DamagedStoreError, Run
from pipelines.store.sums import KEYS
from pipelines.store.views import as_view, create_view
from schemas.manifest import Manifest
from schemas.results import SHOWN_RESULTS

_RESULTS = "policy_results r"
_MAIN_COVERS = " POSITIONAL JOIN (SELECT main_cover FROM policies)"
_JOIN = re.compile(r"( JOIN policies p USING \(policy_id(?:, cover)?\))")
_BY_CAUSE = ("risk_premium", "risk_cost", "gain_risk")


def answer(run: Run, queries: Sequence[Query], sums: Sequence[Path] = ()) -> dict[str, Table]:
    """The tables by their SQL. A query that needs a view without rows is not run."""
    filled = {output.view for output in run.manifest.outputs if output.rows}
    empty = set(STORED) - filled - {"policy_results", "cause_results"}
    queries = [query for query in queries if not _views(query) & empty]
    views = {view for query in queries for view in _views(query)}
    if "cause_results" not in filled:
        views.discard("cause_results")
    summed = [query for query in queries if not query.by_policy]
    riders = any(_JOIN.search(query.sql) for query in summed)
    is_small = bool(sums) and len(summed) == len(queries)
    if is_small:
        views -= {"policy_results", *["policies"] * riders}
    with (small_database if is_small else large_database)() as connect, connect() as connection:
        two_at_a_time(connect, lambda own, x: create_view(own, x, run, [run]), sorted(views))
        try:
            tables = [fetch(connection, q, _row_by_row(q)) for q in queries if q.by_policy]
            source = _RESULTS + _MAIN_COVERS * riders
            if sums:
                source = f"({as_view(connection, 'policy_results', run, sums)}) r"
            _add_up_results(connection, summed, run.manifest, source, riders)
            _add_up_causes(connection, several="cause_results" in filled)
            tables += two_at_a_time(connect, lambda own, q: fetch(own, q, _over_sums(q)), summed)
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            cause = str(error).splitlines()[0]
            raise DamagedStoreError(f"cannot read run {run.run_id}: {cause}") from None
    return {table.query.sql: table for table in tables}


def _views(query: Query) -> set[str]:
    unquoted = re.sub('"[^"]*"', "", query.sql)
    return set(re.findall(r"(?:FROM|JOIN) (\w+)", unquoted)) & set(VIEWS)


def _row_by_row(query: Query) -> str:
    """A run's policies and results are in the same order, so no table of ids need be held."""
    *before, after = _JOIN.split(query.text)
    return "".join([*before[:-1], " POSITIONAL JOIN policies p" * bool(before), after])


def _over_sums(query: Query) -> str:
    return _JOIN.sub("", query.text).replace("p.main_cover", "r.main_cover")


def _add_up_results(
    connection: duckdb.DuckDBPyConnection,
    queries: Sequence[Query],
    manifest: Manifest,
    source: str,
    riders: bool,
) -> None:
    sql = " ".join(query.sql for query in queries if "policy_results" in _views(query))
    used = {*re.findall(r"\w+", sql), *_BY_CAUSE}
    names = [c.name for c in SHOWN_RESULTS if c.dtype.is_numeric() and c.name in used]
    # Where the booked figures are the net ones, only one of each pair is read.
    twins = NET_TWINS if is_net(manifest) else {}
    sums = ", ".join(f"sum(r.{twins.get(name, name)}) AS {name}" for name in names)
    keys = (*KEYS, "main_cover") if riders else KEYS
    connection.execute(
        f"CREATE TABLE sums AS SELECT {', '.join(keys)}, {sums} FROM {source} GROUP BY ALL; "
        "CREATE OR REPLACE VIEW policy_results AS FROM sums"
    )


def _add_up_causes(connection: duckdb.DuckDBPyConnection, several: bool) -> None:
    """Death is the whole risk less the other causes, which spares the view's join by policy."""
    columns = ", ".join(_BY_CAUSE)
    parts = [f"SELECT 'death' AS cause, {columns} FROM policy_results"]
    if several:
        sums = ", ".join(f"sum({name}) AS {name}" for name in _BY_CAUSE)
        connection.execute(
            f"CREATE TABLE others AS SELECT cause, {sums} "
            "FROM cause_results WHERE cause <> 'death' GROUP BY ALL"
        )
        negated = ", ".join(f"-{name}" for name in _BY_CAUSE)
        parts += ["FROM others", f"SELECT 'death', {negated} FROM others"]
    connection.execute(f"CREATE OR REPLACE VIEW cause_results AS {' UNION ALL '.join(parts)}")
