"""A partition's claims beside those that the previous run knew."""

import polars as pl

from pipelines.job.context import Job
from pipelines.job.earlier import Earlier
from pipelines.job.previous import previous_assumptions
from valuation.analyses import claims
from valuation.analyses.keys import keyed, unkeyed
from valuation.analyses.late import (
    LATE,
    changed_histories,
    first_claims,
    has_events,
    late_claims,
)
from valuation.frames import terms_only

_ID = pl.col("policy_id")


def covers_of(job: Job, policies: pl.DataFrame) -> pl.DataFrame:
    """The `covers` of the other functions: terms with their key as `policy_id`, and `_tracked`."""
    tracks = job.run.edition > 1 and "tracks_payment" in policies
    covers = keyed(terms_only(policies, job.run.edition))
    return covers.with_columns(_tracked=policies["tracks_payment"] if tracks else False)


def late(job: Job, index: int, covers: pl.DataFrame) -> pl.Series:
    """`late_claims` of each cover. The bridge is left the details."""
    previous, day = job.request.previous, job.period.opening
    assert previous is not None
    earlier = Earlier(previous, _ids(covers))
    eventful = covers.filter(has_events(covers.columns, day))
    known = has_events(earlier.columns, day) | pl.col("_key").is_in(eventful["policy_id"].implode())
    old = _terms(earlier, known)
    found = [LATE.to_frame()]
    was, now = changed_histories(old.filter(pl.col("issue_date") <= day), covers, day)
    if was.height:
        found.append(late_claims(was, now, previous_assumptions(previous), job.assumptions(), day))
    if job.run.edition > 1 and "exit_date" in covers:
        # One that left earlier, and was paid, may have been charged and dropped long ago.
        unpaid = claims.is_unpaid(covers, day)
        recent = pl.col("exit_date") > previous.manifest.opening_date
        entrants = eventful.join(old, "policy_id", "anti", maintain_order="left")
        entrants = entrants.filter(pl.col("exit_date") <= day, recent | unpaid)
        found.append(first_claims(entrants, job.assumptions(), day))
    rows = pl.concat(found)
    job.work().keep("late", index, _in_run_currency(rows, covers, job))
    return _spread(covers, rows, "late_claims")


def _in_run_currency(rows: pl.DataFrame, covers: pl.DataFrame, job: Job) -> pl.DataFrame:
    if "currency" not in covers or rows.is_empty():
        return rows
    from valuation.balance.held import rates

    own = rows.select(_ID).join(covers.select(_ID, "currency"), "policy_id", maintain_order="left")
    return rows.with_columns(pl.col("late_claims") * rates(own, job.assumptions())["average"])


def outstanding(job: Job, covers: pl.DataFrame, results: pl.DataFrame) -> pl.Series:
    """`claims_outstanding` of each cover: what was charged for a claim that is not yet paid."""
    period, name = job.period, "claims_outstanding"
    rows = covers.with_columns(results["benefits"]).filter(claims.is_unpaid(covers, period.closing))
    rows = claims.with_due_dates(rows).filter(pl.col("_due") <= period.closing)
    plain = (pl.col("_due") > period.opening) & claims.pays_once(rows)
    found = [rows.filter(plain).select(_ID, pl.col("benefits").alias(name))]
    rows = rows.filter(~plain).drop("benefits")
    if (previous := job.request.previous) and rows.height:
        # As it was charged: a later change of basis does not alter a claim.
        earlier = Earlier(previous, _ids(rows))
        unpaid = earlier.outstanding().rename({"_key": "policy_id"})
        old = _terms(earlier, pl.col("_key").is_in(unpaid["policy_id"].implode()))
        changed = changed_histories(old, rows, period.opening)[1].select(_ID)
        same = unpaid.join(rows, "policy_id", "semi").join(changed, "policy_id", "anti")
        found.append(same)
        rows = rows.join(same, "policy_id", "anti", maintain_order="left")
    amounts = claims.amounts(rows, job.assumptions(), period.closing)
    return _spread(covers, pl.concat([*found, rows.select(_ID, amounts.alias(name))]), name)


def _ids(covers: pl.DataFrame) -> pl.Series:
    return unkeyed(covers.select(_ID))["policy_id"]


def _terms(earlier: Earlier, which: pl.Expr) -> pl.DataFrame:
    return earlier.terms(which).with_columns(policy_id="_key").drop("_key", "cover", strict=False)


def _spread(covers: pl.DataFrame, rows: pl.DataFrame, name: str) -> pl.Series:
    own = covers.select(_ID).join(
        rows.select(_ID, name), "policy_id", "left", maintain_order="left"
    )
    return own[name].fill_null(0.0)
