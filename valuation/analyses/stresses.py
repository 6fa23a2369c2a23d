"""Reserves under other interest or mortality, with premiums and surrender values held fixed.

A stressed basis serves as a reserving basis, which leaves the tariff as it is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from schemas.run_file import Sensitivity
from valuation.analyses.in_force import InForce, reserves_of
from valuation.assumptions import Assumptions
from valuation.engine.lookup import Wanted
from valuation.engine.pricing import price
from valuation.engine.reserve_year import ReserveYear
from valuation.model.events import END

# Shocks are valued together up to this many rows, so that they share the tariff's cells.
STACKED_ROWS = 250_000


def stressed_reserves(book: InForce, shocks: Sequence[Sensitivity]) -> Iterator[pl.DataFrame]:
    """For each shock, `reserve` and `booked_reserve` of every row of the batch.

    The net reserve is stressed from the premium basis, and the booked one from its own.
    """
    held = book.phases
    if held.is_empty():
        yield from (book.reserves() for _ in shocks)
        return
    apart = held["reserve_basis"].is_not_null().arg_true()
    rows = held.with_columns(pl.coalesce("reserve_basis", "basis"))
    rows = pl.concat([rows, held[apart].with_columns(reserve_basis="basis")])
    together = max(1, STACKED_ROWS // rows.height)
    for first in range(0, len(shocks), together):
        stacked = _reserves(rows, book.assumptions, shocks[first : first + together])
        for found in stacked.iter_slices(rows.height):
            own, on_tariff = found.head(held.height), found.slice(held.height)
            net = own["reserve"].clone().scatter(apart, on_tariff["reserve"])
            yield book.in_batch(own.with_columns(net))


def _reserves(
    rows: pl.DataFrame, assumptions: Assumptions, shocks: Sequence[Sensitivity]
) -> pl.DataFrame:
    """The rows once for each shock. Every basis gets a prefix, so that no two names can clash."""
    bases = {}
    for name, basis in assumptions.bases.items():
        bases[f"tariff:{name}"] = basis
        for number, shock in enumerate(shocks):
            update = {
                "interest": basis.interest + shock.interest_shift,
                "mortality_factor": basis.mortality_factor * shock.mortality_factor,
            }
            bases[f"{number}:{name}"] = basis.model_copy(update=update)

    def renamed(column: str, prefix: object) -> pl.Expr:
        names = f"{prefix}:" + pl.col(column).cast(pl.String)
        return names.cast(rows.schema[column]).alias(column)

    rows = rows.with_columns(renamed("basis", "tariff"))
    stacked = pl.concat(
        rows.with_columns(renamed("reserve_basis", number)) for number in range(len(shocks))
    )
    priced = price(
        stacked, {"last": Wanted(stacked["_end.k"], ())}, replace(assumptions, bases=bases)
    )
    return reserves_of(priced, ReserveYear.net(priced.booked_year("last")).at(END))
