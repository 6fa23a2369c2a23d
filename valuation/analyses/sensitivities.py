"""Reserves under other interest or mortality, beside those of the run."""

from collections.abc import Mapping

import polars as pl

from schemas.run_file import Sensitivity
from valuation.analyses.sums import sum_by

RESERVES = ("reserve", "booked_reserve")
# The projection fills these in, where there is one.
_PROJECTED = ("base_best_estimate", "best_estimate", "best_estimate_change")


def tally(results: pl.DataFrame, stressed: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Base and stressed reserves by product, from those of every row; additive over batches."""
    base = results.select("product", pl.col(RESERVES).name.prefix("base_"))
    return pl.concat(
        sum_by(base.hstack(reserves), ["product"]).with_columns(sensitivity=pl.lit(name))
        for name, reserves in stressed.items()
    )


def sensitivities(tallies: pl.DataFrame, named: Mapping[str, Sensitivity]) -> pl.DataFrame:
    """The view, in the order of the run file."""
    shocks = pl.DataFrame(
        {"sensitivity": name, "lapse_factor": 1.0, "expense_factor": 1.0}
        | shock.model_dump(exclude_none=True)
        for name, shock in named.items()
    )
    sums = sum_by(tallies, ["sensitivity", "product"])
    return shocks.join(sums, on="sensitivity", maintain_order="left_right").with_columns(
        change=pl.col("reserve") - pl.col("base_reserve"),
        booked_change=pl.col("booked_reserve") - pl.col("base_booked_reserve"),
        **dict.fromkeys(_PROJECTED, pl.lit(None, pl.Float64)),
    )
