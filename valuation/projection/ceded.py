"""What the treaties take of one policy's cash flows."""

from collections.abc import Iterator, Sequence

import numpy as np

from valuation.model.rates import insured_of, yearly_rates
from valuation.model.states import DEATH
from valuation.projection import formulas
from valuation.projection.amounts import Amounts, Figures, Whole
from valuation.projection.cash import Cash, Policy
from valuation.projection.curve import Floats
from valuation.projection.months import ANNIVERSARY, PREMIUMS
from valuation.projection.plan import Plan, treaty_cause

# A quota share takes no part of a bonus.
SHARED = ("claims", "annuities", "maturities", "surrenders")


def by_year(rates: Sequence[float], k: Whole) -> Floats:
    """Each policy year's entry; the last repeats."""
    return np.array(rates)[np.minimum(k, len(rates) - 1)]


class Treaties:
    """The treaties on a chunk of cells. Each applies to what the earlier ones leave.

    `reinsurance` is what the reinsurers pay less their premiums, and `default` the part of their
    payments that is expected to be lost.
    """

    def __init__(self, plan: Plan, amounts: Amounts) -> None:
        self.plan, self.amounts = plan, amounts
        self.lost = plan.solvency.default_adjustment if plan.solvency else {}
        self._rates: dict[str, Floats] = {}

    def cash(self, policy: Policy, gross: list[Cash]) -> Iterator[Cash]:
        months = policy.months
        if not policy.block.uses("reinsured"):
            return
        for cash in gross:
            if cash.flow in SHARED and policy.block.uses("quota"):
                yield cash._replace(flow="reinsurance", amount=cash.amount * months["quota"])
                if policy.block.uses("quota_lost"):
                    yield cash._replace(flow="default", amount=cash.amount * months["quota_lost"])
        nothing = np.zeros(months.size)
        # The premiums that the treaties so far have left, by their dates.
        left = {PREMIUMS: nothing if policy.premiums is None else policy.premiums}
        surplus = any(treaty.kind == "surplus" for treaty in self.plan.treaties.values())
        at_risk, of_bonus = _at_risk(policy) if surplus else (nothing, nothing)
        # What the surplus treaties so far repay is not there for a quota share to repay again.
        recovered = nothing
        for name, treaty in self.plan.treaties.items():
            if not policy.block.uses(f"under.{name}"):
                continue
            under, lost = months[f"under.{name}"], self.lost.get(name, 0.0)
            if treaty.share is not None:
                share = under * treaty.share
                repaid = -share * recovered
                for dates, premiums in left.items():
                    price = share * premiums
                    commission = price * by_year(treaty.commission or [0.0], months.k)
                    yield Cash("reinsurance", commission - price, dates=dates)
                    yield from [Cash("default", commission * lost, dates=dates)] * bool(lost)
                    left[dates] = premiums - price
                at_risk = at_risk - share * (at_risk - of_bonus)
            else:
                kept, limit = months[f"keeps.{name}"], months[f"limit.{name}"]
                repaid = under * formulas.ceded_sum(at_risk, kept, limit)
                if treaty.cession == "fixed_share":
                    repaid = at_risk * months[f"share.{name}"]
                factor = 1.0 if treaty.rate_factor is None else treaty.rate_factor
                price = factor * self._mortality(name, policy) * repaid
                yield Cash("reinsurance", -price, dates=ANNIVERSARY)
                left[ANNIVERSARY] = left.get(ANNIVERSARY, nothing) - price
                at_risk = at_risk - repaid
                of_bonus = np.minimum(of_bonus, at_risk)
            recovered = recovered + repaid
            if repaid.any():
                yield Cash("reinsurance", repaid, ("on", DEATH))
                yield from [Cash("default", repaid * lost, ("on", DEATH))] * bool(lost)

    def _mortality(self, treaty: str, policy: Policy) -> Floats:
        """The rate that the reinsurer charges for: its own table's, or the premium basis's."""
        months = policy.months
        if self.plan.treaties[treaty].mortality is None:
            q = months.face(policy.state, f"q@{DEATH}", self.amounts.tariff)
            return np.zeros(months.size) if q is None else q
        if treaty not in self._rates:
            cells, years = self.amounts.cells, self.amounts.years
            factor, lasts = cells["mortality_factor"][years.cell].to_numpy(), np.ones(years.height)
            for life in sorted(policy.states.lives):
                insured = insured_of(cells, "rates_on", life)
                own = yearly_rates(insured, self.plan.assumptions, treaty_cause(treaty), years)
                lasts *= 1 - np.minimum(own.fill_nan(0.0).to_numpy() * factor, 1.0)
            self._rates[treaty] = 1 - lasts
        return self._rates[treaty][months.row]


def _at_risk(policy: Policy) -> tuple[Floats, Floats]:
    """The year's death benefit less the net reserve at its end, and the declared bonus's part."""
    months, amounts, nothing = policy.months, policy.months.amounts, np.zeros(policy.months.size)
    if amounts.model.is_annuity:
        return nothing, nothing

    def per_unit(faces: Figures, reserves: Figures) -> Floats:
        claim = months.face(policy.state, f"benefits.claim@{DEATH}", faces)
        later = months.face(policy.state, "reserve_next", reserves)
        return (nothing if claim is None else claim) - (nothing if later is None else later)

    bonus = nothing
    if policy.block.uses("bonus_sum"):
        bonus = months["bonus_sum"] * per_unit(amounts.bonus, amounts.bonus)
    at_risk = np.maximum(months["unit"] * per_unit(amounts.faces, amounts.tariff) + bonus, 0.0)
    return at_risk, np.minimum(bonus, at_risk)
