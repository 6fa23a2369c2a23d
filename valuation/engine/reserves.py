"""Every kind of reserve at a moment, with the surrender value and the paid-up sum."""

import polars as pl

from valuation import formulas
from valuation.engine.premiums import PAYING, SIZE, SUM, Method
from valuation.engine.pricing import Priced
from valuation.engine.reserve_year import ReserveYear
from valuation.frames import ZERO, less, only, times, total, uses
from valuation.model.dates import Time
from valuation.model.events import END, PERIOD
from valuation.model.surrender import surrender_charge

# What `paid_up_share` reads beside the reserves.
PAID_UP_COLUMNS = ("benefits", "benefits_next", "pays")


def with_reserves(frame: pl.LazyFrame, priced: Priced, year: str, time: Time) -> pl.LazyFrame:
    """Adds to `time`: net, tariff, method (on the reserving basis), surrender_value and booked."""
    net, tariff, booked = priced.net[year], priced.tariff[year], priced.booked[year]
    frame = frame.with_columns(time.named(net=net.at(time)))
    frame = frame.with_columns(time.named(tariff=time("net") if tariff is net else tariff.at(time)))
    method = time("tariff") if booked is tariff else booked.at(time)
    value = _cash_value(priced, time, _charge(priced, time))
    given = "surrender_value" if time is END else "opening_surrender_value"
    if uses(priced.terms, given):
        side = pl.col("_ends" if time is END else "_starts") == PERIOD
        stays = pl.col("_exit").is_null() if time is END else time("begun") > 0
        value = pl.coalesce(pl.when(side & stays).then(given), value)
    frame = frame.with_columns(time.named(method=method, surrender_value=value))
    return frame.with_columns(time.named(booked=floored(time("method"), time)))


def floored(reserve: pl.Expr, time: Time) -> pl.Expr:
    """What is booked of a method's reserve."""
    floor = pl.col("reserve_floor")
    by_value = pl.when(floor == "surrender_value").then(time("surrender_value"))
    return formulas.floored_reserve(reserve, by_value.when(floor == "zero").then(0.0))


def method_reserves(priced: Priced, year: str, time: Time) -> dict[str, pl.Expr]:
    """The reserves of the other methods, on the premium basis, after `with_reserves`."""

    def added(method: Method) -> pl.Expr:
        return ReserveYear().plus(priced.year(year), method).at(time)

    return {
        "gross_reserve": total([time("net"), added(priced.methods.gross)]),
        "zillmer_reserve": total([time("net"), added(priced.methods.zillmer)]),
        "administration_reserve": added(priced.methods.administration),
        "additional_reserve": time("method") - time("tariff"),
        "floor_effect": time("booked") - time("method"),
        "booked_reserve": time("booked"),
        "surrender_value": time("surrender_value"),
        "paid_up_sum": SUM * paid_up_share(priced, year, time),
    }


def paid_up_share(priced: Priced, year: str, time: Time) -> pl.Expr:
    """The share of the benefits that the surrender value buys, with their gamma costs.

    A policy with no premiums left to pay keeps what it has.
    """
    figures = priced.year(year)
    benefits, gamma = (ReserveYear.of(figures, name).at(time) for name in ("benefits", "gamma"))
    cost = total([SIZE * benefits, times(pl.col("gamma_sum") * SUM, gamma)])
    charge = pl.coalesce("paid_up_charge", _charge(priced, time))
    is_own = uses(priced.terms, "paid_up_charge", "surrender_value")
    value = _cash_value(priced, time, charge) if is_own else time("surrender_value")
    funds = less(value, times(pl.col("gamma_policy"), gamma))
    # A reserve of 0 is a difference of large values, and its rounding must buy nothing.
    share = formulas.paid_up_share(only(funds > 1e-9 * SIZE, funds), cost)
    return pl.when(premiums_left(priced, year, time)).then(share).otherwise("_share")


def premiums_left(priced: Priced, year: str, time: Time) -> pl.Expr:
    """Whether a premium is still to fall due."""
    years = pl.min_horizontal("premium_term", priced.year("issue")("n"))
    paying = (priced.year(year)("pays") > 0) & ~pl.col("_paid_up")
    return (time("k") + time("premiums") < years) & paying


def _cash_value(priced: Priced, time: Time, charge: pl.Expr) -> pl.Expr:
    """The method's reserve and the Zillmer cost not yet borne, less the charge."""
    not_borne = ZERO
    if uses(priced.terms, "zillmer_spread_years"):
        years = pl.col("zillmer_spread_years").cast(pl.Float64)
        not_borne = formulas.zillmer_not_borne(PAYING * pl.col("_financed"), _elapsed(time), years)
    return formulas.surrender_value(total([time("tariff"), not_borne]), charge)


def _charge(priced: Priced, time: Time) -> pl.Expr:
    # On an anniversary, before anything is due, the year that has just ended counts.
    year = time("k") + time("begun").cast(pl.Int32) - 1
    return surrender_charge(priced.terms, year, _elapsed(time), priced.year("issue")("n"))


def _elapsed(time: Time) -> pl.Expr:
    return pl.min_horizontal(
        time("k") + time("s") * time("length"), pl.col("term_months") * (1 / 12)
    )
