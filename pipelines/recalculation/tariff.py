"""A policy's premiums, the payments that each reserving method counts, and what it is worth."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from pipelines.recalculation import payments as pay
from pipelines.recalculation.chances import Chances
from pipelines.recalculation.payments import Payment
from pipelines.recalculation.policy import Policy, Time, year_end
from pipelines.recalculation.rates import Array, quotient
from pipelines.recalculation.states import states_of
from pipelines.recalculation.sums import Reserve
from valuation.assumptions import Assumptions

# Funds below this share of the sum assured are rounding, and buy no paid-up benefit.
_NO_FUNDS = 1e-9
# A reserve is negative only beyond this share of the sum assured, or of the benefits' value.
_NO_RESERVE = 1e-12


class Tariff:
    """The contract as it was issued. Year k's premium is (level + k·step)·pattern.

    The reserving basis is read from the policy year of the `opening` date on.
    """

    def __init__(self, policy: Policy, assumptions: Assumptions, opening: date) -> None:
        self.policy, self._assumptions = policy, assumptions
        basis = assumptions.bases[policy["basis"]]
        self.states = states_of(policy, tuple(basis.causes()))
        self.on = self.reserved_on = Chances(policy, self.states, basis, assumptions.tables)
        if policy["reserve_basis"]:
            reserving = assumptions.bases[policy["reserve_basis"]]
            first = policy.time(opening, policy["term"]).k
            self.reserved_on = Chances(policy, self.states, reserving, assumptions.tables, first)
        self.patterns = {on: self._pattern(on) for on in {self.on, self.reserved_on}}
        self.benefits = {on: pay.benefits(on) for on in self.patterns}
        self._settle_surrenders(self.on)
        if self.reserved_on is not self.on:
            self._settle_surrenders(self.reserved_on)
        self.gross_level = self._level(self._benefits_and_costs(), with_costs=True)

    def value(self, payments: list[Payment]) -> float:
        """At issue, on the premium basis."""
        return Reserve(self.on, payments).at_issue

    def _settle_surrenders(self, on: Chances) -> None:
        """Sets the net premium, and the years in which a surrender has a reserve to take.

        Each depends on the other, so they are worked out in turn until neither changes.
        """
        shares = np.zeros(on.n + 1)
        if on.surrendered is not None:
            charges = [self.policy.surrender_charge(year_end(k), self.on.n) for k in range(on.n)]
            shares[:-1] = 1 - np.array(charges)
        has_value = np.ones(on.n + 1, dtype=bool)
        for _ in on.k:
            on.let_surrenders_take(shares * has_value)
            if on is self.on:
                self.net_level = self._level(self.benefits[on], with_costs=False)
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
        return shape[:, None] * pay.paying(on)

    def _natural(self, on: Chances) -> Array:
        """Each premium buys its year's cover, and the last one the maturity sum too."""
        cover = Reserve(on, pay.benefits(on))
        cost = cover.by_year - cover.due
        cost[:-1] += on.v * np.einsum("kij,kj->ki", on.year[:-1], cover.due[1:])
        due = pay.paying(on)
        return due * quotient(cost, -Reserve(on, [pay.premium(on, due)]).due)

    def premiums(self, on: Chances, level: float) -> Array:
        """[k, i]: the yearly premiums at this level."""
        step: float = self.policy["premium_step"]
        return (level + on.k[:, None] * step) * self.patterns[on]

    def _level(self, outgo: list[Payment], with_costs: bool) -> float:
        """The level at which the premiums, less their own refunds and costs, pay for the outgo."""

        def brought_in(yearly: Array) -> float:
            payments = [pay.premium(self.on, yearly), *pay.refund(self.on, yearly)]
            if not with_costs:
                return -self.value(payments)
            alpha = pay.alpha_on_premiums(self.policy, yearly)
            return -self.value([*payments, pay.beta(self.on, yearly)]) - alpha

        owed = self.value(outgo)
        if self.policy["premium_step"]:
            owed -= brought_in(self.premiums(self.on, 0.0))
        return owed / brought_in(self.patterns[self.on]) if owed else 0.0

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
    def premium_annuity(self) -> Reserve:
        """Minus the value of the premiums for a level of 1."""
        return Reserve(self.on, [pay.premium(self.on, self.patterns[self.on])])

    def loading(self, cost: float) -> float:
        """The rise in the level that pays for a cost at issue."""
        return -cost / self.premium_annuity.at_issue if cost else 0.0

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


@dataclass(frozen=True)
class Values:
    """The booked reserve at a date, step by step."""

    on_tariff: float
    on_reserving_basis: float
    surrender_value: float
    booked: float


class Cover:
    """The contract as it stands: paying premiums, or paid-up with a share of its benefits."""

    def __init__(self, tariff: Tariff, paid_up_share: float | None = None) -> None:
        self.tariff, self.policy = tariff, tariff.policy
        self.paying = paid_up_share is None
        self.share = 1.0 if paid_up_share is None else paid_up_share
        self._reserves: dict[tuple[str, Chances], Reserve] = {}
        self.net = self.reserve("net", tariff.on)
        self.booked = self.reserve(self.policy["reserve_method"], tariff.reserved_on)

    def reserve(self, method: str, on: Chances) -> Reserve:
        """A reserving method is a list of payments."""
        if (method, on) not in self._reserves:
            self._reserves[method, on] = Reserve(on, _METHODS[method](self, on))
        return self._reserves[method, on]

    def benefits(self, on: Chances) -> list[Payment]:
        return [payment.times(self.share) for payment in self.tariff.benefits[on]]

    def gross_premiums(self, on: Chances) -> Array:
        return self.paying * self.tariff.premiums(on, self.tariff.gross_level)

    def _loading(self, on: Chances, level: float) -> Payment:
        return pay.premium(on, self.paying * level * self.tariff.patterns[on])

    def _net(self, on: Chances) -> list[Payment]:
        premiums = self.paying * self.tariff.premiums(on, self.tariff.net_level)
        return [*self.benefits(on), pay.premium(on, premiums), *pay.refund(on, premiums)]

    def _gross(self, on: Chances) -> list[Payment]:
        tariff, premiums = self.tariff, self.gross_premiums(on)
        as_issued = tariff.premiums(tariff.on, tariff.gross_level)
        paid = [*tariff.benefits[on], *pay.refund(on, self.paying * tariff.patterns[on])]
        return [
            *self.benefits(on),
            pay.premium(on, premiums),
            *pay.refund(on, premiums),
            pay.at_issue(on, tariff.alpha + pay.alpha_on_premiums(self.policy, as_issued)),
            pay.beta(on, premiums),
            pay.gamma(on, tariff.gamma(self.share)),
            pay.claim_expense(on, paid),
        ]

    def _administration(self, on: Chances) -> list[Payment]:
        """Gamma, and the level loading that pays for it."""
        tariff = self.tariff
        loading = tariff.loading(tariff.value([pay.gamma(tariff.on, tariff.gamma())]))
        return [pay.gamma(on, tariff.gamma(self.share)), self._loading(on, loading)]

    def _zillmer_alone(self, on: Chances) -> list[Payment]:
        return [*self._net(on), self._loading(on, self.tariff.loading(self.tariff.zillmer))]

    def _zillmer(self, on: Chances) -> list[Payment]:
        return [*self._zillmer_alone(on), *self._administration(on)]

    def _preliminary_term(self, on: Chances) -> list[Payment]:
        """Later premiums rise until V_1 is 0, and the first one falls until V_0 is 0 again."""
        tariff = self.tariff
        later = -tariff.premium_annuity.on_anniversary(1)[0]
        if not self.paying or later <= 0:
            return self._net(on)
        rise = self.reserve("net", tariff.on).on_anniversary(1)[0] / later
        first = {x: pay.premium(x, pay.in_year(x, 0) * pay.paying(x)) for x in (on, tariff.on)}
        fall = rise * tariff.premium_annuity.at_issue / tariff.value([first[tariff.on]])
        return [*self._net(on), self._loading(on, rise), first[on].times(-fall)]

    def values(self, time: Time, state: int) -> Values:
        policy = self.policy
        on_tariff = self.reserve(policy["reserve_method"], self.tariff.on).at(time, state)
        method = self.booked.at(time, state)
        charge = policy.surrender_charge(time, self.tariff.on.n)
        surrender = max(on_tariff + self._not_yet_borne(time), 0.0) * (1 - charge)
        floor = {"none": method, "zero": 0.0, "surrender_value": surrender}[policy["reserve_floor"]]
        return Values(on_tariff, method, surrender, max(method, floor))

    def _not_yet_borne(self, time: Time) -> float:
        years = self.policy["zillmer_spread_years"]
        left = max(1 - (time.k + time.s) / years, 0.0) if years else 0.0
        return float(self.paying * self.tariff.financed * left)

    def share_if_paid_up(self, time: Time, state: int) -> float:
        """The share of the benefits that the surrender value buys, with their gamma costs."""
        policy, on = self.policy, self.tariff.on
        paid_for = time.k + time.due(policy["premium_frequency"])
        if not (
            self.paying and on.states[state].pays_premiums and paid_for < pay.premium_years(on)
        ):
            return self.share
        yearly = Reserve(on, [pay.gamma(on, 1.0)]).at(time, state)
        funds = self.values(time, state).surrender_value - policy["gamma_policy"] * yearly
        cost = Reserve(on, self.tariff.benefits[on]).at(time, state)
        cost += policy["gamma_sum"] * policy["sum_assured"] * yearly
        has_funds = funds > _NO_FUNDS * (policy["sum_assured"] or 1.0)
        return float(funds / cost) if has_funds and cost > 0 else 0.0


_METHODS = {
    "net": Cover._net,
    "gross": Cover._gross,
    "zillmer": Cover._zillmer,
    "full_preliminary_term": Cover._preliminary_term,
    "zillmer_alone": Cover._zillmer_alone,
    "administration": Cover._administration,
}
