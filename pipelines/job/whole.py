"""A partition that has bonuses, currencies or treaties. Other runs never load this."""

from dataclasses import replace

import polars as pl

from pipelines.balance import partition, reinsurance
from pipelines.job.claims import with_claims
from pipelines.job.context import Job, Results, Shared
from valuation.balance import book, held
from valuation.balance.readings import asked_by


def value_whole_partition(
    job: Job, index: int, policies: pl.DataFrame, shared: Shared, everything: bool
) -> Results:
    """Values it, and keeps what the later steps need. With `everything`, all is recalculated."""
    assumptions, work = job.assumptions(), job.work()
    asked = asked_by(job.run.reinsurance) if job.run.reinsurance else None
    given = assumptions, job.period, shared.expenses, shared.pots
    whole = book.declared(policies, *given, asked)
    if job.run.reinsurance:
        reinsurance.keep(work, index, whole, shared.rows)
    # Each stage lets go of the one before, or a batch would not fit in memory.
    whole = book.with_bonuses(replace(whole, alone=replace(whole.alone, asked=pl.DataFrame())))
    whole = replace(whole, results=with_claims(job, index, policies, whole.results))
    alone = _alone(job, whole, whole.results) if whole.bonuses else whole.results
    declared = partition.declare(work, index, whole.bonuses)
    whole = replace(whole, results=whole.results.clone(), bonuses=None)
    whole = book.converted(whole, assumptions)
    partition.keep(work, index, policies, whole, declared, everything)
    unearned = whole.alone.opening_unearned * held.rates(policies, assumptions)["opening"]
    return Results(
        whole.results,
        whole.causes,
        held.at_close(policies, whole.results, assumptions),
        whole.covers,
        replace(whole.alone, results=alone, opening_unearned=unearned),
    )


def _alone(job: Job, whole: book.Whole, results: pl.DataFrame) -> pl.DataFrame:
    """The results without the bonus, which is taken out of this period's unpaid claims too."""
    alone = whole.alone.results
    if whole.bonuses is None or "claims_outstanding" not in results:
        return alone
    from pipelines.job import settlement

    rows, unpaid = whole.bonuses.rows, results["claims_outstanding"].clone()
    if len(rows := rows.filter(alone.select(held.ACTIVE & ~held.STAYS).to_series()[rows])):
        covers = settlement.covers_of(job, whole.covers[rows])
        unpaid.scatter(rows, settlement.outstanding(job, covers, alone[rows]))
    return alone.with_columns(unpaid)
