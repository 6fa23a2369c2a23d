"""What one cell of a table says: a number, an age, or nothing."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from pipelines.readers.tables import vocabulary
from pipelines.readers.tables.words import fold
from schemas.table_source import OLDEST_AGE

# Trimmed text, or a number that a workbook holds as one. An empty cell is "".
Cell = str | float

_MISSING = frozenset(
    [
        *("", ".", "..", "...", "…", "-", "–", "—", ":", "na", "n/a", "n.a.", "null", "<na>"),
        # A spreadsheet's "not available", in its several languages.
        *("#n/a", "#nv", "#n/d", "#n/b", "#n/v", "#i/t", "#н/д", "#yok", "#saknas!", "#puuttuu!"),
    ]
)
_ERROR = re.compile(r"#[^\W\d][\w/ .]*[!?]?|#[¡¿].*|#{3,}|err:\d+|nan", re.IGNORECASE)
_NUMBER = re.compile(
    r"([+\-−]?)(\d{1,3}(?:[.,]\d{3})+[.,]\d*|\d+[.,]?\d*|[.,]\d+)(e[+\-]?\d{1,3})? ?([%‰]?)",
    re.ASCII | re.IGNORECASE,
)
_GROUP_GAP = re.compile(r"(?<=\d)[ '’](?=\d{3}\b)|(?<=[.,]\d{3}) (?=\d)")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．％", "0123456789.%")
SIGN_POWERS = {"": 0, "%": 2, "‰": 3}

_UNIT = rf"(?: ?(?:{vocabulary.AGE_UNIT})\.?)?"
_AGE = re.compile(
    r"(?:age |alter |year |y_?|x ?= ?)?(?:(?P<from>>= ?|≥ ?|ge)|(?P<to><= ?|≤ ?))?"
    r"\[?(?P<age>\d{1,3})(?:[.,]0{1,9})?\]?"
    r"(?:(?: ?(?:[-–—]|to|bis unter|bis)|[,;](?= ?\d+[)\[])) ?(?P<end>\d{1,3})[)\[]?)?"
    rf"{_UNIT}(?: ?(?P<open>\+|{vocabulary.AND_OVER}))?{_UNIT}[ .…*]*"
)
_INFANT = re.compile(rf"(?:<|under|unter|less than|moins d'|y_lt) ?(?:1|un|one){_UNIT}")
_YOUNGER = re.compile(
    rf"(?:ages? )?(?:(?:(?P<under>{vocabulary.UNDER})|{vocabulary.UP_TO})"
    rf" ?(?P<age>\d{{1,2}}){_UNIT}"
    rf"|(?P<last>\d{{1,2}}){_UNIT} ?(?:{vocabulary.AND_UNDER}))"
)


class Span(NamedTuple):
    """An age or policy year as written: "40", "40–41", "110+", "under 21".

    With `younger`, the row is for every age up to `start`.
    """

    start: int
    end: int | None = None
    open: bool = False
    younger: bool = False


class Written(NamedTuple):
    """A number as text, before it is known which of "." and "," is its decimal mark."""

    sign: str
    digits: str
    exponent: str
    unit: str

    def mark(self) -> str | None:
        """The decimal mark that this number proves, "?" if it reads either way, None if no mark."""
        marks = [character for character in self.digits if character in ".,"]
        if not marks:
            return None
        if len(marks) > 1 and len(set(marks)) == 1:
            return "," if marks[0] == "." else "."
        unclear = _EITHER_WAY.fullmatch(self.digits) and not self.exponent and not self.unit
        return "?" if unclear else marks[-1]

    def value(self, mark: str) -> float:
        """The number without its per cent sign; `mark` decides only where it reads either way."""
        own = self.mark()
        mark = own if own in (".", ",") else mark
        digits = self.digits.replace("," if mark == "." else ".", "").replace(",", ".")
        return float(("-" if self.sign in ("-", "−") else "") + digits + self.exponent)


@lru_cache(maxsize=4096)
def written(text: str) -> Written | None:
    """The parts of a number in text, or None if it is none."""
    plain = _GROUP_GAP.sub("", text.translate(_FULL_WIDTH))
    if len(text) > 60 or not (found := _NUMBER.fullmatch(plain)):
        return None
    number = Written(*found.groups(""))
    mark = number.mark()
    return None if mark in (".", ",") and number.digits.count(mark) > 1 else number


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or written(cell) is not None


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_error(cell: Cell) -> bool:
    """Whether a formula failed here: #DIV/0!, #REF!, NaN."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def rough(cells: Iterable[Cell]) -> list[float]:
    """The numbers among the cells, to judge a column by: 1,234 is taken as a decimal."""
    values = []
    for cell in cells:
        if not isinstance(cell, str):
            values.append(cell)
        elif number := written(cell):
            value = number.value("," if "," in number.digits else ".")
            values.append(value / 10 ** SIGN_POWERS[number.unit])
    return values


def text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


@lru_cache(maxsize=4096)
def span(cell: Cell) -> Span | None:
    """The age or policy year in a cell, or None if it holds something else."""
    if not isinstance(cell, str):
        return Span(int(cell)) if 0 <= cell <= OLDEST_AGE and cell == int(cell) else None
    if not cell or len(cell) > 100:
        return None
    if (number := written(cell)) and number.exponent and not number.unit:
        return span(number.value("."))
    folded = fold(cell)
    if _INFANT.fullmatch(folded):
        return Span(0)
    if found := _YOUNGER.fullmatch(folded):
        age = int(found["age"] or found["last"]) - bool(found["under"])
        return Span(age, younger=True) if age >= 0 else None
    found = _AGE.fullmatch(folded)
    if not found or int(found["age"]) > OLDEST_AGE:
        return None
    end = int(found["end"]) if found["end"] else None
    if end is not None and not int(found["age"]) <= end <= OLDEST_AGE:
        return None
    return Span(int(found["age"]), end, bool(found["open"] or found["from"]), bool(found["to"]))


def shifted(value: float, power: int) -> float:
    """value / 10^power, so that 1.301 per mille is the very float 0.001301."""
    return float(Decimal(repr(value)).scaleb(-power)) if power else value


def shown(value: object) -> str:
    """A user's text in quotes, short enough for a message."""
    words = str(value)
    return f'"{words}"' if len(words) <= 80 else f'"{words[:77]}..."'
