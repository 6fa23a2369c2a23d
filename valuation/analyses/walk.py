"""A policy's way from last year's reserve to this year's opening one, valued at each stage."""

import math
from dataclasses import dataclass
from datetime import date

import polars as pl

from schemas.analyses import ABSENT_STEPS
from schemas.balance import has_terms
from valuation.analyses.blend import Blend
from valuation.analyses.in_force import InForce
from valuation.analyses.stages import Stage, as_at, stages
from valuation.assumptions import Assumptions, Period
from valuation.validation.policies import check_policies

# A difference below this share of a policy's sum assured or reserve is rounding.
ROUNDING = 1e-11

_BOOKED, _NET = pl.col("booked"), pl.col("net")
_FIGURES = ("product", "booked", "net")
_MOVES = (
    *("policy_id", "product", "step", "booked_before", "booked_after"),
    *("amount", "net_amount", "detail"),
)
# A policy is listed in these even if its reserve is 0; in the others only if that changes.
_ALWAYS_LISTED = (*ABSENT_STEPS, "late_exits", "reinstatements", "late_entries")


@dataclass(frozen=True)
class Years:
    """The two years' assumptions and periods."""

    old: Assumptions
    new: Assumptions
    previous: Period
    period: Period

    @property
    def day(self) -> date:
        """The day on which the two meet."""
        return self.period.opening


def walk(
    was: pl.DataFrame, now: pl.DataFrame, years: Years
) -> tuple[list[pl.DataFrame], pl.DataFrame]:
    """Take each policy through the stages, valuing it anew wherever its terms change."""
    blend = Blend(years.old, years.new)
    ledger = was.select(
        "policy_id",
        product=pl.col("product").fill_null(now["product"]),
        booked=_BOOKED.fill_null(0),
        net=_NET.fill_null(0),
        # The first step that could not be valued by itself, and why; it joins the next that can.
        waiting=pl.lit(None, pl.String),
        why=pl.lit(None, pl.String),
    )
    moves = []
    before, after = as_at(was, now, years.day), as_at(now, was, years.day)
    sum_assured = pl.col("sum_assured") * now.get_column("count", default=1)
    size = now.select(pl.max_horizontal(sum_assured, _BOOKED.abs(), _NET.abs(), 1)).to_series()
    for stage in stages(before, after, years.old, years.new, blend):
        last = stage.step == "changed_method"
        due = stage.detail.is_not_null() | (ledger["waiting"].is_not_null() & last)
        if stage.step == "changed_program":  # nothing is to be explained where the figures agree
            due &= (ledger["booked"] != now["booked"]) | (ledger["net"] != now["net"])
        if not due.any():
            continue
        if last:  # this year's own rows, which are known to be valid
            values = _reserves(now.filter(due), years.new, years.day)
        else:
            values = _checked_reserves(stage.terms.filter(due), blend.assumptions, years.day)
        if stage.step == "changed_program":  # within rounding, the published figure stands
            values = values.join(_within_rounding(values, ledger, size), "policy_id", "anti")
        ledger, moved = _book(ledger, stage, values)
        moves.append(moved)
    off = ((pl.col(name) - now[name]).abs().fill_nan(math.inf) for name in ("booked", "net"))
    return moves, ledger.select("policy_id", gap=pl.max_horizontal(off) / size)


def _within_rounding(values: pl.DataFrame, ledger: pl.DataFrame, size: pl.Series) -> pl.DataFrame:
    both = ledger.with_columns(size=size).join(values, on="policy_id")
    gap = pl.max_horizontal((pl.col(f"{name}_after") - pl.col(name)).abs() for name in _FIGURES[1:])
    return both.filter(gap <= ROUNDING * pl.col("size"))


def _reserves(policies: pl.DataFrame, assumptions: Assumptions, day: date) -> pl.DataFrame:
    product = pl.col("product").cast(pl.String)
    ids = policies.select("policy_id", product_after=product, fault=pl.lit(None, pl.String))
    if has_terms(policies.columns):
        from valuation.analyses import whole

        reserves = whole.reserves(policies, assumptions, day)
    else:
        reserves = InForce(policies, assumptions, day).reserves()
    return ids.hstack(reserves.select(booked_after="booked_reserve", net_after="reserve"))


def _checked_reserves(terms: pl.DataFrame, assumptions: Assumptions, day: date) -> pl.DataFrame:
    """The reserves of mixed terms, which no run has checked, or the fault that prevents them."""
    rows = terms.with_columns(
        pl.when(pl.col("reserve_basis") != pl.col("basis")).then("reserve_basis"),
        file=pl.lit("bridge"),
        line=pl.int_range(pl.len()),
    )
    checked = check_policies(rows, assumptions, Period(day, day))
    faults = checked.faults.unique("policy_id", keep="first").select("policy_id", fault="reason")
    return pl.concat([_reserves(checked.policies, assumptions, day), faults], how="diagonal")


def _book(
    ledger: pl.DataFrame, stage: Stage, values: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The ledger after a step, and the step's rows."""
    rows = ledger.with_columns(detail=stage.detail).join(
        values, on="policy_id", how="left", maintain_order="left"
    )
    valued, failed = pl.col("booked_after").is_not_null(), pl.col("fault").is_not_null()
    waiting, why, step = pl.col("waiting"), pl.col("why"), pl.lit(stage.step)
    # Entering or leaving the book is the same step on whatever basis it had to be valued.
    label = (
        pl.when(waiting.is_null())
        .then(step)
        .when(waiting.is_in(_ALWAYS_LISTED))
        .then(waiting)
        .otherwise(pl.lit("not_separable"))
    )
    story = pl.concat_str(why, "detail", separator="; ", ignore_nulls=True)
    moved = as_moves(rows.filter(valued).with_columns(step=label, detail=story))
    ledger = rows.select(
        "policy_id",
        *(pl.coalesce(f"{name}_after", name).alias(name) for name in _FIGURES),
        waiting=pl.when(failed).then(waiting.fill_null(step)).when(~valued).then(waiting),
        why=pl.when(failed)
        .then(pl.format("{} (cannot be valued by itself: {})", story, "fault"))
        .when(~valued)
        .then(why),
    )
    return ledger, moved


def as_moves(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows of bridge_policies. A policy that changes product leaves one and enters the other."""
    if "product_after" in rows.columns:
        stays = pl.col("product") == pl.col("product_after")
        others = rows.filter(~stays)
        rows = pl.concat(
            [
                rows.filter(stays),
                others.with_columns(booked_after=0.0, net_after=0.0),
                others.with_columns(product="product_after", booked=0.0, net=0.0),
            ]
        )
    moves = rows.with_columns(
        booked_before=_BOOKED,
        amount=pl.col("booked_after") - _BOOKED,
        net_amount=pl.col("net_after") - _NET,
    )
    changes = (pl.col("amount") != 0) | (pl.col("net_amount") != 0)
    return moves.filter(changes | pl.col("step").is_in(_ALWAYS_LISTED)).select(_MOVES)
