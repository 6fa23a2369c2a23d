"""Figures that others worked out."""

import polars as pl
import pytest

from tests.balance.books import value, view


@pytest.mark.parametrize("case", ["bonuses", "reinsurance", "currencies"])
def test_every_row_agrees(case, shared, tmp_path):
    folder = shared / "cases" / "real-book" / case
    run = value(folder / "run.toml", tmp_path)
    expected = pl.read_csv(folder / "expected.csv", schema_overrides={"policy_id": pl.String})
    ours = view(run, "reinsurance_results" if case == "reinsurance" else "policy_results")
    both = expected.join(ours, on="policy_id", how="left", suffix="_ours").fill_null(0)
    assert both.height == 60
    for name in expected.columns[1:]:
        assert both[f"{name}_ours"].to_list() == pytest.approx(both[name].to_list(), abs=1e-6)
