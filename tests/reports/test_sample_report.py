"""The whole report of the sample company's second year-end."""

import json
import re
from pathlib import Path

import pytest

from pipelines.cli.main import execute
from pipelines.store.runs import list_runs
from pipelines.store.views import connect
from tests.reports.reading import Page, values, workbook_tables

FROM_THE_MANIFEST = {"Bases", "Products", "This run", "How the files were read", "Tables"}
FROM_THE_MANIFEST |= {"Warnings that touch a figure"}


@pytest.fixture(scope="module")
def page(sample_run):
    return Page(sample_run.folder)


@pytest.fixture(scope="module")
def sheets(sample_run):
    return {title: values(rows) for title, rows in workbook_tables(sample_run.folder).items()}


def test_the_sql_shown_gives_the_figures_through_the_command(sample_run, page, sheets, capsys):
    assert set(sheets) - set(page.sql) <= FROM_THE_MANIFEST
    store = str(sample_run.folder.parents[1])
    for title, sql in page.sql.items():
        assert execute(["sql", sql, "--store", store, "--format", "json"]) == 0
        answer = json.loads(capsys.readouterr().out)
        headings, *rows = (row for row in sheets[title] if row[0] != "Total")
        for row, found in zip(rows, answer, strict=True):
            for heading, cell in zip(headings, row, strict=True):
                number = isinstance(cell, int | float)
                close = pytest.approx(cell, rel=1e-9, abs=1e-6) if number else cell
                assert found[heading] == close, title


def test_the_page_and_the_workbook_agree(page, sheets):
    assert len(page.tables) > 30
    for title, rows in page.tables.items():
        for row, numbers in zip(rows, sheets[title], strict=True):
            for text, number in zip(row, numbers, strict=True):
                if isinstance(number, int | float) and "e" not in text:
                    figure = text.replace("−", "-").replace(",", "").rstrip("%")
                    half = 0.5001 * 10 ** -len(figure.partition(".")[2])
                    scale = 100 if text.endswith("%") else 1
                    scale /= 1000 if title == "Sums assured" else 1
                    assert float(figure) == pytest.approx(number * scale, abs=half), title


@pytest.mark.parametrize(
    "title",
    [
        "How the booked reserve changed",
        "From the previous run to this period's opening",
        "Movement of the booked reserve",
        "Movement of the net premium reserve",
    ],
)
def test_each_waterfall_adds_up(sheets, title):
    *steps, end = (
        row[1] for row in sheets[title][1:] if row[0] != "Opening reserve" or "How" not in title
    )
    assert sum(steps) == pytest.approx(end, abs=1e-3)


def test_the_totals_are_the_manifests(sample_run, sheets):
    totals = sample_run.manifest.totals
    for key in ("product", "premium basis", "branch", "channel"):
        assert sheets[f"Reserves by {key}"][-1][1] == pytest.approx(
            totals["booked_reserve"], abs=1e-3
        )
    assert sheets["Gain by source"][-1][1] == pytest.approx(totals["booked_gain"], abs=1e-3)
    assert sheets["Risk gain by cause of exit"][-1][-1] == pytest.approx(
        totals["gain_risk"], abs=1e-3
    )


def test_the_report_finds_every_change_that_the_sample_plants(sample_run, page):
    readme = (Path(sample_run.folder).parents[2] / "README.md").read_text()

    def planted(*changes):
        lines = [line for line in readme.splitlines() if any(c in line for c in changes)]
        return set(re.findall(r"P\d{8}", " ".join(lines)))

    with connect(sample_run) as connection:

        def found(source):
            return {
                row[0] for row in connection.execute(f"SELECT policy_id FROM {source}").fetchall()
            }

        for step, words in {
            "missing": "Missing",
            "late_exits": "reported late",
            "reinstatements": "reinstated",
            "late_entries": "first in the 2025 file",
            "changed_data": "corrected",
        }.items():
            assert found(f"bridge_policies WHERE step = '{step}'") == planted(words) != set()
        assert found("premium_differences") == planted("office premium") != set()
    steps = [row[0] for row in page.tables["From the previous run to this period's opening"]]
    assert [step.split()[1] for step in steps[-4:-1]] == ["mortality", "interest", "reserving"]
    assert "2 policies of the previous run vanished" in page.text
    assert "6 premiums differ from the tariff" in page.text


def test_the_first_page_leads_with_the_result(sample_run, page, sheets):
    totals, result = sample_run.manifest.totals, sample_run.manifest.result
    # The three late exits, from a valuation of the 2025 extract at the end of 2024.
    assert totals["late_claims"] == pytest.approx(35_000 + 29_140.95, abs=0.01)
    restated = totals["opening_booked_reserve"] - sheets["How the booked reserve changed"][1][1]
    vanished = sheets["All missing policies"][1][1]
    by_hand = totals["booked_gain"] - restated - vanished - totals["late_claims"]
    ceded = dict(zip(*sheets["Statement of account of each treaty"][:2], strict=True))["Result"]
    by_hand += ceded - totals["bonus_allocated"] - 2000  # more is set aside for unreported claims
    assert result == pytest.approx(by_hand, abs=1e-4)
    assert sheets["The period's result"][-1][1] == pytest.approx(result, abs=1e-4)
    assert page.text.index(f"Result of the period{result:,.0f}") < page.text.index("Booked reserve")
    assert "1 death before the period was reported late" in page.text
    with connect(sample_run) as connection:
        assert connection.execute("SELECT result FROM runs").fetchall() == [(result,)]


def test_each_table_is_named_with_its_heading_and_a_rate(sample_run, page):
    rows = {name: rest for name, *rest in page.tables["Tables"]}
    table = (Path(sample_run.folder).parents[2] / "tables" / "assured_men.csv").read_text()
    q = float(dict(line.split(",") for line in table.splitlines())["40"])
    assert rows["assured_men"][0].startswith("qx")
    assert float(rows["assured_men"][1].removeprefix("q at 40 = ")) == pytest.approx(q, rel=1e-5)


def test_the_products_are_in_words(page):
    terms = dict(page.tables["Products"][1:])
    assert terms["ENDOWMENT"].startswith("Endowment; ")
    assert "% of the sum" in terms["ENDOWMENT"]
    assert not any("=" in text for text in terms.values())


def test_the_sample_is_believable(sample_run, sheets):
    manifest = sample_run.manifest
    assert manifest.complete
    compared, vanished, repriced = manifest.warnings  # three are planted
    assert "other system's for 2 of" in compared
    assert "vanished" in vanished
    assert "repriced from issue" in repriced
    assert sheets["Exits by cause"][1][3] == pytest.approx(1, abs=0.1)
    assert {row[0] for row in sheets["Exits by cause"][1:] if row[1]} >= {"accident", "lapse"}
    assert list_runs(sample_run.folder.parents[1])[0].manifest.warnings == []
    assert 0 < manifest.totals["booked_gain"] < 0.03 * manifest.totals["booked_reserve"]
    assert abs(manifest.totals["gain_expenses"]) < 0.1 * manifest.totals["expenses"]
