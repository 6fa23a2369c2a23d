"""One policy year of a Markov chain, month by month, from Kolmogorov's forward equations.

Indices: i and j are the living states, t and u the transitions, and m the 13 ends of months.
Each year is solved on its own, so that no figure depends on what else is being valued.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# An intensity at a time within the year, or the same all year.
Intensity = float | Callable[[float], float]
# Each transition's two states; None is the end of the contract.
Ends = tuple[tuple[int, int | None], ...]

_MONTHS = np.arange(13) / 12


@dataclass(frozen=True, eq=False)
class Year:
    """What a life does in the year. `chances` and `counts` go from one month's end to another.

    The rest start with the year: `values[m, i, t]` is what 1 paid at once on each transition has
    grown to by m, and `products[m, i, t, u]` is the mean of the product of two counts.
    `rates[m, t]` is the integrated intensity, or where probabilities are given the probability.
    """

    between: Callable[[int], tuple[Array, Array]]
    values: Array
    products: Array
    rates: Array
    one_move: bool = False

    @cached_property
    def from_start(self) -> tuple[Array, Array]:
        """`chances[0]` and `counts[0]`."""
        return self.between(0)

    @cached_property
    def chances(self) -> Array:
        """[m0, m1, i, j]: the probability of j at m1, from i at m0. Nobody moves before m0."""
        return np.stack([self.between(month)[0] for month in range(13)])

    @cached_property
    def counts(self) -> Array:
        """[m0, m1, i, t]: the expected number of transitions t until m1, from i at m0."""
        return np.stack([self.between(month)[1] for month in range(13)])


def solved_year(
    ends: Ends, states: int, intensities: Sequence[Intensity], hazards: Array, force: float
) -> Year:
    """The year under these intensities, whose integrals by month are `hazards`."""
    monthly = _months(ends, states, intensities, force)
    step, moved = monthly[:, :, 0, :states].copy(), monthly[:, :, 0, states:].copy()

    def between(first: int) -> tuple[Array, Array]:
        chances, counts = _unmoved(states, len(ends))
        for m in range(first, 12):
            chances[m + 1], counts[m + 1] = chances[m] @ step[m], counts[m] + chances[m] @ moved[m]
        return chances, counts

    chances, counts = between(0)
    values, ordered = np.zeros_like(counts), np.zeros((13, states, len(ends), len(ends)))
    marked = np.zeros((states, len(ends), states))  # the mean of n_t, counted where the life is
    for m in range(12):
        values[m + 1] = values[m] * np.exp(force / 12) + chances[m] @ monthly[m, :, -1, states:]
        within = np.tensordot(chances[m], monthly[m, :, 1:-1], 1)
        ordered[m + 1] = ordered[m] + marked @ moved[m] + within[:, :, states:]
        marked = marked @ step[m] + within[:, :, :states]
    return Year(between, values, ordered + ordered.swapaxes(2, 3) + _diagonal(counts), hazards)


def _months(ends: Ends, states: int, intensities: Sequence[Intensity], force: float) -> Array:
    """Each month from each state, as rows of (where the life is, its transitions).

    Row 0 is P′ = P·Q with the counts. Row 1 + t is the same weighted by the count of t so far,
    which gives the products. The last row lets the counts earn interest.
    """
    from scipy.integrate import solve_ivp

    ways = len(ends)
    sources, (change, entered) = [source for source, _ in ends], _incidence(ends, states)
    effect = np.hstack([change, np.eye(ways)])
    start = np.zeros((12, states, ways + 2, states + ways))
    start[:, :, 0, :states] = np.eye(states)
    rates = np.array([[0.0 if callable(each) else each for each in intensities]] * 12)
    varying = [(t, each) for t, each in enumerate(intensities) if callable(each)]

    def slope(time: float, flat: Array) -> Array:
        now, times = flat.reshape(start.shape), (_MONTHS[:12] + time).tolist()
        for t, intensity in varying:
            rates[:, t] = list(map(intensity, times))
        flows = now.take(sources, axis=-1) * rates[:, None, None, :]
        result: Array = (flows.reshape(-1, ways) @ effect).reshape(start.shape)
        result[:, :, 1:-1, :states] += flows[:, :, 0, :, None] * entered
        result[:, :, -1, states:] = force * now[:, :, -1, states:] + flows[:, :, 0]
        return result.ravel()

    path = solve_ivp(
        slope, (0, 1 / 12), start.ravel(), "DOP853", first_step=1 / 12, rtol=1e-11, atol=1e-12
    )
    end: Array = path.y[:, -1].reshape(start.shape)
    return end.clip(0) if path.success else end * np.nan


def one_move_year(
    ends: Ends, states: int, rates: Array, share: Callable[[float], float], force: float
) -> Year:
    """A year with one move at most. Of the probabilities `rates`, this share falls by each time."""
    shares = np.array([share(time) for time in _MONTHS.tolist()])
    # By parts: the moves so far, and the interest that they have earned.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    within = _MONTHS[:12, None] + (nodes + 1) / 24
    earned = np.vectorize(share, [float])(within) * np.exp(-force * within) @ weights * force / 24
    value = shares + np.exp(force * _MONTHS) * np.append(0.0, earned.cumsum())
    own = np.zeros((states, len(ends)))
    own[[source for source, _ in ends], range(len(ends))] = rates
    change = _incidence(ends, states)[0]

    def between(first: int) -> tuple[Array, Array]:
        staying = 1 - shares[first] * own.sum(axis=1, keepdims=True)
        ahead = (shares - shares[first]).clip(0)[:, None, None]
        # A life that should have moved by now does so at once.
        at_once = np.sign(_MONTHS - _MONTHS[first]).clip(0)[:, None, None]
        counts = own * np.where(staying > 0, ahead / np.where(staying > 0, staying, 1), at_once)
        return (np.eye(states) + counts @ change).clip(0), counts

    counts = between(0)[1]
    return Year(
        between, own * value[:, None, None], _diagonal(counts), np.outer(shares, rates), True
    )


def _incidence(ends: Ends, states: int) -> tuple[Array, Array]:
    """[t, j]: what each transition adds to the state j, and whether it enters it."""
    entered = np.array([[float(j == target) for j in range(states)] for _, target in ends])
    left = np.array([[float(j == source) for j in range(states)] for source, _ in ends])
    return entered - left, entered


def _unmoved(states: int, ways: int) -> tuple[Array, Array]:
    return np.tile(np.eye(states), (13, 1, 1)), np.zeros((13, states, ways))


def _diagonal(counts: Array) -> Array:
    return counts[..., None] * np.eye(counts.shape[-1])
