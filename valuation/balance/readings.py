"""What the treaties read off a valuation, so that no cover is valued again for them."""

from collections.abc import Mapping, Sequence

import polars as pl

from schemas.balance import Treaty
from schemas.states import DEAD
from valuation.balance import formulas
from valuation.engine.accounts import CLAIM_COLUMNS, claim_on, over_years
from valuation.engine.book import Asked
from valuation.engine.premiums import GROSS_COLUMNS, gross_premium
from valuation.engine.pricing import Priced
from valuation.engine.results import Results, single_premium
from valuation.frames import ZERO, only, total
from valuation.model.dates import Time, months_between
from valuation.model.events import END, ISSUE, PERIOD, START
from valuation.model.states import DEATH, is_death

# Of a policy year, at the `opening_` and at the `closing_`, which an exit brings forward.
YEAR = pl.Schema(
    {
        "k": pl.Int32(),
        "left_on": pl.Date(),
        **dict.fromkeys(("s", "length", "q", "at_risk"), pl.Float64()),
    }
)


def asked_by(treaties: Mapping[str, Treaty]) -> Asked:
    """One policy's YEAR at both ends, and `commission_NAME` on all of it for each quota share."""

    def flows(priced: Priced) -> Results:
        found = {
            f"commission_{name}": _commission(priced, treaty.commission or [0.0])
            for name, treaty in treaties.items()
            if treaty.kind == "quota_share"
        }
        for end, side, figures in (
            ("opening", "_starts", _on_death(priced, "first", START, "_from")),
            ("closing", "_ends", _on_death(priced, "last", END, "_to")),
        ):
            found |= {f"{end}_{x}": only(pl.col(side) == PERIOD, y) for x, y in figures.items()}
        return found

    reinsured = pl.any_horizontal(treaty.covers() for treaty in treaties.values())
    return Asked(reinsured, (*CLAIM_COLUMNS, *GROSS_COLUMNS, "q@"), flows)


def years_read(asked: pl.DataFrame, at_opening: pl.Series) -> pl.DataFrame:
    """Each row's YEAR, at the opening or else at the closing."""
    if asked.is_empty():
        return YEAR.to_frame()
    chosen = (asked[f"opening_{x}"].zip_with(at_opening, asked[f"closing_{x}"]) for x in YEAR)
    found = pl.DataFrame(dict(zip(YEAR, chosen, strict=True)))
    return found.cast({"left_on": pl.Int32}).cast(YEAR)


def _on_death(priced: Priced, year: str, time: Time, day: str) -> Results:
    """As if the policy died at this end of its phase, on the premium basis."""
    death = pl.lit(DEATH)
    if priced.terms["_on_chain"].any():
        death = pl.when("_on_chain").then(pl.format(f"{{}}>{DEAD}", "_state")).otherwise(death)
    # A life that moves between states can die from any of them within the year.
    ways = sorted(name for name in priced.columns if name.startswith(f"{year}.q@"))
    at_risk = formulas.sum_at_risk(claim_on(priced.year(year), death, time), priced.net[year].later)
    return {
        **{name: time(name) for name in ("k", "s", "length")},
        "left_on": pl.col(day).cast(pl.Int32),
        "q": total(pl.col(name) for name in ways if is_death(name.partition("@")[2])),
        "at_risk": only(pl.col("kind") != "annuity", at_risk),
    }


def _commission(priced: Priced, rates: Sequence[float]) -> pl.Expr:
    """Each gross premium at the rate of the policy year in which it is due."""

    def rate(k: pl.Expr) -> pl.Expr:
        return pl.lit(pl.Series(rates, dtype=pl.Float64)).gather(k.clip(0, len(rates) - 1))

    years = list(priced.net)
    k = {year: START("k") + index for index, year in enumerate(years)} | {"last": END("k")}
    paid = over_years(years, "premiums", lambda y: rate(k[y]) * gross_premium(priced.year(y)))
    if (single := single_premium(priced, "gross")) is ZERO:
        return paid
    altered_on = pl.col("_from") + pl.duration(days=1)
    return paid + single * rate(months_between(ISSUE, altered_on) // 12)
