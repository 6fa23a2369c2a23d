"""Curves of discount factors: interpolation, extrapolation and shocks."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from schemas.terms import MAX_YEARS

Floats = NDArray[np.float64]

# Past the end of the longest contract.
HORIZON = MAX_YEARS + 2


@dataclass(frozen=True, eq=False)
class Curve:
    """Discount factors at rising terms above 0. Those past the first `given` are extrapolated."""

    terms: Floats
    factors: Floats
    given: int

    @classmethod
    def of_rates(cls, terms: ArrayLike, rates: ArrayLike) -> Self:
        """From yearly spot rates."""
        years = np.asarray(terms, float)
        return cls(years, (1 + np.asarray(rates, float)) ** -years, len(years))

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls.of_rates(np.arange(1, HORIZON + 1), rate)

    @classmethod
    def of_frame(cls, rows: pl.DataFrame) -> Self:
        given = int((~rows["extrapolated"]).sum())
        return cls(rows["term"].to_numpy(), rows["discount_factor"].to_numpy(), given)

    def frame(self) -> pl.DataFrame:
        columns = {"term": self.terms, "rate": self.rates, "discount_factor": self.factors}
        return pl.DataFrame(columns | {"extrapolated": np.arange(len(self.terms)) >= self.given})

    @property
    def rates(self) -> Floats:
        return np.expm1(-np.log(self.factors) / self.terms)

    @property
    def last_term(self) -> float:
        return float(self.terms[-1])

    def at(self, times: ArrayLike) -> Floats:
        """Log-linear from 1 at term 0. Past the last term, which callers check, at its forward."""
        terms, logs = np.append(0.0, self.terms), np.append(0.0, np.log(self.factors))
        years = np.asarray(times, float)
        slope = (logs[-1] - logs[-2]) / (terms[-1] - terms[-2])
        found: Floats = np.exp(np.interp(years, terms, logs) + slope * (years - terms[-1]).clip(0))
        return found

    def by_last_forward(self) -> Self:
        later = self._years_after(self.last_term)
        return self._extended(len(self.terms), later, self.at(later))

    def by_smith_wilson(self, ufr: float, alpha: float, last_liquid: float | None = None) -> Self:
        """Fitted to the terms up to the last liquid point; the forward rate tends to `ufr`."""
        liquid = int((self.terms <= (last_liquid or math.inf) + 1e-9).sum())
        known, omega = self.terms[:liquid], math.log1p(ufr)

        def wilson(times: Floats) -> Floats:
            low, high = np.minimum.outer(times, known), np.maximum.outer(times, known)
            found: Floats = alpha * low - np.exp(-alpha * high) * np.sinh(alpha * low)
            return found

        weights = np.linalg.solve(wilson(known), self.factors[:liquid] * np.exp(omega * known) - 1)
        later = self._years_after(known[-1])
        factors = np.exp(-omega * later) * (1 + (wilson(later) * weights).sum(axis=1))
        return self._extended(liquid, later, factors)

    def shifted(self, shift: float) -> Self:
        """With this added to each spot rate."""
        return replace(self, factors=(1 + self.rates + shift) ** -self.terms) if shift else self

    def forward(self, years: float) -> Self:
        """The curve that this one implies so many years on."""
        later = self.terms[self.terms > years + 1e-9]
        later = later if len(later) else np.array([years + 1.0])
        return type(self)(later - years, self.at(later) / self.at(years), len(later))

    def _years_after(self, term: float) -> Floats:
        return np.arange(math.floor(term + 1e-6) + 1, HORIZON + 1, dtype=float)

    def _extended(self, kept: int, terms: Floats, factors: Floats) -> Self:
        joined = np.append(self.terms[:kept], terms), np.append(self.factors[:kept], factors)
        return type(self)(*joined, kept)


def shocked_up(rates: Floats, shocks: Floats) -> Floats:
    """r + max(0.01, s·|r|)."""
    return rates + np.maximum(0.01, shocks * np.abs(rates))


def shocked_down(rates: Floats, shocks: Floats) -> Floats:
    """r·(1 − s), or r if negative."""
    return np.where(rates < 0, rates, rates * (1 - shocks))
