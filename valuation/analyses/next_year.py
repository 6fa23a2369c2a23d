"""What can befall each policy in the twelve months after the valuation date."""

from collections.abc import Iterator

import polars as pl

from valuation.analyses.chain_ahead import ChainAhead, chain_outcomes
from valuation.analyses.in_force import InForce, YearAhead
from valuation.engine.solver import Solution
from valuation.model.chain import Chain
from valuation.model.states import GUARANTEED, State, Transition, is_death

_CLAIMS = pl.Schema(
    {"row": pl.UInt32, "count": pl.Int64}
    | dict.fromkeys(("probability", "amount", "amount_at_risk"), pl.Float64)
    | {"outcome": pl.Int16, "is_exit": pl.Boolean, "is_death": pl.Boolean}
)

# The probability, and the claim and the amount at risk for a unit.
Outcome = tuple[pl.Series, pl.Series | float, pl.Series]


def next_year_claims(book: InForce) -> pl.DataFrame:
    """A row for each outcome but "no change" of each policy, with amounts for one policy.

    The outcomes of one `row` exclude each other: an exit by each cause in the rest of this policy
    year, the same in the first part of the next, and ending the twelve months in another state.
    """
    living = book.phases["_state"] != GUARANTEED
    if not living.any():
        return _CLAIMS.to_frame()
    outcomes = [
        rows.select(
            "row",
            "count",
            probability=chance,
            amount=rows["_unit"] * claim,
            amount_at_risk=rows["_unit"] * at_risk,
            outcome=number,
            is_exit=number < len(exits),
            is_death=number < len(exits) and is_death(exits[number].cause),
        ).filter(pl.col("probability") > 0)
        for solution, state, rows in book.by_solution(book.priced.filter(living))
        for exits in [2 * _exits(solution, state, rows)]
        for number, (chance, claim, at_risk) in enumerate(_outcomes(solution, state, rows))
    ]
    return pl.concat(outcomes).cast(_CLAIMS)


def _exits(solution: Solution, state: State, rows: pl.DataFrame) -> list[Transition]:
    year = ChainAhead if isinstance(solution.model.states, Chain) else YearAhead
    return list(year(solution, state, rows["cell"].head(1), rows["_end.k"].head(1)).exits)


def _outcomes(solution: Solution, state: State, rows: pl.DataFrame) -> Iterator[Outcome]:
    if isinstance(solution.model.states, Chain):
        yield from chain_outcomes(solution, state, rows)
        return
    s = rows["_end.s"]
    this, following = (
        YearAhead(solution, state, rows["cell"], rows["_end.k"] + ahead, "n") for ahead in (0, 1)
    )
    gone = s  # twelve months from now, as a share of the following year, which may be short
    if "months" in this.own:
        gone = (s * (this.own["months"] / following.own["months"])).clip(0, 1)
    chances, early = this.advance(this.certain(), s, 1.0)
    chances, late = following.advance(chances, 0.0, gone)
    for year, exits in ((this, early), (following, late)):
        # A refund returns the gross premiums.
        paid = year.own.with_columns(level=rows["_gross_level"] / rows["_size"])
        for way in year.exits:
            claim = paid.with_columns(_claim=year.claim(way)[0])["_claim"]
            yield exits * year.of(year.share(way)), claim, year.own[f"at_risk@{way.name}"]
    ends = following.own["k"] == following.own["n"]
    for way in this.states.transitions(state):
        if not way.is_exit and way.target in chances:
            name = f"at_risk@{way.name}"
            yield chances[way.target], 0.0, this.own[name].zip_with(ends, following.own[name])
