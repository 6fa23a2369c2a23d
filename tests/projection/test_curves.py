import csv
import zipfile

import numpy as np
import pytest

from pipelines.cli.main import execute
from pipelines.readers.curves.load import load_curve
from schemas.curve_source import CurveSource
from schemas.errors import InputError
from valuation.projection.curve import Curve

WORKBOOK = "EIOPA_RFR_{}1231_Term_Structures.xlsx"


def read(path, **keys):
    return load_curve(CurveSource(file=path.name, **keys), lambda _: path)


def written(tmp_path, text, **keys):
    (tmp_path / "curve.csv").write_text(text)
    return read(tmp_path / "curve.csv", **keys).curve


def test_discount_factors_are_log_linear_from_one(tmp_path):
    curve = written(tmp_path, "term,rate\n1,0.02\n3,0.04\n", extrapolation="last_forward")
    forward = (1.04**3 / 1.02) ** 0.5
    expected = [1, 1.02**-0.5, 1 / 1.02 / forward, 1.04**-3 / forward**7]
    assert curve.at([0, 0.5, 2, 10]) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Term;Rate\n0;0\n1;0,02\n2;0,025\n", {}),
        ("Euro swaps\nterm,rate\n1,2%\n2,2.5%\n", {}),
        ("term,EUR,CHF\n1,2,0.5\n2,2.5,0.6\n", {"column": "eur", "scale": "per_cent"}),
        (f"term,discount factor\n0,1\n1,{1 / 1.02}\n2,{1.025**-2}\n", {}),
    ],
)
def test_plain_files(tmp_path, text, keys):
    assert written(tmp_path, text, **keys).rates == pytest.approx([0.02, 0.025], rel=1e-13)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("rate\n1,0.15\n2,0.4", "line 3: the rate 0.4 looks like a percentage"),
        ("discount_factor\n1,98.5", "line 2: 98.5 is no discount factor for term 1; if it is in"),
        ("discount_factor\n1,0.02", "line 2: 0.02 is no discount factor"),
        ("rate\n1,0.01\n2,\n3,0.01", "line 3: rate is empty; the curve has a gap"),
        ("rate\n1,0\n2,0\n3,0\n5,0\n6,0\n7,0", "line 5: the curve has a gap; term 4 lacks"),
        ("rate\n1,0.01\n1,0.02", "line 3: term 1 follows 1"),
        ("rate\n1,0.01\n360,0.02", "line 3: term is 360; expected years"),
        ("rate\n1,#N/A\n2,0.01", 'line 2: rate is "#N/A"'),
        ("rate,discount_factor\n1,0.01,0.99", "expected one column term, and one of rate and"),
    ],
)
def test_bad_files(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        written(tmp_path, f"term,{rows}\n")


def test_eiopa_in_its_zip_with_shocks_worked_out(shared, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(shared / "real/curves" / WORKBOOK.format(2025), WORKBOOK.format(2025))
        archive.writestr("EIOPA_RFR_20251231_Qb_SW.xlsx", "another")
    found, terms = read(tmp_path / "all.zip", column="euro"), [0, 9, 19, 59, 149]
    assert str(found.day) == "2025-12-31"
    published = {
        "basic": [0.02076, 0.02863, 0.03209, 0.03311, 0.03305],
        "up": [0.03529, 0.04065, 0.04209, 0.04311, 0.04305],
        "down": [0.00519, 0.01975, 0.02278, 0.02521, 0.02644],
    }
    for name, rates in published.items():
        assert found.variants[name].rates[terms] == pytest.approx(rates, abs=5e-6)


def test_a_negative_rate_is_not_shocked_down(shared, capsys):
    path = shared / "real/curves" / WORKBOOK.format(2020)
    options = ["--column", "Euro", "--shock", "down", "--format", "csv"]
    assert execute(["curve", str(path), *options]) == 0
    first = next(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert float(first["rate"]) == pytest.approx(-0.00623)
    assert execute(["curve", str(path), "--column", "Czechia"]) == 2
    assert 'no curve "Czechia"; the nearest are' in capsys.readouterr().err
    with pytest.raises(InputError, match="shocked sheets are often wrong"):
        read(path, column="Euro", sheet="Spot_NO_VA_shock_UP")


def test_smith_wilson_meets_eiopa_to_a_basis_point(shared):
    with (shared / "real/curves/smith_wilson_eur_20210831.csv").open() as file:
        rows = [(row["maturity"], row["published_spot"]) for row in csv.DictReader(file)]
    terms, rates = np.array(rows, dtype=float).T
    curve = Curve.of_rates(terms[:20], rates[:20]).by_smith_wilson(0.036, 0.133394)
    assert terms[-1] > 60
    assert curve.at(terms) ** (-1 / terms) - 1 == pytest.approx(rates, abs=1e-4)
