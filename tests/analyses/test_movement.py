"""The analyses that every run has, on a book small enough to count by hand."""

from datetime import date, timedelta

import polars as pl
import pytest
from scipy.stats import chi2

from tests.analyses.company import Company, Rates, policy, product, reserve, view
from valuation.analyses import experience, movement
from valuation.analyses.experience import poisson_limits, regroup

RATES = Rates()
SETTINGS = RATES.basis("tariff") + product("ENDOW") + product("TERM", "term")
ACCIDENTS = (
    "[tables.accident]\nfirst_age = 0\nq = [0.001]\nlast_rate_repeats = true\n"
    '[bases.double]\ninterest = 0.03\nmortality = "tariff"\n'
    'decrements = { accident = "accident" }\n'
) + product("DOUBLE", "term", "double")


def left(cause, day="2025-06-30"):
    return {"exit_date": day, "exit_cause": cause}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    rows = [
        policy("stays", sum_assured=1, count=3),
        policy("new", sum_assured=10, issue_date="2025-12-31"),
        policy("brief", sum_assured=100, issue_date="2025-01-01", **left("lapse")),
        policy("dies", sum_assured=1_000, **left("death", "2025-12-31")),
        policy("surrenders", sum_assured=10_000, **left("surrender", "2025-01-01")),
        policy("matures", sum_assured=100_000, issue_date="2005-01-01"),
        policy("leaves later", sum_assured=1_000_000, **left("death", "2026-01-01")),
        policy("left before", **left("death", "2024-12-31")),
        policy("matured before", issue_date="2004-12-31"),
        policy("not yet", issue_date="2026-01-01"),
        policy("expires", product="TERM", sum_assured=5, issue_date="2005-12-31"),
        policy("accident", product="DOUBLE", sum_assured=7, **left("accident")),
        policy("careful", product="DOUBLE", sum_assured=20, count=100),
    ]
    settings = SETTINGS + ACCIDENTS + "[execution]\nbatch_rows = 7\n"
    return Company(tmp_path_factory.mktemp("book")).run(2025, rows, settings)


def test_movement_in_numbers_and_sums_assured(run):
    # opening, new, deaths, other causes, surrenders, lapses, maturities, expiries, closing
    assert view(run, "movement").rows() == [
        ("DOUBLE", "policies", 101, 0, 0, 1, 0, 0, 0, 0, 100),
        ("ENDOW", "policies", 7, 2, 1, 0, 1, 1, 1, 0, 5),
        ("TERM", "policies", 1, 0, 0, 0, 0, 0, 0, 1, 0),
        ("DOUBLE", "sum_assured", 2007, 0, 0, 7, 0, 0, 0, 0, 2000),
        ("ENDOW", "sum_assured", 1_111_003, 110, 1000, 0, 10_000, 100, 100_000, 0, 1_000_013),
        ("TERM", "sum_assured", 5, 0, 0, 0, 0, 0, 0, 5, 0),
    ]


def test_a_run_has_only_the_views_that_it_asks_for(run):
    optional = {"bridge", "bridge_policies", "sensitivities", "cash_flows", "claims_distribution"}
    assert not optional & set(run.views())
    assert view(run, "risk")["measure"].to_list() == ["loss_standard_deviation"]


def test_a_status_that_contradicts_the_dates_stops_the_run(company, monkeypatch, capsys):
    tally = movement.tally

    def mistaken(policies, results, *rest):
        return tally(policies, results.with_columns(status=pl.lit("death")), *rest)

    monkeypatch.setattr(movement, "tally", mistaken)
    assert company.status(2025, [policy("A")], SETTINGS) == 1
    assert "exits = closing" in capsys.readouterr().err


@pytest.mark.parametrize("day", ["2024-02-28", "2024-02-29", "2025-02-28", "2025-03-01"])
def test_the_end_of_the_term_around_29_february(day):
    day = date.fromisoformat(day)
    issued = [date(2020, 2, 26) + timedelta(days) for days in range(7)]
    policies = pl.DataFrame(
        [(issue, term) for issue in issued for term in (4, 5, None)],
        ["issue_date", "term"],
        orient="row",
    )
    end = pl.col("issue_date").dt.offset_by(pl.format("{}y", pl.col("term").fill_null(99)))
    found, expected = policies.select(a=movement.in_force(policies, day), b=end > day)
    assert found.to_list() == expected.to_list()


def test_actual_against_expected_by_cause(run):
    cells = view(run, "actual_expected").filter(product="DOUBLE")
    assert cells.select("cause", "age_band").rows() == [("accident", "50-59"), ("death", "50-59")]
    accident, death = cells.rows(named=True)
    assert (death["actual"], death["expected"]) == pytest.approx((0, 101 * RATES.q(50)))
    assert (accident["actual"], accident["expected"]) == pytest.approx((1, 0.101))
    assert (accident["actual_amount"], accident["expected_amount"]) == pytest.approx((7, 2.007))
    assert accident["amount_variance"] == pytest.approx(0.001 * (49 + 100 * 400))
    # The published 95% limits for a Poisson count of 1 are 0.0253 and 5.5716.
    limits = accident["ratio_lower"], accident["ratio_upper"]
    assert limits == pytest.approx((0.0253 / 0.101, 5.5716 / 0.101), rel=1e-3)


def test_a_death_is_in_the_age_band_of_the_lives_that_shared_its_risk(company):
    july = {"issue_date": "2015-07-01"}  # aged 49 until the middle of 2025
    rows = [policy("stays", **july), policy("dies", **july, **left("death", "2025-02-01"))]
    cells = view(company.run(2025, rows, SETTINGS), "actual_expected")
    assert cells.select("age_band", "actual").rows() == [("50-59", 1)]
    # The policy year of a death counts to its end.
    assert cells["expected"][0] == pytest.approx(RATES.q(49) + RATES.q(50) / 2)


def test_a_death_in_a_basis_with_one_cause_is_counted_once(run):
    cells = regroup(view(run, "actual_expected"), ["cause"])
    assert cells.select("cause", "actual", "actual_amount").rows() == [
        ("accident", 1, 7),
        ("death", 1, 1000),
    ]


@pytest.mark.parametrize("count", [0.02, 0.3, 0.99, 1, 1.7, 5, 30, 198, 199.5, 200, 10**6])
def test_poisson_limits_are_garwoods(count):
    expected = chi2.ppf(0.025, 2 * count) / 2, chi2.ppf(0.975, 2 * count + 2) / 2
    assert poisson_limits(count) == pytest.approx(expected, rel=1e-5, abs=0)


def test_limits_by_amount_are_those_by_count_where_all_sums_are_equal():
    cells = pl.DataFrame(
        {"cause": ["death", "lapse"], "actual": [0.0, 0.0], "expected": [4.0, 0.0]}
    )
    cells = cells.with_columns(
        actual_amount=0.0,
        expected_amount=pl.col("expected") * 50,
        amount_variance=pl.col("expected") * 2500,
    )
    limits = regroup(cells, ["cause"]).select("^.*(lower|upper)$").rows()
    assert limits == [pytest.approx((0, 3.68887945 / 4) * 2), (None,) * 4]


def test_largest_risks_and_the_spread_of_the_loss(company):
    rows = [
        policy(f"P{n:02}", sum_assured=1000 * (n // 2 + 1), count=30 - n // 2, term=12)
        for n in range(26)
    ]
    rows.append(policy("gone", sum_assured=10**7, **left("death")))
    run = company.run(2025, rows, SETTINGS + "[execution]\nbatch_rows = 22\n")
    top = view(run, "largest_risks")
    assert top["policy_id"].to_list() == [f"P{n + m:02}" for n in range(24, 4, -2) for m in (0, 1)]
    one = rows[24] | {"count": 1}
    assert top["amount_at_risk"][0] == pytest.approx(13_000 - reserve(one, RATES, 2025))
    # In its last year an endowment pays the same on death and on survival.
    assert view(run, "risk")["value"][0] == pytest.approx(0, abs=1e-6)


def test_the_variances_of_independent_policies_add(company):
    rows = [
        policy("A", product="TERM", term=12, count=9),
        policy("B", product="TERM", term=12, count=16),
    ]
    run = company.run(2025, rows, SETTINGS + "[execution]\nbatch_rows = 1\n")
    q = RATES.q(51)
    assert view(run, "risk")["value"][0] == pytest.approx(5 * 100_000 / 1.03 * (q * (1 - q)) ** 0.5)


def test_a_rider_counts_its_moves_between_states_and_not_its_death():
    rider = {"policy_id": "A", "cover": "income", "product": "INCOME"}
    exits = {"expected_exits": 0.25, "actual_exits": 1.0}
    facts = {"status": "in_force", "age": 45, "sum_assured": 1000.0, "count": 1}
    causes = pl.DataFrame([rider | exits | {"cause": x} for x in ("active>sick", "sick>dead")])
    policies = pl.DataFrame({"entry_age": [40], "issue_date": [date(2020, 1, 1)]})
    results = pl.DataFrame([rider | exits | facts])
    found = experience.tally(policies, results, causes, date(2025, 12, 31), pl.Series([False]))
    counted = found.select("cause", "actual", "expected").rows()
    assert counted == [("active>sick", 1, 0.25), ("sick>dead", 0, 0)]
