"""The ways out of a state, and what the recursion carries back along them."""

from dataclasses import dataclass

from pipelines.explain.contract import Contract
from pipelines.explain.model.sheet import added
from pipelines.explain.states import ENDED, members, subsets, who


@dataclass(frozen=True)
class Way:
    """A way out of a state: its line of chances, and the state whose reserve then takes over."""

    chance: str
    words: str
    cause: int | None
    target: int | None

    def after(self, name: str) -> str:
        """A line's value next year in the target state. A guarantee needs the annuity begun."""
        value = "0" if self.target is None else f"NEXT(state_{self.target}.{name})"
        return f"IF(k >= deferment, {value}, 0)" if self.target == ENDED else value


def all_states(contract: Contract) -> list[int]:
    """The states with a reserve, each after all those that it can move to."""
    return [ENDED] * (contract["guarantee_term"] > 0) + contract.states.running


def ways(contract: Contract, state: int) -> list[Way]:
    """The exits by cause, then the first deaths that leave the contract in force."""
    if state == ENDED:
        return []
    after = ENDED if contract["guarantee_term"] else None
    survivors = [part for part in subsets(state)[:-1] if contract.states.in_force[part]]
    return [
        *(
            Way(f"exit_{j}", f"exit by {x}", j, None if j == contract.surrender_cause else after)
            for j, x in enumerate(contract.causes)
        ),
        *(Way(f"to_{part}", f"a move to {who(part)}", None, part) for part in survivors),
    ]


def carried(contract: Contract, state: int, name: str, via: str = "", stay: str = "kept") -> str:
    """The recursion's last term: next year's value in each state, by its chance, discounted."""
    moved = (f"{via}{way.chance} * {way.after(name)}" for way in ways(contract, state))
    return f"v * ({via}{stay} * NEXT({name}) + {added(moved)})"


def state_title(contract: Contract, state: int) -> str:
    """The end of a sheet's title."""
    if state == ENDED:
        return " sure"
    return f" {'+'.join(map(str, members(state)))}" if len(contract.lives) > 1 else ""
