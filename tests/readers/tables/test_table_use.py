"""Warnings that depend on what a table is used for, and on the policies that meet it."""

from datetime import date

import polars as pl
import pytest

from pipelines.job.stored import assumptions_of, read_tables
from schemas.run_file import RunFile
from tests.readers.tables.files import MEN, body, load, text, xtbml
from valuation.frames import with_defaults
from valuation.validation.findings import Findings
from valuation.validation.table_use import check_table_use

PLAIN = "age,qx\n" + body("{x},{q}")


def read(folder, tables, **basis):
    run = RunFile.model_validate(
        {
            "valuation_date": date(2025, 12, 31),
            "earned_rate": 0.03,
            "policies": "p.csv",
            "tables": tables,
            "bases": {"b": {"interest": 0.03, "mortality": "t", **basis}},
            "products": {"P": {"basis": "b", "kind": "term"}},
        }
    )
    return run, read_tables(run, folder.joinpath)


def warned(folder, table, basis=None, **terms):
    policy = {"file": "p.csv", "line": 2, "policy_id": "A", "basis": "b", "entry_age": 40}
    frame = pl.DataFrame([policy | {"issue_date": date(2016, 1, 1)} | terms]).with_row_index("_row")
    findings = Findings()
    assumptions = assumptions_of(*read(folder, {"t": table}, **basis or {}), folder.joinpath)
    check_table_use(with_defaults(frame), assumptions, findings)
    return "".join(findings.warnings()["reason"])


CONSTANT = {"law": "constant_force", "mu": 0.02}


@pytest.mark.parametrize(
    ("table", "terms", "expected"),
    [
        (CONSTANT, {}, True),
        (CONSTANT, {"term": 91}, True),
        (CONSTANT, {"term": 90}, False),
        (CONSTANT, {"mortality_factor": 10.0}, False),
        (CONSTANT | {"last_age": 130}, {}, False),
        ({"law": "de_moivre", "omega": 150}, {}, True),
        ({"law": "de_moivre", "omega": 131}, {}, False),
        ({"law": "makeham", "a": 0.00022, "b": 2.7e-6, "c": 1.124}, {}, False),
    ],
)
def test_a_law_that_is_closed_with_lives_left(tmp_path, table, terms, expected):
    assert ("`last_age`" in warned(tmp_path, table, **terms)) == expected


@pytest.mark.parametrize(
    ("content", "basis"),
    [
        (xtbml((["Age"], MEN), name="Male, ANB"), "nearest_birthday"),
        (xtbml((["Age"], MEN), name="Male, Age Last Birthday"), "last_birthday"),
        (PLAIN.replace("age", "ALB"), "last_birthday"),
        (PLAIN.replace("age", "Age next birthday (ANB)"), "next_birthday"),
        ("Basis: age nearest birthday\n" + PLAIN, "nearest_birthday"),
        (PLAIN + "\nÂge au dernier anniversaire\n", "last_birthday"),
        ("ANB and ALB tables\n" + PLAIN, None),
        (PLAIN, None),
    ],
    ids=range(8),
)
def test_the_age_basis_that_a_file_names(tmp_path, content, basis):
    assert load(text(tmp_path, content)).table.age_basis == basis


def test_ages_from_birth_dates_by_another_rule_than_the_tables(tmp_path):
    text(tmp_path, "Age nearest birthday,qx\n" + body("{x},{q}"))
    table, born = {"file": "t.csv"}, {"birth_date": date(1975, 3, 10)}
    assert 'age_rule = "nearest_birthday"' in warned(tmp_path, table, **born)
    assert not warned(tmp_path, table, {"age_rule": "nearest_birthday"}, entry_age=41, **born)
    assert not warned(tmp_path, table | {"age_basis": "last_birthday"}, **born)
    assert not warned(tmp_path, table, entry_age=41, **born)
    assert not warned(tmp_path, table, birth_date=date(1975, 11, 10))
    assert not warned(tmp_path, table)


@pytest.mark.parametrize(
    ("ages", "keys", "expected"),
    [
        (range(41), {}, True),
        (range(1, 31), {"last_rate_repeats": True}, True),
        (range(41), {"by_policy_year": False}, False),
        (range(41), {"by_policy_year": True}, False),
        (range(18, 66), {}, False),
        (range(101), {}, False),
    ],
)
def test_lapses_that_may_run_by_the_age_of_the_policy(tmp_path, ages, keys, expected):
    text(tmp_path, PLAIN)
    text(tmp_path, "age,rate\n" + body("{x},0.05", ages=ages), "w.csv")
    tables = {"t": {"file": "t.csv"}, "w": {"file": "w.csv", **keys}}
    _, loaded = read(tmp_path, tables, decrements={"lapse": "w"})
    assert ("by_policy_year = true" in "".join(loaded["w"].warnings)) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Issue age,1,2\n40,0.01,0.02\n41,0.02,0.03\n", True),
        ("age,qx\n" + body("{x},{q}", ages=range(66)), True),
        (PLAIN, False),
    ],
    ids=["select", "to 65", "to 100"],
)
def test_mortality_held_still_from_a_young_age(tmp_path, content, expected):
    text(tmp_path, content)
    _, loaded = read(tmp_path, {"t": {"file": "t.csv", "last_rate_repeats": True}})
    assert ("holds mortality still" in "".join(loaded["t"].warnings)) == expected
