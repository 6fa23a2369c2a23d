"""A run's plan of projection, and the previous run's as it would stand today."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.projection.curves import StoredCurves
from schemas.best_estimate import Experience
from schemas.run_file import RunFile
from valuation.assumptions import Assumptions
from valuation.projection.plan import BASE, Plan, stress_of

_TABLES = ("mortality", "mortality_in_payment", "lapse", "decrements", "transitions")


def plan_of(
    run: RunFile, assumptions: Assumptions, curves: StoredCurves, currencies: Iterable[str]
) -> Plan:
    assert run.best_estimate is not None
    variants = dict.fromkeys(map(stress_of, run.sensitivities.values()))
    return Plan(
        assumptions,
        run.experience,
        run.best_estimate,
        curves.by_currency(run.best_estimate.curve, sorted(set(currencies))),
        run.solvency,
        run.reinsurance or {},
        tuple(stress for stress in variants if stress != BASE),
    )


def projected_settings(previous: Previous | None) -> RunFile | None:
    """The previous run's settings, if it has a best estimate."""
    if previous is None or not previous.manifest.run_file.get("best_estimate"):
        return None
    return RunFile.model_validate(previous.manifest.run_file)


def months_since(earlier: RunFile, run: RunFile) -> int:
    first, last = earlier.valuation_date, run.valuation_date
    return 12 * (last.year - first.year) + last.month - first.month


def rolled(now: Plan, run: RunFile, previous: Previous, earlier: RunFile) -> Plan:
    """The previous run's conventions, on its forward curves. What it lacks is taken from `now`."""
    assert earlier.best_estimate is not None
    names, years = earlier.best_estimate.curve, months_since(earlier, run) / 12
    stored = StoredCurves.of(previous.parts("curves"))
    named = dict.fromkeys(now.curves, names) if isinstance(names, str) else names
    forward = {x: stored.named[y].forward(years).by_last_forward() for x, y in named.items()}
    curves = {currency: forward.get(currency, curve) for currency, curve in now.curves.items()}
    return Plan(now.assumptions, now.experience, earlier.best_estimate, curves)


def with_previous_experience(plan: Plan, run: RunFile, earlier: RunFile, then: Assumptions) -> Plan:
    """Its expenses have grown as it expected them to."""
    grown = (1 + plan.settings.expense_inflation) ** (months_since(earlier, run) / 12)

    def today(experience: Experience) -> Experience:
        update = {key: _renamed(getattr(experience, key)) for key in _TABLES}
        update |= {x: grown * getattr(experience, x) for x in ("expense_policy", "claim_expense")}
        return experience.model_copy(update=update)

    tables = {**plan.assumptions.tables, **{_renamed(x): y for x, y in then.tables.items()}}
    return replace(
        plan,
        assumptions=replace(plan.assumptions, tables=tables),
        experience={**plan.experience, **{x: today(y) for x, y in earlier.experience.items()}},
    )


def as_assigned_before(policies: pl.DataFrame, run: RunFile, earlier: RunFile) -> pl.DataFrame:
    """Where a product has been given another experience basis, the one that it had."""
    experience = pl.col("experience").cast(pl.String)
    for name, product in run.products.items():
        now, then = product.get("experience"), earlier.products.get(name, {}).get("experience")
        if now and then and now != then:
            moved = (pl.col("product") == name) & (pl.col("experience") == now)
            experience = pl.when(moved).then(pl.lit(then)).otherwise(experience)
    return policies.with_columns(experience=experience)


def _renamed(tables: Any) -> Any:
    """The previous run's tables, which may have the names of others of this run."""
    if isinstance(tables, dict):
        return {key: _renamed(names) for key, names in tables.items()}
    return f"previous\n{tables}" if isinstance(tables, str) else tables
