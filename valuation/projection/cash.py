"""The cash flows of one policy in a state: the model's benefits, with costs and bonuses."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from valuation.model.states import DEATH, GUARANTEED
from valuation.projection import formulas
from valuation.projection.amounts import Whole
from valuation.projection.arrays import added
from valuation.projection.chances import DEATHS, Chance
from valuation.projection.curve import Floats
from valuation.projection.months import ANNIVERSARY, ANNUITIES, EVERY_MONTH, PREMIUMS, Dates, Months
from valuation.projection.plan import LAPSE
from valuation.projection.tallies import EXIT, START


class Cash(NamedTuple):
    """Due at the start of a month, or with a `chance` paid on an exit in it.

    The amount is one for each policy year, to be paid on its `dates`, or has a row for each month.
    Premiums are positive too, and so is what a reinsurer pays. `grows` marks today's prices.
    """

    flow: str
    amount: Floats
    chance: Chance | None = None
    grows: bool = False
    dates: Dates = EVERY_MONTH

    @property
    def is_by_month(self) -> bool:
        return self.amount.ndim == 2

    @property
    def timing(self) -> str:
        return EXIT if self.chance else START

    @property
    def paid(self) -> tuple[Dates, str, bool]:
        """All that decides what 1 of it is worth in a month."""
        return self.dates, self.timing, self.grows


class Policy:
    """One policy of each cover, in one state, in the months of a year."""

    def __init__(self, months: Months, state: str) -> None:
        self.months, self.state, self.block = months, state, months.block
        self.states = months.amounts.model.states

    @cached_property
    def running(self) -> Floats:
        """1 in a year in which the contract goes on in this state."""
        found = self.months.face(self.state, "gamma.anniversary")
        return np.zeros(self.months.size) if found is None else found

    @cached_property
    def premiums(self) -> Floats | None:
        """The year's premiums, at the level that is really charged."""
        months = self.months
        parts = {"premiums": "premium_level", "steps": "premium_step"}
        yearly = months.scaled(
            self.state, [(f"{x}.premium_frequency", y) for x, y in parts.items()]
        )
        if yearly is None or not self.block.uses("fee"):
            return yearly
        return np.asarray(yearly + (yearly > 0) * months["fee"] * months.premiums_in_term())

    def cash(
        self, chances: list[Chance], commission: Floats, in_state: Mapping[str, "Policy"]
    ) -> Iterator[Cash]:
        """Every payment but that at the end, before reinsurance. `chances` are those from here."""
        months, premiums = self.months, self.premiums
        if premiums is not None:
            yield Cash("premiums", premiums, dates=PREMIUMS)
            if commission.any():
                yield Cash("commissions", premiums * commission, dates=PREMIUMS)
            if self.block.uses("expense_premium"):
                yield Cash("premium_expenses", premiums * months["expense_premium"], dates=PREMIUMS)
        # In arrears, an anniversary's instalment is that of the year before.
        for face, dates in (("annuity_frequency", ANNUITIES), ("anniversary", ANNIVERSARY)):
            if (annuities := months.scaled(self.state, [(f"benefits.{face}", "unit")])) is not None:
                yield Cash("annuities", annuities, dates=dates)
        if self.block.uses("expense_policy"):
            yield Cash("expenses", months["expense_policy"] / 12 * self.running, grows=True)
        if self.block.uses("claim_expense") and self.state != GUARANTEED:
            deaths = DEATHS if DEATHS in chances else ("on", DEATH)
            yield Cash("expenses", months["claim_expense"], deaths, grows=True)
        for chance in chances:
            kind, name = chance
            if kind == "on":
                yield from self._claims(chance)
            elif kind == LAPSE and self.block.uses("has_value"):
                for flow, value in in_state[name].surrender_values.items():
                    yield Cash(flow, value, chance)
        if self.block.uses("money_rate") and self.state != GUARANTEED:
            due = (months.t % 12 == 11) & ((months.t + 1) // 12 > months["waits"])
            reserve = self.booked_reserves(months.t)
            declared = months["money_rate"] * (reserve["maturities"] + reserve["bonus maturities"])
            yield Cash("future_bonuses", declared.clip(0) * due)

    @cached_property
    def surrender_values(self) -> dict[str, Floats]:
        """At the month's end, by flow."""
        months = self.months
        values = {"surrenders": months.surrender_value(self.state)}
        if self.block.uses("has_bonus"):
            each = formulas.surrender_value(
                months.bonus_reserve(self.state, months.amounts.bonus), months.charge
            )
            values |= self._bonuses("surrenders", each, months.t, (months.t + 1).astype(float))
        return values

    def booked_reserves(self, t: Whole) -> dict[str, Floats]:
        """At the month's end, with the bonuses declared by time t, as a boundary pays it."""
        months = self.months
        by_value = self.block.uses("floored_by_value")
        value = months.surrender_value(self.state) if by_value else np.zeros(months.size)
        values = {"maturities": months.booked_reserve(self.state, value)}
        if self.block.uses("has_bonus"):
            each = months.bonus_reserve(self.state, months.amounts.booked_bonus)
            values |= self._bonuses("maturities", each, t, (months.t + 1).astype(float))
        return values

    def final(self) -> dict[str, Floats]:
        """What those get who are there at the end of this month, each cover's last; by flow."""
        months, t = self.months, self.months.t + 1
        last = Months(self.block, months.cover, months.k + 1, months.month)
        nothing = np.zeros(months.size)
        due = added([nothing, last.scaled(self.state, [("benefits.anniversary", "unit")])])
        assert due is not None
        flow = "annuities" if months.amounts.model.is_annuity else "maturities"
        values = {flow: due}
        if self.block.uses("has_bonus"):
            each = last.face(self.state, "benefits.anniversary", months.amounts.bonus)
            each = nothing if each is None or months.amounts.model.is_annuity else each
            values |= self._bonuses("maturities", each, t, t.astype(float))
            values["future_bonuses"] += each * months["terminal_bonus"]
        if not self.block.uses("at_boundary"):
            return values
        stops, reserves = months["at_boundary"], self.booked_reserves(t)
        return {
            flow: np.where(stops, reserves.get(flow, nothing), values.get(flow, nothing))
            for flow in values | reserves
        }

    def _claims(self, chance: Chance) -> Iterator[Cash]:
        """A way that starts in another state is one that is reached within the month."""
        months, name = self.months, chance[1]
        way = next(x for x in self.states.transitions(self.states[self.state]) if x.name == name)
        for benefit, dates in months.benefits(way.source, name):
            if benefit is not None:
                yield Cash("claims", benefit, chance, dates=dates)
        if self.block.uses("has_bonus"):
            each = months.face(way.source, f"benefits.claim@{name}", months.amounts.bonus)
            each = np.zeros(months.size) if each is None else each
            time = months.t + months["exit_time"] if way.is_exit else None
            for flow, amount in self._bonuses("claims", each, months.t, time).items():
                # By month with or without an account, so that no neighbour changes the rounding.
                yield Cash(flow, np.broadcast_to(amount, (12, months.size)), chance)

    def _bonuses(self, flow: str, each: Floats, t: Whole, time: Floats | None) -> dict[str, Floats]:
        """`each` for a bonus sum of 1, with the account as it is at `time`, if that is paid too."""
        months = self.months
        held = each * months["bonus_sum"]
        if time is not None and self.state != GUARANTEED and self.block.uses("bonus_account"):
            growth = np.exp(np.log1p(months["account_rate"]) * time / 12)
            held = held + months["bonus_account"] * growth
        declarations = np.maximum(t // 12 - months["waits"], 0).astype(float)
        terms = (months[name] for name in ("bonus_base", "sum_rate", "compound"))
        future = each * formulas.declared_sums(next(terms), next(terms), next(terms), declarations)
        return {f"bonus {flow}": held, "future_bonuses": future}
