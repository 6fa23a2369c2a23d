"""From the previous run's best estimate to this one's, by product."""

from collections.abc import Mapping

import polars as pl

from schemas.projection_views import CHANGE_STEPS
from valuation.analyses.sums import sum_by
from valuation.frames import plain_zero
from valuation.projection.cash_flows import AT_START, MONTH, ON_EXIT, by_product, with_outgo
from valuation.projection.plan import Plan


def change(
    expected: pl.DataFrame,
    then: Plan,
    months: int,
    restated: Mapping[str, float],
    as_before: pl.DataFrame,
    rolled: Plan,
    flows: pl.DataFrame,
    now: Plan,
) -> pl.DataFrame:
    """The view best_estimate_change.

    `expected` is the previous run's projected_cash_flows, on its plan `then`, `months` ago.
    `restated` is each currency's rate over the previous one. `as_before` are the flows of today's
    book on the previous assumptions, `rolled` to today, and `flows` those on today's.
    """
    ahead = expected.filter(months <= MONTH).with_columns(MONTH - months)
    factor = pl.col("currency").replace_strict(dict(restated), default=1.0, return_dtype=pl.Float64)
    passed = expected.filter(months > MONTH).select("product", best_estimate=AT_START + ON_EXIT)
    as_before, flows = with_outgo(as_before), with_outgo(flows)

    def rolled_value(rows: pl.DataFrame, plan: Plan = rolled) -> pl.DataFrame:
        return by_product(rows, rolled.curves, plan.exit_time)

    values = {
        "opening": by_product(expected, then.curves, then.exit_time),
        "paid": passed,
        "ahead": rolled_value(ahead),
        "restated": rolled_value(ahead.with_columns(AT_START * factor, ON_EXIT * factor)),
        "old": rolled_value(as_before.filter(~pl.col("new_business"))),
        "new": rolled_value(as_before.filter("new_business")),
        "assumed": rolled_value(flows, now),
        "closing": by_product(flows, now.curves, now.exit_time),
    }
    named = (rows.rename({"best_estimate": name}) for name, rows in values.items())
    table = sum_by(pl.concat(named, how="diagonal").fill_null(0.0), ["product"])
    at = pl.col
    steps = {
        "opening": at("opening"),
        "unwinding": at("ahead") + at("paid") - at("opening"),
        "expected_cash_flows": -at("paid"),
        "exchange_rates": at("restated") - at("ahead"),
        "experience": at("old") - at("restated"),
        "new_business": at("new"),
        "changed_assumptions": at("assumed") - at("old") - at("new"),
        "changed_curve": at("closing") - at("assumed"),
        "closing": at("closing"),
    }
    return pl.concat(
        table.select(
            "product",
            position=pl.lit(position),
            step=pl.lit(step),
            description=pl.lit(words),
            amount=plain_zero(steps[step]),
        )
        for position, (step, words) in enumerate(CHANGE_STEPS.items())
    )
