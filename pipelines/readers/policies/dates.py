"""Dates as people write them, read in each order of day, month and year."""

import re
import unicodedata
from contextlib import suppress
from datetime import date
from functools import lru_cache

import polars as pl

ORDERS = ("dmy", "mdy", "ymd")
# Excel's day numbers for the years 1902 to 2173.
SERIAL = r"^[1-9][0-9]{2,4}(?:[.,][0-9]+)?$"
# From 1960 or 1970, a date of birth may be negative. 0 more often stands for an empty cell.
_SIGNED_SERIAL = r"^-?[1-9][0-9]{0,4}(?:[.,]0+)?$"
# Excel's two systems, that of SAS and Stata, and R's.
DAY_ZERO = {
    "1900": date(1899, 12, 30),
    "1904": date(1904, 1, 1),
    "1960": date(1960, 1, 1),
    "1970": date(1970, 1, 1),
}

# Languages in which one name means another month, as listopad does, are left out.
_MONTHS = (
    "january januar janner jaen janvier enero gennaio januari janeiro январь января јануар",
    "february februar fevrier febrero febbraio februari fevereiro февраль февраля фебруар",
    "march marz maerz mrz mars marzo maart mrt marco mart марта",
    "april avril abril aprile апрель апреля април",
    "may mai mayo maggio mei maio maj маи мая мај",
    "june juni juin junio giugno junho июнь июня јуни",
    "july juli juillet julio luglio julho июль июля јули",
    "august aout agosto augustus avgust августа",
    "september septembre septiembre settembre setembro septembar сентябрь сентября септембар",
    "october oktober octobre octubre ottobre outubro oktobar октябрь октября октобар",
    "november novembre noviembre novembro novembar ноябрь ноября новембар",
    "december dezember decembre diciembre dicembre dezembro decembar декабрь декабря децембар",
)
_TIME = (
    r"(?i)(?:T|,? +|:)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?"
    r"(?: ?[AP]M)?(?: ?(?:Z|UTC|[+-][0-9]{2}(?::?[0-9]{2})?))?$"
)
_FILLERS = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b|[гr]\.?$|^(?:mon|tues?|wed|wednes|thu|thurs|fri|"
    r"sat|satur|sun)(?:day)?\b,?"
)


def read_dates(cells: pl.Series, years_from: int) -> pl.DataFrame:
    """For each trimmed cell its date in each of ORDERS, null if it has none.

    A two-digit year is taken in the hundred years from `years_from`, and flagged in `short_year`.
    """
    texts = cells.str.replace_all(r"\s+", " ").str.replace(_TIME, "")
    distinct = texts.drop_nulls().unique()
    schema = {**dict.fromkeys(ORDERS, pl.Date), "short_year": pl.Boolean}
    found = pl.DataFrame([_readings(text, years_from) for text in distinct], schema, orient="row")
    table = found.with_columns(text=distinct)
    return texts.to_frame("text").join(table, "text", "left", maintain_order="left").drop("text")


def serial_dates(cells: pl.Series, system: str) -> pl.Series:
    """Day numbers as dates; null for any other cell."""
    form = SERIAL if system in ("1900", "1904") else _SIGNED_SERIAL
    days = cells.str.extract(form, 0).str.extract("^(-?[0-9]+)").cast(pl.Int32)
    return (days + (DAY_ZERO[system] - date(1970, 1, 1)).days).cast(pl.Date)


@lru_cache(maxsize=100_000)
def _readings(text: str, years_from: int) -> tuple[date | bool | None, ...]:
    parts = _parts(text) if len(text) < 60 else {}
    found = dict.fromkeys(ORDERS, None) | {
        order: _date(*ymd, years_from) for order, ymd in parts.items()
    }
    return *found.values(), any(len(parts[order][0]) == 2 for order in parts if found[order])


def _parts(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day in each order. A form that can be read one way only fits them all."""
    if re.fullmatch(r"[0-9]{8}(?:\.0+)?|[0-9]{14}", text):
        # No date is both: as ddmmyyyy, 20251231 would be in the year 1231.
        if text[4:6] <= "12":
            return dict.fromkeys(ORDERS, (text[:4], text[4:6], text[6:8]))
        text = f"{text[:2]}/{text[2:4]}/{text[4:8]}"
    text = unicodedata.normalize("NFD", text.casefold())
    text = _FILLERS.sub(" ", "".join(c for c in text if not unicodedata.combining(c))).strip()
    word = r"([0-9]+|[^\W\d_]+)"
    match = re.fullmatch(rf"(?>{word})[-./, ]*(?>{word})[-./, ]*(?>{word})\.?", text)
    if not match:
        return {}
    a, b, c = match.groups()
    if len(a) == 4 and a.isdigit():
        return dict.fromkeys(ORDERS, (a, b, c))
    if not a.isdigit():
        return dict.fromkeys(ORDERS, (c, a, b))
    if not b.isdigit():
        # Even where the month comes first in figures, 31-Dec-25 has the day first.
        return {"dmy": (c, b, a), "mdy": (c, b, a), "ymd": (c, b, a) if len(c) == 4 else (a, b, c)}
    return {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}


def _date(year: str, month: str, day: str, years_from: int) -> date | None:
    if len(year) in (2, 4) and len(day) <= 2:
        with suppress(ValueError, OverflowError):
            full = int(year) if len(year) == 4 else years_from + (int(year) - years_from) % 100
            return date(full, int(month) if month.isdigit() else _month(month), int(day))
    return None


@lru_cache(maxsize=1000)
def _month(word: str) -> int:
    """By a name or its first three or more letters; 0 if it is none, or could be two."""
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 and len(word) >= 3 else 0
