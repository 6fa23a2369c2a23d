"""What 1 is worth, and what 1 at today's prices has grown to, in each month."""

from dataclasses import dataclass

import numpy as np

from valuation.projection import formulas
from valuation.projection.curve import Floats
from valuation.projection.plan import Plan
from valuation.projection.tallies import EXIT, START


@dataclass(frozen=True)
class Prices:
    """By timing and month from −12: each curve's discount factors, and the index of prices."""

    discounts: dict[str, Floats]
    inflation: dict[str, Floats]

    @classmethod
    def of(cls, plan: Plan, years: int) -> "Prices":
        starts, rate = np.arange(-12, 12 * years + 24) / 12, plan.settings.expense_inflation
        times = {START: starts, EXIT: starts + plan.exit_time / 12}
        return cls(
            {name: np.array([x.at(t) for x in plan.curves.values()]) for name, t in times.items()},
            {name: formulas.inflation(rate, t) for name, t in times.items()},
        )
