"""The analyses as the job calls them: once before, once for each partition, once at the end.

previous = resolve_previous(run, store)                    before any policy is read
work = Work(run, assumptions, staging_folder)
analyse_partition(work, index, policies, results, causes)  in any order, on any worker
ahead.keep_outlook(work, index, book, layers, results)     likewise, if the run looks ahead
findings = finish_analyses(work, previous, earlier)        before the reports
clear_scratch(work)                                        before the manifest
"""

import shutil
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import polars as pl

from pipelines.analyses import outlook
from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Check, Findings, Work
from schemas.analyses import VIEWS
from schemas.manifest import FigureWarning
from valuation.analyses import experience, exposure, movement
from valuation.analyses.keys import is_main
from valuation.assumptions import Assumptions
from valuation.frames import terms_only

if TYPE_CHECKING:
    from pipelines.analyses.bridge import Crossed

__all__ = ["Findings", "analyse_partition", "clear_scratch", "finish_analyses"]

# With this many years of cover, and exits at 2% a year, fewer than 1 book in 50 has none.
_SOME_SIZE = 200


def analyse_partition(
    work: Work, index: int, policies: pl.DataFrame, results: pl.DataFrame, causes: pl.DataFrame
) -> None:
    """Keep what the analyses need of one partition: its accepted policies and their results."""
    run, period = work.run, work.period
    main = policies.with_columns(_main=is_main(policies, run.edition))["_main"]
    terms = terms_only(policies, run.edition)
    work.keep("movement", index, movement.tally(terms, results, period, main))
    work.keep("experience", index, experience.tally(terms, results, causes, period.closing, main))
    work.keep("rows", index, results.select(pl.len()))
    work.keep("variance", index, exposure.loss_variance(results))
    work.keep("largest", index, exposure.candidates(results))
    if run.ledger or run.compare:
        from pipelines.analyses import outside

        outside.keep(work, index, policies, results)


def finish_analyses(
    work: Work,
    previous: Previous | None = None,
    earlier: Assumptions | None = None,
    crossed: "Sequence[Crossed]" = (),
) -> Findings:
    """Write the views. The caller publishes nothing unless every control has passed.

    The folder must by now hold all parts of policies, policy_results and rejects; a run has at
    least one policy. `earlier` are the assumptions of `previous`.
    """
    findings = Findings()
    moved = movement.movement(work.kept("movement"))
    work.write_view("movement", moved)
    findings.controls += [_movement_control(moved, measure) for measure in movement.MEASURES]
    findings.warnings += _unlikely_book(work, moved)
    work.write_view("actual_expected", experience.actual_expected(work.kept("experience")))
    work.write_view("largest_risks", exposure.largest_risks(work.kept("largest")))
    outlook.write_sensitivities(work)
    outlook.write_cash_flows(work)
    figures = exposure.loss_figures(work.kept("variance"))
    figures += outlook.write_risk(work, moved, previous)
    work.write_view("risk", pl.DataFrame(figures, VIEWS["risk"].schema, orient="row"))
    if work.run.claims or work.run.ledger or work.run.compare:
        from pipelines.analyses import outside

        outside.finish(work, findings)
    if previous:
        from pipelines.analyses.bridge import write_bridge

        assert earlier is not None
        bridged = write_bridge(work, previous, earlier, crossed)
        findings.totals |= bridged.totals
        findings.controls += bridged.controls
        findings.warnings += bridged.warnings
    return findings


def clear_scratch(work: Work) -> None:
    """Remove the partial results. Until then, the other steps can be tried again."""
    if work.scratch.exists():
        shutil.rmtree(work.scratch)


def _unlikely_book(work: Work, moved: pl.DataFrame) -> Iterator[FigureWarning]:
    """What a stale extract or misread dates look like."""
    book = moved.filter(measure="policies").drop("product", "measure").sum().row(0, named=True)
    period = work.period
    # Rows, since a few model points that stand for many policies have no history.
    rows = int(work.kept("rows")["len"].sum())
    years = min(rows, book["opening"]) * (period.closing - period.opening).days / 365
    events = ("new", "deaths", "other_causes", "surrenders", "lapses")
    if not book["closing"] and (rows >= _SOME_SIZE or not book["opening"] + book["new"]):
        yield FigureWarning(
            f"no policy is in force at {period.closing}: all have ended or are yet to be issued. "
            "Check the valuation date, and how the extract's dates are read"
        )
    elif years >= _SOME_SIZE and not any(book[name] for name in events):
        yield FigureWarning(
            f"the book of {book['opening']:,.0f} policies has no issue and no exit after "
            f"{period.opening}: the extract may be an earlier one, or hold only policies in force"
        )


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
