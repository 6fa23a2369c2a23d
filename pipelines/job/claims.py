"""The results that rest on more than one policy row: late and outstanding claims."""

import polars as pl

from pipelines.job.context import Job


def with_claims(
    job: Job, index: int, policies: pl.DataFrame, results: pl.DataFrame
) -> pl.DataFrame:
    """One partition's results with `late_claims` and `claims_outstanding`, where it has any."""
    return results
