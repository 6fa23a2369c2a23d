"""Keys that say a layout, join rates from two places, or follow a life through the years."""

import json
import math
from pathlib import Path

import pytest
from pydantic import ValidationError

from pipelines.cli.main import execute
from pipelines.readers.tables.load import load_table
from schemas.table_source import TableSource
from tests.readers.tables.files import MEN, WOMEN, body, load, rates, refusal, text, workbook, xtbml
from valuation.tables import Table

LONG = "land,k,n,sex,value\n" + "".join(
    body(f"{land},{{x}},1,{sex},{figure}")
    for land, sex, figure in (("A", 1, "{w[q]}"), ("B", 1, "{q}"), ("B", 2, "{w[q]}"))
)
STACKED = body("{x},{w[q]}") + body("{x},{q}")
SAID = {
    "a range of lines": (STACKED, {"cells": "102:202"}),
    "a range of cells": (STACKED, {"cells": "$A$102:b"}),
    "a range of columns": (body("{x},{w[q]},{x},{q}"), {"cells": "C:D"}),
    "a filter": (LONG, {"age_column": "B", "column": "E", "where": {"land": "b", "sex": 1}}),
    "a filter by letter": (LONG, {"age_column": 2, "where": {"A": ["B"], "D": "1.0"}}),
    "a label on the first row": (
        f"g,age,qx\nb,0,{MEN[0]}\n" + body(",{x},{q}", ages=range(1, 101)) + body("c,{x},{w[q]}"),
        {"where": {"g": "b"}},
    ),
    "a blank label": (
        "age,flag,qx\n" + body("{x},old,{w[q]}\n{x},,{q}"),
        {"where": {"flag": ""}},
    ),
    "bands among single ages": (
        "kind,age,qx\nband,0-4,0.01\nband,5-9,0.01\n" + body("single,{x},{q}"),
        {"where": {"kind": "single"}},
    ),
    "a last column without a header": (
        "age,n\n" + body("{x},7,{q},5"),
        {"cells": "A:C", "column": "C"},
    ),
    "ages across": (
        "".join(
            ",".join(map(str, (n, *row))) + "\n"
            for n, row in enumerate((MEN, WOMEN.values(), MEN.values()), 7)
        ),
        {"cells": "B1:CX3", "ages_across": True, "age_column": 1, "column": 3},
    ),
}


@pytest.mark.parametrize("case", SAID)
def test_a_layout_said_outright(tmp_path, case):
    content, keys = SAID[case]
    assert rates(text(tmp_path, content), **keys) == MEN


def test_a_range_in_a_sheet_has_the_sheets_own_addresses(tmp_path):
    rows = [(), (None, "Wrong", 1), *((None, None, x, WOMEN[x], MEN[x]) for x in MEN)]
    path = workbook(tmp_path, {"S": rows})
    found = rates(path, cells="C43:E45", age_column="C", column="E")
    assert found == {x: MEN[x] for x in (40, 41, 42)}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"cells": "B5"}, "is no range"),
        ({"cells": "X1:Z9"}, "outside the cells in use, A1:E304"),
        ({"where": {"country": "B"}}, '`where` takes one of A ("land"), B ("k")'),
        ({"where": {"land": "C"}}, '`where` can ask for "A", "B"'),
        ({"where": {"land": "A", "sex": 2}}, 'no row has "2"'),
        ({"duration_column": "since"}, "`duration_column` takes one of"),
        ({"select_columns": ["E"]}, "several tables; pick one with `where`"),
        ({"by_calendar_year": True, "where": {"land": "A"}}, "leave `by_calendar_year`"),
    ],
)
def test_a_key_that_does_not_fit_says_what_would(tmp_path, keys, cause):
    assert cause in refusal(text(tmp_path, LONG), age_column="B", **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"by_calendar_year": True, "year": 2025},
        {"by_calendar_year": True, "by_birth_year": True},
        {"last_year_repeats": True},
        {"ultimate": {}, "ultimate_only": True},
        {"select_columns": ["B"], "duration_column": "C"},
    ],
)
def test_keys_that_contradict_each_other(keys):
    with pytest.raises(ValidationError, match=next(iter(keys))):
        TableSource(file="t.csv", **keys)


def test_select_columns_with_any_headings(tmp_path):
    path = text(tmp_path, "n,later,second,first\n" + body("{x},0.3{x},0.2,0.1", ages=(40, 41, 42)))
    keys = {"select_columns": ["first", "C"], "column": "later", "select_by": "entry_age"}
    table = load(path, age_column="n", ultimate_by="entry_age", **keys).table
    assert table.track(40).q[:4] == (0.1, 0.2, 0.34, 0.341)


def test_select_columns_need_rows_by_age(tmp_path):
    path = text(tmp_path, "duration,a\n0,0.1\n1,0.2\n")
    assert "needs rows by age" in refusal(path, select_columns=["B"])


SELECT = [("Issue age", "Duration 1", "Duration 2"), (40, 0.01, 0.02), (41, 0.03, 0.04)]
ULTIMATE = [("Attained age", "qx"), (41, 0.05), (42, 0.06), (43, 0.07), (44, 1)]


def test_ultimate_rates_from_another_sheet(tmp_path):
    path = workbook(tmp_path, {"Select": SELECT, "Ultimate": ULTIMATE})
    alone = load(path, sheet="Select")
    assert "ultimate = {" in alone.warnings[0]
    assert "last_rate_repeats" not in alone.warnings[0]
    assert "`ultimate`" in alone.table.track(40).gap
    joined = load(path, sheet="Select", ultimate={"sheet": "Ultimate"})
    assert (joined.table.track(40).q, joined.warnings) == ((0.01, 0.02, 0.06, 0.07, 1), [])
    assert "no select rates" in refusal(path, sheet="Ultimate", ultimate={"sheet": "Ultimate"})
    assert "no ultimate rates" in refusal(path, sheet="Select", ultimate={"sheet": "Select"})


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("age,1000qx\n42,60\n43,500\n44,1000\n", {}),
        ("age,lx\n42,1000\n43,940\n44,470\n", {}),
        (xtbml((["Age"], {42: 0.06, 43: 0.5, 44: 1})), {}),
        ("Issue age,Ultimate\n40,0.06\n41,0.5\n42,1\n", {"ultimate_by": "entry_age"}),
    ],
    ids=["per mille", "survivors", "XTbML", "by entry age"],
)
def test_ultimate_rates_from_another_file(tmp_path, content, keys):
    path, other = workbook(tmp_path, {"S": SELECT}), str(text(tmp_path, content))
    assert load(path, ultimate={"file": other}, **keys).table.track(40).q == (
        0.01,
        0.02,
        0.06,
        0.5,
        1,
    )
    assert TableSource(file="a", ultimate={"file": other}).files() == ["a", other]
    if keys:
        assert "ultimate_by" in refusal(path, ultimate={"file": other})


def test_select_survivors_join_the_survivors_of_another_file(tmp_path):
    path = text(tmp_path, "x,l[x],l[x]+1\n40,1000,900\n41,800,700\n")
    other = text(tmp_path, "x,lx\n42,720\n43,360\n", "u.csv")
    assert load(path, ultimate={"file": str(other)}).table.track(40).q == (0.1, 0.2, 0.5, 1)


GRID = {60: (0.0100, 0.0098, 0.0096), 61: (0.0110, 0.0108, 0.0106), 62: (0.0120, 0.0118, 0.0116)}
BY_YEAR = {x: dict(enumerate(row, 2025)) for x, row in GRID.items()}
WIDE = "".join(f"{x},{a},{b},{c}\n" for x, (a, b, c) in GRID.items())
GRIDS = {
    "years across": "age,2025,2026,2027\n" + WIDE,
    "years in the headings": "age,qx_2025,qx_2026,qx_2027\n" + WIDE,
    "years down": "Year,60,61,62\n"
    + "".join(f"{y}," + ",".join(str(BY_YEAR[x][y]) for x in GRID) + "\n" for y in BY_YEAR[60]),
    "long": "year,age,qx\n"
    + "".join(f"{y},{x},{q}\n" for x in GRID for y, q in BY_YEAR[x].items()),
    "XTbML": xtbml((["Age", "Year"], BY_YEAR)),
}


@pytest.mark.parametrize("layout", GRIDS)
def test_a_grid_by_calendar_year_is_read_along_its_diagonal(tmp_path, layout):
    path = text(tmp_path, GRIDS[layout])
    assert "by_calendar_year = true" in refusal(path)
    table = load(path, by_calendar_year=True).table
    assert table.track(60, 2025).q == (0.010, 0.0108, 0.0116, 1)
    assert "age 60 in 2024" in table.track(60, 2024).gap
    assert "age 62 in 2028; last_year_repeats" in table.track(60, 2026).gap
    table = load(path, by_calendar_year=True, last_year_repeats=True, last_age=62).table
    assert table.track(60, 2027).q == (0.0096, 0.0106, 1)


def test_a_grid_by_birth_year_is_read_down_a_column(tmp_path):
    path = text(tmp_path, "Survivors\nage,1964,1965\n60,1000,1000\n61,800,900\n62,400,720\n")
    table = load(path, by_birth_year=True).table
    assert table.track(60, 2025).q == (0.1, 0.2, 1)
    assert table.track(61, 2025).q == (0.5, 1)


def improved(tmp_path, scale, **keys):
    path = text(tmp_path, "age,qx\n" + body("{x},{q}"))
    keys |= {"file": str(text(tmp_path, scale, "scale.csv")), "base_year": 2020}
    return load(path, improvement=keys)


def test_exponential_improvement(tmp_path):
    table = improved(tmp_path, "x,F(x)\n" + body("{x},0.03"), exponential=True).table
    expected = [MEN[40 + k] * math.exp(-0.03 * (5 + k)) for k in range(3)]
    assert table.track(40, 2025).q[:3] == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "first", ["<= 20", "≤20", "<21", "under 21", "20 and under", "0-20", "bis 20", "20 et moins"]
)
def test_a_row_of_a_scale_holds_for_all_its_ages(tmp_path, first):
    scale = f"age,2021,2022+\n{first},0.02,0.01\n21,0.03,0.03\n22-29,0.04,0.04\n30+,0.05,0.05\n"
    loaded = improved(tmp_path, scale)
    factors = {18: 0.98 * 0.99**2, 20: 0.98 * 0.99**2, 21: 0.97**3, 29: 0.96**3, 90: 0.95**3}
    found = {x: loaded.table.track(x, 2023).q[0] / MEN[x] for x in factors}
    assert (found, loaded.warnings) == (pytest.approx(factors), [])


def test_a_scale_that_lacks_an_age_names_extend_ages(tmp_path):
    table = improved(tmp_path, "age,trend\n20,0.01\n21,0.02\n").table
    assert "extend_ages" in table.track(18, 2025).gap


def test_a_q_for_the_young_ages_together_is_no_rate_of_one_age(tmp_path):
    path = text(tmp_path, "age,qx\nunder 5,0.02\n" + body("{x},{q}", ages=range(5, 101)))
    assert min(rates(path)) == 5


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("age,sx\n0,0.08\n1,0.06\n2,0.05\n", {}),
        ("Alter,Storno\n1,0.08\n2,0.06\n3,0.05\n", {}),
        ("n,seit,w\n9,1,0.08\n8,2,0.06\n7,3,0.05\n", {"duration_column": "seit", "column": "w"}),
        (xtbml((["Age"], {0: 0.08, 1: 0.06, 2: 0.05}), content="Lapse"), {}),
    ],
    ids=range(4),
)
def test_by_policy_year_for_a_file(tmp_path, content, keys):
    table = load(text(tmp_path, content), by_policy_year=True, **keys).table
    assert table.track(35, close=False).q == (0.08, 0.06, 0.05)


def test_a_track_from_a_later_year_needs_no_earlier_rates():
    table = Table((0.1, 0.2, 1), 65, select={65: (0.05,)})
    assert table.track(62, from_year=3).q == (0, 0, 0, 0.1, 0.2, 1)
    assert "age 64 is below" in table.track(62, from_year=2).gap
    assert table.track(65, from_year=1).q == (0, 0.2, 1)
    assert Table((0.1, 0.2, 1), 65, select={65: (0.05, 0.06)}).track(64, from_year=1).gap


@pytest.mark.parametrize(
    ("keys", "heading", "sample"),
    [
        ({"law": "de_moivre", "omega": 90}, "the law de_moivre with omega = 90", "q at 40 = 0.02"),
        ({"q": [0.1], "first_age": 60}, "rates written out in the run file", "q at 60 = 0.1"),
        (
            {"q": [0.1], "by_policy_year": True},
            "rates written out in the run file",
            "q in policy year 1 = 0.1",
        ),
        ({"file": "t.csv", "column": "male"}, "H / qx (column C)", "q at 40 = 0.002802"),
    ],
)
def test_every_table_tells_its_heading_and_one_rate(tmp_path, keys, heading, sample):
    rows = "".join(f"{x},H,0.002802\n{x},M,0.001401\n" for x in (39, 40))
    text(tmp_path, "edad,sexo,qx\n" + rows)
    found = load_table("t", TableSource(**keys), lambda name: tmp_path / Path(name)).detected
    assert (found["heading"], found["sample"]) == (heading, sample)


def test_the_keys_are_options_of_the_command(tmp_path, capsys):
    def shown(path, options):
        assert execute(["table", str(path), *options.split(), "--format", "json"]) == 0
        return [row["q"] for row in json.loads(capsys.readouterr().out)]

    options = "--cells A:E --age-column B --column E --where land=B --where sex=1"
    assert shown(text(tmp_path, LONG), options) == list(MEN.values())
    options = "--by-calendar-year --entry-age 60 --issue-year 2025"
    assert shown(text(tmp_path, GRIDS["long"]), options) == [0.010, 0.0108, 0.0116]
    path = workbook(tmp_path, {"S": SELECT, "U": ULTIMATE})
    options = "--sheet S --select-columns B,C --ultimate sheet=U --entry-age 41"
    assert shown(path, options) == [0.03, 0.04, 0.07, 1]
