"""A block of covers in one policy year: what one policy pays and holds, month by month.

An array has a column for each cover, and where it changes within the year a row for each month.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valuation.projection import formulas
from valuation.projection.amounts import NET, RESERVE_PARTS, Amounts, Figures, Whole
from valuation.projection.curve import Floats

MONTHS = np.arange(12)[:, None]

# By month, for each frequency·13 + the months within the term: the instalment of a year's 1.
_DATES = np.array(
    [
        [m < months and m * frequency % 12 == 0 for frequency in range(13) for months in range(13)]
        for m in range(12)
    ]
)
_INSTALMENT = _DATES / np.maximum(_DATES.sum(axis=0), 1)
_DUE = _DATES.cumsum(axis=0) / np.maximum(_DATES.sum(axis=0), 1)
_SHAPES = {"instalment": _INSTALMENT, "due": _DUE}
# The share of the instalments of a whole year that fall within the term.
_IN_TERM = _DATES.sum(axis=0) / np.maximum(np.arange(169) // 13, 1)


@dataclass(frozen=True, eq=False)
class Block:
    """Covers of one chunk, those with the most years to run first."""

    covers: dict[str, NDArray[Any]]
    amounts: Amounts
    shapes: dict[tuple[str, str], Floats] = field(default_factory=dict)

    def uses(self, name: str) -> bool:
        return name in self._used

    @cached_property
    def _used(self) -> set[str]:
        return {name for name, values in self.covers.items() if values.any()}


class Months:
    """Policy year `k` of a block's first covers: all its months, or one `month` of each cover."""

    def __init__(self, block: Block, k: Whole, month: Whole = MONTHS) -> None:
        self.block, self.amounts, self.k, self.month = block, block.amounts, k, month
        self.size = len(k)
        self.row = self.amounts.row(self["cell"], k)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.block.covers[name][: self.size]

    @cached_property
    def t(self) -> Whole:
        """The months from the valuation date to the month's start."""
        found: Whole = 12 * self.k - self["first"] + self.month
        return found

    def face(self, state: str, name: str, of: Figures | None = None) -> Floats | None:
        """A face amount of the model, per unit; None if it is 0 for all, to spare its months."""
        values = (of or self.amounts.faces)[state].get(name)
        return own if values is not None and (own := values[self.row]).any() else None

    def scaled(self, state: str, multiples: Iterable[tuple[str, str]]) -> Floats | None:
        """The sum of face amounts, each times a figure of the cover."""
        faces = ((self.face(state, name), by) for name, by in multiples)
        found = added(face * self[by] for face, by in faces if face is not None)
        return found if found is not None and found.any() else None

    def shape(self, kind: str, of: str) -> Floats:
        """The `instalment` of each month, or the share `due` by then, of a premium or annuity."""
        table = _SHAPES[kind]
        if self.month is not MONTHS:
            return np.asarray(table[self.month, self._dates(of)])
        if self.amounts.model.conventions.by_month:
            return np.asarray(table.take(self._dates(of), axis=1))
        if (kind, of) not in self.block.shapes:
            every = 13 * self.block.covers[f"{of}_frequency"] + 12
            self.block.shapes[kind, of] = table.take(every, axis=1)
        return self.block.shapes[kind, of][:, : self.size]

    def premiums_in_term(self) -> Floats:
        """The share of a whole year's premiums that falls due in this year."""
        found: Floats = _IN_TERM[self._dates("premium")]
        return found

    def reserve(self, state: str, figures: Figures) -> Floats:
        """The method's reserve at the month's end, before its floor."""
        multiples = {NET: "unit"} | {name: f"booked.{name}" for name in self.amounts.costs}
        used = {name: self[by] for name, by in multiples.items() if self.block.uses(by)}
        return self._between(figures[state], used)

    def bonus_reserve(self, state: str, figures: Figures) -> Floats:
        """That of a bonus sum of 1."""
        return self._between(figures[state], {NET: np.ones(self.size)})

    @cached_property
    def charge(self) -> Floats:
        charges = {name: values[self.row] for name, values in self.amounts.charges.items()}
        charge = charges.get("charge", np.zeros(self.size))
        return charge + charges["slide"] * self._elapsed() if "slide" in charges else charge

    def surrender_value(self, state: str) -> Floats:
        """At the month's end, bonus apart."""
        reserve = self.reserve(state, self.amounts.tariff)
        if self.block.uses("zillmer_spread_years"):
            years = self["zillmer_spread_years"]
            reserve = reserve + formulas.zillmer_not_borne(self["financed"], self._elapsed(), years)
        return formulas.surrender_value(reserve, self.charge)

    def booked_reserve(self, state: str, surrender_value: Floats) -> Floats:
        """At the month's end, bonus apart."""
        floor = np.where(self["floored_by_value"], surrender_value, self["floor"])
        return np.maximum(self.reserve(state, self.amounts.booked), floor)

    def benefit(self, state: str, way: str) -> Floats | None:
        """What a transition pays in the month, with the premiums that a death returns."""
        return added(self._benefits(state, way))

    def _benefits(self, state: str, way: str) -> Iterator[Floats | None]:
        yield self.scaled(state, [(f"benefits.claim@{way}", "unit")])
        if (repaid := self.scaled(state, [(f"benefits.repayment@{way}", "unit")])) is not None:
            yield repaid * formulas.loan_repaid(self["loan_rate"] / 12, self.month.astype(float))
        levels = {"refunds": "gross_level", "step_refunds": "step_level"}
        earlier, own = (
            self.scaled(state, [(f"{name}.{timing}@{way}", by) for name, by in levels.items()])
            for timing in ("claim", "refund")
        )
        yield earlier
        yield None if own is None else own * self.shape("due", "premium")

    def _between(self, figures: dict[str, Floats], multiples: dict[str, Floats]) -> Floats:
        start, slope, premium, annuity = (
            added(
                figures[f"{name} {part}"][self.row] * multiple
                for name, multiple in multiples.items()
                if f"{name} {part}" in figures
            )
            for part in RESERVE_PARTS
        )
        start, slope = (np.zeros(self.size) if x is None else x for x in (start, slope))
        reserve = formulas.reserve_in_year(start, slope, (self.month + 1) / self._length("months"))
        if premium is not None and premium.any():
            reserve += premium * self.shape("due", "premium")
        if annuity is not None and annuity.any():
            reserve -= annuity * self.shape("due", "annuity")
        return reserve

    def _length(self, name: str) -> Whole | int:
        by_month = self.amounts.model.conventions.by_month
        return self.amounts.calendar[name][self.row] if by_month else 12

    def _dates(self, of: str) -> Whole:
        months = self._length("premium_months" if of == "premium" else "months")
        found: Whole = 13 * self[f"{of}_frequency"] + months
        return found

    def _elapsed(self) -> Floats:
        return self.k + (self.month + 1) / 12


def added(parts: Iterable[Floats | None]) -> Floats | None:
    """The sum from left to right; None if there is nothing to add."""
    listed = [part for part in parts if part is not None]
    return reduce(add, listed) if listed else None
