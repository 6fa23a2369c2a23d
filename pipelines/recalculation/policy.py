"""One accepted policy: its terms, and the calendar that runs from its issue."""

import json
from calendar import monthrange
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from schemas.terms import ALTERABLE, EDITION, MAX_LIVES, TERMS, of_life

_DEFAULTS = {name: term.default for name, term in TERMS.items()}


@dataclass(frozen=True)
class Time:
    """Policy year `k` from 0, its `month` from 0, and the share `s` of the year that has passed.

    Before issue the month is −1. After the contract has run its course it is `over`.
    """

    k: int
    month: int
    s: float
    over: bool = False

    @property
    def begun(self) -> bool:
        return self.month >= 0

    @property
    def months(self) -> int:
        """The months from issue to the last monthly anniversary that has come."""
        return 12 * self.k + self.month


def due_months(frequency: int, k: int = 0, until: int | None = None) -> range:
    """The months of year k with an instalment, if these stop `until` months from issue."""
    left = 12 if until is None or until <= 12 * k else min(until - 12 * k, 12)
    return range(0, left, 12 // frequency)


def year_start(k: int) -> Time:
    """Anniversary k, before anything that is due on it."""
    return Time(k, -1, 0.0)


def year_end(k: int) -> Time:
    return Time(k, 11, 1.0)


def months_later(start: date, months: int) -> date:
    """Clipped to the month's end."""
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))


class Policy:
    """`policy["term"]` is a term, or its default. A later edition's name is the user's text."""

    def __init__(self, row: Mapping[str, Any], edition: int = EDITION) -> None:
        self._terms = _DEFAULTS | {
            name: x
            for name, x in row.items()
            if x is not None and name in TERMS and TERMS[name].edition <= edition
        }
        self.lives = tuple(
            life for life in range(1, MAX_LIVES + 1) if self[of_life("entry_age", life)] is not None
        )

    def versions(self) -> list["Policy"]:
        """The terms as issued, and then as they stood after each alteration."""
        earlier = []
        for terms in self.listed("earlier_terms") or ():
            day = terms.get("altered_on") and date.fromisoformat(terms["altered_on"])
            own = {name: terms.get(name) for name in ALTERABLE}
            earlier.append(Policy(self._terms | own | {"altered_on": day, "earlier_terms": None}))
        return [*earlier, self]

    def __getitem__(self, name: str) -> Any:
        return self._terms[name]

    def listed(self, name: str) -> Any:
        """A schedule or a mapping; None where there is none."""
        return json.loads(self[name]) if self[name] else None

    def pays_surrender_value(self, cause: str | None) -> bool:
        """Whether this cause pays the surrender value, and no multiple of the benefit."""
        return cause == "surrender" and cause not in (self.listed("benefit_by_cause") or ())

    @property
    def charges_office_premium(self) -> bool:
        """Whether the gross premium is the office's, and not the tariff's."""
        return self["gross_premium_from"] == "office" and self["office_premium"] is not None

    def in_months(self, name: str) -> int | None:
        """`term` or `premium_term` in months; None for life."""
        months: int | None = self[f"{name}_months"] or (self[name] and 12 * self[name])
        return months

    def months_in(self, k: int) -> int:
        """The length of policy year k. Only the last one can be short."""
        return len(due_months(12, k, self["term_months"]))

    def elapsed(self, time: Time) -> float:
        """The years since issue."""
        return time.k + time.s * self.months_in(time.k) / 12

    def surrender_charge(self, time: Time, n: int) -> float:
        """The share of the reserve that is kept, in a contract of n years."""
        by_year = self.listed("surrender_charge_schedule") or [self["surrender_charge"]]
        charge, at_end = by_year[min(time.k, len(by_year) - 1)], self["surrender_charge_at_end"]
        if at_end is not None:
            charge += (at_end - charge) * self.elapsed(time) / self.elapsed(year_end(n - 1))
        return float(charge)

    def anniversary(self, months: int) -> date:
        """So many months after issue."""
        return months_later(self["issue_date"], months)

    def months(self, day: date) -> int:
        """The months of the last monthly anniversary on or before the day."""
        issue: date = self["issue_date"]
        months = 12 * (day.year - issue.year) + day.month - issue.month
        return months - (self.anniversary(months) > day)

    def time(self, day: date, years: int | None) -> Time:
        """The end of a day, in a contract that runs for so many years, or for life."""
        months = self.months(day)
        if months < 0:
            return year_start(0)
        if years is not None and months >= 12 * (years - 1) + self.months_in(years - 1):
            return Time(years - 1, 11, 1.0, over=True)
        first, following = self.anniversary(months), self.anniversary(months + 1)
        part = ((day - first).days + 1) / (following - first).days
        k, month = divmod(months, 12)
        return Time(k, month, (month + part) / self.months_in(k))
