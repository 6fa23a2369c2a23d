import re

import openpyxl
import pytest

from schemas.results import POLICY_RESULTS
from tests.explain.conftest import NAMED
from tests.explain.workbooks import checked, differences, without_values, worked_out

AMOUNTS = {column.name for column in POLICY_RESULTS if column.dtype.is_float()}
AMOUNTS -= {"sum_assured", "expenses"}


@pytest.fixture(scope="module")
def workbooks(explain, results, tmp_path_factory):
    """The workbook of each policy, and what the command said."""
    folder, written = tmp_path_factory.mktemp("workbooks"), {}
    for number, policy in enumerate(results):
        path = folder / f"{number}.xlsx"
        written[policy] = path, explain(policy, "--xlsx", path)
    return written


def assert_gives(path, result):
    worked = checked(path)
    for name in AMOUNTS:
        allowed = 1e-3 if name == "loss_variance" else 1e-6
        assert worked[name] == pytest.approx(result[name], rel=1e-9, abs=allowed), (result, name)
    assert differences(path) == 0


def test_the_book_has_every_kind_of_course(results):
    statuses = {"in_force", "death", "accident", "surrender", "lapse", "matured"}
    assert {row["status"] for row in results.values()} >= statuses | {"ended_earlier"}
    for name in ("new_business_strain", "floor_change", "additional_reserve", "gain_surrender"):
        assert any(row[name] for row in results.values()), name


def test_cached_values_agree_with_the_store(workbooks, results):
    for policy, (path, outcome) in workbooks.items():
        assert (outcome.status, outcome.err) == (0, f"Wrote {path}\n"), policy
        assert_gives(path, results[policy])


@pytest.fixture(scope="module")
def chosen(workbooks):
    """LibreOffice is slow, so it gets the named ones and a third of the others."""
    others = [policy for policy in workbooks if policy not in NAMED][::3]
    return {policy: x[0] for policy, x in workbooks.items() if policy in NAMED or policy in others}


@pytest.fixture(scope="module")
def recalculated(chosen, tmp_path_factory):
    """LibreOffice's copies of the workbooks, and of two with an input changed."""
    folder = tmp_path_factory.mktemp("calc")
    for path in chosen.values():
        without_values(path, folder / path.name)
    plain = chosen["007"]
    assert checked(folder / plain.name)["reserve"] is None
    for name in ("interest", "mortality"):
        book = openpyxl.load_workbook(plain)
        if name == "interest":
            ((sheet, cell),) = book.defined_names["interest"].destinations
            book[sheet][cell] = 0.03
        else:
            column = [cell.value for cell in book["Rates"][5]].index("table_q_1") + 1
            for k in range(10):
                book["Rates"].cell(6 + k, column, 0)
        book.save(folder / f"{name}.xlsx")
    return worked_out(folder)


def test_libreoffice_works_out_the_stored_figures(recalculated, chosen, results):
    for policy, path in chosen.items():
        assert_gives(recalculated / path.name, results[policy])


def test_without_deaths_the_premium_is_that_of_a_savings_plan(recalculated):
    worked = checked(recalculated / "mortality.xlsx")
    assert worked["net_premium"] == pytest.approx(1000 / sum(1.05**year for year in range(1, 11)))
    assert worked["risk_cost"] == pytest.approx(0, abs=1e-9)
    assert differences(recalculated / "mortality.xlsx") > 10


def test_another_interest_rate_gives_the_quote_at_that_rate(recalculated, lifeval, run_file):
    other = recalculated / "run.toml"
    other.write_text(run_file.read_text().replace("interest = 0.05", "interest = 0.03"))
    terms = ("kind=endowment", "basis=plain", "sex=M", "entry_age=40", "term=10")
    years = lifeval("quote", other, *terms, "sum_assured=1000", "--format", "json").rows
    halfway = (years[5]["reserve"] + years[5]["premium"] + years[6]["reserve"]) / 2
    assert checked(recalculated / "interest.xlsx")["reserve"] == pytest.approx(halfway)
    assert checked(recalculated / "interest.xlsx", "differs")["reserve"] == 1


def test_no_formula_reads_a_stored_figure_but_the_comparison(workbooks):
    book = openpyxl.load_workbook(workbooks["paid-up"][0])
    for sheet in book:
        cells = [cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
        assert cells
        assert sheet.title == "Summary" or not any("Check" in cell.value for cell in cells)


def test_users_text_stays_text(workbooks):
    cell = openpyxl.load_workbook(workbooks["=1+1"][0])["Summary"]["C6"]
    assert (cell.data_type, cell.value) == ("s", "=1+1")
    cell = openpyxl.load_workbook(workbooks["<r>[red]\x1b[2J</r>"][0])["Summary"]["C6"]
    assert re.fullmatch(r"<r>\[red\].*001B_\[2J</r>", cell.value)


@pytest.mark.parametrize(
    ("name", "words"), [("runs/a.xlsx", "part of a store"), ("a.csv", "ends in .xlsx")]
)
def test_a_bad_target_is_refused(explain, store, name, words):
    outcome = explain("007", "--xlsx", store / name)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
    assert not (store / name).exists()
