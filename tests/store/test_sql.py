import io
import os
import subprocess
import sys

import pytest

from pipelines.store.descriptions import VIEWS
from pipelines.store.views import literal
from tests.store.building import publish

JSON = ("--format", "json")


@pytest.fixture
def run(store):
    return publish(store)


def test_views_show_the_chosen_run_or_all(store, lifeval, run):
    second = publish(store, {"A": 5.0})
    query = "SELECT sum(reserve) AS total FROM Policy_Results"
    assert lifeval("sql", query, *JSON).rows == [{"total": 5}]
    assert lifeval("sql", query, "--run", run.run_id[:-1], *JSON).rows == [{"total": 123}]
    query = """select run_id, a.valuation_date, sum(a.reserve) total
        from all_policy_results a join runs using (run_id) group by all order by total"""
    assert lifeval("sql", query, *JSON).rows == [
        {"run_id": second.run_id, "valuation_date": "2025-12-31", "total": 5},
        {"run_id": run.run_id, "valuation_date": "2025-12-31", "total": 123},
    ]


def test_every_view_and_column_has_a_description(lifeval, run):
    assert [row["view"] for row in lifeval("sql", "--describe", *JSON).rows] == list(VIEWS)
    shown = lifeval("sql", "--describe", "rejects", *JSON).rows
    assert shown[0] == {"column": "file", "type": "VARCHAR", "description": "The policy file"}
    query = """select count(*) n, count(description) described, count(comment) commented
        from duckdb_columns() c left join descriptions d
        on d.view_name = c.table_name and d.column_name = c.column_name where not internal"""
    assert set(lifeval("sql", query, *JSON).rows[0].values()) == {
        sum(len(view.of_edition(1)) for view in VIEWS.values())
    }


@pytest.mark.parametrize(
    "statement",
    [
        "copy (select 1) to {part}",
        "select 'é'; /* to 'a' */ COPY (from policies) -- to 'b'\n TO {part} (format parquet)",
        "copy policy_results to {new}",
        "copy policy_results to {link}",
        "copy policy_results to {store} (format parquet, partition_by product, overwrite)",
        "copy policy_results to {parent} (format parquet, partition_by product, overwrite)",
        "copy policy_results to ({part})",
        "explain analyze copy (select 1) to {part}",
        "prepare p as copy (select 1) to {part}; execute p",
        "export database {folder}",
        "attach {new} as other",
        "set log_query_path = {part}",
        "pragma profiling_output = {part}",
        "delete from policy_results",
        "update policy_results set reserve = 0",
    ],
)
def test_a_query_cannot_alter_a_run(store, lifeval, run, tmp_path, statement):
    part = run.parts("policy_results")[0]
    (tmp_path / "link").symlink_to(run.folder)
    paths = {"part": part, "new": run.folder / "x.csv", "link": tmp_path / "link" / "x.csv"}
    paths |= {"store": store, "parent": store.parent, "folder": run.folder}
    status, _, err = lifeval("sql", statement.format(**{k: literal(v) for k, v in paths.items()}))
    assert (status, bool(err)) == (2, True)
    assert lifeval("verify").status == 0


def test_another_store_is_guarded_too(lifeval, run, tmp_path):
    other = publish(tmp_path / "other").folder / "report.html"
    assert "part of a store" in lifeval("sql", f"copy (select 1) to {literal(other)}").err


def test_no_extension_is_installed(lifeval, run, tmp_path):
    missing = literal(tmp_path / "x.duckdb_extension")
    for statement in (f"install {missing}", f"force install {missing}", f"load {missing}"):
        assert "or install extensions" in lifeval("sql", statement).err
    assert lifeval("sql", "set autoinstall_known_extensions = true").status == 2
    query = "select current_setting('autoinstall_known_extensions') as a"
    assert lifeval("sql", query, *JSON).rows == [{"a": False}]


def test_files_outside_the_store_can_be_written_and_joined(lifeval, run, tmp_path):
    file = literal(tmp_path / "it's.csv")
    script = f"""copy (select policy_id, 2 as share from policies) to {file} (header);
        create table shares as from read_csv({file});
        select sum(reserve * share) as total from policy_results join shares using (policy_id)"""
    assert lifeval("sql", script, *JSON).rows == [{"total": 246}]


def test_a_query_may_start_with_a_comment(lifeval, run):
    assert lifeval("sql", "-- from a file\nselect 1 as a", *JSON).rows == [{"a": 1}]


def test_pivot_and_explain_answer(lifeval, run):
    query = "pivot (select product, reserve from policy_results) on product using sum(reserve)"
    assert lifeval("sql", query, *JSON).rows == [{"ENDOW": 123}]
    assert "ead" in lifeval("sql", "explain from policy_results").out.lower()


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("from policy_result", 'did you mean "policy_results"'),
        ("selec 1", "syntax error"),
        ("select reserv from policy_results", "reserve"),
        ("select policy_id::int from policy_results", "Could not convert"),
        ("select column, reason from rejects", 'as "column"'),
        ("select sex from policy_results", "JOIN policies"),
        ("from read_xlsx('a.xlsx')", "loads no extensions"),
        ("", "neither a query nor an option"),
        ("--descibe", "neither a query nor an option"),
    ],
)
def test_a_bad_query_is_bad_usage(lifeval, run, query, message):
    status, out, err = lifeval("sql", query, "--format", "csv")
    assert (status, out) == (2, "")
    assert message in err


def test_a_long_answer_is_whole_in_csv_and_cut_with_a_note_in_a_table(lifeval, run):
    assert len(lifeval("sql", "from range(25000)", "--format", "csv").out.splitlines()) == 25001
    assert "Only the first 1,000 rows" in lifeval("sql", "from range(1001)").out
    assert "Only" not in lifeval("sql", "from range(1000)").out


def test_an_incomplete_run_says_so_beside_the_answer(store, lifeval):
    publish(store, complete=False, rows_rejected=2)
    _, out, err = lifeval("sql", "select 1 as a", "--format", "csv")
    assert (out, "incomplete" in err) == ("a\n1\n", True)


def test_a_script_is_read_from_standard_input_and_stops_at_an_error(lifeval, run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("select 'é;\n' a; -- c\n\nselect 2\nb"))
    assert lifeval("sql", "--format", "csv")[:2] == (0, 'a\n"é;\n"\nb\n2\n')
    monkeypatch.setattr(sys, "stdin", io.StringIO("select 1 a;\nselect 2 b;\nselec;\nselect 3;"))
    assert lifeval("sql", "--format", "csv")[:2] == (2, "a\n1\nb\n2\n")


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_the_prompt_goes_on_after_an_error(store, run):
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"selec 1;\n.views\nselect sum(reserve)\nfrom policy_results;\n.quit\n")
    command = [sys.executable, "-m", "pipelines.cli.main", "sql", "--store", store]
    done = subprocess.run(command, stdin=terminal, capture_output=True, text=True, timeout=120)
    os.close(keyboard)
    os.close(terminal)
    assert done.returncode == 0
    assert "syntax error" in done.stderr
    assert all(text in done.stdout for text in ("lifeval> ", "mortality_rates", "123.00"))
