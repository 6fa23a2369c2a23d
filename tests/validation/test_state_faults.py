"""Each fault of a basis with transitions, of its terms and of a history is named."""

from datetime import date

import pytest
from pydantic import ValidationError

from schemas.basis import Basis
from schemas.states import history_text
from tests.engine.books import STANDARD, YEAR, accepted, assume, rows
from valuation.model.history import state_on
from valuation.tables import Table
from valuation.validation.policies import check_policies

TABLES = {"r": Table([0.1] * 131, name="r"), "short": Table([0.6] * 55, name="short")}
MOVES = dict.fromkeys(("active>low", "low>active", "low>high"), "r")


def basis(**more):
    return Basis(**{"interest": 0.03, "mortality": "t", "transitions": MOVES} | more)


BASES = {
    "plain": basis(transitions={}),
    "gap": basis(transitions=MOVES | {"low>high": "short"}),
    "early": basis(transitions=MOVES | {"low>dead": "short"}),
    "over": basis(transitions=dict.fromkeys(MOVES, "short"), transition_rates="probabilities"),
}
CARE = assume(0.03, STANDARD, tables=TABLES, bases=BASES, transitions=MOVES)
TERM = {"kind": "term", "term": 20}
MAY, JUNE = date(2025, 5, 1), date(2025, 6, 1)

FAULTS = [
    ({"state": "loww", "state_date": MAY}, "state", 'has no state "loww"'),
    ({"state": "low", "state_date": MAY, "basis": "plain"}, "state", 'has no state "low"'),
    ({"state": "low"}, "state_date", 'was "active" and is now "low"'),
    ({"previous_state": "low"}, "state_date", 'was "low" and is now "active"'),
    ({"state": "high", "state_date": MAY}, "state", 'no transition "active>high"'),
    ({"state": "low", "state_date": date(2014, 1, 1)}, "state", "before the issue date"),
    ({"state_changes": "2019-01-01 high"}, "state_changes", 'no transition "active>high"'),
    ({"state_changes": "2019-01-01 low; 2020-01-01 low"}, "state_changes", '"low>low"'),
    ({"state_changes": "2021-01-01 low; 2020-01-01 high"}, "state_changes", "out of order"),
    ({"state_changes": "2021-01-01 dead; 2022-01-01 low"}, "state_changes", "ends before"),
    ({"state_changes": "01/02/2021 low"}, "state_changes", "expected dates with states"),
    ({"state_changes": "2021-01-01 low", "state": "high"}, "state", 'gives "low"'),
    (
        {"state": "low", "state_date": JUNE, "exit_date": MAY, "exit_cause": "death"},
        "state",
        "after the exit",
    ),
    (
        {"state": "low", "state_date": MAY, "exit_date": JUNE, "exit_cause": "death"}
        | {"ends_in": ["low"]},
        "state",
        '"low" ends the contract on 2025-05-01',
    ),
    ({"exit_date": MAY, "exit_cause": "low"}, "exit_cause", "not in ends_in"),
    ({"exit_date": MAY, "exit_cause": "high", "ends_in": ["high"]}, "exit_cause", "active>high"),
    ({"annuity_by_state": {"ill": 1}}, "annuity_by_state", 'has no state "ill"'),
    ({"annuity_by_state": {"high": 1}, "ends_in": ["low"]}, "annuity_by_state", "has ended"),
    ({"annuity_by_state": {"active": 1}, "basis": "plain"}, "annuity_by_state", "has none"),
    ({"benefit_by_transition": {"high>low": 1}}, "benefit_by_transition", "no transition"),
    ({"premium_states": ["low"]}, "premium_states", 'expected "active"'),
    ({"state": "low", "state_date": MAY, "paid_up_date": JUNE}, "paid_up_date", "are waived"),
    ({"ends_in": ["active"]}, "ends_in", "cannot end there"),
    ({"entry_age_2": 30}, "entry_age_2", "a second life does not go with"),
    ({"premium_refund_from_year": 1}, "premium_refund_from_year", "does not go with"),
    ({"reserve_basis": "plain"}, "reserve_basis", "the same causes of exit and transitions"),
    ({"basis": "gap"}, "basis", 'no rate for "low>high": table "short" has no rate for age 55'),
    ({"reserve_basis": "gap"}, "reserve_basis", 'no rate for "low>high"'),
    ({"basis": "early"}, "basis", 'table "short" of "low>dead" ends at age 54'),
    ({"basis": "over"}, "basis", 'out of "low" add up to 1.20053 at age 40'),
]


@pytest.fixture(scope="module")
def checked():
    return check_policies(rows(TERM, *(TERM | terms for terms, _, _ in FAULTS)), CARE, YEAR)


@pytest.mark.parametrize("row", range(len(FAULTS)), ids=[x[2] for x in FAULTS])
def test_a_fault_is_named(checked, row):
    _, column, reason = FAULTS[row]
    (fault,) = checked.faults.filter(policy_id=f"p{row + 1}").rows(named=True)
    assert fault["column"] == column
    assert reason in fault["reason"]
    assert checked.policies["policy_id"].to_list() == ["p0"]


def test_sound_histories_are_spelt_and_can_be_checked_again():
    policies = accepted(
        CARE,
        TERM | {"state": "High", "state_date": date(2020, 1, 1)},
        TERM | {"state": "high", "state_date": MAY, "previous_state": "low", "ends_in": "high"},
        TERM | {"state": "dead", "exit_date": MAY, "exit_cause": "death", "basis": "plain"},
        TERM | {"previous_state": "low", "exit_date": MAY, "exit_cause": "death"},
        TERM | {"state_changes": "2025-05-01 low; 2026-01-04 active", "state": "low"},
        TERM | {"state": "active", "state_date": date(1975, 1, 1)},
    )
    assert policies["exit_cause"].to_list() == [None, "high", "death", "death", None, None]
    states = state_on(policies, YEAR.closing)["state"].to_list()
    assert states == ["high", "high", "dead", "low", "low", None]
    assert check_policies(policies, CARE, YEAR).policies.equals(policies)


@pytest.mark.parametrize(
    "written",
    [
        "2025-03-01 sick; 2025-06-15 active",
        "sick=2025-03-01|active=2025-06-15",
        '{ 2025-03-01 = "sick", 2025-06-15 = "active" }',
        '[{"date": "2025-03-01", "state": "sick"}, {"date": "2025-06-15", "state": "active"}]',
        [[date(2025, 3, 1), "sick"], [date(2025, 6, 15), "active"]],
    ],
)
def test_a_history_may_be_written_in_several_ways(written):
    assert history_text(written) == '[["2025-03-01", "sick"], ["2025-06-15", "active"]]'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transitions": {"active>sik": "r", "sick>active": "r"}}, 'from "active" to "sick"'),
        ({"transitions": {"active-sick": "r"}}, "should be two states"),
        ({"transitions": {"dead>active": "r"}}, "no move that a life can make"),
        ({"transitions": {"active>Dead": "r"}}, 'should be spelt "dead"'),
        ({"transitions": {"active>lapse": "r"}}, "reserved name"),
        ({"decrements": {"lapse": "r"}}, "decrements do not go with transitions"),
        ({"fractional_ages": "balducci"}, "does not go with"),
        ({"transition_factors": {"high>low": 2}}, "no such move"),
        ({"transitions": {}, "transition_rates": "probabilities"}, "needs transitions"),
    ],
)
def test_a_faulty_basis_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        basis(**keys)
