"""What the dates of instalments and claims within a year are worth, whatever the rates."""

import math
from collections.abc import Sequence
from functools import cache

from valuation import formulas

MONTHS = tuple(month / 12 for month in range(12))


def instalment_dates(frequency: int, months: int = 12) -> tuple[float, ...]:
    """When instalments fall due in the first so many months of a year."""
    return MONTHS[: months : 12 // frequency]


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


def monthly_times() -> list[float]:
    """The same for a year that is taken month by month: the months' ends, then within each."""
    within = ((month + u) / 12 for month in range(12) for u in _quadrature(4))
    return [*MONTHS[1:], 1.0, *within]


def monthly_weights(
    interest: float, claims_paid: str, frequency: int, amounts: Sequence[float]
) -> list[float]:
    """The same at the `monthly_times`, for a year whose months pay these amounts on a claim."""
    months, force, step = len(amounts), math.log1p(interest), 12 // frequency

    def grown(month: float) -> float:
        return math.exp(force * (months - month) / 12)

    ends, within = [0.0] * 13, [0.0] * 48
    for month, amount in enumerate(amounts):
        paid = {"mid_year": months / 2, "end_of_period": min(months, month - month % step + step)}
        first = last = paid.get(claims_paid, months)
        if claims_paid == "immediate":
            first, last = month, month + 1
            for node, (u, weight) in enumerate(_quadrature(4).items()):
                within[4 * month + node] = amount * weight * force / 12 * grown(month + u)
        ends[month] -= amount * grown(first)
        ends[month + 1] += amount * grown(last)
    ends[months] -= 1
    return [*ends[1:], *within]


@cache
def _quadrature(points: int = 20) -> dict[float, float]:
    """Gauss-Legendre nodes on (0, 1) with their weights."""
    from numpy.polynomial.legendre import leggauss

    nodes, weights = leggauss(points)
    return {float(x + 1) / 2: float(w) / 2 for x, w in zip(nodes, weights, strict=True)}
