"""What every run says about risk: the spread of the future loss, and the largest risks."""

import math

import polars as pl

from schemas.results import key_of
from valuation.analyses.sums import total

LARGEST = 20

# measure, method, level, value, unit, description: a row of the view `risk`.
Figure = tuple[str, str | None, float | None, float | None, str, str]


def loss_variance(results: pl.DataFrame) -> pl.DataFrame:
    """The variance of the book's future loss; additive over batches."""
    return pl.DataFrame({"loss_variance": [total(results["loss_variance"])]})


def loss_figures(variances: pl.DataFrame) -> list[Figure]:
    """Policies are independent, so their variances add."""
    deviation = math.sqrt(max(total(variances["loss_variance"]), 0))
    words = "Standard deviation of the future loss on the policies in force"
    return [("loss_standard_deviation", None, None, deviation, "money", words)]


def candidates(results: pl.DataFrame) -> pl.DataFrame:
    """A batch's largest amounts at risk, for one policy of each row."""
    count = pl.col("count")
    live = (pl.col("status") == "in_force") & (count > 0) & (pl.col("amount_at_risk") > 0)
    risk = results.select(pl.when(live).then(pl.col("amount_at_risk") / count)).to_series()
    least = risk.top_k(LARGEST).min()
    columns = (*key_of(results), "product", "age", "count")
    amounts = ("sum_assured", "reserve", "amount_at_risk")
    top = results.select(*columns, *amounts).filter(risk >= (least or math.inf))
    return _largest(top.with_columns(pl.col(amounts) / count))


def largest_risks(parts: pl.DataFrame) -> pl.DataFrame:
    """The view."""
    return _largest(parts).with_row_index("rank", offset=1)


def _largest(risks: pl.DataFrame) -> pl.DataFrame:
    return risks.sort(-pl.col("amount_at_risk"), *key_of(risks)).head(LARGEST)
