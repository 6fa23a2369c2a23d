"""Contracts as they were sold, drawn a column at a time.

Only uniform numbers are taken from numpy, since its other streams may change between releases.
"""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.synthetic.catalogue import BRANCHES, CHANNELS, GENERATIONS, LINES, Line

RETIREMENT_AGE = 65
Whole = NDArray[np.int64]


def anniversary(years: pl.Expr) -> pl.Expr:
    """The issue date moved by whole years. No contract here is issued after a 28th."""
    issue = pl.col("issue_date")
    return pl.date(issue.dt.year() + years, issue.dt.month(), issue.dt.day())


def basis_on(family: pl.Expr, day: pl.Expr) -> pl.Expr:
    """The family's basis in the tariff generation that was on sale on that day."""
    generation = pl.max_horizontal(
        min(GENERATIONS), *(pl.when(day.dt.year() >= first).then(first) for first in GENERATIONS)
    )
    return pl.format("{}_{}", family, generation)


def numbered(policies: pl.DataFrame, first: int = 1) -> pl.DataFrame:
    """The policies with consecutive ids before their other columns."""
    number = (pl.int_range(pl.len()) + first).cast(pl.String).str.zfill(8)
    return policies.select(("P" + number).alias("policy_id"), pl.all())


def uniform(rng: np.random.Generator, rows: pl.DataFrame) -> pl.Expr:
    """A number from 0 to 1 for each row."""
    return pl.lit(pl.Series(rng.random(rows.height)))


def rounded(amount: pl.Expr, unit: int) -> pl.Expr:
    """A whole number of units, and at least one."""
    return (amount / unit).round().cast(pl.Int64).clip(1) * unit


def sell(
    rng: np.random.Generator, rows: int, opening: date, closing: date, lines: Sequence[Line] = LINES
) -> pl.DataFrame:
    """Contracts that have not reached their end at `opening`, issued up to `closing`.

    Both dates are a 31 December.
    """
    line = _pick(rng, rows, [line.share for line in lines])
    sold = pl.concat(
        _sell_line(rng, lines[index], int(count), opening, closing)
        for index, count in enumerate(np.bincount(line, minlength=len(lines)))
    )
    # A real extract is not sorted by product.
    return sold[np.argsort(rng.random(rows))].with_columns(
        branch=_named(rng, rows, BRANCHES), channel=_named(rng, rows, CHANNELS)
    )


def sell_endowments(rng: np.random.Generator, rows: int, closing: date) -> pl.DataFrame:
    """Yearly endowments, all in force and issued on a 1 January, so no reserve is interpolated."""
    term = _between(rng, rows, 10, 40)
    years_run = (rng.random(rows) * (term - 1)).astype(np.int64)
    return pl.DataFrame({"year": closing.year - years_run}).select(
        product=pl.lit("ENDOWMENT"),
        issue_date=pl.date("year", 1, 1),
        entry_age=pl.Series(_between(rng, rows, 20, 60)),
        sex=_named(rng, rows, {"M": 0.5, "F": 0.5}),
        term=pl.Series(term),
        sum_assured=pl.Series(_amounts(rng, rows, 35_000, 1000)),
    )


def _sell_line(
    rng: np.random.Generator, line: Line, rows: int, opening: date, closing: date
) -> pl.DataFrame:
    term = _between(rng, rows, *line.terms)
    age = _between(rng, rows, line.youngest, line.oldest)
    woman = rng.random(rows) < (0.48 if line.lives == 1 else 0.25)
    years = np.minimum(np.where(term > 0, term, line.years_on_sale), line.years_on_sale)
    drawn = pl.DataFrame(
        {
            "issue_date": _issue_dates(rng, years + closing.year - opening.year, closing),
            "age": age,
            "age_2": age + _between(rng, rows, -2, 4) * np.where(woman, 1, -1),
            "woman": woman,
            "term": term,
            "sum_assured": _amounts(rng, rows, line.median_sum, line.sum_unit),
            "days": _between(rng, rows, 1, 360),
            "days_2": _between(rng, rows, 1, 360),
            "monthly": rng.random(rows) < line.monthly,
            "rating": np.where(rng.random(rows) < line.rated, _between(rng, rows, 3, 5) / 2, 0),
            "option": _between(rng, rows, 0, 2),
        }
    )
    two = pl.lit(line.lives == 2)
    none = pl.lit(None, pl.Int64)
    columns = {
        "product": pl.lit(line.product),
        "basis": basis_on(pl.lit(line.family), pl.col("issue_date")),
        "issue_date": pl.col("issue_date"),
        "birth_date": anniversary(-pl.col("age")) - pl.duration(days="days"),
        "sex": pl.when("woman").then(pl.lit("F")).otherwise(pl.lit("M")),
        "sum_assured": pl.col("sum_assured"),
        "term": pl.when(pl.col("term") > 0).then("term"),
        "deferment": none,
        "premium_term": none,
        "premium_frequency": pl.when("monthly").then(12).otherwise(1),
        "benefit_step": none,
        "guarantee_term": none,
        "mortality_factor": pl.when(pl.col("rating") > 0).then("rating"),
        "birth_date_2": pl.when(two).then(
            anniversary(-pl.col("age_2")) - pl.duration(days="days_2")
        ),
        "sex_2": pl.when(two).then(pl.when("woman").then(pl.lit("M")).otherwise(pl.lit("F"))),
        "age": pl.col("age"),
        "age_2": pl.col("age_2"),
    }
    return drawn.select(**columns | _own_terms(line))


def _own_terms(line: Line) -> dict[str, pl.Expr]:
    term, to_retirement = pl.col("term"), RETIREMENT_AGE - pl.col("age")
    if line.product == "MORTGAGE":
        # The loan is repaid in equal parts. Premiums stop early, as is usual for falling cover.
        repayment = (pl.col("sum_assured") // (term * 250)).clip(1) * 250
        return {
            "sum_assured": repayment * term,
            "benefit_step": -repayment,
            "premium_term": term * 2 // 3,
        }
    terms: dict[str, dict[str, pl.Expr]] = {
        "WHOLE_LIFE": {"premium_term": to_retirement.clip(15)},
        "LAST_SURVIVOR": {"premium_term": pl.lit(20, pl.Int64)},
        "DEFERRED_ANNUITY": {"deferment": to_retirement},
        "ANNUITY": {"guarantee_term": pl.when(pl.col("option") > 0).then(pl.col("option") * 5)},
    }
    return terms.get(line.product, {})


def _issue_dates(rng: np.random.Generator, years: Whole, closing: date) -> NDArray[np.datetime64]:
    """Days in the last `years` years; fewer of the older contracts are left."""
    thinning = 0.04
    ago = -np.log1p(rng.random(len(years)) * np.expm1(-thinning * years)) / thinning
    month = np.datetime64(closing, "M") - (ago * 12).astype("timedelta64[M]")
    day = np.maximum(_between(rng, len(years), -27, 27), 0)
    return np.asarray(month.astype("datetime64[D]") + day.astype("timedelta64[D]"))


def _amounts(rng: np.random.Generator, rows: int, median: float, unit: int) -> Whole:
    """Round amounts with a long right tail (log-logistic), up to about ten times the median."""
    u = 0.005 + 0.9945 * rng.random(rows)
    return np.asarray(np.rint(median * (u / (1 - u)) ** 0.3 / unit).astype(np.int64) * unit)


def _between(rng: np.random.Generator, rows: int, low: int, high: int) -> Whole:
    return low + (rng.random(rows) * (high - low + 1)).astype(np.int64)


def _pick(rng: np.random.Generator, rows: int, shares: list[float]) -> Whole:
    return np.searchsorted(np.cumsum(shares)[:-1] / sum(shares), rng.random(rows), side="right")


def _named(rng: np.random.Generator, rows: int, shares: Mapping[str, float]) -> pl.Series:
    return pl.Series(list(shares)).gather(_pick(rng, rows, list(shares.values())))
