"""The views of the best estimate on the whole book, with their controls."""

import math
from dataclasses import replace

import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Check, Findings, Work, load
from pipelines.projection import plans, sample
from pipelines.projection.curves import StoredCurves
from pipelines.projection.labels import KEYS, LINE, group_columns
from pipelines.projection.stored import write_view
from pipelines.store.parts import scan_parts, staged_parts
from schemas.manifest import FigureWarning
from valuation.analyses.sums import sum_by
from valuation.projection import cash_flows
from valuation.projection.book import summed
from valuation.projection.change import change
from valuation.projection.plan import BASE, Plan, stress_of

TOLERANCE = 1e-9
_ESTIMATE = pl.col("best_estimate")


def finish_projection(work: Work, findings: Findings, previous: Previous | None) -> None:
    """Writes the views, and adds to the findings."""
    run, totals, flows = work.run, _book(work, "totals"), _book(work, "flows")
    curves = StoredCurves.of(staged_parts(work.folder, "curves"))
    plan = plans.plan_of(run, work.assumptions, curves, totals["currency"])
    _write_cash_flows(work, flows.filter(variant=0))
    keys = ["variant", "product", "currency", LINE, "month"]
    variants = summed([flows.select(*keys, pl.col(pl.Float64))])
    flows = variants.filter(variant=0)
    by_product = sum_by(totals.drop("currency", LINE), ["product"])
    shortfall = (_ESTIMATE - pl.col("booked_reserve")).clip(0)
    write_view(work, "adequacy", by_product.with_columns(shortfall=shortfall))
    gains = cash_flows.future_gains(flows, totals, plan.curves, plan.exit_time)
    write_view(work, "future_gains", gains)
    findings.totals["best_estimate"] = math.fsum(totals["best_estimate"])
    findings.controls += [_gains_control(gains, by_product), *_passes_control(work)]
    findings.controls.append(sample.control(work, int(totals["covers"].sum())))
    if isinstance(plan.settings.curve, str) and len(plan.curves) > 1:
        text = f"best_estimate.curve is one curve, and discounts {', '.join(plan.curves)} alike"
        findings.warnings.append(FigureWarning(text))
    if run.sensitivities:
        _write_sensitivities(work, variants, plan)
    if previous:
        findings.warnings += _write_change(work, flows, plan, previous)
    if run.solvency:
        from pipelines.projection.solvency import write_solvency

        losses = _book(work, "losses")
        findings.totals |= write_solvency(work, plan, curves, totals, flows, losses, previous)


def _book(work: Work, name: str) -> pl.DataFrame:
    """The partitions' sums, added one by one so that memory does not grow with the book."""
    first, *others = work.kept_files(f"projected {name}")
    rows = load(first)
    for path in others:
        rows = summed([rows, load(path)])
    return rows


def _write_cash_flows(work: Work, flows: pl.DataFrame) -> None:
    own = group_columns(work.run)
    rows = cash_flows.by_month(flows, [*KEYS, *own], work.run.valuation_date)
    write_view(work, "projected_cash_flows", rows, *own)


def _gains_control(gains: pl.DataFrame, totals: pl.DataFrame) -> Check:
    present = sum_by(gains.select("product", "present_value"), ["product"])
    miss = pl.col("present_value") - pl.col("booked_reserve") + _ESTIMATE
    size = 1 + pl.col("size") + pl.col("booked_reserve").abs()
    shares = totals.join(present, on="product").select((miss.abs() / size).fill_nan(math.inf))
    return Check(
        "future_gains",
        "The present value of each product's future gains is its booked reserve less its best "
        "estimate",
        shares.max().item(),
        TOLERANCE,
    )


def _passes_control(work: Work) -> list[Check]:
    worst = work.kept("projected misses").sort("miss", descending=True, maintain_order=True)
    miss, policy = worst.row(0) if worst.height else (0.0, "")
    if not work.run.solvency and not miss:
        return []
    text = "Each cover's best estimate is the same forward, from its cash flows, and backward"
    return [
        Check(
            "best_estimate_passes",
            text + f"; policy {policy}'s is not" * (miss > TOLERANCE),
            miss,
            TOLERANCE,
        )
    ]


def _write_sensitivities(work: Work, variants: pl.DataFrame, plan: Plan) -> None:
    """Fills in the view's columns on the best estimate."""
    base = cash_flows.with_outgo(variants.filter(variant=0))
    today = cash_flows.by_product(base, plan.curves, plan.exit_time)
    found = []
    for name, shock in work.run.sensitivities.items():
        own = variants.filter(variant=[BASE, *plan.variants].index(stress_of(shock)))
        factor = 1.0 if shock.expense_factor is None else shock.expense_factor
        curves = {x: curve.shifted(shock.interest_shift) for x, curve in plan.curves.items()}
        values = cash_flows.by_product(cash_flows.with_outgo(own, factor), curves, plan.exit_time)
        found.append(values.with_columns(sensitivity=pl.lit(name)))
    view = scan_parts(staged_parts(work.folder, "sensitivities")).collect()
    view = (
        view.drop("base_best_estimate", "best_estimate")
        .join(
            today.rename({"best_estimate": "base_best_estimate"}),
            on="product",
            how="left",
            maintain_order="left",
        )
        .join(pl.concat(found), on=["sensitivity", "product"], how="left", maintain_order="left")
        .with_columns(pl.col("base_best_estimate", "best_estimate").fill_null(0.0))
        .with_columns(best_estimate_change=_ESTIMATE - pl.col("base_best_estimate"))
    )
    work.write_view("sensitivities", view)


def _write_change(work: Work, flows: pl.DataFrame, plan: Plan, previous: Previous) -> list[str]:
    """Writes the view best_estimate_change, or gives the reason why not."""
    not_explained = "the change in the best estimate is not explained"
    if (earlier := plans.projected_settings(previous)) is None:
        return []  # the first year with a best estimate has no change
    if "refusal" in (before := _book(work, "before")):
        reason = before["refusal"].drop_nulls()[0]
        return [f"{not_explained}, as the previous assumptions do not fit the book: {reason}"]
    expected = scan_parts(previous.parts("projected_cash_flows")).collect()
    stored = StoredCurves.of(previous.parts("curves"))
    then = plans.plan_of(earlier, work.assumptions, stored, expected["currency"].unique())
    # A currency that has left the book is in the opening figure still.
    rolled = plans.rolled(
        replace(plan, curves={**then.curves, **plan.curves}), work.run, previous, earlier
    )
    months = plans.months_since(earlier, work.run)
    restated = {name: x.closing / x.opening for name, x in work.assumptions.exchange_rates.items()}
    view = change(expected, then, months, restated, before, rolled, flows, plan)
    write_view(work, "best_estimate_change", view)
    return []
