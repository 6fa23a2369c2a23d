"""The covers that have left the extract and still have a year to account for."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import polars as pl

from pipelines.job.context import Job
from pipelines.job.earlier import Earlier
from pipelines.job.history.common import END, EXIT, ISSUE, KEY, among, having, warning_of
from pipelines.job.history.exits import ExitFile
from pipelines.job.history.granted import Granted
from schemas.policy_source import FIGURES
from schemas.terms import FAULT, ORIGIN, TERMS
from valuation.validation.policies import check_policies

SOURCE = "previous_run"
_DATES = ("issue_date", "term", "term_months", "exit_date", "deferment", "guarantee_term")
# True of last year's valuation date only.
_STALE = ("policy_status", "surrender_value", "opening_surrender_value", *FIGURES.values())


@dataclass(frozen=True)
class Carried:
    """Checked rows in the order of their keys, and what stands in the way of others."""

    policies: pl.DataFrame
    faults: pl.DataFrame
    warnings: pl.DataFrame


def carry(
    job: Job,
    earlier: Earlier,
    granted: Granted,
    exits: ExitFile | None,
    present: Callable[[pl.Series], pl.Series],
    extras: Collection[str],
) -> Carried | None:
    """Those with an exit, an end in the period or an unpaid claim. `present` picks known keys."""
    period, unpaid = job.period, earlier.outstanding()
    dates = having(earlier.policies(pl.lit(True), "policy_id", *_DATES), *_DATES)
    dates = dates.with_columns(
        _ends=_last_day().is_between(period.opening, period.closing, "right")
    )
    named = exits.rows["policy_id"] if exits else dates["policy_id"].clear()
    wanted = dates.filter(
        pl.col("_ends") | among(unpaid["_key"]) | pl.col("policy_id").is_in(named.implode())
    )
    wanted = wanted.filter(~among(present(wanted["_key"])))
    if wanted.is_empty():
        return None
    rows = earlier.with_closing_bonus(earlier.policies(among(wanted["_key"])).sort(KEY))
    kept = {"_key", "tracks_payment", *TERMS, *extras} - {*_STALE, *ORIGIN}
    rows = having(rows.select(name for name in rows.columns if name in kept), "exit_date")
    rows = _as_of_this_year(granted.fill(rows), among(unpaid["_key"]), job)
    if exits:
        rows = exits.apply(rows, corrects=True)[0].with_columns(
            file=pl.coalesce("_exit_file", "file"), line=pl.coalesce("_exit_line", "line")
        )
    told = pl.col("_exit").is_not_null() if exits else pl.lit(False)
    rows = rows.with_columns(_needed=told | among(unpaid["_key"]))
    rows = rows.filter(pl.col("_needed") | among(wanted.filter("_ends")["_key"]))
    checked = check_policies(rows.drop("^_exit.*$"), job.assumptions(), period)
    # A maturity that cannot be valued on this year's run file is left to the bridge.
    faults = checked.faults.join(rows.filter("_needed"), [*ORIGIN], "semi", maintain_order="left")
    whence = pl.col("reason") + " (the cover's terms are those of previous_run)"
    silent = having(checked.policies, "paid_date").filter(
        pl.col("paid_date").is_null(), file=SOURCE
    )
    waiting = silent.join(unpaid, "_key", maintain_order="left")
    reason = "an unpaid claim of previous_run is in no file of this run, and stays outstanding"
    return Carried(
        checked.policies.drop("_needed"),
        faults.with_columns(whence).select(FAULT.names()),
        warning_of(waiting, reason, pl.col("claims_outstanding")),
    )


def _last_day() -> pl.Expr:
    """The day on which the previous run expected a cover to end."""
    years = pl.col("deferment").fill_null(0) + pl.col("guarantee_term")
    guaranteed = pl.when(pl.col("guarantee_term") > 0, EXIT.is_not_null()).then(
        ISSUE.dt.offset_by(pl.format("{}y", years))
    )
    return pl.min_horizontal(END, pl.max_horizontal(EXIT, guaranteed))


def _as_of_this_year(rows: pl.DataFrame, unpaid: pl.Expr, job: Job) -> pl.DataFrame:
    """A cover that reaches its end with no word of it counts as paid on that day."""
    if "paid_to_date" in rows:  # last year's says nothing of this year's premiums
        rows = rows.with_columns(pl.when(job.period.opening >= EXIT).then("paid_to_date"))
    return rows.with_columns(
        file=pl.lit(SOURCE),
        line=pl.int_range(1, pl.len() + 1),
        tracks_payment=unpaid,
        source_rows=pl.lit(0, pl.Int32),
    )
