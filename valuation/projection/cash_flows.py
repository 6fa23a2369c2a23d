"""From the projected flows to the views on them: by month, discounted, and as gains."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from schemas.projection_views import FLOWS
from valuation.analyses.sums import sum_by
from valuation.frames import ZERO, only, total
from valuation.projection.curve import Curve
from valuation.projection.tallies import CEDED, EXIT, START, shown_as

MONTH = pl.col("month")
AT_START, ON_EXIT = pl.col("outgo_at_start"), pl.col("outgo_on_exit")


def flow(flows: pl.DataFrame, *names: str, timing: str | None = None) -> pl.Expr:
    """The sum of these flows as the views name them, at one timing or both."""
    parts = (name.partition("@") for name in sorted(flows.columns) if "@" in name)
    return total(
        pl.col("".join(part))
        for part in parts
        if shown_as(part[0]) in names and timing in (None, part[2])
    )


def with_outgo(flows: pl.DataFrame, expense_factor: float = 1.0) -> pl.DataFrame:
    """Adds the outgo less premiums at each timing, before reinsurance."""
    paid = [name for name in FLOWS if name not in ("premiums", "expenses", *CEDED)]

    def outgo(timing: str) -> pl.Expr:
        premiums, expenses = (flow(flows, x, timing=timing) for x in ("premiums", "expenses"))
        return flow(flows, *paid, timing=timing) + expense_factor * expenses - premiums

    return flows.with_columns(outgo_at_start=outgo(START), outgo_on_exit=outgo(EXIT))


def by_month(flows: pl.DataFrame, keys: Sequence[str], day: date) -> pl.DataFrame:
    """The view projected_cash_flows."""
    named = with_outgo(flows).with_columns(flow(flows, name).alias(name) for name in FLOWS)
    rows = named.select(*keys, MONTH, "in_force", *FLOWS, AT_START, ON_EXIT)
    first = pl.lit(day + timedelta(days=1))
    start = first.dt.offset_by(MONTH.cast(pl.String) + "mo")
    return sum_by(rows, [*keys, "month"]).with_columns(month_start=start)


def discounts(rows: pl.DataFrame, curves: Mapping[str, Curve], months: pl.Expr) -> pl.Series:
    """Each row's discount factor, on the curve of its currency."""
    times = rows.with_columns(_months=months)["_months"].to_numpy() / 12
    factors = np.zeros(rows.height)
    for currency in rows["currency"].unique():
        own = (rows["currency"] == currency).to_numpy()
        factors[own] = curves[currency].at(times[own])
    return pl.Series(factors)


def present_value(rows: pl.DataFrame, curves: Mapping[str, Curve], exit_time: float) -> pl.Expr:
    """Of each row's outgo less premiums."""
    start, exit = (discounts(rows, curves, when) for when in (MONTH, MONTH + exit_time))
    return AT_START * start + ON_EXIT * exit


def by_product(rows: pl.DataFrame, curves: Mapping[str, Curve], exit_time: float) -> pl.DataFrame:
    """`product` and its `best_estimate` on these curves."""
    values = rows.select("product", best_estimate=present_value(rows, curves, exit_time))
    return sum_by(values, ["product"])


def future_gains(
    flows: pl.DataFrame, booked: pl.DataFrame, curves: Mapping[str, Curve], exit_time: float
) -> pl.DataFrame:
    """The view. `booked` has today's `booked_reserve` by product and currency."""
    rows, keys = with_outgo(flows), ["product", "currency", "year"]
    year, reserve = (MONTH // 12 + 1).cast(pl.Int32), pl.col("booked_reserve")
    rows = rows.select(
        *keys[:2],
        year=year,
        opening_reserve=only(MONTH % 12 == 0, reserve),
        cash_flow=-AT_START - ON_EXIT,
        value=-present_value(rows, curves, exit_time),
    )
    today = booked.select(
        *keys[:2], year=pl.lit(1, pl.Int32), opening_reserve=reserve, cash_flow=ZERO, value=ZERO
    )
    rows = pl.concat([today, rows])
    closing = rows.select(*keys[:2], pl.col("year") - 1, booked_reserve="opening_reserve")
    stacked = pl.concat([rows, closing.filter(pl.col("year") > 0)], how="diagonal")
    years = sum_by(stacked.fill_null(0.0), keys)
    start, end = (discounts(years, curves, 12 * (pl.col("year") - back)) for back in (1, 0))
    opening = pl.col("opening_reserve")
    grown = (opening * start + pl.col("value")) / end
    years = years.with_columns(
        interest=grown - opening - pl.col("cash_flow"),
        gain=grown - reserve,
        present_value=(grown - reserve) * end,
    )
    return sum_by(years.drop("currency", "value"), ["product", "year"])
