"""lifelib's own figures, and those of separate forward sums."""

import json

import polars as pl
import pytest

from tests.projection.books import run_file, view


@pytest.mark.parametrize("case", ["lifelib", "mixed"])
def test_every_row_risk_and_year(shared, tmp_path, case):
    folder = shared / "cases/projection" / case
    run = run_file(folder / "run.toml", tmp_path)
    expected, policies = (
        pl.read_csv(folder / name, schema_overrides={"policy_id": pl.String})
        for name in ("expected.csv", "policies.csv")
    )
    found = view(run, "best_estimate").select(expected.columns)
    assert found["policy_id"].equals(expected["policy_id"])
    misses = (found.drop("policy_id") - expected.drop("policy_id")).select(pl.all().abs())
    assert (misses.max_horizontal() <= 1e-7 * policies["sum_assured"] * policies["count"]).all()
    totals = json.loads((folder / "expected.json").read_text())
    risks, capital = dict(view(run, "life_risk").rows()), view(run, "future_capital")["life"]
    assert {x: risks[x] for x in totals["life_risk"]} == pytest.approx(
        totals["life_risk"], rel=1e-6
    )
    for year, life in totals.get("future_capital", {}).items():
        assert capital[int(year)] == pytest.approx(life, rel=1e-6)
