"""What 1 is worth, and what 1 at today's prices has grown to, in each month."""

from dataclasses import dataclass

import numpy as np

from valuation.projection import formulas
from valuation.projection.curve import Floats
from valuation.projection.plan import Plan


@dataclass(frozen=True)
class Prices:
    """Discount factors by curve and month from −12, at its start and when exits are paid."""

    start: Floats
    exit: Floats
    inflation: Floats
    exit_inflation: Floats

    @classmethod
    def of(cls, plan: Plan, years: int) -> "Prices":
        times, rate = np.arange(-12, 12 * years + 24) / 12, plan.settings.expense_inflation
        both = (times, times + plan.exit_time / 12)
        start, exit = (np.array([x.at(when) for x in plan.curves.values()]) for when in both)
        grown = (np.tile(formulas.inflation(rate, when), (len(start), 1)) for when in both)
        return cls(start, exit, *grown)
