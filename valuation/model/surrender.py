"""The charge on a surrender."""

import polars as pl

from valuation import formulas
from valuation.frames import uses
from valuation.keys import scheduled

CHARGE_TERMS = ("surrender_charge", "surrender_charge_schedule", "surrender_charge_at_end")


def surrender_charge(terms: pl.DataFrame, year: pl.Expr, elapsed: pl.Expr, n: pl.Expr) -> pl.Expr:
    """The share of the reserve that is kept, in policy year `year`, so many years after issue."""
    charge = pl.col("surrender_charge")
    if uses(terms, "surrender_charge_schedule"):
        by_year = scheduled(terms["surrender_charge_schedule"], terms.select(year)[:, 0], None)
        charge = pl.coalesce(by_year, charge)
    if uses(terms, "surrender_charge_at_end"):
        last = pl.coalesce("surrender_charge_at_end", charge)
        term = pl.coalesce(pl.col("term_months") * (1 / 12), n.cast(pl.Float64))
        charge = formulas.sliding_charge(charge, last, elapsed, term)
    return charge
