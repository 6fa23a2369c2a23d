"""Which yearly rates each life of a policy meets, and for how many years."""

import math
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from schemas.basis import Tables
from schemas.terms import MAX_YEARS, of_life
from valuation.assumptions import Assumptions
from valuation.keys import per_distinct
from valuation.model.states import DEATH, States, is_death
from valuation.model.years import PolicyYears
from valuation.tables import Table, Track


class Insured(NamedTuple):
    """What decides one life's rates. `in_payment` is the year from which an annuity is paid."""

    basis: str
    sex: str | None
    age: int
    issue_year: int
    in_payment: int | None


def insured_of(cells: pl.DataFrame, basis: str, life: int) -> pl.DataFrame:
    """The `Insured` of one life of each cell, on the basis in this column."""
    own = (of_life(name, life) for name in ("sex", "entry_age"))
    return cells[basis, *own, "issue_year", "in_payment"]


def rate_keys(assumptions: Assumptions) -> list[pl.Expr]:
    """`issue_year` and `in_payment`; constant where no table needs them, which keeps cells few."""
    generational = any(table.generational for table in assumptions.tables.values())
    year = pl.col("issue_date").dt.year() if generational else pl.lit(0, pl.Int32)
    changes = any(basis.mortality_in_payment for basis in assumptions.bases.values())
    paid_from = pl.when(pl.col("kind") == "annuity").then("deferment")
    return [
        year.alias("issue_year"),
        (paid_from if changes else pl.lit(None, pl.Int64)).alias("in_payment"),
    ]


def table_at(assumptions: Assumptions, insured: Insured, k: int, cause: str = DEATH) -> Table:
    """The table of a cause in policy year k. A KeyError means that the life's sex has none."""
    basis = assumptions.bases[insured.basis]
    names: Tables = basis.causes().get(cause) or basis.moves()[cause]
    if cause == DEATH and insured.in_payment is not None and k >= insured.in_payment:
        names = basis.mortality_in_payment or names
    if isinstance(names, dict):
        only_one = insured.sex is None and len(names) == 1
        names = next(iter(names.values())) if only_one else names[insured.sex or ""]
    return assumptions.tables[names]


@lru_cache(maxsize=20_000)
def rates_of(assumptions: Assumptions, insured: Insured, cause: str = DEATH) -> Track:
    """The rates of one cause by policy year; NaN in the years before the table starts."""
    first, last = (table_at(assumptions, insured, k, cause) for k in (0, MAX_YEARS))
    rates = _rates(first, insured.age, insured.issue_year * first.generational, is_death(cause))
    paid_from = insured.in_payment or 0
    if first is last or len(rates.q) - rates.closed < paid_from:
        return rates
    year = (insured.issue_year + paid_from) * last.generational
    later = _rates(last, insured.age + paid_from, year, True)
    return Track((*rates.q[:paid_from], *later.q), later.gap, later.closed)


def first_known(rates: Track) -> int:
    """The first year from which on the rates are known."""
    if not math.isnan(sum(rates.q)):
        return 0
    return max(k + 1 for k, rate in enumerate(rates.q) if math.isnan(rate))


def start_fault(assumptions: Assumptions, insured: Insured, cause: str) -> str | None:
    """Why the first year without a rate has none."""
    rates = rates_of(assumptions, insured, cause).q
    k = next(k for k, rate in enumerate(rates) if math.isnan(rate))
    return (
        table_at(assumptions, insured, k, cause).track(insured.age + k, insured.issue_year + k).gap
    )


@lru_cache(maxsize=50_000)
def _rates(table: Table, age: int, year: int, close: bool) -> Track:
    # A prospective reserve needs no rates for the years gone by; NaN spoils whatever uses one.
    rates = table.track(age, year, close=close)
    for first in range(1, 0 if rates.q else MAX_YEARS - age):
        later = table.track(age, year, close=close, from_year=first)
        if len(later.q) > first:
            return Track((*[math.nan] * first, *later.q[first:]), later.gap, later.closed)
    return rates


def contract_years(cells: pl.DataFrame, states: States, assumptions: Assumptions) -> pl.Series:
    """n: the term, or for life the years until the tables leave no state in force."""
    if not cells["term"].null_count():
        return cells["term"].alias("n")
    years = {
        life: per_distinct(
            insured_of(cells, "valued_on", life),
            lambda *key: [len(rates_of(assumptions, Insured(*key)).q)],
            {f"years_{life}": pl.Int64},
        ).to_series()
        for life in states.lives
    }
    lasts = [pl.min_horizontal(years[life] for life in state.alive) for state in states.living]
    for_life = pl.max_horizontal(*lasts, pl.col("deferment") + pl.col("guarantee_term"))
    return cells.select(n=pl.coalesce("term", for_life)).to_series()


def yearly_rates(
    insured: pl.DataFrame, assumptions: Assumptions, cause: str, years: PolicyYears
) -> pl.Series:
    """The table's rate in each row's year. Past the last rate nobody is left to need one."""
    flat: list[float] = []

    def place(*key: object) -> tuple[int, int]:
        rates = rates_of(assumptions, Insured._make(key), cause).q
        flat.extend(rates)
        flat.append(float(is_death(cause)))
        return len(flat) - len(rates) - 1, len(rates)

    places = per_distinct(insured, place, {"start": pl.Int32, "length": pl.Int32})[years.cell]
    index = places.select(pl.col("start") + pl.min_horizontal("length", years.k)).to_series()
    return pl.Series(flat, dtype=pl.Float64)[index.cast(pl.UInt32)]
