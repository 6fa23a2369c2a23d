"""Work that is done once for each distinct key, however many rows share it."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

# Up to this many possible keys are numbered through a table with a place for each.
_TABLE_PLACES = 1 << 21
# With no more values than this, a query costs more than its work, so the fewest queries win.
FEW_VALUES = 100_000


def distinct(frame: pl.DataFrame) -> tuple[pl.Series, pl.DataFrame]:
    """Each row's number among the distinct rows, and those rows in order of appearance."""
    if 1 < frame.height * frame.width <= FEW_VALUES:
        return _grouped(frame)
    key, size = _key(frame)
    if size == 1:
        return pl.zeros(frame.height, pl.UInt32, eager=True), frame.head(1)
    number, first = _numbered(key, size)
    return number, frame[first]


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


def _key(frame: pl.DataFrame) -> tuple[pl.Series, int]:
    """One number for each row, with a digit for each column that varies, and its upper limit.

    This is exact, which a hash is not, and several times faster than grouping by the columns.
    """
    if frame.height < 2:
        return pl.Series(), 1
    nulls = frame.null_count().row(0, named=True)
    frame = frame.select(
        _as_numbers(name, dtype) for name, dtype in frame.schema.items() if nulls[name] < len(frame)
    )
    ends = (end.row(0) for end in (frame.min(), frame.max()))
    limits = zip(frame.columns, *ends, strict=True) if frame.width else ()
    varying = [(name, low, high) for name, low, high in limits if low != high or nulls[name]]
    reach = math.prod(abs(low) + abs(high) + 2 for _, low, high in varying)
    whole = pl.Int32 if reach < 1 << 30 else pl.Int64
    key, size = pl.lit(0, whole), 1
    for name, low, high in varying:
        digit = pl.col(name).cast(whole) - low if low else pl.col(name).cast(whole)
        if high - low >= 1 << 30:
            number, first = _numbered(frame[name], high - low)
            digit, low, high = pl.lit(number).cast(pl.Int64), 0, len(first) - 1
        elif nulls[name]:
            high += 1
            digit = digit.fill_null(high - low)
        if size * (high - low + 1) >= 1 << 63:
            number, first = _numbered(frame.select(key).to_series(), size)
            key, size = pl.lit(number).cast(pl.Int64), len(first)
        key = digit if size == 1 else key * (high - low + 1) + digit
        size *= high - low + 1
    return frame.select(key).to_series(), size


def _as_numbers(name: str, dtype: pl.DataType) -> pl.Expr:
    column = pl.col(name)
    if dtype == pl.Float64:
        return column.reinterpret(dtype=pl.Int64)
    return (column.cast(pl.Categorical) if dtype == pl.String else column).to_physical()


def _numbered(key: pl.Series, size: int) -> tuple[pl.Series, pl.Series]:
    """Each key's number in order of appearance, and the row at which each first appears."""
    first = key.arg_unique()
    numbers = pl.int_range(len(first), dtype=pl.UInt32, eager=True)
    if size > _TABLE_PLACES:
        return key.replace_strict(key[first], numbers), first
    key = key.cast(pl.UInt32)
    table = pl.zeros(size, pl.UInt32, eager=True).scatter(key[first], numbers)
    return table[key], first
