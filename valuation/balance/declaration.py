"""This run's declaration: a bonus sum or money, for each cover that qualifies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import polars as pl

from schemas.balance import Scheme
from schemas.errors import InputError
from valuation.assumptions import Assumptions, Period
from valuation.balance import formulas, held
from valuation.balance.bonus import (
    ACCOUNT,
    INTEREST,
    OPENING_ACCOUNT,
    OPENING_SUM,
    SUM,
    UNIT,
    YEARS,
    Bonuses,
)
from valuation.balance.units import unit_rows
from valuation.balance.years import by_policy_year
from valuation.engine.book import value_policies
from valuation.frames import Columns, only, ratio

# The cover's own results for all policies of its row, and its rates of exchange.
_COVER, _RATE = Columns("cover"), Columns("rate")
_COUNT = pl.col("count")
_READ = (
    *("opening_booked_reserve", "booked_reserve", "booked_gain", "expenses"),
    *("benefits", "paid_up_sum"),
)
_DECLARED = ("declared_sum", "declared_account", "declared_cash")
# Sums for a pot are kept in whole multiples of this, so that their order cannot matter.
_GRAIN = 2.0**-40


@dataclass(frozen=True)
class Pot:
    """What a scheme shares out in the run's currency, and the sum of the weights."""

    amount: float
    weights: float


def with_covers(bonuses: Bonuses, results: pl.DataFrame, assumptions: Assumptions) -> Bonuses:
    """Adds what a declaration reads from the results of the batch's covers."""
    own = results.select(
        "status", "new_business", "policy_year", *_COVER.named(**{x: pl.col(x) for x in _READ})
    )[bonuses.rows]
    rates = held.rates(bonuses.terms, assumptions).select(pl.all().name.prefix("rate."))
    figures = bonuses.figures.hstack(own).hstack(rates)
    return replace(bonuses, figures=figures).with_figures(cover_benefits=_each(_COVER("benefits")))


def _each(amount: pl.Expr) -> pl.Expr:
    return only(_COUNT > 0, ratio(amount, _COUNT.cast(pl.Float64)))


def _qualifies(scheme: Scheme) -> pl.Expr:
    """Money that is to buy a sum needs a cover that still has something to pay."""
    waited = (pl.col("status") == "in_force") & (pl.col("months") >= 12 * scheme.waiting_years)
    buys = scheme.declares_a_sum and scheme.rate is None
    return waited & (UNIT("reserve") > 0) if buys else waited


def _weight() -> pl.Expr:
    """Of all policies of the row, in the run's currency, before the declaration."""
    opening = formulas.bonus_value(OPENING_SUM, UNIT("opening_booked_reserve"), OPENING_ACCOUNT)
    closing = formulas.bonus_value(SUM, UNIT("booked_reserve"), ACCOUNT + INTEREST)
    return formulas.mean_reserve(
        (_COVER("opening_booked_reserve") + _COUNT * opening) * _RATE("opening"),
        (_COVER("booked_reserve") + _COUNT * closing) * _RATE("closing"),
    )


def pot_tally(bonuses: Bonuses, schemes: Mapping[str, Scheme]) -> dict[str, tuple[int, int]]:
    """For each pot, the weights and the booked gain of these covers; they add up exactly."""
    of_bonus = OPENING_SUM * UNIT("booked_gain") + pl.col("account_earned") - INTEREST
    gain = _COVER("booked_gain") + only(held.ACTIVE, _COUNT * of_bonus) + _COVER("expenses")
    gain = gain * _RATE("average") - _COVER("expenses")
    return {
        name: bonuses.figures.filter(profit_sharing=name)
        .select(
            (amount * (1 / _GRAIN)).round().cast(pl.Int128).sum().alias(str(place))
            for place, amount in enumerate((only(_qualifies(scheme), _weight()), gain))
        )
        .row(0)
        for name, scheme in schemes.items()
        if scheme.method == "pot"
    }


def added_up(tallies: Iterable[Mapping[str, tuple[int, int]]]) -> dict[str, tuple[int, int]]:
    """Several tallies as one."""
    sums: dict[str, tuple[int, int]] = {}
    for tally in tallies:
        for name, (weights, gain) in tally.items():
            so_far = sums.get(name, (0, 0))
            sums[name] = so_far[0] + weights, so_far[1] + gain
    return sums


def pots_of(
    tallies: Iterable[Mapping[str, tuple[int, int]]], schemes: Mapping[str, Scheme]
) -> dict[str, Pot]:
    """The pots of the whole book."""
    sums, pots, faults = added_up(tallies), {}, []
    for name, scheme in schemes.items():
        if scheme.method != "pot":
            continue
        weights, gain = (x * _GRAIN for x in sums.get(name, (0, 0)))
        share = scheme.share_of_gain
        amount = scheme.amount or 0.0 if share is None else formulas.pot_of_gain(share, gain)
        if not weights and scheme.amount != 0:
            faults.append(
                f"profit_sharing.{name}: nobody qualifies for the pot of {amount:,.2f}. No cover "
                "of this scheme is in force, past waiting_years and has a positive reserve"
            )
        pots[name] = Pot(amount, weights)
    if faults:
        raise InputError(*faults)
    return pots


def declared(
    bonuses: Bonuses, assumptions: Assumptions, period: Period, pots: Mapping[str, Pot] | None
) -> Bonuses:
    """Adds the declaration and the closing bonus of one policy. Without `pots` it is nothing."""
    figures = bonuses.figures
    found = {name: pl.zeros(figures.height, eager=True) for name in _DECLARED}
    for name, scheme in assumptions.schemes.items() if pots is not None else ():
        chosen = (pl.col("profit_sharing") == name) & _qualifies(scheme)
        rows = figures.select(chosen.arg_true()).to_series()
        if scheme.method is None or not len(rows):
            continue
        own = figures[rows]
        if scheme.rate is not None:
            amount = _sum(scheme, scheme.rate)
        else:
            if scheme.method == "pot":
                pot = (pots or {})[name]
                share = formulas.pot_share(pot.amount, _weight(), pot.weights)
                amount = ratio(_each(share), _RATE("average"))
            else:
                amount = _contribution(scheme, bonuses.terms[rows], own, assumptions, period)
            if scheme.used_as == "sum":
                amount = formulas.sum_bought(amount, UNIT("reserve"))
        found[f"declared_{scheme.used_as}"].scatter(rows, own.select(amount).to_series())
    return bonuses.with_figures(**found).with_figures(
        closing_bonus_sum=only(held.STAYS, SUM + pl.col("declared_sum")),
        closing_bonus_account=only(held.STAYS, ACCOUNT + INTEREST + pl.col("declared_account")),
    )


def _sum(scheme: Scheme, rate: float) -> pl.Expr:
    insured = pl.when("paid_up").then(_each(_COVER("paid_up_sum"))).otherwise("sum_assured")
    if scheme.method == "simple":
        return formulas.simple_bonus(YEARS, rate, insured)
    return formulas.compound_bonus(YEARS, rate, insured, SUM)


def _contribution(
    scheme: Scheme, terms: pl.DataFrame, own: pl.DataFrame, assumptions: Assumptions, period: Period
) -> pl.Expr:
    """The interest part is the booked interest gain, had the assets earned the scheme's rate."""
    bases = {x: y.model_copy(update={"earned_rate": None}) for x, y in assumptions.bases.items()}
    earning = replace(assumptions, bases=bases, earned_rate=scheme.interest_rate)
    terms, bonus = terms.drop("count", strict=False), own["opening_bonus_sum"]
    parts = {
        "interest": pl.col("booked_gain_interest") * float(scheme.interest_rate is not None),
        # The booked risk gain, with the strain of a change of state put back.
        "risk": pl.col("booked_gain_risk") + (pl.col("risk_cost") - pl.col("gain_risk")),
    }

    def flows(rows: pl.Series, until: pl.Series | None = None) -> pl.DataFrame:
        results = value_policies(terms[rows], earning, period, until=until).results
        found = results.select("loadings", **parts)
        if len(some := (bonus[rows] > 0).arg_true()):
            days = None if until is None else until[some]
            units = value_policies(unit_rows(terms[rows[some]]), earning, period, until=days)
            found = found.with_columns(
                found[x.name].clone().scatter(some, found[x.name][some] + x * bonus[rows[some]])
                for x in units.results.select(**parts)
            )
        return found

    whole = flows(pl.int_range(terms.height, dtype=pl.UInt32, eager=True))
    shares = {"risk": scheme.risk_share or [0.0], "loadings": scheme.loading_share or [0.0]}
    shared = by_policy_year(terms, own["policy_year"] - 1, period, whole, shares, flows)
    return formulas.contribution(*map(pl.lit, (whole["interest"], *shared)))
