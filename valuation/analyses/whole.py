"""What looks ahead from a day, with the bonus that the policies hold and in the run's currency.

The bonus is that of the terms `bonus_sum` and `bonus_account`, and the rates are the closing ones.
Everything here is linear in `count`, which therefore carries the rate and the bonus as a weight.
"""

import json
from dataclasses import replace
from datetime import date

import polars as pl

from schemas.balance import Scheme, has_terms
from valuation.analyses.in_force import InForce
from valuation.assumptions import Assumptions
from valuation.balance import held
from valuation.balance.units import unit_rows
from valuation.frames import as_categories, terms_only, with_defaults
from valuation.keys import per_distinct
from valuation.model.states import GUARANTEED

_AMOUNTS = ("amount", "amount_at_risk")


class Layers:
    """A batch as its covers, their bonus sums and their accounts."""

    def __init__(self, policies: pl.DataFrame, assumptions: Assumptions, day: date) -> None:
        self.assumptions, self.day = assumptions, day
        self.terms = terms = as_categories(terms_only(policies, assumptions.edition))

        def term(name: str, default: float) -> pl.Series:
            filled = pl.coalesce(name if name in terms else None, pl.lit(default))
            return terms.with_columns(_term=filled.cast(pl.Float64))["_term"]

        self.rate = held.rates(terms, assumptions)["closing"]
        self.count = term("count", 1.0)
        self.weight = self.count * self.rate
        self.sums, self.accounts = term("bonus_sum", 0.0), term("bonus_account", 0.0)
        self.with_sum = (self.sums > 0).arg_true()

    def in_force(self) -> InForce:
        """The covers in the order of the batch, and then the bonus sums."""
        rows = [self.terms.with_columns(count=self.weight)]
        if len(some := self.with_sum):
            units = unit_rows(self.terms[some]).with_columns(count=(self.weight * self.sums)[some])
            rows.append(units)
        both = pl.concat(map(with_defaults, rows), how="diagonal_relaxed")
        return InForce(both, self.assumptions, self.day)

    def accounts_as_policies(self) -> InForce | None:
        """Each account as a policy that pays it with its interest on any exit."""
        if not len(some := (self.accounts > 0).arg_true()):
            return None
        old, bases = self.assumptions, {}

        def earning(basis: str, scheme: str | None) -> tuple[str, float, str]:
            rate = (old.schemes[scheme] if scheme else Scheme()).account_rate
            bases[name := f"{rate}:{basis}"] = old.bases[basis].model_copy(
                update={"interest": rate}
            )
            return name, rate, json.dumps(dict.fromkeys(old.bases[basis].causes(), 1.0))

        own = self.terms[some]
        keys = own.select("basis", scheme="profit_sharing" if "profit_sharing" in own else None)
        found = {"basis": pl.String, "benefit_growth": pl.Float64, "benefit_by_cause": pl.String}
        unused = ("earlier_terms", "deferment", "claims_paid", "reserve_basis", "maturity_sum")
        rows = unit_rows(own).drop(unused, strict=False)
        kind = pl.when(pl.col("term").is_null()).then(pl.lit("whole_life"))
        rows = rows.with_columns(
            *per_distinct(keys, earning, found), kind=kind.otherwise(pl.lit("endowment"))
        )
        assumptions = replace(old, bases=bases)
        worth = InForce(rows, assumptions, self.day).reserves()["reserve"]
        weight = pl.when(worth > 0).then((self.weight * self.accounts)[some] / worth).otherwise(0.0)
        return InForce(rows.with_columns(count=weight), assumptions, self.day)

    def account_reserves(self, book: InForce) -> pl.Series:
        """The accounts of the batch's rows that are in this book."""
        living = book.phases["_state"] != GUARANTEED  # the death has paid the account
        rows = book.phases["row"].filter(living & (book.phases["row"] < self.terms.height))
        values = (self.weight * self.accounts)[rows]
        return pl.zeros(self.terms.height, eager=True).scatter(rows, values)

    def claims(self, both: pl.DataFrame) -> pl.DataFrame:
        """The covers' `next_year_claims` from those of `in_force`, with their `bonus` part."""
        is_cover = both["row"] < self.terms.height
        claims, units = both.filter(is_cover), both.filter(~is_cover)
        units = units.select(
            "outcome", *_AMOUNTS, row=self.with_sum[units["row"] - self.terms.height]
        )
        claims = claims.join(
            units, on=["row", "outcome"], how="left", maintain_order="left", suffix="_unit"
        )
        rows = claims["row"]
        paid, risked = (pl.col(f"{x}_unit").fill_null(0.0) * self.sums[rows] for x in _AMOUNTS)
        bonus, rate = pl.col("is_exit") * pl.lit(self.accounts[rows]) + paid, self.rate[rows]
        return claims.with_columns(
            count=self.count[rows].cast(pl.Int64),
            amount=(pl.col("amount") + bonus) * rate,
            amount_at_risk=(pl.col("amount_at_risk") + risked) * rate,
            bonus=bonus * rate,
        ).drop(pl.selectors.ends_with("_unit"))


def reserves(policies: pl.DataFrame, assumptions: Assumptions, day: date) -> pl.DataFrame:
    """`reserve` and `booked_reserve` of every row."""
    if assumptions.edition < 2 or not has_terms(policies.columns) or policies.is_empty():
        return InForce(policies, assumptions, day).reserves()
    layers = Layers(policies, assumptions, day)
    book = layers.in_force()
    found, accounts, some = book.reserves(), layers.account_reserves(book), layers.with_sum
    return pl.DataFrame(
        x.head(policies.height)
        + accounts.clone().scatter(some, accounts[some] + x[len(accounts) :])
        for x in found
    )
