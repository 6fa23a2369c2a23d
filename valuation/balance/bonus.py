"""What bonuses add to a cover's results, for one policy in its own currency.

The opening bonus sum takes part in the whole period. What is added counts as added on its last
day or at the exit, so it earns nothing, and the gains are those before profit sharing.
"""

from dataclasses import dataclass, replace

import polars as pl

from schemas.balance import BONUS_AMOUNTS, Scheme
from valuation.assumptions import Assumptions, Period
from valuation.balance import formulas, years
from valuation.balance.held import ACTIVE, OPENS, STAYS
from valuation.balance.units import unit_rows
from valuation.engine.book import value_policies
from valuation.frames import ZERO, Columns, computed, only, terms_only, uses, with_defaults
from valuation.keys import per_distinct
from valuation.model.dates import contract_months

# The results of a bonus sum of 1.
UNIT = Columns("unit")
SUM, ACCOUNT, YEARS = pl.col("bonus_sum"), pl.col("bonus_account"), pl.col("years")
OPENING_SUM, OPENING_ACCOUNT = pl.col("opening_bonus_sum"), pl.col("opening_bonus_account")
CLOSING_SUM, CLOSING_ACCOUNT = pl.col("closing_bonus_sum"), pl.col("closing_bonus_account")
INTEREST = pl.col("account_interest")

# The lines of the period that are the opening bonus sum times those of a unit.
_SCALED = (
    *("savings_premium", "risk_premium", "risk_cost", "gain_risk", "gain_surrender"),
    *("gain_insurance", "booked_gain_risk", "booked_gain_surrender"),
)
_INTEREST = ("technical_interest", "booked_interest")
_GAINS = ("gain_interest", "gain_savings", "technical_gain", "booked_gain_interest", "booked_gain")
_UNIT_COLUMNS = (
    *(*_SCALED, *_INTEREST, *_GAINS, "benefits", "amount_at_risk", "surrender_value"),
    *("opening_reserve", "reserve", "opening_booked_reserve", "booked_reserve"),
)
_SETTINGS = dict.fromkeys(("account_rate", "terminal_share", "earned_rate"), pl.Float64)


@dataclass(frozen=True)
class Bonuses:
    """The covers of a batch that have a bonus or a scheme.

    `rows` are their places in it. `figures` has their bonus and the results of a unit, and
    `causes` the units' results by cause.
    """

    rows: pl.Series
    terms: pl.DataFrame
    figures: pl.DataFrame
    causes: pl.DataFrame

    def with_figures(self, **columns: pl.Expr | pl.Series) -> "Bonuses":
        return replace(self, figures=self.figures.with_columns(**columns))


def bonuses_of(policies: pl.DataFrame, assumptions: Assumptions, period: Period) -> Bonuses | None:
    """None where no policy has a bonus or a scheme."""
    if assumptions.edition < 2:
        return None
    tests = [pl.col(name) > 0 for name in BONUS_AMOUNTS if name in policies]
    tests += [pl.col("profit_sharing").is_not_null()] * ("profit_sharing" in policies)
    rows = policies.select(pl.any_horizontal(False, *tests).arg_true()).to_series()
    if not len(rows):
        return None
    present = terms_only(policies, assumptions.edition)
    present = present if len(rows) == policies.height else present[rows]
    terms = with_defaults(present)
    figures, causes = _units(present, terms, assumptions, period)
    figures = figures.hstack(_held(terms, period)).hstack(_settings(terms, assumptions))
    return Bonuses(rows, present, _with_interest(figures), causes)


def _units(
    present: pl.DataFrame, terms: pl.DataFrame, assumptions: Assumptions, period: Period
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The results of a unit, and those by cause. They are 0 where no bonus sum is held or due."""
    schemes = [name for name, scheme in assumptions.schemes.items() if scheme.declares_a_sum]
    due = pl.col("profit_sharing").is_in(schemes) if schemes else False
    rows = terms.select(((SUM > 0) | (OPENING_SUM > 0) | due).arg_true()).to_series()
    units = value_policies(unit_rows(present[rows]), assumptions, period)
    # A unit that keeps its due dates has a gross premium, which nobody pays.
    gain = pl.col("booked_gain_interest") + pl.col("booked_gain_risk")
    figures = units.results.with_columns(booked_gain=gain + pl.col("booked_gain_surrender"))
    figures = figures.select(UNIT.named(**{x: pl.col(x) for x in _UNIT_COLUMNS}))
    if len(rows) < terms.height:
        zeros = pl.zeros(terms.height, eager=True)
        figures = pl.DataFrame({x.name: zeros.clone().scatter(rows, x) for x in figures})
    return figures, units.causes


def _settings(terms: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    def of(name: str | None, premium_basis: str, reserving: str | None) -> list[float]:
        scheme = assumptions.schemes[name] if name else Scheme()
        basis, booked = (assumptions.bases[x] for x in (premium_basis, reserving or premium_basis))
        given = (basis.earned_rate, booked.earned_rate, assumptions.earned_rate)
        earned = next((rate for rate in given if rate is not None), scheme.account_rate)
        return [scheme.account_rate, scheme.terminal_bonus, earned]

    return per_distinct(terms.select("profit_sharing", "basis", "reserve_basis"), of, _SETTINGS)


def _held(terms: pl.DataFrame, period: Period) -> pl.DataFrame:
    """The bonus at both ends, the `months` since issue at the last, and the `years` between."""
    issued, exit_date = terms["issue_date"], pl.col("exit_date")
    last_day = terms.select(pl.min_horizontal(exit_date, period.closing)).to_series()
    months = pl.min_horizontal(years.months_gone(issued, last_day), contract_months())
    start = pl.min_horizontal(years.months_gone(issued, period.opening), months)
    in_force = formulas.years_in_force(months, start)
    # An exit has paid the account, even where a guarantee goes on.
    held = (exit_date > period.opening).fill_null(True)
    opened = held & (pl.col("issue_date") <= period.opening)
    opening = {
        f"opening_{x}": only(opened, pl.coalesce(f"opening_{x}", x))
        for x in ("bonus_sum", "bonus_account")
    }
    return terms.select(
        *("profit_sharing", "count", "sum_assured", "bonus_sum"),
        bonus_account=only(held, ACCOUNT),
        months=months,
        years=in_force,
        **opening,
        paid_up=(pl.col("paid_up_date") <= period.closing).fill_null(False),
    )


def _with_interest(figures: pl.DataFrame) -> pl.DataFrame:
    """Adds the interest that the account gets and earns, and what an exit pays of the bonus."""
    kept = pl.min_horizontal(OPENING_ACCOUNT, ACCOUNT)
    return figures.with_columns(
        account_interest=formulas.account_interest(kept, pl.col("account_rate"), YEARS),
        account_earned=formulas.account_interest(kept, pl.col("earned_rate"), YEARS),
    ).with_columns(on_exit=formulas.bonus_value(SUM, UNIT("benefits"), ACCOUNT + INTEREST))


def without_bonus(policies: pl.DataFrame, bonuses: Bonuses) -> pl.DataFrame:
    """The covers alone: an amount that was really paid held the bonus too."""
    if "exit_amount" not in policies or not uses(bonuses.terms, "exit_amount"):
        return policies
    rest = bonuses.terms["exit_amount"] - bonuses.figures["on_exit"]
    return policies.with_columns(policies["exit_amount"].clone().scatter(bonuses.rows, rest))


def additions(figures: pl.DataFrame) -> pl.DataFrame:
    """What to add to each column of the results, from figures that hold the declaration."""
    left, cash = ACTIVE & ~STAYS, pl.col("declared_cash")
    matured_sum = pl.when("paid_up").then("cover_benefits").otherwise("sum_assured")
    terminal = formulas.terminal_bonus(pl.col("terminal_share"), matured_sum)
    paid = cash + only(pl.col("status") == "matured", terminal)
    excess = pl.col("account_earned") - INTEREST
    added = {name: OPENING_SUM * UNIT(name) for name in _SCALED}
    added |= {name: OPENING_SUM * UNIT(name) + INTEREST for name in _INTEREST}
    added |= {name: OPENING_SUM * UNIT(name) + excess for name in _GAINS}
    added["benefits"] = pl.when(left).then("on_exit").otherwise(OPENING_SUM * UNIT("benefits"))
    added["benefits"] += paid
    for kind in ("", "booked_"):
        per_unit, opening = UNIT(f"{kind}reserve"), UNIT(f"opening_{kind}reserve")
        added[f"opening_{kind}reserve"] = only(
            OPENS, formulas.bonus_value(OPENING_SUM, opening, OPENING_ACCOUNT)
        )
        reserve = formulas.bonus_value(CLOSING_SUM, per_unit, CLOSING_ACCOUNT)
        added[f"{kind}reserve"] = added[f"{kind}bonus_reserve"] = reserve
        added[f"{kind}bonus_allocated"] = paid + formulas.bonus_value(
            SUM + pl.col("declared_sum") - OPENING_SUM,
            pl.when(left).then(UNIT("benefits")).otherwise(per_unit),
            ACCOUNT + pl.col("declared_account") - OPENING_ACCOUNT,
        )
    added |= {
        "opening_booked_bonus_reserve": added["opening_booked_reserve"],
        "gross_reserve": added["reserve"],
        "zillmer_reserve": added["reserve"],
        "additional_reserve": added["booked_reserve"] - added["reserve"],
        "amount_at_risk": formulas.bonus_value(CLOSING_SUM, UNIT("amount_at_risk"), ZERO),
        "surrender_value": formulas.bonus_value(
            CLOSING_SUM, UNIT("surrender_value"), CLOSING_ACCOUNT
        ),
        "closing_bonus_sum": CLOSING_SUM,
        "closing_bonus_account": CLOSING_ACCOUNT,
    }
    count = only(ACTIVE, pl.col("count").cast(pl.Float64))
    scaled = figures.lazy().with_columns(_count=count)
    return computed(scaled.select(**{x: pl.col("_count") * y for x, y in added.items()}))
