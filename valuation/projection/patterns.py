"""The months of a policy year, worked out once for all the covers that have them in common.

Within a year the chances of a month do not change, and most payments are an amount times a share
for each month. So years with the same rates, the same dates and the same place on the curve follow
one *pattern*, whatever their cell, and a cover only has to scale it.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from valuation.projection.amounts import Whole
from valuation.projection.arrays import added_up, columns, numbered
from valuation.projection.cash import Cash
from valuation.projection.chances import Chances
from valuation.projection.curve import Floats
from valuation.projection.months import FREQUENCIES, MONTHS, Dates, Months
from valuation.projection.prices import Prices

# By the state at the start and that at the end; a pair that cannot happen is left out.
Moves = dict[tuple[str, str], Floats]


class Patterns:
    """The distinct patterns of a block's years, in the order of their steps.

    `number` is each year's pattern. Other arrays have a column for each pattern.
    """

    def __init__(self, months: Months, rates: Whole, cash: Sequence[Cash], prices: Prices) -> None:
        self.block, self.prices = months.block, prices
        block, last = self.block, np.full(months.size, 11)
        last[block.last_years] = block.covers["last_month"]
        key = (block.step * (rates.max() + 1) + rates) * 12 + last
        for of in ("premium", "annuity"):
            if paid := [x.amount != 0 for x in cash if x.dates.of == of]:
                key = key * FREQUENCIES + months.frequency(of) * reduce(np.logical_or, paid)
        self.number, example = numbered(key)
        self.months, self.rates, self.last = block.months(example), rates[example], last[example]
        self.step, self.size = block.step[example], len(example)
        self.running = (self.last >= MONTHS).astype(float)
        self._shares: dict[Dates, Floats] = {}
        self._worth: dict[tuple[Dates, str, bool], Floats] = {}

    def shares(self, dates: Dates) -> Floats:
        """What is paid in each month for an amount of 1."""
        if dates not in self._shares:
            self._shares[dates] = self.months.shape(dates) * self.running
        return self._shares[dates]

    def worth(self, cash: Cash) -> Floats:
        """The same at the prices of the day, and discounted to the valuation date."""
        if (key := cash.paid) not in self._worth:
            self._worth[key] = self.shares(cash.dates) * columns(self.factors(cash), self.step)
        return self._worth[key]

    def factors(self, cash: Cash) -> Floats:
        """By month and step, today's value of 1 that is paid as this is."""
        block, prices = self.block, self.prices
        factors = block.by_month(prices.discounts[cash.timing][block.curve])
        if cash.grows:
            factors = factors * block.by_month(prices.inflation[cash.timing])
        return factors.reshape(-1, 12).T.copy()

    def chances(self, chances: Chances, stress: int | slice) -> Chances:
        """Those of one stress, or with a row for each of several."""
        return {
            state: {key: columns(x[stress], self.rates) for key, x in own.items()}
            for state, own in chances.items()
        }

    def spread(self, values: Floats) -> Floats:
        """With a column for each year in place of each pattern."""
        return columns(values, self.number)

    def by_year(self, values: Floats) -> Floats:
        """The same with a row for each year."""
        return values.T.copy().take(self.number, axis=0)


def in_month(values: Floats, month: Whole) -> Floats:
    """Of values by month along their first axis, those of each pattern's own month."""
    usual = int(month.max())
    found, others = values[usual].copy(), np.flatnonzero(month != usual)
    found.T[others] = values.T[others, ..., month[others]]
    return np.asarray(found)


def after_months(chances: Chances, months: int) -> Moves:
    """The chances of each move in 0, 1, … so many months, along a new first axis."""
    month = {
        (state, target): chance
        for state, own in chances.items()
        for (kind, target), chance in own.items()
        if kind == "to"
    }
    pairs = list(month)
    for start, middle in pairs:
        pairs += [(start, end) for via, end in month if via == middle and (start, end) not in pairs]
    shape = next(iter(month.values())).shape
    found = {pair: np.empty((months + 1, *shape)) for pair in pairs}
    for (start, end), own in found.items():
        own[0] = start == end
    ways = {
        (start, end): [
            (found[start, via], chance)
            for (via, target), chance in month.items()
            if target == end and (start, via) in found
        ]
        for start, end in pairs
    }
    for passed in range(months):
        for pair, own in found.items():
            own[passed + 1] = added_up(before[passed] * chance for before, chance in ways[pair])
    return found
