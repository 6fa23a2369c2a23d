"""The queries of docs/sql.md, on the sample company, against polars on its files."""

import re
from contextlib import chdir
from pathlib import Path

import polars as pl
import pytest

from pipelines.store.descriptions import VIEWS
from pipelines.store.parts import scan_parts
from pipelines.store.runs import list_runs

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "sql.md").read_text(encoding="utf-8")
QUERIES = dict(re.findall(r"### (\d+)\..*?```sql\n(.*?)```", PAGE, re.DOTALL))
KEY = ["policy_id", "cover"]
IN_FORCE = pl.col("status") == "in_force"


def column(rows, name):
    return [row[name] for row in rows]


def assert_rows(rows, expected):
    assert expected.height
    assert [list(row.values()) for row in rows] == [
        [pytest.approx(v, rel=1e-9) if isinstance(v, float) else v for v in row]
        for row in expected.rows()
    ]


def books(runs):
    """Each year's results, beside the cells of its files."""
    for run in runs:
        cells, exits = (
            pl.read_csv(
                ROOT / "sample_data" / f"{name}-{run.manifest.valuation_date.year}.csv",
                infer_schema_length=None,
            )
            for name in ("policies", "exits")
        )
        cells = cells.select(*KEY, "branch", "channel", "issue_date", "term").fill_null("")
        cells = cells.unique(KEY, keep="last").join(exits, on="policy_id", how="left")
        results = scan_parts(run.parts("policy_results")).collect()
        yield results.join(cells, on=KEY, how="left")


def sums(frame, keys, *names):
    return frame.group_by(keys).agg(pl.col(*names).sum())


def test_the_page_s_queries_answer_their_questions(lifeval, sample_run):
    store = sample_run.folder.parents[1]
    runs = list_runs(store)
    last_year, book = books(runs)
    live = book.filter(IN_FORCE)
    answer = {
        int(number): lifeval("sql", query, "--format", "json", store=store).rows
        for number, query in QUERIES.items()
    }
    assert list(answer) == list(range(1, 11))

    booked = sums(book, "product", "opening_booked_reserve", "booked_reserve")
    booked = booked.with_columns(change=pl.nth(2) - pl.nth(1))
    assert_rows(answer[1], booked.sort("booked_reserve", descending=True))

    gains = ("gain_interest", "gain_risk", "gain_surrender", "technical_gain")
    assert_rows(answer[2], sums(book, "product", *gains).sort("technical_gain"))

    size = ("count", "sum_assured", "booked_reserve")
    assert_rows(answer[3], sums(live, ["branch", "channel"], *size).sort("branch", "channel"))

    deaths = book.filter(status="death").sort("gain_risk").head(10)
    shown = ("policy_id", "product", "exit_date", "benefits", "gain_risk")
    assert_rows(answer[4], deaths.select(shown))

    # A first death on several lives counts too, though the contract goes on.
    main = book.filter(cover="")
    dead = main.filter(~pl.col("status").is_in(["accident", "lapse"]))["actual_exits"].sum()
    assert sum(column(answer[5], "deaths")) == dead >= main.filter(status="death").height

    above = live.with_columns(excess=pl.col("amount_at_risk") - 100_000).filter(
        pl.col("excess") > 0
    )
    assert_rows(
        answer[6], sums(above, "product", "count", "excess").sort("excess", descending=True)
    )

    saving = live.filter(pl.col("product").is_in(["ENDOWMENT", "PURE_ENDOWMENT"]))
    year = pl.col("issue_date").str.head(4).cast(int) + pl.col("term")
    assert_rows(answer[7], sums(saving, year, *size).sort("issue_date").head(5))
    assert column(answer[7], "year") == [2026, 2027, 2028, 2029, 2030]

    *steps, opening = column(answer[8], "amount")
    assert steps[0] == pytest.approx(last_year["booked_reserve"].sum(), rel=1e-12)
    assert [sum(steps), opening] == pytest.approx([book["opening_booked_reserve"].sum()] * 2, 1e-12)

    gone = last_year.filter(IN_FORCE).join(book, on="policy_id", how="anti")
    gone = gone.select("policy_id", "product", "booked_reserve")
    assert_rows(answer[9], gone.sort("booked_reserve", descending=True))

    assert column(answer[10], "valuation_date") == ["2024-12-31", "2025-12-31"]
    assert column(answer[10], "in_force") == [last_year.filter(IN_FORCE).height, live.height]
    for name in ("booked_reserve", "technical_gain"):
        assert column(answer[10], name) == pytest.approx([r.manifest.totals[name] for r in runs])

    # What the job really stores is all described, and nothing described is left unwritten.
    for view in runs[1].views():
        stored = set(scan_parts(runs[1].parts(view)).collect_schema())
        stored |= {"year"} if view == "mortality_rates" else set()  # only some tables have it
        required = {column.name for column in VIEWS[view].columns if column.absent is None}
        assert view == "policies" or required <= stored <= set(VIEWS[view].schema), view

    example = {}
    with chdir(store.parent):
        exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], example)
    assert example["totals"][:, 1].sum() == pytest.approx(book["reserve"].sum())


def test_the_page_names_every_view():
    assert [view for view in VIEWS if f"`{view}`" not in PAGE] == []
