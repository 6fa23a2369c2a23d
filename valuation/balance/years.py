"""The policy years that a period touches, and rates that change from one to the next."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date

import polars as pl

from valuation.assumptions import Period
from valuation.keys import distinct
from valuation.model.dates import month_fraction, months_between

ISSUE = pl.col("issue_date")


def months_gone(issued: pl.Series, day: pl.Series | date) -> pl.Series:
    """The policy time at the end of a day, in months; 0 before issue."""
    number, dates = distinct(issued.to_frame("issue_date").with_columns(day=day))
    end = pl.col("day")
    months = months_between(ISSUE, end) + month_fraction(ISSUE, end)
    return dates.select(months.clip(lower_bound=0.0)).to_series()[number]


def months_after(issued: pl.Series, months: pl.Series) -> pl.Series:
    """A monthly anniversary of each issue date; null for no months."""
    number, keys = distinct(pl.DataFrame({"issue_date": issued, "months": months}))
    later = ISSUE.dt.offset_by(pl.col("months").cast(pl.String) + "mo")
    return keys.select(later).to_series()[number]


def year_end(issued: pl.Series, k: pl.Series) -> pl.Series:
    """The last day of policy year k, from 0."""
    return (months_after(issued, 12 * (k + 1)).cast(pl.Int32) - 1).cast(pl.Date)


def rate_in(rates: Sequence[float], k: pl.Series) -> pl.Series:
    """The rate of each policy year; the last one repeats."""
    return pl.Series(rates, dtype=pl.Float64)[k.clip(0, len(rates) - 1).cast(pl.UInt32)]


def by_policy_year(
    policies: pl.DataFrame,
    last_year: pl.Series,
    period: Period,
    flows: pl.DataFrame,
    rates: Mapping[str, Sequence[float]],
    flows_until: Callable[[pl.Series, pl.Series], pl.DataFrame],
) -> pl.DataFrame:
    """For each flow of the period, Σ over the policy years of the year's rate times its part.

    That is the last year's rate on the whole, and each change of rate on what came before it.
    So only the policies whose rate changes are valued again: `flows_until(rows, days)`.
    """
    issued = policies["issue_date"]
    first = policies.select((months_between(ISSUE, pl.lit(period.opening)) // 12).clip(0))[:, 0]
    sums = {name: flows[name] * rate_in(rates[name], last_year) for name in rates}
    for back in range(1, (last_year - first).to_frame().max().fill_null(0).item() + 1):
        k = last_year - back
        steps = pl.DataFrame({x: rate_in(y, k) - rate_in(y, k + 1) for x, y in rates.items()})
        rows = steps.select(pl.any_horizontal(pl.all() != 0) & (k >= first))[:, 0].arg_true()
        if len(rows):
            before = flows_until(rows, year_end(issued[rows], k[rows]))
            for name, so_far in sums.items():
                so_far.scatter(rows, so_far[rows] + steps[name][rows] * before[name])
    return pl.DataFrame(sums)
