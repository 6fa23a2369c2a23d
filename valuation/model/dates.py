"""Policy time. A date means the end of that day."""

import polars as pl

from valuation import formulas
from valuation.frames import Columns, ratio

# By frequency and month, which is faster than two integer divisions.
_SHARES_DUE = pl.Series(
    (month // (each := 12 // max(frequency, 1)) + 1) * each * (1 / 12)
    for frequency in range(13)
    for month in range(-1, 12)
)


class Time(Columns):
    """A moment of policy time: year `k`, the share `s` of it gone, and the shares of it due.

    Those are of the `premiums`, of the `annuities`, and of what is due once the year has `begun`.
    """

    def at(self, k: pl.Expr, month: pl.Expr, fraction: pl.Expr) -> list[pl.Expr]:
        """The end of month −1 is the anniversary itself, before anything is due."""
        return self.named(
            k=k.cast(pl.Int32),
            s=formulas.policy_time(month, fraction),
            premiums=_share_due(month, pl.col("premium_frequency")),
            annuities=_share_due(month, pl.col("annuity_frequency")),
            begun=(month >= 0).cast(pl.Float64),
        )


def months_between(start: pl.Expr, day: pl.Expr) -> pl.Expr:
    """M: the months of the last monthly anniversary on or before the day; negative before start.

    An anniversary is clipped to the month's end, so 29 February gives 28 February.
    """
    years = day.dt.year() - start.dt.year()
    months = day.dt.month().cast(pl.Int32) - start.dt.month().cast(pl.Int32)
    return 12 * years + months - _anniversary_to_come(start, day).cast(pl.Int32)


def month_fraction(start: pl.Expr, day: pl.Expr) -> pl.Expr:
    """Days from that anniversary through the day, both counted, over the days of that month."""
    due, today = start.dt.day().cast(pl.Int32), day.dt.day().cast(pl.Int32)
    number = day.cast(pl.Int32)
    before = (number - today).cast(pl.Date).dt.day().cast(pl.Int32)
    length = day.dt.days_in_month().cast(pl.Int32)
    after = (number - today + length + 1).cast(pl.Date).dt.days_in_month().cast(pl.Int32)
    # Anniversaries as days of this month: the previous month's is 0 or less.
    previous = pl.min_horizontal(due, before) - before
    current = pl.min_horizontal(due, length)
    following = pl.min_horizontal(due, after) + length
    first = pl.when(current > today).then(previous).otherwise(current)
    last = pl.when(current > today).then(current).otherwise(following)
    return ratio((today - first + 1).cast(pl.Float64), (last - first).cast(pl.Float64))


def _share_due(month: pl.Expr, frequency: pl.Expr) -> pl.Expr:
    """The share of a year's instalments that is due in its month 0 to 11; 0 in month −1."""
    return pl.lit(_SHARES_DUE).gather(frequency.cast(pl.Int32) * 13 + (month + 1))


def _anniversary_to_come(start: pl.Expr, day: pl.Expr) -> pl.Expr:
    return (start.dt.day() > day.dt.day()) & (day.dt.day() < day.dt.days_in_month())
