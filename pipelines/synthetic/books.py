"""A synthetic book of any size, written part by part."""

from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from pipelines.synthetic.balance import with_bonuses, with_currencies
from pipelines.synthetic.catalogue import EXPENSES_PER_ROW, SICKNESS_LINES
from pipelines.synthetic.covers import (
    with_alterations,
    with_covers,
    with_paid_up_sums,
    with_second_policies,
)
from pipelines.synthetic.folder import new_files
from pipelines.synthetic.history import extract, live
from pipelines.synthetic.mortality import LAWS, table_text
from pipelines.synthetic.sales import numbered, sell, sell_endowments
from pipelines.synthetic.sickness import with_moves
from pipelines.synthetic.texts import render

Book = Literal["mixed", "endowments", "distinct", "histories", "balance", "sickness"]

OPENING, CLOSING = date(2024, 12, 31), date(2025, 12, 31)
# Each part has its own stream of random numbers, so this is part of what a seed means.
PART_ROWS = 250_000


def parts(rows: int, seed: int, book: Book) -> Iterator[pl.DataFrame]:
    """Exactly `rows` covers, a part at a time. An altered cover has two lines."""
    for first in range(0, rows, PART_ROWS):
        rng = np.random.default_rng([seed, first])
        yield _DRAW[book](rng, min(PART_ROWS, rows - first), first + 1)


def _endowments(rng: np.random.Generator, size: int, first: int) -> pl.DataFrame:
    return numbered(sell_endowments(rng, size, CLOSING), first)


def _mixed(rng: np.random.Generator, size: int, first: int) -> pl.DataFrame:
    return numbered(extract(_contracts(rng, size), CLOSING), first)


def _distinct(rng: np.random.Generator, size: int, first: int) -> pl.DataFrame:
    # Multiples of the golden ratio spread evenly and never meet.
    spread = (np.arange(size) + first - 1) * 0.6180339887498949 % 1
    sold = sell(rng, size, OPENING, CLOSING)
    sold = sold.with_columns(mortality_factor=pl.Series(np.round(0.75 + spread / 2, 12)))
    return numbered(extract(live(rng, sold, OPENING), CLOSING), first)


def _histories(rng: np.random.Generator, size: int, first: int) -> pl.DataFrame:
    covers = with_covers(rng, _policies_of_lives(rng, size, first), 0.2, CLOSING).head(size)
    return with_paid_up_sums(extract(with_alterations(rng, covers, 0.1, CLOSING), CLOSING))


def _balance(rng: np.random.Generator, size: int, first: int) -> pl.DataFrame:
    policies = with_currencies(rng, _policies_of_lives(rng, size, first), 0.3)
    return with_bonuses(extract(policies, CLOSING), CLOSING.year)


def _sickness(rng: np.random.Generator, size: int, first: int) -> pl.DataFrame:
    sold = live(rng, sell(rng, size, OPENING, CLOSING, SICKNESS_LINES), OPENING)
    covers = extract(with_moves(rng, sold, OPENING, CLOSING, alone=True), CLOSING)
    unused = ("deferment", "premium_term", "benefit_step", "guarantee_term", "mortality_factor")
    return numbered(covers.drop(*unused, "paid_up_date", r"^.*_\d$"), first)


def _contracts(rng: np.random.Generator, size: int) -> pl.DataFrame:
    return live(rng, sell(rng, size, OPENING, CLOSING), OPENING)


def _policies_of_lives(rng: np.random.Generator, size: int, first: int) -> pl.DataFrame:
    policies = with_second_policies(rng, _contracts(rng, size), 0.4, CLOSING, first)
    return numbered(policies.head(size), first)


_DRAW = {
    "mixed": _mixed,
    "endowments": _endowments,
    "distinct": _distinct,
    "histories": _histories,
    "balance": _balance,
    "sickness": _sickness,
}


def write_book(
    folder: Path, rows: int, seed: int, book: Book, advance: Callable[[int], object] = int
) -> None:
    """Write run.toml, policies.csv and tables/; `advance` is told of each part's rows."""
    plain = book == "endowments"
    template = "endowments.toml.j2" if plain else "company.toml.j2"
    origin = f"lifeval generate {rows} --seed {seed} --book {book}"
    texts = {
        f"tables/{name}.csv": table_text(name)
        for name in LAWS
        if not plain or name.startswith("assured")
    }
    texts["run.toml"] = render(
        template, year=CLOSING.year, origin=origin, book=book, expenses=rows * EXPENSES_PER_ROW
    )
    with new_files(folder, ["policies.csv", *texts]) as staged:
        for name, text in texts.items():
            staged[name].write_bytes(text.encode())
        with staged["policies.csv"].open("wb") as file:
            for index, part in enumerate(parts(rows, seed, book)):
                part.write_csv(file, include_header=index == 0)
                advance(min(PART_ROWS, rows - index * PART_ROWS))
