"""The events that change a policy's terms, each valued on its own day."""

import polars as pl

from valuation.assumptions import Assumptions
from valuation.engine.lookup import Wanted
from valuation.engine.pricing import Priced, price
from valuation.engine.reserves import PAID_UP_COLUMNS, paid_up_share, with_reserves
from valuation.frames import computed
from valuation.model.events import CONVERSION, END, events_of, just_before, phases


def phases_of(with_exits: pl.LazyFrame, assumptions: Assumptions) -> pl.DataFrame:
    """The policies' phases, with the `_share` of the benefits that a paid-up one has kept."""
    policies = computed(with_exits)
    events = events_of(policies)
    chosen = (events["_kind"] == CONVERSION).arg_true()
    if len(chosen):
        priced, frame = priced_at_end(just_before(policies, events, chosen), assumptions)
        shares = frame.select(paid_up_share(priced, "last", END)).collect().to_series()
        bought = events["_share"].clear(events.height).scatter(chosen, shares)
        kept = pl.col("_share").forward_fill().over("_policy").fill_null(1.0)
        events = events.with_columns(bought).with_columns(kept)
    return phases(policies, events)


def priced_at_end(phases: pl.DataFrame, assumptions: Assumptions) -> tuple[Priced, pl.LazyFrame]:
    """The phases with their reserves at the time END, on the premium basis."""
    phases = phases.with_columns(reserve_basis=pl.lit(None, pl.Categorical))
    priced = price(phases, {"last": Wanted(phases["_end.k"], PAID_UP_COLUMNS)}, assumptions)
    return priced, with_reserves(priced.frame, priced, "last", END)
