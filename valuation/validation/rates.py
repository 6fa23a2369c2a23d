"""Whether the tables have every rate that a contract needs."""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import polars as pl

from schemas.terms import MAX_YEARS, of_life
from valuation.assumptions import Assumptions, Period
from valuation.frames import beside, uses
from valuation.keys import per_distinct
from valuation.model.dates import months_between
from valuation.model.rates import (
    Insured,
    first_known,
    insured_of,
    rate_keys,
    rates_of,
    start_fault,
    table_at,
)
from valuation.validation.findings import Findings, Rule
from valuation.validation.lives import lives_used

TERM = pl.col("term")
_UNCOVERED = pl.col("_covered").is_not_null() & (pl.col("_covered") < TERM).fill_null(True)
_READ = (
    *("_row", "_lives", "file", "line", "policy_id", "basis", "reserve_basis", "term", "deferment"),
    *(
        "issue_date",
        "issue_year",
        "in_payment",
        "exit_date",
        "sum_assured",
        "benefit_step",
        "mortality_factor",
    ),
    "kind",
    "^(sex|entry_age|birth_date|death_date)(_[1-4])?$",
)
_REACH = {
    "_years": pl.Int64,
    "_covered": pl.Int64,
    "_first": pl.Int64,
    "_start": pl.Categorical,
    "_gap": pl.Categorical,
    "_closed": pl.Categorical,
    "_end": pl.Categorical,
}


def check_rates(
    frame: pl.DataFrame, assumptions: Assumptions, period: Period, findings: Findings
) -> None:
    """Checks each life on the premium basis and on the reserving basis."""
    frame = frame.with_columns(rate_keys(assumptions)).select(_READ)
    for basis in ("basis", "reserve_basis"):
        if not uses(frame, basis):
            continue
        for life in lives_used(frame):
            insured = pl.all_horizontal(pl.col(basis, of_life("entry_age", life)).is_not_null())
            rows = frame.filter(insured)
            if rows.is_empty():
                continue
            keys = insured_of(rows, basis, life)
            rows = beside(rows, per_distinct(keys, partial(_reach, assumptions, life), _REACH))
            findings.check(rows, _rules(rows, life, period, basis))
            # Months are slow to count, and days rule out nearly everybody.
            days = pl.lit(period.closing).cast(pl.Int32) - pl.col("issue_date").cast(pl.Int32)
            findings.check(rows, [_outlives(life, period)], days + 1 >= 365 * pl.col("_years"))
        _check_causes(frame, basis, assumptions, findings)


def _reach(assumptions: Assumptions, life: int, *key: Any) -> tuple[int | str | None, ...]:
    """The years to the end of the life table, and the first and last with rates, with reasons."""
    who = Insured(*key)
    chosen, age = assumptions.bases[who.basis], who.age
    # The other causes are read at the first life's age.
    causes = list(chosen.causes())[: None if life == 1 else 1]
    death, *others = (rates_of(assumptions, who, cause) for cause in causes)
    table = table_at(assumptions, who, MAX_YEARS)
    first, cause = max(zip(map(first_known, [death, *others]), causes, strict=True))
    start = start_fault(assumptions, who, cause) if first else None
    years, last_age = len(death.q), age + len(death.q) - 1
    gaps = [(years, death.gap)] if death.gap else []
    # In the year in which death is certain the other causes need no rate.
    gaps += [(len(t.q), t.gap) for t in others if t.gap and len(t.q) < years - (not death.gap)]
    covered, gap = min(gaps, default=(None, None))
    closed = f'table "{table.name}" ends below q = 1 and is closed with q = 1 at age {last_age}'
    end = f'table "{table.name}", which ends at {last_age - death.closed}'
    if chosen.fractional_ages == "exact":
        for each in (x for x in (table, table_at(assumptions, who, 0)) if x.law is None):
            covered = 0
            gap = f'fractional_ages = "exact" needs a law, and table "{each.name}" is none'
    return years, covered, first, start, gap, closed if death.closed else None, end


def _rules(rows: pl.DataFrame, life: int, period: Period, basis: str) -> Iterator[Rule]:
    age, years, end = of_life("entry_age", life), pl.col("_years"), pl.col("_end")
    # A reserve looks ahead, so its basis needs no rate for the years gone by.
    year = months_between(pl.col("issue_date"), pl.lit(period.opening)).clip(0) // 12
    if basis == "basis":
        later = "; a table for the time in payment alone goes in the basis's mortality_in_payment"
        only_deferred = (pl.col("kind") == "annuity") & (pl.col("_first") <= pl.col("deferment"))
        hint = pl.when(only_deferred).then(pl.lit(later)).otherwise(pl.lit(""))
        yield Rule(age, pl.col("_first") > 0, pl.col("_start").cast(pl.String) + hint)
    else:
        gone = (pl.col("exit_date") <= period.opening) | (year >= TERM)
        early = (pl.col("_first") > year) & ~gone.fill_null(False)
        needs = "the reserve needs rates from age {}, but {}"
        yield Rule(age, early, pl.format(needs, pl.col(age) + year, "_start"))
    yield Rule(age, _UNCOVERED, pl.col("_gap"))
    closed = pl.col("_closed").is_not_null()
    reason = pl.format("the contract runs to age {}, past {}", pl.col(age) + TERM, end)
    yield Rule("term", closed & (years < TERM), reason)
    reaches = closed & (years <= TERM).fill_null(True)
    yield Rule(age, reaches, pl.col("_closed"), warning=True)
    single = pl.col("_lives") == 1
    never = single & ~_UNCOVERED & (pl.col("deferment") >= years)
    yield Rule("deferment", never, pl.format("the benefits would begin after {}", end))
    if uses(rows, "benefit_step"):
        last = pl.coalesce(TERM, years) - pl.col("deferment") - 1
        amount = pl.col("sum_assured") + last * pl.col("benefit_step")
        # A step of −sum/n, rounded to cents, may overshoot 0 by that rounding.
        yield Rule("benefit_step", amount < -0.005 * last, "the benefit would fall below 0")


def _outlives(life: int, period: Period) -> Rule:
    age, years = of_life("entry_age", life), pl.col("_years")
    known_alive = pl.min_horizontal(pl.lit(period.closing), "exit_date", f"death_date_{life}")
    lived = months_between(pl.col("issue_date"), known_alive) // 12
    outlives = ~_UNCOVERED & (lived >= years) & (years < TERM).fill_null(True)
    reason = pl.format("in force at age {}, beyond {}", pl.col(age) + lived, "_end")
    return Rule(age, outlives, reason)


def _check_causes(
    frame: pl.DataFrame, basis: str, assumptions: Assumptions, findings: Findings
) -> None:
    """Dependent rates may not add up to more than 1 in any year of the contract."""
    names = [
        name
        for name, chosen in assumptions.bases.items()
        if chosen.decrements and chosen.decrement_rates == "dependent"
    ]
    rows = frame.filter(pl.col(basis).is_in(names)) if names else frame.clear()
    if rows.is_empty():
        return

    @cache
    def room(*life: Any) -> list[float]:
        """By policy year, the highest mortality factor that the other causes leave room for."""
        who = Insured(*life)
        chosen = assumptions.bases[who.basis]
        tracks = [rates_of(assumptions, who, cause) for cause in chosen.causes()]
        limits = []
        for death, *others in zip(*(track.q for track in tracks), strict=False):
            left, q = 1 + 1e-12 - sum(others), death * chosen.mortality_factor
            limits.append(math.inf if death == 1 or (q == 0 and left >= 0) else left / (q or 1))
        return [math.inf if math.isnan(limit) else limit for limit in limits]

    def least(term: int | None, *life: Any) -> list[float]:
        return [min(room(*life)[:term], default=math.inf)]

    def first_year(factor: float, *life: Any) -> list[int]:
        return [next(k for k, limit in enumerate(room(*life)) if factor > limit)]

    def beside_life(rows: pl.DataFrame, column: str) -> pl.DataFrame:
        return rows.select(column).hstack(insured_of(rows, basis, 1))

    limit = per_distinct(beside_life(rows, "term"), least, {"limit": pl.Float64}).to_series()
    rows = rows.filter(pl.col("mortality_factor") > limit)
    at = per_distinct(beside_life(rows, "mortality_factor"), first_year, {"_at": pl.Int64})
    reason = pl.format(
        'the rates of the causes of basis "{}" add up to more than 1 at age {}',
        basis,
        pl.col("entry_age") + pl.col("_at"),
    )
    findings.check(rows.hstack(at), [Rule(basis, pl.col("_at").is_not_null(), reason)])
