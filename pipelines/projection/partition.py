"""Projects one partition: writes its present values, and keeps the sums for the whole book."""

from collections import defaultdict
from collections.abc import Callable

import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Work
from pipelines.projection import plans, sample
from pipelines.projection.curves import StoredCurves
from pipelines.projection.labels import LINE, given_of, labels_of, numbered
from pipelines.projection.stored import write_view
from pipelines.store.parts import staged_parts
from schemas.errors import InputError
from schemas.projection_views import FLOWS
from schemas.run_file import RunFile
from valuation.analyses.in_force import InForce
from valuation.analyses.sums import sum_by
from valuation.assumptions import Assumptions
from valuation.frames import as_text
from valuation.keys import distinct
from valuation.projection.book import project, summed
from valuation.projection.plan import Plan
from valuation.projection.refusals import with_expected_bases

# The projection needs more memory for a policy than its valuation does.
SLICE_ROWS = 125_000

_SUMMED = ("booked_reserve", "gross_premiums", "claims_outstanding")


def require_experience(work: Work, policies: pl.DataFrame) -> None:
    """As the policies are read, so that `check` finds it too: each in force must have one."""
    run, named = work.run, pl.col("experience").cast(pl.String).is_in(list(work.run.experience))
    doubtful = policies.filter(~named.fill_null(False)) if "experience" in policies else policies
    if doubtful.height and run.best_estimate:
        phases = InForce(doubtful, work.assumptions, run.valuation_date).phases
        if phases.height:
            with_expected_bases(
                phases, Plan(work.assumptions, run.experience, run.best_estimate, {})
            )


def project_partition(
    work: Work,
    index: int,
    policies: pl.DataFrame,
    results: pl.DataFrame,
    previous: Previous | None,
    assumptions_of: Callable[[Previous], Assumptions],
) -> None:
    """`policies` hold their bonus after this run's declaration; `results` are in the same order."""
    run, labels = work.run, labels_of(policies, results, work.run, work.assumptions)
    curves = StoredCurves.of(staged_parts(work.folder, "curves"))
    plan = plans.plan_of(run, work.assumptions, curves, labels["currency"].unique().cast(pl.String))
    given = given_of(policies, results, plan, _cessions(work, index))
    before = None
    if previous and (earlier := plans.projected_settings(previous)):
        rolled = plans.rolled(plan, run, previous, earlier)
        before = plans.with_previous_experience(rolled, run, earlier, assumptions_of(previous))
    found = defaultdict(list)
    # Model points are found within a slice, and without the stresses a larger one fits.
    for own in _slices(policies, SLICE_ROWS * (1 if plan.solvency else 2)):
        numbers, groups, lines = numbered(given[own], labels[own])
        values, flows, losses = project(policies[own], numbers, plan, run.valuation_date)
        found["values"].append(values.with_columns(row=own[values["row"]]))
        found["flows"].append(groups[flows["group"]].hstack(flows.drop("group")))
        found["losses"].append(lines[losses["line"]].hstack(losses.drop("line")))
        if before and earlier:
            keys = labels[own].select("product", "currency", LINE, results["new_business"][own])
            found["before"].append(
                _as_before(policies[own], given[own], keys, before, run, earlier)
            )
    values = pl.concat(found.pop("values"), how="diagonal_relaxed").sort("row")
    names = results.select(pl.selectors.by_name("policy_id", "cover", "product", require_all=False))
    cover = pl.col("cover").fill_null("") if "cover" in names else pl.lit("")
    rows = names.with_columns(cover=cover)[values["row"]].hstack(values)
    write_view(work, "best_estimate", rows, index=index)
    work.keep("projected totals", index, _totals(labels, results, values))
    work.keep("projected misses", index, _largest_miss(values, results))
    sample.set_aside(work, index, policies, results, given, values)
    for name, frames in found.items():
        work.keep(f"projected {name}", index, summed(frames))


def _slices(policies: pl.DataFrame, size: int) -> list[pl.Series]:
    """Rows of one basis, product and entry age stay together: they have cells in common."""
    keys = ["basis", "product", "entry_age"]
    number, kinds = distinct(policies.select(keys))
    places = kinds.select(place=pl.arg_sort_by(keys).arg_sort())[number]
    rows = places.select(pl.arg_sort_by("place", maintain_order=True)).to_series()
    return [rows.slice(start, size).sort() for start in range(0, len(rows), size)]


def _cessions(work: Work, index: int) -> pl.DataFrame | None:
    if not any(treaty.kind == "surplus" for treaty in (work.run.reinsurance or {}).values()):
        return None
    from pipelines.balance.reinsurance import ceded_rows

    return ceded_rows(work, index)


def _as_before(
    policies: pl.DataFrame,
    given: pl.DataFrame,
    keys: pl.DataFrame,
    plan: Plan,
    run: RunFile,
    earlier: RunFile,
) -> pl.DataFrame:
    """The flows on the previous run's assumptions. A `refusal` says why there are none."""
    numbers, groups, _ = numbered(given, keys)
    try:
        assigned = plans.as_assigned_before(policies, run, earlier)
        flows = project(assigned, numbers, plan, run.valuation_date)[1]
    except InputError as error:
        return pl.DataFrame({"refusal": [error.messages[0]], "in_force": [0.0]})
    return groups[flows["group"]].hstack(flows.drop("group"))


def _totals(labels: pl.DataFrame, results: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """By product, currency and line. `size` is the sum of all present values, without signs."""
    keys = ["product", "currency", LINE]
    booked = labels.select(keys).with_columns(
        *(results.get_column(x, default=pl.lit(0.0)).alias(x) for x in _SUMMED), rows=1.0
    )
    projected = values.select(
        "best_estimate",
        recoverables=pl.col("pv_reinsurance") - pl.col("pv_default"),
        size=_size(),
        covers=1.0,
    )
    return summed(
        [as_text(sum_by(x, keys)) for x in (booked, labels[keys][values["row"]].hstack(projected))]
    )


def _largest_miss(values: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """By how much a cover's backward and forward passes differ, as a share of its size."""
    forward = pl.col("best_estimate") - pl.col("pv_reinsurance") + pl.col("pv_default")
    miss = (pl.col("net") - forward).abs() / (1 + _size()) if "net" in values else pl.lit(0.0)
    finite = pl.when(miss.is_finite() & _size().is_finite()).then(miss).otherwise(float("inf"))
    worst = values.select("row", miss=finite).filter(pl.col("miss") == pl.max("miss")).tail(1)
    return worst.select("miss", policy_id=results["policy_id"][worst["row"]])


def _size() -> pl.Expr:
    return sum((pl.col(f"pv_{name}").abs() for name in FLOWS), pl.lit(0.0))
