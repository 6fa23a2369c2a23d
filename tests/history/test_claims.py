"""The file of exits, unpaid and unreported claims, the ledger and another system's figures."""

import math

import pytest

from pipelines.audit.reproduce import reproduce_run
from pipelines.job.runner import Runner
from tests.history.office import PREVIOUS, A, B, C, left, row


def q(age):
    return 1 - math.exp(-A - B * C**age * (C - 1) / math.log(C))


def test_a_claim_is_outstanding_until_it_is_paid(office):
    pension = {"product": "PENSION", "term": None, "sum_assured": 1200}
    book = [row("K"), row("D"), row("S"), row("M", term=9), row("P", **pension)]
    book += [row("D", cover=name, product="TERM", term=n) for name, n in (("on", 20), ("off", 5))]
    exits = [
        {"policy_id": "D", **left("2024-12-20", paid_date="2025-01-10")},
        {"policy_id": "S", **left("2024-12-31", "surrender")},
        {"policy_id": "M", **left("2024-07-01", "maturity")},
        {"policy_id": "P", **left("2024-12-20", exit_amount=500)},
    ]
    first = office.run(2024, book, exits=exits)
    value = first.of("benefits")["S"]
    assert value == pytest.approx(41_898.93, abs=0.005)
    due = {"D": 100_000, "D/on": 100_000, "S": value, "M": 100_000, "P": 500}
    assert first.of("claims_outstanding") == pytest.approx({"K": 0, "D/off": 0, **due})
    assert not first.warned("contract's end")

    # A new surrender charge does not alter a claim that was charged.
    exits = [{"policy_id": "M", "paid_date": "2025-02-01"}]
    second = office.run(2025, [row("K")], PREVIOUS, "surrender_charge = 0.5\n", exits=exits)
    unpaid = {name: x for name, x in second.of("claims_outstanding").items() if x}
    assert unpaid == pytest.approx({"S": value, "P": 500})
    assert second.totals["benefits"] == second.totals["late_claims"] == 0
    assert "2 rows" in second.warned("stays outstanding")[0]
    assert reproduce_run(second.run, Runner()).identical


def test_a_claim_of_an_earlier_year_is_found_in_a_first_run(office):
    rows = [
        row("old", **left("2022-03-01")),
        row("paid", **left("2022-03-01", paid_date="2022-04-01")),
    ]
    rows += [row("matured", term=8, count=2), row("K")]
    found = office.run(2025, rows).of("claims_outstanding")
    assert found == pytest.approx({"old": 100_000, "paid": 0, "matured": 200_000, "K": 0})


def test_exits_that_cannot_be_applied_stop_even_a_run_that_continues(office):
    book = [row(name) for name in "ABCDE"] + [row("A", cover="x"), row("F", **left("2025-05-05"))]
    exits = [
        {"policy_id": "A", **left("2025-03-01", exit_amount=5)},
        *({"policy_id": "B", **left("2025-03-01")} for _ in range(2)),
        {"policy_id": "C", **left("2014-03-01")},
        {"policy_id": "D", **left("soon")},
        {"policy_id": "E", **left("2025-03-01", "matured")},
        {"policy_id": "F", **left("2025-03-01")},
    ]
    said = "\n".join(office.refusal(2025, book, 'on_reject = "continue"\n', exits=exits))
    for words in (
        'exits.csv line 2, policy A: exit_amount "5.0": it is one amount for 2 covers',
        "are on exits.csv line 3 and exits.csv line 4",
        "before the issue date 2015-07-01 (exits.csv line 5)",
        'exits.csv line 6, policy D: exit_date "soon"',
        "no cover of this policy reaches its end on this date",
        "the file of exits has 2025-03-01 (exits.csv line 8)",
    ):
        assert words in said


def test_last_years_surrender_value_floors_the_opening_reserve(office):
    floor = 'reserve_floor = "surrender_value"\n'
    office.run(2024, [row("A", surrender_value=45_000)], more=floor)
    year = office.run(2025, [row("A", surrender_value=50_000)], PREVIOUS, floor)
    assert (year.totals["opening_booked_reserve"], year.totals["booked_reserve"]) == (45e3, 50e3)
    assert year.steps() == {}


def test_unreported_claims_the_ledger_and_another_system(office):
    one_year = {"product": "TERM", "issue_date": "2024-01-01", "term": 3}
    rows = [
        row("T", **one_year, OLD="n"),
        row("P", product="PENSION", term=None, issue_date="2025-01-01", sum_assured=1000),
        row("right", OLD="46.783,56"),
        row("wrong", OLD="46.000,00"),
    ]
    sections = """
        [policies]
        file = "policies.csv"
        empty_values = ["n"]
        [claims]
        unreported_months = 3
        [ledger]
        benefits = 900
        premiums = { ENDOW = 7000 }
        [compare]
        reserve = "old"
        tolerance = 0.01
    """
    year = office.run(2025, rows, more=sections)
    unreported = dict(year.sql("FROM unreported_claims").rows())
    # The term cover is in its last year, at whose end there is no reserve.
    assert unreported["TERM"] == pytest.approx(3 / 12 * q(42) * 100_000)
    assert unreported["PENSION"] == 0
    assert year.totals["unreported_claims"] == pytest.approx(sum(unreported.values()))

    lines = year.sql("SELECT line, product, difference FROM ledger_differences").rows()
    assert lines == [
        ("premiums", "ENDOW", pytest.approx(7_583.71 - 7000, abs=0.005)),
        ("benefits", None, pytest.approx(100)),
    ]
    differences = year.of("difference", "system_differences")
    assert differences.keys() == {"T", "P", "wrong"}
    assert differences["wrong"] == pytest.approx(783.56, abs=0.005)
    sizes = year.sql("SELECT size, covers FROM system_comparison WHERE product = 'ENDOW'")
    assert sizes.rows() == [("within tolerance", 1), ("100 to 1,000", 1)]
    assert year.of("OLD", "policies")["right"] == "46.783,56"
    assert "3 of 4 covers" in year.warned("the other system")[0]


def test_a_comparison_names_what_it_cannot_find(office):
    *_, said = office.refusal(2025, [row("A", old=1)], more='[compare]\nreserv = "old"\n')
    assert 'did you mean "reserve"' in said
    [said] = office.refusal(2025, [row("A", old=1)], more='[compare]\nreserve = "olde"\n')
    assert 'compare: there is no column "olde"' in said
