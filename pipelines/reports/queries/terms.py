"""A product's terms, in an actuary's words."""

import json
from collections.abc import Mapping
from typing import Any

from schemas.terms import TERMS

_FREQUENCIES = {1: "yearly", 2: "half-yearly", 3: "every four months", 4: "quarterly"}
_FREQUENCIES |= {6: "every two months", 12: "monthly"}
# {} is the value as `_value` writes it, and {percent}, {years} and {often} are other forms of it.
_PHRASES = {
    "kind": "{}",
    "basis": "priced on {text}",
    "reserve_basis": "reserved on {text}",
    "term": "term of {years}",
    "deferment": "deferred for {years}",
    "premium_term": "premiums for {years}",
    "guarantee_term": "guaranteed for {years}",
    "premium_frequency": "premiums paid {often}",
    "annuity_frequency": "annuity paid {often}",
    "claim_frequency": "claims settled {often}",
    "annuity_timing": "annuity in {}",
    "benefit_step": "benefit changes by {} a year",
    "benefit_growth": "benefit grows by {percent} a year",
    "premium_step": "premium changes by {} a year",
    "premium_growth": "premium grows by {percent} a year",
    "premium_pattern": "{} premiums",
    "premium_refund_from_year": "death returns the premiums from year {}",
    "mortality_factor": "{percent} of the table's mortality",
    "annuity_by_survivors": "annuity multiples for 1, 2, ... survivors: {}",
    "annuity_shares": "annuity multiples by who is alive: {}",
    "benefit_by_cause": "benefit multiples by cause: {}",
    "benefit_schedule": "benefit multiples by year: {}",
    "premium_schedule": "premium multiples by year: {}",
    "alpha_sum": "initial cost {percent} of the sum",
    "alpha_premium_sum": "initial cost {percent} of all premiums",
    "alpha_first_premium": "initial cost {percent} of the first year's premium",
    "alpha_policy": "initial cost {} a policy",
    "beta": "collection cost {percent} of each premium",
    "gamma_sum": "yearly cost {percent} of the sum",
    "gamma_policy": "yearly cost {} a policy",
    "claim_expense": "cost of {} a claim",
    "policy_fee": "yearly fee of {}",
    "premium_tax": "premium tax {percent}",
    "zillmer_sum": "Zillmer rate {percent} of the sum",
    "zillmer_premium_sum": "Zillmer rate {percent} of all premiums",
    "zillmer_spread_years": "surrender values spread the Zillmer cost over {years}",
    "reserve_method": "{} reserve",
    "profit_sharing": "shares in profits under {text}",
    "currency": "written in {text}",
    "surrender_charge": "surrender charge {percent}",
    "surrender_charge_schedule": "surrender charge by year: {percent}",
    "surrender_charge_at_end": "the charge runs to {percent} at the end",
}
_CHOICES = {
    ("kind", "term"): "term insurance",
    ("claims_paid", "end_of_year"): "claims paid at the end of the policy year",
    ("claims_paid", "immediate"): "claims paid at once",
    ("claims_paid", "mid_year"): "claims paid in the middle of the policy year",
    ("claims_paid", "end_of_period"): "claims paid at the end of their period",
    ("life_status", "joint"): "ends at the first death",
    ("life_status", "last_survivor"): "ends at the last death",
    ("beta_timing", "with_premium"): "collection cost spent with each premium",
    ("beta_timing", "yearly"): "collection cost spent at the year's start",
    ("gamma_timing", "at_start"): "yearly cost spent at the year's start",
    ("gamma_timing", "spread"): "yearly cost spread over the year",
    ("reserve_method", "net"): "net premium reserve",
    ("reserve_method", "gross"): "gross premium reserve",
    ("reserve_method", "zillmer"): "Zillmer reserve",
    ("reserve_floor", "zero"): "reserve at least zero",
    ("reserve_floor", "surrender_value"): "reserve at least the surrender value",
    ("reserve_floor", "none"): "reserve may be negative",
}


def in_words(terms: Mapping[str, Any]) -> str:
    """The kind first. A term without a phrase of its own is given by its name."""
    names = sorted(terms, key=lambda name: name != "kind")
    text = "; ".join(_phrase(name, terms[name]) for name in names)
    return text[:1].upper() + text[1:]


def _phrase(name: str, value: Any) -> str:
    kind = TERMS[name].type if name in TERMS else "text"
    if kind in ("schedule", "mapping", "names") and isinstance(value, str):
        value = json.loads(value)
    if isinstance(value, str) and (name, value) in _CHOICES:
        return _CHOICES[name, value]
    if name == "life_status":
        return f"in force while at least {value} are alive"
    written = _value(value).replace("_", " ") if kind == "choice" else _value(value)
    return _PHRASES.get(name, name.replace("_", " ") + " {}").format(
        written,
        text=value,
        percent=_value(value, 100, "%"),
        years=f"{written} {'year' if value == 1 else 'years'}",
        often=_FREQUENCIES.get(value) if isinstance(value, int) else written,
    )


def _value(value: Any, scale: int = 1, sign: str = "") -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}\u00a0×\u00a0{_value(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(_value(item, scale, sign) for item in value)
    return f"{value * scale:,.12g}{sign}" if isinstance(value, int | float) else str(value)
