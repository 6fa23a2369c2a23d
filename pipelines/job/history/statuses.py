"""Whether `policy_status` says what the dates say."""

from datetime import date

import polars as pl

from pipelines.job.history.common import END, EXIT, ISSUE, faults_of, having
from schemas.product import code
from schemas.terms import FAULT
from valuation.frames import as_text
from valuation.keys import per_distinct

_NEEDED = ("exit_date", "exit_cause", "paid_up_date", "term", "term_months")
READ = ("file", "line", "policy_id", "policy_status", "issue_date", *_NEEDED)
_STATUS, _CAUSE, _PAID_UP = pl.col("_status"), pl.col("_cause"), pl.col("paid_up_date")
_SAME = {
    **dict.fromkeys(("maturity", "expired", "expiry"), "matured"),
    **{"lapsed": "lapse", "surrendered": "surrender", "inforce": "in_force", "paidup": "paid_up"},
}


def status_faults(policies: pl.DataFrame, closing: date) -> pl.DataFrame:
    """An extract that was drawn after the valuation date may give the later status."""
    if "policy_status" not in policies:
        return FAULT.to_frame()
    rows = as_text(having(policies, *_NEEDED).select(READ).drop_nulls("policy_status"))
    if rows.is_empty():
        return FAULT.to_frame()
    words = rows.select("policy_status", "exit_cause")
    rows = rows.hstack(per_distinct(words, _plain, {"_status": pl.String, "_cause": pl.String}))
    rows = rows.with_columns(_end=END)
    end = pl.col("_end")
    left, over = (closing >= EXIT) & (end > EXIT).fill_null(True), end < closing
    by_dates = (
        pl.when(left)
        .then(pl.format("it left by {} on {}", "exit_cause", EXIT))
        .when(over)
        .then(pl.format("it reached its end on {}", end))
        .when(_PAID_UP.le(closing))
        .then(pl.format("it was made paid-up on {}", _PAID_UP))
        .otherwise(pl.lit("it is in force, with no exit_date or paid_up_date to this day"))
    )
    there = ~(left.fill_null(False) | over.fill_null(False))
    soon = pl.lit(closing).dt.offset_by("3mo")
    agrees = (
        pl.when(_STATUS.eq("in_force"))
        .then(there & _PAID_UP.gt(closing).fill_null(True))
        .when(_STATUS.eq("paid_up"))
        .then(there & _PAID_UP.is_not_null())
        .when(_STATUS.eq("matured"))
        .then(~left.fill_null(False) & (end <= soon))
        .when(_STATUS.eq("not_yet_issued"))
        .then(closing < ISSUE)
        .otherwise(_STATUS.eq(_CAUSE))
    )
    known = _STATUS.is_in(["in_force", "paid_up", "death", *_SAME.values()])
    hint = "; expected in_force, paid_up, matured, expired or the exit_cause, or else a code for it"
    reason = pl.format(
        "by its dates {}{}", by_dates, pl.when(known).then(pl.lit("")).otherwise(pl.lit(hint))
    )
    return faults_of(rows.filter(~agrees.fill_null(False)), "policy_status", reason)


def _plain(*words: str | None) -> list[str | None]:
    return [word and _SAME.get(code(word), code(word)) for word in words]
