"""Covers in their policy years: what one policy pays and holds, month by month.

An array has a column for each year of a cover, and where it changes within the year a row for each
month.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from valuation.projection import formulas
from valuation.projection.amounts import NET, RESERVE_PARTS, Amounts, Figures, Whole
from valuation.projection.arrays import Terms, added, columns
from valuation.projection.curve import Floats

MONTHS = np.arange(12)[:, None]

# By month, for each frequency·13 + the months within the term: the instalment of a year's 1.
_DATES = np.array(
    [
        [m < months and m * frequency % 12 == 0 for frequency in range(13) for months in range(13)]
        for m in range(12)
    ]
)
FREQUENCIES = _DATES.shape[1]
_INSTALMENT = _DATES / np.maximum(_DATES.sum(axis=0), 1)
_DUE = _DATES.cumsum(axis=0) / np.maximum(_DATES.sum(axis=0), 1)
_SHAPES = {"instalment": _INSTALMENT, "due": _DUE}
# The share of the instalments of a whole year that fall within the term.
_IN_TERM = _DATES.sum(axis=0) / np.maximum(np.arange(FREQUENCIES) // 13, 1)


class Dates(NamedTuple):
    """The months in which an amount is paid, and its share in each: see `Months.shape`."""

    kind: str
    of: str | None = None


EVERY_MONTH, ANNIVERSARY = Dates("every month"), Dates("anniversary")
PREMIUMS, ANNUITIES = Dates("instalment", "premium"), Dates("instalment", "annuity")
PREMIUMS_DUE, ANNUITIES_DUE = Dates("due", "premium"), Dates("due", "annuity")


class Block:
    """Covers of one chunk, the longest first, with one curve and one `month` of the policy year.

    Step i is policy year `k` + i. Within it, year i of the projection starts at the end of `month`,
    that of the valuation date. The covers' years lie step by step, each in a `span`.
    """

    def __init__(self, covers: Terms, amounts: Amounts) -> None:
        self.covers, self.amounts = covers, amounts
        self.month, self.curve = int(covers["month"][0]), int(covers["curve"][0])
        steps = covers["steps"]
        sizes = np.searchsorted(-steps, -np.arange(steps[0]))
        starts = sizes.cumsum() - sizes
        self.spans = [slice(x, x + n) for x, n in zip(starts.tolist(), sizes.tolist(), strict=True)]
        self.step = np.repeat(np.arange(len(sizes)), sizes)
        self.cover = np.arange(len(self.step)) - np.repeat(starts, sizes)
        self.last_years = starts[steps - 1] + np.arange(len(steps))
        self._used: dict[str, bool] = {}

    def uses(self, name: str) -> bool:
        if name not in self._used:
            self._used[name] = bool(self.covers[name].any())
        return self._used[name]

    def by_month(self, values: Floats) -> Floats:
        """Of values by month from −12, those of the months of the steps."""
        return values[11 - self.month :][: 12 * len(self.spans)]

    def months(self, years: Whole | slice = slice(None)) -> "Months":
        """Of these years of the block, or of all."""
        cover = self.cover[years]
        return Months(self, cover, self.covers["k"].take(cover) + self.step[years])


class Months:
    """Policy year `k` of each `cover`: all its months, or one `month`."""

    def __init__(self, block: Block, cover: Whole, k: Whole, month: Whole = MONTHS) -> None:
        self.block, self.amounts, self.cover, self.k = block, block.amounts, cover, k
        self.month, self.size = month, len(k)
        self._terms = block.covers.at(cover)
        self._parts: dict[tuple[int, str], list[Floats | None]] = {}
        self.row = self.amounts.row(self["cell"], k)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._terms[name]

    def only(self, month: Whole | int) -> "Months":
        """One month of each of these years."""
        found = copy(self)
        found.month = np.asarray(month)
        return found

    @property
    def t(self) -> Whole:
        """The months from the valuation date to the month's start."""
        found: Whole = 12 * self.k - self["first"] + self.month
        return found

    def face(self, state: str, name: str, of: Figures | None = None) -> Floats | None:
        """A face amount of the model, per unit; None if it is 0 for all, to spare its months."""
        values = (of or self.amounts.faces)[state].get(name)
        return own if values is not None and (own := values.take(self.row)).any() else None

    def scaled(self, state: str, multiples: Iterable[tuple[str, str]]) -> Floats | None:
        """The sum of face amounts, each times a figure of the cover."""
        faces = ((self.face(state, name), by) for name, by in multiples)
        found = added(face * self[by] for face, by in faces if face is not None)
        return found if found is not None and found.any() else None

    def shape(self, dates: Dates) -> Floats:
        """Each month's share: its `instalment` of a premium or annuity, or all `due` by then."""
        if dates.of is None:
            return np.where((self.month == 0) | (dates == EVERY_MONTH), 1.0, 0.0)
        table, frequency = _SHAPES[dates.kind], self.frequency(dates.of)
        return columns(table, frequency) if self.month is MONTHS else table[self.month, frequency]

    def frequency(self, of: str) -> Whole:
        """A number below `FREQUENCIES` for the dates of the year's premiums or annuities."""
        months = self._length("premium_months" if of == "premium" else "months")
        found: Whole = 13 * self[f"{of}_frequency"] + months
        return found

    def premiums_in_term(self) -> Floats:
        """The share of a whole year's premiums that falls due in this year."""
        found: Floats = _IN_TERM.take(self.frequency("premium"))
        return found

    def reserve(self, state: str, figures: Figures) -> Floats:
        """The method's reserve at the month's end, before its floor."""
        multiples = {NET: "unit"} | {name: f"booked.{name}" for name in self.amounts.costs}
        used = {name: self[by] for name, by in multiples.items() if self.block.uses(by)}
        return self._between(figures[state], used)

    def bonus_reserve(self, state: str, figures: Figures) -> Floats:
        """That of a bonus sum of 1."""
        return self._between(figures[state], {NET: np.ones(self.size)})

    @property
    def charge(self) -> Floats:
        charges = {name: values.take(self.row) for name, values in self.amounts.charges.items()}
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

    def benefits(self, state: str, way: str) -> Iterator[tuple[Floats | None, Dates]]:
        """What a transition pays in the month, with the premiums that a death returns."""
        yield self.scaled(state, [(f"benefits.claim@{way}", "unit")]), EVERY_MONTH
        if (repaid := self.scaled(state, [(f"benefits.repayment@{way}", "unit")])) is not None:
            grown = formulas.loan_repaid(self["loan_rate"] / 12, self.month.astype(float))
            yield repaid * grown, EVERY_MONTH
        levels = {"refunds": "gross_level", "step_refunds": "step_level"}
        for timing, dates in (("claim", EVERY_MONTH), ("refund", PREMIUMS_DUE)):
            faces = [(f"{name}.{timing}@{way}", by) for name, by in levels.items()]
            yield self.scaled(state, faces), dates

    def _between(self, figures: dict[str, Floats], multiples: dict[str, Floats]) -> Floats:
        if (key := (id(figures), " ".join(multiples))) not in self._parts:
            self._parts[key] = [
                added(
                    figures[f"{name} {part}"].take(self.row) * multiple
                    for name, multiple in multiples.items()
                    if f"{name} {part}" in figures
                )
                for part in RESERVE_PARTS
            ]
        start, slope, premium, annuity = self._parts[key]
        start, slope = (np.zeros(self.size) if x is None else x for x in (start, slope))
        reserve = formulas.reserve_in_year(start, slope, (self.month + 1) / self._length("months"))
        if premium is not None and premium.any():
            reserve += premium * self.shape(PREMIUMS_DUE)
        if annuity is not None and annuity.any():
            reserve -= annuity * self.shape(ANNUITIES_DUE)
        return reserve

    def _length(self, name: str) -> Whole | int:
        by_month = self.amounts.model.conventions.by_month
        return self.amounts.calendar[name][self.row] if by_month else 12

    def _elapsed(self) -> Floats:
        return self.k + (self.month + 1) / 12
