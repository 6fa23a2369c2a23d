"""Real histories and states raise no false alarm, and no column escapes the comparison."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from pipelines.recalculation.compare import UNCHECKED, Views, compare
from pipelines.recalculation.control import sample_of
from tests.engine.books import YEAR, accepted, assume
from tests.recalculation import histories
from tests.recalculation.books import EXPENSES, valued
from valuation.engine.book import value_policies

PLAIN = {"kind": "endowment", "term": 20}


@pytest.mark.parametrize(
    ("draw", "size"), [("altered_policy", 16), ("sickness_policy", 10), ("lives_with_causes", 5)]
)
def test_a_random_book_raises_no_false_alarm(draw, size):
    book = histories.book_of(getattr(histories, draw), size, 1, YEAR)
    found = compare(book, histories.ASSUMPTIONS, YEAR, EXPENSES)
    assert (found.differ, found.first) == (0, "")
    assert found.policies > size / 2


@pytest.fixture(scope="module")
def covers():
    dies = {"exit_date": date(2025, 5, 1), "exit_cause": "death"}
    late = {"cover": "rider", "paid_to_date": date(2025, 1, 1), "office_premium": 1.0}
    policies = accepted(assume(), *(PLAIN | x | {"policy_id": "A"} for x in (dies, late)))
    found = value_policies(policies, assume(), YEAR)
    return Views(policies, found.results, found.causes, found.premium_differences)


def first_difference(views, results):
    return compare(replace(views, results=results), assume(), YEAR, {}).first


def test_covers_of_one_policy_are_told_apart(covers):
    assert first_difference(covers, covers.results) == ""
    assert sample_of(covers, 5).premium_differences["cover"].to_list() == ["rider"]


def test_an_optional_column_that_is_needed_must_be_there(covers):
    found = first_difference(covers, covers.results.drop("premiums_receivable"))
    assert found.startswith("policy A, cover rider: premiums_receivable is 0.0")


def test_a_column_with_no_second_route_stops_the_run_unless_the_manual_says_why(covers):
    assert "novelty is 1.0" in first_difference(covers, covers.results.with_columns(novelty=1.0))
    manual = (Path(__file__).parents[2] / "docs/controls.md").read_text(encoding="utf-8")
    for name in UNCHECKED:
        assert f"| `{name}` |" in manual
        assert first_difference(covers, covers.results.with_columns(**{name: 1.0})) == ""


def test_a_claim_with_no_paid_date_is_outstanding(covers):
    tracked = replace(covers, policies=covers.policies.with_columns(tracks_payment=True))
    owed = covers.results.with_columns(claims_outstanding=pl.Series([1000.0, 0.0]))
    assert first_difference(tracked, owed) == ""
    assert "claims_outstanding is 0.0" in first_difference(tracked, covers.results)
    assert "claims_outstanding is 1000.0" in first_difference(covers, owed)


def test_in_the_first_edition_a_later_term_is_the_users_own_column():
    first = replace(assume(), edition=1)
    policies = accepted(first, PLAIN).with_columns(surrender_value=pl.lit("yes"), loan_rate=0.5)
    found = value_policies(policies, first, YEAR)
    views = Views(policies, found.results, found.causes, found.premium_differences)
    assert compare(sample_of(views, 1, edition=1), first, YEAR, {}).first == ""


def test_nor_do_the_edges_of_alterations_and_of_tables():
    book = valued(histories.edges(), histories.ASSUMPTIONS, YEAR)
    found = compare(book, histories.ASSUMPTIONS, YEAR, EXPENSES)
    assert (found.differ, found.first) == (0, "")
    assert found.policies > 30
