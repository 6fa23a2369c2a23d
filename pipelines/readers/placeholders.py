"""The placeholders by which one run file follows the valuation date."""

import re
from datetime import date
from typing import Any

PLACEHOLDER = re.compile(
    r"\{(year|previous_year|month|day|valuation_date)(?::((?:%-?[A-Za-z%]|[^{}%\0]){1,40}))?\}"
)

_FILLED = ("policies", "exits", "file", "sheet", "query", "title", "period_start")


def placeholder_value(found: re.Match[str], day: date) -> int | date | str:
    """A number or the date itself, or text where the placeholder gives the date a format."""
    if found[1] == "valuation_date":
        return format(day, found[2]) if found[2] else day
    return day.year - 1 if found[1] == "previous_year" else int(getattr(day, found[1]))


def fill_placeholders(data: dict[str, Any]) -> None:
    """Fill them in wherever a run file names a file, a sheet, a title or the period's start."""
    try:
        day = date.fromisoformat(str(data.get("valuation_date")))
    except ValueError:
        return

    def text(found: re.Match[str]) -> str:
        value = placeholder_value(found, day)
        return f"{value:02}" if isinstance(value, int) else str(value)

    def fill(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            # A database server is sent its query's placeholders as parameters.
            kept = "query" if "connection" in value else None
            return {k: item if k == kept else fill(k, item) for k, item in value.items()}
        if isinstance(value, list):
            return [fill(key, item) for item in value]
        holds_one = key in _FILLED
        if isinstance(value, str) and (holds_one or key.endswith("_file")):
            return PLACEHOLDER.sub(text, value)
        return value

    for key in data:
        data[key] = fill(key, data[key])
