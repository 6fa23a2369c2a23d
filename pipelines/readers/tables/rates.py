"""Rates as a file has them, whatever its format, and their conversion to fractions."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

from pipelines.readers.tables.cells import shifted
from pipelines.readers.tables.words import Content
from schemas.errors import InputError
from schemas.table_source import AgeBasis, Scale, SelectBy

POWERS: dict[Scale, int] = {
    "fraction": 0,
    "per_cent": 2,
    "per_mille": 3,
    "per_10000": 4,
    "per_100000": 5,
}
SCALE_CHOICES = ", ".join(f'"{scale}"' for scale in POWERS)


class Entry(NamedTuple):
    """One number. `row` is an age, or a policy year from 1.

    `column` is a select duration from 0 or the year of a table or scale by year, else None.
    """

    row: int
    column: int | None
    value: float
    line: int = 0


@dataclass
class Rates:
    """One table's numbers, with whatever the file says about how to read them."""

    place: str
    entries: list[Entry]
    holds: Literal["q", "p", "l", "improvement"] | None = None
    content: Content = "unstated"
    scale: Scale | None = None
    by_policy_year: bool = False
    select_period: int = 0
    select_by: SelectBy | None = None
    # With select rows by entry age x, the ultimate rate in a row may be that of age x + period.
    ultimate_by: SelectBy | None = "attained_age"
    # The last row is written like "10+".
    open_ended: bool = False
    age_basis: AgeBasis | None = None
    # The age from which `last_rate_repeats` holds the rate still.
    repeats_from: int | None = None
    # Worked out from counts of exits among several causes.
    dependent: bool = False
    detected: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def at(self, entry: Entry) -> str:
        """Where a number stands, for a message."""
        line = f" line {entry.line}" if entry.line else ""
        row = f"{'policy year' if self.by_policy_year else 'age'} {entry.row}"
        if entry.column is not None:
            row += f", duration {entry.column}" if self.select_period else f", year {entry.column}"
        return f"{self.place}{line}, {row}"

    def as_fractions(self, scale: Scale | None) -> list[Entry]:
        """The entries divided by the user's scale, or else the file's."""
        if scale and self.scale and scale != self.scale:
            self.warnings.append(f'scale = "{scale}" is used, though the file says {self.scale}')
        scale = scale or self.scale
        if scale:
            self.detected["scale"] = scale
        power = POWERS[scale or "fraction"]
        return [entry._replace(value=shifted(entry.value, power)) for entry in self.entries]


def check_steps(place: str, ages: list[int], what: str = "ages", way_out: str = "") -> None:
    """Refuse a table that goes in bands or mostly skips ages. A few gaps are only missing rates."""
    ages = sorted(set(ages))
    steps = [later - age for age, later in pairwise(ages)]
    wide = [step for step in steps if step > 1]
    banded = what == "ages" and any(step == later >= 5 for step, later in pairwise(steps))
    if banded or (len(wide) > 1 and sum(wide) - len(wide) >= len(ages) * 0.9):
        raise abridged(
            place, f"its {what} go in steps of {max(set(wide), key=wide.count)}", way_out
        )


def abridged(place: str, sign: str, way_out: str = "") -> InputError:
    return InputError(
        f"{place}: this is an abridged table ({sign}); "
        f"a rate for every single age is needed{way_out}"
    )
