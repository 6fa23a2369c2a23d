"""Sums that come out the same to the last bit on any number of threads."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from valuation.keys import distinct

# Rows that are added one after another. Their sums are then added in pairs, which rounds less.
_RUN = 1024


def sum_by(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Every other column summed for each key, sorted by key.

    polars adds a group's floats in whatever pieces its threads happen to get, so numpy does those.
    """
    number, groups = distinct(frame.select(keys))
    group, size = number.to_numpy().astype(np.intp), groups.height
    runs = max(1, frame.height // max(_RUN, 8 * size))
    places = group * runs
    for run, rows in enumerate(np.array_split(places, runs)):
        rows += run

    def summed(column: pl.Series) -> pl.Series:
        values = column.fill_null(0).to_numpy()
        if not column.dtype.is_float():
            np.add.at(wholes := np.zeros(size, np.int64), group, values.astype(np.int64, copy=False))
            return pl.Series(column.name, wholes)
        sums = np.bincount(places, values, size * runs).reshape(size, runs).sum(axis=1)
        return pl.Series(column.name, sums, pl.Float64)

    return groups.hstack([*map(summed, frame.drop(keys))]).sort(keys)


def total(values: pl.Series) -> float:
    """The sum of a column, however it is cut into chunks."""
    return float(values.rechunk().implode().list.sum().item() or 0)
