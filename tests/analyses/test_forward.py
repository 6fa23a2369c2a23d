"""The run-off, stressed reserves and next year's claims of every kind of contract."""

from collections import Counter
from dataclasses import replace
from datetime import date
from functools import cache

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from schemas.basis import Basis
from schemas.run_file import Sensitivity
from tests.analyses.forward import ACCIDENT_RATE, SUM, Contract, death_rate
from tests.engine.books import accepted
from valuation.analyses import cell_years, run_off
from valuation.analyses.in_force import InForce
from valuation.analyses.next_year import next_year_claims
from valuation.analyses.stresses import stressed_reserves
from valuation.assumptions import Assumptions, Period
from valuation.engine.book import value_policies
from valuation.tables import Table

PENSION = Contract("annuity", annuity_frequency=4, premium_term=1)
DEFERRED = replace(PENSION, deferment=5, premium_term=5, premium_frequency=2)
COUPLE = Contract("term", ages=(45, 58), life_status="last_survivor", premium_frequency=4)
WIDOWS = replace(PENSION, ages=(58, 50), annuity_shares={"1+2": 1, "1": 1, "2": 0.6})
CONTRACTS = {
    "endowment": Contract(),
    "1 January": Contract(issue_date=date(2022, 1, 1)),
    "31 December": Contract(issue_date=date(2022, 12, 31), premium_frequency=12),
    "29 February": Contract(issue_date=date(2020, 2, 29), premium_frequency=3),
    "last year": Contract(issue_date=date(2018, 11, 5)),
    "for life": Contract("whole_life", ages=(63,), premium_term=8, premium_frequency=12),
    "shaped": Contract("term", benefit_step=-100, premium_growth=0.1, claims_paid="immediate"),
    "refund": Contract("pure_endowment", premium_refund_from_year=5),
    "accident": Contract(accidents=True, premium_frequency=6),
    "pension": PENSION,
    "arrears": replace(DEFERRED, annuity_timing="arrears", benefit_step=50),
    "guarantee to come": replace(DEFERRED, guarantee_term=2),
    "in guarantee": replace(PENSION, guarantee_term=6, dead=(1,), annuity_timing="arrears"),
    "joint": replace(COUPLE, life_status="joint"),
    "last survivor": COUPLE,
    "widowed": replace(COUPLE, dead=(1,)),
    "two of three": replace(COUPLE, kind="endowment", ages=(45, 58, 52), life_status="2"),
    "widow's pension": WIDOWS,
    "reversion": replace(WIDOWS, annuity_shares={"2": 1}, premium_term=6, premium_frequency=4),
}
DAYS = [date(2025, 12, 31), date(2025, 6, 30)]
YEAR_END = DAYS[0]
BASIS = {"interest": Contract.interest, "mortality": "t"}
ASSUMED = Assumptions(
    {
        "t": Table([death_rate(age) for age in range(40, 71)], 40),
        "a": Table([ACCIDENT_RATE] * 31, 40),
    },
    {
        "b": Basis(**BASIS),
        "accidents": Basis(**BASIS, decrements={"accident": "a"}),
        "strong": Basis(**BASIS | {"interest": 0.02}),
        "force": Basis(**BASIS, fractional_ages="constant_force"),
    },
    {name: {"basis": "b"} for name in ("P", *CONTRACTS)},
)
everywhere = pytest.mark.parametrize(
    ("name", "day"), [(name, day) for name in CONTRACTS for day in DAYS], ids=str
)


def held(day, *policies):
    return InForce(accepted(ASSUMED, *policies, period=Period(day, day)), ASSUMED, day)


@cache
def book(day):
    """Each contract as a product of its own, in rows of 1 and of 2 policies."""
    terms = [c.terms() | {"product": name} for name, c in CONTRACTS.items()]
    return held(day, *(row | {"count": count} for count in (1, 2) for row in terms))


@cache
def whole_book(analysis, day):
    return analysis(book(day))


def stressed(standing):
    shocks = [Sensitivity(), Sensitivity(interest_shift=-0.015, mortality_factor=1.2)]
    return [reserves.drop("row") for reserves in stressed_reserves(standing, shocks)]


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=1e-8)


def known(name):
    contract = CONTRACTS[name]
    return contract, contract.lives - set(contract.dead), contract.premium()


@everywhere
def test_the_run_off_is_that_of_the_calendar(name, day):
    contract, alive, premium = known(name)
    month, now = contract.time(day)
    expected = contract.flows(alive, month, now, premium)
    for year in range(day.year + (day == YEAR_END), contract.issue_date.year + contract.term):
        end = date(year, 12, 31)
        chances = contract.states(alive, now, contract.time(end)[1])
        if contract.guarantee_term and alive:
            begun = max(now, min(contract.deferment, contract.time(end)[1]))
            chances[frozenset()] -= contract.states(alive, now, begun)[frozenset()]
        expected[year, "reserve"] = sum(
            chance * contract.reserve(state, end, premium) for state, chance in chances.items()
        )
    rows = whole_book(run_off.run_off, day).filter(product=name)
    assert rows["year"].min() >= day.year + (day == YEAR_END)
    assert rows["gross_premiums"].to_list() == rows["premiums"].to_list()
    rows = rows.drop("product", "gross_premiums").unpivot(index="year").rows()
    found = Counter({(year, column): amount / 3 for year, column, amount in rows})
    keys = {*found, *expected}
    assert {key: found[key] for key in keys} == close({key: expected[key] for key in keys})


@everywhere
def test_stressed_reserves_keep_the_premium(name, day):
    contract, alive, premium = known(name)
    bases = (contract, replace(contract, interest=0.025, factor=1.2))
    for reserves, basis in zip(whole_book(stressed, day), bases, strict=True):
        expected = basis.reserve(alive, day, premium)
        assert reserves.row(list(CONTRACTS).index(name)) == close((expected, max(expected, 0)))


@everywhere
def test_next_years_claims_have_the_contracts_law(name, day):
    contract, alive, premium = known(name)
    month, now = contract.time(day)
    k, expected = month // 12, Counter()
    for year, *times in ((k, now, k + 1), (k + 1, k + 1, now + 1)):
        before, after = (contract.expected(contract.holds, alive, now, time) for time in times)
        for share, amount in contract.claims(year, premium) if year < contract.term else ():
            expected[round(amount, 6)] += share * (before - after)
    claims = whole_book(next_year_claims, day).filter(row=list(CONTRACTS).index(name))
    found = claims.group_by(pl.col("amount").round(6)).agg(pl.sum("probability")).rows()
    assert {amount: p for amount, p in found if amount} == close(
        {amount: p for amount, p in expected.items() if amount and p}
    )


@pytest.mark.parametrize("name", ["endowment", "accident", "pension", "last survivor", "reversion"])
def test_next_years_expected_strain_is_the_cost_of_risk(name):
    """For yearly payments, Σ q·(amount at risk) = (V_k + Π_k − b_k)·(1 + i) − V_{k+1}."""
    yearly = {"issue_date": date(2022, 1, 1), "premium_frequency": 1, "annuity_frequency": 1}
    contract = replace(CONTRACTS[name], **yearly)
    lives, premium = contract.lives, contract.premium()
    due = premium * contract.premium_due(48) - contract.annuity_due(48)[0] * contract.multiple(
        lives
    )
    cost = (contract.value(lives, 4, premium) + due) * 1.04 - contract.value(lives, 5, premium)
    claims = next_year_claims(held(YEAR_END, contract.terms()))
    assert claims["probability"].dot(claims["amount_at_risk"]) == close(cost)


def test_a_paid_up_policy_runs_off_on_its_reduced_sum():
    contract, stopped = CONTRACTS["1 January"], date(2024, 12, 31)
    lives, premium = contract.lives, contract.premium()
    share = contract.value(lives, 3, premium) / contract.value(lives, 3, 0)
    policy = held(YEAR_END, contract.terms() | {"paid_up_date": stopped})
    flows, free = run_off.run_off(policy), contract.flows(lives, 47, 4, 0)
    assert flows["gross_premiums"].sum() == flows["premiums"].sum() == 0
    assert flows["benefits"].to_list() == close(
        [share * free[year, "benefits"] for year in range(2026, 2031)]
    )
    assert next_year_claims(policy)["amount"].to_list() == close([share * SUM])
    (found,) = stressed_reserves(policy, [Sensitivity(interest_shift=0.01)])
    assert found["reserve"][0] == close(share * replace(contract, interest=0.05).value(lives, 4, 0))


def test_gross_premiums_carry_their_loading():
    contract = replace(CONTRACTS["joint"], premium_growth=0.05)
    flows = run_off.run_off(held(YEAR_END, contract.terms() | {"beta": 0.2}))
    expected = contract.flows(contract.lives, *contract.time(YEAR_END), contract.premium() / 0.8)
    assert flows["gross_premiums"].to_list() == close(
        [expected[year, "premiums"] for year in flows["year"]]
    )


def test_each_reserve_is_stressed_from_its_own_basis():
    contract = CONTRACTS["endowment"]
    lives, premium = contract.lives, contract.premium()
    zillmer = {"alpha_sum": 0.03, "zillmer_sum": 0.03, "reserve_method": "zillmer"}
    rows = held(YEAR_END, *(contract.terms() | x for x in ({"reserve_basis": "strong"}, zillmer)))
    shocks = [Sensitivity(interest_shift=shift) for shift in (0.01, 0, 0.02, -0.01)]
    *_, found = stressed_reserves(rows, shocks)

    def reserve(interest, charged=premium):
        return replace(contract, interest=interest).reserve(lives, YEAR_END, charged)

    annuity = contract.value(lives, 0, 0) / premium
    assert found["reserve"].to_list() == close([reserve(0.03)] * 2)
    assert found["booked_reserve"].to_list() == close(
        [reserve(0.01), reserve(0.03, premium + 30 / annuity)]
    )


@pytest.mark.parametrize("basis", ["b", "force"])
def test_from_1_january_the_discounted_run_off_is_the_reserve(basis):
    terms = [
        c.terms() | {"product": name, "issue_date": date(year, 1, 1)}
        for name, c in CONTRACTS.items()
        for year in (2021, 2023)
    ]
    terms.append({"kind": "term", "term": 15, "premium_pattern": "natural"})
    period = Period(date(2024, 12, 31), YEAR_END)
    policies = accepted(ASSUMED, *({"basis": basis} | row for row in terms), period=period)
    flows = run_off.run_off(InForce(policies, ASSUMED, YEAR_END))
    value = pl.col("discounted_benefits") - pl.col("discounted_premiums")
    results = value_policies(policies, ASSUMED, period).results
    assert dict(flows.group_by("product").agg(value.sum()).rows()) == close(
        dict(results.group_by("product").agg(pl.sum("reserve")).rows())
    )


def test_cells_run_off_as_their_policies_do_one_by_one(monkeypatch):
    day, issues = date(2025, 6, 30), [(2021, 2, 28), (2021, 12, 31), (2022, 6, 30), (2023, 7, 1)]
    terms = [
        CONTRACTS[name].terms()
        | {"product": product, "issue_date": date(*issue), "beta": 0.05, "count": issue[1]}
        for name in ("endowment", "reversion")
        for product in ("P", name)
        for issue in issues
    ]
    chunks = list(held(day, *terms))
    on_cells = run_off.run_off(chunks)
    monkeypatch.setattr(cell_years, "applies", lambda *_: False)
    monkeypatch.setattr(run_off, "PIECE_ROWS", 70)
    assert (on_cells["gross_premiums"] > on_cells["premiums"]).any()
    assert_frame_equal(on_cells, run_off.run_off(chunks), rel_tol=1e-12, abs_tol=1e-9)
