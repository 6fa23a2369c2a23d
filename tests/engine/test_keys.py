import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from valuation.keys import distinct, spread

SCHEMA = {"text": pl.String, "small": pl.Int64, "wide": pl.Int64, "real": pl.Float64}
SCHEMA |= {"flag": pl.Boolean, **dict.fromkeys("abc", pl.Int64)}
VALUES = [
    ["a", "b", ""],
    [-3, 0, 7],
    [-(2**62), 0, 2**62],
    [-1.5, 0.1, 0.1 + 2**-56, 1e300],
    [True, False],
    *[[0, 1, 2**29]] * 3,
]
ROWS = st.lists(st.tuples(*(st.sampled_from([None, *x]) for x in VALUES)), min_size=1, max_size=9)


def test_many_wide_keys_that_clash_in_the_table_are_kept_apart():
    keys = [(n % 5003) ** 5 * (-1) ** (n % 5003) for n in range(0, 1_400_000, 7)]
    number, unique = distinct(pl.DataFrame({"key": keys}))
    assert unique["key"].to_list() == list(dict.fromkeys(keys))
    assert unique["key"][number].to_list() == keys


@pytest.mark.parametrize("few", [0, 1000], ids=["as many rows are", "as few rows are"])
@given(rows=ROWS.flatmap(lambda rows: st.lists(st.sampled_from(rows), min_size=1, max_size=30)))
def test_distinct_rows_are_numbered_in_order_of_appearance(few, rows):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("valuation.keys.FEW_VALUES", few)
        number, unique = distinct(pl.DataFrame(rows, SCHEMA, orient="row"))
        assert unique.rows() == list(dict.fromkeys(rows))
        assert spread(unique, number).rows() == rows
