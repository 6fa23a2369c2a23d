"""Changes since the previous run that an extract cannot tell in full, and what is at stake."""

from datetime import timedelta

import polars as pl

from schemas.history import DEATHS, EXIT
from valuation.analyses.altered import dates_altered, differ
from valuation.analyses.movement import in_force
from valuation.assumptions import Assumptions, Period
from valuation.engine.book import value_policies

HALF_CENT = 0.005


def maturities(gone: pl.DataFrame, assumptions: Assumptions, period: Period) -> pl.DataFrame:
    """Of the policies that left the extract, those that reached their end in the period."""
    due = gone.filter(~in_force(gone, period.closing))
    results = value_policies(due, assumptions, period).results
    ended = results.filter(pl.col("status").cast(pl.String).is_in(["matured", "expired"]))
    return ended.select("policy_id", maturity_benefits="benefits")


def unseen_benefits(
    entrants: pl.DataFrame, assumptions: Assumptions, previous: Period
) -> pl.DataFrame:
    """Of the policies that the previous run lacked, those with an exit in its period."""
    left = entrants.clear()
    if "exit_date" in entrants:
        left = entrants.filter(
            pl.col("exit_date").is_between(previous.opening, previous.closing, "right")
        )
    results = value_policies(left, assumptions, previous).results
    return results.select("policy_id", amount="benefits").filter(pl.col("amount") > 0)


def repriced(was: pl.DataFrame, now: pl.DataFrame) -> pl.Series:
    """Whether each policy has another sum or term, which it is then taken to have had always."""
    if "altered_on" not in was and "altered_on" not in now:
        return differ(was, now)
    # An alteration that was reported late has its date.
    known = dates_altered(now).list.set_difference(dates_altered(was)).list.len() == 0
    return differ(was, now) & known


def paid_up_changes(
    was: pl.DataFrame, now: pl.DataFrame, assumptions: Assumptions, period: Period
) -> pl.DataFrame:
    """The policies that were paid-up already, and whose paid-up sum is no longer the same.

    `was` has the previous run's result as `valued_paid_up_sum`.
    """
    day = period.opening
    if "paid_up_date" not in was or "paid_up_date" not in now:
        return pl.DataFrame(schema={"policy_id": pl.String, "paid_up_change": pl.Float64})
    held = was.select(in_force(was, day) & (pl.col("paid_up_date") <= day)).to_series()
    held &= now["paid_up_date"] <= day
    was, now = was.filter(held), now.filter(held)
    # The sum matters most where the policy has since become a claim.
    if "exit_date" in now:
        earlier = (
            pl.when((pl.col(name) < pl.col("exit_date")).fill_null(True)).then(name)
            for name in DEATHS
            if name in now
        )
        now = now.with_columns(earlier).drop(EXIT, strict=False)
    results = value_policies(now, assumptions, Period(day - timedelta(days=1), day)).results
    moved = pl.col("paid_up_sum") - was["valued_paid_up_sum"]
    change = results.select("policy_id", paid_up_change=moved)
    return change.filter(pl.col("paid_up_change").abs() >= HALF_CENT)
