"""The reports' figures, against books that are valued by hand."""

import re
from dataclasses import replace

import openpyxl
import pytest

from pipelines.cli.main import execute
from pipelines.reports import tables
from pipelines.reports.write import write_reports
from schemas.manifest import Control
from tests.reports.books import value
from tests.reports.reading import Page, values, workbook_tables

EVERYTHING = "[sensitivities]\nlower = { interest_shift = -0.01 }\n[risk]\ncapital = 1000\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Opening, premium and closing: 1.2m, 0.3m, 1.5m; 40,000, 10,000, dead; 0, 20,000.4, the same.

    Interest of 1% on 1,570,000.4 is 15,700.004, and the death costs 100,000 - 50,000.
    """
    policies = [
        {"sum_assured": 1_000_000.0, "count": 3, "branch": "N"},
        {"exit_date": "2025-06-01", "exit_cause": "death", "branch": "S"},
        {"product": "B", "issue_date": "2025-01-01", "sum_assured": 200_004.0},
    ]
    folder = tmp_path_factory.mktemp("hand")
    return value(folder, policies, "earned_rate = 0.01", '[report]\ngroup_by = ["branch"]')


def amounts(page, title):
    return [row[1] for row in page.tables[title][1:]]


def test_the_first_page_gives_the_reserve_its_change_and_the_gain(run):
    page = Page(run.folder)
    for words in (
        "1.52 million",
        "+280,000",
        "+22.6% in the period",
        "Result of the period−34,300a loss",
        "force4",
    ):
        assert words in page.text
    assert re.search(r"(\d+) of \1 controls passed. 3 of 3 rows valued", page.text)
    assert "incomplete" not in page.text.lower()
    changes = amounts(page, "How the booked reserve changed")
    assert changes == ["1,240,000", "20,000", "300,000", "−40,000", "1,520,000"]
    assert amounts(page, "Gain by source") == ["15,700", "−50,000", "0", "−34,300"]
    assert "rounded to whole units" in page.text


def test_the_workbook_holds_unrounded_numbers_with_formats(run):
    rows = workbook_tables(run.folder)["Reserves by branch"]
    assert values(rows[1:]) == [
        pytest.approx(["N", 1_500_000, 1_200_000, 300_000, 15_000, 3]),
        pytest.approx(["(empty)", 20_000.4, 0, 20_000.4, 200.004, 1], abs=1e-6),
        pytest.approx(["S", 0, 40_000, -40_000, -49_500, 0]),
        pytest.approx(["Total", 1_520_000.4, 1_240_000, 280_000.4, -34_299.996, 4], abs=1e-6),
    ]
    assert rows[1][1].number_format == "#,##0"


def test_a_book_without_costs_shows_no_table_twice(run):
    movements = [title for title in Page(run.folder).tables if title.startswith("Movement")]
    assert movements == ["Movement of the booked reserve"]


def test_costs_part_the_booked_figures_from_the_net_ones(tmp_path):
    # 2,000 is financed at issue and half is recovered; the gross premium is 10,200.
    zillmer = {"alpha_sum": 0.02, "zillmer_sum": 0.02, "reserve_method": "zillmer"}
    page = Page(value(tmp_path, [zillmer | {"beta": 0.0}, {"product": "B", "beta": 0.2}]).folder)
    assert page.tables["Reserves by product"][2][:3] == ["A", "49,000", "38,800"]
    assert amounts(page, "Movement of the net premium reserve")[-1] == "100,000"
    assert amounts(page, "Gain by source")[-2:] == ["2,500", "2,500"]
    stakes = page.tables["Warnings that touch a figure"][1:]
    assert [amount for _, amount in stakes] == ["2,500.00", "not known"]
    assert "actual_expenses is not given" in stakes[0][0]
    assert "no earned_rate is given" in stakes[1][0]


def test_confidence_limits_are_those_of_a_poisson_count(tmp_path):
    exposed = {"mortality_factor": 1.0, "count": 190}
    dead = exposed | {"count": 10, "exit_date": "2025-12-31", "exit_cause": "death"}
    run = value(tmp_path, [exposed, dead])
    _, (_, actual, expected, *ratios) = values(workbook_tables(run.folder)["Exits by cause"])
    assert (actual, expected) == pytest.approx((10, 200 * 0.00995017))  # q = 1 - exp(-0.01)
    # Garwood's exact 95% limits for a count of 10 are 4.795 and 18.39.
    assert [ratio * expected for ratio in ratios] == pytest.approx([10, 4.795, 18.39], abs=5e-4)
    assert "10 deaths against 2.0 expected, which is more than chance" in Page(run.folder).text


@pytest.mark.parametrize(("count", "doubted"), [(100, False), (1000, True)])
def test_a_large_book_without_a_death_is_doubted(tmp_path, count, doubted):
    page = Page(value(tmp_path, [{"mortality_factor": 1.0, "count": count}]).folder)
    assert ("No death is recorded" in page.text) == doubted


def test_an_incomplete_run_says_so_first_and_on_every_sheet(tmp_path):
    run = value(tmp_path, [{}, {"basis": "other"}, {}], 'on_reject = "continue"')
    page, alarm = Page(run.folder), "This run is incomplete: 1 row was rejected, of 3 read"
    assert page.text.index(alarm) < page.text.index("Booked reserve")
    assert page.tables["Faults in the rejected rows"][1][2] == "policies.csv line 3"
    for sheet in openpyxl.load_workbook(run.folder / "report.xlsx").worksheets[:-1]:
        assert sheet["A3"].value.startswith(alarm)


def test_the_first_page_says_what_was_recalculated(run, tmp_path):
    detail = "3 policies were recalculated; the largest difference is 1e-15"
    controls = [Control(name="recalculation", passed=True, detail=detail)]
    write_reports(
        replace(run, manifest=run.manifest.model_copy(update={"controls": controls})), tmp_path
    )
    assert f"rows valued. {detail}." in Page(tmp_path).text


def test_a_failed_control_is_not_counted_as_passed(run, tmp_path):
    controls = [Control(name="rows", passed=True), Control(name="identity", passed=False)]
    manifest = run.manifest.model_copy(update={"controls": controls})
    write_reports(replace(run, manifest=manifest), tmp_path)
    assert "1 of 2 controls passed" in Page(tmp_path).text
    assert "Control failed: identity" in Page(tmp_path).text


@pytest.mark.parametrize(
    ("terms", "in_force"),
    [
        ({"mortality_factor": 1.0}, 1),
        ({}, 1),
        ({"sum_assured": 0.0}, 1),
        ({"count": 0}, 0),
        ({"issue_date": "1990-01-01"}, 0),
        ({"issue_date": "2026-01-01"}, 0),
        ({"exit_date": "2025-03-01", "exit_cause": "lapse"}, 0),
        ({"kind": "term", "mortality_factor": 1.0, "premium_growth": 0.5}, 1),
    ],
    ids=str,
)
def test_an_odd_book_has_a_report(tmp_path, terms, in_force):
    run = value(tmp_path, [terms], "run_off = true", EVERYTHING)
    page = Page(run.folder)
    assert f"Policies in force{in_force}at" in page.text
    assert not re.search(r"\b(nan|inf|None)\b", (run.folder / "report.html").read_text("utf-8"))


def test_a_book_with_only_states_shows_its_transitions_and_no_empty_cause(tmp_path, capsys):
    moves = '[bases.tariff.transitions]\n"active>sick" = "law"\n'
    run = value(tmp_path, [{"mortality_factor": 1.0}], "edition = 2", moves)
    page = Page(run.folder)
    assert re.search(r"active>sick\s=\slaw", page.tables["Bases"][1][-1])
    causes = [row[0] for row in page.tables["Risk gain by cause of exit"][1:]]
    # With no interest and no premiums to pay, a sick life's reserve is the sum: nothing is at risk.
    assert causes == ["active>dead", "active>sick", "Total"]
    assert re.search("The one row was valued.*\nThe one cover was", capsys.readouterr().out)


def test_a_group_column_may_be_a_term_with_a_default(tmp_path):
    sections = '[report]\ngroup_by = ["premium_frequency", "issue_date"]'
    page = Page(value(tmp_path, [{}, {}, {"premium_frequency": 12}], sections=sections).folder)
    groups = [row[:2] for row in page.tables["Reserves by premium_frequency"][1:3]]
    assert groups == [["1", "100,000"], ["12", "50,000"]]
    assert page.tables["Reserves by issue_date"][1][:2] == ["2021-01-01", "150,000"]


def test_a_small_book_is_shown_with_decimals(tmp_path):
    page = Page(value(tmp_path, [{"sum_assured": 0.74}]).folder)
    assert amounts(page, "Reserves by product") == ["0.37"]


def test_large_amounts_are_shown_in_larger_units_and_the_table_says_so(tmp_path):
    page = Page(value(tmp_path, [{"sum_assured": 8e6, "count": 100_000}]).folder)
    assert amounts(page, "How the booked reserve changed")[-1] == "400,000,000,000"
    assert amounts(page, "Sums assured") == ["800,000"]
    assert "with its yearly amount. Amounts in millions." in page.text


def test_a_long_table_is_cut_short_without_losing_an_amount(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MOST_ROWS", 70)
    policies = [{"product": f"P{n}", "sum_assured": 2000.0 * n, "agent": n} for n in range(200)]
    run = value(tmp_path, policies, sections='[report]\ngroup_by = ["agent"]')
    page, sheets = Page(run.folder), workbook_tables(run.folder)
    for title in ("Reserves by product", "Reserves by agent"):
        *_, others, total = page.tables[title]
        assert (others[0], others[1], total[1]) == ("All others", "9,730,000", "19,900,000")
        *_, others, total = values(sheets[title])
        assert (others[1], total[1]) == pytest.approx((1000 * sum(range(130)), 19_900_000))
    assert "The first 60 of 200 rows" in page.text
    assert len(sheets["Products"]) == 201


def test_groups_stay_with_their_policies_across_parts_and_rejects(tmp_path):
    policies = [{"sum_assured": 2000.0 * 2**n, "branch": "NS"[n % 2]} for n in range(8)]
    policies[2]["basis"] = "unknown"
    policies[7]["policy_id"] = policies[4]["policy_id"] = "twice"
    sections = '[report]\ngroup_by = ["branch"]\n[execution]\nbatch_rows = 3'
    page = Page(value(tmp_path, policies, 'on_reject = "continue"', sections).folder)
    assert amounts(page, "Reserves by branch") == ["65,000", "42,000", "107,000"]


def test_the_command_shows_the_paths_or_writes_a_copy(run, tmp_path, capsys):
    store = ["--store", str(run.folder.parents[1])]
    assert execute(["report", "latest", *store]) == 0
    assert capsys.readouterr().out.splitlines()[0] == str(run.folder / "report.html")
    assert execute(["report", run.run_id, "--out", str(tmp_path / "new"), *store]) == 0
    assert Page(tmp_path / "new").tables == Page(run.folder).tables
    assert execute(["verify", *store]) == 0


def test_the_command_never_writes_into_the_store(run, capsys):
    before = (run.folder / "report.xlsx").stat().st_mtime_ns
    store = ["--store", str(run.folder.parents[1])]
    assert execute(["report", "latest", "--out", str(run.folder), *store]) == 2
    assert "never change" in capsys.readouterr().err
    assert (run.folder / "report.xlsx").stat().st_mtime_ns == before


def test_a_folder_that_cannot_be_made_is_bad_usage(run, tmp_path, capsys):
    (tmp_path / "file").touch()
    store = ["--store", str(run.folder.parents[1])]
    assert execute(["report", "--out", str(tmp_path / "file"), *store]) == 2
    assert "cannot write to" in capsys.readouterr().err
