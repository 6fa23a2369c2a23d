import csv
import struct
from datetime import date, datetime

import openpyxl
import polars as pl
import pytest

from pipelines.store import export
from tests.store.building import publish, results

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "'=1"]
TEXTS = ["007", "a=1", "'t Hart", 'a,"b"\nc', "<r>x</r>", "{=1}", "mailto:x"]
BOOK = {name: -1 / 3 - place for place, name in enumerate(FORMULAS + TEXTS)}


def test_parquet_holds_the_results_exactly_and_in_order(store, lifeval, tmp_path):
    publish(store, BOOK)
    assert lifeval("export", "latest", tmp_path / "it's" / "r.parquet").status == 0
    assert pl.read_parquet(tmp_path / "it's" / "r.parquet")[results(BOOK).columns].equals(
        results(BOOK)
    )


def test_csv_keeps_every_digit_and_marks_text_that_looks_like_a_formula(store, lifeval, tmp_path):
    publish(store, BOOK)
    lifeval("export", "latest", tmp_path / "r.CSV")
    with (tmp_path / "r.CSV").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["policy_id"] for row in rows] == [f"'{text}" for text in FORMULAS] + TEXTS
    assert [float(row["reserve"]) for row in rows] == list(BOOK.values())


def test_xlsx_holds_text_as_text_and_numbers_as_numbers(store, lifeval, tmp_path):
    publish(store, BOOK)
    lifeval("export", "latest", tmp_path / "r.xlsx")
    columns = {
        c[0].value: c[1:] for c in openpyxl.load_workbook(tmp_path / "r.xlsx").active.columns
    }
    assert [(c.value, c.data_type) for c in columns["policy_id"]] == [(t, "s") for t in BOOK]
    assert [c.value for c in columns["reserve"]] == pytest.approx(list(BOOK.values()), rel=1e-15)


def test_another_view_keeps_its_dates_and_its_headings_stay_text(store, lifeval, tmp_path):
    policies = pl.DataFrame({"policy_id": ["A"], "issue_date": [date(2020, 2, 29)], "=x": ["y"]})
    publish(store, views={"policies": [policies]})
    for name in ("p.csv", "p.xlsx"):
        lifeval("export", "latest", tmp_path / name, "--view", "policies")
    assert pl.read_csv(tmp_path / "p.csv").columns[-1] == "'=x"
    row = dict(zip(*openpyxl.load_workbook(tmp_path / "p.xlsx").active.values, strict=True))
    assert (row["issue_date"], row["=x"]) == (datetime(2020, 2, 29), "y")


def test_more_rows_than_a_sheet_holds_are_refused(store, lifeval, tmp_path, monkeypatch):
    publish(store)
    monkeypatch.setattr(export, "SHEET_ROWS", 3)
    assert lifeval("export", "latest", tmp_path / "r.xlsx").status == 0
    before = (tmp_path / "r.xlsx").read_bytes()
    monkeypatch.setattr(export, "SHEET_ROWS", 2)
    status, _, err = lifeval("export", "latest", tmp_path / "r.xlsx")
    assert (status, "has 3 rows, and a sheet holds 2" in err) == (2, True)
    assert (tmp_path / "r.xlsx").read_bytes() == before


def test_an_unknown_ending_or_a_place_in_a_run_is_refused(store, lifeval, tmp_path):
    run = publish(store)
    assert ".parquet, .csv, .xlsx or .zip" in lifeval("export", "latest", tmp_path / "r.txt").err
    assert "part of a store" in lifeval("export", "latest", run.parts("policies")[0]).err
    assert lifeval("verify").status == 0


def test_an_input_of_the_run_is_not_written_over(store, lifeval, tmp_path):
    source = tmp_path / "policies.csv"
    source.write_text("policy_id\nA\n")
    publish(store, source=source)
    status, _, err = lifeval("export", "latest", source)
    assert (status, "is an input of run" in err) == (2, True)
    assert source.read_text() == "policy_id\nA\n"


@pytest.mark.parametrize("view", ["policy_results", "all_policy_results", "cause_results"])
def test_a_part_with_one_changed_figure_is_not_exported(store, lifeval, tmp_path, view):
    part = publish(store, {"A": 1 / 3}).parts("policy_results")[0]
    part.write_bytes(part.read_bytes().replace(struct.pack("<d", 1 / 3), struct.pack("<d", 0.3)))
    status, _, err = lifeval("export", "latest", tmp_path / "r.csv", "--view", view)
    assert (status, "is not what was published" in err) == (2, True)
