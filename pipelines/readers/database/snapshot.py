"""Writing a query's answer as Parquet. The same rows in the same order give the same bytes."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from schemas.errors import InputError

# A float has all the digits of a whole number only up to here.
_LONG = r"\d{16}"
_PLAIN = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_string,
    pa.types.is_date,
    pa.types.is_timestamp,
    pa.types.is_time,
)


def write_snapshot(blocks: Iterator[tuple[pa.Table, str]], target: Path) -> int:
    """Write the blocks to `target`, and give the number of rows.

    A numeric column comes as text, and only its last row shows whether it holds amounts or whole
    numbers such as ids. So the blocks go to a draft first.
    """
    first, zone = next(blocks)
    if twice := {name for name in first.column_names if first.column_names.count(name) > 1}:
        raise InputError(f'policies.query gives two columns "{min(twice)}"; rename one with AS')
    types = {f.name: pa.int64() for f in first.schema if _type_name(f) == "numeric"}
    draft, rows = target.with_suffix(".draft"), 0
    try:
        with pq.ParquetWriter(draft, _plain(first, zone).schema, compression="lz4") as writer:
            for block, _ in chain([(first, zone)], blocks):
                plain = _plain(block, zone)
                for name, so_far in types.items():
                    types[name] = _number_type(plain[name], so_far)
                rows += plain.num_rows
                writer.write_table(plain)
        with pq.ParquetFile(draft) as drafted:
            schema = pa.schema((f.name, types.get(f.name, f.type)) for f in drafted.schema_arrow)
            with pq.ParquetWriter(target, schema, compression="zstd") as writer:
                for index in range(drafted.num_row_groups):
                    writer.write_table(drafted.read_row_group(index).cast(schema))
    finally:
        draft.unlink(missing_ok=True)
    return rows


def _number_type(cells: pa.ChunkedArray, so_far: pa.DataType) -> pa.DataType:
    """Whole numbers; else floats, as a CSV file's amounts are read; else text, for long ids."""
    if so_far == pa.float64() or pc.any(pc.match_substring_regex(cells, r"[^-\d]")).as_py():
        return pa.float64()
    return pa.string() if pc.any(pc.match_substring_regex(cells, _LONG)).as_py() else so_far


def _type_name(field: pa.Field) -> str:
    return str((field.metadata or {}).get(b"POSTGRESQL:type", b"").decode())


def _plain(block: pa.Table, zone: str) -> pa.Table:
    return pa.table({f.name: _column(f, block[f.name], zone) for f in block.schema})


def _column(field: pa.Field, cells: pa.ChunkedArray, zone: str) -> pa.ChunkedArray:
    kind = _type_name(field)
    if kind in ("numeric", "json", "jsonb"):
        return cells.cast(pa.string())
    if kind == "uuid":
        return pa.chunked_array([[cell and str(cell) for cell in cells.to_pylist()]], pa.string())
    if kind == "timestamptz":
        # As the session shows it: midnight in Vienna is still the day before in UTC.
        try:
            return pc.local_timestamp(cells.cast(pa.timestamp("us", zone)))
        except pa.ArrowInvalid:
            pass
    # The driver gives money in the smallest coins, and does not say how many make a unit.
    elif kind != "money" and any(is_plain(field.type) for is_plain in _PLAIN):
        return cells
    cast = {"money": "numeric", "timestamptz": "date"}.get(kind, "text")
    raise InputError(
        f'policies.query: column "{field.name}" has the type {kind or field.type}, which is not '
        f"read; leave it out, or select it as {field.name}::{cast}"
    )
