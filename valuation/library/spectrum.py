"""The exact and the compound Poisson law of aggregate claims, by FFT on a money grid.

Policies are independent, so the logarithms of their generating functions add. Around a policy's
likeliest outcome, ln(1 + Σ r_j·z^a_j) is a power series, and the series of all policies go into
one array that takes one FFT. Where that series is slow or diverges, the policy's generating
function is evaluated directly.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from schemas.errors import InputError
from valuation.library.claims import OUTSIDE, Claims, Grid
from valuation.library.distribution import Discrete, Floats

Complexes = NDArray[np.complex128]
Units = NDArray[np.int64]

# The series serves where the odds against the likeliest outcome are at most this.
_SERIES_ODDS = 0.5
_SERIES_OUTCOMES = 4
# A term of the series below this is dropped.
_NEGLIGIBLE = 1e-17
# Below e to this power a frequency is lost in rounding, and no further policy can bring it back.
_SILENT = -45.0


@dataclass(frozen=True, eq=False, repr=False)
class GridDistribution(Discrete):
    """Aggregate claims with each amount rounded to a multiple of `step`.

    `grid_error` bounds the root mean square of the difference between the true total and this
    one. It is 0 where every amount lies on the grid.
    """

    step: float = 1.0
    grid_error: float = 0.0


@dataclass(frozen=True, eq=False)
class ClaimSpectrum:
    """Logarithms of generating functions on one grid. Spectra of batches add up with +."""

    grid: Grid
    log_exact: Complexes
    log_poisson: Complexes
    expected_claims: float
    rounding_mean: float
    rounding_variance: float

    @classmethod
    def of(cls, claims: pl.DataFrame, grid: Grid, amount: str = "amount") -> Self:
        """The spectrum of one batch, on the grid that was fitted to the totals of all."""
        batch = Claims.of(claims, amount)
        units = np.rint(batch.amount / grid.step).astype(np.int64)
        rounding = batch.amount - units * grid.step
        rounding[np.abs(rounding) <= 1e-14 * np.abs(batch.amount)] = 0
        expected = batch.count * batch.probability
        units %= grid.points
        return cls(
            grid,
            _log_exact(batch, units, grid.points),
            _transform(np.bincount(units, expected, grid.points).astype(float)),
            float(expected.sum()),
            float(np.sum(expected * rounding)),
            float(np.sum(expected * rounding**2)),
        )

    def __add__(self, other: Self) -> Self:
        if self.grid != other.grid:
            raise InputError("spectra on different grids cannot be added")
        return type(self)(
            self.grid,
            self.log_exact + other.log_exact,
            self.log_poisson + other.log_poisson,
            self.expected_claims + other.expected_claims,
            self.rounding_mean + other.rounding_mean,
            self.rounding_variance + other.rounding_variance,
        )

    def exact(self) -> GridDistribution:
        """The convolution of the policies' own laws."""
        return self._invert(self.log_exact)

    def poisson(self) -> GridDistribution:
        """The compound Poisson law with λ = Σ q."""
        return self._invert(self.log_poisson)

    def _invert(self, logarithm: Complexes) -> GridDistribution:
        step, first, points = self.grid.step, self.grid.first, self.grid.points
        # Over many claims rounding has a bias, which is put back. Over few it is a few steps at
        # most, and a year without a claim must still cost exactly 0.
        many = self.expected_claims > -math.log(OUTSIDE)
        shift = round(self.rounding_mean / step) if many else 0
        masses = np.roll(np.fft.irfft(np.exp(logarithm), points), (shift - first) % points)
        # What is no larger than the most negative mass is the FFT's noise.
        kept = np.flatnonzero(masses > max(-2 * masses.min(), 1e-18))
        return GridDistribution(
            (kept + float(first)) * step,
            masses[kept] / masses[kept].sum(),
            step,
            math.sqrt(self.rounding_variance + (self.rounding_mean - shift * step) ** 2),
        )


def _transform(series: Floats) -> Complexes:
    """Σ w_k·(z^k − 1) at the roots of unity."""
    series[0] = 0
    spectrum = np.fft.rfft(series)
    return np.asarray(spectrum - spectrum[0], dtype=np.complex128)


def _merged(batch: Claims, units: Units, points: int) -> tuple[Claims, Units]:
    """A policy's claims of one size as one, since the series grows fast with the outcomes."""
    key = batch.policy * points + units
    _, first, same = np.unique(key, return_index=True, return_inverse=True)
    chances = np.bincount(same, batch.probability).astype(float)
    return Claims(batch.policy[first], batch.count[first], chances, batch.amount[first]), units[
        first
    ]


def _log_exact(batch: Claims, units: Units, points: int) -> Complexes:
    series = np.zeros(points)
    certain = 0
    direct = []
    batch, units = _merged(batch, units, points)
    sizes = np.bincount(batch.policy)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        index = starts[sizes == size, None] + np.arange(size)
        count = batch.count[index[:, 0]]
        chances = batch.probability[index]
        # A column for each outcome, "no claim" among them, and the likeliest first.
        chances = np.column_stack([np.maximum(0, 1 - chances.sum(axis=1)), chances])
        places = np.column_stack([np.zeros(len(index), np.int64), units[index]])
        order = np.argsort(-chances, axis=1, kind="stable")
        chances, places = (np.take_along_axis(a, order, axis=1) for a in (chances, places))
        odds = chances[:, 1:] / chances[:, :1]
        easy = (odds.sum(axis=1) <= _SERIES_ODDS) & (size <= _SERIES_OUTCOMES)
        base = places[easy, 0]
        certain += int(np.sum((count[easy] % points).astype(np.int64) * base % points))
        _expand(series, count[easy], odds[easy].T, (places[easy, 1:] - base[:, None]).T)
        direct.append((count[~easy], chances[~easy], places[~easy]))
    turns = np.arange(points // 2 + 1) * (certain % points) % points
    logarithm = _transform(series) - 2j * np.pi * turns / points
    for count, chances, places in direct:
        _evaluate(logarithm, count, chances, places, points)
    return logarithm


def _expand(series: Floats, count: Floats, odds: Floats, places: Units) -> None:
    """Add count·ln(1 + Σ_j odds_j·z^places_j) for each policy, term by multinomial term."""
    # Each entry: the order, the last outcome taken and how often, then for the policies whose
    # term still counts their index, its weight (the order's sign and divisor apart) and place.
    everyone = np.arange(len(count))
    pending = [(0, 0, 0, everyone, count, np.zeros(len(count), np.int64))]
    while pending:
        order, last, repeats, who, weight, place = pending.pop()
        for outcome in range(last, len(odds)):
            times = repeats + 1 if outcome == last else 1
            term = weight * odds[outcome, who] * ((order + 1) / times)
            kept = np.flatnonzero(term > _NEGLIGIBLE)
            if len(kept):
                term, at = term[kept], (place[kept] + places[outcome, who[kept]]) % len(series)
                np.add.at(series, at, term * ((-1) ** order / (order + 1)))
                pending.append((order + 1, outcome, times, who[kept], term, at))


def _evaluate(
    logarithm: Complexes, count: Floats, chances: Floats, places: Units, points: int
) -> None:
    """Add count·ln Σ_j chances_j·z^places_j, at the frequencies that have not died away."""
    if not len(count):
        return
    distinct, index = np.unique(np.hstack([chances, places]), axis=0, return_inverse=True)
    count = np.bincount(index.ravel(), count).astype(float)
    # Shuffled, because like amounts in a row leave the same frequencies alive.
    order = np.random.default_rng(0).permutation(len(count))
    count, (chances, rounded) = count[order], np.hsplit(distinct[order], 2)
    places = rounded.astype(np.int64)
    roots = np.exp(-2j * np.pi * np.arange(points) / points)
    alive = np.arange(len(logarithm))
    done = 0
    while done < len(count):
        alive = alive[logarithm.real[alive] > _SILENT]
        part = slice(done, done + max(1, 2**19 // (len(alive) * places.shape[1])))
        powers = roots[places[part, :, None] * alive % points]
        values = np.sum(chances[part, :, None] * powers, axis=1)
        logs = np.log(np.maximum(np.abs(values), 1e-300)) + 1j * np.angle(values)
        logarithm[alive] += np.sum(count[part, None] * logs, axis=0)
        done = part.stop
