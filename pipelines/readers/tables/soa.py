"""The rates in a document of the Society of Actuaries' table service."""

import re
from itertools import pairwise

from pipelines.readers.tables import choose, words
from pipelines.readers.tables.cells import shown
from pipelines.readers.tables.pick import wants_diagonal
from pipelines.readers.tables.rates import SCALE_CHOICES, Entry, Rates, abridged, check_steps
from pipelines.readers.tables.xtbml import Document, Part
from schemas.errors import InputError
from schemas.table_source import OLDEST_AGE, Selection, TableSource

# Tables that break the service's conventions without saying so, by their identity.
# The UK "92" series has select rows by attained age.
_SELECT_BY_ATTAINED_AGE = ("2360", "2361", "2362", "2363")
# The 1975-80 tables with Manulife's extensions list each ultimate rate under its entry age.
_ULTIMATE_BY_ENTRY_AGE = ("3601", "3602", "3603", "3604")

_CONTENTS: tuple[tuple[words.Content, str], ...] = (
    ("improvement", r"projection scale|improvement"),
    ("lapse", r"termination voluntary|persistency|lapse"),
    ("mortality", r"mortality|cso|group life|life table"),
)
_NO_PROBABILITIES = re.compile(
    r"claim cost|selection factor|adjustment factor|factoring out"
    r"|central (?:death|mortality) rates?|force of mortality|life expectanc\w+"
)
_GRID_KEYS = ("cells", "where", "duration_column", "select_columns", "ages_across")


def document_rates(document: Document, options: Selection) -> Rates:
    place, kind = document.place, words.fold(document.content_type)
    if not options.holds and (
        found := _NO_PROBABILITIES.search(words.fold(f"{kind} {document.name}"))
    ):
        raise InputError(
            f'{place}: {shown(document.name)} holds no probabilities ("{found[0]}"); '
            'if it does, say holds = "q"'
        )
    if said := [key for key in _GRID_KEYS if getattr(options, key, None)]:
        raise InputError(f"{place}: this format states its own layout, so leave `{said[0]}` out")
    rates = Rates(place, [], detected=dict(document.detected))
    rates.detected |= {"name": document.name, "identity": document.identity}
    rates.content = next((c for c, pattern in _CONTENTS if re.search(pattern, kind)), "other")
    if not kind:
        rates.content = "unstated"
    elif "remarriage" in words.fold(document.name):
        rates.content = "other"
    rates.detected["heading"] = document.name or "none"
    select, part = _parts(document, options, rates)
    about = [each.description for each in (*select, part) if each]
    if "part" in rates.detected:
        rates.detected["heading"] += f" / {rates.detected['part']}"
    rates.age_basis = words.age_basis((document.name, *about, document.description))
    if select and isinstance(options, TableSource) and options.by_policy_year:
        raise InputError(f"{place}: the table is by age and duration; leave `by_policy_year` out")
    for each in (*select, *filter(None, [part])):
        _check_part(each, options, place)
    if part:
        _read_part(part, options, rates)
    if select:
        _read_select(select, document, options, rates)
    if options.holds == "exits":
        raise InputError(f"{place}: this format has no counts of exits")
    if rates.content == "improvement":
        rates.holds = "improvement"
    elif "life table" in kind and any(entry.value > 1 for entry in rates.entries):
        rates.holds = "l"
    elif rates.content == "mortality":
        rates.holds = "q"
    rates.holds = options.holds or rates.holds
    if rates.holds == "l" and not select and not wants_diagonal(options):
        _leave_out_misprint(rates)
    if options.year and "year" not in rates.detected:
        raise InputError(f"{place}: the table is not by calendar year, so leave `year` out")
    if beyond := [entry for entry in rates.entries if entry.row > OLDEST_AGE]:
        raise InputError(f"{rates.at(beyond[0])}: the limit is {OLDEST_AGE}")
    return rates


def _leave_out_misprint(rates: Rates) -> None:
    """Historical tables keep their misprints. Where l rises just once, neither value is used."""
    rises = [(a, b) for a, b in pairwise(sorted(rates.entries)) if b.value > a.value]
    if len(rises) == 1 and len(rates.entries) > 20:
        now, later = rises[0]
        rates.entries = [entry for entry in rates.entries if entry not in (now, later)]
        rates.warnings.append(
            f"l rises from {now.value:g} at age {now.row} to {later.value:g} at age {later.row}, "
            "so both are left out"
        )


def _axes(part: Part) -> list[str]:
    """The axes that the values really have, in one spelling."""
    names = [words.fold(axis).removesuffix("s") for axis in part.axes]
    names = ["duration" if name.startswith("du") or "policy" in name else name for name in names]
    names = ["age" if words.names_age(name) else name for name in names]
    # One file swaps the names of its axes: ages do not start at 1900.
    if sorted(names) == ["age", "year"] and part.columns and min(part.columns) > 1600:
        return ["age", "year"]
    return names if part.columns else names[:1]


def _is_select(part: Part, later: Part) -> bool:
    """Whether `part` holds the select rates that go with the ultimate rates in `later`."""
    axes = _axes(part)
    if axes == ["age"] and len(part.axes) == 1:
        return "select" in part.description.lower() and "ultimate" in later.description.lower()
    return axes[:1] == ["age"] and words.fold(part.axes[1]).startswith("du")


def _parts(document: Document, options: Selection, rates: Rates) -> tuple[list[Part], Part | None]:
    """The select tables, if any, and the one other table."""
    place, parts = document.place, [part for part in document.parts if part.values]
    if not parts or not all(part.axes for part in parts):
        raise InputError(f"{place}: the file holds no table with axes and values")
    if wanted := options.part or (options.column if len(parts) > 1 else None):
        parts = [_chosen(parts, wanted, place)]
        rates.detected["part"] = parts[0].description
    *others, last = parts
    flat = _axes(last) == ["age"] or (_axes(last) == ["age", "duration"] and len(last.columns) == 1)
    if others and flat and all(_is_select(part, last) for part in others):
        return others, last
    if not others:
        return ([last], None) if _axes(last) == ["age", "duration"] else ([], last)
    if all(_axes(part) == ["age"] for part in parts):
        rows = [row for part in parts for row, _ in part.values]
        if len(rows) == len(set(rows)):
            check_steps(place, rows)
    if not any(set(_axes(part)) <= {"age", "duration"} for part in parts):
        _check_part(parts[0], options, place)
    raise InputError(
        f"{place}: the file holds {len(parts)} tables; pick one with `part`:\n{_list(parts)}"
    )


def _list(parts: list[Part]) -> str:
    return "\n".join(
        f"  part = {at}  # {part.description[:300]}" for at, part in enumerate(parts, 1)
    )


def _chosen(parts: list[Part], wanted: str, place: str) -> Part:
    numbers = {str(at): part for at, part in enumerate(parts, 1)}
    if wanted in numbers:
        return numbers[wanted]
    found = (
        [] if wanted.isdigit() else choose.matching(wanted, [part.description for part in parts])
    )
    if len(found) != 1:
        count = "several parts fit" if found else "no part is"
        raise InputError(f"{place}: {count} {shown(wanted)}; choose one:\n{_list(parts)}")
    return parts[found[0]]


def _check_part(part: Part, options: Selection, place: str) -> None:
    axes = _axes(part)
    if axes not in (["age"], ["duration"], ["age", "duration"], ["age", "year"]):
        raise InputError(
            f"{place}: the table runs by {' and '.join(part.axes).lower()}; only yearly rates by "
            "age, policy year, both, or age and calendar year are read"
        )
    if re.search(r"\bmonthly\b[\w ]*\brates\b", part.description.lower()):
        raise InputError(f"{place}: the table holds monthly rates; yearly ones are needed")
    if part.scaling.strip("0.,") and not options.scale:
        raise InputError(
            f"{place}: the scaling factor is {shown(part.scaling)}, which publishers use in "
            f"different ways; set `scale` to one of {SCALE_CHOICES}"
        )


def _read_part(part: Part, options: Selection, rates: Rates) -> None:
    axes, values = _axes(part), part.values
    rows = [row for row, _ in values]
    by_policy_year = isinstance(options, TableSource) and options.by_policy_year
    if axes == ["duration"] or (axes == ["age"] and by_policy_year):
        start = int(min(rows) == 0)
        rates.by_policy_year = True
        rates.entries = [Entry(row + start, None, value) for (row, _), value in values.items()]
        rates.open_ended = bool(re.search(rf"Duration: {max(rows)} and over", part.description))
        if start:
            rates.detected["by"] = "policy year; the file counts from 0"
        return
    if "abridged" in part.description.lower() and len(set(rows)) < 30:
        raise abridged(rates.place, "so it says")
    check_steps(rates.place, rows)
    if axes != ["age", "year"]:
        rates.entries = [Entry(row, None, value) for (row, _), value in values.items()]
        return
    first, last = min(part.columns), max(part.columns)
    if first < 1600:
        raise InputError(f"{rates.place}: its years {first} to {last} are not calendar years")
    if (rates.content == "improvement" and not options.year) or wants_diagonal(options):
        rates.entries = [Entry(row, year, value) for (row, year), value in values.items()]
        return
    if options.year not in {str(year) for year in part.columns}:
        fault = (
            f"no year {shown(options.year)}" if options.year else "there is a table for each year"
        )
        raise InputError(
            f"{rates.place}: {fault} ({choose.DIAGONAL}); pick one with `year`:\n"
            f"  year = {first} to {last}"
        )
    rates.detected["year"] = str(options.year)
    rates.detected["heading"] += f" (year {options.year})"
    rates.entries = [
        Entry(row, None, value)
        for (row, year), value in values.items()
        if str(year) == options.year
    ]


def _read_select(parts: list[Part], document: Document, options: Selection, rates: Rates) -> None:
    durations = {duration for part in parts for duration in part.columns} or {1}
    first = min(*durations, 1)
    rates.select_period = max(durations) - first + 1
    if rates.select_period > OLDEST_AGE:
        raise InputError(
            f"{rates.place}: the select period is over the limit of {OLDEST_AGE} years"
        )
    stated = words.select_by(" ".join(part.description for part in parts))
    known = document.identity in _SELECT_BY_ATTAINED_AGE and "92" in document.name
    rates.select_by = "attained_age" if known else stated or "entry_age"
    if document.identity in _ULTIMATE_BY_ENTRY_AGE and "Manulife" in document.name:
        rates.ultimate_by = "entry_age"
    if not (isinstance(options, TableSource) and options.ultimate_only):
        way_out = "; ultimate_only = true leaves the select rates out" if rates.entries else ""
        rows = [row for part in parts for row, _ in part.values]
        check_steps(rates.place, rows, "entry ages", way_out)
    rates.entries += [
        Entry(row, 0 if duration is None else duration - first, value)
        for part in parts
        for (row, duration), value in part.values.items()
    ]
