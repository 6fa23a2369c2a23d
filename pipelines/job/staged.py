"""The parts of `policies` and `rejects` in a run that is being made."""

from dataclasses import dataclass

import polars as pl

from pipelines.job.context import Job
from pipelines.store.parts import part_path, read_as_written, read_part, write_part
from schemas.terms import FAULT
from valuation.engine.expenses import active_counts

ROW = ["file", "line"]


@dataclass(frozen=True)
class Part:
    """What went into one part of `policies`: the control totals for its results."""

    index: int
    rows: int
    rejected: int
    count: int
    sum_assured: float
    sha256: str
    active: dict[str, int]


def write_policies(job: Job, index: int, policies: pl.DataFrame, faults: pl.DataFrame) -> Part:
    """Writes a part of each view, or writes it again."""
    rejected = 0
    if faults.height:
        write_part(job.folder, "rejects", index, faults.sort(ROW, maintain_order=True))
        rejected = faults.n_unique(ROW)
    sha256 = write_part(job.folder, "policies", index, policies).sha256
    if policies.is_empty():
        return Part(index, 0, rejected, 0, 0.0, sha256, {})
    count = pl.col("count").fill_null(1) if "count" in policies.columns else pl.repeat(1, pl.len())
    totals = policies.select(
        count.cast(pl.Int64).sum().alias("count"), (pl.col("sum_assured") * count).sum()
    ).row(0)
    active = (
        {}
        if job.run.actual_expenses is None
        else active_counts(policies, job.assumptions(), job.period)
    )
    return Part(index, policies.height, rejected, totals[0], totals[1], sha256, dict(active))


def read_policies(job: Job, index: int) -> pl.DataFrame:
    return read_as_written(part_path(job.folder, "policies", index))


def read_rejects(job: Job, index: int) -> pl.DataFrame:
    path = part_path(job.folder, "rejects", index)
    return read_part(path) if path.exists() else FAULT.to_frame()
