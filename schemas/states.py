"""How states are written: a transition as "active>sick", a list of states, and a history."""

import json
import re
from datetime import date
from typing import Any

ACTIVE, DEAD = "active", "dead"

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(\d{{4}}-\d\d-\d\d)|({_NAME})|[\s\"'\[\]{{}}:=,;|]+|(.)", re.DOTALL)


def ends_of(transition: str) -> tuple[str, str]:
    """The two states of "active>sick". A ValueError says what is wrong with the name."""
    found = re.fullmatch(rf"\s*({_NAME})\s*>\s*({_NAME})\s*", transition)
    if not found:
        raise ValueError(
            f'"{transition}" should be two states such as "active>sick"; a name is letters, '
            "digits and _, and starts with a letter"
        )
    return found[1], found[2]


def names_text(value: Any) -> str | None:
    """A list of names, or a cell such as "active; sick", as JSON text."""
    tokens = _tokens(value)
    if not tokens or any(is_date for is_date, _ in tokens):
        return None
    return json.dumps(sorted({name for _, name in tokens}))


def history_text(value: Any) -> str | None:
    """Dates with states, in the order given, as JSON text: [["2025-05-17", "sick"], ...]."""
    tokens = _tokens(value)
    if tokens == []:
        return "[]"
    # As in [{ date = 2025-05-17, state = "sick" }].
    tokens = [token for token in tokens or () if token[1] not in ("date", "state", "state_date")]
    pairs = [sorted(tokens[at : at + 2], reverse=True) for at in range(0, len(tokens), 2)]
    if not pairs or any([is_date for is_date, _ in pair] != [True, False] for pair in pairs):
        return None
    try:
        return json.dumps([[str(date.fromisoformat(day)), name] for (_, day), (_, name) in pairs])
    except ValueError:
        return None


def _tokens(value: Any) -> list[tuple[bool, str]] | None:
    """The dates and names, whatever brackets and separators hold them; None if there is more."""
    text = value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), text)
    found = _TOKEN.findall(text)
    if any(other for _, _, other in found) or not isinstance(value, str | list | dict):
        return None
    return [(bool(day), day or name) for day, name, _ in found if day or name]
