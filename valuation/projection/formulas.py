"""The formulas of the projection, each under an actuary's name for it."""

import numpy as np

from valuation.projection.curve import Floats


def monthly_rate(yearly: Floats) -> Floats:
    """1 − (1 − q)^(1/12)."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-yearly) / 12)


def monthly_intensity(yearly: Floats) -> Floats:
    """−ln(1 − r)/12. A certain move gets an intensity that leaves nobody after a month."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-yearly) / 12, 50.0)


def stressed_mortality(q: Floats, factor: float, added: float) -> Floats:
    """min(factor·q + added, 1); a q of 1 stays 1."""
    return np.where(q == 1, 1.0, np.minimum(q * factor + added, 1.0))


def stressed_rate(rate: Floats, factor: float, largest_fall: float = 1.0) -> Floats:
    """factor·rate, at most 1, and lower than the rate by no more than `largest_fall`."""
    return np.clip(rate * factor, rate - largest_fall, 1.0)


def inflation(rate: float, years: Floats) -> Floats:
    """(1 + rate)^years."""
    return (1 + rate) ** years


def reserve_in_year(start: Floats, slope: Floats, s: Floats) -> Floats:
    """The straight line of the reserve between anniversaries, before the instalments due."""
    return start + slope * s


def surrender_value(reserve: Floats, charge: Floats) -> Floats:
    """max(reserve, 0)·(1 − charge)."""
    return np.maximum(reserve, 0.0) * (1 - charge)


def zillmer_not_borne(cost: Floats, elapsed: Floats, years: Floats) -> Floats:
    """Z·max(0, 1 − t/years)."""
    return cost * np.maximum(years - elapsed, 0.0) / np.maximum(years, 1.0)


def loan_repaid(monthly_rate: Floats, months: Floats) -> Floats:
    """The capital repaid in so many months, if 1 is in the first: ((1 + ρ)^m − 1)/ρ."""
    some = monthly_rate > 0
    grown = np.expm1(months * np.log1p(monthly_rate))
    return np.where(some, grown / np.where(some, monthly_rate, 1.0), months)


def declared_sums(base: Floats, rate: Floats, compound: Floats, declarations: Floats) -> Floats:
    """What so many yearly declarations add to the bonus sum."""
    return base * np.where(compound, np.expm1(declarations * np.log1p(rate)), declarations * rate)


def ceded_sum(at_risk: Floats, retention: Floats, limit: Floats) -> Floats:
    """What is above the retention, up to the limit."""
    return np.clip(at_risk - retention, 0.0, limit)


def loss(stressed: Floats, base: Floats) -> Floats:
    """A policy's loss counts only where its best estimate rises."""
    return np.maximum(stressed - base, 0.0)
