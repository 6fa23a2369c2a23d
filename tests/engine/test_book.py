"""Properties of a whole book that uses every term, basis and kind of history."""

import random
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from schemas.results import BOOKED_IDENTITY, NET_IDENTITY
from tests.engine import drawn
from tests.engine.books import YEAR, rows
from valuation.assumptions import Period
from valuation.engine import cells
from valuation.engine.book import value_policies
from valuation.validation.policies import check_policies

ASSUMED = drawn.EVERYTHING


@pytest.fixture(scope="module")
def book():
    rng = random.Random(2025)
    guaranteed = {"kind": "annuity", "guarantee_term": 15, "annuity_frequency": 4}
    died = [guaranteed | {"exit_date": date(y, 5, 5), "exit_cause": "death"} for y in (2024, 2025)]
    policies = rows(*died, *(drawn.policy(rng) for _ in range(3000)))
    checked = check_policies(policies, ASSUMED, YEAR)
    assert checked.policies.height > 2950, checked.faults["reason"].value_counts().rows()
    return checked.policies


def valued(policies, period=YEAR):
    return value_policies(policies, ASSUMED, period, {"P": 25.0})


@pytest.fixture(scope="module")
def this_year(book):
    return valued(book)


@pytest.fixture(scope="module")
def last_year(book):
    return valued(book, Period(date(2023, 12, 31), date(2024, 12, 31))).results


def assert_zero(results, residual):
    wrong = results.with_columns(residual=residual).filter(
        ~(pl.col("residual").abs() <= 1e-10 * pl.col("sum_assured")).fill_null(False)
    )
    assert wrong.select("policy_id", "status", "residual").head(5).rows() == []


def test_the_book_has_every_status_and_only_finite_figures(this_year):
    ordinary = {"in_force", "matured", "expired", "not_yet_issued", "ended_earlier", "in_guarantee"}
    exits = {"death", "surrender", "lapse", "accident", "withdrawal"}
    assert set(this_year.results["status"]) == ordinary | exits
    assert this_year.results.null_count().sum_horizontal().item() == 0
    assert all(this_year.results.select(pl.col(pl.Float64).is_finite().all()).row(0))


@pytest.mark.parametrize("identity", [NET_IDENTITY, BOOKED_IDENTITY], ids=["net", "booked"])
def test_every_policy_reconciles(this_year, identity):
    assert_zero(this_year.results, sum(sign * pl.col(name) for name, sign in identity.items()))


@pytest.mark.parametrize("name", ["risk_premium", "risk_cost", "gain_risk", "actual_exits"])
def test_causes_add_up(this_year, name):
    parts = this_year.causes.group_by("policy_id").agg(parts=pl.col(name).sum())
    results = this_year.results.filter(pl.col("basis").is_in(["causes", "single"]))
    assert results.height > 100
    assert_zero(results.join(parts, on="policy_id", how="left"), pl.col(name) - pl.col("parts"))


@pytest.mark.parametrize("name", ["reserve", "booked_reserve"])
def test_the_opening_reserve_is_last_years(this_year, last_year, name):
    assert_zero(this_year.results, pl.col(f"opening_{name}") - last_year[name])


def test_a_period_is_the_sum_of_its_parts(book, this_year, last_year):
    both = valued(book, Period(date(2023, 12, 31), YEAR.closing)).results
    for name in ("premiums", "benefits", "risk_premium", "technical_gain", "booked_gain_risk"):
        assert_zero(both, pl.col(name) - last_year[name] - this_year.results[name])


def test_no_figure_is_a_negative_zero(this_year):
    figures = this_year.results.select(pl.col(pl.Float64)).to_numpy()
    assert not np.signbit(figures[figures == 0]).any()


def test_row_order_batches_and_chunks_change_no_bit(book, this_year, monkeypatch):
    monkeypatch.setattr(cells, "CHUNK_ROWS", 40)
    shuffled = book.head(60).sample(fraction=1, shuffle=True, seed=1)
    batches = [shuffled[:1], shuffled[1:2], shuffled[2:5], shuffled[5:]]
    again = pl.concat(valued(batch).results for batch in batches)
    expected = this_year.results.head(60)
    assert_frame_equal(again.sort("policy_id"), expected.sort("policy_id"), check_exact=True)


def test_a_policy_alone_gives_the_same_bits_as_in_the_book(book, this_year):
    for row in range(0, 3000 - 60, 120):
        assert_frame_equal(valued(book[row]).results, this_year.results[row], check_exact=True)


def test_the_ways_of_a_large_batch_change_no_bit(book, this_year, monkeypatch):
    monkeypatch.setattr("valuation.keys.FEW_VALUES", 0)
    monkeypatch.setattr("valuation.frames._FEW_ROWS", 0)
    assert_frame_equal(valued(book[:60]).results, this_year.results[:60], check_exact=True)


def test_setting_the_plain_policies_apart_changes_no_bit(book, monkeypatch):
    plain = book.filter(pl.all_horizontal(pl.col("reserve_basis", "entry_age_2").is_null()))[:40]
    some = pl.concat([plain, book.join(plain, on="policy_id", how="anti").head(40)])
    some = some.sample(fraction=1, shuffle=True, seed=2)
    together = valued(some)
    monkeypatch.setattr("valuation.engine.book.SPLIT_ROWS", 10)
    apart = valued(some)
    assert together.causes.height
    for view in ("results", "causes", "premium_differences"):
        assert_frame_equal(getattr(apart, view), getattr(together, view), check_exact=True)
