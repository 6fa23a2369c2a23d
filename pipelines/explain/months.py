"""A stored cover's best estimate, month by month."""

from dataclasses import replace

import polars as pl

from pipelines.explain.screen import money, paragraph, print_blocks
from pipelines.explain.stored import StoredPolicy
from pipelines.job.errors import ControlError
from pipelines.job.stored import stored_run_file
from pipelines.projection.curves import StoredCurves
from pipelines.projection.labels import given_of
from pipelines.projection.plans import plan_of
from pipelines.store.parts import scan_parts
from pipelines.terminal import say
from schemas.errors import InputError
from schemas.projection_views import FLOWS
from valuation.balance.held import at_close
from valuation.projection import cash_flows
from valuation.projection.book import project

_FIRST_MONTHS = 12
_GROSS = [name for name in FLOWS if name != "reinsurance"]
DECIMALS = dict.fromkeys((*_GROSS, "present_value"), 2) | {"in_force": 6, "discount_factor": 6}


def months_of(policy: StoredPolicy) -> pl.DataFrame:
    """The expected flows before reinsurance, in the run's currency; no rows if it has left."""
    run, contract = stored_run_file(policy.run), policy.contract
    if run.best_estimate is None:
        raise InputError(f"run {policy.run.run_id} has no [best_estimate], and so no months")
    currency, curves = policy.currency or "", StoredCurves.of(policy.run.parts("curves"))
    plan = plan_of(run, contract.assumptions, curves, [currency])
    plan = replace(plan, solvency=None, treaties={}, variants=())
    results = pl.DataFrame([policy.stored])
    held = at_close(contract.policy, results, contract.assumptions)
    given = given_of(held, results, plan, None).with_columns(group=0, line=0)
    flows = project(held, given, plan, run.valuation_date)[1].with_columns(
        currency=pl.lit(currency)
    )
    rows = cash_flows.by_month(flows, ["currency"], run.valuation_date)
    return rows.select(
        *("month", "month_start", "in_force", *_GROSS),
        discount_factor=cash_flows.discounts(rows, plan.curves, cash_flows.MONTH),
        present_value=cash_flows.present_value(rows, plan.curves, plan.exit_time),
    )


def all_months(covers: list[StoredPolicy]) -> pl.DataFrame:
    """Every month of each cover, after a column with their names if any has one."""
    tables = []
    for policy in covers:
        _stored_values(policy, rows := months_of(policy))
        tables.append(rows.select(pl.lit(policy.cover).alias("cover"), pl.all()))
    rows = pl.concat(tables)
    return rows if any(policy.cover for policy in covers) else rows.drop("cover")


def print_best_estimate(policy: StoredPolicy) -> None:
    """The present values, and the first months."""
    rows = months_of(policy)
    if not (values := _stored_values(policy, rows)):
        return
    say("Best estimate")
    shown = {name: x for name, x in values.items() if x or name == "best_estimate"}
    print_blocks([(name, [money(policy.contract, x)]) for name, x in shown.items()], 0)
    first = rows.head(_FIRST_MONTHS)
    if first.height:
        amounts = [*(name for name in _GROSS if (rows[name] != 0).any()), "present_value"]
        columns = [(name, [str(x) for x in first[name]]) for name in ("month", "month_start")]
        columns.append(("in_force", [f"{x:.6f}" for x in first["in_force"]]))
        columns += [(name, [money(policy.contract, x) for x in first[name]]) for name in amounts]
        print_blocks(columns, 1)
    if rows.height > first.height:
        paragraph(
            f"These are the first {first.height} of {rows.height:,} months; --months has all."
        )
        say("")


def _stored_values(policy: StoredPolicy, rows: pl.DataFrame) -> dict[str, float]:
    """The cover's row of the view best_estimate, which its months must add up to."""
    key = {"policy_id": policy.contract["policy_id"], "cover": policy.cover}
    stored = scan_parts(policy.run.parts("best_estimate")).filter(**key).collect()
    values = stored.select(pl.col(pl.Float64)).row(0, named=True) if stored.height else {}
    estimate, summed = values.get("best_estimate", 0.0), float(rows["present_value"].sum())
    if not abs(summed - estimate) <= 1e-9 * (1 + sum(map(abs, values.values()))):
        raise ControlError(
            f"best_estimate is stored as {estimate!r}, and its months add up to {summed!r}.\n"
            "`lifeval verify` and `lifeval reproduce` show whether the store or lifeval changed."
        )
    return values
