"""What the treaties take of one policy's cash flows."""

from collections.abc import Iterator, Sequence

import numpy as np

from valuation.model.rates import insured_of, yearly_rates
from valuation.model.states import DEATH
from valuation.projection import formulas
from valuation.projection.amounts import Amounts, Whole
from valuation.projection.cash import Cash, Policy
from valuation.projection.curve import Floats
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
        premiums = next((cash.amount for cash in gross if cash.flow == "premiums"), None)
        deaths = [cash.chance for cash in gross if cash.flow == "claims" and _by_death(cash)]
        at_risk, recovered = self._at_risk(policy), np.zeros(months.size)
        for name, treaty in self.plan.treaties.items():
            if not policy.block.uses(f"under.{name}"):
                continue
            lost = self.lost.get(name, 0.0)
            if treaty.kind == "quota_share":
                share = months[f"under.{name}"] * (treaty.share or 0.0)
                if premiums is not None:
                    ceded = premiums * months[f"share.{name}"]
                    commission = ceded * by_year(treaty.commission or [0.0], months.k)
                    yield Cash("reinsurance", commission - ceded)
                    yield from [Cash("default", commission * lost)] * bool(lost)
                # What an earlier surplus treaty repays is not there to be shared.
                repaid = -share * recovered
                at_risk, recovered = at_risk * (1 - share), recovered * (1 - share)
            else:
                level = formulas.ceded_sum(
                    at_risk, months[f"keeps.{name}"], months[f"limit.{name}"]
                )
                repaid = months[f"under.{name}"] * level
                if treaty.cession == "fixed_share":
                    repaid = at_risk * months[f"share.{name}"]
                at_risk, recovered = at_risk - repaid, recovered + repaid
                factor = 1.0 if treaty.rate_factor is None else treaty.rate_factor
                premium = factor * self._mortality(name)[months.row] * repaid
                yield Cash("reinsurance", -premium * (months.month == 0))
            for chance in deaths if repaid.any() else ():
                yield Cash("reinsurance", repaid, chance)
                yield from [Cash("default", repaid * lost, chance)] * bool(lost)

    def _at_risk(self, policy: Policy) -> Floats:
        """The year's death benefit at face value, less the net reserve at its end; at least 0."""
        months, state = policy.months, policy.state
        ways = [x.name for x in policy.states.transitions(policy.states[state]) if x.is_exit]
        way = next((x for x in ways if x == DEATH or x.endswith(">dead")), DEATH)
        claim = months.face(state, f"benefits.claim@{way}")
        later = months.face(state, "reserve_next", self.amounts.tariff)
        if claim is None:
            return np.zeros(months.size)
        found: Floats = months["unit"] * np.maximum(claim - (0.0 if later is None else later), 0.0)
        return found

    def _mortality(self, treaty: str) -> Floats:
        """The rate that the reinsurer charges for, in each cell and year."""
        if treaty not in self._rates:
            cells, years = self.amounts.cells, self.amounts.years
            own = self.plan.treaties[treaty].mortality is not None
            basis, cause = ("rates_on", treaty_cause(treaty)) if own else ("basis", DEATH)
            q = yearly_rates(insured_of(cells, basis, 1), self.plan.assumptions, cause, years)
            factor = cells["mortality_factor"][years.cell].to_numpy()
            if not own:
                factor = factor * self.plan.assumptions.bases[cells["basis"][0]].mortality_factor
            rates = q.fill_nan(0.0).to_numpy()
            self._rates[treaty] = np.where(rates == 1, 1.0, np.minimum(rates * factor, 1.0))
        return self._rates[treaty]


def _by_death(cash: Cash) -> bool:
    return cash.chance is not None and (cash.chance[1] == DEATH or cash.chance[1].endswith(">dead"))
