"""What the treaties take of one policy's monthly payments, each of what the earlier ones leave."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from pipelines.recalculation import payments as pay
from pipelines.recalculation.chances import Chances
from pipelines.recalculation.cover import Cover
from pipelines.recalculation.monthly import Monthly
from pipelines.recalculation.rates import Array
from schemas.balance import Treaty
from schemas.run_file import RunFile

_SHARED = ("claims", "annuities", "maturities", "surrenders")


def cede(monthly: Monthly, row: Mapping[str, Any], run: RunFile) -> float:
    """Adds the flows `reinsurance` and `default`; gives the share of a surrender that is borne."""
    policy, on = monthly.policy, monthly.on
    treaties = {
        name: treaty
        for name, treaty in (run.reinsurance or {}).items()
        if policy["product"] in treaty.products
        and (treaty.issued_from or date.min)
        <= policy["issue_date"]
        <= (treaty.issued_to or date.max)
    }
    if not treaties:
        return 1.0
    kinds = (monthly.due, monthly.on_move, monthly.on_lapse, monthly.at_end)
    left = [sum(x for flow, x in flows.items() if flow in _SHARED) for flows in kinds]
    premiums, kept, borne = monthly.due["premiums"], 1.0, 1.0
    deaths = np.outer(on.in_force, np.arange(len(on.states)) == on.states.dead)
    of_bonus = (policy["bonus_sum"] or 0) * _at_risk(monthly, *monthly.unit) if monthly.unit else 0
    at_risk = np.maximum(_at_risk(monthly, monthly.cover, on) + of_bonus, 0)
    for name, treaty in treaties.items():
        lost = run.solvency.default_adjustment.get(name, 0.0) if run.solvency else 0.0
        of_bonus = np.minimum(of_bonus, at_risk)
        if treaty.share is not None:
            rates, price = np.array(treaty.commission or [0.0]), treaty.share * premiums
            repaid = [treaty.share * amounts for amounts in left]
            left = [amounts - part for amounts, part in zip(left, repaid, strict=True)]
            repaid[0] = repaid[0] + price * rates[np.minimum(monthly.k, len(rates) - 1), None]
            borne, kept = borne - kept * treaty.share * (1 - lost), kept * (1 - treaty.share)
            at_risk = of_bonus + (at_risk - of_bonus) * (1 - treaty.share)
        else:
            limit = math.inf if treaty.limit is None else treaty.limit / row["rate"]
            ceded = np.minimum(np.maximum(at_risk - row[f"keeps.{name}"], 0), limit)
            if treaty.cession == "fixed_share":
                ceded = at_risk * row[f"share.{name}"]
            price = ceded * _premium_rates(monthly, treaty) * (monthly.j % 12 == 0)[:, None]
            repaid = [0 * price, ceded[:, :, None] * deaths, 0, 0]
            left[1], at_risk = left[1] - repaid[1], at_risk - ceded
        for flows, amounts in zip(kinds, repaid, strict=True):
            if np.ndim(amounts):
                flows["reinsurance"] += amounts
                flows["default"] += lost * amounts
        monthly.due["reinsurance"] -= price
        premiums = premiums - price
    return borne


def _at_risk(monthly: Monthly, cover: Cover, on: Chances) -> Array:
    """[row, i]: the death benefit at the policy year's start, less the net reserve at its end."""
    benefit, last = pay.yearly_benefit(on)[monthly.k], cover.tariff.on.n
    if cover.policy["loan_rate"] is not None:
        benefit = pay.loan_balance(cover.policy, 12.0 * monthly.k)
    claims = cover.share * np.outer(benefit, pay.multiples(on)[:, on.states.dead])
    later = [cover.net.on_anniversary(min(k + 1, last)) * (k < last) for k in monthly.k]
    return np.asarray(
        (claims - np.array(later)) * on.in_force * (cover.policy["kind"] != "annuity")
    )


def _premium_rates(monthly: Monthly, treaty: Treaty) -> Array:
    """[row, i]."""
    factor, on = 1.0 if treaty.rate_factor is None else treaty.rate_factor, monthly.cover.tariff.on
    if treaty.mortality is None:
        k = np.minimum(monthly.k, on.n - 1)
        return np.asarray(factor * on.year[k, :, on.states.dead] * (monthly.k < on.n)[:, None])
    q = np.array([monthly.expected.rates(treaty.mortality, life) for life in on.policy.lives])
    lasts = np.maximum(1 - q * on.policy["mortality_factor"], 0).prod(axis=0)
    return np.asarray(factor * (1 - lasts)[monthly.k, None])
