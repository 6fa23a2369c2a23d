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
        products = ["ENDOW", "TERM"]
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
    assert differences.keys() == {"T", "wrong"}
    assert differences["wrong"] == pytest.approx(783.56, abs=0.005)
    sizes = year.sql("SELECT size, covers FROM system_comparison WHERE product = 'ENDOW'")
    assert sizes.rows() == [("within tolerance", 1), ("100 to 1,000", 1)]
    assert year.of("OLD", "policies")["right"] == "46.783,56"
    assert "2 of 3 covers" in year.warned("the other system")[0]


def test_a_comparison_names_what_it_cannot_find(office):
    *_, said = office.refusal(2025, [row("A", old=1)], more='[compare]\nreserv = "old"\n')
    assert 'did you mean "reserve"' in said
    [said] = office.refusal(2025, [row("A", old=1)], more='[compare]\nreserve = "olde"\n')
    assert 'compare: there is no column "olde"' in said


def test_a_bonus_a_currency_and_a_state_are_carried_from_year_to_year(office):
    def settings(opening, closing):
        return f"""
            [profit_sharing.plain]
            method = "simple"
            rate = 0.01
            [exchange_rates]
            CHF = {{ opening = {opening}, closing = {closing}, average = 3.0 }}
            [tables.falls]
            law = "constant_force"
            mu = 0.02
            [bases.health]
            interest = 0.03
            mortality = "lives"
            transitions = {{ "active>sick" = "falls", "sick>active" = "falls" }}
            [products.INCOME]
            kind = "annuity"
            basis = "health"
            premium_term = 20
            annuity_by_state = {{ sick = 1 }}
        """

    keys = 'currency = "EUR"\n'
    swiss = {"currency": "CHF", "profit_sharing": "plain", "bonus_sum": 5000}
    income = {"product": "INCOME", "sum_assured": 1000}
    sick = {"state": "sick", "state_date": "2024-03-01"}
    book = [row("late", **swiss), row("stays", **swiss), row("ill", **income, **sick)]
    book += [row("fixed", **swiss, paid_up_date="2020-01-01"), row("told late", **income)]
    first = office.run(2024, book, keys, settings(2.0, 2.0))
    book = [x | {"bonus_sum": 6000} if "bonus_sum" in x else x for x in book[1:]]
    book[1] |= {"state": "active", "state_date": "2025-09-01"}
    book[3] |= sick
    exits = [{"policy_id": "late", **left("2024-12-31", paid_date=None)}]
    year = office.run(2025, book, keys + PREVIOUS, settings(2.5, 4.0), exits=exits)

    assert year.of("late_claims")["late"] == pytest.approx(3 * 106_000)
    assert year.of("claims_outstanding")["late"] == pytest.approx(4 * 106_000)
    assert year.of("paid_up_sum")["fixed"] == pytest.approx(2 * first.of("paid_up_sum")["fixed"])
    francs = sum(first.of("booked_reserve")[name] for name in ("late", "stays", "fixed"))
    assert year.steps()["exchange_difference"] == pytest.approx(francs / 4)
    changed = year.sql("SELECT policy_id FROM bridge_policies WHERE step = 'changed_data'")
    assert changed["policy_id"].to_list() == ["told late"]
    # The annuity of 1 July 2024, and that day's premium, which was not due.
    premium = first.of("gross_premiums")["told late"]
    assert year.of("late_claims")["told late"] == pytest.approx(1000 + premium)
    assert year.of("benefits")["ill"] == pytest.approx(1000)
