"""Next year's claims of the real book: their law, and the capital that covers them."""

import math
from collections.abc import Callable, Iterable
from statistics import NormalDist

import polars as pl

from schemas.run_file import Risk
from valuation.analyses.exposure import Figure
from valuation.analyses.sums import total
from valuation.library.claims import ClaimTotals
from valuation.library.distribution import Discrete, Distribution
from valuation.library.risk import METHODS, Method, Portfolio

LEVELS = (0.95, 0.995)
CHART_POINTS = 120
# The chart leaves out this much probability on either side.
_CHART_TAIL = 1e-4

Batches = Callable[[], Iterable[pl.DataFrame]]


def strain_moments(claims: pl.DataFrame) -> pl.DataFrame:
    """The `mean` and `variance` of one batch's amounts at risk; additive."""
    totals = ClaimTotals.of(claims, "amount_at_risk")
    return pl.DataFrame({"mean": [totals.mean], "variance": [totals.variance]})


def claim_figures(
    claims: Batches, strain: pl.DataFrame, risk: Risk, stop_loss: bool = False
) -> tuple[list[Figure], pl.DataFrame]:
    """The rows of the views `risk` and `claims_distribution`, from batches of possible claims."""
    book = Portfolio(claims)
    laws = {name: book.distribution(name) for name in METHODS if risk.exact or name != "exact"}
    figures = [
        _figure("expected_claim_count", book.totals.expected_claims, "policies",
                "Expected number of claims next year"),
        _figure("expected_claims", book.mean, "money", "Expected claims next year"),
        _figure("claims_standard_deviation", book.normal.std, "money",
                "Standard deviation of next year's claims"),
        _figure("expected_strain", total(strain["mean"]), "money",
                "Expected amounts at risk of next year's exits"),
        _figure("strain_standard_deviation", math.sqrt(total(strain["variance"])), "money",
                "Standard deviation of those amounts at risk"),
    ]  # fmt: skip
    figures += _capital_figures(laws, book.mean, risk.capital)
    figures += _stop_loss_figures(laws, risk.capital) if stop_loss else []
    figures += [
        _figure("grid_step", book.grid.step, "money",
                "Each claim is rounded to a multiple of this, except in the normal method"),
        _figure("grid_error", book.poisson.grid_error, "money",
                "Root mean square error that this rounding gives the total, at most"),
    ]  # fmt: skip
    return figures, _chart(laws, book.grid.step)


def net_claims(claims: pl.DataFrame, retained: pl.DataFrame) -> pl.DataFrame:
    """The claims after reinsurance. `retained` has a row's `share` and what a death `recovers`."""
    bonus = pl.col("bonus") if "bonus" in claims else pl.lit(0.0)
    kept = bonus + pl.col("share").fill_null(1.0) * (pl.col("amount") - bonus)
    net = kept - pl.col("is_death") * pl.col("recovers").fill_null(0.0)
    rows = claims.join(retained, on="row", how="left", maintain_order="left")
    return rows.select("row", "count", "probability", amount=net.clip(lower_bound=0.0))


def net_figures(claims: Batches, risk: Risk) -> tuple[list[Figure], pl.DataFrame]:
    """The same for the claims after reinsurance; each measure's name starts with `net_`."""
    book = Portfolio(claims)
    laws = {name: book.distribution(name) for name in METHODS if risk.exact or name != "exact"}
    figures = [
        _figure("expected_claims", book.mean, "money", "Expected claims next year"),
        _figure("claims_standard_deviation", book.normal.std, "money",
                "Standard deviation of next year's claims"),
        *_capital_figures(laws, book.mean, risk.capital),
        *_stop_loss_figures(laws, risk.capital),
    ]  # fmt: skip
    named: list[Figure] = [
        (f"net_{measure}", method, level, value, unit, f"{words}, net of reinsurance")
        for measure, method, level, value, unit, words in figures
    ]
    return named, _chart(laws, book.grid.step).with_columns(method="net_" + pl.col("method"))


def stop_loss_premium(law: Distribution, priority: float) -> float:
    """E max(S − priority, 0), for a law on a grid or the normal one."""
    if isinstance(law, Discrete):
        # Not a dot product, whose last bits depend on the number of threads.
        return float((law.probabilities * (law.amounts - priority).clip(min=0)).sum())
    excess = law.mean - priority
    if not law.std:
        return max(excess, 0.0)
    return law.std * NormalDist().pdf(excess / law.std) + excess * law.exceeds(priority)


def _stop_loss_figures(laws: dict[Method, Distribution], held: float | None) -> list[Figure]:
    """At the capital of each level, and at the capital that is held."""
    return [
        ("stop_loss_premium", name, level, stop_loss_premium(law, capital), "money",
         f"Expected claims above the capital of {capital:,.2f}")
        for name, law in laws.items()
        for level, capital in (*((x, law.quantile(x)) for x in LEVELS), (None, held))
        if capital is not None
    ]  # fmt: skip


def _figure(measure: str, value: float, unit: str, words: str) -> Figure:
    return measure, None, None, value, unit, words


def _capital_figures(
    laws: dict[Method, Distribution], mean: float, held: float | None
) -> list[Figure]:
    capitals = [
        (name, level, law.quantile(level)) for level in LEVELS for name, law in laws.items()
    ]
    figures: list[Figure] = [
        ("capital", name, level, capital, "money",
         f"Covers next year's claims with probability {level * 100:g}%")
        for name, level, capital in capitals
    ]  # fmt: skip
    figures += [
        ("safety_loading", name, level, capital / mean - 1, "ratio",
         f"Capital at {level * 100:g}% over expected claims, less 1")
        for name, level, capital in capitals
        if mean > 0
    ]  # fmt: skip
    if held is not None:
        words = f"That next year's claims exceed the capital of {held:,.2f}"
        figures += [
            ("ruin_probability", name, None, law.exceeds(held), "probability", words)
            for name, law in laws.items()
        ]
    return figures


def _chart(laws: dict[Method, Distribution], step: float) -> pl.DataFrame:
    """All laws at the same amounts: multiples of the grid's step, so that bins hold like shares."""
    low = max(0.0, min(law.quantile(_CHART_TAIL) for law in laws.values()))
    high = max(law.quantile(1 - _CHART_TAIL) for law in laws.values())
    width = step * max(1, math.ceil((high - low) / step / CHART_POINTS))
    amounts = [k * width for k in range(math.floor(low / width), math.ceil(high / width) + 1)]
    points = pl.DataFrame(
        [(name, amount, law.cdf(amount)) for name, law in laws.items() for amount in amounts],
        schema=["method", "claims", "cumulative"],
        orient="row",
    )
    cumulative = pl.col("cumulative")
    rise = cumulative - cumulative.shift(fill_value=0).over("method")
    return points.with_columns(probability=rise.clip(0))
