"""Finding a table's header, and what each of its columns is to us."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pipelines.readers.limits import MAX_COLUMNS, MAX_TITLE_ROWS
from pipelines.readers.policies.table import Table, cell_column
from schemas.errors import InputError, suggestion
from schemas.policy_source import PolicySource
from schemas.results import FROM_THE_JOB
from schemas.terms import ORIGIN

_LISTED = 40
_WAYS = {
    "issue_date": ("issue_date", "issue_year", "duration_years", "duration_months"),
    "entry_age": ("entry_age", "birth_date"),
}


@dataclass(frozen=True)
class Layout:
    """A block's column for each term and each extra, and the file's heading of each column."""

    terms: dict[str, str]
    extras: dict[str, str]
    headings: dict[str, str]


def key(heading: str) -> str:
    """A heading without its letter case and spacing: "Sum Assured" and SumAssured are one."""
    return re.sub(r"[\s_.\-\ufeff\u200b]+", "", unicodedata.normalize("NFKC", heading)).casefold()


def known_keys(source: PolicySource) -> set[str]:
    """The headings that mean something, as keys."""
    return {key(name) for name in (*source.readable, *source.columns.values())}


def known_in(row: Sequence[str], known: set[str]) -> int:
    """How many known headings a row has. The header is the first row with the most."""
    return len({key(cell) for cell in row[: MAX_COLUMNS + 1] if len(cell) < 200} & known)


def no_header(name: str, first_row: Sequence[str], source: PolicySource) -> InputError:
    """The error for a file in which no row could be the header."""
    if not any(cell.strip() for cell in first_row):
        return InputError(f"{name}: there is no header row and no policy: the file is empty")
    row = source.header_row
    where = f"header_row {row}" if row else f"the first {MAX_TITLE_ROWS} rows"
    return InputError(
        f"{name}: found no header with a known column in {where}; it reads {_listed(first_row)}. "
        "Name the columns policy_id, product and so on, or map yours under [policies.columns]"
    )


def note_titles(table: Table, line: int, above: Iterable[tuple[int, Sequence[str]]]) -> None:
    """Records where the header is, and warns of a row above it that could be a policy."""
    table.detected["header"] = f"line {line}"
    for number, row in above:
        figures = sum(bool(re.search(r"\d", cell)) for cell in row)
        if figures >= 3 and len(row) >= len(table.header) - 1:
            table.warnings.append(
                f"{table.name} line {number}: not read, as it is above the header on line {line}"
            )


def lay_out(table: Table, source: PolicySource, required: Sequence[str]) -> Layout:
    """Matches the header to the terms, or says all that is wrong with it."""
    if len(table.header) > MAX_COLUMNS:
        raise InputError(
            f"{table.name}: there are {len(table.header):,} columns; the limit is {MAX_COLUMNS:,}"
        )
    headings = {cell_column(i): " ".join(text.split()) for i, text in enumerate(table.header)}
    terms, faults = _terms(headings, source)
    faults += _absent(terms, list(headings.values()), source, required)
    if faults:
        raise InputError(*(f"{table.name}: {fault}" for fault in faults))
    layout = Layout(terms, _extras(headings, terms, source), headings)
    renamed = [f"{name} = {headings[c]}" for name, c in terms.items() if headings[c] != name]
    for item, names in (("columns matched", renamed), ("extra columns", list(layout.extras))):
        if names:
            table.detected[item] = ", ".join(names)
    return layout


def _terms(headings: dict[str, str], source: PolicySource) -> tuple[dict[str, str], list[str]]:
    by_key: dict[str, list[str]] = {}
    for column, heading in headings.items():
        by_key.setdefault(key(heading), []).append(column)
    taken = {key(theirs) for theirs in source.columns.values()}
    found: dict[str, list[str]] = {}
    for name in source.readable:
        theirs = source.columns.get(name) or source.figures.get(name, "")
        columns = by_key.get(key(theirs), []) if theirs else []
        columns = [column for column in columns if headings[column] == theirs] or columns
        if columns or (
            key(name) in by_key and key(name) not in taken and name not in source.figures
        ):
            found[name] = columns or by_key[key(name)]
    for name, stand_ins in source.stand_ins.items():
        # Beside the term itself, a column such as end_date is only for information.
        in_months = f"{name}_months" in found and f"{name}_months" in source.terms
        for stand_in in stand_ins if name in found or in_months else ():
            if stand_in.name not in source.columns:
                found.pop(stand_in.name, None)
    faults = [
        f"the header has {name} more than once, as {_listed([headings[c] for c in columns])}; "
        "remove or rename all but one"
        for name, columns in found.items()
        if len(columns) > 1
    ]
    return {name: columns[0] for name, columns in found.items()}, faults


def _absent(
    terms: dict[str, str], headings: list[str], source: PolicySource, required: Sequence[str]
) -> list[str]:
    faults = [
        f'policies.columns.{name}: there is no column "{theirs}"{suggestion(theirs, headings)}'
        for name, theirs in source.columns.items()
        if name not in terms
    ]
    faults += [
        f'compare: there is no column "{theirs}"{suggestion(theirs, headings)}'
        for name, theirs in source.figures.items()
        if name not in terms
    ]
    given = {*terms, *source.columns, *source.defaults}
    needed = ["policy_id"] * (not source.ids_from_rows) + ["product"] * ("product" in source.terms)
    for name in (*needed, *required):
        ways = _WAYS.get(name, (name,))
        if given.isdisjoint(ways):
            remedy = "set ids_from_rows = true" if name == "policy_id" else "give it in defaults"
            advice = (
                f"[policies.columns], or {remedy}"
                if "product" in source.terms
                else "[exits.columns]"
            )
            faults.append(
                f"there is no column {' or '.join(ways)} among {_listed(headings)}; "
                f"map it under {advice}"
            )
    return faults


def _extras(
    headings: dict[str, str], terms: dict[str, str], source: PolicySource
) -> dict[str, str]:
    """Every other column, under a name that neither we nor SQL can take for another."""
    extras: dict[str, str] = {}
    used: set[str] = set()
    valued = {column for name, column in terms.items() if name not in source.figures}
    ours = [x.name for x in FROM_THE_JOB if x.edition <= source.edition]
    for number, (column, heading) in enumerate(headings.items(), 1):
        if column in valued:
            continue
        name = heading or f"column_{number}"
        # A leading _ marks the engine's own columns; polars takes * and ^...$ for patterns.
        if name.casefold() in (*source.terms, *ORIGIN, *terms, *ours) or name[0] in "_*^":
            name = f"extra_{name}"
        unique, repeat = name, 1
        while unique.casefold() in used:
            repeat += 1
            unique = f"{name}_{repeat}"
        used.add(unique.casefold())
        extras[unique] = column
    return extras


def _listed(cells: Sequence[str]) -> str:
    shown = [f'"{" ".join(cell.split())[:60]}"' for cell in cells if cell.strip()]
    return ", ".join(shown[:_LISTED]) + (", ..." if len(shown) > _LISTED else "")
