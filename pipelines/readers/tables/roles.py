"""Whether each table suits the use that a basis makes of it."""

import re
from dataclasses import replace

from pipelines.readers.tables import plausibility, vocabulary
from pipelines.readers.tables.loaded import LoadedTable
from schemas.basis import Basis, Tables
from schemas.errors import InputError
from schemas.run_file import RunFile
from schemas.states import DEAD
from schemas.table_source import TableSource
from valuation.laws import Makeham

# Below this age mortality is still rising steeply, so a rate held still is far too low.
_OLD = 90
_FAR_BELOW = 15


def check_roles(run: RunFile, loaded: dict[str, LoadedTable]) -> None:
    """Refuse a basis that uses a table as what it is not. Doubts join the tables' warnings."""
    faults = []
    for basis_name, basis in run.bases.items():
        end = min(loaded[name].table.last_age for name in _names(basis.mortality))
        for key, name in _uses(basis):
            entry, source = loaded[name], run.tables[name]
            if key.startswith("mortality"):
                fault, doubt = _no_mortality(entry, source), _held_still(entry, source)
            elif key.startswith("transitions"):
                by_age = not (_is_move(key) or entry.table.by_policy_year)
                fault, doubt = _no_mortality(entry, source) if by_age else None, None
            else:
                fault, doubt = None, _by_age_of_policy(entry, source, key, end)
            if entry.dependent and basis.decrements and basis.decrement_rates != "dependent":
                fault = 'comes from counts of exits, so decrement_rates must be "dependent"'
            if entry.dependent and basis.transitions and not basis.by_probabilities:
                fault = 'comes from counts of exits, so transition_rates must be "probabilities"'
            if fault:
                faults.append(f'bases.{basis_name}.{key}: table "{name}" {fault}')
            if doubt and (warning := f'table "{name}": {doubt}') not in entry.warnings:
                loaded[name] = replace(entry, warnings=[*entry.warnings, warning])
    for experience_name, experience in run.experience.items():
        for key, name in experience.tables():
            if key.startswith("mortality") and (
                fault := _no_mortality(loaded[name], run.tables[name])
            ):
                faults.append(f'experience.{experience_name}.{key}: table "{name}" {fault}')
    if faults:
        raise InputError(*faults)
    uses = [use for basis in run.bases.values() for use in _uses(basis)]
    for name in {name for key, name in uses} - {name for key, name in uses if not _is_move(key)}:
        loaded[name] = _as_rates_of_a_move(loaded[name])


def _is_move(key: str) -> bool:
    return key.startswith("transitions") and not key.endswith(f">{DEAD}")


def _as_rates_of_a_move(loaded: LoadedTable) -> LoadedTable:
    """Recoveries are high and fall with age, which is a doubt only about mortality."""
    doubts = tuple(text[:25] for text in plausibility.mortality_warnings(loaded.table))
    kept = [x for x in loaded.warnings if not x.partition('": ')[2].startswith(doubts)]
    return replace(loaded, warnings=kept)


def _names(tables: Tables | None) -> list[str]:
    return [tables] if isinstance(tables, str) else list(dict.fromkeys((tables or {}).values()))


def _uses(basis: Basis) -> list[tuple[str, str]]:
    """Each table of the basis, with the key that names it."""
    keys = {
        "mortality": basis.mortality,
        "mortality_in_payment": basis.mortality_in_payment,
        **{f"decrements.{cause}": tables for cause, tables in basis.decrements.items()},
        **{f"transitions.{name}": tables for name, tables in basis.transitions.items()},
    }
    return [(key, name) for key, tables in keys.items() for name in _names(tables)]


def _no_mortality(loaded: LoadedTable, source: TableSource) -> str | None:
    table = loaded.table
    if isinstance(table.law, Makeham) and table.law.c < 1:
        return f"falls with age, as c = {table.law.c:g} is below 1; that is no law of mortality"
    if table.by_policy_year:
        return "is by policy year; mortality must be by age"
    if loaded.content not in ("mortality", "unstated"):
        what = "lapse rates" if loaded.content == "lapse" else "rates of another cause"
        return f'holds {what}, not mortality; if it is mortality, say content = "mortality"'
    if source.file and table.q[-1] == 0 and any(table.q):
        return (
            'ends in rates of 0; if they are padding, say content = "mortality" to leave them out'
        )
    return None


def _held_still(loaded: LoadedTable, source: TableSource) -> str | None:
    age = loaded.repeats_from
    if not source.file or age is None or age >= _OLD or 1 in loaded.table.q:
        return None
    return (
        f"last_rate_repeats holds mortality still from age {age} on, which is far too low for "
        "older ages"
        + '; ultimate = { sheet = "..." } or { file = "..." } says where the ultimate rates are'
        * bool(loaded.table.select)
    )


def _by_age_of_policy(loaded: LoadedTable, source: TableSource, key: str, end: int) -> str | None:
    """Lapses run by the age of the policy more often than by that of the life."""
    table = loaded.table
    if not source.file or source.by_policy_year is not None or table.by_policy_year or table.select:
        return None
    falling = (table.q[0] or 0) > (table.q[-1] or 0)
    lapse = loaded.content == "lapse" or re.search(vocabulary.LAPSE, key.lower()) or falling
    if not lapse or table.first_age > 1 or table.last_age > end - _FAR_BELOW:
        return None
    return (
        f"its rates are used by the age of the life, but run only from {table.first_age} to "
        f"{table.last_age}; if that is the age of the policy, set by_policy_year = true, and "
        "else by_policy_year = false"
    )
