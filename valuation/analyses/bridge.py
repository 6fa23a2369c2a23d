"""The bridge from last year's booked reserve to this year's opening one, policy by policy."""

from dataclasses import dataclass

import polars as pl

from schemas.analyses import BRIDGE_STEPS
from valuation.analyses import doubts
from valuation.analyses.altered import as_on
from valuation.analyses.movement import in_force
from valuation.analyses.sums import sum_by
from valuation.analyses.walk import Years, as_moves, walk

_BOOKED, _NET = pl.col("booked"), pl.col("net")


@dataclass(frozen=True)
class Crossing:
    """The bridge for some of the policies.

    `moves` are rows of the view bridge_policies; `sums` is by step and product, and additive.
    `gaps` has policy_id and `gap`: how far the steps left it from the run's own opening figure,
    as a share of its size. `unseen` has policy_id and `amount`: benefits in the previous run's
    period, of policies that it lacked.
    """

    moves: pl.DataFrame
    sums: pl.DataFrame
    gaps: pl.DataFrame
    unseen: pl.DataFrame


def cross(
    old: pl.DataFrame, new: pl.DataFrame, rejects: pl.DataFrame, late: pl.DataFrame, years: Years
) -> Crossing:
    """The bridge for the policies of one range of ids.

    `old` and `new` have each year's resolved terms, with `booked` and `net`: the reserves that
    its run gave for the day; `old` has `valued_paid_up_sum` too. `rejects` has policy_id and
    reason, for this year's faulty rows, and `late` are the late claims. An id is a cover's key.
    """
    old, new = _as_they_met(old, new, years)
    old, new = (
        year.with_columns(live=in_force(year, years.day) | (_BOOKED != 0) | (_NET != 0))
        for year in (old, new)
    )
    published, (old, restated) = old, _restated(old)
    leavers = _leavers(old.join(new, on="policy_id", how="anti"), rejects, years)
    issued = old.filter(pl.col("issue_date") <= years.day)
    was = new.select("policy_id").join(issued, on="policy_id", how="left", maintain_order="left")
    concerned = new["live"] | was["live"].fill_null(False)
    steps, gaps = walk(was.filter(concerned), new.filter(concerned), years)
    moves = pl.concat([leavers, *steps], how="diagonal")
    moves = _with_late_claims(moves, late)
    moves = pl.concat([restated, _with_doubts(moves, issued, new, years)], how="diagonal")
    moves = moves.sort("policy_id", maintain_order=True)
    ends = [
        year.filter("live").select(
            pl.lit(step).alias("step"), "product", amount=_BOOKED, net_amount=_NET
        )
        for step, year in (("previous_closing", published), ("opening", new))
    ]
    summed = moves.select(*ends[0].columns, "late_claims", "late_deaths")
    rows = pl.concat([*ends, summed], how="diagonal")
    sums = sum_by(rows.with_columns(policies=pl.lit(1, pl.Int64)), ["step", "product"])
    entrants = new.filter(~pl.col("live")).join(old, on="policy_id", how="anti")
    return Crossing(moves, sums, gaps, doubts.unseen_benefits(entrants, years.new, years.previous))


def _restated(old: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Last year's reserves at this year's opening rates, and the rows of that step."""
    factor = pl.col("restated").fill_null(1.0) if "restated" in old else pl.lit(1.0)
    rows = old.filter(factor != 1) if "restated" in old else old.clear()
    moves = as_moves(
        rows.with_columns(
            step=pl.lit("exchange_difference"),
            detail=pl.lit("The opening rate is not the previous run's closing one"),
            booked_after=factor * _BOOKED,
            net_after=factor * _NET,
        )
    )
    nothing = {"late_claims": 0.0, "maturity_benefits": 0.0, "paid_up_change": 0.0}
    moves = moves.with_columns(**nothing, late_deaths=pl.lit(0, pl.Int64), repriced=False)
    return old.with_columns(_BOOKED * factor, _NET * factor), moves


def _as_they_met(
    old: pl.DataFrame, new: pl.DataFrame, years: Years
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both years' terms as they stood on the day of the bridge."""
    new = as_on(new, years.day).drop("surrender_value", strict=False)
    new = new.rename({"opening_surrender_value": "surrender_value"}, strict=False)
    if "paid_up_sum" in new and "paid_up_date" in old:
        # A sum that the previous run worked out is no change when it comes back as a term.
        given = new.select("policy_id", _given="paid_up_sum").drop_nulls()
        old = old.join(given, "policy_id", "left", maintain_order="left")
        valued = pl.col("valued_paid_up_sum") / (pl.col("count") if "count" in old else 1)
        same = (pl.col("_given") - valued).abs() <= 1e-13 * valued
        granted = pl.when(same, pl.col("paid_up_date") <= years.day).then("_given")
        known = ["paid_up_sum"] * ("paid_up_sum" in old)
        old = old.with_columns(paid_up_sum=pl.coalesce(*known, granted)).drop("_given")
    return old, new


def bridge(sums: pl.DataFrame) -> pl.DataFrame:
    """The view: every step for every product; the two rare ones only if a policy is in them."""
    steps = pl.DataFrame({"step": list(BRIDGE_STEPS), "description": list(BRIDGE_STEPS.values())})
    unused = [step for step in ("matured", "exchange_difference") if step not in sums["step"]]
    steps = steps.filter(~pl.col("step").is_in(unused))
    grid = steps.with_row_index("position").join(sums.select("product").unique(), how="cross")
    rows = grid.join(sum_by(sums, ["step", "product"]), on=["step", "product"], how="left")
    return rows.fill_null(0).sort("position", "product")


def _leavers(gone: pl.DataFrame, rejects: pl.DataFrame, years: Years) -> pl.DataFrame:
    """Policies that had not ended a year ago and have no accepted row now."""
    reasons = rejects.unique("policy_id", keep="first", maintain_order=True)
    gone = gone.filter(pl.col("live") | (pl.col("issue_date") > years.day))
    ended = doubts.maturities(
        gone.join(reasons, on="policy_id", how="anti"), years.old, years.period
    )
    rejected, matured = pl.col("reason").is_not_null(), pl.col("maturity_benefits").is_not_null()
    was = (
        pl.when(matured)
        .then(pl.lit("Due to end in this period"))
        .when("live")
        .then(pl.lit("In force"))
        .otherwise(pl.lit("Yet to be issued"))
    )
    rows = gone.select("policy_id", "live", "product", "booked", "net")
    for more in (reasons, ended):
        rows = rows.join(more, on="policy_id", how="left")
    moves = rows.with_columns(
        step=pl.when(rejected)
        .then(pl.lit("rejected"))
        .when(matured)
        .then(pl.lit("matured"))
        .otherwise(pl.lit("missing")),
        detail=pl.coalesce("reason", was + " in the previous run, and not in this extract"),
        booked_after=0.0,
        net_after=0.0,
    )
    return as_moves(moves).join(ended, on="policy_id", how="left", maintain_order="left")


def _with_late_claims(moves: pl.DataFrame, late: pl.DataFrame) -> pl.DataFrame:
    """Each claim on the row of its event. One that moves no reserve gets a row of its own."""
    is_event = pl.col("step").is_in(
        ["late_exits", "reinstatements", "changed_data", "not_separable"]
    )
    amounts = late.select("policy_id", "late_claims", "late_deaths")
    others = late.join(moves.filter(is_event), on="policy_id", how="anti").filter(
        (pl.col("late_claims").abs() >= doubts.HALF_CENT) | (pl.col("late_deaths") != 0)
    )
    unmoved = dict.fromkeys(("booked_before", "booked_after", "amount", "net_amount"), 0.0)
    rows = [
        others.with_columns(step=pl.lit("late_exits"), **unmoved),
        _on_first(moves, is_event, amounts),
    ]
    return pl.concat(rows, how="diagonal")


def _with_doubts(
    moves: pl.DataFrame, old: pl.DataFrame, new: pl.DataFrame, years: Years
) -> pl.DataFrame:
    """Marks the policies that were repriced from issue, or whose paid-up sum moved."""
    ids = moves.select("policy_id").unique().sort("policy_id")
    for year in (old, new):
        ids = ids.join(year, on="policy_id", how="semi", maintain_order="left")
    was, now = (ids.join(year, on="policy_id", maintain_order="left") for year in (old, new))
    altered = ids.filter(doubts.repriced(was, now))["policy_id"]
    is_data = pl.col("step").is_in(["changed_data", "not_separable"])
    moves = moves.with_columns(repriced=is_data & pl.col("policy_id").is_in(altered.implode()))
    paid_up = doubts.paid_up_changes(was, now, years.new, years.period)
    figures = ("late_claims", "late_deaths", "maturity_benefits", "paid_up_change")
    return _on_first(moves, pl.lit(True), paid_up).with_columns(pl.col(figures).fill_null(0))


def _on_first(moves: pl.DataFrame, among: pl.Expr, figures: pl.DataFrame) -> pl.DataFrame:
    """With each policy's figures on the first of its rows that meet the condition."""
    policy = pl.when(among).then("policy_id")
    keyed = moves.with_columns(key=pl.when(policy.is_first_distinct()).then(policy))
    own = figures.rename({"policy_id": "key"})
    return keyed.join(own, on="key", how="left", maintain_order="left").drop("key")
