"""What can befall each policy in the twelve months after the valuation date."""

from collections.abc import Iterable, Iterator

import polars as pl

from valuation.analyses.chain_ahead import chain_outcomes
from valuation.analyses.in_force import Solved, YearAhead
from valuation.engine.solver import Solution
from valuation.model.chain import Chain
from valuation.model.states import GUARANTEED, State, is_death

_CLAIMS = pl.Schema(
    {"row": pl.UInt32, "count": pl.Int64}
    | dict.fromkeys(("probability", "amount", "amount_at_risk"), pl.Float64)
    | {"outcome": pl.Int16, "is_exit": pl.Boolean, "is_death": pl.Boolean}
)

# The probability, and the claim and the amount at risk for a unit.
Outcome = tuple[pl.Series, pl.Series | float, pl.Series]


def next_year_claims(book: Iterable[Solved]) -> pl.DataFrame:
    """A row for each outcome but "no change" of each policy, with amounts for one policy.

    The outcomes of one `row` exclude each other: an exit by each cause in the rest of this policy
    year, the same in the first part of the next, and ending the twelve months in another state.
    """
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
        for chunk in book
        for state, rows in chunk.by_state()
        if state.name != GUARANTEED
        for exits in [2 * [x for x in chunk.solution.model.states.transitions(state) if x.is_exit]]
        for number, (chance, claim, at_risk) in enumerate(_outcomes(chunk.solution, state, rows))
    ]
    return pl.concat([_CLAIMS.to_frame(), *(rows.cast(_CLAIMS) for rows in outcomes)])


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
