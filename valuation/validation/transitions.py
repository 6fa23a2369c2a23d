"""Whether a basis has a rate for every transition and year that a contract needs."""

import math
from functools import cache
from typing import Any

import polars as pl

from schemas.terms import MAX_YEARS
from valuation.assumptions import Assumptions, Period
from valuation.keys import per_distinct
from valuation.model.chain import chain_of
from valuation.model.dates import months_between
from valuation.model.intensities import LifeRates, RatedYear, life_rates
from valuation.model.rates import Insured, insured_of, rate_keys, start_fault
from valuation.model.states import DEATH
from valuation.validation.findings import Findings, Rule


def check_transitions(
    frame: pl.DataFrame, assumptions: Assumptions, period: Period, findings: Findings
) -> None:
    """Checks the premium basis from issue, and the reserving basis from the period's start."""
    frame = frame.with_columns(rate_keys(assumptions))
    gone = (pl.col("exit_date") <= period.opening).fill_null(False)
    year = months_between(pl.col("issue_date"), pl.lit(period.opening)).clip(0) // 12
    firsts = {"basis": pl.lit(0), "reserve_basis": pl.when(gone).then(MAX_YEARS).otherwise(year)}

    @cache
    def life(ends_in: str | None, factor: float, *key: Any) -> LifeRates:
        chain = chain_of(assumptions.bases[key[0]], ends_in=ends_in)
        return life_rates(assumptions, Insured(*key), chain.moves, factor)

    faults: dict[RatedYear, str | None] = {}

    def fault(year: RatedYear, k: int, *key: Any) -> str | None:
        # A sound year is so for every life that meets it; a fault is put in each one's own words.
        if faults.get(year, "unknown"):
            faults[year] = _fault(life(*key), k, assumptions, Insured(*key[2:]))
        return faults[year]

    def first_fault(first: int, term: int | None, *key: Any) -> list[str | None]:
        rates = life(*key)
        years = rates.years(min(term or MAX_YEARS, len(rates.tracks[DEATH].q)))
        found = (fault(years[k], k, *key) for k in range(first, len(years)))
        reason = next(filter(None, found), None)
        # As with `mortality`, a table's end stops a contract with a term, and warns one for life.
        for name, track in rates.tracks.items():
            table = rates.tables[name]
            if track.closed and table is not rates.tables[DEATH] and len(track.q) < len(years):
                closed = f'table "{table.name}" of "{name}" ends at age {table.last_age}'
                if term:
                    return [reason or f"the contract runs on, but {closed}", None]
                return [reason, f"{closed} below q = 1, and is closed with q = 1"]
        return [reason, None]

    for basis, first in firsts.items():
        rows = frame.filter(pl.col(basis).is_in(assumptions.bases_with_transitions()))
        if rows.height:
            keys = rows.select(first.alias("first"), "term", "ends_in", "mortality_factor")
            keys = keys.hstack(insured_of(rows, basis, 1))
            kinds = dict.fromkeys(("_fault", "_doubt"), pl.Categorical)
            rules = (Rule(basis, pl.col(x).is_not_null(), pl.col(x), x == "_doubt") for x in kinds)
            findings.check(rows.hstack(per_distinct(keys, first_fault, kinds)), rules)


def _fault(life: LifeRates, k: int, assumptions: Assumptions, who: Insured) -> str | None:
    if life.is_last(k):
        return None
    rates = {way: life.probability(way.name, k) for way in life.moves}
    for way, rate in rates.items():
        track, table = life.tracks[way.name], life.tables[way.name]
        if math.isnan(rate):
            ended = f'table "{table.name}" ends with its rate of 1, before age {who.age + k}'
            why = start_fault(assumptions, who, way.name) if k < len(track.q) else track.gap
            return f'no rate for "{way.name}": {why or ended}'
        if life.basis.fractional_ages == "exact" and table.law is None:
            return f'fractional_ages = "exact" needs a law, and table "{table.name}" is none'
    for state in life.basis.states() if life.basis.by_probabilities else ():
        if (out := sum(x for way, x in rates.items() if way.source == state)) > 1 + 1e-12:
            return f'the probabilities out of "{state}" add up to {out:g} at age {who.age + k}'
    return None
