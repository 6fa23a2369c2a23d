"""Present values as forward sums: each later payment, times its chance, times its discount."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from pipelines.recalculation.chances import Chances
from pipelines.recalculation.payments import Payment
from pipelines.recalculation.policy import Time
from pipelines.recalculation.rates import Array


class Reserve:
    """The value of a list of payments: of benefits and costs, less that of premiums."""

    def __init__(self, on: Chances, payments: Iterable[Payment]) -> None:
        self.on, self.payments = on, list(payments)
        self._on_anniversary: dict[int, Array] = {}
        # `due[k, i]` is the value at k of year k's instalments, and `claims[k, i, w]` that of a
        # way's payments at the year's end.
        self.due, self.claims = np.zeros(on.exits.shape), np.zeros(on.counts.shape)
        for payment in self.payments:
            if payment.timing == "on_transition":
                self.claims += on.valued(payment.amounts)
            elif payment.frequency == 1:
                self.due += payment.amounts
            else:
                weights = on.instalments(payment.frequency, payment.until)
                self.due += np.einsum("kij,kj->ki", weights, payment.amounts)

    @cached_property
    def by_year(self) -> Array:
        """[k, i]: the value at k of all that year k pays."""
        claims = np.einsum("kiw,kiw->ki", self.on.counts, self.claims)
        value: Array = self.due + self.on.discount[:, None] * claims
        return value

    def on_anniversary(self, k: int) -> Array:
        """V_k in each state: Σ over the years t from k on of v^(t−k)·P(k → t)·year t's payments."""
        if k not in self._on_anniversary:
            self._on_anniversary[k] = np.einsum("tij,tj->i", self.on.reach(k), self.by_year[k:])
        return self._on_anniversary[k]

    @property
    def at_issue(self) -> float:
        return float(self.on_anniversary(0)[0])

    def at_year_ends(self) -> Array:
        """[k, i]: V_{k+1}."""
        later = [self.on_anniversary(k) for k in range(1, self.on.n + 1)]
        return np.array([*later, 0 * later[0]])

    @cached_property
    def _claims_and_surrenders(self) -> Array:
        claims = self.claims.copy()
        if self.on.surrendered is not None:
            claims[:, :, self.on.surrendered] += self.on.surrender_shares * self.at_year_ends()
        return claims

    def instalments(self, k: int, state: int) -> list[tuple[Payment, float]]:
        """What year k pays in this state, each with its yearly amount."""
        regular = (x for x in self.payments if x.timing != "on_transition")
        return [(x, amount) for x in regular if (amount := x.amounts.item(k, state))]

    def at(self, time: Time, state: int) -> float:
        """(1−s)·V_k + s·V_{k+1}, less what has been paid ahead of the time that has passed."""
        now, later = (self.on_anniversary(k).item(state) for k in (time.k, time.k + 1))
        ahead = sum(
            amount * (payment.due(time) - time.s)
            for payment, amount in self.instalments(time.k, state)
        )
        return (1 - time.s) * now + time.s * later - ahead

    def at_risk(self, k: int, state: int) -> Array:
        """For each way: the claim and the next state's reserve, less that of the state left."""
        jumps = self.on.jumps(self.on_anniversary(k + 1), state)
        at_risk: Array = self._claims_and_surrenders[k, state] + jumps
        return at_risk

    def variance(self, k: int, state: int) -> float:
        """E L² − (E L)², for the loss L from anniversary k on.

        L is the sum of the years' outgo X_t, so E L² = Σ E X_t² + 2·Σ E (X_t·the outgo before t).
        """
        on = self.on
        discount = on.v ** (np.cumsum(on.length[k:]) - on.length[k:])
        due = discount[:, None] * self.due[k:]
        claims, squared = (x[k:] for x in on.moments(self._claims_and_surrenders))
        at_end = (discount * on.discount[k:])[:, None]
        claims, squared = at_end[:, :, None] * claims, at_end**2 * squared
        chance = on.reach(k, surrender_values=False)[:, state] / discount[:, None]
        expected = on.year[k:] * due[:, :, None] + claims
        added = np.einsum("ti,tij->tj", chance, expected)
        # The outgo before year t, on the paths that are in each state then.
        before = np.zeros_like(added)
        for t in range(len(added) - 1):
            before[t + 1] = before[t].dot(on.year[k + t]) + added[t]
        squares = (chance * (due**2 + 2 * due * claims.sum(axis=2) + squared)).sum()
        return float(squares + 2 * np.einsum("ti,tij->", before, expected) - added.sum() ** 2)
