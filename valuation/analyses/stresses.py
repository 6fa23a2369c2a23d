"""Reserves under other interest or mortality, with premiums and surrender values held fixed.

A stress solves the cells already found once more, and reads one policy year of each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from schemas.basis import Basis
from schemas.run_file import Sensitivity
from valuation.analyses.in_force import MULTIPLES, InForce
from valuation.assumptions import Assumptions
from valuation.engine.lookup import Wanted, look_up_numbered
from valuation.engine.reserve_year import ReserveYear, columns_read
from valuation.engine.reserves import floored
from valuation.frames import Columns
from valuation.keys import distinct
from valuation.model.events import END


def stressed_reserves(book: InForce, shocks: Sequence[Sensitivity]) -> Iterator[pl.DataFrame]:
    """For each shock, `reserve` and `booked_reserve` of every row of the batch.

    The net reserve is stressed from the premium basis, and the booked one from its own.
    """
    held = book.phases
    if held.is_empty():
        yield from (book.reserves() for _ in shocks)
        return
    apart = held["reserve_basis"].is_not_null().arg_true()
    rows = book.priced.with_columns(held.select(valued_on=pl.coalesce("reserve_basis", "basis")))
    rows = pl.concat([rows, rows[apart].with_columns(valued_on=held["basis"][apart])], rechunk=True)
    number, unique = distinct(rows.select("cell", "valued_on", "level"))
    # Every basis gets a prefix, so that no two names can clash.
    cells = (
        book.cells[1][unique["cell"]]
        .with_columns(unique.drop("cell"))
        .with_columns(_renamed("basis", "tariff"), _renamed("valued_on", "stressed"))
    )
    prefix = f"{MULTIPLES.prefix}."
    payments = [name.removeprefix(prefix) for name in rows.columns if name.startswith(prefix)]
    wanted = {"last": Wanted(rows["_end.k"], columns_read(payments))}
    for shock in shocks:
        stressed = _stressed(book.assumptions, shock)
        figures = look_up_numbered(number, cells, rows["_state"], wanted, stressed)
        year, count = Columns("last", figures.columns), pl.col("count")
        net = ReserveYear.net(year)
        method = net.plus(year, {name: MULTIPLES(name) for name in payments})
        found = (
            rows.hstack(figures)
            .lazy()
            .with_columns(_method=method.at(END))
            .select(
                "row",
                reserve=count * net.at(END),
                booked_reserve=count * floored(pl.col("_method"), END),
            )
            .collect()
        )
        own, on_tariff = found.head(held.height), found.slice(held.height)
        yield book.in_batch(own.with_columns(own["reserve"].scatter(apart, on_tariff["reserve"])))


def _renamed(column: str, prefix: str) -> pl.Expr:
    return (f"{prefix}:" + pl.col(column).cast(pl.String)).cast(pl.Categorical).alias(column)


def _stressed(assumptions: Assumptions, shock: Sensitivity) -> Assumptions:
    bases: dict[str, Basis] = {}
    for name, basis in assumptions.bases.items():
        update = {
            "interest": basis.interest + shock.interest_shift,
            "mortality_factor": basis.mortality_factor * shock.mortality_factor,
        }
        bases |= {f"tariff:{name}": basis, f"stressed:{name}": basis.model_copy(update=update)}
    return replace(assumptions, bases=bases)
