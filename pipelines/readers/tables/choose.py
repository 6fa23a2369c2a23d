"""Picking the sheet, column and year that the user means, or listing what there is to pick."""

import re
from collections.abc import Callable, Iterable

from pipelines.readers.tables import words
from pipelines.readers.tables.candidates import NO_TABLE
from pipelines.readers.tables.cells import shown
from pipelines.readers.tables.offers import Offer
from pipelines.readers.workbook import column_letter
from schemas.errors import InputError

_MOST_LISTED = 60
DIAGONAL = "by_calendar_year = true or by_birth_year = true follows each life through all the years"


def listing(key: str, choices: Iterable[str]) -> str:
    """The choices, a line each, as they would be typed into the run file."""
    names = [name.replace("\\", "\\\\").replace('"', '\\"') for name in dict.fromkeys(choices)]
    lines = [f'  {key} = "{name}"' for name in names[:_MOST_LISTED]]
    if len(names) > _MOST_LISTED:
        lines.append(f'  and {len(names) - _MOST_LISTED:,} more, up to "{names[-1]}"')
    return "\n".join(lines)


def _years(offers: list[Offer]) -> str:
    years = sorted({offer.year for offer in offers if offer.year})
    whole = [int(year) for year in years if year.isascii() and year.isdigit() and len(year) == 4]
    if len(whole) == len(years) > 5 and whole[-1] - whole[0] + 1 == len(whole):
        return f"  year = {years[0]} to {years[-1]}"
    return listing("year", years)


def matching(wanted: str, names: list[str]) -> list[int]:
    """Where the names stand that a text means: the name, else its words, else a part."""
    letters = words.sex_letters(names)
    asked, period = words.tokens(wanted, letters), words.period(wanted)
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: words.fold(name) == words.fold(wanted),
        lambda name: period is not None and words.period(name) == period,
        lambda name: bool(asked) and words.tokens(name, letters) == asked,
        lambda name: (
            bool(asked)
            and not words.period(name)
            and set(asked) <= set(words.tokens(name, letters))
        ),
    ]
    for test in tests:
        if found := [at for at, name in enumerate(names) if test(name)]:
            return found
    return []


def by_column(offers: list[Offer], wanted: str, *, improvement: bool = False) -> list[Offer]:
    """The tables that `column` fits, by the strictest reading that fits any."""
    if not offers:
        return []
    tokens = offers[0].tokens
    asked = tokens(wanted)
    has_qy = any({"qy", "ly"} & set(tokens(offer.name)) for offer in offers)

    def known(offer: Offer, *more: str) -> set[str]:
        # Words that fit loosely never make a trend pass for a table of q.
        if offer.kind == "improvement" and not improvement:
            return set()
        found = {word for piece in (offer.name, *offer.pieces, *more) for word in tokens(piece)}
        found -= {"male", "female"}
        if offer.sex or (has_qy and found & {"qx", "lx"}):
            found.add(offer.sex or "male")
        if offer.kind in ("q", "p", "l"):
            found |= {offer.kind} if f"{offer.kind}y" in found else {offer.kind, f"{offer.kind}x"}
        return found

    def captions(offer: Offer) -> tuple[str, ...]:
        return (*offer.titles, *offer.first.captions)

    # M and F are sexes, never letters, so that a file for one sex cannot pass for the other.
    letter = wanted.strip().upper() if words.tokens(wanted) not in (["male"], ["female"]) else ""
    if letter.isascii() and letter.isdigit() and 0 < len(letter) < 5 and int(letter):
        letter = column_letter(int(letter) - 1)
    lettered = len(wanted) < 3 and wanted.isupper() and letter in {o.first.letter for o in offers}
    tests: list[Callable[[Offer], bool]] = [
        lambda offer: offer.name == wanted,
        lambda offer: wanted in offer.pieces and (improvement or offer.kind != "improvement"),
        lambda offer: words.fold(offer.name) == words.fold(wanted),
        lambda offer: wanted.isdigit() and offer.first.letter == letter,
        lambda offer: tokens(offer.name) == asked and offer.kind not in NO_TABLE,
        # "H" may be a column's letter, and a word in the heading of another.
        lambda offer: lettered and (offer.first.letter == letter or wanted in _words(offer)),
        lambda offer: set(asked) <= known(offer),
        lambda offer: offer.first.letter == letter,
        lambda offer: set(asked) <= known(offer, *captions(offer)[-1:], offer.year or ""),
        lambda offer: set(asked) <= known(offer, *captions(offer), offer.year or ""),
        lambda offer: all(
            any(word == part or (len(part) > 2 and word.startswith(part)) for word in known(offer))
            for part in asked
        ),
    ]
    for test in tests if asked else tests[:1]:
        if found := [offer for offer in offers if test(offer)]:
            by_sex = asked in (["male"], ["female"]) and not improvement
            if by_sex and all(o.kind == "unknown" and tokens(o.first.leaf) != asked for o in found):
                # The sex is in a heading that names no rates; a q that names no sex may be meant.
                return [o for o in offers if o in found or (o.kind == "q" and o.sex is None)]
            return found
    return []


def _words(offer: Offer) -> list[str]:
    return re.split(r"[ _/,-]", " ".join(offer.pieces))


def by_year(offers: list[Offer], wanted: str, place: str, titles: tuple[str, ...]) -> list[Offer]:
    """The tables of that year. Where no column gives years, a title must name it."""
    year = words.period(wanted) or wanted
    found = [offer for offer in offers if offer.year == year]
    undated = [offer for offer in offers if not offer.year]
    settled = {id(offer.first.block) for offer in found}
    found = found or [offer for offer in undated if year in words.periods(offer.name)]
    found = found or [o for o in undated if year in words.periods(" ".join(o.first.captions))]
    if found:
        # A year that is written over one table may be meant for those that name none.
        kept = set(found) | {
            offer
            for offer in undated
            if id(offer.first.block) not in settled
            and not words.periods(" ".join((offer.name, *offer.first.captions)))
        }
        return [offer for offer in offers if offer in kept]
    if undated and year in words.periods(" ".join(titles)):
        return undated
    if any(offer.year for offer in offers):
        raise InputError(f"{place}: no year {shown(wanted)}; choose one:\n{_years(offers)}")
    raise InputError(
        f"{place}: no year {shown(wanted)}; the file names no years, so leave `year` out"
    )


def several(offers: list[Offer], place: str, column: str | None) -> InputError:
    """The error that lists what is left to choose."""
    names = list(dict.fromkeys(offer.name for offer in offers))
    years = {offer.year for offer in offers}
    by_name = {name: sum(offer.name == name for offer in offers) for name in names[:_MOST_LISTED]}
    needs_year = len(years) > 1 and max(by_name.values()) > 1
    keys = [key for key, needed in (("`column`", len(names) > 1), ("`year`", needs_year)) if needed]
    lists = [listing("column", names)] * (len(names) > 1) + [_years(offers)] * needs_year
    fit = f"fit column = {shown(column)}" if column and len(names) > 1 else "are in the file"
    diagonal = needs_year and all((year or "").isdigit() for year in years)
    diagonal |= len({found for name in names for found in words.periods(name)}) > 2
    numbered = any(re.search(r" [01]$", key) for offer in offers for key in offer.first.keys)
    notes = [DIAGONAL] * diagonal
    notes += ["if the numbers in their names are durations, set `duration_column`"] * numbered
    aside = f" ({'; '.join(notes)})" if notes else ""
    return InputError(
        f"{place}: several tables {fit}{aside}; pick one with {' and '.join(keys)}:\n"
        + "\n".join(lists)
    )
