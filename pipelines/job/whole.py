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
    whole = book.with_bonuses(policies, *given, asked)
    results = alone = with_claims(job, index, policies, whole.results)
    if whole.bonuses:
        alone = whole.alone.results
        if "claims_outstanding" in results:
            alone = with_claims(job, index, whole.covers, alone)
    whole = book.converted(replace(whole, results=results), assumptions)
    partition.keep(work, index, policies, whole, everything)
    if job.run.reinsurance:
        reinsurance.keep(work, index, whole, shared.rows)
    unearned = whole.alone.opening_unearned * held.rates(policies, assumptions)["opening"]
    return Results(
        whole.results,
        whole.causes,
        held.at_close(policies, whole.results, assumptions),
        whole.covers,
        replace(whole.alone, results=alone, opening_unearned=unearned),
    )
