"""What has happened to a policy by the valuation date, in order."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

from pipelines.recalculation.policy import Policy, Time
from pipelines.recalculation.states import states_of
from schemas.basis import Basis
from schemas.states import ACTIVE

# A transition leaves something to pay. A claim is an exit by a cause of the basis that does not,
# and a withdrawal is any other surrender or lapse.
Kind = Literal["alteration", "transition", "paid_up", "claim", "withdrawal"]


@dataclass(frozen=True)
class Event:
    """It belongs to the period of its `day`, and takes effect at the end of `effective`."""

    kind: Kind
    day: date
    effective: date
    cause: str | None = None
    target: int | None = None

    @property
    def is_exit(self) -> bool:
        return self.kind in ("claim", "withdrawal")


class History:
    """The `events` up to the closing date, and the `years` after which nothing more is due.

    `versions` are the terms as issued and after each alteration up to that date.
    """

    def __init__(self, policy: Policy, basis: Basis, closing: date) -> None:
        first, *later = policy.versions()
        self.versions = [first, *(terms for terms in later if terms["altered_on"] <= closing)]
        self._policy = policy = self.versions[-1]
        self._states = states = states_of(policy, basis)
        self._closing = closing
        self.years: int | None = policy["term"]
        days = [terms["altered_on"] for terms in self.versions[1:]]
        events = [Event("alteration", day, day - timedelta(days=1)) for day in days]
        exits = self._exit()
        last = exits[0].effective if exits else closing
        events += [*self._first_deaths(), *self._moves(last), *self._paid_up(), *exits]
        # The sort keeps this order among the events of one moment.
        self.events = sorted(events, key=lambda event: (event.day, event.effective))
        self.exit = next((event for event in events if event.is_exit), None)
        self.guarantee = next((x for x in events if x.target and states[x.target].guaranteed), None)
        if self.guarantee:
            self.years = policy["deferment"] + policy["guarantee_term"]

    def terms_on(self, day: date) -> Policy:
        first, *later = self.versions
        return next((terms for terms in reversed(later) if terms["altered_on"] <= day), first)

    def time(self, day: date, terms: Policy | None = None) -> Time:
        """By these terms, or else those in force on the day."""
        terms = terms or self.terms_on(day)
        return terms.time(day, self.years if terms is self._policy else terms["term"])

    def _happened(self, day: date | None) -> date | None:
        """A date of the policy, unless it is yet to come or lies past the contract's end."""
        return None if day is None or day > self._closing or self.time(day).over else day

    def _first_deaths(self) -> list[Event]:
        """Deaths on one day are one transition. The death that ends the contract is its exit."""
        policy = self._policy
        died = {
            life: day
            for life in policy.lives
            if (day := self._happened(policy[f"death_date_{life}"]))
            and day < (policy["exit_date"] or date.max)
        }
        events = []
        for day in sorted(set(died.values())):
            alive = frozenset(life for life in policy.lives if died.get(life, date.max) > day)
            events.append(Event("transition", day, day, "death", self._states.of_survivors(alive)))
        return events

    def _moves(self, last: date) -> list[Event]:
        """The changes of state that leave the contract in force, none of them after `last`."""
        policy, entered = self._policy, self._policy["state_date"]
        if policy["state_changes"] is not None:
            changes = [(date.fromisoformat(day), x) for day, x in policy.listed("state_changes")]
        else:
            changes = [(entered, policy["state"] or ACTIVE)] if entered else []
            before = policy["previous_state_date"]
            if policy["previous_state"] and before and (entered or date.max) > before:
                changes.insert(0, (before, policy["previous_state"]))
        events, state = [], 0
        for day, name in changes:
            target = self._states.named(name)
            if target is not None and target != state and self._happened(day):
                events.append(Event("transition", day, min(day, last), None, target))
                state = target
        return events

    def _paid_up(self) -> list[Event]:
        """A policy with no premium left to pay cannot be made paid-up, but for a granted sum."""
        day = self._happened(self._policy["paid_up_date"])
        if day is None:
            return []
        effective = self._before_premium(day)
        paid_for = self._policy.months(effective) >= self._last_premium(day)
        if paid_for and self._policy["paid_up_sum"] is None:
            return []
        return [Event("paid_up", day, effective)]

    def _exit(self) -> list[Event]:
        policy, day = self._policy, self._happened(self._policy["exit_date"])
        if day is None:
            return []
        cause, paid_up = policy["exit_cause"], (policy["paid_up_date"] or date.max) < day
        stops_paying = cause in ("surrender", "lapse") and not paid_up
        effective = self._before_premium(day) if stops_paying else day
        target = self._states.after_exit(cause)
        if target is None:
            return [Event("withdrawal", day, effective, cause)]
        if self._guarantee_goes_on(effective) and not policy.pays_surrender_value(cause):
            return [
                Event("transition", day, effective, cause, self._states.after_exit(cause, True))
            ]
        return [Event("claim", day, effective, cause, target)]

    def _guarantee_goes_on(self, day: date) -> bool:
        """An amount paid commutes the guaranteed payments if it is a third of them, or more."""
        policy, paid = self._policy, self._policy["exit_amount"]
        left = 12 * (policy["deferment"] + policy["guarantee_term"]) - policy.months(day)
        commuted = paid and 36 * paid >= policy["sum_assured"] * left
        return bool(0 < left <= 12 * policy["guarantee_term"] and not commuted)

    def _last_premium(self, day: date) -> float:
        """The month in which the last instalment is due, by the terms of this day."""
        terms = self.terms_on(day)
        months, step = terms.in_months("premium_term"), 12 // terms["premium_frequency"]
        return (months - 1) // step * step if months else float("inf")

    def _before_premium(self, day: date) -> date:
        """Whoever stops paying as from a due date does not pay that day's premium, unless paid."""
        policy = self.terms_on(day)
        months = policy.months(day)
        is_due = policy.anniversary(months) == day and 0 < months <= self._last_premium(day)
        is_due &= months % (12 // policy["premium_frequency"]) == 0
        is_paid = (policy["paid_to_date"] or day) > day
        return day - timedelta(days=is_due and not is_paid)
