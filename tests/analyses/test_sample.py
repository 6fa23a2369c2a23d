"""The sample company's second year-end, queried as a user would."""

import io
import json
import re
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from pipelines.cli.main import execute
from pipelines.store.parts import scan_parts
from pipelines.store.runs import list_runs

SAMPLE = Path(__file__).parents[2] / "sample_data"


@pytest.fixture(scope="module")
def sql(sample_run):
    store = ["--store", str(sample_run.folder.parents[1])]

    def rows(query):
        with redirect_stdout(io.StringIO()) as output:
            assert execute(["sql", query, "--format", "json", *store]) == 0
        return [tuple(row.values()) for row in json.loads(output.getvalue())]

    return rows


def planted(*changes):
    """The policies that the sample's README names beside these words."""
    lines = (SAMPLE / "README.md").read_text().splitlines()
    named = [line for line in lines if any(words in line for words in changes)]
    assert len(named) >= len(changes)
    return sorted(re.findall(r"P\d{8}", " ".join(named)))


def test_the_bridge_finds_the_planted_changes_and_no_others(sql):
    steps = dict(
        sql("SELECT step, list(policy_id ORDER BY policy_id) FROM bridge_policies GROUP BY 1")
    )
    assumed = {name: steps.pop(f"changed_{name}") for name in ("mortality", "interest", "method")}
    assert min(map(len, assumed.values())) > 100
    assert steps == {
        "missing": planted("Missing from"),
        "late_exits": planted("reported late"),
        "reinstatements": planted("reinstated"),
        "late_entries": planted("first in the 2025 file"),
        "changed_data": planted("Sum assured corrected", "Date of birth corrected"),
    }


def test_the_policies_steps_join_the_two_runs_own_figures(sql):
    ((last_year, steps, opening),) = sql("""
        SELECT
          (SELECT sum(booked_reserve) FROM all_policy_results WHERE year(valuation_date) = 2024),
          (SELECT sum(amount) FROM bridge_policies),
          (SELECT sum(opening_booked_reserve) FROM policy_results)""")
    assert last_year + steps == pytest.approx(opening, rel=0, abs=1e-4)


def test_the_run_off_of_every_product_is_close_to_its_reserve(sql):
    """Between anniversaries the reserve is interpolated, so it is not quite a present value."""
    value = "sum(discounted_benefits - discounted_premiums)"
    flows = dict(sql(f"SELECT product, {value} FROM cash_flows GROUP BY 1"))
    reserves = dict(sql("SELECT product, sum(reserve) FROM policy_results GROUP BY 1"))
    assert flows == pytest.approx(reserves, rel=0.01)


def test_lighter_mortality_costs_on_annuities_and_saves_on_cover(sql):
    changes = dict(
        sql("SELECT product, booked_change FROM sensitivities WHERE mortality_factor < 1")
    )
    assert changes["ANNUITY"] > 0 > changes["TERM"]


def test_the_claims_have_a_longer_tail_than_the_normal_law(sql):
    capital = dict(
        sql("SELECT method, value FROM risk WHERE measure = 'capital' AND level = 0.995")
    )
    assert capital["normal"] < capital["exact"] < capital["poisson"]


def test_the_second_extract_holds_the_bonuses_that_the_first_run_declared(sql, sample_run):
    first = list_runs(sample_run.folder.parents[1])[0]
    declared = scan_parts(first.parts("bonus_declarations")).collect()
    held = dict(sql("SELECT policy_id || '/' || cover, bonus_sum FROM policies"))
    rows = declared.select("policy_id", "cover", "closing_bonus_sum").rows()
    assert len(rows) > 1000
    for policy, cover, bonus in rows:
        assert held[f"{policy}/{cover}"] == pytest.approx(bonus, abs=0.0051), policy


def test_the_old_system_and_the_ledger_differ_only_where_it_was_planted(sql):
    differing = sql("SELECT DISTINCT policy_id FROM system_differences ORDER BY 1")
    assert [policy for (policy,) in differing] == planted("in the old system")
    ledger = dict(sql("SELECT product, difference FROM ledger_differences"))
    assert ledger == pytest.approx({"TERM": 0, "JOINT_LIFE": 0, "ACCIDENT": -2500}, abs=0.5)


def test_the_policies_that_the_readmes_name_can_be_explained(sample_run, capsys):
    examples = (SAMPLE / "README.md").read_text().partition("## Planted")[0]
    named = re.findall(r"P\d{8}", examples + (SAMPLE.parent / "README.md").read_text("utf-8"))
    assert len(named) > 10
    store = sample_run.folder.parents[1]
    ids = scan_parts(sample_run.parts("policy_results")).select("policy_id").collect()["policy_id"]
    assert set(named) <= set(ids)
    for policy in named[-2:]:
        assert execute(["explain", policy, "--store", str(store)]) == 0
        assert policy in capsys.readouterr().out
