"""What the projection asks of numpy again and again."""

from collections.abc import Callable, Iterable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from valuation.projection.amounts import Whole
from valuation.projection.curve import Floats


class Terms(dict[str, NDArray[Any]]):
    """Named arrays, each fetched when it is first read. Most books read few of a cover's terms."""

    def __init__(self, fetch: Callable[[str], NDArray[Any]]) -> None:
        self.fetch = fetch

    def __missing__(self, name: str) -> NDArray[Any]:
        return self.setdefault(name, self.fetch(name))

    def at(self, places: Whole) -> "Terms":
        """Of these places. A term that is the same for all stays one value, and takes no room."""

        def fetch(name: str) -> NDArray[Any]:
            if (values := self[name]).strides == (0,):
                return np.broadcast_to(values[0], len(places))
            return values.take(places)

        return Terms(fetch)

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "Terms":
        def fetch(name: str) -> NDArray[Any]:
            values = frame[name].to_numpy()
            return (
                np.broadcast_to(values[0], len(values)) if (values == values[0]).all() else values
            )

        return cls(fetch)


def keep_freed_memory() -> None:
    """Saves fetching each block's memory from the system anew.

    Linux's allocator keeps up to twice the largest piece that it has seen freed, within 32 MB.
    """
    np.empty(31 << 20, np.uint8)


def added_up(parts: Iterable[Floats]) -> Floats:
    """From left to right. numpy's own order depends on the shape, so on a cover's neighbours."""
    return reduce(add, parts)


def added(parts: Iterable[Floats | None]) -> Floats | None:
    """The same of those that are given; None if there is nothing to add."""
    listed = [part for part in parts if part is not None]
    return added_up(listed) if listed else None


def columns(values: Floats, places: Whole) -> Floats:
    """`values[..., places]`, in less than half the time."""
    return values.take(places, axis=-1, mode="wrap")


def numbered(keys: Whole) -> tuple[Whole, Whole]:
    """Each key's number among the distinct ones in rising order, and a place at which each is."""
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 62:
        keys = np.unique(keys, return_inverse=True)[1]
    # With its place in its lowest bits, a key needs only a plain sort, which is much faster.
    packed = np.sort(keys << bits | np.arange(len(keys)))
    places, is_new = packed & (1 << bits) - 1, np.diff(packed >> bits, prepend=-1) != 0
    numbers = np.empty_like(places)
    numbers[places] = is_new.cumsum() - 1
    return numbers, places[is_new]
