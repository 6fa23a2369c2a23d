"""One accepted policy with its assumptions, and what has happened to it by a date."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl

from pipelines.explain.states import Survivors, number, who
from pipelines.recalculation.course import Course
from pipelines.recalculation.events import Event, History
from pipelines.recalculation.policy import Policy
from pipelines.recalculation.states import States, states_of
from schemas.basis import Basis
from schemas.terms import TERMS
from valuation.assumptions import Assumptions, Period


@dataclass(frozen=True)
class Standing:
    """Who is alive, as the number of a state, and whether the policy is paid-up.

    `version` counts the alterations so far, and `name` is that of a state of the basis.
    """

    state: int
    paid_up: bool = False
    version: int = 0
    name: str = ""

    @property
    def words(self) -> str:
        return self.name or who(self.state)


@dataclass(frozen=True)
class Change:
    """A death, move, paid-up or alteration that leaves something to pay, and the standing after.

    It belongs to the period of its `day`, and takes effect at the end of `effective`.
    """

    day: date
    effective: date
    kind: str
    after: Standing

    @property
    def is_death(self) -> bool:
        return self.kind == "death"


@dataclass(frozen=True, eq=False)
class Contract:
    """`policy` is one checked row. Nothing dated after `as_at` has happened.

    Its terms are those after so many alterations as `version` says, by default all of them.
    """

    policy: pl.DataFrame
    assumptions: Assumptions
    as_at: date
    version: int = -1

    def __getitem__(self, name: str) -> Any:
        """A term, or its default."""
        return self.terms[name]

    @cached_property
    def terms(self) -> Policy:
        return self._history.versions[self.version]

    @cached_property
    def versions(self) -> list["Contract"]:
        """The contract as issued, and after each alteration."""
        return [replace(self, version=number) for number in range(len(self._history.versions))]

    def listed(self, name: str) -> Any:
        """A schedule or a mapping; None where there is none."""
        return self.terms.listed(name)

    def departs(self, *names: str) -> bool:
        """Whether one of these terms is not at its default."""
        return any(self[name] != TERMS[name].default for name in names)

    @property
    def basis(self) -> Basis:
        return self.assumptions.bases[self["basis"]]

    @property
    def causes(self) -> list[str]:
        return list(self.basis.causes())

    @property
    def lives(self) -> tuple[int, ...]:
        return self.terms.lives

    @property
    def named_states(self) -> States:
        return states_of(self.terms, self.basis)

    @cached_property
    def states(self) -> Survivors:
        return Survivors.of(self.named_states)

    @property
    def surrender_cause(self) -> int | None:
        """The number of the cause that pays the surrender value, if the basis has one."""
        pays = "surrender" in self.causes and self.terms.pays_surrender_value("surrender")
        return self.causes.index("surrender") if pays else None

    @property
    def has_costs(self) -> bool:
        """Whether a gross premium or a reserving method differs from the net one."""
        costs = [name for name in TERMS if name.startswith("alpha_")]
        costs += ["beta", "gamma_sum", "gamma_policy", "claim_expense"]
        costs += ["zillmer_sum", "zillmer_premium_sum", "reserve_method"]
        costs += ["gross_premium_from", "valuation_premium"]
        return any(terms.departs(*costs) for terms in self.versions)

    @property
    def beyond_workbook(self) -> str | None:
        """What the contract has for which the workbook has no formulas."""
        if self.basis.transitions:
            return f'the transitions of basis "{self["basis"]}"'
        if self.basis.decrements and len(self.lives) > 1:
            return f'several lives with the decrements of basis "{self["basis"]}"'
        return None

    def months(self, day: date) -> int:
        """The months of the last monthly anniversary on or before the day."""
        return self.terms.months(day)

    @cached_property
    def _history(self) -> History:
        return History(self._row, self.assumptions.bases[self._row["basis"]], self.as_at)

    @cached_property
    def _row(self) -> Policy:
        return Policy(self.policy.row(0, named=True), self.assumptions.edition)

    @property
    def guarantee(self) -> Event | None:
        """The death within the guarantee, unless the payments were commuted."""
        return self._history.guarantee if self.terms is self._history.versions[-1] else None

    @property
    def exit(self) -> Event | None:
        """The claim, surrender or lapse that ended the contract."""
        return self._history.exit

    @property
    def ends_after(self) -> int | None:
        """The years after which nothing more is due; None for life."""
        is_latest = self.terms is self._history.versions[-1]
        return self._history.years if is_latest else self["term"]

    @property
    def at_issue(self) -> Standing:
        return self._in_state(Standing(0), self.named_states, 0)

    def _in_state(self, standing: Standing, states: States, place: int) -> Standing:
        name = states[place].name if self.basis.transitions else ""
        return replace(standing, state=number(states[place]), name=name)

    @cached_property
    def changes(self) -> list[Change]:
        """In order."""
        changes, after, states = [], self.at_issue, self.versions[-1].named_states
        for event in self._history.events:
            if event.is_exit:
                continue
            if event.target is not None:
                kind = "move" if self.basis.transitions else "death"
                after = self._in_state(after, states, event.target)
            elif event.kind == "alteration":
                kind, after = "alteration", replace(after, version=after.version + 1)
            else:
                kind, after = "paid-up", replace(after, paid_up=True)
            changes.append(Change(event.day, event.effective, kind, after))
        return changes

    def standing(self, day: date) -> Standing:
        """The standing at the end of a day."""
        passed = [change.after for change in self.changes if change.day <= day]
        return passed[-1] if passed else self.at_issue

    def standing_in_year(self, k: int) -> Standing:
        """The standing in which policy year k ends, as far as is known."""
        passed = [change.after for change in self.changes if self.months(change.day) // 12 <= k]
        return passed[-1] if passed else self.at_issue

    def course(self, opening: date) -> Course:
        """The recalculation's view of the same history."""
        return Course(self._row, self.assumptions, Period(opening, self.as_at))
