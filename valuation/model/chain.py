"""The states of one life that may come back to them: sickness, illness and care."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from schemas.basis import Basis
from schemas.states import DEAD, ends_of
from valuation.model.states import ACTIVE, Lives, State, States, Transition

# The terms that decide a chain, with its basis and kind.
CHAIN_TERMS = ("annuity_by_state", "premium_states", "ends_in")


@dataclass(frozen=True)
class Chain(States):
    """Each of the `moves` is its own cause, named "from>to". An exit has no target."""

    moves: tuple[Transition, ...] = ()

    @property
    def split_by(self) -> tuple[str, ...]:
        return self.causes

    @cached_property
    def ends(self) -> tuple[tuple[int, int | None], ...]:
        """The places among the living states of each move's source and target."""
        place = {state.name: index for index, state in enumerate(self.living)}
        return tuple((place[way.source], place.get(way.target or DEAD)) for way in self.moves)

    def transitions(self, state: State) -> list[Transition]:
        """Every move within reach, since a life can make several in a year."""
        names = {each.name for each in self.within_reach(state)}
        return [way for way in self.moves if way.source in names]

    def within_reach(self, state: State) -> list[State]:
        found = [state.name]
        for name in found:
            targets = (way.target for way in self.moves if way.source == name)
            found += [target for target in targets if target and target not in found]
        return [each for each in self.living if each.name in found]

    def groups(self) -> list[list[State]]:
        by_reach: dict[tuple[State, ...], list[State]] = {}
        for state in self.living:
            by_reach.setdefault(tuple(self.within_reach(state)), []).append(state)
        return [by_reach[reach] for reach in sorted(by_reach, key=len, reverse=True)]

    def death_from(self, state: State) -> str:
        return f"{state.name}>{DEAD}"


def chain_of(
    basis: Basis,
    is_annuity: bool = False,
    annuity_by_state: str | None = None,
    premium_states: str | None = None,
    ends_in: str | None = None,
) -> Chain:
    """The chain of a contract with these checked terms."""
    names = basis.states(json.loads(ends_in or "[]"))
    annuities = json.loads(annuity_by_state) if annuity_by_state else {ACTIVE: is_annuity}
    paying = json.loads(premium_states) if premium_states else [ACTIVE]
    living = (State(x, Lives({1}), float(x in paying), float(annuities.get(x, 0))) for x in names)
    moves = tuple(_moves(sorted(basis.moves()), names))
    return Chain(tuple(living), tuple(way.name for way in moves), moves=moves)


def _moves(transitions: list[str], living: list[str]) -> Iterable[Transition]:
    for name in transitions:
        source, target = ends_of(name)
        if source in living:
            goes_on = target in living
            yield Transition(name, name, source, target if goes_on else None, not goes_on)
