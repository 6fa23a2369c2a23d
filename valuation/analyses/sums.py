"""Sums that come out the same to the last bit on any number of threads."""

from collections.abc import Sequence

import polars as pl

from valuation.keys import distinct


def sum_by(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Every other column summed for each key, sorted by key.

    polars adds a group's floats in whatever pieces its threads happen to get. A group gathered
    into a list keeps the order of its rows, so the list's sum is always the same.
    """
    number, groups = distinct(frame.select(keys))
    lists = frame.drop(keys).group_by(number.alias("_group")).agg(pl.all()).sort("_group")
    return groups.hstack(lists.select(pl.exclude("_group").list.sum())).sort(keys)


def total(values: pl.Series) -> float:
    """The sum of a column, however it is cut into chunks."""
    return float(values.rechunk().implode().list.sum().item() or 0)
