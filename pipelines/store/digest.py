"""The results digest: one short text that changes if any figure of any policy does.

Each row has a weight, an odd 64-bit number made from its policy id and cover. Each cell becomes a
64-bit number too, and a column's sum is Σ weight·cell modulo 2^64. Sums of parts add, in any order
and on any machine. The digest is the SHA-256 of all columns' sums. An optional column that is
empty or 0 throughout counts as absent.

Only integer arithmetic on the values' bits goes in, never a library's own hash, so no upgrade can
change it. It shows accidents, not forgery: the SHA-256 of each file does that.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from schemas.results import OPTIONAL_RESULTS
from valuation.analyses.keys import cover_key
from valuation.keys import distinct

_MODULUS = 1 << 64
_ODD = 0x9E3779B97F4A7C15
_NULL = 0x7FF8_6E75_6C6C_0001  # the bits of a NaN, which no result holds
_OPTIONAL = {column.name for column in OPTIONAL_RESULTS}
# Rows worked on at once: few enough to stay in the processor's cache.
_BLOCK = 65_536

Words = NDArray[np.uint64]


def part_sums(results: pl.DataFrame, weights: pl.Series | None = None) -> dict[str, int]:
    """What one part of `policy_results` adds to the digest. `weights` are its `row_weights`."""
    weight = (row_weights(results) if weights is None else weights).to_numpy()
    sums = {"policy_id": int(weight.sum()), "#rows": results.height}
    for column in results.drop("policy_id", "cover", strict=False):
        is_text = column.dtype in (pl.String, pl.Enum, pl.Categorical)
        sums[column.name] = (_text_sum if is_text else _number_sum)(column, weight) % _MODULUS
    return sums


def results_digest(parts: Iterable[dict[str, int]]) -> str:
    """The digest of a whole run, from the `part_sums` of its parts in any order."""
    totals: Counter[str] = Counter()
    for sums in parts:
        if sums["#rows"]:
            totals.update(sums)
    listed = sorted((name, total % _MODULUS) for name, total in totals.items())
    listed = [(name, total) for name, total in listed if total or name not in _OPTIONAL]
    return hashlib.sha256(json.dumps(listed).encode()).hexdigest()


def row_weights(rows: pl.DataFrame) -> pl.Series:
    """Each row's weight, from its policy id and cover."""
    return id_weights(rows.select(cover_key(rows)).to_series())


def id_weights(ids: pl.Series) -> pl.Series:
    """The id's length plus its 8-byte words, each mixed with its place, all mixed again."""
    blocks = (block.to_series() for block in ids.cast(pl.String).to_frame().iter_slices(_BLOCK))
    return pl.Series(np.concatenate([np.empty(0, np.uint64), *map(_weights, blocks)]))


def _weights(ids: pl.Series) -> Words:
    lengths = ids.str.len_bytes().to_numpy().astype(np.int64)
    text = ids.str.join("").cast(pl.Binary).item() + bytes(8)
    words = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))
    first_bytes = np.array([256**n - 1 for n in range(9)], dtype=np.uint64)
    starts, total = np.cumsum(lengths) - lengths, lengths.astype(np.uint64)
    for done in range(0, int(lengths.max()), 8):
        rows = slice(None) if lengths.min() > done else np.flatnonzero(lengths > done)
        word = words[starts[rows] + done] & first_bytes.take(lengths[rows] - done, mode="clip")
        total[rows] += _stirred(word, _ODD * (done + 1))
    return _stirred(_stirred(total, _ODD), _ODD) | np.uint64(1)


def _stirred(values: Words, factor: int) -> Words:
    return _folded(values * np.uint64(factor % _MODULUS))


def _folded(values: Words) -> Words:
    """Copy the high half into the low one: a product modulo 2^64 would lose signs and exponents."""
    folded = values >> np.uint64(32)
    folded ^= values
    return folded


def _number_sum(column: pl.Series, weight: Words) -> int:
    is_real, total = column.dtype.is_float(), 0
    column = column.cast(pl.Float64 if is_real else pl.Int64)
    if column.has_nulls():
        total = int(weight[column.is_null().to_numpy()].sum()) * (_NULL ^ _NULL >> 32)
        column = column.fill_null(0)
    values = column.to_numpy()
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        if block[0] or block.view(np.uint64).any():  # many a column is 0 throughout
            bits = (block + 0.0 if is_real else block).view(np.uint64)  # -0 counts as 0
            total += int(_folded(bits) @ weight[start : start + _BLOCK])
    return total


def _text_sum(column: pl.Series, weight: Words) -> int:
    number, texts = distinct(column.to_frame())
    totals = np.zeros(texts.height, np.uint64)
    np.add.at(totals, number.to_numpy(), weight)
    pairs = zip(texts.to_series(), totals.tolist(), strict=True)
    return sum(_text_number(x) * total for x, total in pairs if x or column.name not in _OPTIONAL)


def _text_number(text: str | None) -> int:
    return _NULL if text is None else int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])
