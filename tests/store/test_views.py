import shutil
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import duckdb
import polars as pl
import pytest

from pipelines.store.catalogue import write_catalogue
from pipelines.store.connections import small_host
from pipelines.store.descriptions import VIEWS
from pipelines.store.parts import write_part
from pipelines.store.runs import DamagedStoreError
from pipelines.store.staging import stage
from pipelines.store.views import connect
from schemas.terms import terms_of
from tests.store.building import YEAR_END, manifest_of, publish, results

TOTAL = "select sum(reserve) from policy_results"


def ask(run, query):
    with connect(run) as connection:
        return connection.execute(query).fetchall()


def test_every_view_has_its_declared_columns_and_types_even_when_empty(store):
    with connect(publish(store, {})) as connection:
        for name, view in VIEWS.items():
            schema = connection.sql(f"from {name}").pl().schema
            assert schema == {column.name: column.dtype for column in view.of_edition(1)}


def test_a_staged_run_answers_sql(store):
    frame = results({"A": 1.5, "B": 2.0})
    with stage(store, YEAR_END) as staging:
        write_part(staging.folder, "policy_results", 0, frame)
        assert ask(staging.preview(manifest_of(staging, frame)), TOTAL) == [(3.5,)]


def test_policies_shows_every_term_and_extra_column_of_parts_that_differ(store):
    first = pl.DataFrame({"policy_id": ["A"], "kind": ["term"], 'a "b"': ["x"], "Beta": ["y"]})
    second = pl.DataFrame({"policy_id": ["B"], "kind": ["annuity"], "count": [3], "branch": ["N"]})
    parts = [first.cast({"kind": pl.Enum(["term"])}), second.cast({"kind": pl.Categorical})]
    with connect(publish(store, views={"policies": parts})) as connection:
        shown = connection.sql("from policies").pl()
    assert shown.columns == [*terms_of(1), "file", "line", 'a "b"', "Beta_1", "branch"]
    assert shown.schema["kind"] == pl.String
    assert shown.select("kind", "count", "claims_paid", "term", "beta", "Beta_1").rows() == [
        ("term", 1, "end_of_year", None, 0.0, "y"),
        ("annuity", 3, "end_of_year", None, 0.0, None),
    ]


def test_cause_results_adds_death_for_the_policies_with_no_other_cause(store):
    frame = results({"A": 0.0, "B": 0.0}).with_columns(risk_cost=pl.Series([5.0, 3.0]))
    causes = pl.DataFrame({"policy_id": "B", "cause": ["death", "lapse"], "risk_cost": [1.0, 2.0]})
    query = "select policy_id, cause, risk_cost from cause_results order by all"
    run = publish(store, views={"policy_results": [frame], "cause_results": [causes]})
    assert ask(run, query) == [("A", "death", 5), ("B", "death", 1), ("B", "lapse", 2)]
    run = publish(store, views={"policy_results": [frame], "cause_results": [causes.clear()]})
    assert ask(run, query) == [("A", "death", 5), ("B", "death", 3)]


def test_a_folder_that_the_store_s_name_would_match_as_a_pattern_is_not_read(tmp_path):
    run = publish(tmp_path / "s*")
    shutil.copytree(tmp_path / "s*", tmp_path / "s2")
    assert ask(run, TOTAL) == [(123.0,)]


def test_text_and_floats_from_the_manifest_arrive_exactly(store):
    run = publish(store, warnings=["it's \\ a\0\n'); --"], totals={"reserve": 0.1 + 0.2})
    assert ask(run, "select warning, reserve from warnings, runs") == [
        ("it's \\ a\0\n'); --", 0.1 + 0.2)
    ]


@pytest.mark.parametrize("part", [0, 1])
@pytest.mark.parametrize("harm", ["missing", "cut", "zeroed"])
def test_a_damaged_part_is_an_error_and_never_a_smaller_total(store, lifeval, tmp_path, part, harm):
    path = publish(store).parts("policy_results")[part]
    content = path.read_bytes()
    path.unlink()
    if harm != "missing":
        path.write_bytes(content[:-100] if harm == "cut" else bytes(len(content)))
    for command in (
        ["sql", TOTAL],
        ["sql", "select count(*) from all_policy_results"],
        ["export", "latest", tmp_path / "out.csv"],
        ["export", "latest", tmp_path / "out.zip"],
        ["diff", "latest", "latest"],
    ):
        status, out, err = lifeval(*command)
        assert (status, out, path.name in err) == (2, "", True), command
    assert list(tmp_path.iterdir()) == [store.parent]
    with duckdb.connect(store / "lifeval.duckdb") as outside, pytest.raises(duckdb.Error):
        outside.execute(TOTAL).fetchall()


def test_damage_to_an_old_run_stops_only_what_reads_it(store, lifeval):
    old = publish(store)
    old.parts("policy_results")[0].unlink()
    new = publish(store, {"A": 5.0})
    assert lifeval("sql", TOTAL, "--format", "csv").out == "sum(reserve)\n5.0\n"
    with pytest.raises(DamagedStoreError):
        connect(new, [old, new])
    with duckdb.connect(store / "lifeval.duckdb") as outside:
        assert outside.execute(TOTAL).fetchall() == [(5.0,)]
        with pytest.raises(duckdb.CatalogException):
            outside.execute("from all_policy_results")


def test_a_client_that_holds_the_catalogue_open_does_not_block_a_run(tmp_path):
    store = tmp_path / "store"
    publish(store)
    client = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1]); c.execute('create table t(a int)')"
        f"\nfor _ in sys.stdin: print(c.execute('{TOTAL}').fetchone()[0], flush=True)"
    )
    command = [sys.executable, "-c", client, store / "lifeval.duckdb"]
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True, bufsize=1) as analyst:
        analyst.stdin.write("\n")
        assert analyst.stdout.readline() == "123.0\n"
        publish(store, {"A": 5.0})
        assert analyst.communicate("\n")[0] == "123.0\n"
    with duckdb.connect(store / "lifeval.duckdb", read_only=True) as fresh:
        assert fresh.execute(TOTAL).fetchall() == [(5.0,)]
        assert {row[0] for row in fresh.execute("show tables").fetchall()} == set(VIEWS)


def test_the_catalogue_of_the_sample_company_has_every_view_with_all_its_rows(sample_run, tmp_path):
    assert write_catalogue(tmp_path, [sample_run])
    with duckdb.connect(tmp_path / "lifeval.duckdb") as outside:
        counts = {x: outside.execute(f"select count(*) from {x}").fetchone()[0] for x in VIEWS}
    stored = Counter()
    for output in sample_run.manifest.outputs:
        if output.view not in (None, "cause_results"):
            stored[output.view] += output.rows
    assert len(stored) > 20
    assert {name: counts[name] for name in stored} == stored


def test_stores_that_publish_at_once_in_one_process_each_get_their_own_catalogue(tmp_path):
    stores = {tmp_path / f"store-{amount}": amount for amount in (1.0, 2.0, 3.0)}
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda store: publish(store, {"A": stores[store]}), stores))
    for store, amount in stores.items():
        with duckdb.connect(store / "lifeval.duckdb") as outside:
            assert outside.execute(TOTAL).fetchall() == [(amount,)]
    held = small_host().cursor().execute("select * from duckdb_databases() where not internal")
    assert len(held.fetchall()) == 1


def test_a_catalogue_that_could_not_be_written_does_not_spoil_the_next(store):
    resource, runs = pytest.importorskip("resource"), [publish(store)]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        written = write_catalogue(store, runs)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (written, write_catalogue(store, runs)) == (False, True)


def test_a_moved_store_works_and_its_catalogue_follows(store, lifeval, tmp_path):
    publish(store)
    moved = store.rename(tmp_path / "moved")
    assert lifeval("verify", store=moved).status == 0
    assert lifeval("runs", "--format", "json", store=moved).rows[0]["reserve"] == 123
    with duckdb.connect(moved / "lifeval.duckdb") as outside:
        assert outside.execute(TOTAL).fetchall() == [(123.0,)]
