"""A contract on a life that moves between states, by Kolmogorov's and by Thiele's equations."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from schemas.errors import InputError
from valuation.library.checks import require, require_years
from valuation.library.continuous import Amount
from valuation.library.interest import Interest
from valuation.library.multistate import MultiState, Payments
from valuation.model.kolmogorov import Array


class MultiStateContract:
    """Yearly amounts by state, and sums by transition or by the state entered.

    The life starts in the model's first state, and pays premiums in `premium_states`, by default
    that one, until `premium_term`. Annuities and premiums flow continuously, or with a
    `frequency` are paid in advance. A claim is paid at once, or with a `claim_frequency` at the
    end of a period. An amount may be a function of the years since issue; if it jumps other than
    on an anniversary, list those times in `breaks`.
    """

    def __init__(
        self,
        model: MultiState,
        interest: float | Interest,
        *,
        annuity: Mapping[str, Amount] | None = None,
        benefit: Mapping[str, Amount] | None = None,
        maturity_sum: Mapping[str, float] | None = None,
        term: float = math.inf,
        premium_term: float | None = None,
        premium_states: Sequence[str] | None = None,
        frequency: int | None = None,
        claim_frequency: int | None = None,
        breaks: Sequence[float] = (),
    ) -> None:
        require_years(term, "term")
        if maturity_sum and term == math.inf:
            raise InputError("a maturity_sum needs a term")
        if premium_term is not None and premium_term != term:
            require(0 <= premium_term < term, "premium_term", premium_term, "from 0 to the term")
        self.model, self.term = model, term
        self.premium_term = term if premium_term is None else premium_term
        self.interest = interest if isinstance(interest, Interest) else Interest(interest)
        paying = model.states[:1] if premium_states is None else premium_states
        premiums = model.amounts(dict.fromkeys(paying, 1.0), model.states)(0.0)
        annuities = model.amounts(annuity or {}, model.states)
        sums = model.amounts(benefit or {}, model.transitions)
        # Two columns: the benefits, and premiums of 1 a year.
        self._at_end = model.amounts(maturity_sum or {}, model.states)(0.0) * [1.0, 0.0]
        self._payments = Payments(
            lambda time: np.hstack([annuities(time), premiums * (time < self.premium_term)]),
            lambda time: sums(time) * [1.0, 0.0],
            frequency,
            claim_frequency,
            breaks=(self.premium_term, *breaks),
        )

    @cached_property
    def single_premium(self) -> float:
        """The value of the benefits at issue."""
        return self.reserve(0.0, premium=0.0)

    @cached_property
    def premium(self) -> float:
        """The yearly premium that makes the reserve 0 at issue."""
        benefits, unit = self._values(0.0)[0][0]
        if not unit:
            raise InputError("the contract has no yearly premium; see single_premium")
        return float(benefits / unit)

    def reserve(self, time: float, state: str | None = None, premium: float | None = None) -> float:
        """The value of benefits less premiums from this time on, for a life then in this state."""
        return float(self._values(time)[0][self.model.index(state)] @ self._weights(premium))

    def thiele(self, times: Iterable[float], premium: float | None = None) -> pl.DataFrame:
        """`time, state, reserve, risk_premium`; the risk premium is a yearly rate.

        Solves V_i′ = δ·V_i + Π_i − b_i − Σ μ_ij·(c_ij + V_j − V_i) backward from the end.
        """
        wanted, weights = [float(time) for time in times], self._weights(premium)
        for time in wanted:
            require(0 <= time <= self.term, "time", time, "from 0 to the term")
        model, paid, force = self.model, self._payments, self.interest.force

        def risk(time: float, reserves: Array, rates: Array) -> Array:
            claims = paid.on_transitions(time) @ weights * math.exp(-force * paid.delay(time))
            found: Array = (rates * (claims + (model.entered - model.left) @ reserves)) @ model.left
            return found

        def slope(time: float, reserves: Array, rates: Array) -> Array:
            outgo = 0.0 if paid.frequency else paid.in_states(time) @ weights
            return force * reserves - outgo - risk(time, reserves, rates)

        end = self._values(max(wanted, default=0))[1] if self.term == math.inf else self.term
        reserves = {end: self._at_end @ weights}
        for low, high in reversed(list(paid.pieces(min(wanted, default=end), end))):
            for time in sorted({low, *(x for x in wanted if low < x < high)}, reverse=True):
                after = model.across(slope, reserves[high], high, time)
                reserves[time] = after + paid.instalment(time, self.term) @ weights
        rows = []
        for time in wanted:
            after = reserves[time] - paid.instalment(time, self.term) @ weights
            prices = 0 * after
            if time < self.term:
                prices = risk(time + 1e-12, after, np.array([*model.intensities(time).values()]))
            rows += [(time, *row) for row in zip(model.states, reserves[time], prices, strict=True)]
        schema = {"time": float, "state": str, "reserve": float, "risk_premium": float}
        return pl.DataFrame(rows, schema, orient="row")

    def _values(self, time: float) -> tuple[Array, float]:
        """By state, the value of the benefits and that of premiums of 1; and where they end."""
        require(0 <= time <= self.term, "time", time, "from 0 to the term")
        force = self.interest.force
        chances, values, end = self.model.forward(self._payments, force, time, self.term)
        return values + math.exp(-force * (end - time)) * chances @ self._at_end, end

    def _weights(self, premium: float | None) -> Array:
        if premium is None:
            premium = self.premium if self.premium_term else 0.0
        require(True, "premium", premium, "a number")
        return np.array([1.0, -premium])
