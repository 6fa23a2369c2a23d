"""The bridge of a whole run: both years' parts lined up by policy, crossed range by range."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from pipelines.analyses.buckets import Source, by_policy
from pipelines.analyses.doubts import Doubts
from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Check, Findings, Work, load
from pipelines.store.parts import read_part, scan_parts, staged_parts
from pipelines.store.provenance import same_software
from schemas.analyses import ABSENT_STEPS, BASIS_STEPS, CORRECTION_STEPS
from schemas.balance import has_terms
from schemas.manifest import FigureWarning
from schemas.results import key_of
from schemas.terms import ORIGIN, TERMS, terms_of
from valuation.analyses.bridge import bridge, cross
from valuation.analyses.keys import filled, in_words, keyed, unkeyed
from valuation.analyses.sums import total
from valuation.analyses.walk import ROUNDING, Years
from valuation.assumptions import Assumptions, Period

# Relative to the size of the figures; float rounding stays far below it.
_TOLERANCE = 1e-9
_SHARE_MOVED = pl.max_horizontal(pl.col("amount", "net_amount").abs()) / pl.max_horizontal(
    pl.col("booked_before").abs(), 1
)


@dataclass(frozen=True)
class Crossed:
    """What one range of ids adds to the bridge's control and warnings."""

    gaps: list[tuple[float, str]]
    doubts: Doubts


def sources_of(work: Work, previous: Previous, earlier: Assumptions) -> list[Source]:
    """Last year's book, this year's, its rejects and its late entries."""
    late = [partial(_late, path) for path in work.kept_files("late")]
    return [
        _book(previous.parts, earlier.edition, partial(_closed, earlier, work.assumptions)),
        _book(partial(staged_parts, work.folder), work.run.edition, _opened),
        _rejects(staged_parts(work.folder, "rejects")),
        late,
    ]


def cross_range(
    work: Work, previous: Previous, earlier: Assumptions, index: int, found: list[pl.DataFrame]
) -> Crossed:
    """Writes a part of bridge_policies from each source's rows in one range, and keeps its sums."""
    manifest = previous.manifest
    last_period = Period(manifest.opening_date, manifest.valuation_date)
    then, now = earlier, work.assumptions
    if then.exchange_rates or now.exchange_rates:
        from valuation.balance.held import at_opening_rates

        now = at_opening_rates(now, then)
        then = replace(then, exchange_rates=now.exchange_rates)
    old, new, rejects, late = (filled(keyed(rows)) for rows in found)
    crossing = cross(old, new, rejects, late, Years(then, now, last_period, work.period))
    work.write_view("bridge_policies", unkeyed(crossing.moves), index)
    work.keep("bridge_sums", index, crossing.sums)
    gaps = crossing.gaps.select("gap", "policy_id").top_k(1, by=["gap", "policy_id"]).rows()
    # The hash of the code only judges the figures; it must not change how they are reached.
    off = crossing.moves.filter(step="changed_program").head(1)
    if off.height and same_software(manifest):
        gaps += off.select(_SHARE_MOVED, "policy_id").rows()
    doubts = Doubts(work.run.edition)
    doubts.add(crossing)
    return Crossed(gaps, doubts)


def write_bridge(
    work: Work, previous: Previous, earlier: Assumptions, crossed: Sequence[Crossed] = ()
) -> Findings:
    """Write the views bridge and bridge_policies. `earlier` are the previous run's assumptions.

    The ranges are crossed here, unless a cluster has `crossed` them.
    """
    manifest, doubts = previous.manifest, Doubts(work.run.edition)
    if not crossed:
        ranges = enumerate(by_policy(sources_of(work, previous, earlier), work.scratch / "bridge"))
        crossed = [cross_range(work, previous, earlier, *each) for each in ranges]
    gaps = [gap for each in crossed for gap in each.gaps]
    for each in crossed:
        doubts.extend(each.doubts)
    view = bridge(work.kept("bridge_sums"))
    work.write_view("bridge", view)
    warnings: list[str] = list(doubts.warnings())
    if not manifest.complete:
        warnings.append(
            FigureWarning(
                f"previous_run {previous.run_id} was incomplete: the policies that it rejected "
                "are late entries in the bridge, and their reserve is charged to the result"
            )
        )
    controls = [_each_policy(gaps), _whole_book(view, _published(previous), _opening(work))]
    return Findings(controls, warnings, _totals(view))


def _book(
    parts: Callable[[str], list[Path]],
    edition: int,
    on_the_day: Callable[[pl.DataFrame, pl.LazyFrame], pl.DataFrame],
) -> Source:
    """A run's terms, each policy with its booked and net reserve on the day of the bridge."""
    policies, results = parts("policies"), parts("policy_results")

    figures = ("booked", "net", "valued_paid_up_sum")
    required = {name: TERMS[name].dtype for name in ("policy_id", "product", "issue_date")}
    nothing = pl.DataFrame(schema={**required, **dict.fromkeys(figures, pl.Float64())})

    def read(terms_part: Path, results_part: Path, ids_only: bool) -> pl.DataFrame:
        if ids_only:
            return read_part(terms_part, ["policy_id"])
        terms = scan_parts([terms_part]).select(
            pl.selectors.by_name(*ORIGIN, *terms_of(edition), require_all=False)
        )
        # A part's results are in the order of its policies.
        return on_the_day(terms.collect(), scan_parts([results_part]))

    pairs = zip(policies, results, strict=True)
    return [lambda _: nothing, *(partial(read, *pair) for pair in pairs)]


def _closed(
    then: Assumptions, now: Assumptions, terms: pl.DataFrame, results: pl.LazyFrame
) -> pl.DataFrame:
    """Last year's terms, with the bonus after its declaration."""
    figures = {"booked": "booked_reserve", "net": "reserve", "valued_paid_up_sum": "paid_up_sum"}
    rows = terms.hstack(results.select(**figures).collect())
    if not has_terms(terms.columns):
        return rows
    from valuation.balance import held

    bonuses = results.select("status", "count", "^closing_bonus_.*$").collect()
    return held.at_close(rows, bonuses, then).with_columns(
        pl.col("valued_paid_up_sum") / held.rates(terms, then)["closing"],
        restated=held.restated(terms, then, now),
    )


def _opened(terms: pl.DataFrame, results: pl.LazyFrame) -> pl.DataFrame:
    if has_terms(terms.columns):
        from valuation.balance.held import at_opening

        terms = at_opening(terms)
    figures = results.select(booked="opening_booked_reserve", net="opening_reserve")
    return terms.hstack(figures.collect())


def _rejects(parts: list[Path]) -> Source:
    cell = pl.coalesce(pl.format('{} "{}"', "column", "value"), "column")
    reason = pl.concat_str(cell, "reason", separator=": ", ignore_nulls=True)

    def read(part: Path, ids_only: bool) -> pl.DataFrame:
        faults = read_part(part).drop_nulls("policy_id")
        return faults.select(*key_of(faults), reason=reason)

    nothing = pl.DataFrame(schema={"policy_id": pl.String, "reason": pl.String})
    return [lambda _: nothing, *(partial(read, part) for part in parts)]


def _late(path: Path, ids_only: bool) -> pl.DataFrame:
    return unkeyed(load(path))


def _published(previous: Previous) -> float:
    return previous.manifest.totals["booked_reserve"]


def _opening(work: Work) -> float:
    parts, name = staged_parts(work.folder, "policy_results"), "opening_booked_reserve"
    return math.fsum(total(read_part(part, [name])[name]) for part in parts)


def _each_policy(gaps: list[tuple[float, str]]) -> Check:
    gap, policy = max(gaps, default=(0.0, ""))
    rule = "Each policy's steps lead from last year's figure to its opening one"
    rule += f"; furthest off is policy {in_words(policy)}" if gap > ROUNDING else ""
    return Check("bridge_policies", rule, gap, ROUNDING)


def _whole_book(view: pl.DataFrame, published: float, opening: float) -> Check:
    """Both ends come from outside the bridge, so a policy that it loses or doubles shows."""
    steps = view.filter(~pl.col("step").is_in(["previous_closing", "opening"]))["amount"]
    size = abs(published) + abs(opening) + total(steps.abs())
    rule = "The total that the previous run published and the steps add up to the opening reserve"
    residual = published + total(steps) - opening
    return Check("bridge_total", rule, residual, _TOLERANCE * max(1e3, size))


def _totals(view: pl.DataFrame) -> dict[str, float]:
    def moved(steps: tuple[str, ...]) -> float:
        return total(view.filter(pl.col("step").is_in(steps))["amount"])

    return {
        "corrections": moved(CORRECTION_STEPS),
        "basis_changes": moved(BASIS_STEPS),
        "late_claims": total(view["late_claims"]),
        "absent_reserve": 0.0 - moved(ABSENT_STEPS),
    }
