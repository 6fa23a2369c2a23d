"""The steps that follow a valued part beyond the valuation date. Few runs load what they need."""

import polars as pl

from pipelines.job.context import Job
from pipelines.job.previous import previous_assumptions
from pipelines.job.staged import Part, intact_policies
from pipelines.store.parts import part_path, read_as_written, scan_as_written
from schemas.balance import has_terms


def look_ahead(job: Job, part: Part) -> None:
    """One part's sensitivities, run-off and claims. A step of its own, to bound the memory."""
    from pipelines.analyses.ahead import book_of, keep_outlook
    from valuation.balance.held import at_close

    policies, path = intact_policies(job, part), part_path(job.folder, "policy_results", part.index)
    read = ("product", "status", "count", "reserve", "booked_reserve", "^closing_bonus_.*$")
    results = scan_as_written(path).select(read).cast({"product": pl.Categorical}).collect()
    if job.run.edition > 1 and has_terms(policies.columns):
        policies = at_close(policies, results, job.assumptions())
    book, layers = book_of(job.work(), policies)
    del policies
    keep_outlook(job.work(), part.index, book, layers, results)


def project_partition(job: Job, part: Part) -> None:
    """Projects one part of a reinsured book, which has had to wait for its cessions."""
    from valuation.balance.held import at_close

    results = read_as_written(part_path(job.folder, "policy_results", part.index))
    project(job, part, at_close(intact_policies(job, part), results, job.assumptions()), results)


def project(job: Job, part: Part, policies: pl.DataFrame, results: pl.DataFrame) -> None:
    """The best estimate of a part that is in hand."""
    from pipelines.projection import steps

    earlier = job.request.previous, previous_assumptions
    steps.project_partition(job.work(), part.index, policies, results, *earlier)
