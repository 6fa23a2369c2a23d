"""A policy's premiums: the level that each reserving method counts."""

from datetime import date
from functools import cached_property

import numpy as np

from pipelines.recalculation import payments as pay
from pipelines.recalculation.chances import Chances
from pipelines.recalculation.payments import Payment
from pipelines.recalculation.policy import Policy, year_end
from pipelines.recalculation.rates import Array, quotient
from pipelines.recalculation.states import states_of
from pipelines.recalculation.sums import Reserve
from schemas.basis import Basis
from valuation.assumptions import Assumptions

# A reserve is negative only beyond this share of the sum assured, or of the benefits' value.
_NO_RESERVE = 1e-12


def _model(basis: Basis) -> type[Chances]:
    if not basis.transitions:
        return Chances
    from pipelines.recalculation.chain import Chain

    return Chain


class Tariff:
    """The contract as it was issued. Year k's premium is (level + k·step)·pattern.

    The reserving basis is read from the policy year of the `opening` date on.
    """

    def __init__(self, policy: Policy, assumptions: Assumptions, opening: date) -> None:
        self.policy, self._assumptions = policy, assumptions
        basis = assumptions.bases[policy["basis"]]
        self.states = states_of(policy, basis)
        model = _model(basis)
        self.on = self.reserved_on = model(policy, self.states, basis, assumptions.tables)
        if policy["reserve_basis"]:
            reserving = assumptions.bases[policy["reserve_basis"]]
            first = policy.time(opening, policy["term"]).k
            self.reserved_on = model(policy, self.states, reserving, assumptions.tables, first)
        self.patterns = {on: self._pattern(on) for on in {self.on, self.reserved_on}}
        self.benefits = {on: pay.benefits(on) for on in self.patterns}
        self._settle_surrenders(self.on)
        if self.reserved_on is not self.on:
            self._settle_surrenders(self.reserved_on)
        if policy.charges_office_premium:
            untaxed = policy["office_premium"] / (1 + policy["premium_tax"])
            self.gross_level: float = max(untaxed - policy["policy_fee"], 0.0)
        else:
            self.gross_level = self.own_gross_level()

    def own_gross_level(self) -> float:
        """The gross premium by the tariff, whatever the office charges."""
        return self._level("gross", self._benefits_and_costs())

    @property
    def earned_rate(self) -> float:
        own, reserving = self.on.basis, self.reserved_on.basis
        given = (own.earned_rate, reserving.earned_rate, self._assumptions.earned_rate)
        return next((rate for rate in given if rate is not None), own.interest)

    def read_on(self, on: Chances) -> None:
        """Makes the premiums and benefits available on one more model of the policy."""
        self.patterns[on], self.benefits[on] = self._pattern(on), pay.benefits(on)

    def value(self, payments: list[Payment]) -> float:
        """At issue, on the premium basis."""
        return Reserve(self.on, payments).at_issue

    def _worth(self, payments: list[Payment]) -> float:
        """On the day for which the premiums are set."""
        return self.value(payments)

    def _held(self, method: str) -> float:
        """The reserve that a method's premium must leave on that day."""
        return -self.zillmer if method == "zillmer_addition" else 0.0

    def _settle_surrenders(self, on: Chances) -> None:
        """Sets the net premium, and the years in which a surrender has a reserve to take.

        Each depends on the other, so they are worked out in turn until neither changes.
        """
        shares = np.zeros(on.exits.shape)
        if on.surrendered is not None:
            charges = [self.policy.surrender_charge(year_end(k), self.on.n) for k in range(on.n)]
            shares[:-1] = np.outer(1 - np.array(charges), on.in_force)
        has_value = np.ones(shares.shape, dtype=bool)
        for _ in on.k:
            on.let_surrenders_take(shares * has_value)
            if on is self.on:
                given: float | None = self.policy["valuation_premium"]
                self.net_level = self._level("net", self.benefits[on]) if given is None else given
            if on.surrendered is None:
                return
            premiums = self.premiums(on, self.net_level)
            payments = [*self.benefits[on], pay.premium(on, premiums), *pay.refund(on, premiums)]
            later = Reserve(on, payments).at_year_ends()
            benefits = Reserve(on, self.benefits[on]).at_year_ends()
            found = later >= -_NO_RESERVE * np.maximum(benefits, self.policy["sum_assured"] or 1.0)
            if (found == has_value).all():
                return
            has_value = found

    def _pattern(self, on: Chances) -> Array:
        policy = self.policy
        if policy["premium_pattern"] == "natural":
            return self._natural(Chances(policy, self.states, self.on.basis, on.tables, n=on.n))
        growth = (1 + policy["premium_growth"]) ** on.k
        shape: Array = growth * pay.scheduled(policy, "premium_schedule", on.k)
        return shape[:, None] * pay.paying(on) * pay.premium_share(on)

    def _natural(self, on: Chances) -> Array:
        """Each premium buys its year's cover, and the last one the maturity sum too."""
        cover = Reserve(on, pay.benefits(on))
        cost = cover.by_year - cover.due
        cost[:-1] += on.discount[:-1, None] * np.einsum("kij,kj->ki", on.year[:-1], cover.due[1:])
        due = pay.paying(on)
        return due * quotient(cost, -Reserve(on, [pay.premium(on, due)]).due)

    def premiums(self, on: Chances, level: float) -> Array:
        """[k, i]: the premiums that fall due in each year at this level."""
        step: float = self.policy["premium_step"]
        return (level + on.k[:, None] * step) * self.patterns[on]

    def yearly_premium(self, level: float, k: int, state: int) -> float:
        """A full year's premium, even where year k has only some of its instalments."""
        return self.premiums(self.on, level).item(k, state) / pay.premium_share(self.on).item(k)

    def _level(self, method: str, outgo: list[Payment]) -> float:
        """The level at which the premiums, less their own refunds and costs, pay for the outgo."""
        on = self.on

        def brought_in(yearly: Array) -> float:
            payments = [pay.premium(on, yearly)]
            if method in ("net", "gross"):
                payments += pay.refund(on, yearly)
            if method == "gross":
                alpha = pay.at_issue(on, pay.alpha_on_premiums(on, yearly))
                payments += [pay.beta(on, yearly), alpha]
            return -self._worth(payments)

        owed = (self._worth(outgo) if outgo else 0.0) - self._held(method)
        if self.policy["premium_step"] and method in ("net", "gross"):
            owed -= brought_in(self.premiums(on, 0.0))
        return owed / brought_in(self.patterns[on]) if owed else 0.0

    def _benefits_and_costs(self) -> list[Payment]:
        on, benefits = self.on, self.benefits[self.on]
        claims = pay.claim_expense(on, [*benefits, *pay.refund(on, self.patterns[on])])
        return [*benefits, pay.at_issue(on, self.alpha), pay.gamma(on, self.gamma()), claims]

    @property
    def alpha(self) -> float:
        """The costs at issue that do not go by the premium."""
        policy = self.policy
        return float(policy["alpha_sum"] * policy["sum_assured"] + policy["alpha_policy"])

    def gamma(self, share: float = 1.0) -> float:
        policy = self.policy
        return float(policy["gamma_sum"] * policy["sum_assured"] * share + policy["gamma_policy"])

    @cached_property
    def zillmer_level(self) -> float:
        """The rise in the level that pays for the Zillmer cost."""
        return self._level("zillmer_addition", [])

    @cached_property
    def administration_level(self) -> float:
        """The rise in the level that pays for gamma."""
        return self._level("administration", [pay.gamma(self.on, self.gamma())])

    def first_year(self, on: Chances) -> Payment:
        """Premiums of 1 in the first year alone."""
        return pay.premium(on, pay.in_year(on, 0) * pay.paying(on))

    @cached_property
    def preliminary_levels(self) -> tuple[float, float]:
        """Later premiums rise until V_1 is 0, and the first one falls until V_0 is as it was."""
        on, net = self.on, self.premiums(self.on, self.net_level)
        annuity = Reserve(on, [pay.premium(on, self.patterns[on])])
        later = -annuity.on_anniversary(1).item(0)
        if later <= 0:
            return 0.0, 0.0
        payments = [*self.benefits[on], pay.premium(on, net), *pay.refund(on, net)]
        rise = Reserve(on, payments).on_anniversary(1).item(0) / later
        return rise, rise * self._first_year_relief

    @property
    def _first_year_relief(self) -> float:
        """The fall in the first premium that makes up for a rise of 1 in the level."""
        annuity = self.value([pay.premium(self.on, self.patterns[self.on])])
        return annuity / self.value([self.first_year(self.on)])

    @cached_property
    def zillmer(self) -> float:
        """The cost at issue that the Zillmer method finances through the reserve."""
        policy, cap = self.policy, self._assumptions.zillmer_cap
        on_sum, on_premiums = (
            policy[name] if cap is None else min(policy[name], cap)
            for name in ("zillmer_sum", "zillmer_premium_sum")
        )
        premium_sum = pay.premium_sum(self.premiums(self.on, self.gross_level))
        return float(on_sum * policy["sum_assured"] + on_premiums * premium_sum)

    @property
    def financed(self) -> float:
        return self.zillmer if self.policy["reserve_method"] == "zillmer" else 0.0
