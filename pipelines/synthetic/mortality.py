"""The synthetic company's rates of exit, and times of exit drawn from them."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from valuation.laws import Makeham
from valuation.tables import Table

Floats = NDArray[np.float64]

LAST_AGE = 120
ACCIDENT_FORCE = 0.0005
LAPSE_FORCE = 0.05


def _makeham(s: float, g: float, c: float) -> Makeham:
    """The law whose survivors are l = k·s^x·g^(c^x)."""
    return Makeham(-math.log(s), -math.log(g) * math.log(c), c)


# The published parameters of Belgium's regulatory tables: MK and FK for cover on death, MR and FR
# for cover on survival.
LAWS = {
    "assured_men": _makeham(0.999106875782, 0.999549614043, 1.103798111448),
    "assured_women": _makeham(0.999257048061, 0.999902624311, 1.118239062025),
    "annuitant_men": _makeham(0.999441703848, 0.999733441115, 1.101077536030),
    "annuitant_women": _makeham(0.999669730966, 0.999951440172, 1.116792453830),
}


@cache
def table_rates(name: str) -> Floats:
    """One table's q by age, from 0."""
    return np.array(Table.from_law(LAWS[name], LAST_AGE).q, np.float64).round(8)


def table_text(name: str) -> str:
    """One table as a file of age and qx."""
    return "age,qx\n" + "".join(f"{age},{q:.8f}\n" for age, q in enumerate(table_rates(name)))


def years_to_exit(rng: np.random.Generator, force: Floats) -> Floats:
    """Waiting times under constant forces; infinite where the force is 0."""
    with np.errstate(divide="ignore"):
        return -np.log(rng.random(len(force))) / force


def years_to_death(
    rng: np.random.Generator,
    age: Floats,
    annuitant: NDArray[np.bool_],
    woman: NDArray[np.bool_],
    factor: Floats,
) -> Floats:
    """Future lifetimes at `factor` times each life's force of mortality."""
    laws = np.array([(law.a, law.b, law.c) for law in LAWS.values()])
    a, b, c = laws[2 * annuitant + woman].T
    return years_to_move(rng, age, factor * a, factor * b, c)


def years_to_move(
    rng: np.random.Generator, age: Floats, a: Floats, b: Floats, c: Floats | float
) -> Floats:
    """Waiting times under the force a + b·c^age; infinite where a falling one never acts.

    Makeham's time is the shorter of an exponential and a Gompertz one, and both invert.
    """
    by_chance = years_to_exit(rng, a)
    with np.errstate(invalid="ignore"):
        by_age = np.log1p(years_to_exit(rng, b * c**age) * np.log(c)) / np.log(c)
    return np.asarray(np.fmin(by_chance, by_age))
