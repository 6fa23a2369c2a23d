"""The states of a contract, and the transitions between them."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations

import polars as pl

from schemas.errors import InputError
from schemas.product import code
from schemas.states import DEAD
from schemas.terms import MAX_LIVES, of_life
from valuation.frames import total

# The state at issue, and the one in which an annuity outlives its lives.
ACTIVE, GUARANTEED = "active", "guaranteed"
DEATH, SURRENDER = "death", "surrender"

# The terms that decide the states, after the number of lives.
STATE_TERMS = ("life_status", "annuity_by_survivors", "annuity_shares")

Lives = frozenset[int]
# On several lives, the causes other than death act as one more life, which every state needs.
OTHER_CAUSES = 0


@dataclass(frozen=True)
class State:
    """A state in which the contract goes on, with its multiples of the premium and the annuity."""

    name: str
    alive: Lives
    premium: float
    annuity: float


@dataclass(frozen=True)
class Transition:
    """A way from one state to another. An exit ends the cover, though a guarantee may follow."""

    name: str
    cause: str
    source: str
    target: str | None
    is_exit: bool


@dataclass(frozen=True)
class States:
    """A contract's states, from the one at issue on; none can be reached from a later one."""

    living: tuple[State, ...]
    causes: tuple[str, ...] = (DEATH,)
    guaranteed: bool = False
    # Whether the cause `surrender` pays the surrender value, and so ends a guarantee too.
    surrenders: bool = False
    _by_name: dict[str, State] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        after = [State(GUARANTEED, Lives(), 0.0, 0.0)] * self.guaranteed
        object.__setattr__(self, "_by_name", {s.name: s for s in (*self.living, *after)})

    def __getitem__(self, name: str) -> State:
        return self._by_name[name]

    @property
    def all(self) -> list[State]:
        return list(self._by_name.values())

    @property
    def lives(self) -> Lives:
        return self.living[0].alive

    @property
    def split_by(self) -> tuple[str, ...]:
        """The causes that get figures of their own."""
        return self.causes if self.causes[1:] else ()

    @property
    def others(self) -> Lives:
        """OTHER_CAUSES, where there are several lives and several causes."""
        return Lives([OTHER_CAUSES] if self.causes[1:] and len(self.lives) > 1 else [])

    def groups(self) -> list[list[State]]:
        """The states that can reach one another; no group can be reached from a later one."""
        return [[state] for state in self.all]

    def within_reach(self, state: State) -> list[State]:
        """This state and those that can follow it."""
        return [each for each in self.all if each.alive <= state.alive]

    def death_from(self, state: State) -> str:
        """The transition by which death ends the contract in this state."""
        return DEATH

    def of_survivors(self, alive: Iterable[int]) -> State | None:
        """The state while just these lives live, or None if the contract has then ended."""
        return next((state for state in self.living if state.alive == Lives(alive)), None)

    def transitions(self, state: State) -> list[Transition]:
        """What can happen within a year begun in this state: exits by cause, then first deaths."""
        if state.name == GUARANTEED:
            return []
        final = [SURRENDER] * self.surrenders if self.guaranteed else self.causes
        exits = [
            Transition(cause, cause, state.name, None if cause in final else GUARANTEED, True)
            for cause in self.causes
        ]
        return exits + [
            Transition(f"{DEATH} to {other.name}", DEATH, state.name, other.name, False)
            for other in self.living
            if other.alive < state.alive
        ]


def is_death(cause: str) -> bool:
    """Whether a cause, or a transition such as "sick>dead", is a death."""
    return cause == DEATH or cause.endswith(f">{DEAD}")


def subsets(lives: Lives) -> list[Lives]:
    """Every group of these lives, from none to all."""
    sizes = range(len(lives) + 1)
    return [Lives(group) for size in sizes for group in combinations(sorted(lives), size)]


def joint_life_weights(amounts: Mapping[Lives, float], lives: Lives) -> dict[Lives, float]:
    """Amounts by who is alive as a sum of amounts paid while all of a group live."""
    weights = {
        group: sum((-1) ** len(group - part) * amounts[part] for part in subsets(group))
        for group in subsets(lives)
    }
    return {group: weight for group, weight in weights.items() if weight}


def number_of_lives() -> pl.Expr:
    """How many lives a policy is written on."""
    ages = (pl.col(of_life("entry_age", life)) for life in range(1, MAX_LIVES + 1))
    return total(age.is_not_null().cast(pl.Int8) for age in ages)


@cache
def living_states(
    lives: int, status: str, by_survivors: str | None, shares: str | None
) -> tuple[State, ...]:
    """The states that these terms describe. An InputError holds the column and the reason."""
    everybody, least = Lives(range(1, lives + 1)), _least_alive(lives, status)
    groups = subsets(everybody)[::-1]
    premium = annuity = {group: float(len(group) >= least) for group in groups}
    if by_survivors and shares:
        raise InputError("annuity_shares", "give it or annuity_by_survivors, not both")
    if by_survivors:
        multiples = [0.0, *json.loads(by_survivors)]
        if len(multiples) != lives + 1:
            reason = f"it has {len(multiples) - 1} multiples, but the policy has {_lives(lives)}"
            raise InputError("annuity_by_survivors", reason)
        annuity = {group: multiples[len(group)] for group in groups}
    if shares:
        annuity = dict.fromkeys(groups, 0.0) | _shares(lives, json.loads(shares))
        premium = {group: float(group == everybody) for group in groups}
    if not any(annuity.values()):
        raise InputError("annuity_shares" if shares else "annuity_by_survivors", "it never pays")
    return tuple(
        State(survivors_name(group, lives), group, premium[group], annuity[group])
        for group in groups
        if any(annuity[part] for part in subsets(group))
    )


def survivors_name(alive: Lives, lives: int) -> str:
    """The state's name: `active` while all live, and then those left, such as 1+3."""
    return ACTIVE if len(alive) == lives else "+".join(map(str, sorted(alive)))


def _least_alive(lives: int, status: str) -> int:
    named = {"joint": lives, "joint_life": lives, "last_survivor": 1}
    name = code(status).removesuffix(".0")
    least = int(name) if name.isascii() and name.isdigit() else named.get(name, 0)
    if least < 1:
        raise InputError("life_status", "expected joint, last_survivor or a number of lives")
    needed = 2 if name == "last_survivor" else least
    if needed > lives:
        reason = f"this status needs at least {needed} lives, but the policy has {_lives(lives)}"
        raise InputError("life_status", reason)
    return least


def _shares(lives: int, shares: dict[str, float]) -> dict[Lives, float]:
    by_group: dict[Lives, float] = {}
    for key, multiple in shares.items():
        names = [name.strip() for name in key.split("+")]
        if not set(names) <= {str(life) for life in range(1, lives + 1)}:
            reason = f'"{key}" should be lives such as "1+2", and the policy has {_lives(lives)}'
            raise InputError("annuity_shares", reason)
        if (group := Lives(map(int, names))) in by_group:
            raise InputError("annuity_shares", f'"{key}" is given twice')
        by_group[group] = multiple
    return by_group


def _lives(number: int) -> str:
    return "1 life" if number == 1 else f"{number} lives"
