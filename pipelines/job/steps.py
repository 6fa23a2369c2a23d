"""The steps of a run. Each may run in another process, and may be run again after a failure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from pipelines.analyses import steps as analyses
from pipelines.job import controls
from pipelines.job.claims import with_claims
from pipelines.job.context import Job
from pipelines.job.errors import ControlError, JobError
from pipelines.job.loading import Book, Part, rows_of
from pipelines.job.previous import previous_assumptions
from pipelines.job.request import Request, settings_of
from pipelines.readers.tables.load import rate_rows
from pipelines.recalculation import control as recalculation
from pipelines.recalculation.compare import Comparison, Views, compare
from pipelines.recalculation.sample import DEFAULT_SIZE
from pipelines.store.digest import part_sums, results_digest
from pipelines.store.files import sha256_of
from pipelines.store.parts import part_path, read_as_written, write_part
from pipelines.store.provenance import code_sha256, fingerprint, package_versions
from pipelines.store.runs import Run
from pipelines.store.staging import Staging
from schemas.manifest import Control, FigureWarning, Input, Manifest, at_stake
from valuation.engine.book import value_policies
from valuation.frames import terms_only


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
    totals: dict[str, float]
    outcomes: dict[str, controls.Outcome]
    digest_sums: dict[str, int]
    recalculated: Comparison


def archive_inputs(request: Request, staging: Staging) -> tuple[Input, ...]:
    """Copies the run file and every file that it names."""
    run_file = staging.scratch / "run-file" / request.run_file_name
    run_file.parent.mkdir(exist_ok=True)
    run_file.write_bytes(request.run_file)
    return (
        staging.archive(run_file, "run_file", request.run_file_name),
        *(staging.archive(path, role, name) for role, name, path in request.sources),
    )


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


def value_partition(job: Job, part: Part, expenses: Mapping[str, float]) -> Valued:
    """Values one part of the policies, and controls and totals the results while in hand."""
    path = part_path(job.folder, "policies", part.index)
    if not path.is_file() or sha256_of(path) != part.sha256:
        raise JobError(f"{path} is not as it was written; check the disk, and run again")
    policies = read_as_written(path)
    valued = value_policies(policies, job.assumptions(), job.period, expenses)
    results, causes = with_claims(job, part.index, policies, valued.results), valued.causes
    totals = controls.column_totals(results)
    several = job.assumptions().bases_with_decrements()
    outcomes = controls.control_partition(policies, results, causes, totals, several)
    outcomes |= {
        name: controls.Outcome(check.residual, check.failed, check.first)
        for name, check in valued.checks.items()
    }
    if any(outcome.failed for outcome in outcomes.values()):
        _require(controls.combine([outcomes]))
    terms = terms_only(policies, job.run.edition)
    views, recalculated = Views(terms, results, causes, valued.premium_differences), Comparison()
    if (size := _sample_size(job)) is None:
        recalculated = compare(views, job.assumptions(), job.period, expenses)
    else:
        recalculation.set_aside(job.staging.scratch, part.index, views, size)
    write_part(job.folder, "policy_results", part.index, results)
    write_part(job.folder, "cause_results", part.index, causes)
    write_part(job.folder, "premium_differences", part.index, valued.premium_differences)
    analyses.analyse_partition(job.work(), part.index, policies, results, causes)
    if job.run.best_estimate:
        from pipelines.projection.steps import project_partition

        earlier = job.request.previous, previous_assumptions
        project_partition(job.work(), part.index, policies, results, *earlier)
    source_rows = rows_of(policies, job.run.edition)
    return Valued(results.height, source_rows, totals, outcomes, part_sums(results), recalculated)


def _sample_size(job: Job) -> int | None:
    """None where every policy is recalculated."""
    asked = job.run.controls.recalculate if job.run.controls else None
    return None if asked == "all" else asked or DEFAULT_SIZE


def _recalculated(job: Job, book: Book, valued: Sequence[Valued]) -> Comparison:
    if (size := _sample_size(job)) is None:
        return sum((each.recalculated for each in valued), Comparison())
    parts = [part.index for part in book.parts if part.rows]
    sample = recalculation.book_sample(job.staging.scratch, parts, size)
    return compare(sample, job.assumptions(), job.period, book.expense_per_policy)


def analyse(job: Job) -> analyses.Findings:
    """The views on the whole book: movement, bridge, sensitivities, run-off and risk."""
    previous = job.request.previous
    assumptions = previous_assumptions(previous) if previous else None
    findings = analyses.finish_analyses(job.work(), previous, assumptions)
    if job.run.best_estimate:
        from pipelines.projection.steps import finish_projection

        finish_projection(job.work(), findings, previous)
    return findings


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
    names = dict.fromkeys(name for each in valued for name in each.totals)
    totals = {name: math.fsum(each.totals.get(name, 0.0) for each in valued) for name in names}
    rows_valued, covers = sum(x.source_rows for x in valued), sum(x.rows for x in valued)
    count = sum(int(each.totals["count"]) for each in valued)
    sum_assured = math.fsum(part.sum_assured for part in book.parts)
    applied = [
        controls.balance("rows", book.rows_read, rows_valued + book.rows_rejected),
        controls.balance("count", sum(part.count for part in book.parts), count),
        controls.balance("sum_assured", sum_assured, totals["sum_assured"]),
        *controls.combine([each.outcomes for each in valued]),
        recalculation.control_of(_recalculated(job, book, valued), covers),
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
        totals=findings.run_totals(totals),
        warnings=warnings,
        at_stake=at_stake(warnings),
        detected={**book.detected, **tables.detected},
        results_digest=results_digest(each.digest_sums for each in valued),
    )


def write_reports(job: Job, manifest: Manifest) -> None:
    """Writes report.html and report.xlsx into the staged run."""
    from pipelines.reports import write

    write.write_reports(job.staging.preview(manifest))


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
