"""The policies in force at a date, and the chances of their states from then on."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

import polars as pl

from valuation.assumptions import Assumptions, Period
from valuation.engine.cells import Model, cells_of, chunks
from valuation.engine.conversions import phases_of
from valuation.engine.lookup import Wanted, look_up_solved, names_in
from valuation.engine.premiums import cost_payments
from valuation.engine.pricing import price, priced_from, wanted_for
from valuation.engine.reserves import with_reserves
from valuation.engine.solver import Solution, at_level, solve
from valuation.frames import Columns, computed, ratio, terms_only, total, with_defaults
from valuation.keys import distinct, places_in
from valuation.model.events import END, dates_of, with_exits
from valuation.model.probabilities import claim_factor, on_arrival, q
from valuation.model.states import GUARANTEED, SURRENDER, State, Transition
from valuation.model.years import PolicyYears

# By state, for each row: the probability of being in it.
Chances = dict[str, pl.Series]

# The cell-years, and the policies of those cells, that are in hand at a time.
CELL_YEARS, SLICE_ROWS = 220_000, 125_000

_RESERVES = pl.Schema({"row": pl.UInt32, "reserve": pl.Float64, "booked_reserve": pl.Float64})
_PRICED = (
    *("row", "product", "count", "issue_date", "premium_frequency", "annuity_frequency", "_state"),
    *("term", "term_months", "premium_term", "premium_term_months"),
    *("cell", "basis", "reserve_basis", "reserve_floor", "gamma_timing"),
    *("_unit", "_size", "_paying", "_loading", "_gross_level", r"^_end\..*$"),
)
# The multiples of the payments that the booked reserve adds to the net one.
MULTIPLES = Columns("_multiple")
_ALWAYS_READ = r"leave\..|months|deferment|k|level|paying|q_exit|surrender_share|reserve_next|.*@.*"


class Solved(NamedTuple):
    """A chunk of cells, and its `policies`: their `cell`, their time, and what scales a unit."""

    solution: Solution
    policies: pl.DataFrame
    day: date

    def by_state(self) -> Iterator[tuple[State, pl.DataFrame]]:
        """The policies in each state that has any."""
        for state in self.solution.model.states.all:
            if (there := self.policies["_state"] == state.name).any():
                yield state, self.policies if there.all() else self.policies.filter(there)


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
            return self.in_batch([])
        priced = price(self.phases, {"last": Wanted(self.phases["_end.k"], ())}, self.assumptions)
        count = pl.col("count")
        figures = {"reserve": count * END("net"), "booked_reserve": count * END("booked")}
        frame = with_reserves(priced.frame, priced, "last", END)
        return self.in_batch([frame.select("row", **figures).collect()])

    def in_batch(self, parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
        """These reserves at their `row` of the batch, with 0 in the other rows."""
        figures = pl.concat([_RESERVES.to_frame(), *parts])
        rows = figures["row"]
        return pl.DataFrame(
            pl.zeros(self.batch_rows, eager=True).alias(column.name).scatter(rows, column)
            for column in figures.drop("row")
        )

    def __iter__(self) -> Iterator[Solved]:
        """The policies chunk by chunk of their cells, so that one solving serves every analysis."""
        if self.phases.is_empty():
            return
        number, cells = distinct(cells_of(self.phases, self.assumptions))
        for model, chunk in chunks(cells, self.assumptions, CELL_YEARS):
            place = places_in(chunk["cell"], cells.height)[number]
            for rows in place.is_not_null().arg_true().to_frame().iter_slices(SLICE_ROWS):
                own = rows.to_series()
                yield self._solved(model, chunk, self.phases[own].with_columns(cell=place[own]))

    def _solved(self, model: Model, cells: pl.DataFrame, phases: pl.DataFrame) -> Solved:
        costs, years = cost_payments(phases), {"last": Wanted(phases["_end.k"], ())}
        wanted = wanted_for(phases, costs, years)
        # The run-off needs the expected instalments.
        solution = solve(model, cells, self.assumptions, {*names_in(wanted), "premiums.expected"})
        found = look_up_solved(solution, phases["cell"], phases["_state"], wanted)
        priced = priced_from(phases, costs, years, found, self.assumptions)
        frame = with_reserves(priced.frame, priced, "last", END)
        multiples = MULTIPLES.named(**priced.methods.booked)
        policies = computed(frame.select(*_PRICED, *multiples, level="issue.level"))
        return Solved(solution, policies, self.day)


class YearAhead:
    """Year k of some contracts that were in one state: its figures in each state within reach."""

    def __init__(
        self, solution: Solution, state: State, cell: pl.Series, k: pl.Series, *columns: str
    ) -> None:
        self.states, self.state = solution.model.states, state
        row = solution.years.row(cell, k)
        read = pl.selectors.matches(f"^({'|'.join([_ALWAYS_READ, *columns])})$")
        reach = [each.name for each in self.states.within_reach(state)]
        self.figures = {name: solution.by_state[name].select(read)[row] for name in reach}
        self.own = self.figures[state.name]
        self.exits = [way for way in self.states.transitions(state) if way.is_exit]
        self._mean_claims: dict[str, tuple[pl.Series, pl.Series]] = {}

    def certain(self) -> Chances:
        """The chances of contracts that are known to be in the first state."""
        return {self.state.name: pl.ones(self.own.height, eager=True)}

    def of(self, figure: pl.Expr, state: str | None = None) -> pl.Series:
        """An expression over the year's figures, in the first state unless another is named."""
        return self.figures[state or self.state.name].with_columns(_figure=figure)["_figure"]

    def share(self, way: Transition) -> pl.Expr:
        """This exit's share of the year's exits."""
        return ratio(q(way), pl.col("q_exit")).fill_nan(0) if self.exits[1:] else pl.lit(1.0)

    def claim(self, way: Transition, state: str | None = None) -> tuple[pl.Expr, pl.Expr]:
        """What an exit pays for a unit, on average over the year: at face value, and at its end."""
        if way.cause == SURRENDER and self.states.surrenders:
            return (pl.col("surrender_share") * pl.col("reserve_next"),) * 2
        name, own = f"benefits@{way.name}", self.figures[state or self.state.name]
        benefits = [pl.col(name)] * (name in own)
        valued = total([*benefits, at_level(own, "refunds", f"@{way.name}")])
        return ratio(valued, claim_factor(way)), valued

    def claims_in_year(self, state: str) -> tuple[pl.Series, pl.Series]:
        """The expected claims of a year begun in this state: at face value, and at its end."""
        face, valued = self._mean_claim(state)
        exits = self.figures[state]["q_exit"]
        return exits * face, exits * valued

    def claims_after(
        self, chances: Chances, since: pl.Series | float
    ) -> tuple[pl.Series, pl.Series]:
        """The same for the rest of the year, from the chances at `since`."""
        face = valued = pl.zeros(self.own.height, eager=True)
        for state, own in self._apart(chances).items():
            exits, claim = self.advance(own, since, 1.0)[1], self._mean_claim(state)
            face, valued = face + exits * claim[0], valued + exits * claim[1]
        return face, valued

    def _mean_claim(self, state: str) -> tuple[pl.Series, pl.Series]:
        """What an exit pays on average over its causes."""
        if state not in self._mean_claims:
            ways = self.exits if state != GUARANTEED else []
            face, valued = (
                total(self.share(x) * self.claim(x, state)[j] for x in ways) for j in (0, 1)
            )
            self._mean_claims[state] = self.of(face, state), self.of(valued, state)
        return self._mean_claims[state]

    def _apart(self, chances: Chances) -> dict[str, Chances]:
        """On several lives the causes share the exits differently in each state."""
        if not self.states.others:
            return {self.state.name: chances}
        return {state: {state: chance} for state, chance in chances.items()}

    def chances_at(
        self, chances: Chances, since: pl.Series | float, until: pl.Series | float
    ) -> Chances:
        """The chances at a later time of the year."""
        return self.advance(chances, since, until)[0]

    def a_year_on(self) -> dict[tuple[str, str], pl.Series]:
        """The chance of each state at the next anniversary, by the states before and after."""
        found = {(state, state): figures["p"] for state, figures in self.figures.items()}
        for source in self.figures:
            ways = self.states.transitions(self.states[source])
            for target in dict.fromkeys(way.target for way in ways if way.target):
                chances = (on_arrival(way, q(way)) for way in ways if way.target == target)
                found[source, target] = self.of(total(chances), source)
        return found

    def on_anniversaries(self, ahead: PolicyYears, seeds: Chances) -> Chances:
        """The chances at the start of each row's year, from those at the first anniversary."""
        first = (ahead.k == 0).cast(pl.Float64)
        chances: Chances = {}
        moves = self.a_year_on()
        for state, figures in self.figures.items():
            seed = seeds[state].gather(ahead.cell) * first
            inflow = seed * figures["p"]
            for source, chance in chances.items():
                if (source, state) in moves:
                    inflow += chance * moves[source, state]
            chances[state] = ahead.forward(inflow, figures["p"]) + seed
        return chances

    def advance(
        self, chances: Chances, since: pl.Series | float, until: pl.Series | float
    ) -> tuple[Chances, pl.Series]:
        """The chances at a later time of the year, and the chance of an exit in between.

        Lives are independent, and each one's exits are uniform over the year.
        """
        later: Chances = {}
        exits = nothing = pl.zeros(self.own.height, eager=True)
        for state, own in self._apart(chances).items():
            found, gone = self._advance(state, own, since, until)
            later |= {x: later[x] + chance if x in later else chance for x, chance in found.items()}
            exits = exits + gone
        return {name: later.get(name, nothing) for name in self.figures}, exits

    def _advance(
        self, first: str, chances: Chances, since: pl.Series | float, until: pl.Series | float
    ) -> tuple[Chances, pl.Series]:
        others, nothing = self.states.others, pl.zeros(self.own.height, eager=True)
        alive = {self.states[x].alive | others: p for x, p in chances.items() if x != GUARANTEED}
        for life in sorted(self.state.alive | others):
            rate = self.figures[first][f"leave.{life}"]
            # 0/0 is at the very end of a year in which death was certain.
            leaves = ((rate * (until - since)).clip(0) / (1 - rate * since)).fill_nan(0)
            for group in [group for group in alive if life in group]:
                gone, left = alive[group] * leaves, group - {life}
                alive[group] = alive[group] - gone
                alive[left] = alive[left] + gone if left in alive else gone
        states = {x: self.states.of_survivors(x - others) if others <= x else None for x in alive}
        exits = sum((alive[group] for group, state in states.items() if not state), nothing)
        later = {state.name: alive[group] for group, state in states.items() if state}
        if self.states.guaranteed:
            shares = total(self.share(x) for x in self.exits if x.target and first != GUARANTEED)
            begun = self.own["deferment"] <= self.own["k"]
            arrived = exits * begun * self.of(shares, first)
            later[GUARANTEED] = chances.get(GUARANTEED, nothing) + arrived
        return later, exits
