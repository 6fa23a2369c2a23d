"""What a contract pays and is paid, at face value. Outgo is positive, so premiums are negative."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pipelines.recalculation.chances import Chances
from pipelines.recalculation.policy import Policy
from pipelines.recalculation.rates import Array

Role = Literal["benefit", "premium", "cost"]
Timing = Literal["instalments", "spread", "on_transition"]

# A benefit that a step has run down to this share of the first one is nothing but rounding.
_RUN_DOWN = 1e-12


@dataclass(frozen=True, eq=False)
class Payment:
    """`amounts[k, i]` is year k's amount in state i; `amounts[k, i, j]` that on a transition.

    Instalments are due in advance, so with a frequency of 1 on the anniversary. What is `spread`
    is valued as if due then, but is spent evenly over the year.
    """

    name: str
    role: Role
    amounts: Array
    timing: Timing = "instalments"
    frequency: int = 1

    def times(self, factor: float) -> "Payment":
        return Payment(self.name, self.role, self.amounts * factor, self.timing, self.frequency)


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
    if kind == "annuity":
        return _annuity(on, yearly)
    claims = [_claims(on, yearly)] if kind != "pure_endowment" else []
    return claims + ([_maturity(on, yearly)] if kind in ("endowment", "pure_endowment") else [])


def _on_exit(on: Chances, by_cause: dict[str, float]) -> Array:
    """[i, j]: a multiple for each transition that ends the contract."""
    return np.outer(on.in_force, [by_cause.get(state.cause or "", 0.0) for state in on.states])


def _claims(on: Chances, yearly: Array) -> Payment:
    multiples = _on_exit(on, {"death": 1.0} | (on.policy.listed("benefit_by_cause") or {}))
    return Payment("claim", "benefit", yearly[:, None, None] * multiples, "on_transition")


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
    annuity = Payment("annuity", "benefit", amounts, frequency=frequency)
    if on.policy["annuity_timing"] == "advance":
        return [annuity]
    # In arrears, the instalment on an anniversary is the last one of the year before.
    return [
        annuity,
        Payment("arrears", "benefit", -np.diff(amounts, axis=0, prepend=0) / frequency),
    ]


def premium_years(on: Chances) -> int:
    return int(min(on.policy["premium_term"] or on.n, on.n))


def paying(on: Chances) -> Array:
    """[k, i]: 1 where a premium is due."""
    return np.outer(on.k < premium_years(on), [float(x.pays_premiums) for x in on.states])


def in_year(on: Chances, k: int) -> Array:
    """[k, i]: 1 in this year alone."""
    return np.outer(on.k == k, np.ones(len(on.states)))


def premium(on: Chances, yearly: Array) -> Payment:
    return Payment("premium", "premium", -yearly, frequency=on.policy["premium_frequency"])


def refund(on: Chances, yearly: Array, paid: Array | float | None = None) -> list[Payment]:
    """A death returns the earlier years' premiums, and the share `paid` of its own year's.

    Unless that is given, it is the share that is expected.
    """
    first = on.policy["premium_refund_from_year"]
    if first is None:
        return []
    if paid is None:
        paid = on.paid_before_exit(on.policy["premium_frequency"])
    earlier = np.cumsum(yearly, axis=0) - yearly
    last = on.policy["premium_refund_until_year"] or on.n
    amounts = (earlier + yearly * paid) * ((on.k + 1 >= first) & (on.k < last))[:, None]
    on_death = amounts[:, :, None] * _on_exit(on, {"death": 1.0})
    return [Payment("refund", "benefit", on_death, "on_transition")]


def premium_sum(yearly: Array) -> float:
    """All premiums added up, if nobody leaves."""
    return float(yearly[:, 0].sum())


def alpha_on_premiums(policy: Policy, yearly: Array) -> float:
    """The costs at issue that go by these gross premiums."""
    on_first = policy["alpha_first_premium"] * yearly[0, 0]
    return float(on_first + policy["alpha_premium_sum"] * premium_sum(yearly))


def at_issue(on: Chances, amount: float) -> Payment:
    return Payment("alpha", "cost", amount * in_year(on, 0))


def beta(on: Chances, yearly: Array) -> Payment:
    """A share of each of these gross premiums."""
    policy = on.policy
    frequency = 1 if policy["beta_timing"] == "yearly" else policy["premium_frequency"]
    return Payment("beta", "cost", policy["beta"] * yearly, frequency=frequency)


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
