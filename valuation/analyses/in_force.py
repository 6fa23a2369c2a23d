"""The policies in force at a date, and the chances of their states from then on."""

from collections.abc import Collection, Iterator
from datetime import date
from functools import cached_property

import polars as pl

from valuation.assumptions import Assumptions, Period
from valuation.engine.cells import cells_of, chunks
from valuation.engine.conversions import phases_of
from valuation.engine.lookup import Wanted
from valuation.engine.pricing import Priced, price
from valuation.engine.reserves import with_reserves
from valuation.engine.solver import Solution, at_level, solve
from valuation.frames import computed, ratio, terms_only, total, with_defaults
from valuation.keys import distinct
from valuation.model.events import END, dates_of, with_exits
from valuation.model.probabilities import claim_factor, q
from valuation.model.states import GUARANTEED, SURRENDER, State, Transition

# By state, for each row: the probability of being in it.
Chances = dict[str, pl.Series]

_PRICED = (
    *("row", "product", "count", "issue_date", "premium_frequency", "annuity_frequency", "_state"),
    *("term", "term_months", "premium_term", "premium_term_months"),
    *("_unit", "_size", "_paying", "_loading", "_gross_level", r"^_end\..*$"),
)
_ALWAYS_READ = r"leave\..|months|deferment|k|level|paying|q_exit|surrender_share|reserve_next|.*@.*"


class InForce:
    """The policies that have a reserve at the end of a day; `row` is a place in the batch."""

    def __init__(self, policies: pl.DataFrame, assumptions: Assumptions, day: date) -> None:
        self.assumptions, self.day, self.batch_rows = assumptions, day, policies.height
        terms = terms_only(policies, assumptions.edition)
        terms = with_defaults(terms.with_row_index("row"))
        active = with_exits(terms, assumptions, *dates_of(Period(day, day))).filter("_active")
        self.phases = phases_of(active, assumptions)

    def reserves(self) -> pl.DataFrame:
        """`reserve` and `booked_reserve` of every row of the batch, without the accounts."""
        if self.phases.is_empty():
            return self.in_batch(pl.DataFrame(schema=["row", "reserve", "booked_reserve"]))
        priced = price(self.phases, {"last": Wanted(self.phases["_end.k"], ())}, self.assumptions)
        return self.in_batch(reserves_of(priced, END("net")))

    def in_batch(self, figures: pl.DataFrame) -> pl.DataFrame:
        """These figures at their `row` of the batch, with 0 in the other rows."""
        rows = figures["row"].cast(pl.UInt32)
        return pl.DataFrame(
            pl.zeros(self.batch_rows, eager=True).alias(column.name).scatter(rows, column)
            for column in figures.drop("row").cast(pl.Float64)
        )

    @property
    def priced(self) -> pl.DataFrame:
        """What scales each policy's figures per unit, its time, and the number of its `cell`."""
        return self._with_cells[0]

    def by_solution(
        self, rows: pl.DataFrame, wanted: Collection[str] = ()
    ) -> Iterator[tuple[Solution, State, pl.DataFrame]]:
        """Each solved chunk with its rows of one `_state`; `cell` becomes the chunk's number."""
        for model, chunk in chunks(self._with_cells[1], self.assumptions):
            solution = solve(model, chunk, self.assumptions, wanted)
            places = chunk.select("cell").with_row_index("_place")
            own = rows.join(places, on="cell", maintain_order="left").drop("cell")
            for state in model.states.all:
                if (there := own.filter(_state=state.name)).height:
                    yield solution, state, there.rename({"_place": "cell"})

    @cached_property
    def _with_cells(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        number, cells = distinct(cells_of(self.phases, self.assumptions))
        priced = computed(price(self.phases, {}, self.assumptions).frame.select(_PRICED))
        return priced.with_columns(pl.col("product").cast(pl.String), cell=number), cells


def reserves_of(priced: Priced, net: pl.Expr) -> pl.DataFrame:
    """`row`, `reserve` and `booked_reserve` at the phases' end, given one policy's net reserve."""
    frame, count = with_reserves(priced.frame, priced, "last", END), pl.col("count")
    return frame.select("row", reserve=count * net, booked_reserve=count * END("booked")).collect()


class YearAhead:
    """Year k of some contracts that were in one state: its figures in each state within reach."""

    def __init__(
        self, solution: Solution, state: State, cell: pl.Series, k: pl.Series, *columns: str
    ) -> None:
        self.states, self.state = solution.model.states, state
        row = solution.years.row(cell, k)
        read = pl.selectors.matches(f"^({'|'.join([_ALWAYS_READ, *columns])})$")
        reach = [each.name for each in self.states.all if each.alive <= state.alive]
        self.figures = {name: solution.by_state[name].select(read)[row] for name in reach}
        self.own = self.figures[state.name]
        self.exits = [way for way in self.states.transitions(state) if way.is_exit]

    def certain(self) -> Chances:
        """The chances of contracts that are known to be in the first state."""
        return {self.state.name: pl.ones(self.own.height, eager=True)}

    def of(self, figure: pl.Expr, state: str | None = None) -> pl.Series:
        """An expression over the year's figures, in the first state unless another is named."""
        return self.figures[state or self.state.name].with_columns(_figure=figure)["_figure"]

    def share(self, way: Transition) -> pl.Expr:
        """This exit's share of the year's exits."""
        return ratio(q(way), pl.col("q_exit")).fill_nan(0) if self.exits[1:] else pl.lit(1.0)

    def claim(self, way: Transition) -> tuple[pl.Expr, pl.Expr]:
        """What an exit pays for a unit, on average over the year: at face value, and at its end."""
        if way.cause == SURRENDER and self.states.surrenders:
            return (pl.col("surrender_share") * pl.col("reserve_next"),) * 2
        name = f"benefits@{way.name}"
        benefits = [pl.col(name)] * (name in self.own)
        valued = total([*benefits, at_level(self.own, "refunds", f"@{way.name}")])
        return ratio(valued, claim_factor(way)), valued

    def advance(
        self, chances: Chances, since: pl.Series | float, until: pl.Series | float
    ) -> tuple[Chances, pl.Series]:
        """The chances at a later time of the year, and the chance of an exit in between.

        Lives are independent, and each one's exits are uniform over the year.
        """
        alive = {self.states[x].alive: chance for x, chance in chances.items() if x != GUARANTEED}
        nothing = pl.zeros(self.own.height, eager=True)
        for life in sorted(self.state.alive):
            rate = self.own[f"leave.{life}"]
            # 0/0 is at the very end of a year in which death was certain.
            leaves = ((rate * (until - since)).clip(0) / (1 - rate * since)).fill_nan(0)
            for group in [group for group in alive if life in group]:
                gone, left = alive[group] * leaves, group - {life}
                alive[group] = alive[group] - gone
                alive[left] = alive[left] + gone if left in alive else gone
        states = {group: self.states.of_survivors(group) for group in alive}
        exits = sum((alive[group] for group, state in states.items() if not state), nothing)
        later = {state.name: alive[group] for group, state in states.items() if state}
        if self.states.guaranteed:
            shares = total(self.share(way) for way in self.exits if way.target)
            begun = self.own["deferment"] <= self.own["k"]
            later[GUARANTEED] = chances.get(GUARANTEED, nothing) + exits * begun * self.of(shares)
        return later, exits
