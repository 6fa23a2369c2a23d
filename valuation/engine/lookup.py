"""From phases to their cells and back: the solved figures of the years that each one needs."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import polars as pl

from valuation.assumptions import Assumptions
from valuation.engine.cells import chunks
from valuation.engine.solver import Solution, solve
from valuation.frames import in_order
from valuation.keys import distinct
from valuation.model.states import ACTIVE


class Wanted(NamedTuple):
    """The columns to read in each phase's year k; without a k, at issue and in the first state.

    `X_next` is X at k + 1, `X_last` is X at the contract's end, and `X@` is X on each transition.
    """

    k: pl.Series | None
    columns: Collection[str]


def look_up(
    cells: pl.DataFrame, state: pl.Series, wanted: Mapping[str, Wanted], assumptions: Assumptions
) -> pl.DataFrame:
    """A row for each row of cells, with a column `<year>.<name>` for each figure, per unit.

    A figure that none of them has is left out.
    """
    return look_up_numbered(*distinct(cells), state, wanted, assumptions)


def look_up_numbered(
    number: pl.Series,
    unique: pl.DataFrame,
    state: pl.Series,
    wanted: Mapping[str, Wanted],
    assumptions: Assumptions,
) -> pl.DataFrame:
    """The same for rows whose `number` among the `unique` cells is known."""
    groups = list(chunks(unique, assumptions))
    solved = pl.concat(
        group.select("cell", chunk=index).with_row_index("place")
        for index, (_, group) in enumerate(groups)
    )
    places = solved.sort("cell").drop("cell").rechunk()[number]
    places = _with_years(places, state, wanted)
    parts: list[pl.DataFrame] = []
    for index, (model, group) in enumerate(groups):
        solution = solve(model, group, assumptions, names_in(wanted))
        own = places if len(groups) == 1 else places.filter(chunk=index)
        parts += _by_state(solution, own, wanted)
    return in_order(parts)


def look_up_solved(
    solution: Solution, place: pl.Series, state: pl.Series, wanted: Mapping[str, Wanted]
) -> pl.DataFrame:
    """The same for rows whose cells are at these places of one solution."""
    places = _with_years(place.to_frame("place"), state, wanted)
    return in_order(_by_state(solution, places, wanted))


def names_in(wanted: Mapping[str, Wanted]) -> set[str]:
    """What the solver must give for these years."""
    return {_source(name)[0] for year in wanted.values() for name in year.columns}


def _with_years(
    places: pl.DataFrame, state: pl.Series, wanted: Mapping[str, Wanted]
) -> pl.DataFrame:
    ks = [year.k.alias(f"{name}.k") for name, year in wanted.items() if year.k is not None]
    return places.hstack([state.alias("state"), *ks]).with_row_index("row")


def _by_state(
    solution: Solution, places: pl.DataFrame, wanted: Mapping[str, Wanted]
) -> list[pl.DataFrame]:
    by_state = places.partition_by("state") if len(solution.by_state) > 1 else [places]
    return [_read(solution, rows, wanted) for rows in by_state]


def _source(name: str) -> tuple[str, int]:
    """The column that a name reads, and how many years later."""
    for ending, later in (("_next", 1), ("_last", 1000)):
        if name.endswith(ending):
            return name.removesuffix(ending), later
    return name, 0


def _read(solution: Solution, rows: pl.DataFrame, wanted: Mapping[str, Wanted]) -> pl.DataFrame:
    """The figures of some rows that are all in one state."""
    years, cell, found = solution.years, rows["place"], [rows.select("row")]
    for prefix, year in wanted.items():
        frame = solution.by_state[ACTIVE if year.k is None else rows["state"][0]]
        k = 0 if year.k is None else rows[f"{prefix}.k"]
        present = set(frame.columns)
        if "benefits.anniversary" in present and (years.n[cell] > k).all():
            before_end = frame["benefits.anniversary"].slice(years.sizes[0])
            if not (before_end != 0).any():
                present.remove("benefits.anniversary")  # most contracts pay it only at maturity
        by_distance: dict[int, dict[str, str]] = {}
        for name in year.columns:
            if name.endswith("@"):
                reads = {x: (x, 0) for x in frame.columns if x.startswith(name)}
            else:
                reads = {name: (name, 0) if name in present else _source(name)}
            for new, (old, later) in reads.items():
                if old in present:
                    by_distance.setdefault(later, {})[old] = f"{prefix}.{new}"
        for later, names in by_distance.items():
            found.append(frame[list(names)][years.row(cell, k + later)])
            found[-1].columns = list(names.values())
    return pl.concat(found, how="horizontal")
