"""Covers, alterations, statuses and editions."""

import pytest

from pipelines.audit.diff import diff_runs
from pipelines.audit.reproduce import reproduce_run
from pipelines.job.history import covers
from pipelines.job.runner import Runner
from tests.history.office import PREVIOUS, left, row

RIDER = {"product": "TERM", "issue_date": "2020-07-01", "entry_age": 45, "term": 15}


def test_a_policy_is_counted_once_however_its_rows_are_batched(office):
    rows = [
        row("A", cover="a rider", **RIDER, **left("2025-03-01")),
        row("B", sum_assured=120_000, altered_on="2025-02-01"),
        row("B", sum_assured=500_000, altered_on="2026-02-01"),
        row("A", cover="main", **left("2025-03-01")),
        row("C", insured_id="A", entry_age=44),
        row("B", altered_on="2015-07-01"),
        row("B", cover="same day", product="TERM"),
    ]
    year = office.run(2025, rows)
    main = {"A/a rider": False, "A/main": True, "B": True, "B/same day": False, "C": True}
    assert year.of("main_cover", "policies") == main
    assert year.of("insured_id", "policies")["B"] == "B"
    assert year.of("sum_assured")["B"] == 120_000
    moved = "SELECT sum(opening), sum(deaths), sum(alterations) FROM movement GROUP BY measure"
    assert sorted(year.sql(moved).rows()) == [(3, 1, 0), (500_000, 200_000, 20_000)]
    deaths = year.sql("SELECT sum(actual), sum(actual_amount) FROM actual_expected")
    assert deaths.row(0) == (1, 200_000)
    assert year.sql("FROM cause_results").height == 5
    assert "line 6, policy C" in year.warned("another on the same life ended by death")[0]
    assert "3 rows" in year.warned("the age differs")[0]
    assert (year.run.manifest.rows_read, year.run.manifest.rows_valued) == (7, 7)

    cut = office.run(2025, rows, more="[execution]\nbatch_rows = 3\n")
    assert cut.run.manifest.results_digest == year.run.manifest.results_digest
    assert diff_runs(year.run, cut.run) == []


@pytest.mark.parametrize("batch_rows", [2, 4])
def test_what_one_batch_suggests_gives_way_to_the_whole_book(office, batch_rows):
    rows = [
        # Alone, this row would have matured; and this cover would be the main one.
        row("longer", term=8, policy_status="in_force"),
        row("A", cover="rider", **RIDER),
        row("A", cover="later rider", **RIDER | {"issue_date": "2021-07-01"}),
        row("plain", policy_status="in_force"),
        row("longer", altered_on="2020-07-01", policy_status="in_force"),
        row("A"),
    ]
    year = office.run(2025, rows, more=f"[execution]\nbatch_rows = {batch_rows}\n")
    main = {"longer": True, "plain": True, "A": True, "A/rider": False, "A/later rider": False}
    assert year.of("main_cover", "policies") == main
    assert year.of("status") == dict.fromkeys(main, "in_force")
    assert year.of("source_rows", "policies") == dict.fromkeys(main, 1) | {"longer": 2}


def test_many_altered_covers_have_a_part_of_their_own_and_the_same_figures(office, monkeypatch):
    rows = [row("A"), row("A", altered_on="2020-07-01", term=25), row("plain")]
    few = office.run(2025, rows).run
    monkeypatch.setattr("pipelines.job.history.rewriting.SPLIT_ROWS", 1)
    many = office.run(2025, rows, keys="report.title = 'Another run'\n").run
    assert [len(run.parts("policy_results")) for run in (few, many)] == [1, 2]
    assert many.manifest.results_digest == few.manifest.results_digest


def test_a_large_book_is_compared_in_shares_of_its_lives(office, monkeypatch):
    monkeypatch.setattr(covers, "ROWS_AT_ONCE", 3)
    rows = [row(f"A{n}", insured_id=f"L{n}") for n in range(6)]
    rows += [row(f"B{n}", insured_id=f"L{n}", **({"entry_age": 60} if n else {})) for n in range(6)]
    year = office.run(2025, rows, more="[execution]\nbatch_rows = 5\n")
    (warning,) = year.warned("the age differs")
    assert "10 rows" in warning
    assert "line 3, policy A1" in warning


def test_every_fault_of_a_history_is_named_in_one_pass(office):
    rows = [
        *(row("twice", cover="x", altered_on="2020-01-01") for _ in range(2)),
        row("twice", cover="x"),
        row("early", altered_on="2015-01-01"),
        row("gone", **left("2020-01-01")),
        row("gone", altered_on="2021-01-01"),
        row("alone", altered_on="2021-01-01"),
        row("over", term=3),
        row("over", altered_on="2021-01-01"),
        row("aged"),
        row("aged", entry_age=41, altered_on="2021-01-01"),
        row("dead", policy_status="in_force", **left("2025-01-01")),
        row("paying", policy_status="paid up"),
        row("sound", policy_status="Death", **left("2025-01-01")),
        row("sound", cover="x", altered_on="2021-01-01", valuation_premium=3000),
    ]
    exits = [{"policy_id": "nobody", **left("2025-01-01")}]
    said = office.refusal(2025, rows, more="[execution]\nbatch_rows = 8\n", exits=exits)
    expected = {
        "policies.csv line 2, policy twice, cover x": "duplicate policy_id, cover and altered_on",
        "policies.csv line 3, policy twice, cover x": "also on policies.csv line 2",
        "policies.csv line 4, policy twice, cover x": "another row of this cover is at fault",
        "policies.csv line 5, policy early": "before the issue date",
        "policies.csv line 6, policy gone": "at fault, on policies.csv line 7",
        "policies.csv line 7, policy gone": "after the exit on 2020-01-01",
        "policies.csv line 8, policy alone": "in no other row and not in previous_run",
        "policies.csv line 9, policy over": "at fault, on policies.csv line 10",
        "policies.csv line 10, policy over": "the contract had ended by then",
        "policies.csv line 11, policy aged": "at fault, on policies.csv line 12",
        "policies.csv line 12, policy aged": "the same cover has 40 on policies.csv line 11",
        "policies.csv line 13, policy dead": "it left by death on 2025-01-01",
        "policies.csv line 14, policy paying": "it is in force",
        "exits.csv line 2, policy nobody": "no such policy or cover",
    }
    found = dict(line.split(": ", 1) for line in said[:-2])
    assert list(found) == list(expected)
    assert [place for place, words in expected.items() if words not in found[place]] == []
    assert not (office.store / "runs").exists()


def test_the_first_edition_keeps_such_headings_as_text_and_is_bridged_from(office):
    meanings = {"cover": "gold", "state": "TX", "currency": "n/a", "paid_up_sum": "none"}
    labels = '[policies]\nfile = "policies.csv"\nlabels = ["state"]\n'
    old = office.run(2024, [row("A", **meanings)], more=labels, edition=1)
    assert old.totals["reserve"] == pytest.approx(41_898.93, abs=0.005)
    assert old.sql("SELECT cover, state, currency, paid_up_sum FROM policies").to_dicts() == [
        meanings
    ]
    assert {"cover", "state", "currency"}.isdisjoint(old.sql("FROM policy_results").columns)
    named = [warning.split('"')[1] for warning in old.warned("only with edition = 2")]
    assert named == ["cover", "currency", "paid_up_sum"]

    new = office.run(2025, [row("A"), row("A", cover="gold", **RIDER)], PREVIOUS)
    assert new.of("step", "bridge_policies") == {"A/gold": "late_entries"}
    added = [x.item for x in diff_runs(old.run, new.run) if x.section == "added policies"]
    assert added == ["A, cover gold: booked_reserve"]
    assert reproduce_run(new.run, Runner()).identical


def test_the_first_edition_refuses_the_settings_of_the_second(office):
    mapped = '[policies]\nfile = "policies.csv"\ncolumns = { cover = "part" }\n'
    [said] = office.refusal(2025, [row("A", part="x")], more=mapped, edition=1)
    assert "cover needs edition = 2" in said
    [said] = office.refusal(2025, [row("A")], exits=[{"policy_id": "A"}], edition=1)
    assert "exits needs edition = 2" in said


def test_an_end_date_may_be_any_monthly_anniversary(office):
    ends = {"odd": "2026-01-31", "whole": "2035-07-01", "neither": "2026-01-15"}
    rows = [row(name, end_date=day) for name, day in ends.items()]
    for each in rows:
        del each["term"]
    year = office.run(2025, rows, 'on_reject = "continue"\n')
    assert year.of("[term, term_months]", "policies") == {"odd": [11, 127], "whole": [20, None]}
    assert "monthly anniversary" in year.of("reason", "rejects")["neither"]
