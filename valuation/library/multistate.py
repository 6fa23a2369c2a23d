"""A life that moves between states, and may come back: a Markov chain in continuous time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np
from scipy.integrate import solve_ivp

from schemas.errors import InputError
from schemas.states import DEAD, ends_of
from valuation.laws import AT_ONCE, Law
from valuation.library.checks import require, require_choice, require_whole, require_years
from valuation.library.interest import Interest, Timing
from valuation.model.kolmogorov import Array
from valuation.tables import Table

# A law, a table of yearly rates, a function of the age, or a constant.
Transition = Law | Table | Callable[[float], float] | float

_NEGLIGIBLE, _LONGEST = 1e-13, 5000


@dataclass(frozen=True)
class Payments:
    """At a time: yearly amounts by state, and sums by transition, a column for each kind.

    With a `frequency` the former are paid in instalments, and with a `claim_frequency` the latter
    at the end of a period.
    """

    in_states: Callable[[float], Array]
    on_transitions: Callable[[float], Array]
    frequency: int | None = None
    claim_frequency: int | None = None
    arrears: bool = False
    breaks: Sequence[float] = ()

    def __post_init__(self) -> None:
        for name in ("frequency", "claim_frequency"):
            if getattr(self, name) is not None:
                require_whole(getattr(self, name), name, 1)

    def instalment(self, time: float, term: float) -> Array:
        """What falls due at just this time."""
        periods = time * (self.frequency or 0)
        due = 0 < time <= term if self.arrears else time < term
        if not self.frequency or abs(periods - round(periods)) > 1e-9 or not due:
            return 0 * self.in_states(time)
        return self.in_states(time) / self.frequency

    def delay(self, time: float) -> float:
        """The years until a claim at this time is paid."""
        m = self.claim_frequency
        return math.ceil(time * m) / m - time if m else 0.0

    def pieces(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """The spans within which no rate or amount jumps and no instalment is due."""
        steps = {1, self.frequency or 1, self.claim_frequency or 1}
        for year in count(math.floor(start)):
            low, high = max(start, year), min(end, year + 1)
            if low >= high:
                return
            cuts = {(year * m + j) / m for m in steps for j in range(m)} | {*self.breaks}
            yield from pairwise([low, *sorted(x for x in cuts if low < x < high), high])


class MultiState:
    """A life of this age, with an intensity for each transition such as `"active>sick"`.

    A table's yearly rate r is the constant intensity −ln(1 − r). Times are years from now, and the
    life is in the first state named unless `start` names another. If a function jumps other than
    at a whole year from now, list those times in `breaks`.
    """

    def __init__(
        self,
        transitions: Mapping[str, Transition],
        age: float = 0.0,
        *,
        issue_year: int | None = None,
        breaks: Sequence[float] = (),
    ) -> None:
        require(age >= 0, "age", age, "0 or more")
        try:
            ends = [ends_of(name) for name in transitions]
        except ValueError as error:
            raise InputError(str(error)) from None
        if not ends or len(set(ends)) < len(ends) or any(a == b for a, b in ends):
            raise InputError("give at least one transition, each once and between two states")
        self.age, self.breaks = age, tuple(breaks)
        self.states = tuple(dict.fromkeys(state for pair in ends for state in pair))
        self.transitions = tuple(">".join(pair) for pair in ends)
        self._intensities = [
            _intensity(name, given, age, issue_year)
            for name, given in zip(self.transitions, transitions.values(), strict=True)
        ]
        self.left, self.entered = (
            np.array([[float(pair[side] == x) for x in self.states] for pair in ends])
            for side in (0, 1)
        )

    def intensities(self, time: float = 0.0) -> dict[str, float]:
        """μ of each transition, so many years from now."""
        require(time >= 0, "time", time, "0 or more")
        rates = dict(zip(self.transitions, (each(time) for each in self._intensities), strict=True))
        for name, rate in rates.items():
            # Where death is certain, the other transitions need no rate.
            if math.isnan(rate) and rates.get(f"{ends_of(name)[0]}>{DEAD}") == AT_ONCE:
                rates[name] = 0.0
            elif not 0 <= rate < math.inf:
                found = "is missing" if math.isnan(rate) else f"is {rate:g}"
                raise InputError(f'the intensity of "{name}" at age {self.age + time:.2f} {found}')
        return rates

    def probabilities(self, years: float, start: str | None = None) -> dict[str, float]:
        """ₜp: the probability of being in each state after so many years."""
        require(years >= 0, "years", years, "0 or more")
        nothing = Payments(self.amounts({}, self.states), self.amounts({}, self.transitions))
        chances = self.forward(nothing, 0.0, 0.0, years)[0][self.index(start)]
        return dict(zip(self.states, chances.tolist(), strict=True))

    def annuity(
        self,
        interest: float | Interest,
        state: str,
        *,
        start: str | None = None,
        term: float = math.inf,
        timing: Timing = "continuous",
        frequency: int = 1,
    ) -> float:
        """The value of 1 a year while the life is in this state: ā, ä⁽ᵐ⁾ or a⁽ᵐ⁾."""
        require_choice(timing, "timing", ("advance", "arrears", "continuous"))
        require(timing != "continuous" or frequency == 1, "frequency", frequency, "with a timing")
        paid = self.amounts({state: 1.0}, self.states), self.amounts({}, self.transitions)
        payments = Payments(
            *paid, None if timing == "continuous" else frequency, None, timing == "arrears"
        )
        return self._value(payments, interest, start, term)

    def benefit(
        self,
        interest: float | Interest,
        on: str,
        *,
        start: str | None = None,
        term: float = math.inf,
        claim_frequency: int | None = None,
    ) -> float:
        """The value of 1 on each such transition, or each entry to such a state: Ā or A⁽ᵐ⁾."""
        paid = self.amounts({}, self.states), self.amounts({on: 1.0}, self.transitions)
        return self._value(Payments(*paid, None, claim_frequency), interest, start, term)

    def _value(
        self, payments: Payments, interest: float | Interest, start: str | None, term: float
    ) -> float:
        require_years(term, "term")
        force = (interest if isinstance(interest, Interest) else Interest(interest)).force
        return float(self.forward(payments, force, 0.0, term)[1][self.index(start), 0])

    def index(self, state: str | None) -> int:
        """A state's place in `states`."""
        require_choice(self.states[0] if state is None else state, "state", self.states)
        return self.states.index(state or self.states[0])

    def amounts(
        self, given: Mapping[str, float | Callable[[float], float]], names: Sequence[str]
    ) -> Callable[[float], Array]:
        """The amounts at a time, in the order of these names. A state stands for the ways in."""
        for key in given:
            require_choice(key, "name", {*names, *(name.split(">")[-1] for name in names)})
        own = [given.get(name, given.get(name.split(">")[-1], 0.0)) for name in names]

        def at(time: float) -> Array:
            found = np.array([[each(time) if callable(each) else each] for each in own], float)
            if not np.isfinite(found).all():
                raise InputError(f"an amount is not a number at {time:g} years")
            return found

        return at

    def forward(
        self, payments: Payments, force: float, start: float, term: float
    ) -> tuple[Array, Array, float]:
        """By Kolmogorov's equations: the chances at the end, the payments' value, and that end.

        For life, the end is where nothing that is left can matter.
        """
        size = len(self.states)
        now = np.hstack([np.eye(size), payments.instalment(start, term) * (not payments.arrears)])
        matters = self.left.any(axis=0) | payments.in_states(start).any(axis=1)

        def slope(time: float, chances: Array, rates: Array) -> Array:
            flows = chances[:, :size] @ self.left.T * rates
            paid = flows @ payments.on_transitions(time) * math.exp(-force * payments.delay(time))
            if not payments.frequency:
                paid += chances[:, :size] @ payments.in_states(time)
            discount = math.exp(-force * (time - start))
            return np.hstack([flows @ (self.entered - self.left), discount * paid])

        high = start
        for low, high in payments.pieces(start, term):
            now = self.across(slope, now, low, high)
            discount = math.exp(-force * (high - start))
            now[:, size:] += discount * now[:, :size] @ payments.instalment(high, term)
            if term == math.inf and discount * now[:, :size][:, matters].sum() < _NEGLIGIBLE:
                break
            if high > start + _LONGEST:
                raise InputError(f"the payments go on for more than {_LONGEST} years; give a term")
        return now[:, :size], now[:, size:], high

    def across(
        self, slope: Callable[[float, Array, Array], Array], now: Array, start: float, end: float
    ) -> Array:
        """Solves y′ = slope(time, y, intensities) over one piece, forward or backward."""
        low, high = sorted((start, end))
        cuts = sorted((x for x in self.breaks if low < x < high), reverse=start > end)
        if cuts:
            return self.across(slope, self.across(slope, now, start, cuts[0]), cuts[0], end)
        margin = min(1e-12, (high - low) / 4)

        def flat(time: float, y: Array) -> Array:
            time = min(max(time, low + margin), high - margin)
            rates = np.array(list(self.intensities(time).values()))
            return slope(time, y.reshape(now.shape), rates).ravel()

        tolerances = {"rtol": 1e-11, "atol": 1e-14, "first_step": high - low}
        path = solve_ivp(flat, (start, end), now.ravel(), "DOP853", **tolerances)  # type: ignore[call-overload]
        if not path.success:
            raise InputError(f"the equations fail from {low:g} to {high:g} years")
        found: Array = path.y[:, -1].reshape(now.shape)
        return found

    def __repr__(self) -> str:
        return f"MultiState({', '.join(self.transitions)}, age={self.age:g})"


def _intensity(
    name: str, given: Transition, age: float, issue_year: int | None
) -> Callable[[float], float]:
    """μ by the years from now; NaN where a table has no rate."""
    if isinstance(given, Law):
        return lambda time: min(given.force(age + time), AT_ONCE)
    if isinstance(given, Table):
        require(age % 1 == 0, "age", age, "whole, where a table is used")
        dies = name.endswith(f">{DEAD}")
        track = given.track(int(age), issue_year, close=dies)
        rates = [-math.log1p(-q) if q < 1 else AT_ONCE for q in track.q]
        rates.append(AT_ONCE if dies and not track.gap else math.nan)
        return lambda time: rates[min(int(time), len(rates) - 1)]
    if callable(given):
        return lambda time: given(age + time)
    require(given >= 0, name, given, "0 or more")
    return lambda time: given
