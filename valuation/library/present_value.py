"""The exact law of a contract's present value, from the times at which its lives die.

Time moves in steps short enough that every payment falls at the start of one. Let F_s(t) be the
value of all that state s pays up to step t. What a path has paid is then F_s(t) plus an offset
that changes only at a death. Moments follow from the offsets' power sums, and the distribution
from the offsets themselves. A weight is the probability of the deaths so far, without that of
the survivors' survival, so it too changes only at a death.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from valuation.library.checks import require_whole
from valuation.library.distribution import Discrete, Distribution, Floats, least_amount, with_slack
from valuation.model.states import Lives, subsets

Steps = NDArray[np.int64]

# Outcomes held at once. Only annuities that change at each of several deaths can have more.
MOST_OUTCOMES = 8_000_000


@dataclass(frozen=True, eq=False)
class Payments:
    """A contract in steps of `step` years, with every amount valued at the first step's start.

    `regular` is what each state in force, from the first on, pays at the start of each step and at
    the end. `exits` has for each cause its share of each step's exits, and what these cost. With a
    `force` of interest, that cost holds at the step's start and is discounted within the step.
    `alive` gives each life's probability of living to given times.
    """

    step: float
    regular: Mapping[Lives, Floats]
    exits: Sequence[tuple[Floats, Floats]]
    force: float
    alive: Mapping[int, Callable[[Floats], Floats]]


class PresentValue(Distribution):
    """The present value of one contract's benefits, or of its loss."""

    def __init__(self, payments: Payments) -> None:
        self._payments = payments
        self._paid = {alive: np.cumsum(paid) for alive, paid in payments.regular.items()}
        self._first = next(iter(self._paid))
        self._steps = len(self._paid[self._first]) - 1
        self._times: Floats = np.arange(self._steps + 1, dtype=float) * payments.step
        self._alive = {life: alive(self._times) for life, alive in payments.alive.items()}

    @cached_property
    def mean(self) -> float:
        return self._around(0.0, 1)

    @cached_property
    def variance(self) -> float:
        return max(0.0, self._around(self.mean, 2))

    def moment(self, order: int) -> float:
        require_whole(order, "order")
        return self._around(0.0, int(order))

    def cdf(self, amount: float) -> float:
        total, amount = self._law.cdf(amount), with_slack(amount)
        for state, (step, base, claim, weight) in self._outcomes[1]:
            late = claim * self._step_discount
            for n in np.flatnonzero((base + claim <= amount) != (base + late <= amount)):
                wait = math.log(claim[n] / max(amount - base[n], 1e-300)) / self._payments.force
                at = np.array([int(step[n])])
                early, whole = (self._exits(state, at, t)[0] for t in (wait, self._payments.step))
                # The law of the highest amounts has left out all of this step's exits.
                total += weight[n] * (whole - early if late[n] < claim[n] else early)
        return min(1.0, float(total))

    def quantile(self, level: float) -> float:
        timed = [rows for _, rows in self._outcomes[1]]
        if not timed:
            return self._law.quantile(level)
        ends = [base + claim * v for _, base, claim, _ in timed for v in (1, self._step_discount)]
        return least_amount(self.cdf, level, np.concatenate([self._law.amounts, *ends]))

    @property
    def grid_error(self) -> float:
        """The most by which an amount of the distribution is off; the moments never are.

        It is 0 unless the ways in which the lives can die are too many to list.
        """
        return self._outcomes[2]

    def frame(self) -> pl.DataFrame:
        """`amount, probability, cumulative`. A month's immediate claims stand at their highest."""
        return self._law.frame()

    @property
    def _step_discount(self) -> float:
        return math.exp(-self._payments.force * self._payments.step)

    @property
    def _law(self) -> Discrete:
        return self._outcomes[0]

    def _transitions(self, state: Lives) -> Iterator[tuple[Lives, Floats, Floats]]:
        """Each state in force that can follow, with the weight and the offset's change by step."""
        for target in subsets(state)[:-1]:
            if target in self._paid:
                deaths = [-np.diff(self._alive[life]) for life in sorted(state - target)]
                yield target, np.prod(deaths, axis=0), (self._paid[state] - self._paid[target])[:-1]

    def _exits(self, state: Lives, steps: Steps, wait: float) -> Floats:
        """The probability that the state's lives begin these steps and end the contract by then."""
        lives = sorted(state)
        if wait >= self._payments.step:
            later = {life: self._alive[life][steps + 1] for life in lives}
        else:
            later = {life: self._payments.alive[life](self._times[steps] + wait) for life in lives}
        dead = {life: self._alive[life][steps] - later[life] for life in lives}
        ways = [
            np.prod([(later if life in left else dead)[life] for life in lives], axis=0)
            for left in subsets(state)
            if left not in self._paid
        ]
        return np.asarray(np.sum(ways, axis=0))

    def _survivors(self, state: Lives) -> float:
        return math.prod(self._alive[life][-1] for life in sorted(state))

    def _around(self, centre: float, order: int) -> float:
        """E (X − centre)^order."""

        def shifted(sums: Floats, powers: Sequence[Floats], to: int) -> Floats:
            terms = [math.comb(to, j) * sums[j] * powers[to - j] for j in range(to + 1)]
            return np.asarray(np.sum(terms, axis=0))

        orders = range(order + 1)
        arrivals = {state: np.zeros((order + 1, self._steps + 1)) for state in self._paid}
        arrivals[self._first][0, 0] = 1.0
        total = 0.0
        for state, paid in self._paid.items():
            sums = arrivals[state].cumsum(axis=1)
            for target, weight, change in self._transitions(state):
                powers = [weight * change**j for j in orders]
                arrivals[target][:, 1:] += [shifted(sums[:, :-1], powers, j) for j in orders]
            last = [self._survivors(state) * (paid[-1] - centre) ** j for j in orders]
            total += float(shifted(sums[:, -1], last, order))
            exits = self._exit_powers(state, paid[:-1] - centre, order)
            total += float(shifted(sums[:, :-1], exits, order).sum())
        return total

    def _exit_powers(self, state: Lives, base: Floats, order: int) -> list[Floats]:
        """By step, E[(base + claim)^j; an exit], by parts where the claim's moment matters."""
        payments, steps = self._payments, np.arange(self._steps)
        powers = [np.zeros(self._steps) for _ in range(order + 1)]
        exits = self._exits(state, steps, payments.step)
        for share, claim in payments.exits:
            for j in range(order + 1):
                powers[j] += share * exits * (base + claim * self._step_discount) ** j
        nodes, weights = leggauss(16) if payments.force else ((), ())
        for node, weight in zip(nodes, weights, strict=True):
            wait = (node + 1) / 2 * payments.step
            mass = self._exits(state, steps, wait) * weight / 2 * payments.step * payments.force
            for share, claim in payments.exits:
                value = claim * math.exp(-payments.force * wait)
                for j in range(1, order + 1):
                    powers[j] += share * mass * j * value * (base + value) ** (j - 1)
        return powers

    @cached_property
    def _outcomes(self) -> tuple[Discrete, list[tuple[Lives, Floats]], float]:
        """The law of each outcome's highest amount, the outcomes with a range, and the error."""
        arrivals: dict[Lives, list[tuple[Floats, Floats, Steps]]] = {s: [] for s in self._paid}
        arrivals[self._first].append((np.zeros(1), np.ones(1), np.zeros(1, int)))
        errors = dict.fromkeys(self._paid, 0.0)
        amounts, chances, timed = [], [], []
        for state, paid in self._paid.items():
            offsets, weights, error = self._occupancy(arrivals.pop(state))
            errors[state] += error
            amounts.append(offsets + paid[-1])
            chances.append(weights[:, -1] * self._survivors(state))
            row, step = np.nonzero(weights[:, :-1])
            offset, weight = offsets[row], weights[row, step]
            for target, deaths, change in self._transitions(state):
                arrivals[target].append((offset + change[step], weight * deaths[step], step + 1))
                errors[target] = max(errors[target], errors[state])
            exits = self._exits(state, np.arange(self._steps), self._payments.step)[step]
            for share, cost in self._payments.exits:
                rows = np.array([step, offset + paid[step], cost[step], weight * share[step]])
                highest = np.maximum(rows[2], rows[2] * self._step_discount)
                amounts.append(rows[1] + highest)
                chances.append(rows[3] * exits)
                if self._payments.force:
                    timed.append((state, rows[:, (chances[-1] > 0) & (rows[2] != 0)]))
        law = Discrete.of(np.concatenate(amounts), np.concatenate(chances))
        return law, timed, max(errors.values())

    def _occupancy(
        self, arrivals: list[tuple[Floats, Floats, Steps]]
    ) -> tuple[Floats, Floats, float]:
        """A state's distinct offsets, the weight of each at each step, and their rounding."""
        offset, weight, step = (np.concatenate(part) for part in zip(*arrivals, strict=True))
        offset, weight, step = (part[weight > 0] for part in (offset, weight, step))
        width = self._steps + 1
        most, error = MOST_OUTCOMES // (len(self._paid) * width), 0.0
        offsets, row = np.unique(offset, return_inverse=True)
        if len(offsets) > most:
            offsets, spacing = np.linspace(offsets[0], offsets[-1], most, retstep=True)
            row, error = np.rint((offset - offsets[0]) / spacing).astype(int), float(spacing) / 2
        weights = np.bincount(row * width + step, weight, len(offsets) * width).astype(float)
        return offsets, weights.reshape(len(offsets), width).cumsum(axis=1), error
