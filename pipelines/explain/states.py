"""The sets of survivors that have sheets of their own. Life n is bit n − 1 of a state's number."""

from dataclasses import dataclass

from pipelines.recalculation.states import State
from schemas.terms import MAX_LIVES

# Nobody who matters is alive. It has a reserve only while an annuity is guaranteed.
ENDED = 0


def number(state: State) -> int:
    return sum(1 << life - 1 for life in state.alive)


def members(state: int) -> list[int]:
    """The lives of a state, numbered from 1."""
    return [life for life in range(1, MAX_LIVES + 1) if state & 1 << life - 1]


def subsets(state: int) -> list[int]:
    """Every state that this one can move to, and then itself."""
    return [part for part in range(state + 1) if not part & ~state]


def who(state: int) -> str:
    """A state in words."""
    if state == ENDED:
        return "guarantee only"
    lives = members(state)
    return f"{'life' if len(lives) == 1 else 'lives'} {'+'.join(map(str, lives))}"


@dataclass(frozen=True)
class Survivors:
    """By number: whether the contract goes on, whether it pays premiums, its annuity multiple."""

    everybody: int
    in_force: list[bool]
    premium: list[float]
    annuity: list[float]

    @classmethod
    def of(cls, states: tuple[State, ...]) -> "Survivors":
        running = {number(state): state for state in states if state.in_force}
        every = [running.get(x, State("ended", cause="death")) for x in subsets(max(running))]
        return cls(
            max(running),
            [state.in_force for state in every],
            [float(state.pays_premiums) for state in every],
            [state.annuity for state in every],
        )

    @property
    def running(self) -> list[int]:
        """The states in force, each after all those that it can move to."""
        return [state for state, holds in enumerate(self.in_force) if holds]
