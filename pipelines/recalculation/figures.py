"""Every figure of one policy, as the views of a run name them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipelines.recalculation import payments as pay
from pipelines.recalculation.accounts import Accounts
from pipelines.recalculation.chances import NEGLIGIBLE
from pipelines.recalculation.course import Course
from pipelines.recalculation.cover import Cover
from pipelines.recalculation.policy import Policy
from pipelines.recalculation.sums import Reserve
from valuation.assumptions import Assumptions, Period

Figures = dict[str, float]


@dataclass(frozen=True)
class Recalculated:
    """`figures` and `by_cause` are for one policy of the row; a figure that is absent is 0.

    `tariff_premium` is None where no premium is compared with the office's. `size` is the largest
    amount that the figures are differences of, and so what their rounding goes by. `state` is
    the one of the basis's transitions that a policy is in, or left by in the period.
    """

    facts: dict[str, Any]
    figures: Figures
    by_cause: dict[str, Figures]
    tariff_premium: float | None
    size: float
    state: str = ""


def recalculate(
    row: Mapping[str, Any], assumptions: Assumptions, period: Period, expenses: float = 0.0
) -> Recalculated:
    """Values an accepted policy over the period. `expenses` is its share of the actual ones."""
    return _Valuation(Policy(row, assumptions.edition), assumptions, period).result(expenses)


class _Valuation:
    def __init__(self, policy: Policy, assumptions: Assumptions, period: Period) -> None:
        self.period, self.course = period, Course(policy, assumptions, period)
        self.history = history = self.course.history
        self.as_issued = self.course.stages[0].cover
        # `policy` and `tariff` are those in force at the valuation date.
        self.tariff = tariff = self.course.stages[-1].cover.tariff
        self.policy = tariff.policy
        self.start = history.time(period.opening)
        last_day = history.exit.effective if history.exit else period.closing
        self.end = history.time(last_day, self.policy)
        self.issued = policy["issue_date"] <= period.closing
        gone = self.start.over or bool(history.exit and history.exit.day <= period.opening)
        self.active = self.issued and not gone
        self.stays = self.active and not history.exit and not self.end.over

    def result(self, expenses: float) -> Recalculated:
        figures, by_cause = self._at_issue(), {}
        cover, state = self.as_issued, 0
        if self.active:
            accounts, opening = self._walk()
            cover, state = accounts.cover, accounts.state
            figures |= opening | (self._closing(cover, state) if self.stays else {})
            figures |= self._net(accounts) | self.course.arrears()
            figures |= self._booked(accounts, figures, expenses)
            by_cause = {
                cause: {**lines, "gain_risk": lines["risk_cost"] - lines["strain"]}
                for cause, lines in accounts.by_cause.items()
            }
        status = self._status(cover, state)
        facts = {
            "status": status,
            "policy_year": self.end.k + self.end.begun,
            "age": self.policy["entry_age"] + self.end.k,
            "count": self.policy["count"],
            "new_business": self.issued and not self.start.begun,
        }
        on_tariff = cover.paying and not (
            self.policy.charges_office_premium and self.policy["earlier_terms"]
        )
        charged = self._charged(state) if status == "in_force" and on_tariff else None
        by_cause = {cause: by_cause.get(cause, {}) for cause in self.tariff.on.basis.split_by()}
        place = left.target if (left := self.history.exit) else state if self.stays else None
        named = self.active and place is not None and self.tariff.on.basis.transitions
        name = self.tariff.states[place or 0].name if named else ""
        return Recalculated(facts, figures, by_cause, charged, self._size(state, figures), name)

    def _at_issue(self) -> Figures:
        tariff, net = self.as_issued.tariff, self.as_issued.net
        benefits = [payment for payment in net.payments if payment.role == "benefit"]
        return {
            "sum_assured": self.policy["sum_assured"],
            "net_single_premium": tariff.value(benefits),
            "net_premium": tariff.yearly_premium(tariff.net_level, 0, 0),
            "gross_premium": tariff.yearly_premium(tariff.gross_level, 0, 0),
        }

    def _walk(self) -> tuple[Accounts, Figures]:
        """The accounts at the end of the period, and the figures at its start."""
        stages, time = self.course.stages, self.history.time
        past = sum(event.day <= self.period.opening for event in self.history.events)
        cover, state = stages[past].cover, stages[past].state
        accounts, now = Accounts(cover, state, self.tariff.earned_rate), self.start
        if not now.begun:
            # A premium that is given need not leave a reserve of 0 at issue.
            accounts.net.lines["gain_surrender"] -= cover.net.at_issue
        for event, stage in zip(self.history.events[past:], stages[past + 1 :], strict=True):
            then = time(event.effective, accounts.cover.policy)
            accounts.accrue(now, then, to_year_end=event.kind == "claim")
            now = time(event.effective, stage.cover.policy)
            if event.kind == "alteration":
                accounts.alter(then, now, stage.cover)
            else:
                accounts.book(event, now, stage.cover)
        if not self.history.exit:
            accounts.accrue(now, self.end)
        return accounts, self._opening(cover, state)

    def _opening(self, cover: Cover, state: int) -> Figures:
        values = cover.values(self.start, state, self.policy["opening_surrender_value"])
        if not self.start.begun:
            return {"new_business_strain": values.on_reserving_basis + cover.tariff.financed}
        return {
            "opening_reserve": cover.net.at(self.start, state),
            "opening_booked_reserve": values.booked,
            "opening_floor_effect": values.booked - values.on_reserving_basis,
        }

    def _closing(self, cover: Cover, state: int) -> Figures:
        policy, time, tariff, on = self.policy, self.end, self.tariff, self.tariff.on
        values = cover.values(time, state, policy["surrender_value"])
        net, gross = (
            cover.paying * tariff.yearly_premium(level, time.k, state)
            for level in (tariff.net_level, tariff.gross_level)
        )
        premium = pay.premium(on, cover.paying * tariff.premiums(on, tariff.net_level))
        unearned = premium.amounts.item(time.k, state) * (time.s - premium.due(time))
        regular = (policy["premium_term"], policy["premium_frequency"]) != (1, 1)
        death = on.states.after_exit("death", bool(on.keeps_guarantee[time.k]))
        assert death is not None
        way = on.way(state, death)
        at_risk = cover.net.at_risk(time.k, state)[way] * on.states[state].in_force
        now, later = (cover.net.variance(k, state) for k in (time.k, time.k + 1))
        return {
            "reserve": cover.net.at(time, state),
            "current_net_premium": net,
            "current_gross_premium": gross,
            "unearned_premium": regular * unearned,
            "amount_at_risk": float(at_risk),
            "loss_variance": (1 - time.s) * now + time.s * later,
            "gross_reserve": cover.reserve("gross", on).at(time, state),
            "zillmer_reserve": cover.reserve("zillmer_alone", on).at(time, state),
            "administration_reserve": cover.reserve("administration", on).at(time, state),
            "additional_reserve": values.on_reserving_basis - values.on_tariff,
            "floor_effect": values.booked - values.on_reserving_basis,
            "booked_reserve": values.booked,
            "surrender_value": values.surrender_value,
            "paid_up_sum": policy["sum_assured"] * cover.share_if_paid_up(time, state),
            # No results, but a surplus treaty goes by these.
            "next_reserve": cover.net.on_anniversary(time.k + 1).item(state),
            "death_benefit": cover.claim(time, state, death),
            "q_death": on.chances_of_ways(time.k, state).item(way),
        }

    def _due_at_end(self, cover: Cover, state: int) -> float:
        return cover.net.due.item(self.end.k + 1, state) if self.end.over else 0.0

    def _maturity(self, cover: Cover, state: int) -> float:
        sums = (x for x in cover.net.payments if x.name == "maturity" and self.end.over)
        return sum(x.amounts.item(self.end.k + 1, state) for x in sums)

    def _net(self, accounts: Accounts) -> Figures:
        net, lines = accounts.net.lines, accounts.lines
        gain_risk = net["risk_cost"] - net["strain"]
        gain_savings = net["gain_interest"] - lines["gain_on_risk_premium"]
        at_end = self._due_at_end(accounts.cover, accounts.state)
        return {
            "last_benefit": lines["paid_on_exit"] + self._maturity(accounts.cover, accounts.state),
            "premiums": -net["premium"],
            "benefits": net["benefit"] + at_end + lines["paid"],
            "savings_premium": lines["savings_premium"],
            "risk_premium": lines["risk_premium"],
            "technical_interest": net["interest"],
            "risk_cost": net["risk_cost"],
            "gain_interest": net["gain_interest"],
            "gain_risk": gain_risk,
            "gain_surrender": net["gain_surrender"],
            "technical_gain": net["gain_interest"] + gain_risk + net["gain_surrender"],
            "gain_savings": gain_savings,
            "gain_insurance": net["gain_interest"] + gain_risk - gain_savings,
            "expected_exits": sum(x["expected_exits"] for x in accounts.by_cause.values()),
            "actual_exits": sum(x["actual_exits"] for x in accounts.by_cause.values()),
        }

    def _booked(self, accounts: Accounts, figures: Figures, expenses: float) -> Figures:
        booked, lines = accounts.booked.lines, accounts.lines
        financed = 0.0 if self.start.begun else self.tariff.financed
        loadings = lines["gross_premiums"] + booked["premium"] + booked["cost"] + financed
        floor_change = figures.get("floor_effect", 0.0) - figures.get("opening_floor_effect", 0.0)
        gains = {
            "booked_gain_interest": booked["gain_interest"],
            "booked_gain_risk": booked["risk_cost"] - booked["strain"],
            "booked_gain_surrender": booked["gain_surrender"],
            "gain_expenses": loadings - expenses,
        }
        set_aside = floor_change + figures.get("new_business_strain", 0.0)
        return gains | {
            "gross_premiums": lines["gross_premiums"],
            "cost_premium": lines["cost_premium"],
            "booked_interest": booked["interest"],
            "loadings": loadings,
            "expenses": expenses,
            "floor_change": floor_change,
            "booked_gain": sum(gains.values()) - set_aside,
        }

    def _status(self, cover: Cover, state: int) -> str:
        history = self.history
        if not self.active:
            return "ended_earlier" if self.issued else "not_yet_issued"
        if left := history.exit or history.guarantee:
            return str(left.cause) if left.day > self.period.opening else "in_guarantee"
        if self.stays:
            return "in_force"
        return "matured" if self._maturity(cover, state) > 0 else "expired"

    def _charged(self, state: int) -> float:
        """This year's gross premium, or the first one where none is due, with fee and tax."""
        policy, tariff = self.policy, self.tariff
        level = tariff.own_gross_level() if policy.charges_office_premium else tariff.gross_level
        premium = max(tariff.yearly_premium(level, self.end.k, state), 0.0)
        premium = premium or tariff.yearly_premium(level, 0, 0)
        charged = (premium + policy["policy_fee"]) * (1 + policy["premium_tax"])
        return float(charged) if premium > 0 else 0.0

    def _size(self, state: int, figures: Figures) -> float:
        """A reserve near 0 is the difference of two large values, and is rounded as they are."""
        years = {0, self.start.k, self.end.k, self.end.k + 1} if self.active else {0}
        legs = []
        covers = {x.cover.tariff: x.cover for x in reversed(self.course.stages)}.values()
        for gross in (x.reserve("gross", on) for x in covers for on in x.tariff.benefits):
            on = gross.on
            outgo = Reserve(on, (x for x in gross.payments if x.role != "premium"))
            legs += [np.abs(outgo.on_anniversary(min(k, on.n))).max() for k in years]
        amounts = [
            abs(x)
            for name, x in figures.items()
            if not name.endswith(("_variance", "_exits", "q_death"))
        ]
        size = float(max(*legs, *amounts))
        # The timing of an exit is a ratio to its chance, and loses the digits that this lacks.
        chance = self.tariff.on.exits.item(self.end.k, state) if self.active else 0.0
        timed = (
            self.policy["premium_refund_from_year"] or self.tariff.on.basis.fractional_ages != "udd"
        )
        return size * max(1.0, 1e-6 / chance) if timed and chance > NEGLIGIBLE / 2 else size
