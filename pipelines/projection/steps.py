"""The best estimate as the job calls it: once before, once for each partition, once at the end."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Findings, Work
from schemas.errors import InputError
from valuation.assumptions import Assumptions

_NOT_YET = "[best_estimate] cannot be valued by this release"


class Noticed(NamedTuple):
    """What was noticed in reading the curves."""

    warnings: list[str]
    detected: dict[str, dict[str, str]]


def store_curves(work: Work, locate: Callable[[str], Path]) -> Noticed:
    """Reads the curves, and stores them as they were read."""
    raise InputError(_NOT_YET)


def project_partition(
    work: Work,
    index: int,
    policies: pl.DataFrame,
    results: pl.DataFrame,
    previous: Previous | None,
    assumptions_of: Callable[[Previous], Assumptions],
) -> None:
    """Projects one partition."""
    raise InputError(_NOT_YET)


def finish_projection(work: Work, findings: Findings, previous: Previous | None) -> None:
    """Writes the views on the whole book."""
    raise InputError(_NOT_YET)
