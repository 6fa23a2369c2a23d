"""The probabilities of a policy year for a life that moves between states.

For a year begun in a state, `q@t` is the expected number of transitions t, from whichever state.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import polars as pl

from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.frames import total
from valuation.keys import distinct
from valuation.model.chain import Chain
from valuation.model.conventions import Conventions
from valuation.model.dates import contract_months, months_in_year, premium_months
from valuation.model.intensities import ChainYears
from valuation.model.kolmogorov import Array, Year
from valuation.model.probabilities import LEAST_EXIT, q
from valuation.model.states import State, Transition
from valuation.model.timing import instalment_dates
from valuation.model.years import PolicyYears

_TIMING = ("claims_paid", "claim_frequency", "premium_frequency", "annuity_frequency")
_TERMS = ("term", "term_months", "premium_term", "premium_term_months")


@dataclass(frozen=True)
class MarkovChain:
    """Expressions over a row for each cell and year, as those of `IndependentLives`."""

    states: Chain
    conventions: Conventions

    def with_rates(
        self,
        frame: pl.LazyFrame,
        cells: pl.DataFrame,
        years: PolicyYears,
        assumptions: Assumptions,
        basis: str,
    ) -> pl.LazyFrame:
        """Adds `v`, and the figures of a year begun in each state as `<state>|<name>`."""
        rates = ChainYears.of(self.states, cells, years, assumptions, basis)
        timing, timings = self._timings(cells, years, basis)
        number, pairs = distinct(pl.DataFrame({"timing": timing, "year": rates.number}))
        solved, parts = rates.solved(), []
        for own in pairs.with_row_index().partition_by("timing"):
            name, *terms = timings.row(own["timing"][0])
            chosen = [solved[year] for year in own["year"]]
            figures = self._figures(chosen, assumptions.bases[name].interest, *terms)
            parts.append(pl.DataFrame(figures).hstack([own["index"]]))
        data = pl.concat(parts).sort("index").drop("index")[number]
        return pl.concat([frame, data.lazy()], how="horizontal")

    def in_state(self, frame: pl.LazyFrame, state: State) -> pl.LazyFrame:
        """Names this state's figures: `p`, `q_exit`, each transition's `q` and `claim_factor`."""
        own = pl.col(rf"^{state.name}\|.*$").name.map(lambda name: name.partition("|")[2])
        exits = (q(way) for way in self.states.transitions(state) if way.is_exit)
        return frame.with_columns(own).with_columns(p=f"reaches>{state.name}", q_exit=total(exits))

    def reached(self, state: State) -> dict[str, pl.Expr]:
        """The probability of being in each state a year later."""
        return {x.name: pl.col(f"reaches>{x.name}") for x in self.states.within_reach(state)}

    def instalments(
        self, frequency: str, multiples: Mapping[str, float], state: State, discounted: bool = True
    ) -> pl.Expr:
        """Σ v^τ/m·Σ P(state at τ)·its multiple: instalments that add up to 1."""
        weights = f"{frequency}.{'value' if discounted else 'count'}"
        paid = (x.name for x in self.states.within_reach(state) if multiples.get(x.name))
        return total(multiples[name] * pl.col(f"{weights}>{name}") for name in paid)

    def variance(self, state: State, at_risk: Mapping[Transition, pl.Expr]) -> pl.Expr:
        """The variance of the year's loss, at its end."""
        return formulas.chain_variance(
            (pl.col(f"covariance {t.name} {u.name}") * (1 + (t != u)), at_risk[t], at_risk[u])
            for t, u in combinations_with_replacement(at_risk, 2)
        )

    def _timings(
        self, cells: pl.DataFrame, years: PolicyYears, basis: str
    ) -> tuple[pl.Series, pl.DataFrame]:
        """Each row's number among the distinct dates of payment, with the year's months."""
        if not self.conventions.by_month:
            number, timings = distinct(cells.select(basis, *_TIMING))
            return number[years.cell], timings.with_columns(paying=12, months=12)
        rows, k = cells.select(basis, *_TIMING, *_TERMS)[years.cell], pl.lit(years.k)
        paying, months = (months_in_year(x, k) for x in (premium_months(), contract_months()))
        return distinct(rows.select(basis, *_TIMING, paying=paying, months=months))

    def _figures(self, years: list[Year], i: float, paid: str, *terms: int) -> dict[str, Array]:
        """The columns, with a row for each of these years. No sum depends on the other years."""
        periods, premiums, annuities, paying, months = terms
        chances, counts = (np.stack([year.from_start[j] for year in years], -1) for j in (0, 1))
        values, products, rates = (
            np.stack([getattr(year, name)[months] for year in years], -1)
            for name in ("values", "products", "rates")
        )
        one_move, moved = np.array([year.one_move for year in years]), counts[months]
        v, factors = formulas.discount(i), _claim_factors(counts, values, i, paid, periods, months)
        short = v if months == 12 else formulas.discount(formulas.short_year_rate(i, months))
        by_target = {"reaches": chances[months]}
        for name, due in zip(_TIMING[2:], [(premiums, paying), (annuities, months)], strict=True):
            for kind, at in (("value", v), ("count", 1.0)):
                by_target[f"{name}.{kind}"] = self._weights(chances, at, instalment_dates(*due))
        found = {"v": np.full(len(years), short), "months": np.full(len(years), months)}
        found["one_move"] = one_move.astype(float)
        place = {way: t for t, way in enumerate(self.states.moves)}
        for index, state in enumerate(self.states.living):
            ways = [(way.name, place[way], way) for way in self.states.transitions(state)]
            own = {
                f"{name}>{other.name}": figures[index, self.states.living.index(other)]
                for name, figures in by_target.items()
                for other in self.states.within_reach(state)
            }
            for name, t, way in ways:
                own |= {f"q@{name}": moved[index, t], f"claim_factor@{name}": factors[index, t]}
                if way.source == state.name:
                    as_given = one_move | (not way.is_exit)
                    own[f"exit_rate.{name}"] = np.where(as_given, rates[t], -np.expm1(-rates[t]))
            for (one, t, _), (other, u, _) in combinations_with_replacement(ways, 2):
                covariance = products[index, t, u] - moved[index, t] * moved[index, u]
                own[f"covariance {one} {other}"] = covariance
            found |= {f"{state.name}|{name}": column for name, column in own.items()}
        return found

    def _weights(self, chances: Array, v: float, dates: tuple[float, ...]) -> Array:
        """The mean over the instalments of v^τ·P(τ)."""
        if self.conventions.two_term:
            delay = formulas.two_term_delay(dates)
            weights = {0: 1 - delay, 12: delay * v}
        else:
            weights = {round(12 * u): v**u / len(dates) for u in dates}
        return np.asarray(sum(w * chances[month] for month, w in weights.items()))


def _claim_factors(
    counts: Array, at_once: Array, i: float, paid: str, periods: int, months: int
) -> Array:
    """The mean value at the year's end of 1 paid on a transition."""
    moved, step = counts[months], 12 // periods
    if paid in ("end_of_year", "mid_year"):
        growth = formulas.short_year_rate(i, months) if months < 12 else i
        return np.full(moved.shape, formulas.mid_year_claim_factor(growth * (paid == "mid_year")))
    if paid == "immediate":
        value, even = at_once, formulas.immediate_claim_factor((1 + i) ** (months / 12) - 1)
    else:
        grown = [(1 + i) ** (max(0, months - m + m % step - step) / 12) for m in range(months)]
        value = sum((x * (counts[m + 1] - counts[m]) for m, x in enumerate(grown)), 0 * moved)
        even = sum(grown) / months
    return np.where(moved > LEAST_EXIT, value / np.maximum(moved, LEAST_EXIT), even)
