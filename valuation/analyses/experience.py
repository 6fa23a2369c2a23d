"""Actual against expected exits, with confidence limits."""

import math
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import polars as pl

from schemas.states import DEAD
from valuation.analyses.keys import cover_key, keyed
from valuation.analyses.sums import sum_by
from valuation.model.dates import months_between

BAND_YEARS = 10
_TAIL = 0.025
_Z = 1.959963984540054
# From this shape on, the Wilson-Hilferty quantile is within 0.001% of the true one.
_LARGE_SHAPE = 200
_KEYS = ("cause", "product", "age_from")
_SUMS = ("actual", "expected", "actual_amount", "expected_amount", "amount_variance")


def tally(
    policies: pl.DataFrame, results: pl.DataFrame, causes: pl.DataFrame, day: date, main: pl.Series
) -> pl.DataFrame:
    """Exits and their sums assured by cause, product and age band; additive over batches.

    `causes` has the policies whose basis has several causes; any other exits by death alone.
    Exits are counted on the `main` covers, and their sums on all. Sickness is mostly sold as a
    rider, so a move between states counts on any cover.
    """
    lives = results.select(
        cover_key(results),
        "product",
        "expected_exits",
        "actual_exits",
        age_from=_ages(policies, results, day) // BAND_YEARS * BAND_YEARS,
        size=pl.col("sum_assured") / pl.col("count").clip(1),
        main=main,
    )
    tallies = []
    if causes.height:
        causes = keyed(causes)
        several = lives["policy_id"].is_in(causes["policy_id"].implode())
        known = lives.select("policy_id", "age_from", "size", "main").filter(several)
        exits = causes.join(known, on="policy_id", maintain_order="left")
        between_states = pl.col("cause").str.contains(">") & ~pl.col("cause").str.ends_with(
            f">{DEAD}"
        )
        tallies.append(_sums(exits.with_columns(pl.col("main") | between_states), _KEYS))
        lives = lives.filter(~several)
    deaths = _sums(lives, _KEYS[1:]).select(pl.lit("death").alias("cause"), pl.all())
    return pl.concat([deaths, *tallies]).filter(pl.any_horizontal(pl.col(_SUMS) > 0))


def _ages(policies: pl.DataFrame, results: pl.DataFrame, day: date) -> pl.Series:
    """The age on this day, had the policy stayed.

    By age at exit, a death before the anniversary would fall in another band than its exposure.
    """
    gone = (results["status"] != "in_force").arg_true()
    age = pl.col("entry_age") + months_between(pl.col("issue_date"), pl.lit(day)) // 12
    ages = policies.select("entry_age", "issue_date")[gone].select(age.cast(pl.Int32))
    return results["age"].clone().scatter(gone, ages.to_series())


def _sums(exits: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    actual, expected, size = pl.col("actual_exits"), pl.col("expected_exits"), pl.col("size")
    terms = exits.select(
        *keys,
        actual=actual * pl.col("main"),
        expected=expected * pl.col("main"),
        actual_amount=actual * size,
        expected_amount=expected * size,
        amount_variance=expected * size * size,
    )
    return sum_by(terms, keys)


def actual_expected(tallies: pl.DataFrame) -> pl.DataFrame:
    """The view."""
    first = pl.col("age_from")
    return regroup(tallies, _KEYS).with_columns(
        age_band=pl.format("{}-{}", first, first + BAND_YEARS - 1)
    )


def totals(cells: pl.DataFrame) -> pl.DataFrame:
    """The view actual_expected_totals, from the view actual_expected."""
    groupings = {"cause": [], "product": ["product"], "age_band": ["age_from", "age_band"]}
    sums = (
        regroup(cells, ["cause", *keys]).with_columns(summed_by=pl.lit(name))
        for name, keys in groupings.items()
    )
    return pl.concat(sums, how="diagonal")


def regroup(cells: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The view's cells added up by these keys, with the ratios and limits of the totals.

    By count the exits are Poisson. By amount they are taken as a Poisson number of claims of one
    size, variance / mean, which gives the total its true mean and variance.
    """
    sums = sum_by(cells.select(*keys, *_SUMS), keys)
    size = pl.col("amount_variance") / pl.col("expected_amount")
    for name, actual, expected in (
        ("ratio", pl.col("actual"), pl.col("expected")),
        ("amount_ratio", pl.col("actual_amount") / size, pl.col("expected_amount") / size),
    ):
        pairs = sums.select(actual=actual, expected=expected).rows()
        names = dict.fromkeys((name, f"{name}_lower", f"{name}_upper"), pl.Float64)
        sums = sums.hstack(pl.DataFrame([_ratio(*pair) for pair in pairs], names, orient="row"))
    return sums


def _ratio(actual: float, expected: float) -> tuple[float | None, ...]:
    if not 0 < expected < math.inf:
        return None, None, None
    return tuple(exits / expected for exits in (actual, *poisson_limits(actual)))


@lru_cache(maxsize=1024)
def poisson_limits(count: float) -> tuple[float, float]:
    """Garwood's exact 95% limits for the mean of a Poisson count."""
    return _gamma_quantile(count, _TAIL, -_Z), _gamma_quantile(count + 1, 1 - _TAIL, _Z)


def _gamma_quantile(shape: float, level: float, z: float) -> float:
    """Written out because every run needs it, and importing scipy would outlast the job."""
    if shape < 0.01:  # the quantile is below 1e-160
        return 0.0
    x = shape * (1 - 1 / (9 * shape) + z / (3 * math.sqrt(shape))) ** 3
    if shape >= _LARGE_SHAPE:
        return x
    if shape < 1:
        x = math.pow(level * math.gamma(shape + 1), 1 / shape)
    for _ in range(20):  # Newton's method on log x, with the law's power series
        slope = math.exp(shape * math.log(x) - x - math.lgamma(shape))
        series = term = 1 / shape
        index = shape
        while term > 1e-16 * series:
            index += 1
            term *= x / index
            series += term
        step = level / slope - series
        x *= math.exp(step)
        if abs(step) < 1e-7:
            break
    return x
