"""The contract as it stands: the payments that each method counts, and what it is worth."""

from dataclasses import dataclass

from pipelines.recalculation import payments as pay
from pipelines.recalculation.chances import Chances
from pipelines.recalculation.payments import Payment
from pipelines.recalculation.policy import Time
from pipelines.recalculation.rates import Array
from pipelines.recalculation.sums import Reserve
from pipelines.recalculation.tariff import Tariff

# Funds below this share of the sum assured are rounding, and buy no paid-up benefit.
_NO_FUNDS = 1e-9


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
            pay.at_issue(on, tariff.alpha + pay.alpha_on_premiums(tariff.on, as_issued)),
            pay.beta(on, premiums),
            pay.gamma(on, tariff.gamma(self.share)),
            pay.claim_expense(on, paid),
        ]

    def _administration(self, on: Chances) -> list[Payment]:
        """Gamma, and the level loading that pays for it."""
        tariff = self.tariff
        loading = tariff.administration_level
        return [pay.gamma(on, tariff.gamma(self.share)), self._loading(on, loading)]

    def _zillmer_addition(self, on: Chances) -> list[Payment]:
        return [self._loading(on, self.tariff.zillmer_level)]

    def _zillmer_alone(self, on: Chances) -> list[Payment]:
        return [*self._net(on), *self._zillmer_addition(on)]

    def _zillmer(self, on: Chances) -> list[Payment]:
        return [*self._zillmer_alone(on), *self._administration(on)]

    def _preliminary_addition(self, on: Chances) -> list[Payment]:
        rise, fall = self.tariff.preliminary_levels
        return [self._loading(on, rise), self.tariff.first_year(on).times(-fall * self.paying)]

    def _preliminary_term(self, on: Chances) -> list[Payment]:
        return [*self._net(on), *self._preliminary_addition(on)]

    def values(self, time: Time, state: int, granted: float | None = None) -> Values:
        """`granted` is the surrender value that the policy system gives for that day."""
        policy = self.policy
        on_tariff = self.reserve(policy["reserve_method"], self.tariff.on).at(time, state)
        method = self.booked.at(time, state)
        surrender = self._less_charge(time, state) if granted is None else granted
        floor = {"none": method, "zero": 0.0, "surrender_value": surrender}[policy["reserve_floor"]]
        return Values(on_tariff, method, surrender, max(method, floor))

    def _less_charge(self, time: Time, state: int, charge: float | None = None) -> float:
        """What the method's reserve leaves after a charge: the surrender charge, unless given."""
        policy, on = self.policy, self.tariff.on
        reserve = self.reserve(policy["reserve_method"], on).at(time, state)
        charge = policy.surrender_charge(time, on.n) if charge is None else charge
        return max(reserve + self._not_yet_borne(time), 0.0) * (1 - charge)

    def claim(self, time: Time, state: int, target: int) -> float:
        """What a transition pays. A refund is of the gross premiums that really fell due."""
        on = self.tariff.on
        gross = self.gross_premiums(on)
        refunds = pay.refund(on, gross, pay.premium(on, gross).due(time))
        refund = sum(x.amounts.item(time.k, state, target) for x in refunds)
        return self.share * pay.claim(on, time, state, target) + refund

    def has_premiums_left(self, time: Time, state: int) -> bool:
        on = self.tariff.on
        return self.paying and on.states[state].pays_premiums and pay.premiums_left(on, time)

    def _not_yet_borne(self, time: Time) -> float:
        years = self.policy["zillmer_spread_years"]
        left = max(1 - self.policy.elapsed(time) / years, 0.0) if years else 0.0
        return float(self.paying * self.tariff.financed * left)

    def share_if_paid_up(self, time: Time, state: int) -> float:
        """The share of the benefits that the surrender value buys, with their gamma costs."""
        policy, on = self.policy, self.tariff.on
        if not self.has_premiums_left(time, state):
            return self.share
        yearly = Reserve(on, [pay.gamma(on, 1.0)]).at(time, state)
        funds = self._less_charge(time, state, policy["paid_up_charge"])
        funds -= policy["gamma_policy"] * yearly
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
    "zillmer_addition": Cover._zillmer_addition,
    "preliminary_addition": Cover._preliminary_addition,
    "administration": Cover._administration,
}
