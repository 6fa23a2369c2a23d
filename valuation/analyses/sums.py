"""Sums that come out the same to the last bit on any number of threads."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from valuation.keys import distinct

# A group's rows are dealt out to up to so many running sums, which is faster and rounds less.
_LANES = 64


def sum_by(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Every other column summed for each key, sorted by key.

    polars adds a group's floats in whatever pieces its threads happen to get, so numpy does those.
    """
    number, groups = distinct(frame.select(keys))
    group, size = number.to_numpy().astype(np.intp), groups.height
    lanes = max(1, min(_LANES, frame.height // (16 * size + 1)))
    places = group * lanes + np.tile(np.arange(lanes), frame.height // lanes + 1)[: frame.height]

    def summed(column: pl.Series) -> pl.Series:
        values = (column.fill_null(0) if column.has_nulls() else column).to_numpy()
        sums = np.zeros(size, np.float64 if column.dtype.is_float() else np.int64)
        if not column.dtype.is_float():
            np.add.at(sums, group, values.astype(np.int64, copy=False))
        elif values[:100].any() or values.any():
            sums = np.bincount(places, values, size * lanes).reshape(size, lanes).sum(axis=1)
        return pl.Series(column.name, sums)

    return groups.hstack([*map(summed, frame.drop(keys))]).sort(keys)


def total(values: pl.Series) -> float:
    """The sum of a column, however it is cut into chunks."""
    return float(values.rechunk().implode().list.sum().item() or 0)
