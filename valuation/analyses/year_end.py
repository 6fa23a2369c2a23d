"""A policy year's flows as money of two calendar years.

Its totals are those of the reserve. What is still to come on 31 December goes to the next calendar
year, and the rest to this one.
"""

import polars as pl

from valuation.analyses import cash
from valuation.analyses.in_force import Chances, YearAhead
from valuation.engine.reserve_year import ReserveYear
from valuation.frames import column
from valuation.model.dates import Time, has_odd_months

YEAR_END = Time("_year_end")
TIMES = ("s", "premiums", "annuities", "begun", "length", "premium_share", "annuity_share")
# The figures of a `ReserveYear`, in its order.
RESERVE = (
    "reserve",
    "reserve_next",
    "premium",
    "benefits.annuity_frequency",
    "benefits.anniversary",
)
# What `YearAhead` must read for the run-off.
READ = (*cash.READ, "reserve", "p")


def with_year_end(rows: pl.DataFrame, k: pl.Expr) -> pl.DataFrame:
    """Adds the time of 31 December in policy year k, and whether the contract `_goes_on` then."""
    month = pl.col("_month")
    return rows.with_columns(
        *YEAR_END.at(k, month, pl.col("_fraction"), has_odd_months(rows)),
        _goes_on=(12 * k + month < pl.col("term_months")).fill_null(True),
    )


def by_calendar_year(
    year: YearAhead,
    rows: pl.DataFrame,
    instalments: pl.DataFrame,
    chances: Chances,
    since: pl.Series | float,
    whole: cash.Flows,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The flows from `since` to 31 December with the reserve then, and the flows after it."""
    then = year.chances_at(chances, since, rows["_year_end.s"])
    later = cash.rest_of_year(year, then, instalments)
    time = rows.select(map(YEAR_END, TIMES))

    def reserve(figures: pl.DataFrame) -> pl.Series:
        at_year_end = ReserveYear(*(column(figures, name) for name in RESERVE)).at(YEAR_END)
        return figures.hstack(time).select(at_year_end).to_series()

    held = cash.expected(then, {state: reserve(year.figures[state]) for state in then})
    earlier = {name: whole[name] - later[name] for name in whole}
    scale = scales(year, rows, rows["ahead"])
    return (
        in_money(rows, earlier | {"reserve": held * rows["_goes_on"]}, scale, 0),
        in_money(rows, later, scale, 1),
    )


def scales(year: YearAhead, rows: pl.DataFrame, ahead: pl.Series) -> cash.Flows:
    """What turns each flow for a unit into money; a value lies so many years `ahead`."""
    size = rows["size"]
    discounted = size * (year.own["v"].log() * ahead * 12 / year.own["months"]).exp()
    return (
        dict.fromkeys(("premiums", "benefits", "reserve"), size)
        | dict.fromkeys(("premium_value", "benefit_value"), discounted)
        | {"pattern": rows["loading"]}
    )


def in_money(
    rows: pl.DataFrame, flows: cash.Flows, scale: cash.Flows, years_on: int
) -> pl.DataFrame:
    """The flows with their `product` and calendar `year`."""
    amounts = {name: scale[name] * flow for name, flow in flows.items()}
    return rows.select("product", pl.col("year") + years_on, **amounts)
