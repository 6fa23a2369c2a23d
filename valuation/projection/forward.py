"""The forward pass over a block of covers: the chances of being in force give each cash flow."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from valuation.projection.arrays import added_up, columns
from valuation.projection.cash import Cash, Policy
from valuation.projection.curve import Floats
from valuation.projection.months import EVERY_MONTH, Dates
from valuation.projection.patterns import Moves, after_months, in_month
from valuation.projection.payments import ByState, Payments
from valuation.projection.points import size_of
from valuation.projection.tallies import START, MonthlySums


class Forward:
    """On one row of the chances, adding to `sums`.

    `alive` are those in each state as a policy year starts, and `lives` a pattern's chances from
    then to the start of each month. A cover's first year starts today.
    """

    def __init__(self, payments: Payments, row: int, sums: MonthlySums) -> None:
        # Only now, so that the policies are read without waiting for it.
        from scipy import sparse

        self.payments, self.block, self.patterns = payments, payments.block, payments.patterns
        self.sums, self.chances = sums, self.patterns.chances(payments.chances, row)
        self.lives = self._within_the_year()
        self.alive, self.left = self._survivors()
        block, steps = self.block, len(self.block.spans)
        self._groups, group = np.unique(block.covers["group"], return_inverse=True)
        self._places = group.take(block.cover) * steps + block.step
        self._by_pattern = sparse.coo_array(
            (np.zeros(len(block.step)), (self._places, self.patterns.number)),
            shape=(len(self._groups) * steps, self.patterns.size),
        )
        self._paid: dict[tuple[str, str, Dates], Floats] = {}

    def cash_flows(self) -> dict[str, Floats]:
        """Adds the cash flows to the sums, and gives the present values for a size of 1."""
        payments, values = self.payments, defaultdict[str, Floats](lambda: np.zeros(()))
        for state in self.chances:
            for cash, flows, value in (*self._on_patterns(state), *self._by_month(state)):
                flows = flows.reshape(len(self._groups), -1)
                if cash.grows:
                    flows *= self.block.by_month(self.patterns.prices.inflation[cash.timing])
                self._add(f"{cash.flow}@{cash.timing}", flows)
                values[cash.flow] = values[cash.flow] + value
        found = {x: np.bincount(self.block.cover, y).astype(float) for x, y in values.items()}
        places = self.sums.places(self.block.covers["group"], payments.ends)
        for state, finals in payments.finals.items():
            for flow, amount in finals.items():
                expected, size = self.left[state] * amount, self.block.covers[size_of(flow)]
                self.sums.add(f"{flow}@{START}", places, size * expected)
                found[flow] = found.get(flow, 0.0) + expected * payments.at_end
        return found

    def stocks(self) -> ByState:
        """Adds the policies in force, and their booked reserve at each projection year's start.

        It gives those who are in each state then.
        """
        block, months, patterns = self.block, self.payments.months, self.patterns
        in_force = {state: np.zeros(months.size) for state in self.alive}
        for (start, state), there in self.lives.items():
            counted = self.alive[start] * self.payments.policies[state].running * months["counted"]
            self._add(
                "in_force",
                self._totals(self._sized("in_force", counted), start, state, EVERY_MONTH),
            )
            reached = there[block.month + 1] * patterns.running[block.month]
            in_force[state] += self.alive[start] * patterns.spread(reached)
        if len(block.spans) > 1:
            then = months.only(block.month)
            for state, own in in_force.items():
                reserves = own * added_up(Policy(then, state).booked_reserves(then.t + 1).values())
                by_month = np.zeros((len(self._groups), len(block.spans), 12))
                by_month[:, 1:, 0] = self._by_step(self._sized("booked_reserve", reserves)).reshape(
                    len(self._groups), -1
                )[:, 1:]
                self._add("booked_reserve", by_month, first=0)
        return in_force

    def _on_patterns(self, state: str) -> Iterator[tuple[Cash, Floats, Floats]]:
        """Each payment with its flows by group, step and month, and each year's present value."""
        patterns = self.patterns
        for start, there in self._leading_to(state):
            worth: dict[object, Floats] = {}
            for cash in (x for x in self.payments.cash[state] if not x.is_by_month):
                if cash.paid not in worth:
                    worth[cash.paid] = patterns.spread(added_up(there * patterns.worth(cash)))
                amount = self.alive[start] * cash.amount
                if cash.chance:
                    amount *= patterns.spread(self.chances[state][cash.chance])
                yield (
                    cash,
                    self._totals(self._sized(cash.flow, amount), start, state, cash.dates),
                    amount * worth[cash.paid],
                )

    def _by_month(self, state: str) -> Iterator[tuple[Cash, Floats, Floats]]:
        """The same of the payments that have an amount for each month."""
        patterns = self.patterns
        if own := [cash for cash in self.payments.cash[state] if cash.is_by_month]:
            lives = added_up(
                self.alive[start] * patterns.spread(there * patterns.running)
                for start, there in self._leading_to(state)
            )
        for cash in own:
            expected = lives * cash.amount
            if cash.chance:
                expected *= patterns.spread(self.chances[state][cash.chance])
            flows = np.stack(
                [self._by_step(month) for month in self._sized(cash.flow, expected)], axis=1
            )
            expected *= columns(patterns.factors(cash), self.block.step)
            yield cash, flows, added_up(expected)

    def _sized(self, flow: str, amounts: Floats) -> Floats:
        """For all the covers that a model point stands for."""
        return np.asarray(amounts * self.payments.months[size_of(flow)])

    def _leading_to(self, state: str) -> Iterator[tuple[str, Floats]]:
        return ((start, there[:12]) for (start, end), there in self.lives.items() if end == state)

    def _totals(self, amounts: Floats, start: str, state: str, dates: Dates) -> Floats:
        """By group, step and month: the sum of each year's amount times its pattern."""
        if (key := (start, state, dates)) not in self._paid:
            self._paid[key] = (self.lives[start, state][:12] * self.patterns.shares(dates)).T.copy()
        self._by_pattern.data = amounts
        return np.asarray(self._by_pattern @ self._paid[key])

    def _by_step(self, amounts: Floats) -> Floats:
        return np.bincount(self._places, amounts, self._by_pattern.shape[0]).astype(float)

    def _add(self, name: str, amounts: Floats, first: int | None = None) -> None:
        first = -self.block.month - 1 if first is None else first
        self.sums.add_months(name, self._groups, first, amounts.reshape(len(self._groups), -1))

    def _within_the_year(self) -> Moves:
        lives, gone = after_months(self.chances, 12), self.block.month + 1
        first_years = slice(np.searchsorted(self.patterns.step, 1))
        for own in lives.values():
            own[gone:, first_years] = own[: 13 - gone, first_years].copy()
            own[:gone, first_years] = 0
        return lives

    def _survivors(self) -> tuple[ByState, ByState]:
        """Those in force at the start of each year, and each cover's at its end."""
        block, covers, patterns = self.block, self.block.covers, self.patterns
        stay = {x: patterns.spread(in_month(y, patterns.last + 1)) for x, y in self.lives.items()}
        alive = {state: np.zeros(len(block.step)) for state in self.chances}
        for state, own in alive.items():
            own[block.spans[0]] = covers["weight"] * covers[f"in {state}"]
        for before, span in zip(block.spans, block.spans[1:], strict=False):
            going_on = slice(before.start, before.start + span.stop - span.start)
            for (start, state), chance in stay.items():
                alive[state][span] += alive[start][going_on] * chance[going_on]
        left = {state: np.zeros(len(block.last_years)) for state in alive}
        for (start, state), chance in stay.items():
            left[state] += alive[start][block.last_years] * chance[block.last_years]
        return alive, left
