"""Kolmogorov's forward equations, by collocation at Gauss's points over short stretches of time.

Each stretch is solved by itself, from every state, and stretches are joined as Chapman and
Kolmogorov's equation joins them. No step is shared with the engine's solver.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from pipelines.recalculation.rates import Array, quadrature

# The error of a stretch goes by the ninth power of its exits, and of its intensities' change.
_POINTS = 4
_MOST_EXITS, _MOST_CHANGE = 0.25, 0.1
_NOTHING = 1e-13


class Stretch(NamedTuple):
    """What some stretches x of time do to a life in state i, with n_t its transitions of kind t.

    `chances[x, i, j]` is the chance of ending in state j, and `counts[x, t, i, j]` is E n_t on the
    paths that end there. `pairs[x, t, u, i]` counts each t with each later u. `discounted[x, t, i]`
    counts each t at its value at the start.
    """

    chances: Array
    counts: Array
    pairs: Array
    discounted: Array

    def take(self, which: object) -> "Stretch":
        return Stretch(*(part[which] for part in self))  # type: ignore[call-overload]

    def then(self, later: "Stretch", discount: float) -> "Stretch":
        """These stretches, each followed by its later one."""
        chances, back = self.chances, self.chances.transpose(0, 2, 1)
        across = np.einsum("xtij,xuj->xtui", self.counts, later.counts.sum(axis=3))
        return Stretch(
            chances @ later.chances,
            self.counts @ later.chances[:, None] + chances[:, None] @ later.counts,
            self.pairs + across + later.pairs @ back[:, None],
            self.discounted + discount * later.discounted @ back,
        )


@cache
def _integrals() -> Array:
    """[m, l]: the weight of point l in the integral of a polynomial from 0 to point m."""
    times, powers = quadrature(_POINTS)[0][:, None], np.arange(_POINTS)
    return np.asarray(times ** (powers + 1) / (powers + 1) @ np.linalg.inv(times**powers))


class Equations:
    """Transition t leads from `ends[t][0]` to `ends[t][1]`.

    `intensities(years, times)` gives [x, point, t] for a policy year x and its row of times.
    """

    def __init__(
        self,
        states: int,
        ends: list[tuple[int, int]],
        intensities: Callable[[Array, Array], Array],
        v: float,
    ) -> None:
        self._intensities, self._v, self._one = intensities, v, np.eye(states)
        self._sources = [source for source, _ in ends]
        self._to = self._one[[target for _, target in ends]]
        leaving = self._one[self._sources]
        self._generators = leaving[:, :, None] * (self._to - leaving)[:, None]

    def solve(self, years: Array, starts: Array, length: float) -> Stretch:
        """A stretch that is too eventful is cut in two, until it is not."""
        rates = self._intensities(years, starts[:, None] + length * quadrature(_POINTS)[0])
        most, least = rates.max(axis=1), rates.min(axis=1)
        uneven = (most - least > _MOST_CHANGE * most) & (length * most > _NOTHING)
        cut = (length * most.sum(axis=1) > _MOST_EXITS) | uneven.any(axis=1)
        solved = self._collocated(rates * length, length)
        if length > _NOTHING and cut.any():
            years, starts, half = years[cut], starts[cut], length / 2
            # Where no intensity changes, the second half is the first one again.
            changes = (most != least).any(axis=1)[cut]
            years = np.concatenate([years, years[changes]])
            halves = self.solve(years, np.concatenate([starts, starts[changes] + half]), half)
            first = np.arange(len(starts))
            second = np.where(changes, len(starts) + np.cumsum(changes) - 1, first)
            joined = halves.take(first).then(halves.take(second), self._v**half)
            for part, better in zip(solved, joined, strict=True):
                part[cut] = better
        return solved

    def _collocated(self, rates: Array, length: float) -> Stretch:
        """Y′ = Y·Q + inflow holds at each point. `rates[x, m, t]` are for the stretch's length."""
        (times, weights), integrals = quadrature(_POINTS), _integrals()
        stretches, states = len(rates), len(self._one)
        size = _POINTS * states
        generator = np.tensordot(rates, self._generators, 1)
        coupled = generator[:, :, :, None] * integrals.T[:, None, :, None]
        inverse = np.linalg.inv(np.eye(size) - coupled.reshape(stretches, size, size))
        # From Y at the points to its growth over the stretch.
        growth = (generator * weights[:, None, None]).reshape(stretches, size, states)
        chances = np.tile(self._one, _POINTS) @ inverse
        flows = chances.reshape(stretches, states, _POINTS, states)[..., self._sources]
        flows = (flows * rates[:, None]).transpose(0, 3, 1, 2)
        # The counts of transition t obey the same equation, with that transition as the inflow.
        inflow = (flows @ integrals.T)[..., None] * self._to[:, None, None]
        counts = inflow.reshape(*flows.shape[:3], size) @ inverse[:, None]
        exposed = counts.reshape(inflow.shape)[..., self._sources]
        return Stretch(
            self._one + chances @ growth,
            counts @ growth[:, None] + (flows @ weights)[..., None] * self._to[:, None],
            np.einsum("xtimu,xmu->xtui", exposed, rates * weights[:, None]),
            flows @ (weights * self._v ** (length * times)),
        )
