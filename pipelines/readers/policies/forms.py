"""Deciding how each column writes its numbers or dates, once, on the evidence of the whole file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from pipelines.readers.policies.dates import ORDERS, SERIAL
from pipelines.readers.policies.numbers import MARKS

# So few unclear cells among clear ones are faults of their rows, and do not stop the reading.
_STRAYS = 5
_WORDS = {
    ".": "decimal point", ",": "decimal comma",
    "dmy": "day first", "mdy": "month first", "ymd": "year first",
}  # fmt: skip
_CHOICES = {"decimal": '"." or ","', "date_order": '"dmy", "mdy" or "ymd"'}


@dataclass(frozen=True)
class Form:
    """The readings that a column may have. A cell has a value where they all agree."""

    options: tuple[str, ...]
    evidence: str = ""
    serials: bool = False

    def __str__(self) -> str:
        return f"{' or '.join(_WORDS[option] for option in self.options)} ({self.evidence})"


@dataclass
class Evidence:
    """What one column's cells show: how many there are of each sort, and the first of each.

    A sort is "not" and an option, for cells that rule it out; "two" and two options, for cells
    that they read differently; or a word of its own.
    """

    name: str
    setting: str
    filled: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, tuple[int, str]] = field(default_factory=dict)

    @staticmethod
    def of_all(blocks: Sequence["Evidence"]) -> "Evidence":
        """What a column's blocks, in their order, show together."""
        whole = Evidence(blocks[0].name, blocks[0].setting)
        for block in blocks:
            whole.filled += block.filled
            whole.counts.update(block.counts)
            whole.first = block.first | whole.first
        return whole

    @property
    def options(self) -> tuple[str, ...]:
        return MARKS if self.setting == "decimal" else ORDERS

    def add(self, readings: pl.DataFrame) -> None:
        """Takes in texts, each with its first `line`, its number of `cells` and its readings."""
        text, readable = pl.col("text"), pl.any_horizontal(pl.col(self.options).is_not_null())
        sorts = {f"not {x}": readable & pl.col(x).is_null() for x in self.options}
        sorts |= {f"two {a} {b}": pl.col(a) != pl.col(b) for a, b in _pairs(self.options)}
        if self.setting == "decimal":
            sorts["ungrouped"] = text.str.contains("^-?[1-9][0-9]{4,}$")
            sorts["round"] = sorts["two . ,"] & text.str.contains("[.,][0-9]00")
            sorts["comma"] = text.str.contains(",", literal=True)
        else:
            sorts["serial"] = text.str.contains(SERIAL)
            sorts["long serial"] = sorts["serial"] & text.str.contains("^[0-9]{5}")
            sorts["day of a year"] = text.str.contains("^[0-9]{2}[0-3][0-9]{2}$")
            sorts["short year"] = pl.col("short_year")
            dotted = text.str.contains(r"^[0-9]{1,2}\. ?[0-9]{1,2}\.")
            sorts["undotted"] = ~dotted & pl.any_horizontal(
                sort for name, sort in sorts.items() if name.startswith("two")
            )
        self.filled += int(readings["cells"].sum())
        for hits in readings.select(**sorts):
            if hits.any():
                found = readings.filter(hits)
                self.counts[hits.name] += int(found["cells"].sum())
                self.first.setdefault(hits.name, found["line", "text"].row(0))

    def possible(self) -> tuple[str, ...]:
        """The options that no cell rules out."""
        return tuple(option for option in self.options if not self.counts[f"not {option}"])

    def are_strays(self, sort: str) -> bool:
        return self.counts[sort] <= _STRAYS and 4 * self.counts[sort] <= self.filled

    def place(self, sort: str) -> str:
        line, text = self.first[sort]
        return f'line {line}: {self.name} "{text}"'


def remedy(setting: str) -> str:
    """How to settle an unclear form."""
    return f"set {setting} = {_CHOICES[setting]} under [policies]"


SHORT_YEAR = (
    "the year has two digits; set two_digit_years_from under [policies], "
    "such as 1930 for the years 1930 to 2029"
)


def decide(column: Evidence, others: list[Evidence], comma_separated: bool) -> Form:
    """A column's form, by its own cells or else by the file's. ValueError says why it has none."""
    options, counts = column.possible(), column.counts
    if not options:
        return _mixed(column)
    if len(options) == 1:
        return Form(options, _proof(column, options))
    telling = [x for x in others if x.setting == column.setting and x.possible() != x.options]
    shared = tuple(option for option in options if all(option in x.possible() for x in telling))
    # Amounts such as 67.500 and 250.000 are not cut to a thousandth on another column's word.
    is_round = counts["round"] == counts["two . ,"] > 0
    if is_round and shared == ("," if counts["comma"] else ".",):
        shared = options
    if len(shared) == 1:
        return Form(shared, f"as in {', '.join(x.name for x in telling)}")
    if "." in options and comma_separated and counts["ungrouped"] and not counts["comma"]:
        return Form((".",), "other values have no thousands separator")
    if "dmy" in shared and not counts["undotted"]:
        return Form(("dmy",), "dates with dots")
    options = shared or options
    for sort in (f"two {a} {b}" for a, b in _pairs(options)):
        if counts[sort] and not column.are_strays(sort):
            ways = " or ".join(_WORDS[option] for option in options)
            raise ValueError(
                f"{column.place(sort)} is ambiguous: it may be written with the {ways}, "
                f"and the other values do not tell which; {remedy(column.setting)}"
            )
    return Form(options, "undecided")


def holds_serials(column: Evidence) -> bool:
    """Whether a date column is one of Excel's day numbers, and not years or forms like 25365."""
    counts = column.counts
    ordinal = counts["day of a year"] == counts["serial"] > _STRAYS
    return 2 * counts["long serial"] > column.filled and not ordinal


def _mixed(column: Evidence) -> Form:
    """Stray commas among points are faults of their rows. The points may have been read by now."""
    counts = column.counts
    if (
        0 < counts["not ."] < counts["not ,"]
        and column.are_strays("not .")
        and not counts["two . ,"]
    ):
        return Form((".",), _proof(column, (".",)))
    a, b = sorted(f"not {option}" for option in column.options[:2])
    raise ValueError(
        f"{column.place(a)} and {column.place(b)} are written in different ways; "
        f"make them alike, or {remedy(column.setting)} to list the rows that differ"
    )


def _proof(column: Evidence, options: tuple[str, ...]) -> str:
    other = next(option for option in column.options if option not in options)
    line, text = column.first[f"not {other}"]
    return f'line {line} has "{text}"'


def _pairs(options: tuple[str, ...]) -> list[tuple[str, str]]:
    return [(a, b) for index, a in enumerate(options) for b in options[index + 1 :]]
