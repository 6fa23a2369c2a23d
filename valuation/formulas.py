"""Each formula of docs/method.md, as one function that the engine calls.

Call them as `formulas.name(...)`, and keep no result beyond a run: a test spoils each in turn,
and the run must then stop. The order of each sum is fixed, so that no figure moves by a bit.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars import Expr

from valuation.frames import ONE, less, only, ratio, symmetric_sums, times, total

Floats = NDArray[np.float64]

# Interest


def discount(i: float) -> float:
    """v = 1/(1 + i)."""
    return 1 / (1 + i)


def short_year_rate(r: float, months: int) -> float:
    """The interest for a last policy year of τ = months/12: (1 + r)^τ − 1."""
    return math.expm1(math.log1p(r) * months / 12)


def immediate_claim_factor(i: float) -> float:
    """A claim of 1 paid at once, valued at the year's end: i/δ."""
    return i / math.log1p(i) if i else 1.0


def mid_year_claim_factor(i: float) -> float:
    """A claim of 1 paid at mid-year, valued at the year's end: (1 + i)^½."""
    return math.sqrt(1 + i)


def periodic_claim_factor(i: float, periods: int) -> float:
    """A claim of 1 paid at the end of one of m periods: the mean of (1 + i)^(j/m), j < m."""
    return math.fsum((1 + i) ** (j / periods) for j in range(periods)) / periods


def uneven_claim_factor(weights: Iterable[Expr], exits_by: Iterable[Expr], q: Expr) -> Expr:
    """The same where exits are not uniform: 1 + Σ w_u·F(u)/q, with F(u) the exits by time u."""
    return ONE + ratio(total(w * exits for w, exits in zip(weights, exits_by, strict=True)), q)


def instalment_interest(r: float, dates: Sequence[float], length: float) -> float:
    """Interest to the year's end on instalments that add up to 1: the mean of (1+r)^(1−τ) − 1."""
    return math.fsum(math.expm1(math.log1p(r) * (length - u)) for u in dates) / len(dates)


# Probabilities


def rated_mortality(q: Expr, factor: Expr) -> Expr:
    """min(factor·q, 1); a q of 1 stays 1."""
    return pl.when(q == 1).then(q).otherwise((q * factor).clip(upper_bound=1.0))


def dependent_rate(q: Expr, log_own: Expr, log_p: Expr) -> Expr:
    """A cause's rate among others, from its independent one: q_j = q·ln(1 − q′_j)/ln p."""
    return q * ratio(log_own, log_p)


def dependent_rate_if_uniform(own: Expr, others: Sequence[Expr]) -> Expr:
    """The same if each cause alone is uniform: q_j = q′_j·∫ Π(1 − u·q′_l) du."""
    return own * total(s * ((-1) ** d / (d + 1)) for d, s in enumerate(symmetric_sums(others)))


def taken_by_other_causes(exits: Expr, deaths: Expr) -> Expr:
    """On several lives, the share of those whom death spares that leave: (q − d)/(1 − d)."""
    return only(deaths < 1, ratio(exits - deaths, 1 - deaths).clip(0.0, 1.0))


def constant_intensity(rate: float) -> float:
    """μ = −ln(1 − r), for a yearly rate below 1."""
    return -math.log1p(-rate)


def rated_intensity(force: float, deaths_so_far: float, rating: float) -> float:
    """The intensity that gives c·ᵤq for a law's ᵤq: c·μ·ᵤp/(1 − c·ᵤq)."""
    return rating * force * (1 - deaths_so_far) / max(1 - rating * deaths_so_far, 1e-16)


def uniform_survival(q: Expr, u: float) -> Expr:
    """ᵤp = 1 − u·q."""
    return 1 - u * q


def constant_force_survival(q: Expr, u: float) -> Expr:
    """ᵤp = (1 − q)^u."""
    return (u * (-q).log1p()).exp()


def balducci_survival(q: Expr, u: float) -> Expr:
    """ᵤp = (1 − q)/(1 − (1−u)·q)."""
    return (1 - q) * (ONE / (1 - (1 - u) * q))


def law_survival(q: Expr, share_by_then: Expr) -> Expr:
    """ᵤp = 1 − q·(the law's ᵤq/q)."""
    return 1 - q * share_by_then


def instalment_moment(v: float, dates: Sequence[float], power: int) -> float:
    """The mean of v^τ·τ^d over the instalments; with uniform deaths, τp is a polynomial in τ."""
    return math.fsum(v**u * u**power for u in dates) / len(dates)


def two_term_delay(dates: Sequence[float]) -> float:
    """The mean date, (m − 1)/2m in a whole year, in ä^(m) = 1 − (m − 1)/2m·(1 − v·p)."""
    return math.fsum(dates) / len(dates)


# Payments


def stepped(first: Expr, step: Expr, years: Expr) -> Expr:
    """first + j·step."""
    return first + years * step


def grown(amount: Expr, growth: Expr, years: Expr) -> Expr:
    """amount·(1 + growth)^j."""
    return amount * (years * growth.log1p()).exp()


def loan_balance(monthly_rate: Expr, months_left: Expr, months: Expr) -> Expr:
    """The share of a loan with level monthly payments that is still owed: a_left/a_all."""
    left, whole = (1 - (-n * monthly_rate.log1p()).exp() for n in (months_left, months))
    return pl.when(monthly_rate > 0).then(ratio(left, whole)).otherwise(ratio(months_left, months))


def loan_repaid(monthly_rate: Expr, months: Expr) -> Expr:
    """The capital repaid in so many months, if 1 is in the first: ((1 + ρ)^m − 1)/ρ."""
    grown = (months * monthly_rate.log1p()).exp() - 1
    return pl.when(monthly_rate > 0).then(ratio(grown, monthly_rate)).otherwise(months)


def share_paid_by_exit(expected_instalments: Expr, q: Expr) -> Expr:
    """The mean share of the year's premium that those who leave have paid: (E − p)/q."""
    return ratio(expected_instalments - 1 + q, q)


# The recursion


def claims_value(v: Expr, claims: Iterable[tuple[Expr, Expr]]) -> Expr:
    """The year's claims, valued at its start: v·Σ q_j·c_j."""
    return times(v, total(q * c for q, c in claims))


def recursion(payments: Floats, vp: Floats, later: Floats) -> Floats:
    """A present value, one year back: X_k = the year's payments + v·p·X_{k+1}."""
    return payments + vp * later


def net_premium(benefits: Expr, annuity: Expr) -> Expr:
    """The equivalence principle: P = A/ä."""
    return only(benefits != 0, ratio(benefits, annuity))


def prospective_reserve(benefits: Expr, premiums: Expr) -> Expr:
    """V_k = the value of the benefits to come less that of the premiums."""
    return benefits - premiums


def amount_at_risk(claim: Expr, reserve: Expr) -> Expr:
    """c − V′, where c includes the reserve of the state that follows."""
    return claim - reserve


def risk_premium(v: Expr, q: Expr, amount_at_risk: Expr) -> Expr:
    """The price of one year's cover: Πʳ = v·q·(c − V′)."""
    return v * q * amount_at_risk


def savings_premium(v: Expr, now: Expr, later: Expr, annuity: Expr) -> Expr:
    """What the reserve needs: Πˢ = v·V_{k+1} − V_k + b_k."""
    return total([v * later - now, annuity])


def yearly_variance(outcomes: Sequence[tuple[Expr, Expr]], p: Expr) -> Expr:
    """Hattendorff: Σ q_j·R_j² − (Σ q_j·R_j)², taken about the mean so that it stays positive."""
    mean = total(q * risk for q, risk in outcomes)
    return total([*(q * (risk - mean) * (risk - mean) for q, risk in outcomes), p * mean * mean])


def chain_variance(pairs: Iterable[tuple[Expr, Expr, Expr]]) -> Expr:
    """Hattendorff where a year can have n_t transitions t: ΣΣ Cov(n_t, n_u)·R_t·R_u."""
    return total(covariance * one * other for covariance, one, other in pairs).clip(lower_bound=0.0)


# Between anniversaries


def policy_time(months: Expr, fraction: Expr, months_in_year: Expr) -> Expr:
    """s = (whole months + the share of the current one)/12, or over a short last year's months."""
    return ratio(months + fraction, months_in_year)


def unexpired(amount: Expr, share_due: Expr, s: Expr) -> Expr:
    """N_k(s) − s·N_k: what has fallen due ahead of time."""
    return times(amount, share_due - s)


def reserve_between_anniversaries(s: Expr, now: Expr, later: Expr, unexpired: Expr) -> Expr:
    """(1−s)·V_k + s·V_{k+1} + N_k(s) − s·N_k."""
    return total([times(1 - s, now), times(s, later), unexpired])


def variance_between_anniversaries(s: Expr, now: Expr, later: Expr) -> Expr:
    """(1−s)·σ²_k + s·σ²_{k+1}."""
    return (1 - s) * now + s * later


# Costs


def gamma_cost(rate: Expr, sum_assured: Expr, amount: Expr) -> Expr:
    """The cost of a year in force: γ·S + an amount."""
    return rate * sum_assured + amount


def loading(costs: Expr, annuity: Expr) -> Expr:
    """The level addition to the premium that pays for these costs: their value over ä."""
    return only(costs != 0, ratio(costs, annuity))


def zillmer_cost(on_sum: Expr, sum_assured: Expr, on_premiums: Expr, premium_sum: Expr) -> Expr:
    """Z: the part of the cost at issue that is financed through the reserve."""
    return on_sum * sum_assured + on_premiums * premium_sum


def preliminary_term_rise(first_reserve: Expr, later_annuity: Expr) -> Expr:
    """The rise in the later premiums that leaves no reserve after the first year: V_1/ä_1."""
    return only(later_annuity > 0, ratio(first_reserve, later_annuity))


def charged_premium(gross: Expr, fee: Expr, tax: Expr) -> Expr:
    """(G + fee)·(1 + tax), while there is a premium."""
    return pl.when(gross <= 0).then(0.0).otherwise((gross + fee) * (1 + tax))


def gross_from_office(office: Expr, fee: Expr, tax: Expr) -> Expr:
    """The premium really charged, less the tax and the fee."""
    return (ratio(office, 1 + tax) - fee).clip(lower_bound=0.0)


def premium_that_keeps_reserve(premium: Expr, old: Expr, new: Expr, slope: Expr) -> Expr:
    """At an alteration: P + (the old reserve − the new one at P)/(its change for 1 of premium)."""
    return premium + ratio(old - new, slope)


def zillmer_not_borne(cost: Expr, elapsed: Expr, years: Expr) -> Expr:
    """Z·max(0, 1 − t/years)."""
    return only(elapsed < years, cost * (1 - ratio(elapsed, years)))


def sliding_charge(first: Expr, last: Expr, elapsed: Expr, term: Expr) -> Expr:
    """A surrender charge that runs in a straight line over the term."""
    return first + (last - first) * ratio(elapsed, term)


def surrender_value(reserve: Expr, charge: Expr) -> Expr:
    """max(reserve, 0)·(1 − charge)."""
    return reserve.clip(lower_bound=0.0) * (1 - charge)


def paid_up_share(funds: Expr, single_premium: Expr) -> Expr:
    """The share of the remaining benefits that the funds buy."""
    return only(single_premium > 0, ratio(funds, single_premium))


def floored_reserve(reserve: Expr, floor: Expr) -> Expr:
    """max(reserve, floor); a null floor is none."""
    return pl.when(reserve < floor).then(floor).otherwise(reserve)


# The period's accounts


def interest(r: Expr, reserve: Expr, instalments: Iterable[tuple[Expr, Expr]]) -> Expr:
    """I_k(r) = r·V_k + Σ a·((1 + r)^(1−τ) − 1)."""
    return total([r * reserve, *(times(a, gained) for a, gained in instalments)])


def cost_of_risk(now: Expr, payments: Expr, interest: Expr, later: Expr) -> Expr:
    """R_k = V_k + N_k + I_k(i) − V_{k+1}."""
    return less(now + payments, later) + interest


def accrued(years: Iterable[tuple[Expr, Expr]]) -> Expr:
    """Σ w_k·X_k, over the policy years that the period touches."""
    return total(times(share, amount) for share, amount in years)


def claim_interest(claim: Expr, claim_factor: Expr) -> Expr:
    """C′ − C: the interest that a claim paid early does not earn."""
    return times(claim, claim_factor - 1)


def exit_strain(claim: Expr, later: Expr, cut_off: Expr) -> Expr:
    """C − V_{k+1} + N_k − N_k(s); the claim's interest comes on top."""
    return claim - later + cut_off


def transition_interest(jump: Expr, s: Expr, i: Expr) -> Expr:
    """J·(1−s)·i: the same for the jump in the reserve at a change of state."""
    return jump * (1 - s) * i


def interest_gain(earned: Expr, technical: Expr) -> Expr:
    """I_k(i′) − I_k(i)."""
    return earned - technical


def risk_gain(cost_of_risk: Expr, strain: Expr) -> Expr:
    """The cost of risk less the strain of what happened."""
    return cost_of_risk - strain


def surrender_gain(released: Expr, paid: Expr) -> Expr:
    """The reserve released less the amount paid."""
    return released - paid


def technical_gain(interest: Expr, risk: Expr, surrender: Expr) -> Expr:
    """The gains on interest, risk and surrender."""
    return interest + risk + surrender


def savings_gain(interest_gain: Expr, on_risk_premium: Expr) -> Expr:
    """The interest gain less that on the risk premium: G_i − Σ w_k·(i′ − i)·Πʳ_k."""
    return interest_gain - on_risk_premium


def insurance_gain(interest_gain: Expr, risk_gain: Expr, savings_gain: Expr) -> Expr:
    """The risk gain, with the interest gain on the risk premium."""
    return interest_gain + risk_gain - savings_gain


def expense_gain(loadings: Expr, expenses: Expr) -> Expr:
    """Loadings less actual expenses."""
    return loadings - expenses


def booked_gain(technical: Expr, expense_gain: Expr, floor_change: Expr, strain: Expr) -> Expr:
    """The booked technical and expense gains, less the floor's change and the strain at issue."""
    return technical + expense_gain - floor_change - strain


def expected_exits(q: Expr, exposure: Expr) -> Expr:
    """q times the years of exposure, which for one who leaves run to the policy year's end."""
    return times(q, exposure)
