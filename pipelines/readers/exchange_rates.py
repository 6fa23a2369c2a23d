"""A file of rates of exchange: CSV with the headings currency, opening, closing and average."""

import csv
import io
import math
from pathlib import Path

from pipelines.readers.text import read_text
from schemas.balance import ExchangeRate
from schemas.errors import InputError

_HEADINGS = ("currency", "opening", "closing", "average")


def read_exchange_rates(path: Path, name: str) -> dict[str, ExchangeRate]:
    """The rates by currency, or all faults. A decimal comma needs `;` or tabs between the cells."""
    text, _ = read_text(path, name)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        rows = [
            (reader.line_num, [x.strip() for x in row]) for row in reader if "".join(row).strip()
        ]
    except csv.Error as error:
        raise InputError(f"{name} line {reader.line_num}: {error}") from None
    headings = [cell.lower() for cell in rows[0][1]] if rows else []
    if sorted(headings) not in (sorted(_HEADINGS), sorted(_HEADINGS[:3])):
        raise InputError(
            f"{name}: expected the headings currency, opening, closing and, at will, average; "
            f"found {', '.join(headings) or 'none'}"
        )
    rates, faults = {}, []
    for line, cells in rows[1:]:
        try:
            if len(cells) != len(headings):
                raise ValueError(f"expected {len(headings)} cells, found {len(cells)}")
            row = dict(zip(headings, cells, strict=True))
            if not (currency := row.pop("currency")) or currency in rates:
                raise ValueError(f'"{currency}" is given twice' if currency else "no currency")
            given = {x: _rate(x, cell) for x, cell in row.items() if cell or x != "average"}
            rates[currency] = ExchangeRate(**given)
        except ValueError as error:
            faults.append(f"{name} line {line}: {error}")
    if faults:
        raise InputError(*faults)
    return rates


def _rate(heading: str, cell: str) -> float:
    try:
        rate = float(cell.replace(",", "."))
    except ValueError:
        rate = math.nan
    if not 0 < rate <= 1e9:
        raise ValueError(f'{heading} is "{cell}"; expected a rate above 0, such as 1.074')
    return rate
