"""The comparison raises no false alarm, misses no wrong figure, and samples what matters."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from pipelines.recalculation.compare import Views, compare
from pipelines.recalculation.control import book_sample, sample_of, set_aside
from schemas.results import CAUSE_RESULTS, POLICY_RESULTS, PREMIUM_DIFFERENCES
from schemas.terms import TERMS
from tests.engine.books import YEAR, accepted, assume
from tests.recalculation.books import ASSUMPTIONS, EXPENSES, extreme_policy, rows_of, valued_book
from valuation.assumptions import Period
from valuation.engine.book import value_policies


@pytest.fixture(scope="module")
def book():
    return valued_book(extreme_policy, 220, 1, YEAR)


def test_a_book_of_extremes_raises_no_false_alarm(book):
    found = compare(book, ASSUMPTIONS, YEAR, EXPENSES)
    assert (found.differ, found.first) == (0, "")
    assert found.policies > 170


@pytest.mark.parametrize("opening", [date(2021, 2, 28), date(2025, 6, 30)])
def test_nor_does_a_period_of_years_or_of_a_day(opening):
    period = Period(opening, date(2025, 7, 1))
    found = compare(valued_book(extreme_policy, 30, 2, period), ASSUMPTIONS, period, EXPENSES)
    assert (found.differ, found.first) == (0, "")


VIEWS = {
    "results": POLICY_RESULTS,
    "causes": CAUSE_RESULTS,
    "premium_differences": PREMIUM_DIFFERENCES,
}


@pytest.mark.parametrize(
    ("view", "column"),
    [(view, x.name) for view, columns in VIEWS.items() for x in columns if x.dtype.is_numeric()],
)
def test_each_wrong_figure_is_named(book, view, column):
    ordinary = book.results.filter(pl.col("loss_variance") > 1e6, pl.col("sum_assured") < 1e6)
    name = getattr(rows_of(book, ordinary["policy_id"]), view)["policy_id"][0]
    one = rows_of(book, [name])
    spoiled = replace(one, **{view: getattr(one, view).with_columns(pl.col(column) * 2 + 1)})
    found = compare(spoiled, ASSUMPTIONS, YEAR, EXPENSES)
    assert found.first.startswith(f"policy {name}: {column}")
    assert f"is {getattr(spoiled, view)[column][0]!r}, recalculated" in found.first


@pytest.mark.parametrize("view", ["causes", "premium_differences"])
def test_a_missing_row_is_noticed(book, view):
    one = rows_of(book, getattr(book, view)["policy_id"][:1])
    spoiled = replace(one, **{view: getattr(one, view).clear()})
    assert compare(spoiled, ASSUMPTIONS, YEAR, EXPENSES).differ == 1


def test_the_sample_is_the_same_on_any_partitioning(book, tmp_path):
    ids = book.results["policy_id"].shuffle(seed=1)
    for part, (start, length) in enumerate([(0, 1), (1, 100), (101, 1000)]):
        set_aside(tmp_path, part, sample_of(rows_of(book, ids.slice(start, length)), 20))
    whole = sample_of(book, 20).results["policy_id"]
    assert sorted(book_sample(tmp_path, range(3), 20).results["policy_id"]) == sorted(whole)
    assert len(whole) < len(ids) * 0.7


def test_the_sample_has_every_basis_status_and_term_and_the_largest_reserve(book):
    sample = sample_of(book, 1)
    for name in ("basis", "status"):
        assert set(sample.results[name]) == set(book.results[name])
    for name in TERMS.keys() & set(book.policies.columns):
        unused = {None, TERMS[name].default}
        assert bool(set(sample.policies[name]) - unused) == bool(set(book.policies[name]) - unused)
    assert sample.results["booked_reserve"].max() == book.results["booked_reserve"].max()


def test_in_a_large_book_the_one_policy_on_which_a_term_acts_is_taken():
    plain = {"kind": "endowment", "term": 20, "reserve_method": "zillmer", "zillmer_sum": 0.02}
    plain |= {"alpha_sum": 0.02, "zillmer_spread_years": 5}
    policies = accepted(assume(), *[plain] * 20_000, plain | {"issue_date": date(2023, 1, 1)})
    valued = value_policies(policies, assume(), YEAR)
    views = Views(policies, valued.results, valued.causes, valued.premium_differences)
    chosen = sample_of(views, 20).results["policy_id"]
    assert "p20000" in chosen
    assert 20 <= len(chosen) <= 30
    assert len(sample_of(views, 5000).results) >= 5000
