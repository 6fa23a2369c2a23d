"""The run-off: expected premiums, benefits and reserves by calendar year."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
import polars as pl

from schemas.analyses import VIEWS
from valuation.analyses import cash, cell_years
from valuation.analyses.chain_ahead import ChainAhead
from valuation.analyses.in_force import Chances, Solved, YearAhead
from valuation.analyses.sums import sum_by
from valuation.analyses.year_end import (
    READ,
    TIMES,
    YEAR_END,
    by_calendar_year,
    in_money,
    scales,
    with_year_end,
)
from valuation.engine.solver import Solution
from valuation.keys import distinct
from valuation.model.chain import Chain
from valuation.model.dates import has_odd_months
from valuation.model.events import END, ISSUE
from valuation.model.states import State
from valuation.model.years import PolicyYears

# Cohorts times years times states that are in memory at one time.
PIECE_ROWS = 300_000

_VIEW = VIEWS["cash_flows"].schema
_MONTHS = ("term", "term_months", "premium_term", "premium_term_months")
# Policies that are alike in these differ only in size, and form one cohort.
_COHORT = (
    *("cell", "product", "issue_date", *cash.FREQUENCIES.values(), *_MONTHS),
    *(f"_end.{x}" for x in ("k", *TIMES)),
)


def run_off(book: Iterable[Solved]) -> pl.DataFrame:
    """The rows of the view cash_flows for these policies; additive."""
    return sum_by(pl.concat([_VIEW.to_frame(), *map(_of_chunk, book)]), ["product", "year"])


def _of_chunk(chunk: Solved) -> pl.DataFrame:
    number, products = distinct(chunk.policies.select("product"))
    count = pl.col("count")
    policies = chunk.policies.with_columns(product=number).select(
        "_state",
        *_COHORT,
        size=count * pl.col("_unit"),
        loading=count * pl.col("_paying") * pl.col("_loading"),
    )
    parts = [
        _by_product_and_year(money)
        for state, own in chunk._replace(policies=policies).by_state()
        for money in _project(chunk.solution, state, own.drop("_state"), chunk.day)
    ]
    sums = sum_by(pl.concat(parts, how="diagonal").fill_null(0), ["product", "year"])
    named = sums.with_columns(
        products["product"][sums["product"]].cast(pl.String),
        pl.col("year").cast(pl.Int32),
        gross_premiums=pl.col("premiums") + pl.col("pattern"),
        discounted_premiums="premium_value",
        discounted_benefits="benefit_value",
    )
    return named.select(_VIEW.names()).filter(pl.any_horizontal(pl.col(pl.Float64) != 0))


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


def _project(
    solution: Solution, state: State, policies: pl.DataFrame, day: date
) -> Iterator[pl.DataFrame]:
    """Rows to add up by product and year: the current policy year, then all the later ones."""
    on_cells = cell_years.applies(solution.model.states, policies)
    pieces = [policies] if on_cells else _pieces(sum_by(policies, _COHORT), solution)
    year_ahead = ChainAhead if isinstance(solution.model.states, Chain) else YearAhead
    for rows in map(_dated, pieces):
        now = year_ahead(solution, state, rows["cell"], rows["_end.k"], *READ)
        yield from _current_year(now, rows, day)
        seeds = now.chances_at(now.certain(), rows["_end.s"], 1.0)
        if on_cells:
            yield from cell_years.later_years(solution, now, rows, seeds)
        else:
            yield from _later_years(solution, now, rows, seeds)


def _pieces(cohorts: pl.DataFrame, solution: Solution) -> list[pl.DataFrame]:
    """Longest first, with the policy years `left` after the current one."""
    left = solution.years.n.gather(cohorts["cell"]) - cohorts["_end.k"] - 1
    ordered = cohorts.with_columns(left=left).sort("left", descending=True, maintain_order=True)
    piece = (pl.col("left") + 1).cum_sum() // (PIECE_ROWS // len(solution.by_state))
    return ordered.with_columns(piece=piece).partition_by("piece", include_key=False)


def _dated(rows: pl.DataFrame) -> pl.DataFrame:
    """Adds the calendar `year` in which the current policy year began, and that year's end."""
    # December and January have 31 days, so no monthly anniversary between them is clipped.
    rows = rows.with_columns(
        _month=12 - ISSUE.dt.month().cast(pl.Int32),
        _fraction=(32.0 - ISSUE.dt.day()) * (1 / 31),
        year=ISSUE.dt.year() + END("k"),
    )
    return with_year_end(rows, END("k"))


def _current_year(year: YearAhead, rows: pl.DataFrame, day: date) -> Iterator[pl.DataFrame]:
    """The rest of the policy year, whose 31 December may have passed."""
    now, s = year.certain(), rows["_end.s"]
    whole = cash.rest_of_year(year, now, cash.instalments_after(year, rows, END))
    passed = rows["year"] < day.year + (day == date(day.year, 12, 31))
    ahead = -s * rows["_end.length"]
    if passed.all():
        yield in_money(rows, whole, scales(year, rows, ahead), 1)
        return
    cut = {x: pl.when(passed).then(END(x)).otherwise(YEAR_END(x)) for x in TIMES}
    rows = rows.with_columns(YEAR_END.named(**cut), ahead=ahead)
    instalments = cash.instalments_after(year, rows, YEAR_END)
    before, after = by_calendar_year(year, rows, instalments, now, s, whole)
    yield from (before.filter(~passed), after)


def _later_years(
    solution: Solution, now: YearAhead, cohorts: pl.DataFrame, seeds: Chances
) -> Iterator[pl.DataFrame]:
    """With a row for each cohort and year, where `cell_years` does not apply."""
    ahead = PolicyYears(cohorts["left"])
    odd, years = has_odd_months(cohorts), ahead.k + 1
    kept = ["product", "year", "size", "loading", "cell", "_end.k", "_end.s", "_end.length"]
    kept += ["_month", "_fraction", *_MONTHS, *cash.FREQUENCIES.values()] * odd
    rows = cohorts.select(*kept, "_goes_on", *map(YEAR_END, TIMES))[ahead.cell]
    rows = rows.with_columns(year=rows["year"] + years, ahead=years - END("s") * END("length"))
    k = rows["_end.k"] + years
    year = type(now)(solution, now.state, rows["cell"], k, *READ)
    if odd:
        # The last row holds what is due at the end, which comes before the next anniversary.
        short = (12 * k - pl.col("term_months")).clip(0).fill_null(0)
        same_year = (short > 0) & (pl.col("_month") >= 12 - short)
        rows = rows.with_columns(pl.col("year") - same_year, pl.col("ahead") - short / 12)
        rows = with_year_end(rows, pl.lit(k))
        instalments = cash.instalments_after(year, rows, YEAR_END)
    else:
        instalments = cash.instalments_after(now, cohorts, YEAR_END)[ahead.cell]
    chances = year.on_anniversaries(ahead, seeds)
    whole = cash.whole_year(year, chances)
    yield from by_calendar_year(year, rows, instalments, chances, 0.0, whole)
