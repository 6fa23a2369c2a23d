"""Figures and dates as a reader sees them."""

import re
from datetime import date
from typing import Any

from pipelines.reports.tables import Unit

# For each unit: Python's format, and a spreadsheet's.
FORMATS: dict[Unit, tuple[str, str]] = {
    "text": ("", "@"),
    "money": ("z,.0f", "#,##0"),
    "level": ("z,.0f", "#,##0"),
    "cents": ("z,.2f", "#,##0.00"),
    "count": ("z,.0f", "#,##0"),
    "number": ("z,.1f", "#,##0.0"),
    "percent": ("z,.0%", "0%"),
    "rate": ("z.2%", "0.00%"),
    "small": ("z.2g", "0.000E+00"),
    "plain": ("z.0f", "0"),
}
# Control characters, and the marks that reverse the direction of the text after them.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
# strftime would follow the process's locale, and the rest of the page is English.
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)


def visible(text: object) -> str:
    """Users' text with each control character written out."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def shown(value: Any, unit: Unit) -> str:
    """One cell."""
    if value is None or unit == "text":
        return "" if value is None else visible(value)
    # A technical rate such as 2.125% is shown as it was given.
    if unit == "rate" and round(value, 4) != round(value, 6) == value:
        return f"{value * 100:g}%".replace("-", "−")
    return format(value, FORMATS[unit][0]).replace("-", "−")


def rough(amount: float) -> str:
    """An amount to take in at a glance: 152.3 million."""
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(amount) >= size:
            places = 2 if abs(amount) < 10 * size else 1
            return f"{amount / size:,.{places}f}\u00a0{word}".replace("-", "−")
    return shown(amount, "money" if abs(amount) >= 100 else "cents")


def tick(value: float, unit: Unit) -> str:
    """A label on an axis."""
    if unit in ("rate", "percent", "small"):
        return f"{value * 100:.6g}%"
    for size, letter in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if unit != "plain" and abs(value) >= size:
            return f"{value / size:g}{letter}".replace("-", "−")
    return f"{value:g}".replace("-", "−")


def day(value: date) -> str:
    """31 December 2025."""
    return f"{value.day} {_MONTHS[value.month - 1]} {value.year}"


def counted(number: float, one: str, many: str) -> str:
    """1 policy is, 2 policies are."""
    return f"{number:,.0f} {one if number == 1 else many}"
