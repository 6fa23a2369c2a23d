"""Published figures for the Standard Sickness-Death Model and others, and hand calculations."""

import math

import pytest

from valuation import InputError, Interest, Makeham, MultiState, MultiStateContract, Table

SICKNESS = {
    "active>sick": Makeham(0.0004, 3.47e-6, math.exp(0.138)),
    "active>dead": Makeham(0.0005, 7.58e-5, math.exp(0.087)),
    "sick>active": Makeham(0, 13.580623524586477, math.exp(-0.138)),
    "sick>dead": Makeham(0.0007, 0.00010612, math.exp(0.087)),
}
INCOME = {"annuity": {"sick": 12_000}, "benefit": {"dead": 100_000}}


def at(age):
    return MultiState(SICKNESS, age)


def test_the_tables_of_the_standard_sickness_death_model():
    assert list(at(60).intensities().values())[:3] == pytest.approx(
        [0.014086, 0.014518, 0.003443], abs=6e-7
    )
    for age, years, published in ((55, 10, [0.7409, 0.11682]), (50, 20, [0.49695, 0.21131])):
        chances = at(age).probabilities(years)
        assert [chances["active"], chances["sick"]] == pytest.approx(published, abs=1.5e-4)
        assert sum(chances.values()) == pytest.approx(1, abs=1e-12)
    well, sick = (at(64.75).probabilities(0.25, state) for state in ("active", "sick"))
    found = [well["sick"], well["dead"], sick["active"], sick["dead"]]
    assert found == pytest.approx([0.00674, 0.00547, 0.00043, 0.00764], abs=6e-6)
    assert at(70).annuity(0.05, "active") == pytest.approx(4.9609, abs=1e-3)
    assert at(70).annuity(0.05, "active", start="sick") == pytest.approx(0.0134, abs=1e-4)
    assert at(65).annuity(0.05, "sick") == pytest.approx(2.8851, abs=1e-3)
    assert at(65).benefit(0.05, "dead", start="sick") == pytest.approx(0.5681, abs=5e-5)


@pytest.mark.parametrize(
    ("frequency", "premium", "reserves"),
    [
        (None, 6622, {10: [44_250, 162_296]}),
        (4, 6518, {10: [43_792, 163_455], 9.75: [42_732, 163_944]}),
    ],
)
def test_its_income_policy_forward_and_by_thiele(frequency, premium, reserves):
    policy = MultiStateContract(
        at(55), 0.05, **INCOME, frequency=frequency, claim_frequency=frequency
    )
    assert policy.premium == pytest.approx(premium, abs=0.5)
    backward = policy.thiele(reserves)
    for time, published in reserves.items():
        found = backward.filter(time=time)["reserve"].to_list()
        assert found == pytest.approx([*published, 0], abs=10)
        assert found[1] == pytest.approx(policy.reserve(time, "sick"), rel=1e-9)


def test_a_disability_annuity_on_g82():
    death = Makeham(0.0005, 5.345643593969714e-05, math.exp(0.08749823353377374))
    onset = Makeham(0.0006, 5.201037678527023e-06, math.exp(0.13815510557964275))
    model = MultiState({"active>disabled": onset, "active>dead": death, "disabled>dead": death}, 30)
    policy = MultiStateContract(
        model, Interest.from_force(0.05), annuity={"disabled": 1}, term=35, premium_term=0
    )
    found = policy.thiele([0, 20, 34])
    active, disabled = (found.filter(state=x)["reserve"].to_list() for x in model.states[:2])
    assert active == pytest.approx(
        [0.555526107960412, 0.705841017128457, 0.0180961562710709], abs=1e-8
    )
    assert disabled == pytest.approx(
        [15.971767667375, 10.0718215219888, 0.968009510019045], abs=1e-8
    )


def test_intensities_given_as_functions():
    rates = {"well>sick": lambda x: 0.2 + 0.1 * x, "well>dead": 0.2, "sick>well": 0.5}
    model = MultiState(rates | {"sick>dead": lambda x: 0.2 + 0.125 * x})
    policy = MultiStateContract(
        model, Interest.from_force(0.04), annuity={"sick": 1000}, benefit={"dead": 1000}, term=2
    )
    well, sick, _ = policy.thiele([0], premium=446.95).rows(named=True)
    assert [well["reserve"], sick["reserve"]] == pytest.approx([-8.71, 1263.53], abs=0.005)
    by_hand = 0.2 * (sick["reserve"] - well["reserve"]) + 0.2 * (1000 - well["reserve"])
    assert well["risk_premium"] == pytest.approx(by_hand)


def test_a_claim_in_payment_from_yearly_rates():
    claim = MultiState({"sick>active": Table([0.4]), "sick>dead": Table([0.03])})
    left = [claim.probabilities(month / 12)["sick"] for month in (1, 2, 3)]
    assert left == pytest.approx([0.955895, 0.913735, 0.873434], abs=2e-6)
    value = claim.annuity(0.03, "sick", term=0.25, timing="arrears", frequency=12)
    assert 24_000 * value == pytest.approx(5459.59, abs=0.01)


def test_constant_intensities_for_ever_and_a_maturity_sum():
    model, interest = MultiState({"a>b": 0.01}), Interest.from_force(0.05)
    assert model.annuity(interest, "a") == pytest.approx(1 / 0.06, rel=1e-10)
    assert model.annuity(interest, "b") == pytest.approx(1 / 0.05 - 1 / 0.06, rel=1e-10)
    policy = MultiStateContract(model, interest, maturity_sum={"a": 1}, term=10, premium_term=2.5)
    assert policy.premium == pytest.approx(math.exp(-0.6) * 0.06 / -math.expm1(-0.15), rel=1e-10)
    assert policy.thiele([4])["reserve"][0] == pytest.approx(math.exp(-0.36), rel=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MultiState({"active-sick": 0.1}), "should be two states"),
        (lambda: MultiState({"a>b": -1}), "a>b = -1 is impossible"),
        (lambda: MultiState({"a>b": lambda x: 1 - x}).probabilities(2), '"a>b" at age 1.00 is -'),
        (lambda: MultiState({"a>b": Table([0.1])}).probabilities(2), "at age 1.00 is missing"),
        (lambda: at(50).annuity(0.03, "sik"), 'unknown name "sik"'),
        (lambda: at(50).probabilities(1, "ill"), 'unknown state "ill"'),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
