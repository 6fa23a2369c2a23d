"""The analyses as the job calls them: once before, once for each partition, once at the end.

previous = resolve_previous(run, store)                    before any policy is read
work = Work(run, assumptions, staging_folder)
analyse_partition(work, index, policies, results, causes)  in any order, on any worker
findings = finish_analyses(work, previous)                 before the reports
clear_scratch(work)                                        before the manifest
"""

import shutil

import polars as pl

from pipelines.analyses import outlook
from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Check, Findings, Work
from schemas.analyses import VIEWS
from valuation.analyses import experience, exposure, movement
from valuation.assumptions import Assumptions

__all__ = ["Findings", "analyse_partition", "clear_scratch", "finish_analyses"]


def analyse_partition(
    work: Work, index: int, policies: pl.DataFrame, results: pl.DataFrame, causes: pl.DataFrame
) -> None:
    """Keep what the analyses need of one partition: its accepted policies and their results."""
    work.keep("movement", index, movement.tally(policies, results, work.period))
    work.keep("experience", index, experience.tally(policies, results, causes, work.period.closing))
    work.keep("variance", index, exposure.loss_variance(results))
    work.keep("largest", index, exposure.candidates(results))
    outlook.keep_outlook(work, index, policies, results)


def finish_analyses(
    work: Work, previous: Previous | None = None, earlier: Assumptions | None = None
) -> Findings:
    """Write the views. The caller publishes nothing unless every control has passed.

    The folder must by now hold all parts of policies, policy_results and rejects; a run has at
    least one policy.
    """
    findings = Findings()
    moved = movement.movement(work.kept("movement"))
    work.write_view("movement", moved)
    findings.controls += [_movement_control(moved, measure) for measure in movement.MEASURES]
    work.write_view("actual_expected", experience.actual_expected(work.kept("experience")))
    work.write_view("largest_risks", exposure.largest_risks(work.kept("largest")))
    outlook.write_sensitivities(work)
    outlook.write_cash_flows(work)
    figures = exposure.loss_figures(work.kept("variance"))
    figures += outlook.write_risk(work, moved, previous)
    work.write_view("risk", pl.DataFrame(figures, VIEWS["risk"].schema, orient="row"))
    if previous:
        from pipelines.analyses.bridge import write_bridge

        bridged = write_bridge(work, previous)
        findings.controls += bridged.controls
        findings.warnings += bridged.warnings
    return findings


def clear_scratch(work: Work) -> None:
    """Remove the partial results. Until then, the other steps can be tried again."""
    if work.scratch.exists():
        shutil.rmtree(work.scratch)


def _movement_control(moved: pl.DataFrame, measure: str) -> Check:
    residual, size = (
        moved.filter(measure=measure)
        .select(residual=movement.residual().abs().max(), size=pl.sum("opening") + pl.sum("new"))
        .row(0)
    )
    return Check(
        f"movement_{measure}",
        f"Opening + new - exits = closing for each product, in {measure.replace('_', ' ')}",
        residual or 0.0,
        0.0 if measure == "policies" else 1e-11 * size,
    )
