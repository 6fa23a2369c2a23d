"""Work that is done once for each distinct key, however many rows share it."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

# Spreads keys over a table: 2^64 over the golden ratio.
_ODD = np.uint64(0x9E3779B97F4A7C15)
# With no more values than this, a query costs more than its work, so the fewest queries win.
FEW_VALUES = 100_000

Wholes = NDArray[Any]


def distinct(frame: pl.DataFrame) -> tuple[pl.Series, pl.DataFrame]:
    """Each row's number among the distinct rows, and those rows in order of appearance."""
    if 1 < frame.height * frame.width <= FEW_VALUES:
        return _grouped(frame)
    key, size = _key(frame)
    if size == 1:
        return pl.zeros(frame.height, pl.UInt32, eager=True), frame.head(1)
    number, first = _numbered(key, size)
    return pl.Series(number), frame[pl.Series(first)]


def per_distinct(
    keys: pl.DataFrame, compute: Callable[..., Sequence[Any]], schema: Mapping[str, Any]
) -> pl.DataFrame:
    """A row of `compute(*key)` for each row of keys; Python sees each distinct key once."""
    number, unique = distinct(keys)
    values = pl.DataFrame([compute(*key) for key in unique.rows()], dict(schema), orient="row")
    return spread(values, number)


def spread(values: pl.DataFrame, number: pl.Series) -> pl.DataFrame:
    """`values[number]`, where a column with one value stays a constant that takes no room."""
    if values.is_empty():
        return values
    if len(number) * values.width <= FEW_VALUES:
        return values[number]
    tests = values.select(pl.all().eq_missing(pl.all().first()).all()).row(0, named=True)
    first, schema = values.row(0, named=True), values.schema
    same = [name for name, constant in tests.items() if constant]
    constants = (pl.lit(first[name], schema[name]).alias(name) for name in same)
    varying = values.drop(same)[number] if len(same) < values.width else number.to_frame("_rows")
    return varying.with_columns(constants).select(values.columns) if same else varying


def places_in(chosen: pl.Series, size: int) -> pl.Series:
    """For each number below `size`, its place among the chosen ones, or null."""
    places = pl.int_range(len(chosen), dtype=pl.UInt32, eager=True)
    return places.clear(size).scatter(chosen, places)


def scheduled(schedules: pl.Series, year: pl.Series, default: float | None) -> pl.Series:
    """Each row's entry for a year from 0 in its schedule, whose last entry repeats."""
    flat: list[float | None] = []

    def place(text: str | None) -> tuple[int, int]:
        entries = json.loads(text) if text else [default]
        flat.extend(entries)
        return len(flat) - len(entries), len(entries) - 1

    places = per_distinct(schedules.to_frame(), place, {"start": pl.Int32, "last": pl.Int32})
    index = places.select(pl.col("start") + pl.min_horizontal("last", year.clip(0))).to_series()
    return pl.Series(flat, dtype=pl.Float64)[index.cast(pl.UInt32)]


def _grouped(frame: pl.DataFrame) -> tuple[pl.Series, pl.DataFrame]:
    rows = frame.with_row_index("#").select(pl.col("#").min().over(frame.columns))
    first, number = np.unique(rows.to_series().to_numpy(), return_inverse=True)
    return pl.Series(number.astype(np.uint32)), frame[pl.Series(first)]


def _key(frame: pl.DataFrame) -> tuple[Wholes, int]:
    """One number for each row, with a digit for each column that varies, and its upper limit.

    This is exact, which a hash is not, and several times faster than grouping by the columns.
    """
    key, size = np.empty(0, np.int64), 1
    for digit, base in _digits(frame) if frame.height > 1 else ():
        if size * base >= 1 << 63:
            number, first = _numbered(key, size)
            key, size = number.astype(np.int64), len(first)
        if size == 1:
            key = digit.astype(np.int64)
        else:
            key *= base
            key += digit
        size *= base
    return key, size


def _digits(frame: pl.DataFrame) -> Iterator[tuple[Wholes, int]]:
    """Each column that varies, as numbers from 0 to below a base."""
    nulls = frame.null_count().row(0, named=True)
    frame = frame.select(
        _as_numbers(name, dtype) for name, dtype in frame.schema.items() if nulls[name] < len(frame)
    )
    ends = (end.row(0) for end in (frame.min(), frame.max()))
    for name, low, high in zip(frame.columns, *ends, strict=True) if frame.width else ():
        if nulls[name]:
            yield frame[name].is_null().to_numpy(), 2
        if low != high:
            values = (frame[name].fill_null(low) if nulls[name] else frame[name]).to_numpy()
            if high - low < 1 << 30:
                yield np.subtract(values, low, dtype=np.int64) if low else values, high - low + 1
            else:
                number, first = _numbered(values.astype(np.int64, copy=False), high - low)
                yield number, len(first)


def _as_numbers(name: str, dtype: pl.DataType) -> pl.Expr:
    column = pl.col(name)
    if dtype == pl.Float64:
        return column.reinterpret(dtype=pl.Int64)
    return (column.cast(pl.Categorical) if dtype == pl.String else column).to_physical()


def _numbered(key: Wholes, size: int) -> tuple[Wholes, Wholes]:
    """Each key's number in order of appearance, and the row at which each first appears."""
    if size > 2 * len(key):
        key, size = _first_rows(key), len(key)
    table = _first_at(key, size)
    first = np.sort(table[table < len(key)])
    table[key[first]] = np.arange(len(first))
    return table.take(key), first


def _first_at(places: Wholes, size: int) -> Wholes:
    """For each place of a table, the first row that has it, or else the number of rows."""
    table = np.full(size, len(places), np.uint32)
    # Of several values for one place, numpy keeps the last.
    table[places[::-1]] = np.arange(len(places), dtype=np.uint32)[::-1]
    return table


def _first_rows(key: Wholes, factor: np.uint64 = _ODD) -> Wholes:
    """For each row, the first with its key. Keys that find their place taken try again."""
    bits = len(key).bit_length()
    places = key.view(np.uint64) * factor
    places >>= np.uint64(64 - bits)
    rows = _first_at(places.view(np.int64), 1 << bits).take(places.view(np.int64)).astype(np.int64)
    if len(left := np.flatnonzero(key.take(rows) != key)):
        rows[left] = left[_first_rows(key[left], np.multiply(factor, _ODD))]
    return rows
