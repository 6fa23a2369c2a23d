"""Projects a batch of policies.

Rates, face amounts and reserves are worked out for cells, and the months of a year once for all
the covers that have them in common. What is left for each cover goes a year at a time, in blocks.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from schemas.projection_views import FLOWS
from valuation.analyses.in_force import InForce
from valuation.analyses.sums import sum_by
from valuation.engine.cells import Model, chunks
from valuation.keys import distinct, places_in
from valuation.projection.amounts import Amounts
from valuation.projection.arrays import Terms, keep_freed_memory
from valuation.projection.backward import backward
from valuation.projection.ceded import Treaties
from valuation.projection.chances import Rates
from valuation.projection.covers import covers_of
from valuation.projection.curve import Floats
from valuation.projection.forward import Forward
from valuation.projection.months import Block
from valuation.projection.payments import Payments
from valuation.projection.plan import BASE, Plan, life_stresses
from valuation.projection.points import Points
from valuation.projection.prices import Prices
from valuation.projection.refusals import require_curves, require_rates, with_expected_bases
from valuation.projection.tallies import MonthlySums

# Years of covers in a block: enough to hide numpy's overhead, and few enough to stay in the cache.
BLOCK_ROWS = 30_000
# What the covers of a block have in common.
_ALIKE = ("month", "curve", "has_value", "has_bonus", "reinsured")

_OUTGO = [name for name in FLOWS if name not in ("premiums", "reinsurance")]


@dataclass
class Projected:
    """Amounts are in the run's currency, and for all of a row's `count`.

    values    `row`, each `pv_<flow>`, `best_estimate`, and what `backward` gives
    flows     by `variant`, `group` and `month`: `<flow>@<timing>`, `in_force`, `booked_reserve`
    losses    by `line` and `month`, at the start of each year: each stress's loss
    """

    values: list[pl.DataFrame] = field(default_factory=list)
    flows: list[pl.DataFrame] = field(default_factory=list)
    losses: list[pl.DataFrame] = field(default_factory=list)


def project(
    policies: pl.DataFrame, given: pl.DataFrame, plan: Plan, day: date
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The values, flows and losses of `Projected`. No cover's values depend on the others.

    `given` has for each policy: the numbers of its `group`, its `line` and its `curve` in the
    plan; its `rate` of exchange; whether it is a `main` cover; today's `surrender_value` of one
    policy; and for a surplus treaty what it `keeps.<treaty>`, or its fixed `share.<treaty>`.
    """
    keep_freed_memory()
    book, found = InForce(policies, plan.assumptions, day), Projected()
    if book.phases.height:
        plan = with_expected_bases(book.phases, plan)
        require_rates(book.phases, plan)
        covers, cells, costs = covers_of(book, given, plan)
        for model, chunk, own in _chunks(covers, cells, plan):
            own = _with_ends(own)
            require_curves(own, policies, plan)
            _project(Amounts(model, chunk, plan.assumptions, costs), own, plan, found)
    present = [f"pv_{name}" for name in (*FLOWS, "default")]
    values = _stacked(found.values, {"row": pl.UInt32, **dict.fromkeys(present, pl.Float64)})
    outgo = sum((pl.col(f"pv_{name}") for name in _OUTGO), -pl.col("pv_premiums"))
    stocks = dict.fromkeys(("in_force", "booked_reserve"), pl.Float64)
    places = {"variant": pl.Int32, "group": pl.Int64, "month": pl.Int32}
    return (
        values.sort("row").with_columns(best_estimate=outgo),
        summed([_stacked(found.flows, places | stocks)]),
        summed([_stacked(found.losses, {"line": pl.Int64, "month": pl.Int32})]),
    )


def summed(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """The frames' amounts added up by their other columns. An amount that one lacks is 0 there."""
    rows = _stacked(frames, {})
    keys = [name for name, dtype in rows.schema.items() if dtype != pl.Float64]
    return sum_by(rows, keys) if rows.height else rows


def _stacked(frames: list[pl.DataFrame], schema: Mapping[str, Any]) -> pl.DataFrame:
    rows = pl.concat([pl.DataFrame(schema=schema), *frames], how="diagonal_relaxed")
    return rows.with_columns(pl.col(pl.Float64).fill_null(0.0))


def _chunks(
    covers: pl.DataFrame, cells: pl.DataFrame, plan: Plan
) -> Iterator[tuple[Model, pl.DataFrame, pl.DataFrame]]:
    """Cells of one model, experience and premium basis, with their covers, renumbered."""
    for alike in cells.with_row_index("number").partition_by("valued_on"):
        for model, chunk in chunks(alike, plan.assumptions):
            place = places_in(chunk["number"], cells.height)[covers["cell"]]
            own = covers.with_columns(cell=place).filter(place.is_not_null())
            yield model, chunk, own.with_columns(chunk["n"][own["cell"]])


def _with_ends(covers: pl.DataFrame) -> pl.DataFrame:
    """Adds the policy month at whose start the projection ends, and the years that it touches."""
    whole, end = pl.coalesce("term_months", 12 * pl.col("n")), pl.col("end")
    return covers.with_columns(
        end=pl.min_horizontal(whole, "boundary"),
        at_boundary=(pl.col("boundary") < whole).fill_null(False),
    ).with_columns(steps=(end - 1) // 12 - pl.col("k") + 1, last_month=(end - 1) % 12)


def _project(amounts: Amounts, covers: pl.DataFrame, plan: Plan, found: Projected) -> None:
    rates = Rates(amounts.model, amounts.cells, amounts.years, plan)
    stresses = [
        BASE,
        *(life_stresses(plan.solvency, rates.has_disability) if plan.solvency else []),
    ]
    chances, treaties = rates.chances([*stresses, *plan.variants]), Treaties(plan, amounts)
    years = int(covers["steps"].to_numpy().max())
    number, groups = distinct(covers.select("group"))
    sums = [MonthlySums(groups.height, years) for _ in (BASE, *plan.variants)]
    losses, prices = MonthlySums(covers["line"].to_numpy().max() + 1, years), Prices.of(plan, years)
    covers = covers.with_columns(
        *((pl.col("_state") == state).alias(f"in {state}") for state in chances), group=number
    ).drop("_state", "term_months", "boundary")
    covers = covers.cast({pl.selectors.integer(): pl.Int64})
    points = Points(covers, amounts, merged=not plan.solvency)
    present: dict[str, Floats] = defaultdict(lambda: np.zeros(points.frame.height))
    checked: dict[str, Floats] = defaultdict(lambda: np.zeros(points.frame.height))
    for block in _blocks(points.frame, amounts):
        payments = Payments(block, rates, chances, treaties, prices)
        for row, own in enumerate(sums[1:], len(stresses)):
            Forward(payments, row, own).cash_flows()
        forward = Forward(payments, 0, sums[0])
        for flow, values in forward.cash_flows().items():
            present[flow][block.covers["point"]] = values
        in_force = forward.stocks()
        if plan.solvency:
            for name, values in backward(payments, stresses, in_force, losses).items():
                checked[name][block.covers["point"]] = values
    found.values.append(points.of_covers(present, checked))
    numbers = groups["group"].cast(pl.Int64).to_numpy()
    for variant, each in enumerate(sums):
        flows = each.frame()
        group = pl.Series(numbers[flows["group"].to_numpy()], dtype=pl.Int64)
        found.flows.append(flows.with_columns(group=group, variant=pl.lit(variant, pl.Int32)))
    found.losses.append(losses.frame().rename({"group": "line"}))


def _blocks(covers: pl.DataFrame, amounts: Amounts) -> Iterator[Block]:
    """Covers that are alike, the longest first, in blocks of about equal size."""
    kind = distinct(covers.select(_ALIKE))[0].to_numpy().astype(np.int64)
    steps = covers["steps"].to_numpy()
    cells = covers["cell"].to_numpy()
    order = np.argsort((kind * (steps.max() + 1) - steps) * (cells.max() + 1) + cells, stable=True)
    terms = Terms.of(covers)
    for alike in np.split(order, np.bincount(kind).cumsum()[:-1]):
        years = steps[alike].cumsum()
        blocks = -(-years[-1] // BLOCK_ROWS)
        place = (years - 1) * blocks // years[-1]
        for rows in np.split(alike, np.flatnonzero(np.diff(place)) + 1):
            yield Block(terms.at(rows), amounts)
