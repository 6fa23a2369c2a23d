import math
import tomllib
from datetime import date
from hashlib import sha256

import numpy as np
import polars as pl
import pytest

from pipelines.cli.main import execute
from pipelines.store.runs import find_run
from pipelines.store.views import connect
from pipelines.synthetic import books, mortality
from pipelines.synthetic.catalogue import LINES
from schemas.run_file import RunFile

BOOKS = ("mixed", "endowments", "distinct", "histories", "balance", "sickness")
# Of the files that release 0.1.0 generates for 2,000 policies.
BASELINES = {
    "mixed": "cdf063a30c386611",
    "endowments": "1fd0e9f5dc582cc9",
    "distinct": "9b1c28271a23ecc2",
}


def generate(folder, rows, *options):
    return execute(["generate", str(rows), "--out", str(folder), *options])


def valued(folder, rows, book):
    assert generate(folder, rows, "--book", book) == 0
    store = folder / "store"
    assert execute(["run", str(folder / "run.toml"), "--direct", "--store", str(store)]) == 0
    return find_run(store).manifest


@pytest.fixture(scope="module")
def large():
    return pl.concat(books.parts(150_000, 5, "mixed"))


@pytest.mark.parametrize("book", BOOKS)
@pytest.mark.parametrize("rows", [1, 2500])
def test_a_book_has_exactly_n_covers_in_one_file(tmp_path, monkeypatch, book, rows):
    monkeypatch.setattr(books, "PART_ROWS", 1000)
    assert generate(tmp_path, rows, "--book", book) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"run.toml", "policies.csv", "tables"}
    policies = pl.read_csv(tmp_path / "policies.csv", infer_schema=False)
    key = [name for name in ("policy_id", "cover") if name in policies]
    assert policies.n_unique(key) == rows
    altered = policies["altered_on"].count() if book == "histories" else 0
    assert policies.height == rows + altered
    run = RunFile.model_validate(tomllib.loads((tmp_path / "run.toml").read_text()))
    assert run.edition == 2
    assert not any((run.sensitivities, run.run_off, run.risk, run.previous_run))
    if book == "distinct":
        assert policies["mortality_factor"].n_unique() == rows


def test_the_seed_decides_the_book(tmp_path):
    for name, seed in (("a", "3"), ("b", "3"), ("c", "4")):
        generate(tmp_path / name, 300, "--seed", seed)
    a, b, c = ((tmp_path / name / "policies.csv").read_bytes() for name in "abc")
    assert a == b != c


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [(0, [], "1 or more"), (5, ["--seed=-1"], "0 or more"), (5, ["--book", "odd"], "mixed")],
)
def test_bad_usage_writes_nothing(tmp_path, capsys, rows, options, cause):
    assert generate(tmp_path, rows, *options) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_users_policy_file_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "policies.csv").write_text("mine")
    assert generate(tmp_path, 10) == 2
    assert "already holds policies.csv" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_interrupted_book_leaves_no_file(tmp_path):
    def interrupt(rows):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        books.write_book(tmp_path, 10, 0, "mixed", interrupt)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_the_table_follows_the_published_form_of_the_law():
    s, g, c = 0.999106875782, 0.999549614043, 1.103798111448  # MK: l = k·s^x·g^(c^x)
    rates = pl.read_csv(mortality.table_text("assured_men").encode())["qx"]
    for age in (0, 40, 80, 119):
        assert rates[age] == pytest.approx(1 - s * g ** (c ** (age + 1) - c**age), abs=5e-9)
    assert rates[120] == 1


@pytest.mark.parametrize(("years", "factor"), [(1, 1.0), (20, 1.0), (10, 2.0)])
def test_lifetimes_follow_the_table(years, factor):
    lives = 200_000
    yes = np.ones(lives, bool)
    drawn = mortality.years_to_death(
        np.random.default_rng(0), np.full(lives, 70.0), yes, ~yes, np.full(lives, factor)
    )
    rates = pl.read_csv(mortality.table_text("annuitant_men").encode())["qx"]
    alive = (1 - rates[70 : 70 + years]).product() ** factor
    assert (drawn > years).mean() == pytest.approx(
        alive, abs=4 * math.sqrt(alive * (1 - alive) / lives)
    )


def test_the_mixed_book_holds_every_product_and_every_event(large):
    assert set(large["product"]) == {line.product for line in LINES}
    assert set(large["exit_cause"].drop_nulls()) == {"death", "accident", "lapse", "surrender"}
    assert large["exit_date"].drop_nulls().is_between(date(2025, 1, 1), date(2025, 12, 31)).all()
    for event in ("death_date_1", "death_date_2", "paid_up_date"):
        dated = large.drop_nulls(event)
        assert dated.height
        assert (dated[event] > dated["issue_date"]).all()
        assert (dated[event] < dated["exit_date"]).all()


@pytest.mark.parametrize("book", BOOKS)
def test_a_book_is_valued_with_no_reject_and_no_warning(tmp_path, book):
    manifest = valued(tmp_path, 600, book)
    assert (manifest.complete, manifest.warnings) == (True, [])


@pytest.mark.parametrize(("book", "digest"), BASELINES.items())
def test_the_baselines_for_speed_keep_their_policies(tmp_path, book, digest):
    assert generate(tmp_path, 2000, "--book", book) == 0
    assert sha256((tmp_path / "policies.csv").read_bytes()).hexdigest().startswith(digest)


def test_a_tenth_of_the_covers_are_altered_while_they_run():
    rows = pl.concat(books.parts(20_000, 5, "histories"))
    altered = rows.drop_nulls("altered_on")
    assert altered.height == pytest.approx(2000, rel=0.07)
    assert (altered["altered_on"] > altered["issue_date"]).all()
    assert (altered["altered_on"] < altered["exit_date"]).all()
    assert {"death", "increase-1"} < set(rows["cover"])
    assert rows["insured_id"].n_unique() < rows["policy_id"].n_unique()


def test_moves_follow_the_intensities(tmp_path):
    valued(tmp_path, 20_000, "sickness")
    query = "SELECT cause, sum(actual), sum(expected) FROM actual_expected GROUP BY 1"
    with connect(find_run(tmp_path / "store")) as connection:
        moves = connection.execute(query).fetchall()
    assert len(moves) >= 8
    for cause, actual, expected in moves:
        assert actual == pytest.approx(expected, abs=4 * math.sqrt(expected)), cause


def test_exits_follow_the_bases(tmp_path):
    totals = valued(tmp_path, 40_000, "mixed").totals
    expected = totals["expected_exits"]
    assert totals["actual_exits"] == pytest.approx(expected, abs=3 * math.sqrt(expected))
    assert totals["expenses"] == pytest.approx(totals["loadings"], rel=0.1)
