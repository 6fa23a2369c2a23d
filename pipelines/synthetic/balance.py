"""Bonuses and currencies of the synthetic company."""

import numpy as np
import polars as pl

from pipelines.synthetic.sales import uniform

BONUS_RATE = 0.004
# Synthetic rates of exchange at each year's end.
FRANCS = {2023: 1.08, 2024: 1.06, 2025: 1.07}

_ISSUE, _PRODUCT = pl.col("issue_date"), pl.col("product")


def with_currencies(rng: np.random.Generator, policies: pl.DataFrame, share: float) -> pl.DataFrame:
    """A share of the endowments and term assurances are written in Swiss francs."""
    foreign = _PRODUCT.is_in(["ENDOWMENT", "TERM"]) & (uniform(rng, policies) < share)
    return policies.with_columns(currency=pl.when(foreign).then(pl.lit("CHF")))


def with_scheme(policies: pl.DataFrame) -> pl.DataFrame:
    """The endowments with the lower guaranteed rates take part in the profit."""
    shares = (_PRODUCT == "ENDOWMENT") & (_ISSUE.dt.year() >= 2012)
    return policies.with_columns(profit_sharing=pl.when(shares).then(pl.lit("endowments")))


def bonus_before(year: int) -> pl.Expr:
    """The bonus sum before that year's declaration, had the sum never changed."""
    # The first comes at the end of the first whole calendar year.
    first = _ISSUE.dt.year() + (_ISSUE.dt.ordinal_day() > 1)
    share = (1 + BONUS_RATE) ** (year - first).clip(0) - 1
    shares = pl.col("profit_sharing") == "endowments"
    return pl.when(shares).then((pl.col("sum_assured") * share).round(2))


def with_bonuses(policies: pl.DataFrame, year: int) -> pl.DataFrame:
    """Bonus sums on the endowments, and bonus accounts on the whole life assurances."""
    saves = _PRODUCT == "WHOLE_LIFE"
    account = 0.002 * pl.col("sum_assured") * (year - _ISSUE.dt.year() - 1).clip(0)
    return with_scheme(policies).with_columns(
        profit_sharing=pl.when(saves).then(pl.lit("whole_life")).otherwise("profit_sharing"),
        bonus_sum=bonus_before(year),
        bonus_account=pl.when(saves).then(account.round(2)),
    )
