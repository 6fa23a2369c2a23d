"""The run-off: expected premiums, benefits and reserves by calendar year.

Policies that differ only in size form one cohort. A policy year's totals are those of the reserve.
What is still to come on 31 December goes to the next calendar year, and the rest to this one.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from schemas.analyses import VIEWS
from valuation.analyses import cash
from valuation.analyses.chain_ahead import ChainAhead
from valuation.analyses.in_force import Chances, InForce, YearAhead
from valuation.analyses.sums import sum_by
from valuation.engine.reserve_year import ReserveYear
from valuation.engine.solver import Solution
from valuation.frames import column
from valuation.model.chain import Chain
from valuation.model.dates import Time, has_odd_months, month_fraction, months_between
from valuation.model.events import END, ISSUE
from valuation.model.states import State
from valuation.model.years import PolicyYears

# Cohorts times years times states that are in memory at one time.
PIECE_ROWS = 300_000

_VIEW = VIEWS["cash_flows"].schema
_YEAR_END = Time("_year_end")
_TIMES = ("s", "premiums", "annuities", "begun", "length", "premium_share", "annuity_share")
_MONTHS = ("term", "term_months", "premium_term", "premium_term_months")
_COHORT = (
    "product",
    "issue_date",
    *cash.FREQUENCIES.values(),
    *_MONTHS,
    *(f"_end.{x}" for x in ("k", *_TIMES)),
)
_RESERVE = (
    "reserve",
    "reserve_next",
    "premium",
    "benefits.annuity_frequency",
    "benefits.anniversary",
)
_READ = (*cash.READ, "reserve", "p")


def run_off(book: InForce) -> pl.DataFrame:
    """The rows of the view cash_flows for these policies; additive."""
    if book.phases.is_empty():
        return _VIEW.to_frame()
    policies = book.priced
    count, new_years_eve = pl.col("count"), pl.date(ISSUE.dt.year(), 12, 31)
    products = policies["product"].unique().sort()
    sized = policies.select(
        "cell",
        "_state",
        *_COHORT[1:],
        pl.col("product").cast(pl.Enum(products)).to_physical(),
        size=count * pl.col("_unit"),
        loading=count * pl.col("_paying") * pl.col("_loading"),
    )
    cohorts = sum_by(sized, ["cell", "_state", *_COHORT]).with_columns(
        _month=months_between(ISSUE, new_years_eve),
        _fraction=month_fraction(ISSUE, new_years_eve),
        year=ISSUE.dt.year() + END("k"),
    )
    cohorts = _with_year_end(cohorts, END("k"))
    parts = [
        _by_product_and_year(rows)
        for solution, state, own in book.by_solution(cohorts, cash.WANTED)
        for piece in _pieces(own, solution)
        for rows in _project(solution, state, piece, book.day)
    ]
    sums = sum_by(pl.concat(parts, how="diagonal").fill_null(0), ["product", "year"])
    sums = sums.filter(pl.any_horizontal(pl.exclude("product", "year") != 0))
    named = sums.with_columns(products.gather(sums["product"]), pl.col("year").cast(pl.Int32))
    return named.select(_VIEW.names())


def _by_product_and_year(rows: pl.DataFrame) -> pl.DataFrame:
    """As `sum_by`, for millions of rows and few keys. It adds in the order of the rows."""
    if rows.is_empty():
        return rows.cast({"product": pl.Int64, "year": pl.Int64})
    product, year = (rows[name].to_numpy().astype(np.intp) for name in ("product", "year"))
    first, years = year.min(), np.ptp(year) + 1
    place = product * years + (year - first)
    sums = {x.name: np.bincount(place, x.to_numpy()) for x in rows.drop("product", "year")}
    products, later = np.divmod(np.arange(place.max() + 1), years)
    return pl.DataFrame({"product": products, "year": first + later, **sums})


def _with_year_end(rows: pl.DataFrame, k: pl.Expr) -> pl.DataFrame:
    """Adds the time of 31 December in policy year k, and whether the contract `_goes_on` then."""
    month = pl.col("_month")
    return rows.with_columns(
        *_YEAR_END.at(k, month, pl.col("_fraction"), has_odd_months(rows)),
        _goes_on=(12 * k + month < pl.col("term_months")).fill_null(True),
    )


def _pieces(cohorts: pl.DataFrame, solution: Solution) -> list[pl.DataFrame]:
    """Longest first, with the policy years `left` after the current one."""
    left = solution.years.n.gather(cohorts["cell"]) - cohorts["_end.k"] - 1
    ordered = cohorts.with_columns(left=left).sort("left", descending=True, maintain_order=True)
    piece = (pl.col("left") + 1).cum_sum() // (PIECE_ROWS // len(solution.by_state))
    return ordered.with_columns(piece=piece).partition_by("piece", include_key=False)


def _project(
    solution: Solution, state: State, cohorts: pl.DataFrame, day: date
) -> Iterator[pl.DataFrame]:
    """Rows to add up by product and year: the current policy year, then all the later ones."""
    year_ahead = ChainAhead if isinstance(solution.model.states, Chain) else YearAhead
    year = year_ahead(solution, state, cohorts["cell"], cohorts["_end.k"], *_READ)
    now, s = year.certain(), cohorts["_end.s"]
    passed = pl.date("year", 12, 31) <= day
    cut = {x: pl.when(passed).then(END(x)).otherwise(_YEAR_END(x)) for x in _TIMES}
    rows = cohorts.with_columns(
        ahead=-s * END("length"), **{f"{_YEAR_END.prefix}.{x}": cut[x] for x in _TIMES}
    )
    whole = cash.rest_of_year(year, now, cash.instalments_after(year, cohorts, END))
    instalments = cash.instalments_after(year, rows, _YEAR_END)
    before, after = _by_calendar_year(year, rows, instalments, now, s, whole)
    yield from (before.filter(~passed), after)

    ahead, seeds = PolicyYears(cohorts["left"]), year.chances_at(now, s, 1.0)
    odd, years = has_odd_months(cohorts), ahead.k + 1
    kept = ["product", "year", "size", "loading", "cell", "_end.k", "_end.s", "_end.length"]
    kept += ["_month", "_fraction", *_MONTHS, *cash.FREQUENCIES.values()] * odd
    rows = cohorts.select(*kept, "_goes_on", *map(_YEAR_END, _TIMES))[ahead.cell]
    rows = rows.with_columns(year=rows["year"] + years, ahead=years - END("s") * END("length"))
    k = rows["_end.k"] + years
    earlier, year = year, year_ahead(solution, state, rows["cell"], k, *_READ)
    if odd:
        # The last row holds what is due at the end, which comes before the next anniversary.
        short = (12 * k - pl.col("term_months")).clip(0).fill_null(0)
        same_year = (short > 0) & (pl.col("_month") >= 12 - short)
        rows = rows.with_columns(pl.col("year") - same_year, pl.col("ahead") - short / 12)
        rows = _with_year_end(rows, pl.lit(k))
        instalments = cash.instalments_after(year, rows, _YEAR_END)
    else:
        instalments = cash.instalments_after(earlier, cohorts, _YEAR_END)[ahead.cell]
    chances = year.on_anniversaries(ahead, seeds)
    whole = cash.whole_year(year, chances)
    yield from _by_calendar_year(year, rows, instalments, chances, 0.0, whole)


def _by_calendar_year(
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
    time = rows.select(map(_YEAR_END, _TIMES))

    def reserve(figures: pl.DataFrame) -> pl.Series:
        at_year_end = ReserveYear(*(column(figures, name) for name in _RESERVE)).at(_YEAR_END)
        return figures.hstack(time).select(at_year_end).to_series()

    held = cash.expected(then, {state: reserve(year.figures[state]) for state in then})
    size = rows["size"]
    discounted = size * (year.own["v"].log() * rows["ahead"] * 12 / year.own["months"]).exp()

    def money(flows: cash.Flows, years_on: int, **more: pl.Series) -> pl.DataFrame:
        premiums = size * flows["premiums"]
        return pl.DataFrame(
            {
                "product": rows["product"],
                "year": rows["year"] + years_on,
                "premiums": premiums,
                "gross_premiums": premiums + rows["loading"] * flows["pattern"],
                "benefits": size * flows["benefits"],
                "discounted_premiums": discounted * flows["premium_value"],
                "discounted_benefits": discounted * flows["benefit_value"],
                **more,
            }
        )

    earlier = {name: whole[name] - later[name] for name in whole}
    return money(earlier, 0, reserve=size * held * rows["_goes_on"]), money(later, 1)
