"""Gross premiums that are due and not paid, or paid and not yet due."""

import polars as pl

from valuation.assumptions import Assumptions, Period
from valuation.engine.accounts import over_years, with_spans, years_touched
from valuation.engine.conversions import phases_of
from valuation.engine.lookup import Wanted
from valuation.engine.premiums import GROSS_COLUMNS, gross_premium
from valuation.engine.pricing import price
from valuation.frames import given, only
from valuation.model.dates import day_before, months_between, premium_months
from valuation.model.events import EXIT, ISSUE, dates_of, with_exits

PAID_TO = pl.col("paid_to_date")


def premiums_unsettled(
    policies: pl.DataFrame, assumptions: Assumptions, period: Period
) -> pl.DataFrame:
    """`premiums_receivable` and `premiums_in_advance` of each row, for all its policies."""
    active = with_exits(policies, assumptions, *dates_of(period)).select("_active").collect()
    rows = policies.with_row_index("row").filter(active.to_series(), given("paid_to_date"))
    closing, paid = pl.lit(period.closing), day_before(PAID_TO)
    stopped = pl.min_horizontal(closing, EXIT, "paid_up_date")
    unpaid = rows.with_columns(_since=paid, _until=stopped)
    # The death that ended the contract goes with its exit.
    deaths = pl.col(r"^death_date_\d$")
    ahead = rows.with_columns(
        pl.when((deaths < EXIT) | EXIT.is_null()).then(deaths).name.keep(),
        _known_on=closing,
        _since=pl.min_horizontal(closing, EXIT),
        _until=paid,
        exit_date=pl.lit(None, pl.Date),
    )
    return pl.DataFrame(
        _due_between(windows, assumptions, policies.height).alias(name) * policies["count"]
        for name, windows in (("premiums_receivable", unpaid), ("premiums_in_advance", ahead))
    )


def _due_between(rows: pl.DataFrame, assumptions: Assumptions, height: int) -> pl.Series:
    """One policy's gross premiums that fall due after `_since`, up to `_until`."""
    since, until = pl.col("_since"), pl.col("_until")
    months = 12 // pl.col("premium_frequency")
    first, last = (months_between(ISSUE, day).clip(-1) // months for day in (since, until))
    falls_due = (first < last) & ((first + 1) * months < premium_months()).fill_null(True)
    rows = rows.filter(since < until, falls_due | given("earlier_terms"))
    amounts = pl.zeros(height, eager=True)
    if rows.is_empty():
        return amounts
    rows = rows.with_columns(reserve_basis=pl.lit(None, pl.Categorical))
    phases = phases_of(with_exits(rows, assumptions, since, until), assumptions)
    years = {name: Wanted(k, GROSS_COLUMNS) for name, k in years_touched(phases).items()}
    priced = price(phases, years, assumptions)
    due = over_years(list(years), "premiums", lambda name: gross_premium(priced.year(name)))
    found = with_spans(priced.frame, list(years)).select("row", due=only(pl.col("_active"), due))
    sums = found.collect().group_by("row").agg("due").with_columns(pl.col("due").list.sum())
    return amounts.scatter(sums["row"], sums["due"])
