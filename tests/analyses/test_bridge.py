"""Changes planted between two year-ends. Every amount is by forward summation."""

import random
from dataclasses import replace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pipelines.analyses import bridge, buckets
from pipelines.recalculation.compare import Comparison
from tests.analyses.company import Company, Rates, moves, policy, product, reserve, view
from valuation import formulas

OLD = Rates()
HEAVIER = replace(OLD, slope=0.0003)
NEW = replace(HEAVIER, interest=0.02)
AUTO = 'previous_run = "auto"\n'
PLAIN = OLD.basis("tariff") + product("ENDOW")
A = policy("A")
V = reserve(A, OLD)


def close(amounts):
    return pytest.approx(amounts, rel=1e-10, abs=1e-8)


def two_years(company, before, after, settings=PLAIN, first=PLAIN):
    company.run(2024, before, first)
    return company.run(2025, after, AUTO + settings)


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    lapsed = {"exit_date": "2024-05-05", "exit_cause": "lapse"}
    before = [
        policy("same"),
        policy("vanished", sum_assured=11_000),
        policy("faulty", sum_assured=12_000),
        policy("died", sum_assured=13_000),
        policy("revived", sum_assured=14_000, **lapsed),
        policy("raised", sum_assured=16_000),
        policy("table", product="EDITED"),
        policy("rate", product="CUT"),
        policy("method", product="ZILLMER"),
        policy("left", **lapsed),
        policy("dies now"),
    ]
    after = [
        policy("new", issue_date="2025-01-01"),
        policy("dies now", exit_date="2025-03-03", exit_cause="death"),
        policy("method", product="ZILLMER"),
        policy("rate", product="CUT"),
        policy("table", product="EDITED"),
        policy("raised", sum_assured=20_000),
        policy("found", sum_assured=15_000),
        policy("revived", sum_assured=14_000),
        policy("died", sum_assured=13_000, exit_date="2024-12-20", exit_cause="death"),
        policy("faulty", sum_assured="much"),
        policy("same"),
    ]
    common = PLAIN + product("EDITED", basis="edited") + product("CUT", basis="cut")
    first = OLD.basis("edited") + OLD.basis("cut") + product("ZILLMER", more="alpha_sum = 0.03")
    zillmer = 'alpha_sum = 0.03\nzillmer_sum = 0.025\nreserve_method = "zillmer"'
    second = HEAVIER.basis("edited") + replace(OLD, interest=0.02).basis("cut")
    second = 'on_reject = "continue"\n' + common + second + product("ZILLMER", more=zillmer)
    company = Company(tmp_path_factory.mktemp("planted"))
    return two_years(company, before, after, second, common + first)


PLANTED = {
    ("vanished", "missing"): -0.11 * V,
    ("faulty", "rejected"): -0.12 * V,
    ("died", "late_exits"): -0.13 * V,
    ("revived", "reinstatements"): 0.14 * V,
    ("found", "late_entries"): 0.15 * V,
    ("raised", "changed_data"): 0.04 * V,
    ("table", "changed_mortality"): reserve(A, HEAVIER) - V,
    ("rate", "changed_interest"): reserve(A, replace(OLD, interest=0.02)) - V,
    ("method", "changed_method"): -2500 * OLD.values(50, 10)[2] / OLD.values(40, 20)[2],
}


def test_each_planted_change_is_in_its_own_step(planted):
    assert moves(planted) == close(PLANTED)


def test_the_steps_lead_from_last_years_figure_to_the_opening_one(planted):
    steps = dict(view(planted, "bridge").group_by("step").agg(pl.sum("amount")).rows())
    expected = dict.fromkeys(steps, 0) | {step: amount for (_, step), amount in PLANTED.items()}
    expected["previous_closing"] = 5.52 * V
    expected["opening"] = sum(expected.values())
    assert steps == close(expected)
    assert view(planted, "policy_results")["opening_booked_reserve"].sum() == close(
        steps["opening"]
    )


def test_a_vanished_policy_is_warned_of_and_a_change_is_named(planted):
    assert any(
        "vanished from the extract" in w and "(vanished)" in w for w in planted.manifest.warnings
    )
    details = dict(view(planted, "bridge_policies").select("policy_id", "detail").rows())
    assert details["raised"] == "sum_assured 16000.0 → 20000.0"
    assert details["rate"] == "interest 0.03 → 0.02"
    assert details["faulty"].startswith('sum_assured "much": ')


def test_changes_to_one_policy_are_valued_in_order(company):
    older, late = policy("A", entry_age=45), policy("B")
    run = two_years(company, [A], [older, late], NEW.basis("tariff") + product("ENDOW"))
    assert moves(run) == close(
        {
            ("A", "changed_data"): reserve(older, OLD) - V,
            ("A", "changed_mortality"): reserve(older, HEAVIER) - reserve(older, OLD),
            ("A", "changed_interest"): reserve(older, NEW) - reserve(older, HEAVIER),
            ("B", "late_entries"): V,
            ("B", "changed_mortality"): reserve(A, HEAVIER) - V,
            ("B", "changed_interest"): reserve(A, NEW) - reserve(A, HEAVIER),
        }
    )


def test_a_product_pointed_at_another_basis(company):
    settings = NEW.basis("other") + product("ENDOW", basis="other")
    steps = {
        "changed_mortality": reserve(A, HEAVIER) - V,
        "changed_interest": reserve(A, NEW) - reserve(A, HEAVIER),
    }
    expected = {(name, step): amount for name in "AB" for step, amount in steps.items()}
    run = two_years(company, [A], [A, policy("B")], settings)
    assert moves(run) == close(expected | {("B", "late_entries"): V})


def test_a_reserve_basis_added_keeps_the_premium(company):
    strong = product("ENDOW", more='reserve_basis = "strong"')
    run = two_years(company, [A], [A], OLD.basis("tariff") + NEW.basis("strong") + strong)
    heavier, final = (reserve(A, rates, premium_rates=OLD) for rates in (HEAVIER, NEW))
    assert moves(run) == close(
        {("A", "changed_mortality"): heavier - V, ("A", "changed_interest"): final - heavier}
    )


def test_a_products_mortality_factor_is_an_assumption_and_a_policys_is_data(company):
    settings = OLD.basis("tariff") + product("ENDOW", more="mortality_factor = 1.2")
    rated = policy("B", mortality_factor=2)
    run = two_years(company, [A, policy("B")], [A, rated], settings)
    assert moves(run) == close(
        {
            ("A", "changed_mortality"): reserve(A, replace(OLD, factor=1.2)) - V,
            ("B", "changed_data"): reserve(A, replace(OLD, factor=2)) - V,
        }
    )


def test_a_renamed_basis_and_a_default_written_out_are_no_change(company):
    settings = OLD.basis("renamed") + product("ENDOW", basis="renamed")
    run = two_years(company, [A], [policy("A", premium_frequency=1, branch="north")], settings)
    assert moves(run) == {}


def test_a_changed_age_rule_is_a_change_of_mortality(company):
    born = policy("A", entry_age="", birth_date="1974-03-01")
    settings = OLD.basis("tariff") + 'age_rule = "next_birthday"\n' + product("ENDOW")
    change = reserve(policy("A", entry_age=41), OLD) - V
    assert moves(two_years(company, [born], [born], settings)) == close(
        {("A", "changed_mortality"): change}
    )


def test_a_policy_that_changes_product_leaves_one_and_enters_the_other(company):
    term = policy("A", product="TERM")
    settings = PLAIN + NEW.basis("risk") + product("TERM", "term", "risk")
    rows = view(two_years(company, [A], [term], settings), "bridge").filter(step="changed_data")
    assert dict(rows.select("product", "amount").rows()) == close(
        {"ENDOW": -V, "TERM": reserve(term, NEW)}
    )


def test_policies_that_last_years_table_cannot_value(company):
    longer = replace(HEAVIER, first_age=20)
    younger, late = policy("A", entry_age=25), policy("B", entry_age=22)
    settings = replace(longer, interest=0.02).basis("tariff") + product("ENDOW")
    run = two_years(company, [A], [younger, late], settings)
    assert moves(run) == close(
        {
            ("A", "not_separable"): reserve(younger, longer) - V,
            ("A", "changed_interest"): reserve(younger, NEW) - reserve(younger, longer),
            ("B", "late_entries"): reserve(late, longer),
            ("B", "changed_interest"): reserve(late, NEW) - reserve(late, longer),
        }
    )
    assert any("could not be valued one by one (A)" in w for w in run.manifest.warnings)


def test_a_first_death_reported_late(company):
    more = 'life_status = "last_survivor"\npremium_term = 1'
    settings = OLD.basis("tariff") + product("ENDOW", "pure_endowment", more=more)
    couple = policy("A", entry_age_2=50)
    run = two_years(
        company, [couple], [couple | {"death_date_2": "2024-06-30"}], settings, settings
    )
    v = 1.03**-10
    first, second = (OLD.values(age, 10)[1] / v for age in (50, 60))
    either = first + second - first * second
    assert moves(run) == close({("A", "late_exits"): 100_000 * v * (first - either)})


def test_a_late_death_within_a_guarantee_leaves_the_guaranteed_payments(company):
    settings = OLD.basis("tariff") + product("ENDOW", "annuity", more="guarantee_term = 13")
    died = policy("A", exit_date="2024-06-30", exit_cause="death")
    run = two_years(company, [A], [died], settings, settings)
    after_the_guarantee = OLD.values(50, 10)[2] - OLD.values(50, 3)[2]
    assert moves(run) == close({("A", "late_exits"): -100_000 * after_the_guarantee})
    assert view(run, "movement")["opening"].to_list() == [0, 0]


def test_a_vanished_policy_without_a_reserve_is_still_listed(company):
    future = policy("B", issue_date="2025-02-01")
    assert moves(two_years(company, [A, future], [A])) == {("B", "missing"): 0}


def test_the_bridge_is_the_same_in_any_row_order_and_in_many_ranges(company, monkeypatch):
    rows = [policy(f"P{n}", entry_age=30 + n % 30, sum_assured=1000 + n) for n in range(90)]
    changed = [row | {"sum_assured": 5} if n % 7 == 0 else row for n, row in enumerate(rows[5:])]
    settings = NEW.basis("tariff") + product("ENDOW")
    whole = two_years(company, rows[:-5], changed, settings)
    random.Random(1).shuffle(changed)
    monkeypatch.setattr(buckets, "BUCKET_ROWS", 60)
    pieces = company.run(2025, changed, AUTO + settings + "[execution]\nbatch_rows = 25\n")
    assert len(pieces.parts("bridge_policies")) >= 3
    assert_frame_equal(*(view(run, "bridge_policies") for run in (whole, pieces)), check_exact=True)
    assert_frame_equal(*(view(run, "bridge") for run in (whole, pieces)), rel_tol=1e-12)


def shift_last_years_figures(monkeypatch, amount):
    """As if the previous run had worked out other reserves."""
    cross = bridge.cross

    def shifted(old, *others):
        return cross(old.with_columns(pl.col("booked") + amount), *others)

    monkeypatch.setattr(bridge, "cross", shifted)
    published = bridge._published
    monkeypatch.setattr(bridge, "_published", lambda run: published(run) + amount)


def test_an_unchanged_policy_that_is_off_by_a_thousandth_of_a_cent_stops_the_run(
    company, monkeypatch, capsys
):
    company.run(2024, [A], PLAIN)
    shift_last_years_figures(monkeypatch, 1e-5)
    assert company.status(2025, [A], AUTO + PLAIN) == 1
    assert "furthest off is policy A" in capsys.readouterr().err


def test_what_another_release_works_out_differently_is_a_step(company, monkeypatch):
    floored = formulas.floored_reserve
    with pytest.MonkeyPatch.context() as release:  # one that booked 7 more, and did not notice
        release.setattr(formulas, "floored_reserve", lambda *given: floored(*given) + 7)
        release.setattr("pipelines.job.steps.compare", lambda *_: Comparison())
        company.run(2024, [A], PLAIN)
    monkeypatch.setattr(bridge, "same_software", lambda _: False)
    run = company.run(2025, [A], AUTO + PLAIN)
    assert moves(run) == close({("A", "changed_program"): -7})
    assert any("release of lifeval" in warning for warning in run.manifest.warnings)


def test_what_another_machine_rounds_differently_is_no_step(company, monkeypatch):
    company.run(2024, [A], PLAIN)
    shift_last_years_figures(monkeypatch, 1e-10)
    monkeypatch.setattr(bridge, "same_software", lambda _: False)
    assert moves(company.run(2025, [A], AUTO + PLAIN)) == {}


def test_the_hash_of_the_code_changes_no_bit_of_the_bridge(company, monkeypatch):
    rows = [policy(f"P{n}", entry_age=30 + n, issue_date=f"2015-{n}-17") for n in range(10, 13)]
    same = two_years(company, rows, rows, NEW.basis("tariff") + product("ENDOW"))
    monkeypatch.setattr(bridge, "same_software", lambda _: False)
    other = company.run(2025, rows[::-1], AUTO + NEW.basis("tariff") + product("ENDOW"))
    assert other.run_id != same.run_id
    for name in ("bridge", "bridge_policies"):
        assert_frame_equal(view(same, name), view(other, name), check_exact=True)


def test_a_policy_that_the_bridge_loses_stops_the_run(company, monkeypatch, capsys):
    company.run(2024, [A, policy("B")], PLAIN)
    cross = bridge.cross
    monkeypatch.setattr(bridge, "cross", lambda old, *others: cross(old.head(1), *others))
    assert company.status(2025, [A], AUTO + PLAIN) == 1
    assert "bridge_total failed" in capsys.readouterr().err


def test_a_previous_run_that_was_altered_is_refused(company, capsys):
    part = company.run(2024, [A], PLAIN).parts("policy_results")[0]
    part.chmod(0o644)
    part.write_bytes(part.read_bytes()[::-1])
    assert company.status(2025, [A], AUTO + PLAIN) == 2
    assert "is not what was published" in capsys.readouterr().err
