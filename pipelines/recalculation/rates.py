"""Yearly rates of exit, from the raw figures of tables and the parameters of laws."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.basis import DecrementRates
from schemas.terms import MAX_YEARS
from valuation import laws
from valuation.tables import Improvement, Table

Array = NDArray[np.float64]


def _de_moivre(law: laws.DeMoivre, x: Array, t: Array) -> Array:
    left = np.maximum(law.omega - x, t)
    return np.asarray(-law.alpha * np.log1p(-t / left))


def _gompertz(law: laws.Gompertz | laws.Makeham, x: Array, t: Array) -> Array:
    growth = math.log(law.c)
    return np.asarray(np.exp(growth * x) * np.expm1(growth * t) * (law.b / growth))


# The force of mortality, integrated from age x over the time t.
_HAZARDS: dict[type[laws.Law], Callable[[Any, Array, Array], Array]] = {
    laws.DeMoivre: _de_moivre,
    laws.ConstantForce: lambda law, x, t: law.mu * t + 0 * x,
    laws.Gompertz: _gompertz,
    laws.Makeham: lambda law, x, t: law.a * t + _gompertz(law, x, t),
    laws.Weibull: lambda law, x, t: (
        ((x + t) ** (law.n + 1) - x ** (law.n + 1)) * law.k / (law.n + 1)
    ),
    laws.Erlang: lambda law, x, t: t / law.a - np.log1p(t / (x + law.a)),
}
# The force itself, at age x.
_FORCES: dict[type[laws.Law], Callable[[Any, Array], Array]] = {
    laws.DeMoivre: lambda law, x: law.alpha / (law.omega - x),
    laws.ConstantForce: lambda law, x: law.mu + 0 * x,
    laws.Gompertz: lambda law, x: law.b * law.c**x,
    laws.Makeham: lambda law, x: law.a + law.b * law.c**x,
    laws.Weibull: lambda law, x: law.k * x**law.n,
    laws.Erlang: lambda law, x: x / (law.a * (x + law.a)),
}


def law_force(law: laws.Law, ages: Array) -> Array:
    return _FORCES[type(law)](law, ages)


def law_hazard(law: laws.Law, ages: Array, times: Array) -> Array:
    """The force integrated over these times; infinite where the law leaves nobody."""
    with np.errstate(all="ignore"):
        hazards = _HAZARDS[type(law)](law, ages, times)
    return np.where(times > 0, np.where(np.isnan(hazards), np.inf, hazards), 0.0)


def law_deaths(law: laws.Law, ages: Array, times: Array) -> Array:
    """ₜq by the law, with a row for each age and a column for each time."""
    return np.asarray(-np.expm1(-law_hazard(law, ages[:, None], times)))


def table_rates(table: Table, entry_age: int, issue_year: int, from_year: int = 0) -> Array:
    """A life's rates by policy year from 0, up to the first rate of 1 or the last one known.

    Where the table has none for the years before `from_year`, those hold 0.
    """
    dated = table.improvement or table.by_calendar_year
    life = (table, entry_age, issue_year if dated else 0)
    rates = _table_rates(*life, 0)
    return rates if len(rates) > from_year else _table_rates(*life, from_year)


@lru_cache(maxsize=20_000)
def _table_rates(table: Table, entry_age: int, issue_year: int, from_year: int) -> Array:
    rates = [0.0] * from_year
    for k, rate in enumerate(_base_rates(table, entry_age, issue_year, from_year), from_year):
        if table.improvement and rate < 1:
            factor = _improved(table.improvement, entry_age + k, issue_year + k)
            if factor is None:
                break
            rate = min(rate * factor, 1.0)
        rates.append(rate)
        if rate == 1:
            break
    return np.array(rates)


def _base_rates(table: Table, entry_age: int, issue_year: int, from_year: int) -> Iterator[float]:
    """Select rates, then ultimate ones. They stop at a missing rate, and at the table's end."""
    select = table.select.get(entry_age, ())
    ultimate = _of_law(table) if table.law else table.q
    for k in range(from_year, MAX_YEARS + len(ultimate)):
        place = k if table.by_policy_year else entry_age + k - table.first_age
        if table.by_calendar_year:
            year = issue_year + k
            year = min(year, max(table.by_calendar_year)) if table.last_year_repeats else year
            ultimate = table.by_calendar_year.get(year, ())
        if table.last_rate_repeats and k < MAX_YEARS:
            place = min(place, len(ultimate) - 1)
        if k < len(select) and (select[k] is not None or place < len(ultimate)):
            rate = select[k]
        else:
            rate = ultimate[place] if 0 <= place < len(ultimate) else None
        if rate is None:
            return
        yield rate


@lru_cache(maxsize=256)
def _of_law(table: Table) -> list[float]:
    """The law's rates. The table says only at which age it ends."""
    assert table.law
    ages = table.first_age + np.arange(len(table.q) - 1.0)
    rates = law_deaths(table.law, ages, np.ones(1))[:, 0]
    return [*np.minimum(rates, math.nextafter(1, 0)).tolist(), 1.0]


def _improved(scale: Improvement, age: int, year: int) -> float | None:
    """What the yearly falls between the base year and this year leave of a rate."""
    first, last = min(scale.base_year, year) + 1, max(scale.base_year, year)
    if first > last:
        return 1.0
    skipped = 0 if scale.first_year is None else first - scale.first_year
    if age not in scale.rates or skipped < 0:
        return None
    falls, years = scale.rates[age], last - first + 1
    listed = falls[skipped : skipped + years]
    left = math.prod(1 - fall for fall in listed) * (1 - falls[-1]) ** (years - len(listed))
    return left if year > scale.base_year else 1 / left


def years_of_life(rates: Array) -> int:
    """The years until death is certain. Rates that end below 1 are closed by one more age."""
    return len(rates) + int(not len(rates) or rates[-1] < 1)


def dependent_rates(given: Array, given_as: DecrementRates) -> Array:
    """The chance of leaving by each cause, with a row for each year. Death is column 0."""
    if given_as == "independent":
        rates = _by_constant_forces(given)
    elif given_as == "independent_uniform":
        rates = _by_uniform_exits(given)
    else:
        rates = given.copy()
    certain = given[:, 0] >= 1
    rates[certain] = 0.0
    rates[certain, 0] = 1.0
    return rates


def _by_constant_forces(given: Array) -> Array:
    """The causes share the exits as their forces; where some are certain, those share equally."""
    certain = given >= 1
    any_certain = certain.any(axis=1, keepdims=True)
    forces = np.where(any_certain, certain, -np.log1p(-np.where(certain, 0.0, given)))
    total = forces.sum(axis=1, keepdims=True)
    leave = np.where(any_certain, 1.0, -np.expm1(-total))
    return leave * quotient(forces, total)


def _by_uniform_exits(given: Array) -> Array:
    """A cause strikes at an even rate, those whom the other causes have left."""
    causes = given.shape[1]
    times, weights = quadrature(causes)
    spared = 1 - given[:, :, None] * times
    left = [np.delete(spared, cause, axis=1).prod(axis=1) @ weights for cause in range(causes)]
    return np.asarray(given * np.stack(left, axis=1))


@lru_cache
def quadrature(points: int) -> tuple[Array, Array]:
    """Times of the year and their weights, by Gauss and Legendre's rule."""
    times, weights = np.polynomial.legendre.leggauss(points)
    return (times + 1) / 2, weights / 2


def quotient(above: Array, below: Array, otherwise: Array | float = 0.0, least: float = 0) -> Array:
    """above/below where `below` exceeds `least`."""
    usable = below > least
    return np.where(usable, above / np.where(usable, below, 1.0), otherwise)
