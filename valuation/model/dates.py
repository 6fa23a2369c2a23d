"""Policy time. A date means the end of that day."""

import polars as pl

from valuation import formulas
from valuation.frames import ONE, Columns, ratio, uses

_FREQUENCIES = {"premiums": "premium_frequency", "annuities": "annuity_frequency"}
_INSTALMENTS = ("premium_share", "annuity_share")

# By frequency and month, which is faster than two integer divisions.
_SHARES_DUE = pl.Series(
    (month // (each := 12 // max(frequency, 1)) + 1) * each * (1 / 12)
    for frequency in range(13)
    for month in range(-1, 12)
)


class Time(Columns):
    """A moment of policy time: year `k`, the share `s` of it gone, and the shares of it due.

    Those are of the year's `premiums`, of its `annuities`, and of what is due once it has `begun`.
    With a term in months, a year has a `length` and a `premium_share` and an `annuity_share` of
    the yearly amounts, all at most 1.
    """

    def at(self, k: pl.Expr, month: pl.Expr, fraction: pl.Expr, odd: bool) -> list[pl.Expr]:
        """The end of month −1 is the anniversary itself, before anything is due."""
        months = months_in_year(contract_months(), k) if odd else pl.lit(12)
        s = formulas.policy_time(month, fraction, months.cast(pl.Float64))
        shares = instalment_shares(k) if odd else dict.fromkeys(_INSTALMENTS, ONE)
        due = {
            name: _share_due(month, pl.col(frequency)) for name, frequency in _FREQUENCIES.items()
        }
        if odd:
            s = s.clip(upper_bound=1.0)
            due = {
                name: ratio(share, whole).clip(upper_bound=1.0)
                for (name, share), whole in zip(due.items(), shares.values(), strict=True)
            }
        return self.named(
            k=k.cast(pl.Int32),
            month=month,
            s=s,
            begun=(month >= 0).cast(pl.Float64),
            length=months * (1 / 12),
            **due,
            **shares,
        )


def has_odd_months(terms: pl.DataFrame) -> bool:
    """Whether a term or a premium term is no whole number of years."""
    return uses(terms, "term_months", "premium_term_months")


def contract_months() -> pl.Expr:
    """The term in months; null for life."""
    return pl.coalesce("term_months", 12 * pl.col("term"))


def premium_months() -> pl.Expr:
    """The premium term in months; null for life."""
    own = pl.coalesce("premium_term_months", 12 * pl.col("premium_term"))
    return pl.min_horizontal(own, contract_months())


def months_in_year(months: pl.Expr, k: pl.Expr) -> pl.Expr:
    """12, or fewer in the policy year within which so many months end."""
    left = months - 12 * k
    return pl.when(left.is_between(1, 11)).then(left).otherwise(12).cast(pl.Int32)


def instalment_shares(k: pl.Expr) -> dict[str, pl.Expr]:
    """The shares of the yearly premium and annuity that fall due in policy year k."""
    ends = (premium_months(), contract_months())
    return {
        name: _share_due(months_in_year(months, k) - 1, pl.col(frequency))
        for name, months, frequency in zip(_INSTALMENTS, ends, _FREQUENCIES.values(), strict=True)
    }


def day_before(day: pl.Expr) -> pl.Expr:
    return (day.cast(pl.Int32) - 1).cast(pl.Date)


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
