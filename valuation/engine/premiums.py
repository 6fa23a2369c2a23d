"""The gross premium, and each reserving method as what it adds to the net premium reserve.

A method is a multiple of each payment. A policy without costs has multiples of exactly 0, so its
figures are the same in a batch with costs as in one without.
"""

from dataclasses import dataclass, field

import polars as pl

from valuation import formulas
from valuation.engine.cells import kept, unit
from valuation.frames import ZERO, Columns, less, only, ratio, times, total, uses
from valuation.model.dates import has_odd_months, instalment_shares
from valuation.model.events import KEPT

Method = dict[str, pl.Expr]

UNPRICED = (
    "no premium can pay for this contract: its costs and refunds take all of the premium, or "
    "premium_step makes a premium negative"
)

SUM, METHOD, PAYING = pl.col("sum_assured"), pl.col("reserve_method"), pl.col("_paying")
# SIZE is the unit of the contract as agreed, and UNIT what is left of it once paid-up.
SIZE, UNIT = pl.col("_size"), pl.col("_unit")
NET_LEVEL, LOADING, GROSS_LEVEL = pl.col("_net_level"), pl.col("_loading"), pl.col("_gross_level")
# The first year's yearly premium for a level of 1; and whether a premium is not the tariff's.
FIRST_PATTERN, OWN_PREMIUM = pl.col("_first_pattern"), pl.col("_own_premium")
GROSS_COLUMNS = ("premiums.premium_frequency", "steps.premium_frequency")

_ALPHAS = ("alpha_sum", "alpha_premium_sum", "alpha_first_premium", "alpha_policy")
_GAMMAS = ("gamma_sum", "gamma_policy")
_ZILLMER = ("zillmer_sum", "zillmer_premium_sum")


@dataclass(frozen=True)
class Methods:
    """The methods of a batch; all are empty where it has no costs."""

    gross: Method = field(default_factory=dict)
    zillmer: Method = field(default_factory=dict)
    administration: Method = field(default_factory=dict)
    booked: Method = field(default_factory=dict)


def has_own_premiums(phases: pl.DataFrame) -> bool:
    """Whether a premium of the batch may be another than the tariff's from issue."""
    given = uses(phases, "valuation_premium", "gross_premium_from", "earlier_terms")
    return given or "_kept.gross_level" in phases


def cost_payments(policies: pl.DataFrame) -> list[str]:
    """The payments that the batch's methods have multiples of; none if it has no costs."""
    costs = (*_ALPHAS, *_GAMMAS, *_ZILLMER, "beta", "claim_expense", "reserve_method")
    if not uses(policies, *costs) and not has_own_premiums(policies):
        return []
    names = ["premiums", "steps", "refunds"]
    names += ["yearly_premiums", "yearly_steps"] * uses(policies, "beta_timing")
    names += ["gamma"] * uses(policies, *_GAMMAS)
    names += ["claims", "refund_claims"] * uses(policies, "claim_expense")
    names += ["alpha"] * uses(policies, *_ALPHAS)
    return names + ["first_premium"] * (policies["reserve_method"] == "full_preliminary_term").any()


def read_at_issue(policies: pl.DataFrame, costs: list[str]) -> list[str]:
    """What the premiums read from the solved cells."""
    names = ["n", "level", "premiums.premium_frequency", "benefits", "premiums", *costs]
    names += ["refunds", "step_refunds", *["tariff_level"] * has_own_premiums(policies)]
    names += ["premiums_next", "reserve_next"] * ("first_premium" in costs)
    on_all_premiums = uses(policies, "alpha_premium_sum", "zillmer_premium_sum")
    return names + ["pattern_paid_last", "step_paid_last"] * on_all_premiums


def with_premiums(phases: pl.DataFrame, issue: Columns, costs: bool) -> pl.LazyFrame:
    """Adds the premium levels of one policy, and `_priced`: whether a premium can pay for it.

    The gross level is the net one plus `_loading`, which solves
    loading·(what a premium of 1 leaves after its own costs) = the costs at the net premium.
    """
    first, own = issue("premiums.premium_frequency"), has_own_premiums(phases)
    if has_odd_months(phases):
        first = ratio(first, instalment_shares(pl.lit(0))["premium_share"])
    frame = phases.lazy().with_columns(
        _first_pattern=first,
        _size=unit(),
        _unit=unit() * pl.col("_share"),
        _paying=(~pl.col("_paid_up")).cast(pl.Float64),
        _net_level=unit() * issue("level"),
    )
    tariff = SIZE * issue("tariff_level") if own else NET_LEVEL
    left, loading = less(issue("premiums"), issue("refunds")), ZERO
    if costs:

        def premium_costs(name: str, first: pl.Expr, added_up: str) -> pl.Expr:
            yearly = pl.when(pl.col("beta_timing") == "yearly").then(issue(f"yearly_{name}"))
            beta = pl.col("beta") * yearly.otherwise(issue(name))
            on_first = times(pl.col("alpha_first_premium"), first)
            return total([beta, on_first, times(pl.col("alpha_premium_sum"), issue(added_up))])

        per_level = premium_costs("premiums", FIRST_PATTERN, "pattern_paid_last")
        fixed = [
            SIZE * premium_costs("steps", ZERO, "step_paid_last") if issue.has("steps") else ZERO,
            pl.col("alpha_sum") * SUM + pl.col("alpha_policy"),
            times(_gamma(SUM), issue("gamma")),
            times(pl.col("claim_expense"), total([issue("claims"), issue("refund_claims")])),
        ]
        left -= per_level
        loading = formulas.loading(tariff * per_level + total(fixed), left)
    last_step = pl.col("premium_step") * (pl.min_horizontal("premium_term", issue("n")) - 1)
    priced = (left > 1e-6 * issue("premiums")) | ((tariff == 0) & (LOADING == 0))
    frame = frame.with_columns(_loading=loading).with_columns(
        _gross_level=tariff + LOADING,
        _tariff_level=tariff + LOADING,
        _priced=priced & (tariff + last_step.clip(upper_bound=0) >= 0),
        _own_premium=pl.lit(False),
    )
    if not own:
        return frame
    gross = pl.coalesce(office_level(), kept(phases, "gross_level"))
    return frame.with_columns(
        _own_premium=gross.is_not_null() | pl.col("valuation_premium").is_not_null(),
        _gross_level=pl.coalesce(gross, GROSS_LEVEL),
    ).with_columns(_loading=pl.when(OWN_PREMIUM).then(GROSS_LEVEL - NET_LEVEL).otherwise(LOADING))


def office_level() -> pl.Expr:
    """The gross premium of a policy that takes it from its office premium; else null."""
    terms = map(pl.col, ("office_premium", "policy_fee", "premium_tax"))
    return pl.when(pl.col("gross_premium_from") == "office").then(
        formulas.gross_from_office(*terms)
    )


def with_methods(
    frame: pl.LazyFrame, issue: Columns, costs: list[str], zillmer_cap: float | None
) -> tuple[pl.LazyFrame, Methods]:
    """Adds the multiples of each method, and `_financed`: the Zillmer cost of the booked one."""
    if not costs:
        return frame.with_columns(_financed=ZERO), Methods()
    premium_sum = total(
        [times(GROSS_LEVEL, issue("pattern_paid_last")), times(SIZE, issue("step_paid_last"))]
    )
    on_sum, on_premiums = (pl.col(name).clip(upper_bound=zillmer_cap) for name in _ZILLMER)
    annuity, zillmer_cost = issue("premiums"), pl.col("_zillmer")
    frame = frame.with_columns(
        _zillmer=formulas.zillmer_cost(on_sum, SUM, on_premiums, premium_sum),
        _alpha=pl.col("alpha_sum") * SUM
        + pl.col("alpha_policy")
        + pl.col("alpha_first_premium") * GROSS_LEVEL * FIRST_PATTERN
        + pl.col("alpha_premium_sum") * premium_sum,
        _gamma=_gamma(SUM * pl.col("_share")),
        _gamma_loading=formulas.loading(_gamma(SUM) * issue("gamma"), annuity),
        _rise=formulas.preliminary_term_rise(SIZE * issue("reserve_next"), issue("premiums_next")),
    ).with_columns(
        _financed=only(METHOD == "zillmer", zillmer_cost),
        _zillmer_loading=formulas.loading(zillmer_cost, annuity),
    )
    own = {x: pl.col(f"_{x}") for x in ("financed", "zillmer_loading", "gamma_loading", "rise")}
    frame = frame.with_columns(x.alias(f"_{name}") for name, x in _unless_kept(own, issue).items())
    yearly = pl.col("beta_timing") == "yearly"
    beta, yearly_beta = (PAYING * only(when, pl.col("beta")) for when in (~yearly, yearly))
    gross = {
        "premiums": beta * GROSS_LEVEL - PAYING * LOADING,
        "refunds": PAYING * LOADING,
        "steps": beta * SIZE,
        "yearly_premiums": yearly_beta * GROSS_LEVEL,
        "yearly_steps": yearly_beta * SIZE,
        "gamma": pl.col("_gamma"),
        "claims": pl.col("claim_expense"),
        "refund_claims": PAYING * pl.col("claim_expense"),
        "alpha": pl.col("_alpha"),
    }
    zillmer = {"premiums": -PAYING * pl.col("_zillmer_loading")}
    administration = {"premiums": -PAYING * pl.col("_gamma_loading"), "gamma": pl.col("_gamma")}
    rise = PAYING * pl.col("_rise")
    by_name = {
        "gross": gross,
        "zillmer": administration | {"premiums": zillmer["premiums"] + administration["premiums"]},
        "full_preliminary_term": {
            "premiums": -rise,
            "first_premium": ratio(rise * annuity, issue("first_premium")),
        },
    }
    names, booked = [name for name in costs if issue.has(name)], Columns("_booked")
    chosen = dict.fromkeys(names, ZERO)
    for method, multiples in by_name.items():
        for name in multiples.keys() & names:
            chosen[name] = pl.when(method == METHOD).then(multiples[name]).otherwise(chosen[name])
    methods = Methods(gross, zillmer, administration, {name: booked(name) for name in names})
    return frame.with_columns(booked.named(**chosen)), methods


def at_issue(issue: Columns) -> dict[str, pl.Expr]:
    """The premiums of the contract as it was issued."""
    refunds = [times(issue("level"), issue("refunds")), issue("step_refunds")]
    values = {
        "net_single_premium": SIZE * total([issue("benefits"), *refunds]),
        "net_premium": NET_LEVEL * FIRST_PATTERN,
        "gross_premium": GROSS_LEVEL * FIRST_PATTERN,
    }
    return _unless_kept(values, issue)


def gross_premium(year: Columns) -> pl.Expr:
    """The year's gross premiums, at face value."""
    pattern, step = map(year, GROSS_COLUMNS)
    return times(PAYING, total([times(GROSS_LEVEL, pattern), times(SIZE, step)]))


def cost_premium(year: Columns) -> pl.Expr:
    """The loading in the year's premiums, valued at its start."""
    return PAYING * LOADING * year("premiums.due")


def charged(premium: pl.Expr) -> pl.Expr:
    """A yearly gross premium with the fee and the tax."""
    return formulas.charged_premium(premium, pl.col("policy_fee"), pl.col("premium_tax"))


def _gamma(sum_assured: pl.Expr) -> pl.Expr:
    return formulas.gamma_cost(pl.col("gamma_sum"), sum_assured, pl.col("gamma_policy"))


def _unless_kept(values: dict[str, pl.Expr], issue: Columns) -> dict[str, pl.Expr]:
    """Each value, or in its place what an alteration has fixed."""
    fixed = Columns(KEPT.prefix, issue.available)
    return {
        x: pl.coalesce(fixed(x), value) if fixed.has(x) else value for x, value in values.items()
    }
