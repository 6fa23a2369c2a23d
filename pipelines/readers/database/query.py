"""A query's placeholders, as parameters. No value is ever pasted into the text."""

import re
from datetime import date

from pipelines.readers.placeholders import PLACEHOLDER, placeholder_value
from schemas.errors import InputError

_PIECE = re.compile(
    r"(?P<comment>--[^\n]*|/\*.*?\*/)"
    r"""|(?P<quoted>(?<!\w)[Ee]'(?:[^'\\]|\\.|'')*+'|'[^']*'|"[^"]*"|(?P<tag>\$\w*\$).*?(?P=tag))"""
    r"|(?P<placeholder>\w?\{[^{}]*\}\w?)"
    r"|(?P<end>;)",
    re.DOTALL,
)


def bound(query: str, day: date) -> tuple[str, list[object]]:
    """The query with $1, $2 and so on for its placeholders, and their values."""
    values: list[object] = []

    def piece(found: re.Match[str]) -> str:
        text = found[0]
        if found["comment"] or (found["quoted"] and not PLACEHOLDER.search(text)):
            return text
        if found["end"]:
            rest = _PIECE.sub(lambda m: "" if m["comment"] else m[0], query[found.end() :])
            if rest.strip():
                raise InputError("policies.query must be one SELECT statement")
            return ""
        if not (placeholder := PLACEHOLDER.fullmatch(text)):
            raise InputError(
                f"policies.query: cannot bind {text}. A placeholder is sent as a value, so it "
                "stands alone, in no quotes and no name: WHERE as_of = {valuation_date}. There "
                "are also {year}, {previous_year}, {month}, {day} and {valuation_date:%Y%m%d}"
            )
        values.append(placeholder_value(placeholder, day))
        return f"${len(values)}"

    return _PIECE.sub(piece, query), values
