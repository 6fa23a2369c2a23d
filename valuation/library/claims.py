"""Next year's possible claims, their totals, and the money grid that these call for.

A frame of claims has `probability` and `amount`, and may have `count` (identical, independent
policies) and `row`. Claims with the same `row` belong to one policy and exclude each other.
An amount may be negative, as an amount at risk can be.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from schemas.errors import InputError
from valuation.library.checks import require, require_whole
from valuation.library.distribution import Floats

POINTS = 2**18
# The probability, on either side, that the claims fall outside the grid.
OUTSIDE = 1e-13


@dataclass(frozen=True, eq=False)
class Claims:
    """A checked frame of claims as arrays, sorted by policy, without those that cost nothing."""

    policy: NDArray[np.int64]
    count: Floats
    probability: Floats
    amount: Floats

    @classmethod
    def of(cls, claims: pl.DataFrame, amount: str = "amount") -> Self:
        for name in ("probability", amount):
            if name not in claims.columns:
                raise InputError(f'the claims have no column "{name}"')
        rows = claims.select(
            row=pl.col("row") if "row" in claims.columns else pl.int_range(pl.len()),
            count=(pl.col("count") if "count" in claims.columns else pl.lit(1)).cast(pl.Float64),
            probability=pl.col("probability").cast(pl.Float64),
            amount=pl.col(amount).cast(pl.Float64),
        )
        if not rows["row"].is_sorted():
            rows = rows.sort("row", maintain_order=True)
        count, probability = pl.col("count"), pl.col("probability")
        _refuse(rows, pl.col("row").is_not_null(), "row is empty")
        _refuse(rows, probability.is_between(0, 1), "probability is not from 0 to 1")
        _refuse(rows, pl.col("amount").is_finite(), f"{amount} is not a number")
        _refuse(rows, (count >= 0) & (count % 1 == 0), "count is not a whole number from 0")
        policy = rows["row"].rle_id().to_numpy()
        is_first = pl.col("row").ne_missing(pl.col("row").shift())
        _refuse(rows, is_first | (count == count.shift()), "its claims differ in count")
        total = np.bincount(policy, rows["probability"].to_numpy())[policy]
        _refuse(
            rows, pl.lit(pl.Series(total)) <= 1 + 1e-12, "its probabilities add up to more than 1"
        )
        rows = rows.filter(probability > 0, count > 0, pl.col("amount") != 0)
        return cls(
            rows["row"].rle_id().cast(pl.Int64).to_numpy(),
            *(rows[name].to_numpy() for name in ("count", "probability", "amount")),
        )


def _refuse(rows: pl.DataFrame, holds: pl.Expr, reason: str) -> None:
    faulty = rows.filter(~holds.fill_null(False))
    if faulty.height:
        raise InputError(f"claims, row {faulty['row'][0]}: {reason}")


@dataclass(frozen=True)
class ClaimTotals:
    """What the normal law and the choice of a grid need. Totals of batches add up with +."""

    expected_claims: float = 0.0
    mean: float = 0.0
    variance: float = 0.0
    poisson_variance: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0
    # The greatest number of cents that divides every amount; None if some amount is not in cents.
    cents: int | None = 0

    @classmethod
    def of(cls, claims: pl.DataFrame, amount: str = "amount") -> Self:
        """The totals of one batch, whose amounts are in the column `amount`."""
        batch = Claims.of(claims, amount)
        if not len(batch.amount):
            return cls()
        expected = batch.count * batch.probability
        own_mean = np.bincount(batch.policy, batch.probability * batch.amount)[batch.policy]
        cents = np.rint(batch.amount * 100)
        in_cents = np.allclose(cents, batch.amount * 100, rtol=1e-14, atol=0)
        in_cents = in_cents and bool(np.abs(cents).max() < 2**62)
        return cls(
            float(expected.sum()),
            float(np.sum(expected * batch.amount)),
            max(0.0, float(np.sum(expected * batch.amount * (batch.amount - own_mean)))),
            float(np.sum(expected * batch.amount**2)),
            min(0.0, float(batch.amount.min())),
            max(0.0, float(batch.amount.max())),
            abs(int(np.gcd.reduce(cents.astype(np.int64)))) if in_cents else None,
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.expected_claims + other.expected_claims,
            self.mean + other.mean,
            self.variance + other.variance,
            self.poisson_variance + other.poisson_variance,
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
            None
            if self.cents is None or other.cents is None
            else math.gcd(self.cents, other.cents),
        )


@dataclass(frozen=True)
class Grid:
    """The amounts `step`·k, for `points` whole numbers k from `first`.

    It need not start at 0: the FFT works modulo its length, so the grid covers only the range
    in which the total can fall, and stays fine for a large book.
    """

    step: float
    first: int
    points: int

    @classmethod
    def fit(cls, totals: ClaimTotals, points: int = POINTS, step: float | None = None) -> Self:
        """The amounts' common divisor as the step if `points` allow it, or else a round step."""
        require_whole(points, "points", 64)
        if step is None:
            low, high = _range(totals, 0.0)
            divisor = (totals.cents or 0) / 100
            if divisor and (high - low) / divisor + 4 <= points:
                return cls._over(low, high, divisor)
            step = _round_up((high - low) / points) if high > low else 1.0
            # Rounding to the grid widens the range, so the first step tried may be too fine.
            for _ in range(3):
                if cls._over(*_range(totals, step), step).points <= points:
                    break
                step = _round_up(step * 1.5)
        require(step > 0, "step", step, "above 0")
        grid = cls._over(*_range(totals, step), step)
        if grid.points > max(points, 2**24):
            raise InputError(f"a grid with step = {step:g} would need {grid.points:,} points")
        return grid

    @classmethod
    def _over(cls, low: float, high: float, step: float) -> Self:
        first = math.floor(low / step) - 1
        return cls(step, first, 1 << (math.ceil(high / step) + 1 - first).bit_length())


def _range(totals: ClaimTotals, step: float) -> tuple[float, float]:
    """Bernstein's bounds on the total, with each amount off by up to half a step."""
    exponent = -math.log(OUTSIDE)
    spread = math.sqrt(totals.poisson_variance) + step / 2 * math.sqrt(totals.expected_claims)

    def reach(largest: float) -> float:
        jump = exponent * (largest + step / 2) / 3
        return jump + math.sqrt(jump**2 + 2 * exponent * spread**2) + exponent * step

    low, high = totals.mean - reach(-totals.lowest), totals.mean + reach(totals.highest)
    return (
        low if totals.lowest < 0 else max(low, 0.0),
        high if totals.highest > 0 else min(high, 0.0),
    )


def _round_up(amount: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10.0 ** math.floor(math.log10(amount))
    return next(power * digit for digit in (1, 2, 5, 10, 20) if power * digit >= amount)
