import hashlib
import json
import struct

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.store.digest import part_sums, results_digest

MASK, ODD, NULL = 2**64 - 1, 0x9E3779B97F4A7C15, 0x7FF86E756C6C0001
SCHEMA = {"policy_id": pl.String, "status": pl.String, "age": pl.Int32, "reserve": pl.Float64}
ROWS = st.lists(
    st.tuples(
        st.text(min_size=1, max_size=30),
        st.none() | st.text(max_size=2),
        st.none() | st.integers(-5, 130),
        st.none() | st.floats(allow_nan=False),
    ),
    min_size=1,
    max_size=12,
)


def digest(*parts):
    return results_digest(map(part_sums, parts))


def in_plain_python(rows):
    """The definition, with no library that could change."""

    def fold(x):
        return x ^ (x >> 32)

    def cell(value):
        if isinstance(value, float):
            value = struct.unpack("<Q", struct.pack("<d", value or 0.0))[0]
        return fold(NULL if value is None else value & MASK)

    sums = {"#rows": len(rows), **dict.fromkeys(SCHEMA, 0)}
    for policy, status, age, reserve in rows:
        data = policy.encode()
        weight = len(data) + sum(
            fold(int.from_bytes(data[at : at + 8], "little") * ODD * (at + 1) & MASK)
            for at in range(0, len(data), 8)
        )
        weight = fold(fold(weight * ODD & MASK) * ODD & MASK) | 1
        text = NULL if status is None else int(hashlib.sha256(status.encode()).hexdigest()[:16], 16)
        for name, number in zip(SCHEMA, (1, text, cell(age), cell(reserve)), strict=True):
            sums[name] = (sums[name] + weight * number) & MASK
    return hashlib.sha256(json.dumps(sorted(sums.items())).encode()).hexdigest()


@given(ROWS, st.integers(1, 12))
def test_the_digest_is_its_definition_in_any_parts_and_order(rows, batch):
    frame = pl.DataFrame(rows, schema=SCHEMA, orient="row")
    assert digest(frame.clear(), *frame.reverse().iter_slices(batch)) == in_plain_python(rows)


BOOK = pl.DataFrame(
    {
        "policy_id": [f"POLICY-{number:06}" for number in range(4096)],
        "status": ["in_force", "death"] * 2048,
        "reserve": [1.0, 2.0] * 2048,
        "premiums": 0.0,
    }
)


@pytest.mark.parametrize(
    "change",
    [
        {"reserve": -pl.col("reserve")},
        {"reserve": pl.col("reserve") * 2},
        {"reserve": pl.col("reserve").reverse()},
        {"reserve": pl.Series([1 + 2**-52, *BOOK["reserve"][1:]])},
        {"reserve": pl.col("premiums"), "premiums": pl.col("reserve")},
        {"status": pl.col("status").reverse()},
        {"policy_id": pl.col("policy_id").reverse()},
        {"policy_id": pl.col("policy_id") + " "},
    ],
)
def test_changes_that_leave_totals_alone_or_nearly_so_change_the_digest(change):
    assert digest(BOOK.with_columns(**change)) != digest(BOOK)


def test_how_a_value_is_held_does_not_count():
    status = pl.col("status").cast(pl.Enum(["death", "in_force"]))
    assert digest(BOOK.with_columns(status, premiums=-0.0)) == digest(BOOK)
    zeros = pl.Series("premiums", [-0.0] * BOOK.height)
    assert digest(BOOK.with_columns(zeros)) == digest(BOOK)
