"""The parts of `policies` and `rejects` in a run that is being made."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from pipelines.job.context import Job
from pipelines.job.errors import JobError
from pipelines.store.files import sha256_of
from pipelines.store.parts import part_path, read_as_written, read_part, scan_as_written, write_part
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


def read_policies(job: Job, index: int, columns: Collection[str] | None = None) -> pl.DataFrame:
    """A part as it was last written; of `columns`, those that it has."""
    path = part_path(job.folder, "policies", index)
    if columns is None:
        return read_as_written(path)
    return scan_as_written(path).select(pl.selectors.by_name(*columns, require_all=False)).collect()


def intact_part(job: Job, part: Part) -> Path:
    """The part's file, if it still has its hash."""
    path = part_path(job.folder, "policies", part.index)
    if not path.is_file() or sha256_of(path) != part.sha256:
        raise JobError(f"{path} is not as it was written; check the disk, and run again")
    return path


def intact_policies(job: Job, part: Part) -> pl.DataFrame:
    return read_as_written(intact_part(job, part))


def read_rejects(job: Job, index: int) -> pl.DataFrame:
    path = part_path(job.folder, "rejects", index)
    return read_part(path) if path.exists() else FAULT.to_frame()
