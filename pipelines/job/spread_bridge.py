"""The bridge on a cluster: a task to sort each part into ranges of ids, and one for each range."""

from pathlib import Path

from pipelines.analyses import bridge, buckets
from pipelines.analyses.bridge import Crossed
from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Work
from pipelines.job.context import Job
from pipelines.job.previous import previous_assumptions
from pipelines.job.runner import Runner
from valuation.assumptions import Assumptions


def cross(job: Job, runner: Runner) -> list[Crossed]:
    """Nothing if there is but one range, which `analyse` crosses itself."""
    parts, ranges = runner.call(range_policies, job)
    if ranges == 1:
        return []
    runner.map(sort_into_ranges, [(job, index) for index in range(parts)])
    return runner.map(cross_range, [(job, index) for index in range(ranges)])


def range_policies(job: Job) -> tuple[int, int]:
    """Keeps the bounds of the ranges. Returns the most parts that a source has, and the ranges."""
    sources = bridge.sources_of(*_years(job))
    bounds = buckets.bounds_of(sources)
    job.work().keep("bridge_bounds", 0, bounds.to_frame("policy_id"))
    return max(map(len, sources)), len(bounds) + 1


def sort_into_ranges(job: Job, index: int) -> None:
    """One part of each year's book."""
    bounds = job.work().kept("bridge_bounds")["policy_id"]
    buckets.spill_part(bridge.sources_of(*_years(job)), _spills(job), index, bounds)


def cross_range(job: Job, index: int) -> Crossed:
    """Leads each policy of one range from last year's figure to its opening one."""
    years = _years(job)
    sources = range(len(bridge.sources_of(*years)))
    found = [buckets.take(_spills(job), source, index) for source in sources]
    return bridge.cross_range(*years, index, found)


def _years(job: Job) -> tuple[Work, Previous, Assumptions]:
    assert job.request.previous is not None
    return job.work(), job.request.previous, previous_assumptions(job.request.previous)


def _spills(job: Job) -> Path:
    return job.work().scratch / "bridge"
