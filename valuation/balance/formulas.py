"""Each formula of docs/balance-sheet.md, as one function.

Call them as `formulas.name(...)`: a test spoils each in turn, and the run must then stop.
"""

import polars as pl
from polars import Expr

from valuation.frames import only, ratio

# Profit sharing


def years_in_force(months_at_end: Expr, months_at_start: Expr) -> Expr:
    """w: the policy time that falls in the period."""
    return (months_at_end - months_at_start) * (1 / 12)


def bonus_value(bonus_sum: Expr, per_unit: Expr, account: Expr) -> Expr:
    """bonus sum·B + account."""
    return bonus_sum * per_unit + account


def account_interest(account: Expr, rate: Expr, years: Expr) -> Expr:
    """account·((1 + r)^w − 1)."""
    return account * ((years * rate.log1p()).exp() - 1)


def simple_bonus(years: Expr, rate: float, sum_assured: Expr) -> Expr:
    """w·rate·S."""
    return years * rate * sum_assured


def compound_bonus(years: Expr, rate: float, sum_assured: Expr, bonus_sum: Expr) -> Expr:
    """w·rate·(S + bonus sum)."""
    return years * rate * (sum_assured + bonus_sum)


def contribution(interest: Expr, risk: Expr, loadings: Expr) -> Expr:
    """The three parts that a cover has contributed, at least 0."""
    return (interest + risk + loadings).clip(lower_bound=0.0)


def mean_reserve(opening: Expr, closing: Expr) -> Expr:
    """A cover's weight in a pot, at least 0."""
    return ((opening + closing) * 0.5).clip(lower_bound=0.0)


def pot_of_gain(share: float, gain: float) -> float:
    """share·max(gain, 0)."""
    return share * max(gain, 0.0)


def pot_share(pot: float, weight: Expr, all_weights: float) -> Expr:
    """pot·weight/Σ weights."""
    return weight * (pot / all_weights if pot else 0.0)


def sum_bought(money: Expr, single_premium: Expr) -> Expr:
    """money/B."""
    return only(single_premium > 0, ratio(money, single_premium))


def terminal_bonus(share: Expr, sum_assured: Expr) -> Expr:
    """share·S."""
    return share * sum_assured


# Currencies


def converted(amount: Expr, rate: Expr) -> Expr:
    """An amount in the run's currency."""
    return amount * rate


def exchange_difference(opening: Expr, closing: Expr, r0: Expr, r1: Expr, r: Expr) -> Expr:
    """O·(r₁ − r₀) + (C − O)·(r₁ − r)."""
    return opening * (r1 - r0) + (closing - opening) * (r1 - r)


# Reinsurance


def sum_at_risk(death_benefit: Expr, next_reserve: Expr) -> Expr:
    """The death benefit at face value less V_{k+1}."""
    return death_benefit - next_reserve


def quota(share: float, amount: Expr) -> Expr:
    """The reinsurer's share."""
    return share * amount


def ceded_layer(earlier: Expr, own: Expr, retention: float, limit: float | None) -> Expr:
    """The part of a sum that lies above the retention and within the limit, after earlier ones."""
    room = (retention - earlier).clip(lower_bound=0.0)
    above = (own - room).clip(lower_bound=0.0)
    if limit is None:
        return above
    return pl.min_horizontal(above, (limit - (earlier - retention).clip(0.0)).clip(0.0))


def reinsurance_premium(rate_factor: float, q: Expr, ceded: Expr) -> Expr:
    """rate factor·q·the ceded sum."""
    return rate_factor * q * ceded


def unexpired_premium(premium: Expr, s: Expr) -> Expr:
    """(1 − s) of a premium that was due on the anniversary."""
    return (1 - s) * premium


def treaty_result(received: Expr, premiums: Expr, reserve_change: Expr) -> Expr:
    """Commission and recoveries, less premiums, and the rise in the reinsurer's reserve."""
    return received - premiums + reserve_change


# The solvency margin


def required_margin(base: float, rate: float, net_over_gross: float) -> float:
    """base·rate·net/gross."""
    return base * rate * net_over_gross
