"""A life that moves between states, against the library, enumeration and the plain engine."""

import itertools
import math
import re
import shlex
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.cli.main import execute
from schemas.results import BOOKED_IDENTITY, NET_IDENTITY
from schemas.run_file import Sensitivity
from tests.engine.books import ILT, YEAR, accepted, assume, result, value, years
from tests.library.test_multistate import SICKNESS as PUBLISHED
from valuation import Makeham, MultiState, MultiStateContract, Table
from valuation.analyses.in_force import InForce
from valuation.analyses.next_year import next_year_claims
from valuation.analyses.run_off import run_off
from valuation.analyses.stresses import stressed_reserves
from valuation.assumptions import Period
from valuation.engine.book import value_policies
from valuation.model.chain import chain_of
from valuation.model.intensities import ChainYears
from valuation.model.years import PolicyYears

LAWS = {
    "active>sick": Makeham(0.03, 3.47e-6, 1.148),
    "sick>active": Makeham(0.2, 13.58, 0.95),
    "sick>dead": Makeham(0.02, 1.06e-4, 1.09),
    "active>dead": Makeham(0.0005, 7.58e-5, 1.09),
}
CARE = {"active>low": 0.1, "low>active": 0.3, "low>high": 0.2, "active>high": 0.02}
CARE |= {"active>dead": 0.01, "low>dead": 0.05, "high>dead": 0.25}
INCOME = {"kind": "annuity", "annuity_by_state": {"sick": 1}, "annuity_frequency": 12, "term": 20}


def chain(rates, interest=0.03, earned_rate=0.04, **basis):
    """A number is the same yearly rate at every age."""
    tables = {
        name: Table([x] * 100, name=name) if isinstance(x, float) else Table.from_law(x, name=name)
        for name, x in rates.items()
    }
    names = {name: name for name in rates if name != "active>dead"}
    return assume(interest, tables["active>dead"], earned_rate, tables, transitions=names, **basis)


SICKNESS = chain(LAWS)


def sick(day):
    return {"state": "sick", "state_date": day}


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        (
            {**INCOME, "premium_frequency": 12},
            {"annuity": {"sick": 1000}, "frequency": 12},
        ),
        (
            {"kind": "endowment", "term": 20, "claims_paid": "immediate", "premium_term": 15},
            {"benefit": {"dead": 1000}, "maturity_sum": {"active": 1000, "sick": 1000}}
            | {"frequency": 1, "premium_term": 15},
        ),
        (
            {"kind": "term", "term_months": 235, "claims_paid": "end_of_period"}
            | {"claim_frequency": 12, "premium_frequency": 4, "premium_states": ["active", "sick"]}
            | {"benefit_by_transition": {"active>sick": 0.2, "sick>dead": 0.5}},
            {"benefit": {"sick": 200, "sick>dead": 500, "dead": 1000}, "term": 235 / 12}
            | {"frequency": 4, "claim_frequency": 12, "premium_states": ["active", "sick"]},
        ),
    ],
    ids=["income", "waiver", "lump sums for odd months"],
)
def test_premium_and_reserves_are_those_of_the_library(terms, same):
    expected = MultiStateContract(MultiState(LAWS, 40), 0.03, **{"term": 20} | same)
    found = value(SICKNESS, terms, terms | sick(date(2025, 5, 17))).results
    assert found["net_premium"].to_list() == pytest.approx([expected.premium] * 2, rel=1e-9)
    reserves = [expected.reserve(11, state) for state in ("active", "sick")]
    assert found["reserve"].to_list() == pytest.approx(reserves, rel=1e-8)
    assert found["state"].to_list() == ["active", "sick"]


def test_care_with_two_levels_and_an_accelerated_sum():
    tables = {name: Table([rate] * 100) for name, rate in CARE.items()}
    paid = {"annuity": {"low": 500, "high": 1000}, "frequency": 4, "term": 20}
    expected = MultiStateContract(MultiState(tables, 40), 0.03, **paid)
    terms = INCOME | {"annuity_by_state": {"low": 0.5, "high": 1}, "annuity_frequency": 4}
    history = {"state_changes": "2020-01-05 low; 2025-03-01 high", "premium_frequency": 4}
    assert result(chain(CARE), **terms | history)["reserve"] == pytest.approx(
        expected.reserve(11, "high"), rel=1e-9
    )
    terms = {"kind": "term", "term": 20, "ends_in": ["low", "high"], "state": "low"}
    terms |= {"benefit_by_transition": {"active>low": 0.6, "active>high": 1}}
    found = result(chain(CARE), **terms, state_date=date(2025, 7, 1))
    assert (found["status"], found["benefits"], found["reserve"]) == ("low", 600, 0)
    logs = [math.log(1 - CARE[f"active>{state}"]) for state in ("low", "high", "dead")]
    claims = -math.expm1(sum(logs)) * (600 * logs[0] + 1000 * sum(logs[1:])) / sum(logs)
    assert found["net_premium"] == pytest.approx(claims / 1.03, rel=1e-10)


def test_the_outside_cases(shared, tmp_path):
    import lifeval

    folder = shared / "cases" / "states"
    found = (
        lifeval.run(folder / "run.toml", store=tmp_path, direct=True)
        .view("policy_results")
        .collect()
    )
    expected = pl.read_csv(folder / "expected.csv", schema_overrides={"policy_id": pl.String})
    assert found["policy_id"].to_list() == expected["policy_id"].to_list()
    for name in ("net_premium", "reserve"):
        assert found[name].to_list() == pytest.approx(expected[name].to_list(), rel=1e-9, abs=1e-6)


def test_the_quarterly_policy_of_the_standard_sickness_death_model():
    terms = {"kind": "whole_life", "entry_age": 55, "sum_assured": 100_000, "claim_frequency": 4}
    terms |= {"annuity_by_state": {"sick": 0.12}, "annuity_frequency": 4, "premium_frequency": 4}
    terms |= {"claims_paid": "end_of_period", "issue_date": date(2016, 1, 1)}
    found = value(chain(PUBLISHED, 0.05), terms, terms | sick(date(2024, 1, 1))).results
    assert found["net_premium"][0] == pytest.approx(6518, abs=1)
    assert found["reserve"].to_list() == pytest.approx([43_792, 163_455], abs=10)


def test_a_claim_in_payment_as_an_annuity_with_a_decrement():
    recovery = {"r": Table([0.4], by_policy_year=True)}
    basis = {"decrement_rates": "independent", "fractional_ages": "constant_force"}
    claims = assume(
        0.03, Table([0.03] * 99), tables=recovery, decrements={"recovery": "r"}, **basis
    )
    terms = {"kind": "annuity", "annuity_frequency": 12, "annuity_timing": "arrears"}
    found = result(claims, **terms, term_months=3, sum_assured=24_000)
    assert found["net_single_premium"] == pytest.approx(5459.59, abs=0.01)


def test_the_manuals_example_gives_its_figures(tmp_path, capsys):
    page = (Path(__file__).parents[2] / "docs/states.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    (tmp_path / "run.toml").write_text("\n".join(text for kind, text in blocks if kind == "toml"))
    (tmp_path / "policies.csv").write_text(dict(blocks)["csv"])
    store = ["--store", str(tmp_path / "store")]
    assert execute(["run", str(tmp_path / "run.toml"), "--direct", *store]) == 0
    for text in (text for kind, text in blocks if kind == "console"):
        capsys.readouterr()
        command, _, shown = text.partition("\n")
        assert execute([*shlex.split(command)[2:], *store]) == 0
        assert capsys.readouterr().out.split() == shown.split()


@given(
    st.lists(st.floats(0, 1), min_size=7, max_size=7),
    st.floats(0, 5),
    st.sampled_from(["intensities", "probabilities"]),
)
def test_each_row_of_probabilities_adds_up_to_one(rates, factor, given_as):
    assumptions = chain(dict(zip(CARE, rates, strict=True)), transition_rates=given_as)
    states = chain_of(assumptions.bases["b"])
    life = {"basis": "b", "sex": None, "entry_age": 0, "issue_year": 0, "in_payment": None}
    cell = pl.DataFrame([life | {"mortality_factor": factor}])
    years = ChainYears.of(states, cell, PolicyYears(pl.Series([1])), assumptions, "basis")
    dead = years.counts[..., [way.is_exit for way in states.moves]].sum(axis=-1)
    assert abs(years.chances.sum(axis=-1) + dead - 1).max() < 1e-9
    assert years.chances.min() >= 0


PLAIN = [
    {"kind": "whole_life", "claims_paid": "immediate", "premium_frequency": 12, "entry_age": 95},
    {"kind": "endowment", "term": 20, "claims_paid": "end_of_period", "claim_frequency": 4}
    | {"mortality_factor": 2.5, "issue_date": date(2015, 8, 20), "reserve_method": "gross"}
    | {"claim_expense": 20, "gamma_sum": 0.002, "beta": 0.03, "benefit_growth": 0.02},
    {"kind": "term", "term_months": 127, "claims_paid": "mid_year", "premium_frequency": 4}
    | {"exit_date": date(2025, 3, 3), "exit_cause": "death", "mortality_factor": 0.5},
    {"kind": "annuity", "deferment": 5, "premium_term": 5, "annuity_frequency": 12}
    | {"annuity_timing": "arrears", "entry_age": 88, "mortality_factor": 1.5},
    {"kind": "pure_endowment", "term": 15, "paid_up_date": date(2025, 4, 1)},
    {"kind": "endowment", "term": 15, "exit_date": date(2025, 4, 1), "exit_cause": "surrender"},
]


@pytest.mark.parametrize(
    ("table", "rule", "basis"),
    [
        (Table.from_law(ILT.law, 112), "exact", {}),
        (Table(ILT.q[:112]), "constant_force", {}),
        (Table(ILT.q[:112]), "constant_force", {"instalment_method": "two_term"}),
        (ILT, "udd", {"transition_rates": "probabilities"}),
    ],
)
def test_alive_and_dead_give_the_figures_of_a_plain_basis(table, rule, basis):
    own = {name: x for name, x in basis.items() if name != "transition_rates"}
    plain = value(assume(table=table, fractional_ages=rule, **own), *PLAIN).results
    moving = value(assume(table=table, transitions={"active>dead": "t"}, **basis), *PLAIN).results
    for name in plain.columns:
        expected = plain[name].to_list()
        near = (
            pytest.approx(expected, rel=1e-9, abs=1e-8)
            if plain[name].dtype.is_float()
            else expected
        )
        assert moving[name].to_list() == near, name


STEPS = {"active>sick": 0.15, "sick>active": 0.4, "active>dead": 0.05, "sick>dead": 0.2}
SHORT = {"kind": "endowment", "term": 3, "issue_date": date(2023, 1, 1)}
SHORT |= {"annuity_by_state": {"sick": 0.3}, "benefit_by_transition": {"active>sick": 0.25}}


def year_of_moves(state, given_as, most=9):
    """Each list of the states entered in a year, with its probability."""
    if given_as == "probabilities":
        own = {name.partition(">")[2]: x for name, x in STEPS.items() if name.startswith(state)}
        return [((), 1 - sum(own.values())), *(((to,), x) for to, x in own.items())]
    from scipy.linalg import expm

    force = {name: -math.log(1 - rate) for name, rate in STEPS.items()}
    found, other = [], {"active": "sick", "sick": "active", "dead": None}
    for count, dies in itertools.product(range(most), (False, True)):
        path = [(state, other[state])[j % 2] for j in range(count + 1)] + ["dead"] * dies
        # The chance of just this path is a corner of the exponential of its own generator.
        generator = [[0.0] * len(path) for _ in path]
        for j, now in enumerate(path):
            generator[j][j] = -sum(x for name, x in force.items() if name.startswith(now))
            if j:
                generator[j - 1][j] = force[f"{path[j - 1]}>{now}"]
        found.append(
            (tuple(path[1:]), expm(pl.DataFrame(generator, orient="row").to_numpy())[0, -1])
        )
    return found


@pytest.mark.parametrize("given_as", ["probabilities", "intensities"])
def test_the_variance_is_that_by_enumeration(given_as):
    schedule = years(chain(STEPS, transition_rates=given_as), **SHORT)
    moves = {state: year_of_moves(state, given_as) for state in ("active", "sick")}

    def losses(state, k):
        if state == "dead" or k == 3:
            return [(1.0, 1000.0 * (state != "dead"))]
        due = 300 if state == "sick" else -schedule["premium"][0]
        later = {to: losses(to, k + 1) for to in ("active", "sick", "dead")}
        return [
            (p * q, due + (250 * path.count("sick") + 1000 * path.count("dead") + loss) / 1.03)
            for path, p in moves[state]
            for q, loss in later[(state, *path)[-1]]
        ]

    outcomes = losses("active", 0)
    assert sum(p * loss for p, loss in outcomes) == pytest.approx(0, abs=1e-6)
    variance = sum(p * loss**2 for p, loss in outcomes)
    assert schedule["loss_variance"][0] == pytest.approx(variance, rel=1e-8)


@pytest.mark.parametrize("given_as", ["probabilities", "intensities"])
@pytest.mark.parametrize("start", ["active", "sick"])
def test_the_gain_and_its_parts_are_zero_over_all_paths(given_as, start):
    assumptions = chain(STEPS, earned_rate=0.03, transition_rates=given_as)
    paths = year_of_moves(start, given_as)
    policies = [
        SHORT
        | {"issue_date": date(2024, 1, 1)}
        | {"state_changes": f"2024-12-31 {start}; " + "; ".join(f"2025-12-31 {x}" for x in path)}
        for path, _ in paths
    ]
    valued, weights = value(assumptions, *policies), pl.Series([p for _, p in paths])
    assert valued.results["technical_gain"].abs().min() > 1
    assert valued.results["technical_gain"].dot(weights) == pytest.approx(0, abs=1e-6)
    for (cause,), rows in valued.causes.group_by("cause"):
        assert rows["gain_risk"].dot(weights) == pytest.approx(0, abs=1e-6), cause


BOOK = [
    INCOME | {"state_changes": "2025-04-01 sick; 2025-07-01 active", "premium_frequency": 12},
    INCOME
    | sick(date(2020, 2, 2))
    | {"issue_date": date(2015, 9, 14), "annuity_timing": "arrears"},
    INCOME | sick(date(2025, 2, 2)) | {"exit_date": date(2025, 9, 1), "exit_cause": "death"},
    {"kind": "endowment", "term_months": 200, "issue_date": date(2019, 3, 9), "alpha_sum": 0.03}
    | {"reserve_method": "gross", "claim_expense": 10, "claims_paid": "immediate"}
    | {"benefit_by_transition": {"active>sick": 0.1}, "premium_frequency": 4}
    | {"previous_state": "sick", "state_date": date(2025, 6, 6)},
    {"kind": "term", "term": 30, "ends_in": ["sick"], "benefit_by_transition": {"active>sick": 1}},
]


def test_the_accounts_add_up_in_any_batch_and_each_move_is_counted():
    valued = value(SICKNESS, *BOOK)
    found = valued.results
    for identity in (NET_IDENTITY, BOOKED_IDENTITY):
        assert sum(found[name] * sign for name, sign in identity.items()).abs().max() < 1e-8
    assert all(check.failed == 0 for check in valued.checks.values())
    parts = valued.causes.drop("product", "cause").group_by("policy_id", maintain_order=True).sum()
    for name in parts.columns[1:]:
        assert parts[name].to_list() == pytest.approx(found[name].to_list(), abs=1e-9)
    assert found["actual_exits"].to_list() == [2, 0, 2, 1, 0]
    for row in (1, 3):
        alone = value(SICKNESS, BOOK[row]).results
        assert alone.drop("policy_id").row(0) == found.drop("policy_id").row(row)
    # Sick from the end of 1 April to the end of 1 July: three instalments, three premiums waived.
    assert found["benefits"][0] == pytest.approx(250)
    assert found["premiums"][0] == pytest.approx(0.75 * found["net_premium"][0])
    recovery = valued.causes.filter(policy_id="p0", cause="sick>active").row(0, named=True)
    months = 3 + 1 / 31 - 1 / 30
    assert recovery["expected_exits"] == pytest.approx(
        LAWS["sick>active"].hazard(50, 1) * months / 12
    )


def test_a_large_batch_is_valued_in_slices_to_the_same_figures(monkeypatch):
    whole = value(SICKNESS, *BOOK)
    monkeypatch.setattr("valuation.engine.book.SPLIT_ROWS", 2)
    monkeypatch.setattr("valuation.engine.book.CHAIN_ROWS", 3)
    sliced = value(SICKNESS, *BOOK)
    assert sliced.results.equals(whole.results)
    assert sliced.causes.equals(whole.causes)


def test_the_run_off_is_worth_the_reserve_and_follows_the_chances():
    policies = accepted(SICKNESS, BOOK[0], BOOK[0] | {"state_changes": "2025-04-01 sick"}, BOOK[4])
    flows = run_off(InForce(policies, SICKNESS, YEAR.closing))
    reserve = value_policies(policies, SICKNESS, YEAR).results["reserve"].sum()
    worth = flows["discounted_benefits"].sum() - flows["discounted_premiums"].sum()
    assert worth == pytest.approx(reserve, rel=1e-9)
    # Issued on 1 July: each calendar year has instalments of two policy years.
    policy = accepted(SICKNESS, INCOME | sick(date(2025, 4, 1)) | {"issue_date": date(2015, 7, 1)})
    flows, life = run_off(InForce(policy, SICKNESS, YEAR.closing)), MultiState(LAWS, 50.5)
    paid = [
        life.annuity(0, "sick", start="sick", term=n, timing="advance", frequency=12)
        for n in (1, 2)
    ]
    expected = [1000 * paid[0], 1000 * (paid[1] - paid[0])]
    assert flows.sort("year")["benefits"][:2].to_list() == pytest.approx(expected, rel=1e-8)


def test_next_years_claims_and_a_stress():
    terms = {"kind": "term", "term": 20, "benefit_by_transition": {"active>sick": 0.2}}
    book = InForce(
        accepted(SICKNESS, terms | {"issue_date": date(2015, 7, 1)}), SICKNESS, YEAR.closing
    )
    chances = MultiState(LAWS, 50.5).probabilities(1)
    claims = dict(next_year_claims(book).group_by("amount").agg(pl.sum("probability")).rows())
    assert claims == pytest.approx({1000: chances["dead"], 200: chances["sick"]}, rel=1e-8)
    policy = accepted(SICKNESS, INCOME | {"premium_frequency": 12} | sick(date(2025, 1, 9)))
    book = InForce(policy, SICKNESS, YEAR.closing)
    (stressed,) = stressed_reserves(book, [Sensitivity(interest_shift=-0.01)])
    paid = {"annuity": {"sick": 1000}, "frequency": 12, "term": 20}
    tariff, low = (MultiStateContract(MultiState(LAWS, 40), i, **paid) for i in (0.03, 0.02))
    assert stressed["reserve"][0] == pytest.approx(
        low.reserve(11, "sick", tariff.premium), rel=1e-9
    )


def test_a_factor_multiplies_the_intensity():
    halved = LAWS | {"sick>active": Makeham(0.1, 6.79, 0.95)}
    found = result(chain(LAWS, transition_factors={"sick>active": 0.5}), **INCOME)
    assert found["net_premium"] == pytest.approx(result(chain(halved), **INCOME)["net_premium"])


def test_last_years_closing_reserve_opens_this_year():
    before = Period(date(2023, 12, 31), YEAR.opening)
    closing = result(SICKNESS, before, **INCOME | sick(date(2024, 5, 5)))["reserve"]
    recovered = {"previous_state": "sick", "state": "active", "state_date": date(2025, 2, 1)}
    assert result(SICKNESS, **INCOME | recovered)["opening_reserve"] == closing
