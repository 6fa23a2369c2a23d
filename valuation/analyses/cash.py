"""The expected payments of a policy year for a unit: all of them, or those after a time."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from valuation.analyses.chain_ahead import ChainAhead
from valuation.analyses.in_force import Chances, YearAhead
from valuation.engine.solver import at_level
from valuation.frames import column, total
from valuation.keys import distinct
from valuation.model.dates import Time

# What `YearAhead` must read for this.
READ = ("v", "premium", r"(benefits|premiums|steps)\..*")
FREQUENCIES = {"premiums": "premium_frequency", "annuities": "annuity_frequency"}
_SHARES = {"premiums": "premium_share", "annuities": "annuity_share"}

# Net `premiums`, their `pattern`, `benefits`, and `premium_value` and `benefit_value` at the start
# of the policy year.
Flows = dict[str, pl.Series]
FLOWS = ("premiums", "pattern", "benefits", "premium_value", "benefit_value")
# The flows of the instalments, each with its yearly amount and its weights.
INSTALMENTS = (
    ("premiums", "premium", "premiums"),
    ("pattern", "premiums.premium_frequency", "premiums"),
    ("premium_value", "premium", "premiums_v"),
    ("benefits", "benefits.annuity_frequency", "annuities"),
    ("benefit_value", "benefits.annuity_frequency", "annuities_v"),
)


def expected(chances: Chances, values: Mapping[str, pl.Series]) -> pl.Series:
    """Σ over the states of chance times value."""
    first, *others = (chance * values[state] for state, chance in chances.items())
    return sum(others, first)


def whole_year(year: YearAhead, chances: Chances) -> Flows:
    """From the chances at the anniversary; these are the payments that the reserve counts."""

    def of_state(state: str) -> Flows:
        own, (claims, valued) = year.figures[state], year.claims_in_year(state)
        found = {
            "premiums": at_level(own, "premiums", ".expected"),
            "pattern": pl.col("premiums.expected"),
            "benefits": total(
                [
                    *(column(own, f"benefits.{x}") for x in ("anniversary", "expected")),
                    pl.lit(claims),
                ]
            ),
            "premium_value": at_level(own, "premiums", ".due"),
            "benefit_value": pl.col("benefits.due") + pl.col("v") * valued,
        }
        return own.select(**found).to_dict()

    flows = {state: of_state(state) for state in chances}
    return {x: expected(chances, {state: flows[state][x] for state in chances}) for x in FLOWS}


def instalments_after(year: YearAhead, rows: pl.DataFrame, time: Time) -> pl.DataFrame:
    """`since`, and weights that sum over the instalments after it; alike in every policy year.

    With L lives a state's chance is a polynomial of degree L in time. So its sum over the dates of
    the instalments is a weighted sum over L + 1 evenly spaced times, by Lagrange's formula.
    """
    since, lives = rows[f"{time.prefix}.s"], len(year.states.lives | year.states.others)
    if isinstance(year, ChainAhead):
        shares = {name: time(name) for name in _SHARES.values()}
        return rows.select(*FREQUENCIES.values(), since=since, **shares)
    names = (*FREQUENCIES, *_SHARES.values(), "length")
    timing = rows.select(*FREQUENCIES.values(), *map(time, names), since=since, v=year.own["v"])
    number, unique = distinct(timing)
    return _weights(unique, time, lives)[number]


def _weights(rows: pl.DataFrame, time: Time, lives: int) -> pl.DataFrame:
    since = rows["since"]
    weights, nodes, months = {"since": since.to_numpy()}, range(lives + 1), np.arange(12)

    def upright(values: pl.Series) -> NDArray[np.float64]:
        return values.to_numpy()[:, None]

    for kind, name in FREQUENCIES.items():
        if (rows[name] == 1).all():
            continue
        frequency, due = upright(rows[name]), upright(rows[f"{time.prefix}.{kind}"])
        whole = upright(rows[f"{time.prefix}.{_SHARES[kind]}"])
        dates = months / 12 / upright(rows[f"{time.prefix}.length"])
        # The shares are whole numbers of twelfths, so half of one absorbs their rounding.
        to_come = (12 * due * whole < months + 0.5) & (months + 0.5 < 12 * whole)
        to_come &= frequency * months % 12 == 0
        x = to_come * (dates - upright(since)) / np.maximum(1 - upright(since), 1e-9)
        v = upright(rows["v"]) ** dates
        for node in nodes:
            weight = lagrange(x, node, lives) * to_come / (frequency * whole)
            weights[f"{kind}_{node}"] = weight.sum(axis=1)
            weights[f"{kind}_v_{node}"] = (weight * v).sum(axis=1)
    return pl.DataFrame(weights)


def lagrange(x: NDArray[np.float64], node: int, degree: int) -> NDArray[np.float64]:
    """The weight of a polynomial's value at node/degree in its value at x."""
    factors = (
        (degree * x - other) / (node - other) for other in range(degree + 1) if other != node
    )
    return math.prod(factors, start=np.ones_like(x))


def rest_of_year(year: YearAhead, chances: Chances, instalments: pl.DataFrame) -> Flows:
    """The claims and instalments that are still to come, from the chances at `since`."""
    since, lives = instalments["since"], len(year.states.lives | year.states.others)
    claims, valued = year.claims_after(chances, since)
    flows = dict.fromkeys(("premiums", "pattern", "premium_value"), claims * 0)
    flows["benefits"] = claims
    flows["benefit_value"] = valued * year.own["v"]
    if instalments.width == 1:
        return flows
    if isinstance(year, ChainAhead):
        return _with_chain_instalments(flows, year, chances, instalments)
    times: list[pl.Series | float] = [since + (1 - since) * n / lives for n in range(1, lives)]
    later = (year.chances_at(chances, since, until) for until in [*times, 1.0])
    for node, then in enumerate([chances, *later]):
        for flow, amount, weight in INSTALMENTS:
            if f"{weight}_{node}" in instalments:
                paid = expected(
                    then, {x: year.of(column(year.figures[x], amount), x) for x in then}
                )
                flows[flow] = flows[flow] + instalments[f"{weight}_{node}"] * paid
    return flows


def _with_chain_instalments(
    flows: Flows, year: ChainAhead, chances: Chances, dates: pl.DataFrame
) -> Flows:
    premiums, annuities = (dates.select(FREQUENCIES[kind], _SHARES[kind]) for kind in FREQUENCIES)
    paid, value = year.instalments(chances, dates["since"], "premium", premiums)
    for flow, amount in (("premiums", "premium"), ("pattern", "premiums.premium_frequency")):
        flows[flow] = paid * year.yearly("premium", amount)
    flows["premium_value"] = value * year.yearly("premium", "premium")
    paid, value = year.instalments(chances, dates["since"], "annuity", annuities)
    annuity = year.yearly("annuity", "benefits.annuity_frequency")
    flows["benefits"] = flows["benefits"] + paid * annuity
    flows["benefit_value"] = flows["benefit_value"] + value * annuity
    return flows
