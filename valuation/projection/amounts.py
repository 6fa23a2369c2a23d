"""What the engine says of each cell and policy year: face amounts and reserves, per unit."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from schemas.terms import TERMS
from valuation.assumptions import Assumptions
from valuation.engine.cells import Model, chunks
from valuation.engine.one_year import years_by_state
from valuation.engine.reserve_year import ReserveYear
from valuation.engine.solver import solve
from valuation.frames import ZERO, Columns, coded_type, less, total
from valuation.keys import spread
from valuation.model.dates import contract_months, months_in_year, premium_months
from valuation.model.payments import K, N
from valuation.model.surrender import CHARGE_TERMS, surrender_charge
from valuation.model.years import PolicyYears
from valuation.projection.curve import Floats

Whole = NDArray[np.int64]
# By state and name, a figure for each cell and year. One that is 0 throughout is left out.
Figures = dict[str, dict[str, Floats]]

NET = "net"
# The reserve at s is start + s·slope + premium·(share due) − annuity·(share due).
RESERVE_PARTS = ("start", "slope", "premium", "annuity")
_FACES = r"^[a-z_]+\.(anniversary|premium_frequency|annuity_frequency|(claim|refund|repayment)@.*)$"
# A bonus sum is level, and is paid as the cover pays its death benefit and at maturity.
_NOT_OF_A_BONUS = (
    *("benefit_step", "benefit_growth", "benefit_schedule", "maturity_sum", "loan_rate"),
    *("premium_refund_from_year", "premium_step", "premium_pattern", "annuity_by_state"),
)


class Amounts:
    """The figures of one chunk of cells, which run for as long as the expected tables do."""

    def __init__(
        self, model: Model, cells: pl.DataFrame, assumptions: Assumptions, costs: Collection[str]
    ) -> None:
        self.model, self.cells, self.assumptions, self.costs = model, cells, assumptions, costs
        self.years = PolicyYears(cells["n"])
        self.n: Whole = cells["n"].cast(pl.Int64).to_numpy()
        self._starts = np.array(self.years.starts)
        self._tariff_n = self.n.copy()
        on_tariff = cells.with_columns(valued_on="basis")
        self.tariff = self._solved(on_tariff, self._with_faces, [*costs, "gamma"], self._tariff_n)
        self.faces = self.tariff
        if (self._tariff_n != self.n).any():
            frames = years_by_state(model, cells, self.years, assumptions, ["gamma"])
            self.faces = {state: _arrays(frame.select(_FACES)) for state, frame in frames.items()}

    def row(self, cell: Whole, k: Whole) -> Whole:
        found: Whole = self._starts[np.maximum(self.n[cell] - k, 0)] + cell
        return found

    @cached_property
    def booked(self) -> Figures:
        """The reserves on the reserving basis, at the tariff's premium."""
        if self.cells["reserve_basis"].is_null().all():
            return self.tariff
        issue = self.row(np.arange(len(self.n)), np.zeros_like(self.n))
        level = next(iter(self.tariff.values())).get("level", np.zeros(self.years.height))[issue]
        fixed = pl.when(pl.col("reserve_basis").is_null()).then("level").otherwise(pl.Series(level))
        cells = self.cells.with_columns(valued_on=_RESERVING, level=fixed)
        return self._solved(cells, self._reserves, self.costs)

    @cached_property
    def bonus(self) -> Figures:
        """The face amounts and the reserve of a bonus sum of 1, on the premium basis."""
        return self._of_a_bonus(pl.col("basis"))

    @cached_property
    def booked_bonus(self) -> Figures:
        return self.bonus if self.booked is self.tariff else self._of_a_bonus(_RESERVING)

    @cached_property
    def calendar(self) -> dict[str, Whole]:
        """The months of each year, and of it those within the premium term."""
        terms = ("term", "term_months", "premium_term", "premium_term_months")
        rows = spread(self.cells.select(terms), self.years.cell).hstack([self.years.k])
        ends = {"months": contract_months(), "premium_months": premium_months()}
        found = rows.with_columns(**{name: months_in_year(x, K) for name, x in ends.items()})
        return {name: found[name].cast(pl.Int64).to_numpy() for name in ends}

    @cached_property
    def charges(self) -> dict[str, Floats]:
        """The surrender charge of each year is `charge` + `slide`·(the years since issue)."""
        terms = self.cells.select(*CHARGE_TERMS, "term_months", n=pl.Series(self._tariff_n))
        terms = spread(terms, self.years.cell).hstack([self.years.k])
        first, later = (surrender_charge(terms, K, pl.lit(x), N) for x in (0.0, 1.0))
        return _arrays(terms.with_columns(charge=first, slide=later - first)[["charge", "slide"]])

    def _of_a_bonus(self, basis: pl.Expr) -> Figures:
        plain = (pl.lit(TERMS[x].default, coded_type(x)).alias(x) for x in _NOT_OF_A_BONUS)
        cells = self.cells.with_columns(
            *plain, sum_assured=pl.lit(1, pl.Int8), level=ZERO, valued_on=basis
        )
        return self._solved(cells, self._with_faces, ())

    def _solved(
        self,
        cells: pl.DataFrame,
        read: Callable[[pl.DataFrame, PolicyYears], pl.DataFrame],
        wanted: Collection[str],
        lengths: Whole | None = None,
    ) -> Figures:
        """Figures of the engine's solution in this chunk's rows; 0 past the solution's end."""
        found: Figures = {state.name: {} for state in self.model.states.all}
        of_cell, k = self.years.cell.to_numpy(), self.years.k.to_numpy()
        for model, chunk in chunks(cells.drop("cell", "n"), self.assumptions):
            solution = solve(model, chunk, self.assumptions, wanted)
            own, years = chunk["cell"].to_numpy(), solution.years
            place, n = np.zeros_like(self.n), np.full_like(self.n, -1)
            place[own], n[own] = np.arange(len(own)), chunk["n"].to_numpy()
            if lengths is not None:
                lengths[own] = n[own]
            rows = np.flatnonzero(k <= n[of_cell])
            cell = of_cell[rows]
            source = np.array(years.starts)[n[cell] - k[rows]] + place[cell]
            aligned = len(rows) == len(k) == years.height and (source == rows).all()
            timing = spread(chunk.select("gamma_timing"), years.cell)
            for state, frame in solution.by_state.items():
                for name, values in _arrays(read(frame.hstack(timing), years)).items():
                    if aligned:
                        found[state][name] = values
                    else:
                        found[state].setdefault(name, np.zeros(len(k)))[rows] = values[source]
        return found

    def _with_faces(self, frame: pl.DataFrame, years: PolicyYears) -> pl.DataFrame:
        return frame.select(_FACES, "^(level|reserve_next|q@death)$").hstack(
            self._reserves(frame, years)
        )

    def _reserves(self, frame: pl.DataFrame, years: PolicyYears) -> pl.DataFrame:
        """`<payment> <part>` for the net reserve, and for each payment that a method counts."""
        names = [name for name in self.costs if name in frame]
        frame = frame.with_columns(years.later(frame[x]).alias(f"{x}_next") for x in names)
        frame = frame.select(pl.all().name.prefix("year."), "gamma_timing", _unit=1.0)
        year = Columns("year", frame.columns)
        reserves = {NET: ReserveYear.net(year)} | {x: ReserveYear.of(year, x) for x in names}
        return frame.select(
            part.alias(f"{name} {key}")
            for name, reserve in reserves.items()
            for key, part in _parts(reserve).items()
            if part is not ZERO
        )


_RESERVING = pl.coalesce("reserve_basis", "basis")


def _parts(year: ReserveYear) -> Mapping[str, pl.Expr]:
    start = less(year.now, less(year.upfront, year.spread))
    slope = total([less(year.later, start, year.premium), year.annuity])
    return dict(zip(RESERVE_PARTS, (start, slope, year.premium, year.annuity), strict=True))


def _arrays(frame: pl.DataFrame) -> dict[str, Floats]:
    arrays = {column.name: column.cast(pl.Float64).to_numpy() for column in frame}
    return {name: values for name, values in arrays.items() if values.any()}
