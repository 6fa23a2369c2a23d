"""What a contract pays and is paid, at face value. Outgo is positive, so premiums are negative."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from pipelines.recalculation.chances import Chances
from pipelines.recalculation.policy import Policy, Time, due_months
from pipelines.recalculation.rates import Array, quotient

Role = Literal["benefit", "premium", "cost"]
Timing = Literal["instalments", "spread", "on_transition"]

# A benefit that a step has run down to this share of the first one is nothing but rounding.
_RUN_DOWN = 1e-12
_FOR_SURVIVAL = ("annuity", "pure_endowment")


@dataclass(frozen=True, eq=False)
class Payment:
    """`amounts[k, i]` is year k's amount in state i; `amounts[k, i, j]` that on a transition.

    Instalments are due in advance, so with a frequency of 1 on the anniversary. What is `spread`
    is valued as if due then, but is spent evenly over the year. Instalments stop `until`
    months from issue, and a year's amount is the sum of those that it has.
    """

    name: str
    role: Role
    amounts: Array
    timing: Timing = "instalments"
    frequency: int = 1
    until: int | None = None

    def times(self, factor: float) -> "Payment":
        return replace(self, amounts=self.amounts * factor)

    def months(self, k: int) -> range:
        """The months of year k in which an instalment is due."""
        return due_months(self.frequency, k, self.until)

    def due(self, time: Time) -> float:
        """The share of the year's amount that has been paid by this time."""
        if self.timing == "spread":
            return time.s
        months = self.months(time.k)
        return min((time.month // months.step + 1) / len(months), 1.0)


def own_share(on: Chances, frequency: int, until: int | None) -> Array:
    """[k, 1]: the share of a full year's instalments that year k has."""
    shares = np.ones((on.n + 1, 1))
    if until and (k := until // 12) < on.n:
        shares[k] = len(due_months(frequency, k, until)) / frequency
    return shares


def loan_balance(policy: Policy, months: Array) -> Array:
    """What is owed after so many level payments: the value of those that are left."""
    term, rate = policy.in_months("term"), policy["loan_rate"] / 12
    assert term
    values = np.concatenate([[0.0], np.cumsum((1 + rate) ** -np.arange(1.0, term + 1))])
    left = np.maximum(term - months, 0).astype(int)
    return np.asarray(policy["sum_assured"] * values[left] / values[-1])


def scheduled(policy: Policy, name: str, k: Array) -> Array:
    """A schedule's entry for each year; its last entry repeats."""
    entries: Array = np.array(policy.listed(name) or [1.0])
    return np.asarray(entries[np.minimum(k, len(entries) - 1).astype(int)])


def yearly_benefit(on: Chances) -> Array:
    """Year j of cover pays (sum + j·step)·(1 + growth)^j, times the schedule."""
    policy, first = on.policy, on.policy["sum_assured"]
    j = np.maximum(on.k - policy["deferment"], 0)
    amount = first + j * policy["benefit_step"]
    amount = amount * (np.abs(amount) >= _RUN_DOWN * first)
    amount = amount * (1 + policy["benefit_growth"]) ** j
    covered = (on.k >= policy["deferment"]) & (on.k < on.n)
    return np.where(covered, amount * scheduled(policy, "benefit_schedule", on.k), 0.0)


def benefits(on: Chances) -> list[Payment]:
    """The benefits that the sum assured stands for."""
    kind, yearly = on.policy["kind"], yearly_benefit(on)
    paid = _annuity(on, yearly) if kind == "annuity" or on.policy["annuity_by_state"] else []
    if kind not in _FOR_SURVIVAL or on.policy["benefit_by_transition"]:
        paid.append(_claims(on, yearly))
    return paid + ([_maturity(on, yearly)] if kind in ("endowment", "pure_endowment") else [])


def _on_exit(on: Chances, by_cause: dict[str, float]) -> Array:
    """[i, j]: a multiple for each transition that ends the contract."""
    return np.outer(on.in_force, [by_cause.get(state.cause or "", 0.0) for state in on.states])


def multiples(on: Chances) -> Array:
    """[i, j]: the multiple of the year's benefit that each transition pays."""
    on_death = {"death": float(on.policy["kind"] not in _FOR_SURVIVAL)}
    found = _on_exit(on, on_death | (on.policy.listed("benefit_by_cause") or {}))
    if named := on.policy.listed("benefit_by_transition"):
        for (i, source), (j, target) in product(enumerate(on.states), repeat=2):
            found[i, j] = named.get(f"{source.name}>{target.name}", found[i, j])
    return found


def _claims(on: Chances, yearly: Array) -> Payment:
    amounts = yearly[:, None]
    if on.policy["loan_rate"] is not None:
        # The mean balance, with each month weighted as its claims are valued.
        balances = loan_balance(on.policy, 12 * on.k[:, None, None] + np.arange(12.0))
        amounts = quotient((on.monthly_claims * balances).sum(axis=2), on.claim_factor)
    return Payment("claim", "benefit", amounts[:, :, None] * multiples(on), "on_transition")


def claim(on: Chances, time: Time, state: int, target: int) -> float:
    """What the sum assured pays on a transition at this time."""
    if on.policy["loan_rate"] is not None:
        balance = float(loan_balance(on.policy, np.array(time.months)))
        return balance * multiples(on).item(state, target)
    on_transition = (x for x in benefits(on) if x.timing == "on_transition")
    return sum(x.amounts.item(time.k, state, target) for x in on_transition)


def _maturity(on: Chances, yearly: Array) -> Payment:
    given = on.policy["maturity_sum"]
    amount = yearly[on.n - 1] if given is None else given
    return Payment("maturity", "benefit", np.outer(amount * (on.k == on.n), on.in_force))


def _within_guarantee(on: Chances) -> Array:
    since = on.k - on.policy["deferment"]
    return np.asarray((since >= 0) & (since < on.policy["guarantee_term"]), dtype=float)


def _annuity(on: Chances, yearly: Array) -> list[Payment]:
    """Within a guarantee no state pays less than the first one."""
    frequency, first = on.policy["annuity_frequency"], on.states[0].annuity
    usual = [state.annuity for state in on.states]
    sure = [max(x.annuity, first) * (x.in_force or x.guaranteed) for x in on.states]
    amounts = yearly[:, None] * np.where(_within_guarantee(on)[:, None], sure, usual)
    until = on.policy["term_months"]
    own = amounts * own_share(on, frequency, until)
    annuity = Payment("annuity", "benefit", own, "instalments", frequency, until)
    if on.policy["annuity_timing"] == "advance":
        return [annuity]
    # In arrears, the instalment on an anniversary is the last one of the year before.
    return [
        annuity,
        Payment("arrears", "benefit", -np.diff(amounts, axis=0, prepend=0) / frequency),
    ]


def premium_years(on: Chances) -> int:
    return int(min(on.policy["premium_term"] or on.n, on.n))


def premiums_left(on: Chances, time: Time) -> bool:
    """Whether, by the calendar, an instalment is due after this time."""
    step = 12 // on.policy["premium_frequency"]
    return bool((time.months // step + 1) * step < on.premium_months)


def premium_share(on: Chances) -> Array:
    """[k, 1]: the share of the yearly premium that falls due in year k."""
    return own_share(on, on.policy["premium_frequency"], on.premium_months)


def paying(on: Chances) -> Array:
    """[k, i]: 1 where a premium is due."""
    return np.outer(on.k < premium_years(on), [float(x.pays_premiums) for x in on.states])


def in_year(on: Chances, k: int) -> Array:
    """[k, i]: 1 in this year alone."""
    return np.outer(on.k == k, np.ones(len(on.states)))


def premium(on: Chances, yearly: Array) -> Payment:
    frequency = on.policy["premium_frequency"]
    return Payment("premium", "premium", -yearly, "instalments", frequency, on.premium_months)


def refund(on: Chances, yearly: Array, paid: Array | float | None = None) -> list[Payment]:
    """A death returns the earlier years' premiums, and the share `paid` of its own year's.

    Unless that is given, it is the share that is expected.
    """
    first = on.policy["premium_refund_from_year"]
    if first is None:
        return []
    if paid is None:
        paid = on.paid_before_exit(on.policy["premium_frequency"], on.premium_months)
    earlier = np.cumsum(yearly, axis=0) - yearly
    last = on.policy["premium_refund_until_year"] or on.n
    amounts = (earlier + yearly * paid) * ((on.k + 1 >= first) & (on.k < last))[:, None]
    on_death = amounts[:, :, None] * _on_exit(on, {"death": 1.0})
    return [Payment("refund", "benefit", on_death, "on_transition")]


def premium_sum(yearly: Array) -> float:
    """All premiums added up, if nobody leaves."""
    return float(yearly[:, 0].sum())


def alpha_on_premiums(on: Chances, yearly: Array) -> float:
    """The costs at issue that go by these gross premiums."""
    policy = on.policy
    on_first = policy["alpha_first_premium"] * yearly[0, 0] / premium_share(on)[0, 0]
    return float(on_first + policy["alpha_premium_sum"] * premium_sum(yearly))


def at_issue(on: Chances, amount: float) -> Payment:
    return Payment("alpha", "cost", amount * in_year(on, 0))


def beta(on: Chances, yearly: Array) -> Payment:
    """A share of each of these gross premiums."""
    policy = on.policy
    frequency = 1 if policy["beta_timing"] == "yearly" else policy["premium_frequency"]
    return Payment(
        "beta", "cost", policy["beta"] * yearly, "instalments", frequency, on.premium_months
    )


def gamma(on: Chances, amount: float) -> Payment:
    """A cost in each year in force, and in each year of guaranteed payments."""
    years = np.outer(on.k < on.n, on.in_force)
    years += np.outer(_within_guarantee(on), [state.guaranteed for state in on.states])
    spread = on.policy["gamma_timing"] == "spread"
    return Payment("gamma", "cost", amount * years, "spread" if spread else "instalments")


def claim_expense(on: Chances, paid: list[Payment]) -> Payment:
    """A cost on each transition on which one of these payments is made."""
    made = np.zeros(on.year.shape, dtype=bool)
    for payment in paid:
        if payment.timing == "on_transition":
            made |= payment.amounts > 0
    return Payment("claim expense", "cost", on.policy["claim_expense"] * made, "on_transition")
