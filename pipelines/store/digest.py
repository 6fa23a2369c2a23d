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

import polars as pl

from schemas.results import OPTIONAL_RESULTS
from valuation.frames import plain_zero

_MODULUS = 1 << 64
_ODD = 0x9E3779B97F4A7C15
_NULL = 0x7FF8_6E75_6C6C_0001  # the bits of a NaN, which no result holds
_WEIGHT = "#weight"
_OPTIONAL = {column.name for column in OPTIONAL_RESULTS}


def part_sums(results: pl.DataFrame) -> dict[str, int]:
    """What one part of `policy_results` adds to the digest."""
    ids = results["policy_id"].cast(pl.String)
    if "cover" in results.columns:
        covers = results["cover"].cast(pl.String).fill_null("")
        ids, results = ids.zip_with(covers == "", ids + "\x1f" + covers), results.drop("cover")
    frame = results.with_columns(_weights(ids).alias(_WEIGHT))
    weight = pl.col(_WEIGHT)
    others = [name for name in results.columns if name != "policy_id"]
    texts = [
        name for name in others if results.schema[name] in (pl.String, pl.Enum, pl.Categorical)
    ]
    numbers = [(_fold(_bits(results[name])) * weight).sum() for name in others if name not in texts]
    query = frame.lazy().select(weight.sum().alias("policy_id"), *numbers)
    sums = query.collect(engine="streaming").row(0, named=True)
    for name in texts:
        groups = frame.group_by(name).agg(weight.sum()).iter_rows()
        told = ((text, total) for text, total in groups if text or name not in _OPTIONAL)
        sums[name] = sum(_text_number(text) * total for text, total in told) % _MODULUS
    return {**sums, "#rows": results.height}


def results_digest(parts: Iterable[dict[str, int]]) -> str:
    """The digest of a whole run, from the `part_sums` of its parts in any order."""
    totals: Counter[str] = Counter()
    for sums in parts:
        if sums["#rows"]:
            totals.update(sums)
    listed = sorted((name, total % _MODULUS) for name, total in totals.items())
    listed = [(name, total) for name, total in listed if total or name not in _OPTIONAL]
    return hashlib.sha256(json.dumps(listed).encode()).hexdigest()


def _weights(ids: pl.Series) -> pl.Series:
    """The id's length plus its 8-byte words, each mixed with its place, all mixed again.

    A word beyond an id's end adds nothing, so the longest id of the part does not matter.
    """
    ids = ids.cast(pl.String)
    total = ids.str.len_bytes().cast(pl.UInt64)
    longest = total.to_frame().max().item() or 0
    padded = (ids + "\0" * 7).cast(pl.Binary)
    for start in range(0, longest, 8):
        word = padded.bin.slice(start, 8).bin.reinterpret(dtype=pl.UInt64).fill_null(0)
        total += _stir(word, _ODD * (start + 1))
    return _stir(_stir(total, _ODD), _ODD) | pl.Series([1], dtype=pl.UInt64)


def _stir(values: pl.Series, factor: int) -> pl.Series:
    # A step at a time: nested in one expression, each fold would double the work.
    frame = values.to_frame().select(pl.first() * _number(factor))
    return frame.select(_fold(pl.first())).to_series()


def _bits(column: pl.Series) -> pl.Expr:
    value = pl.col(column.name)
    value = plain_zero(value.cast(pl.Float64)) if column.dtype.is_float() else value.cast(pl.Int64)
    value = value.reinterpret(dtype=pl.UInt64).alias(column.name)
    return value.fill_null(_number(_NULL)) if column.has_nulls() else value


def _fold(value: pl.Expr) -> pl.Expr:
    """Copy the high half into the low one: a product modulo 2^64 would lose signs and exponents."""
    return value ^ (value // _number(1 << 32))


def _number(value: int) -> pl.Expr:
    return pl.lit(value % _MODULUS, pl.UInt64)


def _text_number(text: str | None) -> int:
    return _NULL if text is None else int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])
