import csv
import re
import shutil
from dataclasses import replace
from functools import cache
from itertools import pairwise

import pytest

from pipelines.explain import stored
from tests.explain.company import write_company
from tests.explain.conftest import ENDOWMENT

MAIN = ["k", "age", "q", "premium", "death_benefit", "reserve", "savings_premium", "risk_premium"]
MAIN += ["amount_at_risk", "loss_variance"]


@pytest.fixture(scope="module")
def rows(explain):
    return cache(lambda policy: explain(policy, "--format", "json").rows)


def test_the_rows_hold_the_recursion_and_give_the_stored_reserve(rows, results):
    years = rows("007")
    assert list(years[0])[:10] == MAIN
    assert [(row["k"], row["age"]) for row in years] == [(k, 40 + k) for k in range(11)]
    assert (years[0]["reserve"], years[10]["reserve"]) == (0, pytest.approx(1000))
    for now, later in pairwise(years):
        expected = now["q"] * 1000 + (1 - now["q"]) * later["reserve"]
        assert (now["reserve"] + now["premium"]) * 1.05 == pytest.approx(expected, rel=1e-12)
        assert now["savings_premium"] + now["risk_premium"] == pytest.approx(
            now["premium"], rel=1e-12
        )
    # Issued on 1 July, so half of the sixth year has passed.
    halfway = (years[5]["reserve"] + years[5]["premium"] + years[6]["reserve"]) / 2
    assert results["007"]["reserve"] == pytest.approx(halfway, rel=1e-12)


def test_csv_has_the_same_figures_and_nothing_else(explain, rows):
    outcome = explain("007", "--format", "csv")
    read = csv.DictReader(outcome.out.splitlines())
    assert [{name: float(cell) for name, cell in row.items()} for row in read] == rows("007")
    assert not outcome.err


def test_count_multiplies_amounts_and_variance_but_no_rate(rows, explain):
    one, three = rows("007")[4], rows("three")[4]
    assert three["q"] == one["q"]
    assert [three[name] for name in MAIN[3:]] == pytest.approx([3 * one[name] for name in MAIN[3:]])
    assert "all 3 policies" in explain("three").out


def test_rows_follow_the_lives_that_were_really_alive(rows, results):
    years = rows("widow")
    assert [(row["alive_1"], row["alive_2"]) for row in years] == [(1, 1)] * 3 + [(0, 1)] * 8
    assert years[0]["reserve"] == 0
    now, later = years[5:7]
    alone = now["q"] * 1000 + (1 - now["q"]) * later["reserve"]
    assert (now["reserve"] + now["premium"]) * 1.05 == pytest.approx(alone, rel=1e-12)
    halfway = (now["reserve"] + now["premium"] + later["reserve"]) / 2
    assert results["widow"]["reserve"] == pytest.approx(halfway, rel=1e-12)


def test_a_paid_up_policy_pays_no_more_and_keeps_its_reduced_sum(rows, results):
    years = rows("paid-up")
    assert [row["premium"] > 0 for row in years] == [True] * 4 + [False] * 7
    assert years[0]["zillmer_reserve"] == pytest.approx(-25)
    assert years[7]["death_benefit"] == pytest.approx(results["paid-up"]["paid_up_sum"])
    assert 300 < years[7]["death_benefit"] < 600


def test_causes_add_up(rows):
    year = rows("accident")[2]
    for name in ("q", "risk_premium"):
        parts = [year[f"{name}_{cause}"] for cause in ("death", "accident", "lapse")]
        assert all(parts)
        assert sum(parts) == pytest.approx(year[name], rel=1e-12)


@pytest.mark.parametrize("width", [80, 120])
@pytest.mark.parametrize("policy", ["007", "paid-up", "first death", "accident", "guaranteed"])
def test_the_table_fits_and_shows_how_the_figures_follow(
    explain, results, monkeypatch, policy, width
):
    monkeypatch.setenv("COLUMNS", str(width))
    outcome = explain(policy)
    assert (outcome.status, outcome.err) == (0, "")
    assert max(map(len, outcome.out.splitlines())) <= width
    for name in ("technical_interest", "risk_cost", "gain_risk", "technical_gain", "premiums"):
        amount = re.escape(f"{results[policy][name]:z,.2f}")
        assert re.search(rf"^{name} .* {amount}$", outcome.out, re.MULTILINE)
    assert abs(float(re.search(r"= residual +(\S+)", outcome.out)[1])) < 1e-9
    assert ("surrender_value" in outcome.out) == (policy in ("paid-up", "guaranteed"))


def test_the_table_shows_policy_time_and_the_strain(explain, results):
    out = explain("=1+1").out
    # 15 March is day 15 of the 31 in the ninth policy month.
    assert re.search(rf"^s = .* 0.500000 +{(8 + 15 / 31) / 12:.6f}$", out, re.MULTILINE)
    strain = results["=1+1"]["risk_cost"] - results["=1+1"]["gain_risk"]
    assert re.search(rf"^strain +{strain:,.2f}$", out, re.MULTILINE)


@pytest.mark.parametrize("policy", ["ended", "future"])
def test_a_policy_outside_the_period_says_so(explain, policy):
    assert "not in force in the period" in explain(policy).out


def test_policy_time_before_issue_has_no_negative_zero(explain):
    assert re.search(r"^k = M div 12 +0 +0$", explain("strained").out, re.MULTILINE)


def test_an_id_cannot_steer_the_terminal(explain):
    out = explain("<r>[red]\x1b[2J</r>").out
    assert "<r>[red]\\x1b[2J</r>" in out
    assert "\x1b" not in out


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ("7", 'has no policy "7"; did you mean "007"'),
        ("WIDOW", 'did you mean "widow"?'),
        ("' OR 1=1 (", 'its ids look like "007"'),
        ("\udcff", "not valid text"),
        ("rejected", 'line 26, sex "X": basis "plain" has no table for "X"'),
    ],
)
def test_an_unknown_or_rejected_policy_is_explained(explain, policy, words):
    outcome = explain(policy)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_an_earlier_run_is_explained_on_its_own_terms(lifeval, tmp_path):
    ids, store = [], ("--store", tmp_path / "store")
    for amount in (1000, 2000):
        run_file = write_company(tmp_path, [ENDOWMENT | {"sum_assured": amount}])
        ids += [lifeval("run", run_file, "--direct", "--format", "json", *store).rows[0]["run_id"]]
    for choice, amount in (((), 2000), (("--run", ids[0][:-2]), 1000)):
        years = lifeval("explain", "p0", "--format", "json", *choice, *store).rows
        assert years[0]["death_benefit"] == amount


def test_a_stored_figure_that_is_wrong_is_pointed_out(explain, monkeypatch):
    find_covers = stored.find_covers

    def wrongly(*arguments):
        (policy,) = find_covers(*arguments)
        result = policy.result | {"gain_risk": policy.result["gain_risk"] + 0.001}
        return [replace(policy, result=result)]

    monkeypatch.setattr(stored, "find_covers", wrongly)
    outcome = explain("007")
    assert outcome.status == 1
    assert "gain_risk is stored as" in outcome.err
    assert "figures agree" not in outcome.out


def test_a_reserving_table_that_starts_late_leaves_the_early_years_empty(explain):
    years = explain("late table", "--format", "json").rows
    assert years[3]["booked_reserve"] is None
    assert years[4]["booked_reserve"] > 0
    assert "figures agree" in explain("late table").out


def test_a_damaged_part_is_not_explained(lifeval, store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store", copy_function=shutil.copyfile)
    (part,) = copy.glob("runs/*/policy_results/part-00000.parquet")
    content = bytearray(part.read_bytes())
    content[len(content) // 2] ^= 1
    part.write_bytes(content)
    outcome = lifeval("explain", "007", "--store", copy, "--format", "json")
    assert (outcome.status, outcome.out) == (1, "")
    assert part.name in outcome.err
