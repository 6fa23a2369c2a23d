"""Through the command line: one book in every form, and files that others published."""

import csv
import json
import shutil
import subprocess
from datetime import date, timedelta

import duckdb
import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from pipelines.cli.main import execute
from pipelines.synthetic.books import parts
from schemas.terms import TERMS
from tests.readers.policies.reading import read_files

ASSUMPTIONS = """
[tables.standard]
law = "makeham"
a = 0.00022
b = 2.7e-6
c = 1.124
[bases.basis]
interest = 0.05
mortality = "standard"
"""


def run_file(folder, policies, day="2025-12-31", products=None, more=""):
    kinds = products or {"E": "endowment"}
    text = f"valuation_date = {day}\n{more}\n[policies]\n{policies}\n{ASSUMPTIONS}"
    text += "".join(f'[products.{x}]\nkind = "{kinds[x]}"\nbasis = "basis"\n' for x in kinds)
    (folder / "run.toml").write_text(text)
    return folder / "run.toml"


def value(path, folder):
    store, export = ["--store", str(folder / "store")], folder / "results.parquet"
    assert execute(["run", str(path), "--direct", *store]) == 0
    assert execute(["export", "latest", str(export), *store]) == 0
    results = pl.read_parquet(export)
    export.unlink()
    return results


@pytest.fixture(scope="module")
def book():
    """A synthetic book, with cents and a rate so that every form has something to do."""
    (cells,) = parts(500, 1, "mixed")
    types = {name: term.dtype for name, term in TERMS.items() if name in cells}
    return cells.cast(types).with_columns(
        pl.col("policy_id").str.strip_prefix("P"),
        pl.col("sum_assured") + pl.int_range(pl.len()) % 4 / 4,
        pl.col("branch").replace("North", "Čačak; Niš"),
        surrender_charge=pl.lit(0.029),
    )


def written(book, date_form, marks, money):
    def cell(name, value):
        if isinstance(value, date):
            serial = (value - date(1899, 12, 30)).days
            return date_form.format(value, serial=serial)
        if name == "surrender_charge":
            return "2.9%".translate(marks)
        if name in ("sum_assured", "benefit_step") and value is not None:
            return money.format(f"{value:,.2f}".translate(marks))
        return str(value).translate(marks) if isinstance(value, float) else value

    return [[cell(*item) for item in row.items()] for row in book.iter_rows(named=True)]


def assert_same(path, book, **settings):
    found = read_files(path, batch_rows=97, **settings)
    assert found.places() == []
    assert_frame_equal(found.rows.select(book.columns), book, check_exact=True)


@pytest.mark.parametrize(
    ("encoding", "separator", "dates", "marks", "money"),
    [
        ("utf-8", ",", "{:%Y-%m-%d}", ".,", "{}"),
        ("utf-8-sig", ";", "{:%d.%m.%Y}", ",.", "{} €"),
        ("windows-1250", ";", "{:%d.%m.%Y.}", ",.", "{} RSD"),
        ("utf-16", "\t", "{:%m/%d/%Y} 12:00:00 AM", ".,", "${}"),
        ("utf-8", "|", "{:%d/%m/%Y}", ",\u00a0", "{}"),
        ("utf-8", ",", "{:%Y%m%d}", ".'", "CHF {}"),
        ("utf-8", ",", "{:%d-%b-%Y}", ",.", "{}"),
        ("utf-8", ";", "{serial}", ". ", "£{}"),
    ],
)
def test_the_book_as_text(tmp_path, book, encoding, separator, dates, marks, money):
    rows = written(book, dates, str.maketrans(".,", marks), money)
    header = [x.replace("_", " ").title() if x in TERMS else x for x in book.columns]
    with (tmp_path / "p.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows(
            [["Policies at 31.12.2025"], [], header, *rows[:9], [], *rows[9:], ["Total"]]
        )
    assert_same(tmp_path / "p.csv", book)


def save_workbook(book, path):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd.mm.yyyy"}) as workbook:
        sheet = workbook.add_worksheet()
        for index, row in enumerate([["Policies"], book.columns, *book.rows()]):
            sheet.write_row(index, 0, row)


def test_the_book_in_typed_files(tmp_path, book):
    save_workbook(book, tmp_path / "p.xlsx")
    book.write_parquet(tmp_path / "p.parquet")
    with duckdb.connect(tmp_path / "p.duckdb") as connection:
        connection.execute(
            "CREATE TABLE policies AS FROM read_parquet(?)", [str(tmp_path / "p.parquet")]
        )
    for ending in ("xlsx", "parquet", "duckdb"):
        assert_same(tmp_path / f"p.{ending}", book)


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
@pytest.mark.parametrize("ending", ["xls", "ods"])
def test_the_book_as_libreoffice_saves_it(tmp_path, book, ending):
    save_workbook(book, tmp_path / "p.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", ending, "p.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert_same(tmp_path / f"p.{ending}", book)


def test_a_foreign_extract_in_two_files_gives_the_results_of_the_plain_one(tmp_path, capsys):
    (tmp_path / "plain.csv").write_text(
        "policy_id,product,issue_date,entry_age,term,sum_assured,exit_date,exit_cause\n"
        "01,E,2016-01-01,40,20,100000,,\n02,E,2020-07-01,50,10,2500.5,2025-03-04,death\n"
    )
    header = "Nr;Tarif;Monate;Alter;Endalter;Summe;Abgang;Grund;status\n"
    (tmp_path / "teil1.csv").write_text(header + "01; e ;120;40;60;100.000,00;;;x\n")
    (tmp_path / "teil2.csv").write_text(header + "02;E;66;50;60;2.500,50;04.03.2025;T;y\n")
    plain = value(run_file(tmp_path, 'file = "plain.csv"'), tmp_path)
    path = run_file(
        tmp_path,
        """file = "teil*.csv"
        control_totals = { rows = 2, sum_assured = 102500.5 }
        codes.exit_cause = { T = "death" }
        [policies.columns]
        policy_id = "Nr"
        product = "Tarif"
        duration_months = "Monate"
        entry_age = "Alter"
        end_age = "Endalter"
        sum_assured = "Summe"
        exit_date = "Abgang"
        exit_cause = "Grund"
        """,
    )
    assert_frame_equal(value(path, tmp_path).select(plain.columns), plain, check_exact=True)
    manifests = [json.loads(x.read_text()) for x in tmp_path.glob("store/runs/*/manifest.json")]
    [detected] = [x["detected"]["teil2.csv"] for x in manifests if "teil2.csv" in x["detected"]]
    assert detected["form of sum_assured"].startswith("decimal comma")
    capsys.readouterr()
    assert execute(["check", str(path), "--store", str(tmp_path / "store"), "--format", "csv"]) == 0
    assert "teil1.csv,separator,semicolon" in capsys.readouterr().out


def test_faults_of_reading_and_of_checking_come_in_one_pass(tmp_path, capsys):
    (tmp_path / "p.csv").write_text(
        "policy_id,product,issue_date,entry_age,term_months,sum_assured\n"
        "A,E,2020-02-30,40,120,5\nB,X,2020-01-01,40,120,5\nC,E,2020-01-01,40,125,NaN\nD,E\n"
    )
    path = run_file(tmp_path, 'file = "p.csv"')
    assert execute(["run", str(path), "--direct", "--store", str(tmp_path / "store")]) == 2
    told = [line for line in capsys.readouterr().err.split("\n") if line.startswith("p.csv")]
    starts = [
        'p.csv line 2, policy A: issue_date "2020-02-30"',
        'p.csv line 3, policy B: product "X"',
        'p.csv line 4, policy C: sum_assured "NaN"',
        'p.csv line 4, policy C: term "125"',
        "p.csv line 5, policy D: the row has 2 cells",
    ]
    assert [line[: len(start)] for line, start in zip(told, starts, strict=True)] == starts


def test_a_missing_column_is_one_message(tmp_path, capsys):
    (tmp_path / "p.csv").write_text(
        "policy_id,product,duration,entry_age,term,sum_assured\nA,E,1,4,9,5"
    )
    path = run_file(tmp_path, 'file = "p.csv"')
    assert execute(["check", str(path), "--store", str(tmp_path / "store")]) == 2
    assert "p.csv: there is no column issue_date or" in capsys.readouterr().err


def test_an_end_age_is_counted_as_the_basis_counts_ages(tmp_path):
    (tmp_path / "p.csv").write_text(
        "policy_id,product,issue_date,birth_date,end_age,sum_assured\nA,E,2020-01-01,1980-03-01,45,5"
    )
    path = run_file(tmp_path, 'file = "p.csv"')
    # 39 at the last birthday, so six years to run; 40 at the nearest, so five.
    assert value(path, tmp_path)["status"].item() == "in_force"
    path.write_text(path.read_text().replace("interest", 'age_rule = "nearest_birthday"\ninterest'))
    assert value(path, tmp_path)["status"].item() == "matured"


def test_late_young_and_overdue_policies_are_listed_as_such(tmp_path, capsys):
    (tmp_path / "p.csv").write_text(
        "policy_id,product,duration_years,entry_age,term,sum_assured\n"
        "late,E,-0.5,40,10,1000\noverdue,E,12,40,10,1000\nyoung,E,1,10,10,1000\n"
    )
    ages = "".join(f"{age},{0.001 * age}\n" for age in range(18, 100))
    (tmp_path / "adults.csv").write_text(f"age,qx\n{ages}100,1\n")
    path = run_file(tmp_path, 'file = "p.csv"', more='on_reject = "continue"')
    law = ASSUMPTIONS[ASSUMPTIONS.index("law") : ASSUMPTIONS.index("[bases")]
    path.write_text(path.read_text().replace(law, 'file = "adults.csv"\n'))
    assert value(path, tmp_path)["policy_id", "status", "reserve"].rows() == [
        ("late", "not_yet_issued", 0),
        ("overdue", "ended_earlier", 0),
    ]
    assert "policy young" in "".join(capsys.readouterr())


def test_a_leap_day_or_a_months_end_loses_no_premium_and_counts_none_twice(tmp_path):
    days = [date(2020, 2, 29), date(2020, 1, 31), date(2020, 4, 30)]
    rows = [f"{day},E,{day:%d.%m.%Y},{day + timedelta(1461):%d.%m.%Y},40,12,1000" for day in days]
    header = "policy_id,product,issue_date,end_date,entry_age,premium_frequency,sum_assured"
    (tmp_path / "p.csv").write_text("\n".join([header, *rows]))
    for day in ("2022-02-28", "2023-02-28"):
        results = value(run_file(tmp_path, 'file = "p.csv"', day), tmp_path)
        assert results["premiums"].to_list() == pytest.approx(results["net_premium"], rel=1e-12)


def test_published_term_model_points(shared, tmp_path):
    results = value(shared / "cases/outside/run.toml", tmp_path)
    expected = json.loads((shared / "cases/outside/expected.json").read_text())
    assert dict(results["status"].value_counts().rows()) == expected["rows_by_status"]
    assert results["reserve"].sum() == pytest.approx(expected["sums"]["reserve"], abs=0.01)


def test_a_published_workbook_with_durations(shared, tmp_path):
    policies = f"""file = '{shared / "real/policies/lifelib_simplelife_input.xlsx"}'
        duration_date = 2024-12-31
        control_totals = {{ rows = 300, sum_assured = 300000000 }}
        [policies.columns]
        policy_id = "Policy"
        entry_age = "IssueAge"
        duration_years = "Duration"
        term = "PolicyTerm"
        premium_frequency = "PremFreq"
        count = "PolicyCount"
        """
    products = {"TERM": "term", "WL": "endowment", "ENDW": "endowment"}
    results = value(run_file(tmp_path, policies, products=products), tmp_path)
    assert results["policy_year", "status"].unique().rows() == [(1, "in_force")]
    assert results.height == 300


@pytest.mark.parametrize("ending", ["PRO", "rpt"])
def test_published_prophet_files(shared, tmp_path, ending):
    policies = f"""file = '{shared / f"real/policies/prophet_C123456.{ending}"}'
        control_totals = {{ rows = 3, sum_assured = 1270000.5 }}
        [policies.columns]
        policy_id = "POLICY_NUMBER"
        product = "PLAN_CODE"
        entry_age = "AGE_AT_ENTRY"
        duration_months = "DURATIONIF_M"
        count = "INIT_POLS_IF"
        term = "POL_TERM_Y"
        premium_term_months = "PREM_PAYBL_M"
        premium_frequency = "PREM_FREQ"
        """
    products = {"XYZ123": "endowment", "ABC1": "term"}
    results = value(run_file(tmp_path, policies, "2020-12-31", products), tmp_path)
    assert results["policy_id", "policy_year"].rows() == [
        ("B1198777", 7),
        ("B1234567", 2),
        ("B1198778", 3),
    ]
    assert (results["reserve"] > 0).all()
