"""The rates of the table that the user picks out of a grid."""

import re
from dataclasses import replace

from pipelines.readers.tables import stated, words
from pipelines.readers.tables.blocks import Block, find_blocks
from pipelines.readers.tables.cells import shown, text
from pipelines.readers.tables.columns import ULTIMATE_ROWS, find_columns
from pipelines.readers.tables.entries import entries
from pipelines.readers.tables.exits import exit_rates, mark_exits, survivors_for
from pipelines.readers.tables.numbers import read_scaled
from pipelines.readers.tables.offers import Offer, find_offers
from pipelines.readers.tables.pick import pick, wants_scale
from pipelines.readers.tables.rates import Rates
from pipelines.readers.tables.sheets import Grid
from schemas.errors import InputError
from schemas.table_source import Selection, TableSource


def grid_blocks(grid: Grid, options: Selection) -> list[Block]:
    """The tables in a grid, with the ages down a column or else along a row."""
    if options.cells:
        grid = stated.cropped(grid, options.cells)
    if options.ages_across:
        return find_blocks(grid.transposed(), options.age_column)
    if _by_policy_year(options) and options.duration_column and not options.age_column:
        return find_blocks(grid, options.duration_column)
    blocks = find_blocks(grid, options.age_column)
    if blocks or options.ages_across is False:
        return blocks
    return [b for b in find_blocks(grid.transposed(), options.age_column) if len(b.ages) > 2]


def _by_policy_year(options: Selection) -> bool:
    return isinstance(options, TableSource) and bool(options.by_policy_year)


def _as_said(blocks: list[Block], options: Selection) -> list[Block]:
    """The blocks with what the keys say of their rows and columns."""
    named = [options.column] if options.column and options.age_column else []
    if isinstance(options, TableSource):
        named += options.select_columns or []
    rates = {at for name in named if name not in "MF" for at in stated.columns_named(blocks, name)}
    durations = None
    if options.duration_column:
        durations = stated.column_named(blocks, options.duration_column, "duration_column")
    blocks = [
        replace(
            block,
            rates=frozenset(rates),
            durations=durations,
            by_policy_year=(
                block.by_policy_year or _by_policy_year(options) or block.axis == durations
            ),
        )
        for block in blocks
    ]
    return stated.filtered(blocks, options.where) if options.where else blocks


def grid_rates(grid: Grid, options: Selection) -> Rates:
    blocks = grid_blocks(grid, options)
    blocks = blocks and _as_said(blocks, options)
    columns = find_columns(blocks)
    if not columns:
        named = f"headed {shown(options.age_column)}" if options.age_column else "of ages"
        raise InputError(
            f"{grid.place}: no table of rates was found; expected a column {named} or of policy "
            "years with numbers beside it, such as age and qx. Say where it is with `cells`, "
            "`age_column` and `column`, and ages_across = true if the ages run along a row"
        )
    titles = (*filter(None, [grid.sheet]), *columns[0].captions)
    offers = find_offers(columns, titles)
    mark_exits(offers)
    chosen = pick(offers, options, grid.place, titles)
    offer = chosen[0]
    rates = Rates(grid.place, [], detected=dict(offer.first.block.grid.detected))
    rates.detected["column"] = offer.name
    rates.detected["heading"] = _heading(chosen, options)
    if len(chosen) == 1 and offer.year:
        rates.detected["year"] = offer.year
    kind = _kind(offer, options, rates)
    texts = (*reversed(offer.pieces), *reversed(offer.first.captions), *titles)
    rates.content = next((c for c in map(words.content, texts) if c != "unstated"), "unstated")
    notes = (*texts, *_footnotes(blocks[-1]))
    block = offer.first.block
    over_ages = (text(block.grid.rows[row][block.axis]) for row in reversed(block.above[-8:]))
    rates.age_basis = words.age_basis((*offer.pieces, *over_ages, *notes))
    if kind == "exits" and len(chosen) > 1:
        raise InputError(f'{grid.place}: counts of exits are not read by year; say holds = "q"')
    if kind == "exits" and offer.select:
        raise InputError(f'{grid.place}: counts of exits are not read by duration; say holds = "q"')
    if kind == "exits":
        survivors = survivors_for(offer, offers, options, grid.place)
        numbers = {offer.first: exit_rates(offer.first, survivors.first, options)}
        rates.holds, rates.scale = "q", None
        rates.dependent = (
            sum(o.kind == "exits" and o.first.rows == offer.first.rows for o in offers) > 1
        )
        rates.detected["holds"] = f"exits, divided by {shown(survivors.name)}"
    else:
        used = [column for each in chosen for column in (*each.select, *each.ultimate)]
        rates.holds = kind if kind in ("q", "p", "l", "improvement") else None
        beside_l = any(o.kind == "l" and o.first.block is offer.first.block for o in offers)
        numbers = read_scaled(used, offer, options, rates, notes, beside_l=beside_l)
    _describe_axis(block, rates, options)
    scale = wants_scale(options) or kind == "improvement"
    for each in chosen:
        year = int(each.year or 0) if len(chosen) > 1 else None
        places = [*enumerate(each.select), *((year, column) for column in each.ultimate)]
        for place, column in places:
            rates.entries += entries(column, place, numbers[column], rates, scale=scale)
    if offer.select:
        _describe_select(offer, rates, texts)
    elif len(chosen) == 1 and not rates.by_policy_year:
        _note_blank_ends(offer, rates)
        # As another table's ultimate rates, these might run by entry age.
        meaning = words.age_meaning(block.label())
        later = re.search(r"[ql]\W*x ?\+ ?\d", offer.first.leaf)
        if meaning == "entry_age" or (later and not meaning):
            rates.ultimate_by = None
    if rates.by_policy_year and min(age.start for age in offer.first.block.ages.values()) == 0:
        rates.entries = [entry._replace(row=entry.row + 1) for entry in rates.entries]
        rates.detected["by"] = "policy year; the file counts from 0"
    return rates


def _heading(chosen: list[Offer], options: Selection) -> str:
    """The table's heading, and its place in the file."""
    first = chosen[0].first
    grid, years = first.block.grid, sorted(offer.year or "" for offer in chosen)
    rows = [
        f"{name} = {value if isinstance(value, str) else ' or '.join(value)}"
        for name, value in (options.where or {}).items()
    ]
    place = [
        f"sheet {grid.sheet}" if grid.sheet else "",
        "" if "layout" in grid.detected or len(years) > 1 else f"column {first.letter}",
        f"years {years[0]} to {years[-1]}" if len(years) > 1 else years[0] and f"year {years[0]}",
        *rows,
    ]
    where = ", ".join(filter(None, place))
    return f"{chosen[0].heading} ({where})" if where else chosen[0].heading


def _kind(offer: Offer, options: Selection, rates: Rates) -> words.Kind:
    """What the column holds. The user's word goes before the header's, with a warning."""
    said = options.holds
    if isinstance(options, TableSource) and options.survivors_column:
        said = said or "exits"
    # F(x) is the usual symbol of a trend.
    if wants_scale(options) and words.symbol(" ".join(offer.pieces)) == "F":
        return "improvement"
    if said is None and offer.kind in ("m", "other"):
        what = "central death rates m, which are not" if offer.kind == "m" else "no"
        holds = "improvement" if wants_scale(options) else "q"
        raise InputError(
            f"{rates.place}: column {shown(offer.name)} holds {what} probabilities q. Pick "
            f'another with `column`; if this one does hold {holds}, say holds = "{holds}"'
        )
    if said and offer.kind not in (said, "unknown"):
        rates.warnings.append(
            f"column {shown(offer.name)} is read as {said}, though its header says otherwise"
        )
    return said or offer.kind


def _footnotes(block: Block) -> list[str]:
    below = block.grid.rows[max(block.ages) + 1 :][:50]
    return [" ".join(map(text, row)) for row in below]


def _describe_axis(block: Block, rates: Rates, options: Selection) -> None:
    rates.by_policy_year = block.by_policy_year
    label = block.label()
    if unit := words.part_of_year(label):
        raise InputError(f"{rates.place}: the table runs by {unit}; yearly rates are needed")
    first = text(block.grid.rows[min(block.ages)][block.axis])
    said = block.by_policy_year or options.age_column
    if not said and not words.names_age(label) and first.isdigit():
        named = f" ({shown(label)})" if label else ""
        rates.warnings.append(
            f"column {block.grid.letters[block.axis]}{named} is taken as the ages, "
            "though no header says so; `age_column` confirms it"
        )


def _note_blank_ends(offer: Offer, rates: Rates) -> None:
    """Blanks at either end shorten the table. After the last life has died, that is no news."""
    listed = [column.block.ages[row].start for column in offer.ultimate for row in column.rows]
    if not rates.entries:
        return
    first, last = min(rates.entries), max(rates.entries)
    if min(listed) < first.row:
        rates.warnings.append(f"the table starts at age {first.row}, after blank cells")
    if max(listed) > last.row and last.value not in (0, 1):
        rates.warnings.append(f"the table ends at age {last.row}, before blank cells")


def _describe_select(offer: Offer, rates: Rates, texts: tuple[str, ...]) -> None:
    """What the headers say about the ages by which select and ultimate rates run."""
    rates.select_period = len(offer.select)
    first, last = offer.first, offer.ultimate[0] if offer.ultimate else None
    labelled = words.age_meaning(first.block.label())
    notation = map(words.select_by, (*(column.leaf for column in offer.select), *texts))
    rates.select_by = next(filter(None, notation), labelled)
    if last is None:
        return
    follows = (words.duration(offer.select[-1].leaf) or 0) + 1
    ends = re.search(r"x ?\+ ?(\d+)|(\d+) ?\+$", last.leaf)
    if ends and not ends[1] and words.duration(offer.select[-1].leaf) is None:
        ends = None
    if ends and int(ends[1] or ends[2]) != (len(offer.select) if ends[1] else follows):
        raise InputError(
            f"{rates.place}: column {shown(last.leaf)} does not follow on from "
            f"{shown(offer.select[-1].leaf)}; a select column is missing. "
            "`select_columns` and `column` name them outright"
        )
    closing_ages = last.block is not first.block and last.at < last.block.axis
    # Only rows by entry age x end in the rate or the age x + n. `lifeval table` prints such rows.
    if closing_ages or last.duration == ULTIMATE_ROWS or words.names_later_age(last.leaf):
        rates.select_by = rates.select_by or "entry_age"
    if last.block is first.block and last.duration != ULTIMATE_ROWS:
        by = words.ultimate(last.leaf)
        rates.ultimate_by = by if by in ("entry_age", "attained_age") else labelled
