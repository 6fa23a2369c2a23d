"""The control `best_estimate_recalculation`: a sample of covers, projected by other arithmetic."""

import math

import polars as pl

from pipelines.analyses.work import Check, Work
from pipelines.projection.curves import StoredCurves, name_for
from pipelines.recalculation.best_estimate import recalculate_estimate
from pipelines.recalculation.sample import DEFAULT_SIZE, choose
from pipelines.store.parts import staged_parts
from schemas.terms import EDITION, TERMS

TOLERANCE = 1e-9
_RESULT, _VALUE = "result:", "value:"
_MISSES = {"policy_id": pl.String, "figure": pl.String, "miss": pl.Float64}
_MISSES |= dict.fromkeys(("projected", "recalculated"), pl.Float64)


def set_aside(
    work: Work,
    index: int,
    policies: pl.DataFrame,
    results: pl.DataFrame,
    given: pl.DataFrame,
    values: pl.DataFrame,
) -> None:
    """Keeps a partition's own sample, or where all are recalculated, how they came out."""
    rows, size = values["row"], _size(work)
    terms = policies.select(name for name in policies.columns if name in TERMS)
    if size is not None and len(rows):
        stays = results.select(pl.int_range(pl.len()).is_in(rows.implode())).to_series()
        hidden = results.with_columns(
            status=pl.when(stays).then("status").otherwise(pl.lit("ended_earlier"))
        )
        values = values.filter(rows.is_in(_chosen(terms, hidden, size).implode()))
        rows = values["row"]
    told = given.rename({"surrender_value": "value_today"})
    parts = (
        results[rows].select(pl.all().name.prefix(_RESULT)),
        values.select(pl.all().name.prefix(_VALUE)),
    )
    sample = pl.concat([terms[rows], told[rows], *parts], how="horizontal")
    sample = sample.cast({pl.Categorical: pl.String})
    work.keep("projected sample", index, _misses(work, sample) if size is None else sample)


def control(work: Work, covers: int) -> Check:
    """Choosing again among the partitions' samples gives the book's, however it was cut."""
    sample = work.kept("projected sample")
    if (size := _size(work)) is not None:
        if sample.height:
            results = sample.select(
                pl.selectors.starts_with(_RESULT).name.map(lambda x: x[len(_RESULT) :])
            )
            terms = sample.select(name for name in sample.columns if name in TERMS)
            sample = sample[_chosen(terms, results, size)]
        sample = _misses(work, sample)
    detail = f"{sample.height:,} of {covers:,} covers were projected again by forward sums"
    failed = sample.filter(pl.col("miss") > TOLERANCE)
    if failed.height:
        policy, figure, _, ours, other = failed.row(0)
        detail += (
            f"; {failed.height:,} of them came out otherwise. The first is policy {policy}: "
            f"{figure} is {ours:.10g}, recalculated {other:.10g}"
        )
    largest = float(sample["miss"].to_numpy().max(initial=0))
    return Check("best_estimate_recalculation", detail, largest, TOLERANCE)


def _size(work: Work) -> int | None:
    asked = work.run.controls.recalculate if work.run.controls else None
    return None if asked == "all" else asked or DEFAULT_SIZE


def _chosen(terms: pl.DataFrame, results: pl.DataFrame, size: int) -> pl.Series:
    return choose(terms, results, pl.Series(dtype=pl.String), size, EDITION)


def _misses(work: Work, sample: pl.DataFrame) -> pl.DataFrame:
    """For each cover, the figure that differs most, by its share of the cover's size."""
    run, found = work.run, []
    assert run.best_estimate is not None
    curves = StoredCurves.of(staged_parts(work.folder, "curves")).named
    for row in sample.iter_rows(named=True):
        curve = curves[name_for(run.best_estimate.curve, row.get("currency") or run.currency)]
        each = recalculate_estimate(row, run, work.assumptions, curve.terms, curve.factors)
        weight = row[f"{_RESULT}count"] * row["rate"]
        theirs = {name: weight * value for name, value in each.items()}
        ours = {x.removeprefix(_VALUE): y or 0.0 for x, y in row.items() if x.startswith(_VALUE)}
        names = [x for x in ours | theirs if x not in ("row", "net", "best_estimate")]
        size = 1 + max(weight * row["sum_assured"], *map(abs, theirs.values()))
        pairs = [(x, ours.get(x, 0.0), theirs.get(x, 0.0)) for x in names]
        misses = [abs(a - b) / size if math.isfinite(a - b) else math.inf for _, a, b in pairs]
        name, a, b = pairs[misses.index(max(misses))]
        found.append((row["policy_id"], name, max(misses), a, b))
    return pl.DataFrame(found, _MISSES, orient="row")
