"""Model points: covers that differ only in size are projected once.

Without a surrender value, bonus, treaty or boundary, each flow is in proportion to one of a cover's
sizes. The loss under a stress is not, so with `[solvency]` every cover is a point of its own.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from valuation.frames import only, ratio
from valuation.keys import distinct
from valuation.projection.amounts import Amounts
from valuation.projection.curve import Floats
from valuation.projection.tallies import shown_as

BENEFITS, PREMIUMS, POLICIES = SIZES = "size of benefits", "size of premiums", "size in policies"

_GO_BY = dict.fromkeys(("premiums", "commissions", "premium_expenses"), PREMIUMS)
_GO_BY |= dict.fromkeys(("expenses", "in_force"), POLICIES)
_NOT_IN_PROPORTION = ("has_value", "has_bonus", "reinsured", "at_boundary")


def size_of(flow: str) -> str:
    """The size that a flow or a stock goes by."""
    return _GO_BY.get(flow, BENEFITS)


class Points:
    """`frame` has each point's terms for a size of 1, and the sum of its covers' `SIZES`."""

    def __init__(self, covers: pl.DataFrame, amounts: Amounts, merged: bool) -> None:
        self._rows = covers["row"].cast(pl.UInt32)
        if merged:
            units, sizes = _for_a_size_of_one(covers, amounts)
            number, points = distinct(units)
        else:
            sizes = pl.DataFrame({name: np.ones(covers.height) for name in SIZES})
            number, points = pl.int_range(covers.height, eager=True), covers
        self._number, self._sizes = number.to_numpy(), {x.name: x.to_numpy() for x in sizes}
        self.frame = points.with_columns(
            *(pl.Series(x, np.bincount(self._number, y)) for x, y in self._sizes.items()),
            point=pl.int_range(pl.len()),
        )

    def of_covers(self, flows: Mapping[str, Floats], others: Mapping[str, Floats]) -> pl.DataFrame:
        """Each cover's `row`, its `pv_<flow>` from its point's, and its point's other figures."""
        found: dict[str, Floats] = {}
        # In one order, whichever flows a cover's neighbours have.
        for flow in sorted(flows):
            name, size = f"pv_{shown_as(flow)}", self._sizes[size_of(flow)]
            found[name] = found.get(name, 0.0) + size * flows[flow].take(self._number)
        found |= {name: values.take(self._number) for name, values in others.items()}
        return pl.DataFrame({"row": self._rows, **found})


def _for_a_size_of_one(covers: pl.DataFrame, amounts: Amounts) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The covers' terms, and their sizes."""
    in_proportion, weight = ~pl.any_horizontal(_NOT_IN_PROPORTION), pl.col("weight")
    scales = {name: in_proportion & (pl.col(name) > 0) for name in ("unit", "premium_level")}
    benefits, premiums = (pl.when(x).then(name).otherwise(1.0) for name, x in scales.items())
    sizes = {BENEFITS: weight * benefits, PREMIUMS: weight * premiums, POLICIES: weight}
    refunds = any("refunds." in name for faces in amounts.faces.values() for name in faces)
    # A term that nothing reads must not keep covers apart.
    units = covers.with_columns(
        *(pl.when(x).then(1.0).otherwise(name).alias(name) for name, x in scales.items()),
        *(ratio(pl.col(x), premiums) for x in ("premium_step", "fee")),
        ratio(pl.col("financed"), benefits),
        *(ratio(pl.col(f"booked.{x}"), benefits) for x in amounts.costs),
        *(ratio(pl.col(x), benefits) * float(refunds) for x in ("gross_level", "step_level")),
        bonus_base=only(pl.col("has_bonus"), pl.col("bonus_base")),
        weight=1.0,
    )
    return units.drop("row", "surrender_value"), covers.select(**sizes)
