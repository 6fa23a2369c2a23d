"""A basis's conventions, and the weights within a year that follow from them and its interest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import mul
from typing import Any

import polars as pl

from schemas.basis import Basis, DecrementRates, FractionalAges
from schemas.terms import MAX_YEARS
from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.keys import per_distinct, spread
from valuation.laws import Law
from valuation.model.dates import contract_months, months_in_year, premium_months
from valuation.model.rates import Insured, table_at
from valuation.model.timing import (
    MONTHS,
    claim_times,
    claim_weights,
    even_claim_factor,
    instalment_dates,
    monthly_times,
    monthly_weights,
)
from valuation.model.years import PolicyYears

_TIMING = (
    "claims_paid",
    "claim_frequency",
    "premium_frequency",
    "annuity_frequency",
    "mortality_factor",
)
_MONTHS = ("term", "term_months", "premium_term", "premium_term_months", "loan_rate")


@dataclass(frozen=True)
class Conventions:
    """What decides the formulas; a basis's rates are only data."""

    decrement_rates: DecrementRates
    fractional_ages: FractionalAges
    two_term: bool
    # For odd months and loans, whose claims are valued month by month.
    by_month: bool

    @classmethod
    def of(cls, basis: Basis, by_month: bool = False) -> "Conventions":
        given_as = basis.decrement_rates if basis.decrements else "dependent"
        return cls(given_as, basis.fractional_ages, basis.instalment_method == "two_term", by_month)

    def by_year(
        self,
        cells: pl.DataFrame,
        years: PolicyYears,
        assumptions: Assumptions,
        basis: str,
        lives: int,
    ) -> pl.DataFrame:
        """The discount and the weights of instalments and claims, for each cell and year."""
        if not self.by_month:
            return spread(self._values(cells, assumptions, basis, lives), years.cell)
        rows = spread(cells.select(basis, *_TIMING, *_MONTHS), years.cell).hstack([years.k])
        return self._values(rows, assumptions, basis, lives)

    def factors(self) -> list[str]:
        """A loan's claim falls with each month's repayment, which has a factor of its own."""
        return ["claim_factor", *["repayment_factor"] * self.by_month]

    def times(self) -> list[float]:
        return monthly_times() if self.by_month else claim_times()

    def _coefficients(self, v: float, dates: Sequence[float], lives: int) -> list[float]:
        """What an instalment weight multiplies the lives' terms by."""
        if self.two_term:
            delay = formulas.two_term_delay(dates)
            return [1 - delay, delay * v]
        if self.fractional_ages == "udd":
            powers = range(lives + 1)
            return [(-1) ** d * formulas.instalment_moment(v, dates, d) for d in powers]
        return [v**u / len(dates) if u in dates else 0.0 for u in MONTHS]

    def _values(
        self, terms: pl.DataFrame, assumptions: Assumptions, basis: str, lives: int
    ) -> pl.DataFrame:
        """For each row: the discount, and the numbers that follow from it and the frequencies."""
        uneven, by_month = self.fractional_ages != "udd", self.by_month
        frequencies, size = _TIMING[2:4], len(self._coefficients(1.0, MONTHS, lives))
        names = ["v", "rating", "months"]
        names += [
            f"{frequency}.{kind}.{j}"
            for kind in ("value", "count")
            for frequency in frequencies
            for j in range(size)
        ]
        parts = ["even", *range(len(self.times()) if uneven else 0)]
        names += [f"{factor}.{part}" for factor in self.factors() for part in parts]

        def values(name: str, paid: str, claims: int, *more: Any) -> list[float]:
            premiums, annuities, paying, months, loan_rate = more
            chosen = assumptions.bases[name]
            i, v = chosen.interest, formulas.discount(chosen.interest)
            short = v if months == 12 else formulas.discount(formulas.short_year_rate(i, months))
            dates = (instalment_dates(premiums, paying), instalment_dates(annuities, months))
            row = [short, chosen.mortality_factor, months]
            row += [
                x for at in (v, 1.0) for due in dates for x in self._coefficients(at, due, lives)
            ]
            if not by_month:
                row.append(even_claim_factor(i, paid, claims))
                return row + (claim_weights(i, paid, claims) if uneven else [])
            growth = 1 + (loan_rate or 0) / 12
            repaid = [math.fsum(growth**j for j in range(month)) for month in range(months)]
            for amounts in ([1.0] * months, repaid):
                weights = monthly_weights(i, paid, claims, amounts)
                row.append(1 + math.fsum(map(mul, weights, self.times())) * 12 / months)
                row += weights * uneven
            return row

        ends = (premium_months(), contract_months())
        months = (months_in_year(x, pl.col("k")) if by_month else pl.lit(12) for x in ends)
        keys = terms.select(
            basis,
            *_TIMING[:4],
            *(x.alias(f"months_{j}") for j, x in enumerate(months)),
            "loan_rate",
        )
        found = per_distinct(keys, values, dict.fromkeys(names, pl.Float64))
        return found.with_columns(pl.col("rating") * terms["mortality_factor"])


def law_shares(
    insured: pl.DataFrame,
    years: PolicyYears,
    assumptions: Assumptions,
    life: int,
    times: list[float],
) -> pl.DataFrame:
    """ᵤq/q by the life's law, for each row's year: the share of its deaths by each time."""
    laws: dict[Law | None, int] = {}

    def places(*key: object) -> list[int]:
        who = Insured._make(key)
        by_year = (table_at(assumptions, who, k).law for k in (0, MAX_YEARS))
        starts = [laws.setdefault(law, len(laws)) * (MAX_YEARS + 1) for law in by_year]
        return [*starts, who.in_payment or 0, who.age]

    names = ("before", "after", "change", "age")
    found = per_distinct(insured, places, dict.fromkeys(names, pl.Int64))[years.cell]
    start = pl.when(pl.col("change") > years.k).then("before").otherwise("after")
    rows = found.select(start + (pl.col("age") + years.k).clip(0, MAX_YEARS)).to_series()
    shares = pl.concat(_shares_by_age(law, tuple(times)) for law in laws)[rows]
    return shares.select(pl.all().name.prefix(f"law.{life}."))


@lru_cache(maxsize=256)
def _shares_by_age(law: Law, times: tuple[float, ...]) -> pl.DataFrame:
    ages = range(MAX_YEARS + 1)
    year = [law.death(age) for age in ages]
    return pl.DataFrame(
        {
            str(time): [law.death(age, time) / year[age] if year[age] else time for age in ages]
            for time in times
        }
    )
