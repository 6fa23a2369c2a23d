"""The run file's `[products.NAME]`: the terms that hold wherever a policy leaves them empty."""

import json
import math
import re
import tomllib
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import AfterValidator

from schemas.errors import suggestion
from schemas.states import history_text, names_text
from schemas.terms import MAX_AMOUNT, TERMS, Term

TermValue = str | int | float | date


def expected(term: Term) -> str:
    """What a term may hold, in words."""
    if term.choices:
        return f"one of {', '.join(map(str, term.choices))}"
    if term.type in ("whole", "number"):
        noun = "a whole number" if term.type == "whole" else "a number"
        if term.is_amount:
            return f"an amount from {term.minimum:g} to {term.maximum:g}"
        return f"{noun} from {term.minimum:g} to {term.maximum:g}"
    return {
        "date": "a date",
        "schedule": "a list of numbers of 0 or more, such as [1, 2, 4]",
        "mapping": "names with numbers of 0 or more, such as { accident = 2 }",
        "names": "a list of states, such as [active, sick]",
        "history": "dates with states, such as 2025-03-01 sick; 2025-06-15 active",
    }.get(term.type, "text")


def term_value(term: Term, value: Any) -> TermValue:
    """One value as its column holds it; schedules and mappings become JSON text."""
    result = _convert(term, value)
    if result is None or (term.choices and result not in term.choices):
        raise ValueError(f"expected {expected(term)}")
    return result


def code(text: str) -> str:
    """A code without its letter case and spacing: "Whole Life" is whole_life."""
    return re.sub(r"[\s_-]+", "_", text.strip()).casefold()


def _convert(term: Term, value: Any) -> TermValue | None:
    if term.type in ("schedule", "mapping"):
        return _compound(term, _parse(value) if isinstance(value, str) else value)
    if term.type in ("names", "history"):
        return names_text(value) if term.type == "names" else history_text(value)
    if term.type == "date":
        return value if isinstance(value, date) and not isinstance(value, datetime) else None
    if term.type == "choice":
        value = str(value) if isinstance(value, bool) else value
        return code(value) if isinstance(value, str) else None
    if term.type == "text":
        return str(value) if type(value) in (str, int) else None
    if not _is_number(value) or (term.type == "whole" and value != int(value)):
        return None
    if term.minimum is not None and term.maximum is not None:
        value = value if term.minimum <= value <= term.maximum else None
    return None if value is None else int(value) if term.type == "whole" else float(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _parse(text: str) -> Any:
    """A cell as JSON or TOML. "1,5" could be one number or two, so a bare list needs ; or |."""
    text = text.strip()
    if not text.startswith(("[", "{")):
        if "," in text:
            return None
        items = re.sub(r"[;|]", ",", text)
        items = re.sub(r"(^|,)\s*([^\s\"',=][^\"',=]*?)\s*=", r'\1"\2" =', items)
        text = f"{{{items}}}" if "=" in text else f"[{items}]"
    elif '"' not in text and "'" not in text:
        text = re.sub(r"([{,])\s*([^\s,={}][^,={}]*?)\s*=", r'\1"\2" =', text)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        pass
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return None


def _compound(term: Term, value: Any) -> str | None:
    if not value or not isinstance(value, dict if term.type == "mapping" else list | tuple):
        return None
    numbers = list(value.values() if isinstance(value, dict) else value)
    if not all(_is_number(number) and 0 <= number <= MAX_AMOUNT for number in numbers):
        return None
    floats = [float(number) for number in numbers]
    if isinstance(value, dict):
        return json.dumps(dict(zip(value, floats, strict=True)), sort_keys=True)
    return json.dumps(floats)


def _product(given: dict[str, Any]) -> dict[str, Any]:
    known = [name for name in TERMS if name not in ("policy_id", "product")]
    terms, faults = {}, []
    for key, value in given.items():
        name = f"{key}_schedule" if key == "surrender_charge" and isinstance(value, list) else key
        if name not in known:
            faults.append(f'unknown key "{key}"{suggestion(key, known)}')
            continue
        try:
            is_iso = TERMS[name].type == "date" and isinstance(value, str)
            terms[name] = term_value(TERMS[name], date.fromisoformat(value) if is_iso else value)
        except ValueError:
            faults.append(f"{key} is {value!r}; expected {expected(TERMS[name])}")
    if faults:
        raise ValueError("\n".join(faults))
    return terms


Product = Annotated[dict[str, Any], AfterValidator(_product)]
