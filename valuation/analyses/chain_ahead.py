"""The year ahead of a life that moves between states: exact at month ends, linear between."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from valuation.analyses.in_force import Chances, YearAhead
from valuation.engine.solver import Solution
from valuation.frames import column, total
from valuation.model.kolmogorov import Array
from valuation.model.probabilities import claim_factor, q
from valuation.model.states import State, Transition
from valuation.model.years import PolicyYears

_MONTHS = np.arange(13)


class ChainAhead(YearAhead):
    """Every transition may pay, so the claims are those of all moves and not of the exits alone."""

    def __init__(
        self, solution: Solution, state: State, cell: pl.Series, k: pl.Series, *columns: str
    ) -> None:
        super().__init__(solution, state, cell, k, "reaches>.*", *columns)
        self.years = solution.chain_years
        self._year = self.years.number[solution.years.row(cell, k)].to_numpy().astype(np.int64)
        self._place = {each.name: i for i, each in enumerate(self.states.living)}

    def claim(self, way: Transition, state: str | None = None) -> tuple[pl.Expr, pl.Expr]:
        face = column(self.own, f"benefits.claim@{way.name}")
        return face, face * claim_factor(way)

    def claims_in_year(self, state: str) -> tuple[pl.Series, pl.Series]:
        ways = self.states.transitions(self.states[state])
        face, valued = (total(q(x) * self.claim(x)[j] for x in ways) for j in (0, 1))
        return self.of(face, state), self.of(valued, state)

    def claims_after(
        self, chances: Chances, since: pl.Series | float
    ) -> tuple[pl.Series, pl.Series]:
        ways = [x for x in self.states.transitions(self.state) if f"benefits@{x.name}" in self.own]
        moves = self.moves(chances, since, 1.0) if ways else {}
        face, valued = (total(self.claim(x)[j] * moves[x] for x in ways) for j in (0, 1))
        return self.of(face), self.of(valued)

    def chances_at(
        self, chances: Chances, since: pl.Series | float, until: pl.Series | float
    ) -> Chances:
        later = self._between(self.years.chances, chances, since, until)
        return {name: pl.Series(later[:, self._place[name]]) for name in self.figures}

    def moves(
        self, chances: Chances, since: pl.Series | float, until: pl.Series | float
    ) -> dict[Transition, pl.Series]:
        """The expected number of each transition between two times of the year."""
        counts = self._between(self.years.counts, chances, since, until)
        return {way: pl.Series(counts[:, t]) for t, way in enumerate(self.years.chain.moves)}

    def on_anniversaries(self, ahead: PolicyYears, seeds: Chances) -> Chances:
        """The chances at the start of each row's year, from those at the first anniversary."""
        first, names = (ahead.k == 0).cast(pl.Float64), list(self.figures)
        at_first = [seeds[name].gather(ahead.cell) * first for name in names]
        carry = [
            [self.of(column(self.figures[i], f"reaches>{j}"), i) for i in names] for j in names
        ]
        inflows = [sum(map(pl.Series.__mul__, row, at_first), first * 0) for row in carry]
        later = ahead.forward_together(inflows, carry)
        return {name: x + seed for name, x, seed in zip(names, later, at_first, strict=True)}

    def yearly(self, kind: str, amount: str) -> pl.Series:
        """A yearly amount, for a state's multiple of 1 of the `premium` or of the `annuity`."""
        state = max(self.figures, key=lambda name: getattr(self.states[name], kind))
        multiple: float = getattr(self.states[state], kind)
        return self.of(column(self.figures[state], amount), state) / (multiple or 1)

    def instalments(
        self, chances: Chances, since: pl.Series, kind: str, dates: pl.DataFrame
    ) -> tuple[pl.Series, pl.Series]:
        """The instalments of that after `since`: their expected sum, and their value at k.

        `dates` has each row's frequency and the share of the yearly amount that its year pays.
        """
        multiples = np.array([getattr(state, kind) for state in self.states.living])
        sums = np.zeros((self.own.height, 2))
        dates = dates.with_row_index().filter(pl.nth(1) > 1)
        if multiples.any() and dates.height:
            month, part = self._time(since)
            paid, weights = self.years.chances @ multiples, self._weights(chances)
            forces = np.array([year.force for year in self.years.distinct])
            worth = np.stack(
                [np.ones((len(forces), 13)), np.exp(-np.outer(forces, _MONTHS / 12))], -1
            )
            for (frequency, share), own in dates.group_by(dates.columns[1:]):
                rows, due = own["index"].to_numpy(), _MONTHS * frequency % 12 == 0
                due = (due & (12 * share > _MONTHS + 0.5)) / (frequency * share)
                to_come = due * (_MONTHS[:12, None] < _MONTHS)
                for later, weight in ((0, 1 - part[rows]), (1, part[rows])):
                    table = np.einsum("yami,am,ymw->yaiw", paid[:, later:][:, :12], to_come, worth)
                    found = table[self._year[rows], month[rows]]
                    sums[rows] += np.einsum("ri,riw->rw", weights[rows] * weight[:, None], found)
        return pl.Series(sums[:, 0]), pl.Series(sums[:, 1])

    def _weights(self, chances: Chances) -> Array:
        weights = np.zeros((self.own.height, len(self._place)))
        for name, chance in chances.items():
            weights[:, self._place[name]] = chance.to_numpy()
        return weights

    def _time(self, s: pl.Series | float) -> tuple[np.ndarray, Array]:
        """The month in which a time falls, and the share of it that has gone."""
        months = (self.own["months"].cast(pl.Float64) * s).to_numpy()
        month = (np.ceil(months - 1e-9) - 1).clip(0, 11).astype(np.int64)
        return month, (months - month).clip(0, 1)

    def _between(
        self, table: Array, chances: Chances, since: pl.Series | float, until: pl.Series | float
    ) -> Array:
        (first, gone), (last, part) = self._time(since), self._time(until)
        same = first == last
        part, gone = np.where(same, (part - gone).clip(0), part), np.where(same, 0.0, gone)
        weights, flat = self._weights(chances), table.reshape(-1, *table.shape[3:])
        place = (self._year * 13 + first) * 13 + last
        found = np.zeros((len(place), table.shape[-1]))
        for start, near in ((0, 1 - gone), (13, gone)):
            for end, share in ((0, near * (1 - part)), (1, near * part)):
                if share.any():
                    corner = flat.take(place + start + end, axis=0)
                    found += np.einsum("ri,rij->rj", weights * share[:, None], corner)
        return found


def chain_outcomes(
    solution: Solution, state: State, rows: pl.DataFrame
) -> Iterator[tuple[pl.Series, pl.Series | float, pl.Series]]:
    """The outcomes of `next_year_claims`: each exit, and ending the twelve months in another state.

    The latter pays what the direct move pays. A move that is undone in time is no outcome.
    """
    s, k = rows["_end.s"], rows["_end.k"]
    this, following = (ChainAhead(solution, state, rows["cell"], k + j, "n") for j in (0, 1))
    gone = (s * this.own["months"] / following.own["months"]).clip(0, 1)
    ends = following.own["k"] == following.own["n"]
    then = this.chances_at(this.certain(), s, 1.0)
    ways, moves = this.states.transitions(state), this.moves(this.certain(), s, 1.0)
    for year, made in ((this, moves), (following, following.moves(then, 0.0, gone))):
        for way in year.exits:
            claim, valued = map(year.of, year.claim(way))
            yield made[way], claim, valued - year.own["reserve_next"]
    for name, chance in following.chances_at(then, 0.0, gone).items():
        if name != state.name:
            direct = [x for x in ways if (x.source, x.target) == (state.name, name)]

            def figures(
                year: ChainAhead, to: str = name, on: list[Transition] = direct
            ) -> list[pl.Series]:
                claim, valued = (year.of(total(year.claim(x)[j] for x in on)) for j in (0, 1))
                return [claim, valued + year.figures[to]["reserve_next"] - year.own["reserve_next"]]

            pairs = zip(figures(this), figures(following), strict=True)
            claim, at_risk = (early.zip_with(ends, late) for early, late in pairs)
            yield chance, claim, at_risk
