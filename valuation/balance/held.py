"""The bonus that a policy holds on a day, and the rates at which it is converted."""

from dataclasses import replace

import polars as pl

from schemas.balance import ExchangeRate
from valuation.assumptions import Assumptions
from valuation.frames import ratio
from valuation.keys import per_distinct

STAYS = pl.col("status").is_in(["in_force", "in_guarantee"])
ACTIVE = ~pl.col("status").is_in(["not_yet_issued", "ended_earlier"])
OPENS = ACTIVE & ~pl.col("new_business")

_RATES = dict.fromkeys(("opening", "closing", "average"), pl.Float64)
_BONUSES = ("bonus_sum", "bonus_account")


def rates(policies: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    """Each policy's `opening`, `closing` and `average` rate of exchange."""

    def of(currency: str | None) -> tuple[float, ...]:
        if not currency or currency == assumptions.currency:
            return 1.0, 1.0, 1.0
        rate = assumptions.exchange_rates[currency]
        return rate.opening, rate.closing, rate.for_flows

    return per_distinct(currencies(policies, assumptions).to_frame(), of, _RATES)


def currencies(policies: pl.DataFrame, assumptions: Assumptions) -> pl.Series:
    """Each policy's currency."""
    own = pl.lit(assumptions.currency, pl.Categorical)
    if assumptions.edition > 1 and "currency" in policies:
        own = pl.col("currency").cast(pl.Categorical).fill_null(own)
    return policies.with_columns(currency=own)["currency"]


def at_opening_rates(new: Assumptions, old: Assumptions) -> Assumptions:
    """`new`, with every rate as it was on the day on which the two runs meet."""
    then = {name: rate.closing for name, rate in old.exchange_rates.items()}
    then |= {name: rate.opening for name, rate in new.exchange_rates.items()}
    fixed = {name: ExchangeRate(opening=rate, closing=rate) for name, rate in then.items()}
    return replace(new, exchange_rates=fixed, currency=new.currency or old.currency)


def restated(policies: pl.DataFrame, old: Assumptions, new: Assumptions) -> pl.Series:
    """For last year's policies, this year's opening rate over last year's closing one."""
    then = rates(policies, old)["closing"]
    now = rates(policies, replace(at_opening_rates(new, old), edition=old.edition))["opening"]
    return pl.select(pl.when(now == then).then(1.0).otherwise(now / then)).to_series()


def at_close(
    policies: pl.DataFrame, results: pl.DataFrame, assumptions: Assumptions
) -> pl.DataFrame:
    """The policies with their bonus after the run's declaration. One that has left is as it was."""
    if "closing_bonus_sum" not in results:
        return policies
    scale = results["count"] * rates(policies, assumptions)["closing"]
    known = results.select(STAYS & (pl.col("count") > 0)).to_series()
    closing = results.select(
        ratio(pl.col(f"closing_{x}"), pl.lit(scale)).alias(x) for x in _BONUSES
    )
    return _without_opening(policies).with_columns(
        pl.when(known).then(closing[x]).otherwise(x if x in policies else 0.0).alias(x)
        for x in _BONUSES
    )


def at_opening(policies: pl.DataFrame) -> pl.DataFrame:
    """The policies with the bonus that they held on the day before the period."""
    held = (
        pl.coalesce(f"opening_{x}", x if x in policies else 0.0).alias(x)
        for x in _BONUSES
        if f"opening_{x}" in policies
    )
    return _without_opening(policies.with_columns(held))


def _without_opening(policies: pl.DataFrame) -> pl.DataFrame:
    return policies.drop((f"opening_{x}" for x in _BONUSES), strict=False)
