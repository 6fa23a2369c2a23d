"""One contract, priced and reserved by the engine of the year-end job."""

from collections.abc import Collection
from datetime import date
from typing import Any

import polars as pl

from schemas.errors import InputError
from schemas.run_file import RunFile
from valuation.assumptions import Period
from valuation.engine.book import value_policies
from valuation.library.basis import Basis
from valuation.library.checks import require
from valuation.library.payments import Issued, Outgo, payments
from valuation.library.present_value import PresentValue
from valuation.library.terms import accepted, as_input
from valuation.model.states import State

# The lives that are still alive, numbered from 1; None for all of them.
Alive = Collection[int] | None


class Contract:
    """Any contract that the year-end job can value, given by the columns of a policy file.

    `sum_assured` is 1 unless given. An `issue_date` is needed only with other dates, with a
    generational table and for `results`. A `year` is an anniversary, from 0 at issue, before
    anything that is due on that day.
    """

    def __init__(self, basis: Basis, **terms: Any) -> None:
        for name in {"altered_on", "earlier_terms"} & terms.keys():
            raise InputError(f"{name}: a Contract has one set of terms; a run values alterations")
        self.basis, self._given = basis, terms
        self._row, self._assumptions = as_input(basis, terms)
        issue: date = self._row["issue_date"][0]
        policy = accepted(self._row, self._assumptions, Period(issue, issue))
        self._issued = Issued(policy, self._assumptions)

    @property
    def single_premium(self) -> float:
        """The value of the benefits at issue."""
        return self._figure("benefit_value")

    @property
    def premium(self) -> float:
        """The first year's yearly net premium; an instalment is this over `premium_frequency`."""
        return self._figure("premium")

    @property
    def gross_premium(self) -> float:
        """The first year's yearly premium with the costs, before fee and tax."""
        return self._figure("gross_premium")

    def schedule(self, *, alive: Alive = None) -> pl.DataFrame:
        """A row for each anniversary `k`: premiums and their split, benefits, every reserve."""
        return self._issued.schedule(self._state(alive)).clone()

    def reserve(self, year: int, *, alive: Alive = None) -> float:
        """The net premium reserve."""
        return self._figure("reserve", year, alive)

    def present_value(self, year: int = 0, *, alive: Alive = None) -> PresentValue:
        """The law of the present value of the benefits to come."""
        return self._law("benefits", year, alive)

    def loss(
        self, year: int = 0, premium: float | None = None, *, alive: Alive = None
    ) -> PresentValue:
        """The law of benefits less net premiums, or less those that start at this `premium`."""
        return self._law("loss", year, alive, premium)

    def gross_loss(
        self, year: int = 0, premium: float | None = None, *, alive: Alive = None
    ) -> PresentValue:
        """The law of benefits and costs less gross premiums, or those that start at `premium`."""
        return self._law("gross_loss", year, alive, premium)

    def results(self, valuation_date: date, period_start: date | None = None) -> dict[str, Any]:
        """The row of `policy_results` that a run would give, with any exit, death or paid-up."""
        if self._given.get("issue_date") is None:
            raise InputError("results at a date need an issue_date")
        for day in (valuation_date, period_start or valuation_date):
            if type(day) is not date or not 1800 <= day.year <= 2500:
                raise InputError(f"expected a date in the years 1800 to 2500, not {day!r}")
        run = RunFile.model_construct(valuation_date=valuation_date, period_start=period_start)
        if run.opening_date >= valuation_date:
            raise InputError(f"period_start {period_start} is after the valuation date")
        period = Period.of(run)
        policy = accepted(self._row, self._assumptions, period)
        results = value_policies(policy, self._assumptions, period).results
        return results.drop("policy_id", "product", "basis").row(0, named=True)

    def _figure(self, name: str, year: int = 0, alive: Alive = None) -> float:
        return float(self._issued.schedule(self._state(alive))[name][self._year(year)])

    def _law(
        self, outgo: Outgo, year: int, alive: Alive, premium: float | None = None
    ) -> PresentValue:
        count = self._issued.terms["count"]
        require(count == 1, "count", count, "1, since a distribution is that of one policy")
        state = self._state(alive)
        return PresentValue(payments(self._issued, outgo, self._year(year), state, premium))

    def _year(self, year: int) -> int:
        last = self._issued.years
        require(0 <= year <= last and year % 1 == 0, "year", year, f"whole, from 0 to {last}")
        return int(year)

    def _state(self, alive: Alive) -> State:
        states = self._issued.states
        alive = states.lives if alive is None else alive
        if not set(alive) <= states.lives:
            raise InputError(
                f"alive = {list(alive)}: the contract's lives are {sorted(states.lives)}"
            )
        if not (state := states.of_survivors(alive)):
            raise InputError(f"alive = {list(alive)}: the contract has ended by then")
        return state

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self._given.items())
        return f"Contract({', '.join(shown)})"
