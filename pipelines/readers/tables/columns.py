"""The columns of numbers in a grid, each with the headers, captions and keys that describe it."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from pipelines.readers.tables import words
from pipelines.readers.tables.blocks import Block
from pipelines.readers.tables.cells import Cell, is_error, is_missing, is_number, span, text
from schemas.errors import InputError

_MOST_COLUMNS = 50_000
# A rate, perhaps with a footnote's mark.
_RATE = re.compile(r"0?[.,]\d+ ?\D{0,4}")
# The last header of a column that a blank duration marks as ultimate.
ULTIMATE_ROWS = "Ultimate"


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a block; where rows for several sexes or years are mixed, those of one."""

    block: Block
    at: int
    rows: list[int]
    # From the top down.
    headers: tuple[str, ...]
    # Text above the block that belongs to no one column, from the top down.
    captions: tuple[str, ...]
    # The values of other columns that set these rows apart.
    keys: tuple[str, ...] = ()
    year: str | None = None
    # From a column of durations, which may be blank.
    duration: str | None = None

    def cells(self) -> list[Cell]:
        return [self.block.grid.rows[row][self.at] for row in self.rows]

    @property
    def letter(self) -> str:
        return self.block.grid.letters[self.at]

    @property
    def leaf(self) -> str:
        return self.duration or (self.headers[-1] if self.headers else "")


def find_columns(blocks: list[Block]) -> list[Column]:
    """Every column of numbers. A block with a caption and no header has the header before it."""
    found: list[Column] = []
    earlier: dict[int, dict[int, tuple[str, ...]]] = {}
    for block in blocks:
        headers, captions = _headers(block)
        before = earlier.get(block.axis, {})
        if not block.label() and 2 * _own_headers(block) <= sum(map(bool, before.values())):
            captions += tuple(dict.fromkeys(h for pieces in headers.values() for h in pieces))
            headers = before or headers
        earlier[block.axis] = headers
        found += _split(block, headers, captions)
        if len(found) > _MOST_COLUMNS:
            raise _too_many(block)
    return found


def _too_many(block: Block) -> InputError:
    return InputError(
        f"{block.grid.place}: more than the limit of {_MOST_COLUMNS:,} series of rates; "
        "narrow the file with `where` or `cells`"
    )


def _own_headers(block: Block) -> int:
    rows = block.grid.rows
    return sum(any(rows[row][at] != "" for row in block.above[-2:]) for at in block.columns)


def _headers(block: Block) -> tuple[dict[int, tuple[str, ...]], tuple[str, ...]]:
    """Each column's headers, with merged cells spread over their columns, and the captions."""
    rows, right = block.grid.rows, [at for at in block.columns if at > block.axis]
    layers: list[dict[int, str]] = []
    captions: list[str] = []
    apart = False
    for row in reversed(block.above[-40:]):
        cells = {at: text(rows[row][at]) for at in block.columns if rows[row][at] != ""}
        corner = text(rows[row][block.axis])
        if (
            len(cells) > 2
            and all(cell.strip("()").isdigit() for cell in cells.values())
            and span(corner)
        ):
            continue
        if corner and not words.names_age(corner) and (not cells or layers):
            captions.insert(0, corner)
        title = len(cells) == 1 and not corner and min(cells) < block.axis and bool(right)
        if title or (apart and len(cells) == 1):
            captions[:0] = cells.values()
        elif cells and any(character.isalnum() for cell in cells.values() for character in cell):
            layers.insert(0, cells)
        apart = apart or (bool(layers) and not cells and not corner)
    headers: dict[int, tuple[str, ...]] = dict.fromkeys(block.columns, ())
    edges = {at for at in right if all(rows[row][at] == "" for row in block.ages)}
    for layer in layers:
        if layer is not layers[-1]:
            layer = _spread(_from_the_left(layer, layers[-1], right), right, edges)
        for at, cell in layer.items():
            headers[at] += (cell,)
    return headers, tuple(captions)


def _spread(layer: dict[int, str], columns: list[int], edges: set[int]) -> dict[int, str]:
    """A header holds up to the next one in its row or in a row above, or an empty column."""
    spread, current = dict(layer), ""
    for at in columns:
        current = layer.get(at, "" if at in edges else current)
        if current:
            spread[at] = current
    edges.update(layer)
    return spread


def _from_the_left(
    layer: dict[int, str], leaves: dict[int, str], columns: list[int]
) -> dict[int, str]:
    """Move headers that stand over the middle of like groups of columns to each group's start."""
    places = [at for at in sorted(layer) if at in columns]
    if len(places) < 2 or len({leaves.get(at) for at in places}) > 1:
        return layer
    offset = places[0] - columns[0]
    if columns[0] not in leaves or any(
        leaves.get(at - offset) != leaves[columns[0]] for at in places
    ):
        return layer
    return {at - offset: layer[at] for at in places}


def _split(
    block: Block, headers: dict[int, tuple[str, ...]], captions: tuple[str, ...]
) -> list[Column]:
    """The block's columns of numbers, once for each year, sex or duration that its rows mix."""
    grid, rows = block.grid, list(block.ages)
    leaves = {at: pieces[-1] if pieces else "" for at, pieces in headers.items()}
    cells = {at: [grid.rows[row][at] for row in rows] for at in block.columns}
    roles = {at: _role(leaves.get(at, ""), cells[at]) for at in block.columns}
    if len({age.start for age in block.ages.values()}) < len(rows):
        coded = (at for at in roles if at < block.axis and roles[at] == "numbers")
        roles |= {at: "text" for at in coded if _are_codes(leaves.get(at, ""), cells[at])}
    roles |= {at: "text" for at in block.labels if roles.get(at) in ("numbers", "index")}
    roles |= {at: "numbers" for at in block.rates if at in roles}
    if block.durations in roles:
        roles = {at: "text" if role == "duration" else role for at, role in roles.items()}
        roles |= {at: "duration" for at in roles if at == block.durations}
    _check_torn(block, leaves, roles)
    keys = _keys(block, roles, cells)
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, *key in zip(rows, *keys.values(), strict=True):
        groups.setdefault(tuple(key), []).append(row)
    if len(groups) * len(block.columns) > _MOST_COLUMNS:
        raise _too_many(block)
    caption_year = next(filter(None, map(words.period, reversed(captions))), None)
    found = []
    for values, members in groups.items():
        group = Column(block, 0, members, (), captions, year=caption_year)
        for at, value in zip(keys, values, strict=True):
            if roles[at] == "year":
                group = replace(group, year=words.period(value) or value)
            elif roles[at] == "duration":
                group = replace(group, duration=_duration(value))
            else:
                name = f"{leaves.get(at, '')} {value}" if is_number(value) else value
                group = replace(group, keys=(*group.keys, name))
        for at in block.columns:
            if roles[at] == "numbers":
                pieces = headers.get(at, ())
                years = [year for piece in pieces if (year := words.period(piece))]
                plain = tuple(piece for piece in pieces if not words.period(piece))
                found.append(replace(group, at=at, headers=plain, year=(*years, group.year)[0]))
    return found


def _duration(value: str) -> str:
    age = span(value)
    plain = str(age.start) if age and is_number(value) else value
    return f"Duration {plain}" if value else ULTIMATE_ROWS


def _role(header: str, cells: list[Cell]) -> str:
    filled = [cell for cell in cells[:2000] if not is_missing(cell) and not is_error(cell)]
    if not filled:
        return "empty"
    # Whatever its heading, and whatever else is in it, such a column may be the one that is meant.
    like_rates = sum(bool(_RATE.fullmatch(text(cell))) and not span(cell) for cell in filled) > 2
    if like_rates:
        return "numbers"
    if words.names_duration(header) or (words.names_year(header) and _are_durations(filled)):
        return "duration"
    distinct = set(map(text, filled))
    if words.names_year(header) and words.periods(text(filled[0])):
        return "year"
    if 2 * len(distinct) < len(filled) and all(map(words.period, distinct)):
        return "year"
    if words.names_sex(header) or 2 * sum(map(is_number, filled)) < len(filled):
        return "numbers" if words.symbol(header) in ("q", "l") else "text"
    counts = [age.start for cell in filled if (age := span(cell))]
    counting = len(counts) == len(filled) > 2 and all(b == a + 1 for a, b in pairwise(counts))
    return "index" if counting and words.kind(header) == "unknown" else "numbers"


def _are_codes(header: str, cells: list[Cell]) -> bool:
    """Tables may be told apart by numbers, such as 1 for men and 2 for women."""
    codes = set(map(text, cells)) - {""}
    return words.kind(header) == "unknown" and len(codes) < 20 and all(map(str.isdigit, codes))


def _are_durations(cells: list[Cell]) -> bool:
    """Under "Years" there may as well be an expectation of life."""
    found = [age.start for cell in cells if (age := span(cell))]
    return 2 * len(found) > len(cells) and min(found) <= 1


def _keys(
    block: Block, roles: dict[int, str], cells: dict[int, list[Cell]]
) -> dict[int, list[str]]:
    """The columns that tell rows of the same age apart, and a year or sex that all rows share."""
    chosen: dict[int, list[str]] = {}
    ages = [age.start for age in block.ages.values()]
    distinct = len(set(ages))
    order = ("year", "duration", "text")
    texts = {
        at: list(map(text, cells[at])) if role == "duration" else _filled_down(cells[at])
        for wanted in order
        for at, role in roles.items()
        if role == wanted
    }
    # A key is the same over many rows; a flag or a note that changes here and there is none.
    for at, values in sorted(texts.items(), key=lambda item: order.index(roles[item[0]])):
        count = len(set(zip(ages, values, *chosen.values(), strict=True)))
        shared = len(set(values)) == 1 and (
            roles[at] == "year" or words.tokens(values[0]) in (["male"], ["female"])
        )
        parts = count > distinct * (1.2 if roles[at] == "text" else 1)
        if shared or at == block.durations or (parts and len(set(values)) <= len(values) / 2):
            chosen[at], distinct = values, count
    return chosen


def _filled_down(cells: list[Cell]) -> list[str]:
    """A year or sex is often written only on the first of its rows."""
    values, last = [], ""
    for cell in cells:
        last = text(cell) or last
        values.append(last)
    return values


def _check_torn(block: Block, leaves: dict[int, str], roles: dict[int, str]) -> None:
    """Refuse numbers beyond the last header: 40,0,003 under age,qx is not q = 0."""
    grid = block.grid
    named = [
        at for at, leaf in leaves.items() if leaf and any(grid.rows[r][at] for r in block.above)
    ]
    beyond = max((*named, block.axis)) + 1
    if not grid.loosely_split or not named or beyond not in roles:
        return
    for row in block.ages:
        if text(grid.rows[row][beyond]).strip("%").isdigit():
            raise InputError(
                f"{grid.place} line {grid.lines[row]}: there are more numbers than headers; a "
                "number with a comma or space in it needs quotes, or semicolons between the cells. "
                "If the last column only lacks a header, give the range with `cells`"
            )
