"""One policy year of one kind of reserve, with the payments that it counts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields

import polars as pl

from valuation import formulas
from valuation.frames import ZERO, Columns, less, negative, only, times, total
from valuation.model.dates import Time

_TIMINGS = ("premium_frequency", "annuity_frequency", "anniversary")


@dataclass(frozen=True, eq=False)
class ReserveYear:
    """V_k and V_{k+1}; yearly premium and annuity, in instalments; outgo at the year's start.

    `spread` is the part of that outgo which is held back and released evenly over the year.
    """

    now: pl.Expr = ZERO
    later: pl.Expr = ZERO
    premium: pl.Expr = ZERO
    annuity: pl.Expr = ZERO
    upfront: pl.Expr = ZERO
    spread: pl.Expr = ZERO

    @classmethod
    def net(cls, year: Columns) -> "ReserveYear":
        """The net premium reserve of one policy."""
        names = ("reserve", "reserve_next", "premium")
        outgo = (year(f"benefits.{timing}") for timing in _TIMINGS[1:])
        return cls(*(times(pl.col("_unit"), part) for part in (*map(year, names), *outgo)))

    @classmethod
    def of(cls, year: Columns, payment: str) -> "ReserveYear":
        """The reserve for one payment, as an outgo."""
        premium, annuity, upfront = (year(f"{payment}.{timing}") for timing in _TIMINGS)
        spread = only(pl.col("gamma_timing") == "spread", upfront) if payment == "gamma" else ZERO
        later = year(f"{payment}_next")
        return cls(year(payment), later, negative(premium), annuity, upfront, spread)

    def plus(self, year: Columns, multiples: Mapping[str, pl.Expr]) -> "ReserveYear":
        """This reserve, with these multiples of payments reserved for as well."""
        mine = self._parts()
        for payment, multiple in multiples.items():
            for name, part in ReserveYear.of(year, payment)._parts().items():
                mine[name] = total([mine[name], times(multiple, part)])
        return ReserveYear(**mine)

    def at(self, time: Time) -> pl.Expr:
        """The reserve at a time within the year."""
        s = time("s")
        unexpired = less(
            formulas.unexpired(self.premium, time("premiums"), s),
            formulas.unexpired(self.annuity, time("annuities"), s),
            formulas.unexpired(less(self.upfront, self.spread), time("begun"), s),
        )
        return formulas.reserve_between_anniversaries(s, self.now, self.later, unexpired)

    def stored(self, columns: Columns) -> tuple[list[pl.Expr], "ReserveYear"]:
        """Columns that hold this year, and the year that reads them."""
        parts = {name: part for name, part in self._parts().items() if part is not ZERO}
        return columns.named(**parts), ReserveYear(**{name: columns(name) for name in parts})

    def _parts(self) -> dict[str, pl.Expr]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def columns_read(payments: Iterable[str]) -> list[str]:
    """What the net reserve and the reserves for these payments read from a solved year."""
    net = ["reserve", "reserve_next", "premium", *(f"benefits.{x}" for x in _TIMINGS[1:])]
    endings = ("", "_next", *(f".{timing}" for timing in _TIMINGS))
    return [*net, *(name + ending for name in payments for ending in endings)]
