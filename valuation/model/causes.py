"""Several causes of exit: dependent rates, which add up, and each cause's rate on its own."""

from collections.abc import Sequence

import polars as pl

from schemas.basis import DecrementRates
from valuation import formulas
from valuation.frames import only, ratio, symmetric_sums, total


def dependent_rates(rates: Sequence[pl.Expr], given_as: DecrementRates) -> list[pl.Expr]:
    """The dependent rates q_j. Death comes first, and where its rate is 1 the others are 0."""
    convert = {"dependent": _fitted, "independent": _by_force, "independent_uniform": _by_uniform}
    death, *others = convert[given_as](rates)
    certain = rates[0] >= 1
    return [pl.when(certain).then(1.0).otherwise(death), *(only(~certain, q) for q in others)]


def independent_rates(rates: Sequence[pl.Expr]) -> list[pl.Expr]:
    """q′_j = 1 − p^(q_j/q), from dependent rates."""
    q = total(rates)
    log_p = (-q.clip(upper_bound=1.0)).log1p()
    return [only(rate > 0, 1 - (ratio(rate, q) * log_p).exp()) for rate in rates]


def _fitted(rates: Sequence[pl.Expr]) -> list[pl.Expr]:
    """As given. Validation refuses a sum above 1; where a stress causes one, the others yield."""
    death, *others = rates
    rest = total(others)
    room = pl.when(death + rest > 1).then(ratio(1 - death, rest)).otherwise(1.0)
    return [death, *(rate * room for rate in others)]


def _by_force(rates: Sequence[pl.Expr]) -> list[pl.Expr]:
    """With p = Π(1 − q′_j). Causes that are certain share all exits."""
    logs = [(-rate).log1p() for rate in rates]
    log_p = total(logs)
    q = total(s * (-1.0) ** power for power, s in enumerate(symmetric_sums(rates)[1:]))
    certain = [(rate >= 1).cast(pl.Float64) for rate in rates]
    return [
        pl.when(total(certain) > 0)
        .then(ratio(sure, total(certain)))
        .otherwise(only(log_p < 0, formulas.dependent_rate(q, log, log_p)))
        for log, sure in zip(logs, certain, strict=True)
    ]


def _by_uniform(rates: Sequence[pl.Expr]) -> list[pl.Expr]:
    return [
        formulas.dependent_rate_if_uniform(rate, [*rates[:index], *rates[index + 1 :]])
        for index, rate in enumerate(rates)
    ]
