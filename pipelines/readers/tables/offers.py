"""The tables that a grid offers: single columns, and runs of select columns."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pipelines.readers.tables import words
from pipelines.readers.tables.cells import rough
from pipelines.readers.tables.columns import Column
from pipelines.readers.tables.select_runs import family, select_runs


@dataclass(eq=False)
class Offer:
    """One table. `ultimate` has several columns where a table is printed in pieces."""

    ultimate: list[Column]
    select: list[Column] = field(default_factory=list)
    kind: words.Kind = "unknown"
    name: str = ""
    # The sexes that single letters stand for in this file.
    letters: Mapping[str, str] = field(default_factory=dict)
    # Captions over the file's first table that speak of this one too.
    titles: tuple[str, ...] = ()

    @property
    def first(self) -> Column:
        return (self.select or self.ultimate)[0]

    @property
    def year(self) -> str | None:
        return self.first.year

    @cached_property
    def pieces(self) -> tuple[str, ...]:
        """The keys and headers that name the table."""
        first = self.first
        if not self.select or first.duration:
            return (*first.keys, *first.headers)
        labels = {family(column.leaf).label for column in self.select}
        return (*first.keys, *first.headers[:-1], *filter(None, labels if len(labels) == 1 else ()))

    @property
    def heading(self) -> str:
        """What stands over the table's columns, as the file has it."""
        first = self.first
        leaves = [column.leaf for column in (*self.select, *self.ultimate[:1])]
        leaves = [*leaves[:1], "...", *leaves[-1:]] if len(leaves) > 3 else leaves
        above = first.headers if first.duration else first.headers[:-1]
        parts = (*first.captions[-1:], *first.keys, *above, ", ".join(leaves))
        return " / ".join(filter(None, parts)) or "none"

    def tokens(self, text: str) -> list[str]:
        return words.tokens(text, self.letters)

    @cached_property
    def sex(self) -> str | None:
        """By the nearest header, key or caption that names one sex and not both."""
        for piece in reversed((*self.first.captions, *self.pieces)):
            found = {"female" if word in ("qy", "ly") else word for word in self.tokens(piece)}
            if len(sexes := found & {"male", "female"}) == 1:
                return sexes.pop()
        return None

    def values(self) -> list[float]:
        return rough(self.first.cells())


def find_offers(columns: list[Column], titles: tuple[str, ...]) -> list[Offer]:
    """`titles` are those of the whole grid, which hold for every table in it."""
    labels = {text for c in columns for text in (*c.keys, *c.headers)}
    labels |= {text for c in columns for text in c.captions if len(text.split()) < 4}
    block = columns[0].block
    around = [cell for row in block.above[-8:] for cell in block.grid.rows[row]]
    letters = words.sex_letters(labels, map(str, around))
    offers = [Offer(run.ultimate, run.select, letters=letters) for run in select_runs(columns)]
    offers = _join_pieces(_with_ultimates(offers))
    # Beside f or h, m is a sex and no central rate.
    m_is_a_sex = any(set("fwhvkz") & set(words.tokens(label, {})) for label in labels)
    lower_case = {words.symbol(header) for header in {h for c in columns for h in c.headers}}
    kinds: dict[tuple[tuple[str, ...], tuple[str, ...]], words.Kind] = {}
    for offer in offers:
        above = columns[0].captions
        offer.titles = above[: max(0, len(above) - len(offer.first.captions))]
        headers = (*offer.first.keys, *offer.first.headers)
        if m_is_a_sex:
            headers = tuple(re.sub(r"^m(?![^\W\d_]| ?\(?x|_x|\.)", "male", h) for h in headers)
        key = headers, offer.first.captions
        if key not in kinds:
            kinds[key] = _kind(key[0], (*titles, *key[1]), lower_case)
        offer.kind = kinds[key]
        if offer.select and offer.kind in ("exits", "other"):
            offer.kind = "unknown" if words.symbol(offer.first.leaf) == "d" else offer.kind
    _name(offers)
    return offers


def _kind(
    headers: tuple[str, ...], titles: tuple[str, ...], symbols: set[str | None]
) -> words.Kind:
    kinds = [words.kind(header) for header in reversed(headers)]
    if "improvement" in kinds[:2]:
        return "improvement"
    # A unit under a symbol, as "rate" under mx, says less than the symbol.
    units = {words.fold(header) for header in headers} & {"rate", "rates", "probability"}
    for header, kind in zip(reversed(headers), kinds, strict=True):
        letter = words.symbol(header) or ""
        # Beside lx and dx, Lx and Dx are years lived and a commutation column.
        if letter == "D" and "L" in symbols and "l" not in symbols:
            return kind
        if letter in ("D", "M") or (letter == "L" and "l" in symbols):
            return "m" if letter == "M" and "l" not in symbols else "other"
        if kind != "unknown" and words.fold(header) not in units:
            return kind
    titled = (kind for kind in map(words.title_kind, reversed(titles)) if kind != "unknown")
    return next(titled, "q" if "probability" in units else "unknown")


def _with_ultimates(offers: list[Offer]) -> list[Offer]:
    """The ultimate rates may follow the select ones as a table of their own."""
    joined: list[Offer] = []
    for offer in offers:
        before, column = joined[-1] if joined else offer, offer.first
        labels = " ".join((*column.captions[-1:], *column.headers))
        follows = before.select and not before.ultimate and before.first.block is not column.block
        alone = (
            follows and not offer.select and sum(o.first.block is column.block for o in offers) == 1
        )
        same = alone and offer.year == before.year and offer.sex in (None, before.sex)
        if same and words.ultimate(labels) == "unclear":
            before.ultimate.append(column)
        else:
            joined.append(offer)
    return joined


def _join_pieces(offers: list[Offer]) -> list[Offer]:
    """A table printed in two halves, side by side under the same headers, is one."""
    joined: list[Offer] = []
    latest: dict[object, Offer] = {}
    for offer in offers:
        column = offer.first
        earlier = latest.get((offer.pieces, offer.year))
        if earlier and not offer.select and not earlier.select:
            last = earlier.ultimate[-1]
            follows = (
                last.block.ages[last.rows[-1]].start + 1 == column.block.ages[column.rows[0]].start
            )
            if follows and set(column.captions) <= set(last.captions):
                earlier.ultimate.append(column)
                continue
        latest[offer.pieces, offer.year] = offer
        joined.append(offer)
    return joined


def _name(offers: list[Offer]) -> None:
    """Give the tables of each year names that differ: by headers, then caption, then letter."""
    common = set.intersection(*(set(offer.pieces[:-1]) for offer in offers)) if offers else set()
    for offer in offers:
        last = offer.pieces[-1:]
        offer.name = " ".join([*(p for p in offer.pieces[:-1] if p not in common), *last])
        offer.name = offer.name or ("select" if offer.select else "")
    for offer in _alike(offers):
        captions = [caption for caption in offer.first.captions if not words.period(caption)]
        offer.name = " ".join([*captions[-1:], offer.name]).strip()
    for offer in {*_alike(offers), *(o for o in offers if not o.name and not o.year)}:
        offer.name = f"{offer.name} (column {offer.first.letter})".strip()
    for offer in _alike(offers):
        line = offer.first.block.grid.lines[offer.first.rows[0]]
        offer.name = f"{offer.name[:-1]}, from line {line})"
    for offer in offers:
        offer.name = offer.name or "rates"


def _alike(offers: list[Offer]) -> list[Offer]:
    counts = Counter((offer.name, offer.year) for offer in offers)
    # A table that names no year may be of any, so its year does not tell it apart.
    names = Counter(offer.name for offer in offers)
    return [
        offer
        for offer in offers
        if counts[offer.name, offer.year] > 1
        or (counts[offer.name, None] and names[offer.name] > 1)
    ]
