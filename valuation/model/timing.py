"""What the dates of instalments and claims within a year are worth, whatever the rates."""

import math
from functools import cache

from valuation import formulas

MONTHS = tuple(month / 12 for month in range(12))


def instalment_dates(frequency: int) -> tuple[float, ...]:
    return MONTHS[:: 12 // frequency]


def even_claim_factor(interest: float, claims_paid: str, frequency: int) -> float:
    """The value at the year's end of a claim of 1, with claims spread evenly over the year."""
    if claims_paid == "immediate":
        return formulas.immediate_claim_factor(interest)
    if claims_paid == "mid_year":
        return formulas.mid_year_claim_factor(interest)
    if claims_paid == "end_of_period":
        return formulas.periodic_claim_factor(interest, frequency)
    return 1.0


def claim_times() -> list[float]:
    """Where the claim factor looks at the year, if exits are not uniform."""
    return [*MONTHS[1:], *_quadrature()]


def claim_weights(interest: float, claims_paid: str, frequency: int) -> list[float]:
    """The weights of `formulas.uneven_claim_factor`, at the `claim_times`."""
    growth = 1 + interest
    by_month = [
        growth ** (1 - month / 12) * (1 - growth ** (-1 / frequency))
        if claims_paid == "end_of_period" and month * frequency % 12 == 0
        else 0.0
        for month in range(1, 12)
    ]
    force = math.log1p(interest) if claims_paid == "immediate" else 0.0
    return [*by_month, *(w * force * growth ** (1 - u) for u, w in _quadrature().items())]


@cache
def _quadrature() -> dict[float, float]:
    """Gauss-Legendre nodes on (0, 1) with their weights."""
    from numpy.polynomial.legendre import leggauss

    nodes, weights = leggauss(20)
    return {float(x + 1) / 2: float(w) / 2 for x, w in zip(nodes, weights, strict=True)}
