"""The views on life risk, the risk margin and the technical provisions."""

import math

import numpy as np
import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Work
from pipelines.projection.curves import StoredCurves, name_for
from pipelines.projection.labels import LINE
from pipelines.projection.stored import write_view
from pipelines.store.parts import scan_parts, staged_parts
from schemas.errors import InputError
from valuation.analyses.sums import sum_by
from valuation.assumptions import Period
from valuation.projection import cash_flows, life_risk
from valuation.projection.curve import Curve
from valuation.projection.life_risk import Outlook
from valuation.projection.plan import Plan

# The rows of template S.12.01.
_CODES = {
    "best_estimate": "R0030",
    "recoverables": "R0080",
    "net_best_estimate": "R0090",
    "risk_margin": "R0100",
    "technical_provisions": "R0200",
}


def write_solvency(
    work: Work,
    plan: Plan,
    curves: StoredCurves,
    totals: pl.DataFrame,
    flows: pl.DataFrame,
    losses: pl.DataFrame,
    previous: Previous | None,
) -> dict[str, float]:
    """Writes the views, and gives what they add to the run's totals."""
    sizes = plan.solvency
    assert sizes is not None
    years = max(int(rows["month"].to_numpy().max(initial=0)) for rows in (flows, losses)) // 12 + 1
    book = Outlook(flows, losses, plan, years)
    risks = book.risks(sizes)
    earned = np.append(_yearly(math.fsum(totals["gross_premiums"]), work.period), book.premiums())
    before = None
    if previous:
        then = Period(previous.manifest.opening_date, previous.manifest.valuation_date)
        before = _yearly(previous.manifest.totals["gross_premiums"], then)
    operational = life_risk.operational(risks["life"], book.best_estimates(), earned[:-1], before)
    basic = _basic_curve(work, plan, curves, years)
    margin = life_risk.risk_margin(risks["life"] + operational, sizes.margin, basic)
    today = {name: float(x[0]) for name, x in (risks | {"operational": operational}).items()}
    today["risk_margin"] = margin
    write_view(
        work, "life_risk", pl.DataFrame({"risk": list(today), "amount": list(today.values())})
    )
    capital = {"year": np.arange(years), "life": risks["life"], "operational": operational}
    write_view(work, "future_capital", pl.DataFrame(capital))
    alone = {}
    for line in totals[LINE].unique():
        own = (rows.filter(pl.col(LINE) == line) for rows in (flows, losses))
        alone[line] = float(Outlook(next(own), next(own), plan, years).risks(sizes)["life"][0])
    write_view(work, "technical_provisions", _provisions(work, totals, alone, margin))
    _write_shocked(work, plan, curves, cash_flows.with_outgo(flows))
    return {"risk_margin": margin}


def _yearly(premiums: float, period: Period) -> float:
    """The premiums of a period that may be no year, at a year's rate."""
    days = (period.closing - period.opening).days
    return premiums if days in (365, 366) else premiums * 365 / days


def _basic_curve(work: Work, plan: Plan, curves: StoredCurves, years: int) -> Curve:
    """That of the run's currency, without volatility adjustment."""
    assert plan.solvency is not None
    name = plan.solvency.basic_curve or name_for(plan.settings.curve, work.run.currency)
    curve = curves.named[name] if plan.solvency.basic_curve else curves.named.get(f"{name}/basic")
    curve = curve or curves.named[name]
    _require_length(name, curve, years - 1)
    return curve


def _require_length(name: str, curve: Curve, years: float) -> None:
    if years > curve.last_term + 0.001:
        raise InputError(
            f'curve "{name}" is too short: it ends at {curve.last_term:g} years, and the book runs '
            f"for {years:.4g}. Give later terms, or an extrapolation"
        )


def _provisions(
    work: Work, totals: pl.DataFrame, alone: dict[str, float], margin: float
) -> pl.DataFrame:
    """Claims count at face value. A product's unreported ones go to its lines by their rows."""
    unreported = pl.lit(0.0)
    if parts := staged_parts(work.folder, "unreported_claims"):
        claims = sum_by(scan_parts(parts).select("product", "amount").collect(), ["product"])
        for product, amount in claims.rows():
            rows = pl.col("rows") * (pl.col("product") == product if product else True)
            unreported += (amount * rows / rows.sum()).fill_nan(0.0)
    gross = pl.col("best_estimate") + pl.col("claims_outstanding") + unreported
    lines = sum_by(totals.select(LINE, "recoverables", best_estimate=gross), [LINE])
    whole = math.fsum(alone.values())
    shares = [alone[line] / whole if whole else 1 / len(alone) for line in lines[LINE]]
    lines = lines.with_columns(risk_margin=margin * pl.Series(shares)).with_columns(
        net_best_estimate=pl.col("best_estimate") - pl.col("recoverables"),
        technical_provisions=pl.col("best_estimate") + pl.col("risk_margin"),
    )
    items = lines.unpivot(list(_CODES), index=LINE, variable_name="item", value_name="amount")
    return items.with_columns(code=pl.col("item").replace_strict(_CODES)).sort(LINE, "code")


def _write_shocked(work: Work, plan: Plan, curves: StoredCurves, flows: pl.DataFrame) -> None:
    """On the curves that the run file names, or under eu_2016 on those of EIOPA's shocks."""
    assert plan.solvency is not None
    base = cash_flows.by_product(flows, plan.curves, plan.exit_time)
    found = []
    for shock in ("up", "down"):
        names = getattr(plan.solvency, f"curve_{shock}")
        if names is None:
            names = {x: f"{name_for(plan.settings.curve, x)}/{shock}" for x in plan.curves}
            if plan.solvency.regime != "eu_2016" or not set(names.values()) <= set(curves.named):
                continue
        shocked = curves.by_currency(names, plan.curves, f"solvency.curve_{shock}")
        for currency, last in (
            flows.group_by("currency").agg(pl.max("month")).sort("currency").rows()
        ):
            _require_length(name_for(names, currency), shocked[currency], last / 12)
        values = cash_flows.by_product(flows, shocked, plan.exit_time)
        found.append(
            values.with_columns(shock=pl.lit(shock), base_best_estimate=base["best_estimate"])
        )
    if found:
        change = pl.col("best_estimate") - pl.col("base_best_estimate")
        write_view(work, "shocked_best_estimate", pl.concat(found).with_columns(change=change))
