"""The named states of a contract, and who pays and is paid in each."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from json import loads

from pipelines.recalculation.policy import Policy
from schemas.basis import Basis
from schemas.product import code
from schemas.states import ACTIVE, DEAD

Lives = frozenset[int]


@dataclass(frozen=True)
class State:
    """A state in force has the lives that are `alive`; any other has the `cause` of the exit.

    `annuity` is the multiple of the annuity that is paid in it. In a `guaranteed` state the
    guaranteed payments go on.
    """

    name: str
    alive: Lives = frozenset()
    cause: str | None = None
    pays_premiums: bool = False
    annuity: float = 0.0
    guaranteed: bool = False

    @property
    def in_force(self) -> bool:
        return self.cause is None


class States(tuple[State, ...]):
    """The contract starts in the first state. Elsewhere a state is known by its place here."""

    @property
    def dead(self) -> int:
        """The first state that is not in force."""
        return sum(state.in_force for state in self)

    def named(self, name: str) -> int | None:
        """The state in force of this name."""
        return next((j for j, x in enumerate(self) if x.in_force and x.name == name), None)

    def of_survivors(self, alive: Lives) -> int | None:
        """The state in which these lives are left; None if that ends the contract."""
        return next((j for j, x in enumerate(self) if x.in_force and x.alive == alive), None)

    def after_exit(self, cause: str, guaranteed: bool = False) -> int | None:
        """The state that an exit by this cause leads to; None if the basis has no such cause."""
        found = (j for j, x in enumerate(self) if (x.cause, x.guaranteed) == (cause, guaranteed))
        return next(found, None)


def groups(lives: Lives) -> list[Lives]:
    """Every set of survivors, the largest first."""
    sizes = range(len(lives), -1, -1)
    return [frozenset(group) for size in sizes for group in combinations(sorted(lives), size)]


def states_of(policy: Policy, basis: Basis) -> States:
    if basis.transitions:
        return _named(policy, basis)
    causes = tuple(basis.causes())
    terms = (policy[name] for name in ("life_status", "annuity_by_survivors", "annuity_shares"))
    return _states(frozenset(policy.lives), causes, policy["guarantee_term"] > 0, *terms)


def _named(policy: Policy, basis: Basis) -> States:
    """One life in the states that the basis's transitions name."""
    ends = policy.listed("ends_in") or ()
    pays = policy.listed("premium_states") or [ACTIVE]
    annuity = policy.listed("annuity_by_state") or {ACTIVE: 1.0}
    going_on = [
        State(name, frozenset({1}), None, name in pays, float(annuity.get(name, 0.0)))
        for name in basis.states(ends)
    ]
    ended = [State(name, cause=name) for name in ends if name != DEAD]
    return States([*going_on, State(DEAD, cause="death"), *ended])


@lru_cache(maxsize=1000)
def _states(
    lives: Lives,
    causes: tuple[str, ...],
    has_guarantee: bool,
    status: str,
    by_survivors: str | None,
    shares: str | None,
) -> States:
    least = _least_alive(len(lives), status)
    annuity = {alive: float(len(alive) >= least) for alive in groups(lives)}
    if by_survivors:
        annuity = {alive: [0.0, *loads(by_survivors)][len(alive)] for alive in annuity}
    if shares:
        named = {frozenset(map(int, key.split("+"))): x for key, x in loads(shares).items()}
        annuity, least = {alive: named.get(alive, 0.0) for alive in annuity}, len(lives)
    in_force = [
        State(f"alive: {'+'.join(map(str, sorted(alive)))}", alive, None, len(alive) >= least, paid)
        for alive, paid in annuity.items()
        if any(annuity[later] for later in groups(alive))
    ]
    ended = [State(cause, cause=cause) for cause in causes]
    guaranteed = [State(f"{cause}, guaranteed", cause=cause, guaranteed=True) for cause in causes]
    return States([*in_force, *ended, *guaranteed * has_guarantee])


def _least_alive(lives: int, status: str) -> int:
    name = code(status)
    return lives if name.startswith("joint") else 1 if name == "last_survivor" else int(float(name))
