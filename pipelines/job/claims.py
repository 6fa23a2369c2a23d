"""The results that rest on more than a cover's own row: late and outstanding claims."""

import polars as pl

from pipelines.job.context import Job


def with_claims(
    job: Job, index: int, policies: pl.DataFrame, results: pl.DataFrame
) -> pl.DataFrame:
    """One partition's results with `late_claims` and `claims_outstanding`, where it has any."""
    tracks = job.run.edition > 1 and "tracks_payment" in policies.columns
    if not tracks and not job.request.previous:
        return results
    from pipelines.job import settlement

    covers, found = settlement.covers_of(job, policies), []
    if tracks:
        found.append(settlement.outstanding(job, covers, results))
    if job.request.previous:
        found.append(settlement.late(job, index, covers))
    return results.with_columns(column for column in found if (column != 0).any())
