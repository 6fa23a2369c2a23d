"""One accepted policy with its assumptions, and what has happened to it by a date."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl

from pipelines.explain.states import Survivors, number
from pipelines.recalculation.events import Event, History
from pipelines.recalculation.policy import Policy
from pipelines.recalculation.states import States, states_of
from schemas.basis import Basis
from schemas.terms import TERMS
from valuation.assumptions import Assumptions


@dataclass(frozen=True)
class Standing:
    """Who is alive, as the number of a state, and whether the policy is paid-up."""

    state: int
    paid_up: bool = False


@dataclass(frozen=True)
class Change:
    """A death that leaves something to pay, or being made paid-up, with the standing after it.

    It belongs to the period of its `day`, and takes effect at the end of `effective`.
    """

    day: date
    effective: date
    is_death: bool
    after: Standing


@dataclass(frozen=True, eq=False)
class Contract:
    """`policy` is one checked row. Nothing dated after `as_at` has happened."""

    policy: pl.DataFrame
    assumptions: Assumptions
    as_at: date

    def __getitem__(self, name: str) -> Any:
        """A term, or its default."""
        return self.terms[name]

    @cached_property
    def terms(self) -> Policy:
        return Policy(self.policy.row(0, named=True), self.assumptions.edition)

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
        return self.departs(*costs, "zillmer_sum", "zillmer_premium_sum", "reserve_method")

    def months(self, day: date) -> int:
        """The months of the last monthly anniversary on or before the day."""
        return self.terms.months(day)

    @cached_property
    def _history(self) -> History:
        return History(self.terms, self.basis, self.as_at)

    @property
    def guarantee(self) -> Event | None:
        """The death within the guarantee, unless the payments were commuted."""
        return self._history.guarantee

    @property
    def exit(self) -> Event | None:
        """The claim, surrender or lapse that ended the contract."""
        return self._history.exit

    @property
    def ends_after(self) -> int | None:
        """The years after which nothing more is due; None for life."""
        return self._history.years

    @cached_property
    def changes(self) -> list[Change]:
        """In order."""
        changes, state, paid_up = [], self.states.everybody, False
        for event in self._history.events:
            if not event.is_exit:
                is_death = event.target is not None
                state = state if event.target is None else number(self.named_states[event.target])
                paid_up |= not is_death
                after = Standing(state, paid_up)
                changes.append(Change(event.day, event.effective, is_death, after))
        return changes

    def standing(self, day: date) -> Standing:
        """The standing at the end of a day."""
        passed = [change.after for change in self.changes if change.day <= day]
        return passed[-1] if passed else Standing(self.states.everybody)

    def standing_in_year(self, k: int) -> Standing:
        """The standing in which policy year k ends, as far as is known."""
        passed = [change.after for change in self.changes if self.months(change.day) // 12 <= k]
        return passed[-1] if passed else Standing(self.states.everybody)
