"""Comparing two runs cell by cell, a part at a time, however each was cut into parts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from pipelines.store.descriptions import VIEWS
from pipelines.store.parts import read_part, scan_parts
from pipelines.store.runs import Run
from pipelines.store.views import edition_of

# Views that are written in an order which depends on where the parts were cut.
_SORTED_BY = {
    "rejects": ("file", "line", "column", "reason"),
    "cause_results": ("policy_id", "cover", "cause"),
    "bridge_policies": ("policy_id", "cover", "step"),
}
# Sentences for people, which a later release may word better.
_WORDING = {
    ("rejects", "reason"),
    ("bridge", "description"),
    ("bridge_policies", "detail"),
    ("risk", "description"),
}


@dataclass(frozen=True)
class Difference:
    """How one column of one view differs. Where the number of rows does, `column` is "(rows)"."""

    view: str
    column: str
    rows: int  # how many differ
    largest: float | None  # the greatest absolute difference; None unless both are numbers
    at: str  # the policy, or else the row, of the greatest or the first
    first: str  # the two values there
    second: str


def compare_runs(first: Run, second: Run) -> list[Difference]:
    """Every column that `first` stores and `second` does not match; empty if there is none.

    Views and columns that only `second` has do not count: a later release may add some.
    """
    return [found for view in first.views() for found in compare_view(first, second, view)]


def compare_view(first: Run, second: Run, view: str) -> list[Difference]:
    """The same for one view. Rows are paired by their place."""
    counts = [
        sum(output.rows or 0 for output in run.manifest.outputs if output.view == view)
        for run in (first, second)
    ]
    if counts[0] != counts[1]:
        return [Difference(view, "(rows)", abs(counts[0] - counts[1]), None, "", *map(str, counts))]
    found: dict[str, Difference] = {}
    offset = 0
    declared = VIEWS[view].of_edition(edition_of(first)) if view in VIEWS else ()
    absent = {
        c.name: pl.Series([c.absent], dtype=c.dtype) for c in declared if c.absent is not None
    }
    if "currency" in absent:
        absent["currency"] = pl.Series([first.manifest.currency])
    # A release that did not know an optional amount has no total for it, and no 0 is meant.
    known = {
        c.name for c in declared if view != "policy_results" or c.name in first.manifest.totals
    }
    for left, right in _paired(_frames(first, view), _frames(second, view)):
        for name in dict.fromkeys([*left.columns, *(x for x in right.columns if x in known)]):
            if (view, name) in _WORDING or not (
                name in left or name in absent or view == "policies"
            ):
                continue
            if new := _compare_column(view, name, left, right, offset, absent.get(name)):
                old = found.get(name, replace(new, rows=0))
                worse = new if (new.largest or 0) > (old.largest or 0) else old
                found[name] = replace(worse, rows=old.rows + new.rows)
        offset += left.height
    return list(found.values())


def _compare_column(
    view: str,
    name: str,
    left: pl.DataFrame,
    right: pl.DataFrame,
    offset: int,
    absent: pl.Series | None,
) -> Difference | None:
    one, other = _column(name, left, absent), _column(name, right, absent)
    numbers = one.dtype.is_numeric() and other.dtype.is_numeric()
    if not numbers and one.dtype != other.dtype:
        one, other = one.cast(pl.String), other.cast(pl.String)
    differing = one.ne_missing(other).arg_true()
    if differing.is_empty():
        return None
    row, largest = differing[0], None
    if numbers:
        gaps = (one.cast(pl.Float64) - other.cast(pl.Float64)).abs().gather(differing)
        if (place := gaps.arg_max()) is not None:
            row, largest = differing[place], gaps[place]
    policy = left["policy_id"][row] if "policy_id" in left.columns else None
    at = f"row {offset + row + 1}" if policy is None else f"policy {policy}"
    return Difference(view, name, differing.len(), largest, at, str(one[row]), str(other[row]))


def _column(name: str, frame: pl.DataFrame, absent: pl.Series | None) -> pl.Series:
    """A column as its view shows it: a part may lack a term or an optional result."""
    column = frame.get_column(name, default=pl.repeat(None, frame.height, eager=True))
    if column.dtype in (pl.Enum, pl.Categorical):
        column = column.cast(pl.String)
    return column if absent is None else column.cast(absent.dtype).fill_null(absent.item())


def _frames(run: Run, view: str) -> Iterator[pl.DataFrame]:
    parts = run.parts(view)
    if view in _SORTED_BY and parts:
        rows = scan_parts(parts).collect()
        keys = [pl.col(name).cast(pl.String) for name in _SORTED_BY[view] if name in rows]
        yield rows.sort(keys, maintain_order=True)
    else:
        yield from map(read_part, parts)


def _paired(
    lefts: Iterator[pl.DataFrame], rights: Iterator[pl.DataFrame]
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Slices of the same rows from two streams that have as many rows in all."""
    right = pl.DataFrame()
    for left in lefts:
        while left.height:
            while not right.height:
                right = next(rights)
            rows = min(left.height, right.height)
            yield left.head(rows), right.head(rows)
            left, right = left.slice(rows), right.slice(rows)
