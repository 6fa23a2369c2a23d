"""The one table of a grid that the keys mean, or one for each year."""

import re
from dataclasses import replace

from pipelines.readers.tables import choose, stated, words
from pipelines.readers.tables.candidates import NO_TABLE, candidates
from pipelines.readers.tables.cells import shown
from pipelines.readers.tables.columns import Column
from pipelines.readers.tables.offers import Offer
from schemas.errors import InputError
from schemas.table_source import ImprovementSource, Selection, TableSource


def wants_scale(options: Selection) -> bool:
    return isinstance(options, ImprovementSource) or options.holds == "improvement"


def wants_diagonal(options: Selection) -> bool:
    return isinstance(options, TableSource) and bool(
        options.by_calendar_year or options.by_birth_year
    )


def pick(
    offers: list[Offer], options: Selection, place: str, titles: tuple[str, ...]
) -> list[Offer]:
    """One table; for a scale or a table that runs by year, one for each year."""
    improvement = wants_scale(options)
    if isinstance(options, TableSource) and options.select_columns:
        return [_said_select(offers, options, place, titles)]
    found = offers
    if options.column:
        found = choose.by_column(offers, options.column, improvement=improvement)
        found = found or _select_column(offers, options.column)
        if not found:
            names = (offer.name for offer in candidates(offers, improvement=improvement))
            raise InputError(
                f"{place}: no column {shown(options.column)}; choose one:\n"
                + choose.listing("column", names)
            )
    if options.year:
        found = choose.by_year(found, options.year, place, titles)
    if len(found) > 1:
        found = candidates(found, improvement=improvement)
    no_table = all(offer.kind in NO_TABLE for offer in found) and not (options.holds or improvement)
    if wants_diagonal(options) and not no_table:
        return _each_year(found, place, options)
    if len(found) == 1 or no_table:
        return found[:1]
    if (improvement or found[0].kind == "improvement") and (years := _dated(found)):
        return years
    raise choose.several(found, place, options.column)


def _dated(offers: list[Offer]) -> list[Offer]:
    """The offers with their years, if they differ in nothing else: 2025 or "qx 2025"."""
    dated = []
    for offer in offers:
        named = words.periods(offer.name) or words.periods(" ".join(offer.first.captions))
        year = offer.year or (named.pop() if len(named) == 1 else "")
        if not year.isdecimal() or len(year) != 4 or offer.select:
            return []
        columns = [replace(column, year=year) for column in offer.ultimate]
        dated.append(
            replace(offer, ultimate=columns, name=offer.name.replace(year, "").strip(" _"))
        )
    alike = len({offer.name for offer in dated}) == 1
    return dated if alike and len({offer.year for offer in dated}) == len(dated) else []


def _each_year(offers: list[Offer], place: str, options: Selection) -> list[Offer]:
    if len(dated := _dated(offers)) > 1:
        return dated
    if len(offers) > 1 and len(names := dict.fromkeys(offer.name for offer in offers)) > 1:
        raise InputError(
            f"{place}: several tables could be read by year; pick one with `column`, "
            "`where` or `cells`:\n" + choose.listing("column", names)
        )
    raise InputError(
        f"{place}: the file has no rates by age for several single years, so leave "
        "`by_calendar_year` and `by_birth_year` out"
    )


def _select_column(offers: list[Offer], wanted: str) -> list[Offer]:
    """One of several columns that are only numbered, and so need not be durations at all."""
    return [
        Offer([column], kind=offer.kind, name=column.leaf)
        for offer in offers
        for column in offer.select
        if column.leaf == wanted and re.fullmatch(r"[A-Za-z]?_?\d+", wanted)
    ]


def _said_select(
    offers: list[Offer], options: TableSource, place: str, titles: tuple[str, ...]
) -> Offer:
    """The table of `select_columns`, with `column` for its ultimate rates."""
    if options.year:
        offers = choose.by_year(offers, options.year, place, titles)
    owners = {column: offer for offer in offers for column in (*offer.select, *offer.ultimate)}
    blocks = list({id(column.block): column.block for column in owners}.values())

    def named(wanted: str, key: str) -> Column:
        at = stated.column_named(blocks, wanted, key)
        found = [column for column in owners if column.at == at]
        if len(found) != 1:
            fault = "several tables; pick one with `where` or `cells`" if found else "no rates"
            raise InputError(f"{place}: column {shown(wanted)} of `{key}` holds {fault}")
        return found[0]

    select = [named(wanted, "select_columns") for wanted in options.select_columns or ()]
    if select[0].block.by_policy_year:
        raise InputError(f"{place}: `select_columns` needs rows by age; set `age_column`")
    ultimate = [named(options.column, "column")] if options.column else []
    if len({*select, *ultimate}) < len(select) + len(ultimate):
        raise InputError(f"{place}: `select_columns` and `column` name a column twice")
    return Offer(ultimate, select, owners[select[0]].kind, "select")
