"""One contract year by year."""

from datetime import date

import polars as pl

from schemas.states import DEAD
from valuation.assumptions import Assumptions, Period
from valuation.engine.accounts import CLAIM_COLUMNS
from valuation.engine.cells import cells_of, chunks
from valuation.engine.conversions import phases_of
from valuation.engine.lookup import Wanted
from valuation.engine.premiums import (
    FIRST_PATTERN,
    PAYING,
    UNIT,
    charged,
    cost_premium,
    gross_premium,
)
from valuation.engine.pricing import Priced, price, refuse_unpriced
from valuation.engine.reserves import PAID_UP_COLUMNS, method_reserves, with_reserves
from valuation.frames import ONE, only, plain_zero, ratio, terms_only, total, with_defaults
from valuation.model.dates import has_odd_months
from valuation.model.events import END, dates_of, with_exits
from valuation.model.states import DEATH

_READ = (
    *("q", "risk_premium", "savings_premium", f"at_risk@{DEATH}", "variance"),
    *("premiums", "premiums.due", "premiums.premium_frequency", "steps.premium_frequency"),
    *("refunds", "step_refunds", *CLAIM_COLUMNS, *PAID_UP_COLUMNS),
)


def schedule(
    policy: pl.DataFrame, assumptions: Assumptions, as_at: date | None = None
) -> pl.DataFrame:
    """A row for each anniversary k from 0 to the term, before anything due that day.

    The contract is as it was issued, or with `as_at` in the state that it has on that date: on the
    survivors alone, or paid-up. `premium`, `annuity` and `death_benefit` are year k's, at face
    value. `benefit_value` is the value of the benefits to come, and `premium_annuity` that of the
    premiums to come for a first yearly premium of 1. Several causes add `q_<cause>` and
    `risk_premium_<cause>`. The booked figures are empty before the reserving table starts.
    """
    day = as_at or date(1, 1, 1)
    terms = with_defaults(terms_only(policy, assumptions.edition))
    standing = with_exits(terms, assumptions, *dates_of(Period(day, day)))
    return schedule_of(phases_of(standing.with_columns(_active=True), assumptions), assumptions)


def each_year(phase: pl.DataFrame, assumptions: Assumptions, *columns: str) -> Priced:
    """One phase priced on each of its anniversaries, as the year `last` at the time END."""
    k = pl.int_range(_years(phase, "basis", assumptions) + 1, dtype=pl.Int32, eager=True)
    phase = phase.with_columns(surrender_value=pl.lit(None, pl.Float64))  # that is of one day
    rows = phase[[0] * len(k)].with_columns(
        END.at(pl.lit(k), pl.lit(-1), ONE, has_odd_months(phase))
    )
    return price(rows, {"last": Wanted(k, columns)}, assumptions)


def schedule_of(phase: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    """The schedule of a contract that stays as it is in this phase."""
    basis = assumptions.bases[phase["basis"][0]]
    causes = basis.split_by()
    death = f"{phase['_state'][0]}>{DEAD}" if basis.transitions else DEATH
    by_cause = (f"{name}.{cause}" for cause in causes for name in ("q", "risk_premium"))
    priced = each_year(phase, assumptions, *_READ, *by_cause)
    year, issue, net = priced.year("last"), priced.year("issue"), priced.net["last"]
    running = END("k") < issue("n")

    def with_refunds(figure: str) -> pl.Expr:
        refunds = issue("level") * year(f"refunds{figure}") + year(f"step_refunds{figure}")
        return year(f"benefits{figure}") + PAYING * refunds

    on_death = total(with_refunds(f".{timing}@{death}") for timing in ("claim", "refund"))
    instalments = pl.col("premium_frequency").cast(pl.Float64)
    money = {
        "premium": net.premium,
        "death_benefit": UNIT * only(running, on_death),
        "reserve": net.now,
        "savings_premium": UNIT * only(running, year("savings_premium")),
        "risk_premium": UNIT * year("risk_premium"),
        "amount_at_risk": UNIT * only(running, year(f"at_risk@{DEATH}")),
        "loss_variance": UNIT * UNIT * year("variance"),
        "annuity": net.annuity,
        "due_on_anniversary": net.upfront,
        "benefit_value": UNIT * with_refunds(""),
        "gross_premium": gross_premium(year),
        "cost_premium": cost_premium(year),
        "charged_instalment": ratio(
            charged(ratio(gross_premium(year), END("premium_share"))), instalments
        ),
        **method_reserves(priced, "last", END),
        **{f"risk_premium_{cause}": UNIT * year(f"risk_premium.{cause}") for cause in causes},
    }
    money["paid_up_sum"] = only(running | (net.now > 0), money["paid_up_sum"])
    frame = with_reserves(priced.frame, priced, "last", END)
    if phase["reserve_basis"][0] is not None:
        # A shorter reserving table leaves nobody to reserve for after its end.
        reached = END("k") <= _years(phase, "reserve_basis", assumptions)
        frame = frame.with_columns(
            only(reached, END(x).fill_nan(None)) for x in ("method", "booked")
        )
    first = pl.when(FIRST_PATTERN > 0).then(FIRST_PATTERN).otherwise(1.0)
    result = frame.select(
        "_priced",
        k=END("k"),
        age=(pl.col("entry_age") + END("k")).cast(pl.Int32),
        q=year("q"),
        **{name: plain_zero(pl.col("count") * value) for name, value in money.items()},
        premium_annuity=ratio(year("premiums"), first),
        **{f"q_{cause}": year(f"q.{cause}") for cause in causes},
    ).collect()
    refuse_unpriced(priced.terms, result["_priced"])
    return result.drop("_priced")


def _years(phase: pl.DataFrame, basis: str, assumptions: Assumptions) -> int:
    """The contract's length on the basis named in this column."""
    cell = cells_of(phase, assumptions).with_columns(valued_on=phase[basis])
    return int(next(chunks(cell, assumptions))[1]["n"][0])
