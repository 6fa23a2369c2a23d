"""The sums over covers that a projection keeps: cash flows by group and month, losses by year."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from valuation.projection.amounts import Whole
from valuation.projection.curve import Floats

# How each flow counts in the outgo, net of reinsurance. Any other counts once.
NET_SIGNS = {"premiums": -1.0, "reinsurance": -1.0}
CEDED = ("reinsurance", "default")
# The flows that a view shows as part of another.
PARTS = {"premium_expenses": "expenses"}

START, EXIT = "start", "exit"


def shown_as(flow: str) -> str:
    """The flow's name in the views."""
    return PARTS.get(flow, flow.removeprefix("bonus "))


class MonthlySums:
    """Named sums by group and month. Their columns are `<flow>@<timing>`, or a stock's name."""

    def __init__(self, groups: int, years: int) -> None:
        # From month −12, as a policy year begins before the valuation date.
        self.groups, self.width = groups, 12 * (years + 2)
        self.sums: dict[str, Floats] = {}

    def add_months(self, name: str, groups: Whole, first: int, amounts: Floats) -> None:
        """`amounts` has a row for each of these distinct groups, from month `first` on."""
        self._of(name)[groups, first + 12 : first + 12 + amounts.shape[1]] += amounts

    def places(self, group: Whole, t: Whole) -> Whole:
        return group * self.width + t + 12

    def add(self, name: str, places: Whole, amounts: Floats) -> None:
        np.add.at(self._of(name).ravel(), places, amounts)

    def frame(self) -> pl.DataFrame:
        """A row for each `group` and `month` in which something happens."""
        sums = {name: values[:, 12:] for name, values in self.sums.items()}
        group, month = np.nonzero(_any(sums.values(), (self.groups, self.width - 12)))
        places = {"group": group, "month": month.astype(np.int32)}
        return pl.DataFrame(places | {name: values[group, month] for name, values in sums.items()})

    def _of(self, name: str) -> Floats:
        if name not in self.sums:
            self.sums[name] = np.zeros((self.groups, self.width))
        return self.sums[name]


def _any(arrays: Iterable[Floats], shape: tuple[int, int]) -> Floats:
    found = np.zeros(shape)
    for values in arrays:
        found += values != 0
    return found
