"""All that the covers of a block pay, which both passes read."""

from valuation.projection.arrays import added_up
from valuation.projection.cash import Cash, Policy
from valuation.projection.ceded import SHARED, Treaties, by_year
from valuation.projection.chances import Chances, Rates
from valuation.projection.curve import Floats
from valuation.projection.months import Block
from valuation.projection.patterns import Patterns
from valuation.projection.prices import Prices
from valuation.projection.tallies import START

ByState = dict[str, Floats]


class Payments:
    """By state, for one policy: the `cash` of each year, and the `finals` at each cover's end.

    `chances` has a row for each stress, the base first, and then for each variant of the plan.
    """

    def __init__(
        self, block: Block, rates: Rates, chances: Chances, treaties: Treaties, prices: Prices
    ) -> None:
        self.block, self.rates, self.chances, covers = block, rates, chances, block.covers
        self.months = months = block.months()
        self.policies = {state: Policy(months, state) for state in chances}
        experience = rates.plan.experience[rates.cells["experience"][0]]
        commission = by_year(experience.commission, months.k)
        self.cash: dict[str, list[Cash]] = {}
        for state, policy in self.policies.items():
            gross = list(policy.cash(list(chances[state]), commission, self.policies))
            self.cash[state] = [*gross, *treaties.cash(policy, gross)]
        every = [cash for own in self.cash.values() for cash in own]
        self.patterns = Patterns(months, rates.number.take(months.row), every, prices)
        last = block.months(block.last_years).only(covers["last_month"])
        self.finals = {state: self._final(Policy(last, state)) for state in chances}
        # The month of each cover's end; the discount to it, and to each year of the projection.
        self.ends, curve = covers["end"] - covers["first"], prices.discounts[START][block.curve]
        self.at_end, self.at_year = curve[self.ends + 12], curve[12::12].take(block.step)

    def _final(self, policy: Policy) -> dict[str, Floats]:
        finals = policy.final()
        if self.block.uses("quota"):
            shared = added_up(amount for flow, amount in finals.items() if flow in SHARED)
            finals["reinsurance"] = shared * self.block.covers["quota"]
            finals["default"] = shared * self.block.covers["quota_lost"]
        return finals
