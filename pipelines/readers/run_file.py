"""Reads a run file, and reports all of its faults at once with their keys and lines."""

import re
import tomllib
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pipelines.readers.placeholders import fill_placeholders
from pipelines.readers.toml_limits import MAX_BYTES, check_limits
from schemas.errors import InputError, few_suggestions
from schemas.run_file import RunFile

Key = tuple[str, ...]

_SHOWN = 50
_LONGEST_MESSAGE = 3000
_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_PART}(?:\s*\.\s*{_PART})*"
_UNKNOWN = re.compile(r'unknown key "(.*?)"(?:; did you mean "(.*)"\?|; known|; none|$)')


def read_run_file(path: Path, valuation_date: date | None = None) -> RunFile:
    """The run file at `path`, with placeholders filled. A date given here wins over the file's."""
    return parse_run_file(run_file_bytes(path), str(path), valuation_date)


def run_file_bytes(path: Path) -> bytes:
    """The file as it is on disk, or enough of it to show that it is too large."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"{path}: cannot read the run file: {cause}") from None


def parse_run_file(
    content: bytes, name: str, valuation_date: date | None = None, default_date: date | None = None
) -> RunFile:
    """The same from its bytes. `name` is for messages; `default_date` serves if it has no date."""
    if len(content) > MAX_BYTES:
        raise InputError(f"{name}: a run file may have {MAX_BYTES:,} bytes; is this another file?")
    utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
        check_limits(text, name)
        data = tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name} line {line}: a run file is TOML text, saved as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_fault(name, text, str(error))) from None
    if valuation_date:
        data["valuation_date"] = valuation_date
    elif default_date:
        data.setdefault("valuation_date", default_date)
    fill_placeholders(data)
    with few_suggestions(_SHOWN):
        run, faults = _validate(data)
    if run and not faults:
        return run
    lines = _key_lines(text)
    placed = sorted(((_line(lines, key, cause), key, cause) for key, cause in faults[:_SHOWN]))
    more = [f"{name}: and at least {len(faults) - _SHOWN:,} more"] if len(faults) > _SHOWN else []
    raise InputError(*(_message(name, *fault)[:_LONGEST_MESSAGE] for fault in placed), *more)


def _syntax_fault(name: str, text: str, error: str) -> str:
    place = re.search(r" \(at line (\d+), column (\d+)\)", error)
    if not place:
        return f"{name}: not valid TOML: {error}"
    line = text.split("\n")[int(place[1]) - 1]
    hint = "; write a Windows path with / or in 'single quotes'" if "\\" in line else ""
    cause = error[: place.start()]
    return f"{name} line {place[1]}, column {place[2]}: not valid TOML: {cause}{hint}"


def _validate(data: dict[str, Any]) -> tuple[RunFile | None, list[tuple[Key, str]]]:
    """One fault hides others from pydantic, so each is noted and patched, and we ask again."""
    faults: dict[tuple[Key, str], None] = {}
    explained: set[Key] = set()
    while True:
        try:
            return RunFile.model_validate(data), list(faults)
        except ValidationError as error:
            details = error.errors()
        before = repr(data)
        found = [(_key(data, detail), detail) for detail in details]
        told: set[Key] = set()
        for key, detail in found:
            if key in explained or key in told:
                continue
            told.add(key)
            for cause in _causes(detail):
                unknown = _UNKNOWN.match(cause)
                if unknown and unknown[2]:
                    explained.add((*key, unknown[2]))  # Misspelt, so do not call it missing too.
                faults[key, cause] = None
        if len(faults) > _SHOWN:
            return None, list(faults)
        for key, detail in found:
            _patch(data, key, detail, explained)
        if repr(data) == before:
            return None, list(faults)


def _key(data: Any, detail: ErrorDetails) -> Key:
    """Where the fault is, without the names that pydantic gives the members of a union."""
    key = []
    for part in detail["loc"]:
        if isinstance(data, dict) and part in data:
            data = data[part]
            key.append(str(part))
    return (*key, str(detail["loc"][-1])) if detail["type"] == "missing" else tuple(key)


def _causes(detail: ErrorDetails) -> list[str]:
    if detail["type"] == "missing":
        return ["is required but missing"]
    if detail["type"] == "value_error":
        return detail["msg"].removeprefix("Value error, ").split("\n")
    expected = detail["msg"].replace("Input should be", "expected").replace("a valid ", "a ")
    if detail["type"].startswith("date"):
        expected = "expected a date such as 2025-12-31"
    elif detail["type"] in ("model_type", "dict_type"):
        expected = "expected a table of keys"
    given = repr(detail["input"])
    return [f"is {given if len(given) <= 200 else given[:200] + '...'}; {expected}"]


def _patch(data: dict[str, Any], key: Key, detail: ErrorDetails, explained: set[Key]) -> None:
    """Takes the fault out of `data`, keeping the names to which other sections refer."""
    section: Any = data
    for part in key:
        section = section.get(part) if isinstance(section, dict) else None
    unknown = [match[1] for cause in _causes(detail) if (match := _UNKNOWN.match(cause))]
    if unknown and isinstance(section, dict) and key[:1] != ("products",):
        for name in unknown:
            section.pop(name, None)
    elif key == ("valuation_date",):
        data["valuation_date"] = date(2500, 12, 31)
    elif len(key) == 1 and key[0] not in ("tables", "bases", "products"):
        data.pop(key[0], None)
    elif len(key) > 1 and key[0] in ("tables", "bases", "products"):
        group, name = data[key[0]], key[1]
        if key[0] == "tables":
            group[name] = {"file": "stand-in.csv"}
        elif key[0] == "products":
            kept = group[name].items() if isinstance(group[name], dict) else ()
            group[name] = {k: v for k, v in kept if k == "basis" and isinstance(v, str)}
        elif key[2:] == ("interest",):
            group[name]["interest"] = 0.0
        elif len(key) > 2 and key[2] != "mortality":
            group[name].pop(key[2], None)
        elif isinstance(data.get("tables"), dict) and data["tables"]:
            group[name] = {"interest": 0.0, "mortality": next(iter(data["tables"]))}
    elif len(key) > 1:
        data.pop(key[0], None)
    if not unknown and key:
        explained.add(key)


def _parts(dotted: str) -> Key:
    return tuple(part.strip("\"'") for part in re.findall(_PART, dotted))


def _keys(text: str) -> Iterator[tuple[Key, int]]:
    section: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(rf"\s*\[\s*({_DOTTED})\s*\]\s*(#.*)?$", line):
            section = _parts(header[1])
            yield section, number
        elif entry := re.match(rf"\s*({_DOTTED})\s*=", line):
            yield (*section, *_parts(entry[1])), number


def _key_lines(text: str) -> dict[Key, int]:
    """The line of each table and key; tomllib does not keep them."""
    lines = dict(_keys(text))
    for key, number in list(lines.items()):
        for length in range(1, len(key)):
            lines.setdefault(key[:length], number)
    return lines


def _line(lines: dict[Key, int], key: Key, cause: str) -> int:
    """The line of the key, or of the nearest table around it; 0 where there is none."""
    if named := _UNKNOWN.match(cause):
        key = (*key, named[1])
    elif named := re.match(_DOTTED, cause):
        key = (*key, *_parts(named[0]))
    return next((lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in lines), 0)


def _message(name: str, line: int, key: Key, cause: str) -> str:
    place = f"{name} line {line}" if line else name
    if not key:
        return f"{place}: {cause}"
    return f"{place}: {'.'.join(key)}{' ' if cause.startswith('is ') else ': '}{cause}"
