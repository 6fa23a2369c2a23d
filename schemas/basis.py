"""The run file's `[bases.NAME]`: interest, tables and the conventions that go with them."""

import operator
from collections.abc import Collection, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from schemas.errors import suggestion
from schemas.section import Section
from schemas.states import ACTIVE, DEAD, ends_of


def _a_fraction(rate: float) -> float:
    if rate >= 1:
        raise ValueError(f"{rate:g} looks like a percentage; write {rate:g}% as {rate / 100:g}")
    if rate < -0.5:
        raise ValueError(f"{rate:g} is below -0.5; rates are fractions, so -0.75% is -0.0075")
    return rate


Rate = Annotated[float, Field(strict=True), AfterValidator(_a_fraction)]
# One table for everybody, or one for each value of `sex`.
Tables = str | dict[str, str]
FractionalAges = Literal["udd", "constant_force", "balducci", "exact"]
DecrementRates = Literal["dependent", "independent", "independent_uniform"]

# A cause is written into `status`, where it must not pass for one of these.
_STATUSES = ("in_force", "matured", "expired", "not_yet_issued", "ended_earlier", "in_guarantee")


class Basis(Section):
    """The assumptions on which premiums or reserves are computed."""

    interest: Rate
    mortality: Tables
    # For an annuity, from the end of the deferment on.
    mortality_in_payment: Tables | None = None
    earned_rate: Rate | None = None
    age_rule: Literal["last_birthday", "nearest_birthday", "next_birthday", "calendar_year"] = (
        "last_birthday"
    )
    decrements: dict[str, Tables] = Field(default_factory=dict)
    decrement_rates: DecrementRates = "dependent"
    fractional_ages: FractionalAges = "udd"
    instalment_method: Literal["exact", "two_term"] = "exact"
    # Multiplies q for every policy on this basis, on top of the policy's own factor.
    mortality_factor: float = Field(default=1.0, ge=0, le=100)
    # By "from>to". With them a life moves between states, and `mortality` is death from any other.
    # A basis without them is recorded without these keys, so that it compares equal to older runs'.
    transitions: dict[str, Tables] = Field(default_factory=dict, exclude_if=operator.not_)
    transition_rates: Literal["intensities", "probabilities"] = Field(
        default="intensities", exclude_if=lambda value: value == "intensities"
    )
    # Multiply the intensity, or the probability, of a transition other than death.
    transition_factors: dict[str, Annotated[float, Field(ge=0, le=100)]] = Field(
        default_factory=dict, exclude_if=operator.not_
    )

    @field_validator("transitions", "transition_factors")
    @classmethod
    def _spelt_alike(cls, given: dict[str, Any]) -> dict[str, Any]:
        spelt = {">".join(ends_of(name)): value for name, value in given.items()}
        if len(spelt) < len(given):
            raise ValueError("a transition is given twice")
        return spelt

    @model_validator(mode="after")
    def _causes(self) -> Self:
        for cause in self.decrements:
            if cause.lower() in ("death", *_STATUSES):
                raise ValueError(f'decrements: "{cause}" is a reserved name; choose another')
        if any(not tables for tables in self.tables()):
            raise ValueError("mortality and each decrement or transition need a table")
        if faults := list(self._transition_faults()):
            raise ValueError("\n".join(faults))
        return self

    def _transition_faults(self) -> Iterator[str]:
        moves = [name for name in self.transitions if ends_of(name)[1] != DEAD]
        for name in self.transition_factors:
            if name not in moves:
                hint = "; mortality_factor rates deaths" * name.endswith(f">{DEAD}")
                yield f'transition_factors: no such move "{name}"{hint or suggestion(name, moves)}'
        if not self.transitions:
            if self.transition_rates != "intensities":
                yield "transition_rates needs transitions"
            return
        reached, spelt = self.states(), {ACTIVE: ACTIVE, DEAD: DEAD}
        for name in self.transitions:
            source, target = ends_of(name)
            if source in (target, DEAD):
                yield f'transitions: "{name}" is no move that a life can make'
            elif source not in reached:
                hint = suggestion(source, reached)
                yield f'transitions: no transition leads from "{ACTIVE}" to "{source}"{hint}'
            if target.lower() in ("death", "surrender", "lapse", "guaranteed", *_STATUSES):
                yield f'transitions: "{target}" is a reserved name; choose another'
            if (other := spelt.setdefault(target.lower(), target)) != target:
                yield f'transitions: "{target}" should be spelt "{other}"'
        if self.decrements:
            yield (
                "decrements do not go with transitions; write each as a transition, such as "
                '"active>lapsed", and name its state in the product\'s ends_in'
            )
        if self.mortality_in_payment:
            yield "mortality_in_payment does not go with transitions"
        usable = ("udd",) if self.by_probabilities else ("udd", "exact", "constant_force")
        if self.fractional_ages not in usable:
            yield f'fractional_ages = "{self.fractional_ages}" does not go with these transitions'

    @property
    def by_probabilities(self) -> bool:
        return self.transition_rates == "probabilities"

    def states(self, ends_in: Collection[str] = ()) -> list[str]:
        """The states in which a contract goes on, those nearest to `active` first."""
        found = [ACTIVE]
        for state in found:
            for source, target in map(ends_of, self.transitions):
                if source == state and target not in (*found, DEAD, *ends_in):
                    found.append(target)
        return found

    def moves(self) -> dict[str, Tables]:
        """The tables of every transition, with death from each state; none without transitions."""
        deaths = {f"{state}>{DEAD}": self.mortality for state in self.states()}
        return deaths | self.transitions if self.transitions else {}

    def recoveries(self) -> list[str]:
        """The transitions that lead back towards `active`. The rest are inceptions or deaths."""
        order = [*self.states(), DEAD]
        ends = {name: ends_of(name) for name in self.transitions}
        return [x for x, (a, b) in ends.items() if order.index(b) < order.index(a)]

    def split_by(self) -> list[str]:
        """The transitions or the several causes by which `cause_results` splits a policy's risk."""
        return list(self.causes() if self.decrements else self.moves())

    def causes(self) -> dict[str, Tables]:
        """The tables of each cause of exit, death first."""
        return {"death": self.mortality, **self.decrements}

    def tables(self) -> list[Tables]:
        """The tables of every key that names some."""
        later = [] if self.mortality_in_payment is None else [self.mortality_in_payment]
        return [*self.causes().values(), *later, *self.transitions.values()]

    def table_names(self) -> list[str]:
        """Every table that the basis uses."""
        return [
            name
            for tables in self.tables()
            for name in ([tables] if isinstance(tables, str) else tables.values())
        ]
