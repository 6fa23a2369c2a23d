"""Results in the run's currency: balances at the rate of their day, flows at the average."""

import polars as pl

from valuation.assumptions import Assumptions
from valuation.balance import formulas, held
from valuation.frames import Columns, beside, plain_zero

_RATE = Columns("_rate")
_FLOWS = {
    *("premiums", "benefits", "savings_premium", "risk_premium", "cost_premium", "risk_cost"),
    *("technical_interest", "technical_gain", "gross_premiums", "booked_interest", "loadings"),
    *("floor_change", "new_business_strain", "late_claims"),
    *("bonus_allocated", "booked_bonus_allocated"),
}
# The actual expenses are given in the run's currency.
_UNCONVERTED = ("expenses", "expected_exits", "actual_exits")
_AFTER_EXPENSES = ("gain_expenses", "booked_gain")


def in_run_currency(
    policies: pl.DataFrame, results: pl.DataFrame, assumptions: Assumptions
) -> pl.DataFrame:
    """The results converted, with `currency` and the two exchange differences.

    This may empty `results`, so that only one of its columns is held twice at a time.
    """
    if assumptions.edition < 2 or "currency" not in policies:
        return results
    named = held.currencies(policies, assumptions)
    rates = held.rates(policies, assumptions)
    if not assumptions.exchange_rates:
        return results.with_columns(named)
    r0, r1, r = map(_RATE, rates.columns)
    differences = {
        f"{kind}exchange_difference": plain_zero(
            formulas.exchange_difference(
                pl.col(f"opening_{kind}reserve"), pl.col(f"{kind}reserve"), r0, r1, r
            )
        )
        for kind in ("", "booked_")
    }
    return _converted(results, rates, currency=pl.lit(named), **differences)


def causes_in_run_currency(
    causes: pl.DataFrame, policies: pl.DataFrame, rows: pl.Series, assumptions: Assumptions
) -> pl.DataFrame:
    """The same for the rows by cause, which belong to these `rows` of the policies."""
    return _converted(causes.clone(), held.rates(policies.select("currency")[rows], assumptions))


def _converted(frame: pl.DataFrame, rates: pl.DataFrame, **more: pl.Expr) -> pl.DataFrame:
    rates = rates.select(pl.all().name.prefix(f"{_RATE.prefix}."))
    added = beside(frame, rates).select(**more)
    known = beside(rates, frame.select(pl.selectors.by_name("expenses", require_all=False)))

    def converted(column: pl.Series) -> pl.Series:
        if not column.dtype.is_float() or column.name in _UNCONVERTED:
            return column
        return known.with_columns(column).select(_amount(column.name)).to_series()

    return beside(pl.DataFrame(converted(frame.drop_in_place(x)) for x in frame.columns), added)


def _amount(name: str) -> pl.Expr:
    amount, average, closing = pl.col(name), _RATE("average"), _RATE("closing")
    if name in _AFTER_EXPENSES:
        return formulas.converted(amount, average) + pl.col("expenses") * (average - 1)
    if name in _FLOWS or "gain_" in name:
        return formulas.converted(amount, average)
    if name == "loss_variance":
        return formulas.converted(amount, closing * closing)
    return formulas.converted(amount, _RATE("opening") if name.startswith("opening_") else closing)
