"""The run-off after the current policy year, worked out on cells and not on policies.

With L independent lives a state's chance is a polynomial of degree L in the time of the year. So
whatever a policy pays or holds around its 31 December is a weighted sum of its cell's figures at
L + 1 fixed times, with the same weights in every year. The weights of all policies in one cell and
policy year are added up, and only those sums are carried through the years.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from valuation.analyses import cash
from valuation.analyses.in_force import Chances, YearAhead
from valuation.analyses.year_end import READ, RESERVE, YEAR_END, scales
from valuation.engine.reserve_year import ReserveYear
from valuation.engine.solver import Solution
from valuation.frames import ONE, ZERO, column, less
from valuation.keys import distinct
from valuation.model.chain import Chain
from valuation.model.dates import has_odd_months
from valuation.model.states import States
from valuation.model.years import PolicyYears

Array = NDArray[np.float64]
ByState = dict[str, pl.Series]


class Part(NamedTuple):
    """One summand of a `flow`: a `figure` at one of the fixed times, or for the whole year."""

    flow: str
    figure: str
    node: int | None = None

    @property
    def is_after_year_end(self) -> bool:
        return self.node is not None and self.flow != "reserve"


def applies(states: States, rows: pl.DataFrame) -> bool:
    """Not to a chain, to causes beside several lives, or to a short last year."""
    return not (isinstance(states, Chain) or states.others or has_odd_months(rows))


def later_years(
    solution: Solution, now: YearAhead, rows: pl.DataFrame, seeds: Chances
) -> Iterator[pl.DataFrame]:
    """Money by product and year. `seeds` are the rows' chances at their next anniversary."""
    number, groups = distinct(rows.select("product", "year", "cell", k=pl.col("_end.k") + 1))
    weights, group = _weights(now, rows), number.to_numpy().astype(np.intp)
    parts = list(weights)
    sums = {
        state: np.column_stack(
            [np.bincount(group, (x * seed).to_numpy()) for x in weights.values()]
        )
        for state, seed in seeds.items()
    }
    groups = groups.with_columns(left=solution.years.n[groups["cell"]] - groups["k"])

    # Each cell from the first year that any of its policies has before it.
    cells = groups.group_by("cell").agg(pl.min("k"), pl.max("left"))
    cells = cells.sort("left", "cell", descending=True).with_row_index("place")
    years = PolicyYears(cells["left"])
    cell, k = cells["cell"][years.cell], cells["k"][years.cell] + years.k
    year = YearAhead(solution, now.state, cell, k, *READ)
    names = {part.figure for part in parts} - {*cash.FLOWS}
    amounts = {name: _amounts(year, name) for name in names}
    figures = {state: _figures(year, state, amounts, parts) for state in seeds}
    moves = {way: chance.to_numpy()[:, None] for way, chance in year.a_year_on().items()}

    groups = groups.with_row_index("group").join(cells.select("cell", "place"), on="cell")
    groups = groups.sort("left", "group", descending=True)
    for own in groups.partition_by("product", "year"):
        in_force = {state: x[own["group"].to_numpy()] for state, x in sums.items()}
        yearly = np.array(list(_carried(in_force, own, years, figures, moves)))
        yield from _by_calendar_year(own, dict(zip(parts, yearly.T, strict=True)))


def _weights(now: YearAhead, rows: pl.DataFrame) -> dict[Part, pl.Series]:
    """What each policy has of each part, in money. Values are carried from the day of issue."""
    lives, scale = len(now.states.lives), scales(now, rows, -rows["_end.k"] - rows["_end.s"])
    from_start = rows.with_columns(YEAR_END.named(s=ZERO))
    instalments = cash.instalments_after(now, from_start, YEAR_END)
    held = rows.select(
        ReserveYear(**{part: ONE}).at(YEAR_END).alias(name)
        for part, name in zip(("now", "later", "premium", "annuity"), RESERVE, strict=False)
        if any(name in figures for figures in now.figures.values())
    )
    weights = {Part(flow, flow): scale[flow] for flow in cash.FLOWS}
    for node in range(lives + 1):
        share = pl.Series(cash.lagrange(rows["_year_end.s"].to_numpy(), node, lives))
        found = {Part("reserve", x.name, node): share * x for x in held}
        if node < lives:
            found |= {Part(flow, flow, node): share for flow in ("benefits", "benefit_value")}
        for flow, amount, weight in cash.INSTALMENTS:
            if f"{weight}_{node}" in instalments:
                found[Part(flow, amount, node)] = instalments[f"{weight}_{node}"]
        weights |= {part: scale[part.flow] * x for part, x in found.items()}
    return weights


def _figures(year: YearAhead, state: str, amounts: dict[str, ByState], parts: list[Part]) -> Array:
    """A column for each part, for a unit that begins the year in this state."""
    lives, begun = len(year.states.lives), {state: pl.ones(year.own.height, eager=True)}
    found: dict[tuple[str, int | None], pl.Series] = {
        (flow, None): x for flow, x in cash.whole_year(year, begun).items()
    }
    reach = {each.name for each in year.states.within_reach(year.states[state])}
    for node in range(lives + 1):
        later = year.chances_at(begun, 0.0, node / lives) if node else begun
        then = {x: chance for x, chance in later.items() if x in reach}
        if node < lives:
            claims, valued = year.claims_after(then, node / lives)
            found |= {("benefits", node): claims, ("benefit_value", node): valued * year.own["v"]}
        found |= {(name, node): cash.expected(then, x) for name, x in amounts.items()}
    to_issue = (year.own["v"].log() * year.own["k"]).exp()
    columns = (
        found[part.figure, part.node] * to_issue
        if part.flow.endswith("_value")
        else found[part.figure, part.node]
        for part in parts
    )
    return pl.DataFrame({str(i): x for i, x in enumerate(columns)}).to_numpy(order="c")


def _amounts(year: YearAhead, name: str) -> ByState:
    """By 31 December the anniversary has passed, and what was due on it is out of the reserve."""
    found = {}
    for state, figures in year.figures.items():
        due = column(figures, "benefits.anniversary") if name == "reserve" else ZERO
        found[state] = year.of(less(column(figures, name), due), state)
    return found


def _carried(
    in_force: dict[str, Array],
    groups: pl.DataFrame,
    years: PolicyYears,
    figures: dict[str, Array],
    moves: dict[tuple[str, str], Array],
) -> Iterator[Array]:
    """Year after year, each part's total. The groups come longest first, and drop off the end."""
    left, place = (groups[name].to_numpy().astype(np.intp) for name in ("left", "place"))
    starts = np.array(years.starts)
    for gone in range(left[0] + 1):
        running = np.count_nonzero(left >= gone)
        rows = starts[left[:running] - gone] + place[:running]
        before, in_force = {state: x[:running] for state, x in in_force.items()}, {}
        each = (np.einsum("gp,gp->p", x, figures[y].take(rows, 0)) for y, x in before.items())
        yield np.sum(list(each), axis=0)
        for (source, target), chance in moves.items():
            arrived = before[source] * chance[rows]
            in_force[target] = in_force[target] + arrived if target in in_force else arrived


def _by_calendar_year(groups: pl.DataFrame, yearly: dict[Part, Array]) -> Iterator[pl.DataFrame]:
    """A policy year goes to the calendar year in which it begins, but for what comes after that."""
    nothing = np.zeros(groups["left"][0] + 1)
    whole, after = (dict.fromkeys((*cash.FLOWS, "reserve"), nothing) for _ in range(2))
    for part, amounts in yearly.items():
        sums = after if part.is_after_year_end else whole
        sums[part.flow] = sums[part.flow] + amounts
    before = {flow: whole[flow] - after[flow] for flow in whole}
    for years_on, flows in enumerate((before, after), start=1):
        year = groups["year"][0] + years_on + pl.int_range(pl.len())
        yield pl.DataFrame(flows).with_columns(product=groups["product"][0], year=year)
