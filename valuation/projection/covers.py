"""The covers in force, each with its cell and the figures that scale the cell's."""

import math
from typing import Any

import polars as pl

from valuation.analyses.in_force import InForce
from valuation.engine.cells import cells_of
from valuation.engine.lookup import Wanted
from valuation.engine.premiums import (
    FIRST_PATTERN,
    GROSS_COLUMNS,
    GROSS_LEVEL,
    PAYING,
    SIZE,
    UNIT,
    gross_premium,
)
from valuation.engine.pricing import Priced, price
from valuation.frames import ZERO, computed, only, ratio, uses
from valuation.keys import distinct, per_distinct
from valuation.model.events import END
from valuation.model.states import GUARANTEED
from valuation.model.surrender import CHARGE_TERMS
from valuation.projection.plan import Plan, expected_basis, rates_basis

_EXPENSES = ("expense_policy", "expense_premium", "claim_expense")
_SCHEME = ("sum_rate", "money_rate", "compound", "account_rate", "terminal_bonus", "waiting_years")
_OF_A_CELL = ("experience", "can_lapse", "reserve_basis", "gamma_timing", *CHARGE_TERMS)


def covers_of(
    book: InForce, given: pl.DataFrame, plan: Plan
) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
    """The covers, their distinct cells, and the payments that their reserving methods count.

    `given` has a row for each of the batch: see `project`.
    """
    phases = book.phases
    pairs = phases.select("experience", "basis")
    names = per_distinct(
        pairs,
        lambda *pair: [expected_basis(*pair), rates_basis(*pair)],
        dict.fromkeys(("valued_on", "rates_on"), pl.Categorical),
    )
    cells = cells_of(phases, plan.assumptions).with_columns(*phases.select(_OF_A_CELL), *names)
    number, cells = distinct(cells)
    # Only the premiums are read here, and they owe nothing to the reserving basis.
    on_tariff = phases.with_columns(reserve_basis=pl.lit(None, pl.Categorical))
    priced = price(on_tariff, {"last": Wanted(phases["_end.k"], GROSS_COLUMNS)}, book.assumptions)
    own = given[phases["row"]].hstack(_settings(phases, plan))
    frame = pl.concat(
        [priced.frame, own.select(pl.all().name.prefix("_own ")).lazy()], how="horizontal"
    )
    floor, first = pl.col("reserve_floor"), 12 * END("k") + END("month") + 1
    covers = frame.select(
        *("row", "premium_frequency", "annuity_frequency", "_state", "zillmer_spread_years"),
        *(_own(name).alias(name) for name in given.columns),
        cell=pl.lit(number),
        k=END("k"),
        month=END("month"),
        first=first,
        term_months=pl.when(pl.col("_state") == GUARANTEED)
        .then(12 * (pl.col("deferment") + pl.col("guarantee_term")))
        .otherwise("term_months"),
        boundary=pl.when(pl.col("boundary_years").is_not_null()).then(
            pl.max_horizontal(12 * pl.col("boundary_years"), first)
        ),
        weight=pl.col("count") * _own("rate"),
        counted=ratio(_own("main").cast(pl.Float64), _own("rate")),
        unit=UNIT,
        gross_level=PAYING * GROSS_LEVEL,
        step_level=PAYING * SIZE,
        financed=PAYING * pl.col("_financed"),
        loan_rate=pl.col("loan_rate").fill_null(0.0),
        floor=pl.when(floor == "none").then(-math.inf).otherwise(0.0),
        floored_by_value=floor == "surrender_value",
        expense_policy=only(_own("main"), _own("expense_policy")),
        expense_premium=_own("expense_premium"),
        claim_expense=_own("claim_expense"),
        exit_time=pl.lit(plan.exit_time),
        **_premiums(priced),
        **_bonuses(first),
        **_treaties(plan),
        **{f"booked.{name}": multiple for name, multiple in priced.methods.booked.items()},
    )
    charged_in_full = (pl.col("surrender_charge") == 1) & pl.all_horizontal(
        pl.col(CHARGE_TERMS[1:]).is_null()
    )
    has_value = pl.lit(phases.select(~charged_in_full).to_series()) | pl.col("has_bonus")
    return computed(covers.with_columns(has_value=has_value)), cells, list(priced.methods.booked)


def _own(name: str) -> pl.Expr:
    return pl.col(f"_own {name}")


def _settings(phases: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    """What the experience and the scheme of profit sharing say."""

    def settings(name: str, shares: str | None) -> list[Any]:
        experience, scheme = plan.experience[name], plan.assumptions.schemes.get(shares or "")
        found = [getattr(experience, key) for key in _EXPENSES]
        if scheme is None:
            return [*found, *[0.0] * len(_SCHEME)]
        of_the_sum = scheme.method in ("simple", "compound")
        rates = [experience.bonus_rate * x for x in (of_the_sum, bool(scheme.method) > of_the_sum)]
        others = (getattr(scheme, key) for key in _SCHEME[3:])
        return [*found, *rates, float(scheme.method == "compound"), *others]

    keys = phases.select("experience", "profit_sharing")
    return per_distinct(keys, settings, dict.fromkeys((*_EXPENSES, *_SCHEME), pl.Float64))


def _premiums(priced: Priced) -> dict[str, pl.Expr]:
    """An office premium is this year's, and goes on in the pattern of the tariff's."""
    fee, levels = pl.col("policy_fee"), (GROSS_LEVEL, SIZE)
    if uses(priced.terms, "office_premium"):
        office = ratio(pl.col("office_premium"), 1 + pl.col("premium_tax"))
        now = ratio(gross_premium(priced.year("last")), END("premium_share"))
        now = pl.when(now > 0).then(now).otherwise(GROSS_LEVEL * FIRST_PATTERN)
        scale = (
            pl.when(office.is_null()).then(1.0).otherwise(only(now > 0, ratio(office, now + fee)))
        )
        # Where the tariff has no premium to scale, the office premium takes its pattern.
        level = pl.when(office.is_null() | (now > 0)).then(GROSS_LEVEL * scale).otherwise(office)
        fee, levels = fee * scale, (level, SIZE * scale)
    return {"premium_level": PAYING * levels[0], "premium_step": PAYING * levels[1], "fee": fee}


def _bonuses(first: pl.Expr) -> dict[str, pl.Expr]:
    """`waits` is the number of future declarations that fall within the waiting years."""
    held = {name: pl.col(name).fill_null(0.0) for name in ("bonus_sum", "bonus_account")}
    rates = {name: _own(name) for name in ("sum_rate", "money_rate", "terminal_bonus")}
    assured = pl.col("sum_assured") * pl.col("_share")
    waits = ((12 * _own("waiting_years") - first) * (1 / 12) + 1e-9).floor().clip(0)
    return {
        **held,
        **rates,
        "has_bonus": pl.any_horizontal(x != 0 for x in (held | rates).values()),
        "terminal_bonus": rates["terminal_bonus"] * assured,
        "bonus_base": assured + _own("compound") * held["bonus_sum"],
        "compound": _own("compound") > 0,
        "account_rate": _own("account_rate"),
        "waits": waits.cast(pl.Int64),
    }


def _treaties(plan: Plan) -> dict[str, pl.Expr]:
    """Each quota share's part of the whole, and the parts of them all: `quota` and `quota_lost`."""
    lost = plan.solvency.default_adjustment if plan.solvency else {}
    found = {"quota": ZERO, "quota_lost": ZERO, "reinsured": pl.lit(False)}
    for name, treaty in plan.treaties.items():
        found[f"under.{name}"] = under = treaty.covers()
        found["reinsured"] = found["reinsured"] | under
        if treaty.kind == "quota_share":
            found[f"share.{name}"] = share = only(under, (1 - found["quota"]) * treaty.share)
            found["quota"] = found["quota"] + share
            found["quota_lost"] = found["quota_lost"] + share * lost.get(name, 0.0)
        else:
            limit = math.inf if treaty.limit is None else treaty.limit
            found[f"limit.{name}"] = ratio(pl.lit(limit), _own("rate"))
    return found
