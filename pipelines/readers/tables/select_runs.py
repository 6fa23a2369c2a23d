"""Which columns belong together as one select table, by their headings."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from pipelines.readers.tables import words
from pipelines.readers.tables.cells import rough
from pipelines.readers.tables.columns import Column

_NOTATION = re.compile(
    r"(?<![^\W\d_])([^\W\d_])[_ ({]*(?:\[x[^\]]*\]|x(?![^\W\d_]))(?: ?\+ ?\w+)?[)}]*"
)
_OF_DURATIONS = re.compile(
    r"(?i)\b(?:select|sel|ultimate|ult|durations?|dur|dauer|policy|years?|yr|py|[dtq]|and over"
    r"|or more)(?![^\W\d_])|[\W\d_]+"
)


@dataclass(eq=False)
class Run:
    """Select columns by duration with their ultimate column, or one column alone."""

    ultimate: list[Column]
    select: list[Column] = field(default_factory=list)


class Family(NamedTuple):
    """What a heading says besides its duration: l and Male, for "Male l[x]+1"."""

    letter: str | None
    label: str


@lru_cache(maxsize=4096)
def family(heading: str) -> Family:
    heading = words.untyped(heading)
    found = _NOTATION.search(heading)
    label = _OF_DURATIONS.sub(" ", _NOTATION.sub(" ", heading).replace("_", " "))
    return Family(found[1] if found else None, " ".join(label.split()))


def select_runs(columns: list[Column]) -> list[Run]:
    """Columns whose durations rise by 1 from 0 or 1 are one table, with the ultimate after them."""
    if any(column.duration for column in columns):
        places = {id(column.block): column.block.above[-1:] for column in columns}
        columns = sorted(
            columns, key=lambda c: (places[id(c.block)], c.keys, c.year or "", c.at, _order(c))
        )
    else:
        groups = groupby(columns, lambda c: (id(c.block), c.keys, c.year, c.headers[:-1]))
        columns = [column for _, group in groups for column in _by_family(list(group))]
    runs: list[Run] = []
    run: Run | None = None
    for column in columns:
        duration = None if column.block.by_policy_year else words.duration(column.leaf)
        if run and _follows(run.select[-1], column):
            if duration == (words.duration(run.select[-1].leaf) or 0) + 1:
                run.select.append(column)
                continue
            if duration is None and words.ultimate(column.leaf):
                run.ultimate.append(column)
                run = None
                continue
        run = Run([], [column]) if duration in (0, 1) else None
        runs.append(run or Run([column]))
    for run in runs:
        if len(run.select) == 1 and not run.ultimate and run.select[0].leaf.isdigit():
            run.ultimate, run.select = run.select, []
    return _with_distant_ultimates(runs)


def _by_family(columns: list[Column]) -> list[Column]:
    """Each table's columns side by side, whatever stood between them."""
    if all(words.duration(column.leaf) is None for column in columns):
        return columns
    families: dict[Family, list[Column]] = {}
    for column in _by_duration(columns):
        families.setdefault(family(column.leaf), []).append(column)
    return [column for members in families.values() for column in _by_duration(members)]


def _by_duration(columns: list[Column]) -> list[Column]:
    """Columns that are all of one select table may stand in any order."""
    durations = [words.duration(column.leaf) for column in columns]
    others = [c for c, duration in zip(columns, durations, strict=True) if duration is None]
    one_table = len(set(durations)) == len(columns) > len(others) + 1
    ends = all(words.ultimate(column.leaf) for column in others)
    return sorted(columns, key=_order) if one_table and ends else columns


def _order(column: Column) -> float:
    duration = words.duration(column.leaf)
    return float("inf") if duration is None else duration


def _follows(before: Column, column: Column) -> bool:
    if (before.keys, before.year) != (column.keys, column.year):
        return False
    if before.duration:
        return before.block is column.block and before.at == column.at
    near = before.block is column.block or before.at < column.at < column.block.axis
    return near and _same_quantity(before, column)


def _same_quantity(select: Column, column: Column) -> bool:
    """Ax+2 does not go on from l[x]+1, nor a column for women from one for men."""
    sexes = [
        {"male", "female"} & set(words.tokens(" ".join(c.headers[-2:]))) for c in (select, column)
    ]
    if all(sexes) and not sexes[0] & sexes[1]:
        return False
    own, other = family(select.leaf).letter, family(column.leaf).letter
    if own and other:
        return own == other or {own, other} == {"q", "Q"}
    if other:
        return other.lower() == ("l" if max(rough(select.cells()), default=0) > 1000 else "q") or (
            other == "l" and words.kind(" ".join(select.headers)) == "l"
        )
    return True


def _with_distant_ultimates(runs: list[Run]) -> list[Run]:
    """An ultimate column may stand anywhere, if it is the only one that fits and fits no other."""
    lacking = [run for run in runs if run.select and not run.ultimate]
    spare = [run for run in runs if lacking and not run.select]
    spare = [run for run in spare if words.ultimate(run.ultimate[0].leaf)]
    pairs = [
        (run, other)
        for run in lacking[:100]
        for other in spare
        if _follows(run.select[-1], other.ultimate[0])
        and run.select[-1].headers[:-1] == other.ultimate[0].headers[:-1]
    ]
    joined = set()
    for run, other in pairs:
        if sum(run is one or other is two for one, two in pairs) == 1:
            run.ultimate = other.ultimate
            joined.add(other)
    return [run for run in runs if run not in joined]
