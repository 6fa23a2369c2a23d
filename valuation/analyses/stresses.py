"""Reserves under other interest or mortality, with premiums and surrender values held fixed.

A stress solves the cells already found once more, and reads one policy year of each.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import polars as pl

from schemas.run_file import Sensitivity
from valuation.analyses.in_force import CELL_YEARS, MULTIPLES, SLICE_ROWS, Solved
from valuation.assumptions import Assumptions
from valuation.engine.lookup import Wanted, look_up_numbered
from valuation.engine.reserve_year import ReserveYear, columns_read
from valuation.engine.reserves import floored
from valuation.frames import Columns, computed
from valuation.keys import distinct
from valuation.model.events import END


def stressed_reserves(book: Iterable[Solved], shocks: Sequence[Sensitivity]) -> list[pl.DataFrame]:
    """For each shock, `row`, `reserve` and `booked_reserve` of the policies in force, in order.

    The net reserve is stressed from the premium basis, and the booked one from its own.
    """
    found = zip(*(_of_chunk(chunk, shocks) for chunk in book), strict=True)
    return [pl.concat(frames).sort("row") for frames in found]


def _of_chunk(chunk: Solved, shocks: Sequence[Sensitivity]) -> Iterator[pl.DataFrame]:
    held, solution = chunk.policies, chunk.solution
    apart = held["reserve_basis"].is_not_null().arg_true()
    rows = held.with_columns(valued_on=pl.coalesce("reserve_basis", "basis"))
    if len(apart):
        rows = pl.concat([rows, held[apart].with_columns(valued_on="basis")], rechunk=True)
    number, unique = distinct(rows.select("cell", "valued_on", "level"))
    cells = solution.cells.drop("cell", "n")[unique["cell"]].with_columns(unique.drop("cell"))
    # A small chunk costs little more for several shocks than for one.
    at_once = max(1, min(CELL_YEARS // solution.years.height, SLICE_ROWS // rows.height))
    for first in range(0, len(shocks), at_once):
        some = shocks[first : first + at_once]
        found = _reserves(rows, number, cells, some, solution.assumptions)
        for figures in found.iter_slices(rows.height):
            own, on_tariff = figures.head(held.height), figures.slice(held.height)
            yield own.with_columns(own["reserve"].scatter(apart, on_tariff["reserve"]))


def _reserves(
    rows: pl.DataFrame,
    number: pl.Series,
    cells: pl.DataFrame,
    shocks: Sequence[Sensitivity],
    assumptions: Assumptions,
) -> pl.DataFrame:
    """All the rows under the first shock, then under the next. `number` is that of their cells."""
    each = range(len(shocks))
    number = pl.concat(number + j * cells.height for j in each)
    rows = pl.concat([rows] * len(shocks), rechunk=True)
    # Every basis gets a prefix, so that no two names can clash.
    cells = cells.with_columns(_renamed("basis", "tariff"))
    cells = pl.concat((cells.with_columns(_renamed("valued_on", j)) for j in each), rechunk=True)
    prefix = f"{MULTIPLES.prefix}."
    counted = (x.name for x in rows if x.name.startswith(prefix) and (x != 0).any())
    payments = [name.removeprefix(prefix) for name in counted]
    wanted = {"last": Wanted(rows["_end.k"], columns_read(payments))}
    stressed = _stressed(assumptions, shocks)
    figures = look_up_numbered(number, cells, rows["_state"], wanted, stressed)
    year, count = Columns("last", figures.columns), pl.col("count")
    net = ReserveYear.net(year)
    method = net.plus(year, {name: MULTIPLES(name) for name in payments})
    frame = rows.hstack(figures).lazy().with_columns(_method=method.at(END))
    booked = floored(pl.col("_method"), END)
    return computed(frame.select("row", reserve=count * net.at(END), booked_reserve=count * booked))


def _renamed(column: str, prefix: str | int) -> pl.Expr:
    return (f"{prefix}:" + pl.col(column).cast(pl.String)).cast(pl.Categorical).alias(column)


def _stressed(assumptions: Assumptions, shocks: Sequence[Sensitivity]) -> Assumptions:
    bases = {f"tariff:{name}": basis for name, basis in assumptions.bases.items()}
    for (j, shock), (name, basis) in product(enumerate(shocks), assumptions.bases.items()):
        update = {
            "interest": basis.interest + shock.interest_shift,
            "mortality_factor": basis.mortality_factor * shock.mortality_factor,
        }
        bases[f"{j}:{name}"] = basis.model_copy(update=update)
    return replace(assumptions, bases=bases)
