"""The steps that cede the book. A life's covers meet in a bucket, and each bucket stands alone."""

from collections.abc import Sequence
from functools import partial

from pipelines.analyses.work import Check
from pipelines.balance.reinsurance import Ceding, buckets
from pipelines.job.context import Job, Shared
from pipelines.job.runner import Runner, overlapped
from pipelines.job.steps import sample_size
from pipelines.recalculation.compare import Comparison


def cede_book(job: Job, shared: Shared, runner: Runner) -> Check:
    """A task for each bucket on a cluster. One process takes two at a time, to bound memory."""
    ceded = []
    if runner.spreads:
        calls = [(job, shared, index) for index in range(buckets(shared.rows))]
        ceded = runner.map(cede_bucket, calls)
    return runner.call(reinsure, job, shared, ceded)


def cede_bucket(job: Job, shared: Shared, index: int) -> Comparison:
    """Cedes the lives of one bucket."""
    return _ceding(job, shared).bucket(index)


def reinsure(job: Job, shared: Shared, ceded: Sequence[Comparison]) -> Check:
    """The treaties' accounts and their control, after ceding the buckets if that is yet to do."""
    ceding = _ceding(job, shared)
    works = (partial(ceding.bucket, index) for index in range(buckets(shared.rows)))
    return ceding.close(ceded or list(overlapped(works)))


def _ceding(job: Job, shared: Shared) -> Ceding:
    everything = sample_size(job) is None
    return Ceding(job.work(), job.request.previous, shared.expenses, shared.pots, everything)
