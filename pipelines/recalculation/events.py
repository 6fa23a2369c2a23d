"""What has happened to a policy by the valuation date, in order."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from pipelines.recalculation.policy import Policy, Time
from pipelines.recalculation.states import States

# A transition leaves something to pay. A claim is an exit by a cause of the basis that does not,
# and a withdrawal is any other surrender or lapse.
Kind = Literal["transition", "paid_up", "claim", "withdrawal"]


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
    """The `events` up to the closing date, and the `years` after which nothing more is due."""

    def __init__(self, policy: Policy, states: States, closing: date) -> None:
        self._policy, self._states, self._closing = policy, states, closing
        self.years: int | None = policy["term"]
        events = [*self._first_deaths(), *self._paid_up(), *self._exit()]
        # The sort keeps this order among the events of one moment.
        self.events = sorted(events, key=lambda event: (event.day, event.kind != "transition"))
        self.exit = next((event for event in events if event.is_exit), None)
        self.guarantee = next((x for x in events if x.target and states[x.target].guaranteed), None)
        if self.guarantee:
            self.years = policy["deferment"] + policy["guarantee_term"]

    def time(self, day: date) -> Time:
        return self._policy.time(day, self.years)

    def _happened(self, name: str) -> date | None:
        """A date of the policy, unless it is yet to come or lies past the contract's end."""
        day: date | None = self._policy[name]
        return None if day is None or day > self._closing or self.time(day).over else day

    def _first_deaths(self) -> list[Event]:
        """Deaths on one day are one transition. The death that ends the contract is its exit."""
        policy = self._policy
        died = {
            life: day
            for life in policy.lives
            if (day := self._happened(f"death_date_{life}"))
            and day < (policy["exit_date"] or date.max)
        }
        events = []
        for day in sorted(set(died.values())):
            alive = frozenset(life for life in policy.lives if died.get(life, date.max) > day)
            events.append(Event("transition", day, day, "death", self._states.of_survivors(alive)))
        return events

    def _paid_up(self) -> list[Event]:
        """A policy with no premium left to pay cannot be made paid-up."""
        day = self._happened("paid_up_date")
        if day is None:
            return []
        effective = day
        if self._policy.months(effective) >= self._last_premium():
            return []
        return [Event("paid_up", day, effective)]

    def _exit(self) -> list[Event]:
        policy, day = self._policy, self._happened("exit_date")
        if day is None:
            return []
        cause = policy["exit_cause"]
        effective = day
        target = self._states.after_exit(cause)
        if target is None:
            return [Event("withdrawal", day, effective, cause)]
        begun = self.time(effective).k - policy["deferment"]
        if 0 <= begun < policy["guarantee_term"] and not policy["exit_amount"]:
            return [
                Event("transition", day, effective, cause, self._states.after_exit(cause, True))
            ]
        return [Event("claim", day, effective, cause, target)]

    def _last_premium(self) -> float:
        """The month in which the last instalment is due."""
        years = self._policy["premium_term"] or float("inf")
        return float(12 * years - 12 // self._policy["premium_frequency"])
