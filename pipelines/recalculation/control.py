"""The control "recalculation": each partition sets policies aside, and the run compares them."""

from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

import polars as pl

from pipelines.recalculation.compare import TOLERANCE, Comparison, Views, keys
from pipelines.recalculation.sample import choose
from pipelines.store.digest import row_weights
from schemas.manifest import Control
from schemas.terms import EDITION

NAME = "recalculation"
_VIEWS = [field.name for field in fields(Views)]


def sample_of(
    views: Views, size: int, edition: int = EDITION, weights: pl.Series | None = None
) -> Views:
    # One of the listed premiums will do, and a book may list them all.
    differences = views.premium_differences
    listed = keys(differences[row_weights(differences).arg_min() or 0 :].head(1))
    rows = choose(views.policies, views.results, listed, size, edition, weights)
    results = views.results[rows]
    chosen = keys(results).implode()
    others = (x.filter(keys(x).is_in(chosen)) for x in (views.causes, views.premium_differences))
    return Views(views.policies[rows], results, *others)


def _file(scratch: Path, view: str, part: int) -> Path:
    return scratch / NAME / f"{view}-{part}.arrow"


def set_aside(scratch: Path, part: int, sample: Views) -> None:
    """Keeps a partition's own sample, which holds all its policies of the book's sample."""
    (scratch / NAME).mkdir(exist_ok=True)
    for view in _VIEWS:
        # Categories would bring every value of the partition with them.
        rows: pl.DataFrame = getattr(sample, view)
        _file(scratch, view, part).write_bytes(
            rows.cast({pl.Categorical: pl.String}).write_ipc(None).getvalue()
        )


def book_sample(scratch: Path, parts: Iterable[int], size: int, edition: int = EDITION) -> Views:
    """The sample of the whole book, in the order of its rows."""
    read = [[pl.read_ipc(_file(scratch, view, x).read_bytes()) for view in _VIEWS] for x in parts]
    joined = (pl.concat(frames, how="diagonal_relaxed") for frames in zip(*read, strict=True))
    return sample_of(Views(*joined), size, edition)


def control_of(found: Comparison, rows: int, edition: int) -> Control:
    """`rows` is the number of covers that were valued. In the first edition each is a policy."""
    one, many = ("cover", "covers") if edition > 1 else ("policy", "policies")
    which = f"All {rows:,}" if found.policies == rows else f"{found.policies:,} of {rows:,}"
    done = f"The one {one} was" if rows == 1 else f"{which} {many} were"
    detail = f"{done} recalculated by forward sums; "
    if found.differ:
        detail += f"{found.differ:,} of them came out otherwise. The first is {found.first}"
    else:
        detail += (
            f"the largest difference is {found.largest:.1e} of a {one}'s size, "
            f"and {TOLERANCE:.0e} is allowed"
        )
    return Control(name=NAME, passed=not found.differ, residual=found.largest, detail=detail)
