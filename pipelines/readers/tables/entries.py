"""From the numbers of a column to entries by age or policy year."""

from itertools import pairwise

from pipelines.readers.tables.blocks import stray_warnings
from pipelines.readers.tables.cells import Span, shown, text
from pipelines.readers.tables.columns import Column
from pipelines.readers.tables.rates import Entry, Rates, abridged, check_steps
from pipelines.readers.tables.stated import heading
from schemas.errors import InputError


def entries(
    column: Column, place: int | None, numbers: dict[int, float], rates: Rates, *, scale: bool
) -> list[Entry]:
    """`place` is the duration or year. In a `scale` of improvement a row may hold for many ages."""
    block, grid = column.block, column.block.grid
    rates.warnings += [w for w in stray_warnings(block, column.at) if w not in rates.warnings]
    ages = {row: block.ages[row] for row in column.rows}
    seen: dict[int, int] = {}
    for row, age in ages.items():
        if seen.setdefault(age.start, row) != row:
            raise _twice(column, row, seen[age.start])
    if scale:
        covered = _bands(ages)
    elif block.by_policy_year:
        # A rate for policy years "6–10" holds in each of them.
        covered = {
            row: range(min(1, a.start) if a.younger else a.start, (a.end or a.start) + 1)
            for row, a in ages.items()
        }
    else:
        _check_single_ages(list(ages.values()), grid.place)
        covered = {row: _single(column, row, rates) for row in ages}
    if numbers and (place is None or scale):
        rates.open_ended = max(ages[row] for row in numbers).open
    return [
        Entry(at, place, value, grid.lines[row])
        for row, value in numbers.items()
        for at in covered[row]
    ]


def _bands(ages: dict[int, Span]) -> dict[int, range]:
    """Each row's ages: "<= 20" from 0, "20–24" all five, and "40–41" before "41–42" just one."""
    rows = sorted(ages, key=lambda row: ages[row].start)
    covered, free = {}, 0
    for row, later in zip(rows, (*rows[1:], None), strict=True):
        age = ages[row]
        end = (age.end or age.start) + 1
        if later is not None:
            end = min(end, ages[later].start)
        covered[row], free = range(free if age.younger else age.start, end), end
    return covered


def _single(column: Column, row: int, rates: Rates) -> range:
    """A q for "under 5" may be that of five years together, so it is no rate of age 4."""
    block = column.block
    age, label = block.ages[row], text(block.grid.rows[row][block.axis])
    if age.younger and age.start and not ("<=" in label or "≤" in label):
        warning = f"line {block.grid.lines[row]} is left out: {shown(label)} is not a whole age"
        rates.warnings += [warning] * (warning not in rates.warnings)
        return range(0)
    return range(age.start, age.start + 1)


def _twice(column: Column, row: int, earlier: int) -> InputError:
    """The error for an age that comes twice, with the column that tells the two rows apart."""
    block, grid = column.block, column.block.grid
    what = "policy year" if block.by_policy_year else "age"
    fault = (
        f"{grid.place} line {grid.lines[row]}: {what} {block.ages[row].start} is also on line "
        f"{grid.lines[earlier]}"
    )
    apart = {
        at: len({grid.rows[each][at] for each in column.rows})
        for at in block.columns
        if at != column.at and grid.rows[row][at] != grid.rows[earlier][at]
    }
    at = min(apart, key=lambda at: apart[at], default=None)
    if at is None or 2 * apart[at] > len(column.rows):
        return InputError(
            f"{fault}; where the file holds several tables, give the range of one with `cells` "
            "or pick its rows with `where`; `age_column` names the ages"
        )
    name, value = shown(heading(block, at) or grid.letters[at]), text(grid.rows[earlier][at])
    return InputError(
        f"{fault}; column {name} tells the rows apart, so set one of\n"
        f"  duration_column = {name}  # if it holds the years since entry\n"
        f"  where = {{ {name} = {shown(value)} }}  # to read only those rows"
    )


def _check_single_ages(ages: list[Span], place: str) -> None:
    ages = sorted(ages, key=lambda age: age.start)
    for age, later in pairwise(ages):
        if age.end and later.start > age.start + 1 and age.end > age.start + 1:
            raise abridged(place, f"it has the ages {age.start}–{age.end} in one row")
    if ages[-1].end and ages[-1].end > ages[-1].start + 1:
        raise abridged(place, f"it has the ages {ages[-1].start}–{ages[-1].end} in one row")
    check_steps(place, [age.start for age in ages])
