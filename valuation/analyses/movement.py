"""The movement of the book in numbers and sums assured."""

from calendar import monthrange
from datetime import date, timedelta

import polars as pl

from schemas.terms import MAX_YEARS
from valuation.analyses.sums import sum_by
from valuation.assumptions import Period
from valuation.model.dates import months_between

MEASURES = ("policies", "sum_assured")
_EXITS = {
    "deaths": "death",
    "surrenders": "surrender",
    "lapses": "lapse",
    "maturities": "matured",
    "expiries": "expired",
}
_NO_EXIT = ("in_force", "in_guarantee", "not_yet_issued", "ended_earlier")


def _last_issue_ended(day: date, term: int) -> date:
    """The latest issue date whose anniversary `term` is on or before the day."""
    year = day.year - term
    month_end = (day + timedelta(days=1)).day == 1
    return date(year, day.month, monthrange(year, day.month)[1] if month_end else day.day)


def in_force(policies: pl.DataFrame, day: date) -> pl.Expr:
    """Whether a policy is in the book at the end of the day, from its dates alone."""
    issued = pl.col("issue_date")
    holds = issued <= day
    if "term" in policies.columns:
        ended = pl.Series([_last_issue_ended(day, term) for term in range(MAX_YEARS + 1)])
        holds &= (issued > pl.lit(ended).gather(pl.col("term"))).fill_null(True)
    if "term_months" in policies.columns:
        holds &= (months_between(issued, pl.lit(day)) < pl.col("term_months")).fill_null(True)
    if "exit_date" in policies.columns:
        holds &= (pl.col("exit_date") > day).fill_null(True)
    return holds


def tally(
    policies: pl.DataFrame, results: pl.DataFrame, period: Period, main: pl.Series
) -> pl.DataFrame:
    """Numbers and sums assured by product and fate; additive over batches.

    A policy is counted by its `main` cover, and every cover adds its sum.
    """
    first, altered = policies, pl.lit(0.0)
    if "earlier_terms" in policies.columns:
        from valuation.analyses.altered import as_on

        first = as_on(policies, period.opening, ("sum_assured", "term", "term_months"))
        altered = pl.col("count") * (policies["sum_assured"] - first["sum_assured"])
    held = [
        first.select(opening=in_force(first, period.opening)).to_series(),
        policies.select(closing=in_force(policies, period.closing)).to_series(),
    ]
    fates = results.select(
        "product",
        "status",
        *held,
        new="new_business",
        policies=pl.col("count") * main,
        sum_assured="sum_assured",
        altered=altered,
    )
    return sum_by(fates, ["product", "status", "opening", "closing", "new"])


def movement(tallies: pl.DataFrame) -> pl.DataFrame:
    """The view. Opening and closing come from the dates, the rest from the engine's statuses."""
    status = pl.col("status")
    lines = {
        "opening": pl.col("opening"),
        "new": pl.col("new"),
        **{line: status == name for line, name in _EXITS.items()},
        "other_causes": ~status.is_in([*_EXITS.values(), *_NO_EXIT]),
        "closing": pl.col("closing"),
    }
    measures = [
        tallies.select(
            "product",
            measure=pl.lit(measure),
            **{line: flag * pl.col(measure).cast(pl.Float64) for line, flag in lines.items()},
        )
        for measure in MEASURES
    ]
    # Those who entered the period did so with the sum that they had before its alterations.
    changes = {line: -(lines[line] * pl.col("altered")) for line in ("opening", "new")}
    altered = tallies.select(
        "product", measure=pl.lit("sum_assured"), **changes, alterations=-sum(changes.values())
    )
    rows = pl.concat([*measures, altered], how="diagonal").fill_null(0.0)
    return sum_by(rows, ["measure", "product"])


def residual() -> pl.Expr:
    """opening + new + alterations − exits − closing, which must be 0."""
    exits = pl.sum_horizontal("other_causes", *_EXITS)
    return pl.col("opening") + pl.col("new") + pl.col("alterations") - exits - pl.col("closing")
