"""What the period's result bears beyond the gain. Every amount is by forward summation."""

from dataclasses import replace

import pytest

from tests.analyses.company import Company, Rates, moves, policy, premium, product, reserve, view
from tests.analyses.test_bridge import PLAIN, close, two_years

RATES = Rates()
A = policy("A")
V, P = reserve(A, RATES), premium(A, RATES)
PRODUCTS = PLAIN + product("TERM", "term") + product("PENSION", "annuity")
PENSION = {"product": "PENSION", "sum_assured": 1200, "annuity_frequency": 12}
COUPLE = PENSION | {"entry_age_2": 45, "annuity_by_survivors": "[0.5, 1]"}


def left(day, cause="death", amount=""):
    return {"exit_date": day, "exit_cause": cause, "exit_amount": amount}


# The terms of both years, what each year knew, the late claim and the late deaths.
HISTORIES = {
    "death": ({}, {}, left("2024-12-15"), 100_000, 1),
    "three alike": ({"count": 3}, {}, left("2024-12-15"), 300_000, 3),
    "two premiums ago": ({}, {}, left("2022-06-30"), 100_000 + 2 * P, 1),
    "surrender": ({}, {}, left("2023-06-30", "surrender", 30_000), 30_000 + P, 0),
    "annuitant": (PENSION, {}, left("2024-09-15"), -300, 1),
    "first death": (COUPLE, {}, {"death_date_2": "2024-08-15"}, -200, 1),
    "death taken back": ({}, left("2024-03-03"), {}, -100_000, -1),
    "reinstated": ({}, left("2023-03-03", "surrender", 20_000), {}, -20_000 - P, 0),
    "death moved on": ({}, left("2024-12-30"), left("2025-01-02"), -100_000, -1),
    "lapse was a death": ({}, left("2024-05-05", "lapse"), left("2024-04-04"), 100_000, 1),
    "amount": ({}, left("2024-05-05", amount=90_000), left("2024-05-05", amount=95_000), 5000, 0),
    "expired since": (
        {"product": "TERM", "issue_date": "2004-09-01"},
        {},
        left("2024-08-15"),
        100_000,
        1,
    ),
    "sum corrected too": ({}, {}, left("2024-12-15") | {"sum_assured": 120_000}, 120_000, 1),
    "paid-up": ({}, {}, {"paid_up_date": "2023-06-30"}, P, 0),
    "known": ({}, left("2024-05-05"), left("2024-05-05"), 0, 0),
    "in the period": ({}, {}, left("2025-05-05"), 0, 0),
}


@pytest.fixture(scope="module")
def late(tmp_path_factory):
    before, after = (
        [policy(name, **case[0] | case[year]) for name, case in HISTORIES.items()]
        for year in (1, 2)
    )
    return two_years(Company(tmp_path_factory.mktemp("late")), before, after, PRODUCTS, PRODUCTS)


@pytest.mark.parametrize("name", HISTORIES)
def test_a_late_claim_is_what_fell_due_less_what_was_counted(late, name):
    rows = view(late, "bridge_policies").filter(policy_id=name)
    assert (rows["late_claims"].sum(), rows["late_deaths"].sum()) == close(HISTORIES[name][3:])


def test_the_late_claims_are_a_total_of_the_run(late):
    assert late.manifest.totals["late_claims"] == close(sum(x[3] for x in HISTORIES.values()))


def makeham():
    earned = "earned_rate = 0.03\nactual_expenses = 0\n"
    law = '[tables.M]\nlaw = "makeham"\na = 0.0005\nb = 3e-5\nc = 1.1\nlast_age = 110\n'
    return f'{earned}{law}[bases.tariff]\ninterest = 0.03\nmortality = "M"\n{product("ENDOW")}'


def mid_year(name, **terms):
    return policy(name, **{"issue_date": "2015-07-01"} | terms)


def test_a_late_death_turns_the_release_of_its_reserve_into_a_loss(company):
    before = [mid_year("A"), mid_year("K")]
    after = [mid_year("A", **left("2024-12-15", amount=100_000)), mid_year("K")]
    run = two_years(company, before, after, makeham(), makeham())
    assert run.manifest.result == pytest.approx(221.08 + 41_898.93 - 100_000, abs=0.01)


def test_a_policy_that_left_at_its_end_matures_with_no_gain(company):
    before = [mid_year("K"), mid_year("M", issue_date="2005-07-01"), mid_year("gone")]
    run = two_years(company, before, before[:1], makeham(), makeham())
    assert run.manifest.result == pytest.approx(221.08, abs=0.005)
    released = {("M", "matured"): -98_543.69, ("gone", "missing"): -41_898.93}
    assert moves(run) == pytest.approx(released, abs=0.005)
    assert list(run.manifest.at_stake.values()) == pytest.approx([-41_898.93, 100_000], abs=0.005)


def test_the_reserve_of_a_rejected_policy_is_no_gain(company):
    after = [A, policy("B", sum_assured="much")]
    run = two_years(company, [A, policy("B")], after, 'on_reject = "continue"\n' + PLAIN)
    totals = run.manifest.totals
    assert (totals["result"], totals["absent_reserve"]) == close((totals["booked_gain"], V))


def stakes(run, words):
    return [amount for text, amount in run.manifest.at_stake.items() if words in text]


def test_a_changed_sum_or_term_warns_and_a_corrected_age_does_not(company):
    before = [mid_year(name) for name in ("indexed", "extended", "older")]
    changes = ({"sum_assured": 110_000}, {"term": 25}, {"entry_age": 41})
    after = [row | change for row, change in zip(before, changes, strict=True)]
    run = two_years(company, before, after, makeham(), makeham())
    assert stakes(run, "repriced from issue") == pytest.approx([4_189.89 - 10_718.63], abs=0.01)
    assert "(extended, indexed)" in run.manifest.warnings[0]
    assert "(+4,189.89 and -10,718.63)" in run.manifest.warnings[0]


def test_a_paid_up_sum_that_moves_warns_even_if_the_policy_has_died(company):
    def granted(rates):
        return reserve(A, rates, 2017) / sum(rates.values(43, 17)[:2])

    lower = replace(RATES, interest=0.02)
    paid_up = policy("A", paid_up_date="2017-12-31")
    before = [paid_up, policy("B")]
    after = [paid_up | left("2025-03-01"), policy("B")]
    run = two_years(company, before, after, lower.basis("tariff") + product("ENDOW"))
    assert stakes(run, "paid-up sum") == close([granted(lower) - granted(RATES)])


def test_a_stronger_reserving_basis_leaves_a_paid_up_sum_alone(company):
    rows = [policy("A", paid_up_date="2017-12-31")]
    strong = replace(RATES, interest=0.02).basis("strong") + RATES.basis("tariff")
    run = two_years(company, rows, rows, strong + product("ENDOW", more='reserve_basis = "strong"'))
    assert stakes(run, "paid-up sum") == []
    totals = run.manifest.totals
    assert totals["basis_changes"] > 0
    assert totals["result"] == close(totals["booked_gain"] - totals["basis_changes"])


def test_a_claim_that_neither_run_had_in_force_warns(company):
    unseen = policy("B", issue_date="2024-11-01", **left("2024-12-01"))
    long_ago = policy("C", **left("2019-12-01"))
    assert stakes(two_years(company, [A], [A, unseen, long_ago]), "neither run") == [100_000]


@pytest.mark.parametrize(
    ("rows", "last", "warned"),
    [
        (300, {}, "no issue and no exit"),
        (100, {}, None),
        (1, {"count": 1000}, None),
        (300, left("2025-04-04", "lapse"), None),
        (300, {"issue_date": "2025-04-04"}, None),
        (1, {"issue_date": "1960-01-01"}, "no policy is in force"),
        (1, left("2025-04-04"), None),
    ],
    ids=str,
)
def test_a_book_in_which_nothing_happens_warns(company, rows, last, warned):
    book = [*(policy(str(n)) for n in range(rows - 1)), policy("last", **last)]
    found = company.run(2025, book, "earned_rate = 0.03\n" + PLAIN).manifest.at_stake
    assert [warned in text for text in found] == ([True] if warned else [])
