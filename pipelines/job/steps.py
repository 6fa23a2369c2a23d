"""The steps of a run. Each may run in another process, and may be run again after a failure."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING

import polars as pl

from pipelines.analyses import steps as analyses
from pipelines.analyses.work import Check
from pipelines.balance import statements
from pipelines.job import controls
from pipelines.job.ahead import project
from pipelines.job.claims import with_claims
from pipelines.job.context import Job, Results, Shared
from pipelines.job.errors import ControlError
from pipelines.job.loading import Book, Part, rows_of
from pipelines.job.previous import previous_assumptions
from pipelines.job.request import settings_of
from pipelines.job.staged import intact_part, intact_policies
from pipelines.readers.tables.load import rate_rows
from pipelines.recalculation import control as recalculation
from pipelines.recalculation.compare import Comparison, Views, compare
from pipelines.recalculation.sample import DEFAULT_SIZE
from pipelines.store.digest import part_sums, results_digest, row_weights
from pipelines.store.parts import write_part
from pipelines.store.provenance import code_sha256, fingerprint, package_versions
from pipelines.store.runs import Run
from pipelines.store.sums import keep_sums, kept_sums, sums_of
from schemas.balance import has_terms
from schemas.manifest import Control, FigureWarning, Manifest, at_stake
from valuation.analyses.sums import total
from valuation.engine.book import value_policies

if TYPE_CHECKING:
    from pipelines.analyses.bridge import Crossed


@dataclass(frozen=True)
class Tables:
    """What was noticed in reading the tables."""

    warnings: list[str]
    detected: dict[str, dict[str, str]]


@dataclass(frozen=True)
class Valued:
    """One partition's results in summary."""

    rows: int
    source_rows: int
    sum_assured: float  # each policy's in its own currency
    totals: dict[str, float]
    outcomes: dict[str, controls.Outcome]
    digest_sums: dict[str, int]
    recalculated: Comparison


def load_tables(job: Job) -> Tables:
    """Reads the tables, and stores their rates as they were read."""
    tables = job.tables()
    rates = [
        rate_rows(loaded.table).select(pl.lit(name).alias("table_name"), pl.all())
        for name, loaded in tables.items()
    ]
    if rates:
        write_part(job.folder, "mortality_rates", 0, pl.concat(rates, how="diagonal"))
    warnings = [warning for loaded in tables.values() for warning in loaded.warnings]
    detected = {f"table {name}": x.detected for name, x in tables.items() if x.detected}
    if job.run.best_estimate:
        from pipelines.projection.steps import store_curves

        curves = store_curves(job.work(), dict(job.files("curve")).__getitem__)
        return Tables([*warnings, *curves.warnings], detected | curves.detected)
    return Tables(warnings, detected)


def tally_pots(
    job: Job, parts: Sequence[Part], expenses: Mapping[str, float]
) -> dict[str, tuple[int, int]]:
    """What these parts add to the pots of profit sharing, which come before any share of them."""
    from pipelines.balance.partition import tally_pots

    return tally_pots(job.work(), (intact_part(job, part) for part in parts), expenses)


def value_partition(job: Job, part: Part, shared: Shared) -> Valued:
    """Values one part of the policies, and controls and totals the results while in hand."""
    policies, work = intact_policies(job, part), job.work()
    own = _valued(job, part.index, policies, shared)
    results, causes, valued = own.results, own.causes, own.alone
    sums = sums_of(results, policies, job.run.edition)
    totals = controls.column_totals(sums)
    several = job.assumptions().bases_with_decrements()
    outcomes = controls.control_partition(policies, results, causes, totals, several)
    outcomes |= {
        name: controls.Outcome(check.residual, check.failed, check.first)
        for name, check in valued.checks.items()
    }
    if any(outcome.failed for outcome in outcomes.values()):
        _require(controls.combine([outcomes]))
    with ThreadPoolExecutor(1) as aside:
        written = aside.submit(write_part, job.folder, "policy_results", part.index, results)
        views = Views(own.covers, valued.results, valued.causes, valued.premium_differences)
        recalculated, weights = Comparison(), row_weights(results)
        if (size := sample_size(job)) is None:
            recalculated = compare(views, job.assumptions(), job.period, shared.expenses)
        else:
            _set_aside(job, part, views, size, weights)
        write_part(job.folder, "cause_results", part.index, causes)
        write_part(job.folder, "premium_differences", part.index, valued.premium_differences)
        keep_sums(job.staging.scratch, part.index, sums)
        statements.tally(work, part.index, policies, results, valued.opening_unearned)
        analyses.analyse_partition(work, part.index, own.at_close, results, causes)
        digest_sums = part_sums(results, weights)
        written.result()
    if job.run.best_estimate and not job.run.reinsurance:
        project(job, part, own.at_close, results)
    return Valued(
        results.height,
        rows_of(policies, job.run.edition),
        total(valued.results["sum_assured"]),
        totals,
        outcomes,
        digest_sums,
        recalculated,
    )


def _valued(job: Job, index: int, policies: pl.DataFrame, shared: Shared) -> Results:
    if job.run.reinsurance or (job.run.edition > 1 and has_terms(policies.columns)):
        from pipelines.job.whole import value_whole_partition

        return value_whole_partition(job, index, policies, shared, sample_size(job) is None)
    valued = value_policies(policies, job.assumptions(), job.period, shared.expenses)
    valued = replace(valued, results=with_claims(job, index, policies, valued.results))
    return Results(valued.results, valued.causes, policies, policies, valued)


def sample_size(job: Job) -> int | None:
    """None where every policy is recalculated."""
    asked = job.run.controls.recalculate if job.run.controls else None
    return None if asked == "all" else asked or DEFAULT_SIZE


def _set_aside(job: Job, part: Part, views: Views, size: int, weights: pl.Series) -> None:
    sample = recalculation.sample_of(views, size, job.run.edition, weights)
    recalculation.set_aside(job.staging.scratch, part.index, sample)


def _recalculated(job: Job, book: Book, valued: Sequence[Valued]) -> Comparison:
    if (size := sample_size(job)) is None:
        return sum((each.recalculated for each in valued), Comparison())
    parts = [part.index for part in book.parts if part.rows]
    sample = recalculation.book_sample(job.staging.scratch, parts, size, job.run.edition)
    return compare(sample, job.assumptions(), job.period, book.expense_per_policy)


def analyse(
    job: Job,
    shared: Shared,
    valued: Sequence[Valued],
    checks: Sequence[Check],
    crossed: "Sequence[Crossed]",
) -> analyses.Findings:
    """The views on the whole book: movement, bridge, outlook, risk and the statements."""
    previous, work = job.request.previous, job.work()
    assumptions = previous_assumptions(previous) if previous else None
    findings = analyses.finish_analyses(work, previous, assumptions, crossed)
    if work.kept_files("whole_results"):
        from pipelines.balance.partition import controls

        findings.controls += controls(work, shared.expenses, shared.pots, sample_size(job) is None)
    findings.controls += checks
    if job.run.best_estimate:
        from pipelines.projection.steps import finish_projection

        finish_projection(work, findings, previous)
    statements.finish(work, findings, previous, _totals(valued))
    return findings


def _totals(valued: Sequence[Valued]) -> dict[str, float]:
    names = dict.fromkeys(name for each in valued for name in each.totals)
    return {name: math.fsum(each.totals.get(name, 0.0) for each in valued) for name in names}


def apply_controls(
    job: Job,
    started_at: datetime,
    tables: Tables,
    book: Book,
    valued: Sequence[Valued],
    findings: analyses.Findings,
) -> Manifest:
    """The manifest of a run that passes every control."""
    run, previous = job.run, job.request.previous
    totals = findings.run_totals(_totals(valued))
    totals["result"] = statements.result_of(totals)
    rows_valued, covers = sum(x.source_rows for x in valued), sum(x.rows for x in valued)
    count = sum(int(each.totals["count"]) for each in valued)
    sum_assured = math.fsum(part.sum_assured for part in book.parts)
    applied = [
        controls.balance("rows", book.rows_read, rows_valued + book.rows_rejected),
        controls.balance("count", sum(part.count for part in book.parts), count),
        controls.balance("sum_assured", sum_assured, math.fsum(x.sum_assured for x in valued)),
        *controls.combine([each.outcomes for each in valued]),
        recalculation.control_of(_recalculated(job, book, valued), covers, run.edition),
        *(
            Control(name=c.name, passed=c.passed, residual=c.residual, detail=c.description)
            for c in findings.controls
        ),
    ]
    if (spent := run.actual_expenses) is not None:
        spent = math.fsum(spent.values()) if isinstance(spent, dict) else float(spent)
        applied.append(controls.balance("expenses", spent, totals["expenses"]))
    _require(applied)
    analyses.clear_scratch(job.work())
    warnings = [*input_warnings(job, tables, book), *findings.warnings]
    if run.actual_expenses is None and abs(totals["loadings"]) >= 0.005:
        text = (
            "the premiums hold loadings but actual_expenses is not given: "
            "expenses count as 0, so gain_expenses and booked_gain are too high"
        )
        warnings.append(FigureWarning(text, totals["loadings"]))
    return Manifest(
        run_id=job.staging.run_id,
        started_at=started_at,
        valuation_date=run.valuation_date,
        opening_date=run.opening_date,
        run_file=settings_of(run),
        inputs=list(job.inputs),
        versions=package_versions(),
        code_sha256=code_sha256(),
        fingerprint=fingerprint_of(job),
        previous_run=previous.run_id if previous else None,
        rows_read=book.rows_read,
        rows_valued=rows_valued,
        rows_rejected=book.rows_rejected,
        complete=not book.rows_rejected,
        controls=applied,
        totals=totals,
        warnings=warnings,
        at_stake=at_stake(warnings),
        detected={**book.detected, **tables.detected},
        results_digest=results_digest(each.digest_sums for each in valued),
    )


def write_reports(job: Job, manifest: Manifest) -> None:
    """Writes report.html and report.xlsx into the staged run."""
    from pipelines.reports import write

    write.write_reports(job.staging.preview(manifest), sums=kept_sums(job.staging.scratch))


def publish(job: Job, manifest: Manifest, reuse: bool) -> Run:
    """Makes the run visible."""
    return job.staging.publish(manifest, reuse=reuse)


def input_warnings(job: Job, tables: Tables, book: Book) -> list[str]:
    """What is odd in the inputs, or assumed for want of a setting."""
    warnings = [*tables.warnings, *book.warnings]
    unearned = [name for name, basis in job.run.bases.items() if basis.earned_rate is None]
    if job.run.earned_rate is None and unearned:
        which = "" if len(unearned) == len(job.run.bases) else f" for {', '.join(unearned)}"
        text = (
            f"no earned_rate is given{which}: the technical rate is used, so the interest gain is 0"
        )
        warnings.append(FigureWarning(text))
    return warnings


def fingerprint_of(job: Job) -> str:
    """Equal for two jobs that would give the same run."""
    previous = job.request.previous
    return fingerprint(settings_of(job.run), job.inputs, previous.run_id if previous else None)


def _require(applied: Sequence[Control]) -> None:
    failed = [
        f"control {control.name} failed by {control.residual:g}: {control.detail}"
        for control in applied
        if not control.passed
    ]
    if failed:
        raise ControlError("\n".join([*failed, "Nothing was published."]))
