"""The gross premium, and each reserving method as what it adds to the net premium reserve.

A method is a multiple of each payment. A policy without costs has multiples of exactly 0, so its
figures are the same in a batch with costs as in one without.
"""

from dataclasses import dataclass, field

import polars as pl

from valuation import formulas
from valuation.engine.cells import unit
from valuation.frames import ZERO, Columns, less, only, ratio, times, total, uses

Method = dict[str, pl.Expr]

UNPRICED = (
    "no premium can pay for this contract: its costs and refunds take all of the premium, or "
    "premium_step makes a premium negative"
)

SUM, METHOD, PAYING = pl.col("sum_assured"), pl.col("reserve_method"), pl.col("_paying")
# SIZE is the unit of the contract as agreed, and UNIT what is left of it once paid-up.
SIZE, UNIT = pl.col("_size"), pl.col("_unit")
NET_LEVEL, LOADING, GROSS_LEVEL = pl.col("_net_level"), pl.col("_loading"), pl.col("_gross_level")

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


def cost_payments(policies: pl.DataFrame) -> list[str]:
    """The payments that the batch's methods have multiples of; none if it has no costs."""
    if not uses(policies, *_ALPHAS, *_GAMMAS, *_ZILLMER, "beta", "claim_expense", "reserve_method"):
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
    names += ["refunds", "step_refunds"]
    names += ["premiums_next", "reserve_next"] * ("first_premium" in costs)
    on_all_premiums = uses(policies, "alpha_premium_sum", "zillmer_premium_sum")
    return names + ["pattern_paid_last", "step_paid_last"] * on_all_premiums


def with_premiums(frame: pl.LazyFrame, issue: Columns, costs: bool) -> pl.LazyFrame:
    """Adds the premium levels of one policy, and `_priced`: whether a premium can pay for it.

    The gross level is the net one plus `_loading`, which solves
    loading·(what a premium of 1 leaves after its own costs) = the costs at the net premium.
    """
    frame = frame.with_columns(
        _size=unit(),
        _unit=unit() * pl.col("_share"),
        _paying=(~pl.col("_paid_up")).cast(pl.Float64),
        _net_level=unit() * issue("level"),
    )
    kept, loading = less(issue("premiums"), issue("refunds")), ZERO
    if costs:

        def premium_costs(name: str, first: pl.Expr, added_up: str) -> pl.Expr:
            yearly = pl.when(pl.col("beta_timing") == "yearly").then(issue(f"yearly_{name}"))
            beta = pl.col("beta") * yearly.otherwise(issue(name))
            on_first = times(pl.col("alpha_first_premium"), first)
            return total([beta, on_first, times(pl.col("alpha_premium_sum"), issue(added_up))])

        per_level = premium_costs("premiums", first_pattern(issue), "pattern_paid_last")
        fixed = [
            SIZE * premium_costs("steps", ZERO, "step_paid_last") if issue.has("steps") else ZERO,
            pl.col("alpha_sum") * SUM + pl.col("alpha_policy"),
            times(_gamma(SUM), issue("gamma")),
            times(pl.col("claim_expense"), total([issue("claims"), issue("refund_claims")])),
        ]
        kept -= per_level
        loading = formulas.loading(NET_LEVEL * per_level + total(fixed), kept)
    if "_given_level" in frame.collect_schema():
        loading = pl.coalesce(pl.col("_given_level") - NET_LEVEL, loading)
    last_step = pl.col("premium_step") * (pl.min_horizontal("premium_term", issue("n")) - 1)
    return frame.with_columns(_loading=loading).with_columns(
        _gross_level=NET_LEVEL + LOADING,
        _priced=((kept > 1e-6 * issue("premiums")) | ((NET_LEVEL == 0) & (LOADING == 0)))
        & (NET_LEVEL + last_step.clip(upper_bound=0) >= 0),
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
        + pl.col("alpha_first_premium") * GROSS_LEVEL * first_pattern(issue)
        + pl.col("alpha_premium_sum") * premium_sum,
        _gamma=_gamma(SUM * pl.col("_share")),
        _gamma_loading=formulas.loading(_gamma(SUM) * issue("gamma"), annuity),
        _rise=formulas.preliminary_term_rise(SIZE * issue("reserve_next"), issue("premiums_next")),
    ).with_columns(
        _financed=only(METHOD == "zillmer", zillmer_cost),
        _zillmer_loading=formulas.loading(zillmer_cost, annuity),
    )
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


def first_pattern(issue: Columns) -> pl.Expr:
    """The first year's yearly premium, for a level of 1."""
    return issue("premiums.premium_frequency")


def gross_premium(year: Columns) -> pl.Expr:
    """The year's gross premium, at face value."""
    pattern, step = (year(f"{name}.premium_frequency") for name in ("premiums", "steps"))
    return times(PAYING, total([times(GROSS_LEVEL, pattern), times(SIZE, step)]))


def cost_premium(year: Columns) -> pl.Expr:
    """The loading in the year's premiums, valued at its start."""
    return PAYING * LOADING * year("premiums.due")


def charged(premium: pl.Expr) -> pl.Expr:
    """A yearly gross premium with the fee and the tax."""
    return formulas.charged_premium(premium, pl.col("policy_fee"), pl.col("premium_tax"))


def _gamma(sum_assured: pl.Expr) -> pl.Expr:
    return formulas.gamma_cost(pl.col("gamma_sum"), sum_assured, pl.col("gamma_policy"))
