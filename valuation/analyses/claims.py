"""What a cover's exit or maturity pays, in whichever period it fell due."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from schemas.balance import has_terms
from schemas.terms import TERMS
from valuation.assumptions import Assumptions, Period
from valuation.engine.book import value_policies

_DUE = pl.col("_due")


def own_results(policies: pl.DataFrame, assumptions: Assumptions, period: Period) -> pl.DataFrame:
    """The policies' results, each in its own currency and with the bonus of the opening day."""
    if assumptions.edition > 1 and has_terms(policies.columns):
        from valuation.balance.book import results_with_bonuses
        from valuation.balance.held import at_opening

        return results_with_bonuses(at_opening(policies), assumptions, period)
    return value_policies(policies, assumptions, period).results


def is_unpaid(covers: pl.DataFrame, day: date) -> pl.Expr:
    """Whether a claim, if the cover has one, was still to be paid at the end of the day."""
    paid = pl.col("paid_date") <= day if "paid_date" in covers else pl.lit(False)
    return pl.col("_tracked") & ~paid.fill_null(False)


def with_due_dates(covers: pl.DataFrame) -> pl.DataFrame:
    """Adds `_due`: the day of the exit or of the end, whichever is first."""
    needed = ("term", "term_months", "exit_date", "exit_amount")
    rows = covers.with_columns(
        pl.lit(None, TERMS[x].dtype).alias(x) for x in needed if x not in covers
    )
    months = pl.coalesce("term_months", 12 * pl.col("term"))
    end = pl.col("issue_date").dt.offset_by(pl.format("{}mo", months))
    return rows.with_columns(
        _due=pl.min_horizontal("exit_date", end),
        _matures=(end <= pl.col("exit_date")).fill_null(pl.col("exit_date").is_null()),
    )


def pays_once(covers: pl.DataFrame) -> pl.Expr:
    """Whether the claim is the only benefit that a cover has."""
    by_state = (x for x in ("annuity_by_state", "benefit_by_transition") if x in covers)
    return pl.all_horizontal(pl.col("kind") != "annuity", *(pl.col(x).is_null() for x in by_state))


def amounts(covers: pl.DataFrame, assumptions: Assumptions, day: date) -> pl.Series:
    """The claim of each cover `with_due_dates`: its benefits less those it has without that."""
    found = pl.zeros(covers.height, eager=True)
    rows = covers.with_row_index("_place").filter(
        ~pl.col("_matures") | pl.col("kind").is_in(["endowment", "pure_endowment"])
    )
    if rows.is_empty():
        return found
    for period in years_back(day, min(rows["_due"])):
        due = rows.filter(_DUE.is_between(period.opening, period.closing, "right"))
        if due.is_empty():
            continue
        claim = own_results(due, assumptions, period)["benefits"]
        if (others := due.select(~pays_once(due)).to_series()).any():
            bare = due.with_columns(exit_amount=0.0, maturity_sum=pl.when("_matures").then(0.0))
            claim -= own_results(bare, assumptions, period)["benefits"] * others
        found.scatter(due["_place"], claim)
    return found


def years_back(day: date, first: date) -> Iterator[Period]:
    """Periods of 365 days, from the one that ends on the day to the one that holds `first`."""
    while day >= first:
        yield Period(day - timedelta(days=365), day)
        day -= timedelta(days=365)
