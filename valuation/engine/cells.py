"""Cells: the terms that decide a policy's figures per unit, and the groups solved together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl

from schemas.terms import TERMS
from valuation.assumptions import Assumptions
from valuation.frames import given, ratio
from valuation.keys import per_distinct
from valuation.model.chain import CHAIN_TERMS, Chain, chain_of
from valuation.model.conventions import Conventions
from valuation.model.events import KEPT, pays_surrender_value
from valuation.model.probabilities import IndependentLives
from valuation.model.rates import contract_years, rate_keys
from valuation.model.states import STATE_TERMS, SURRENDER, States, living_states, number_of_lives
from valuation.model.surrender import CHARGE_TERMS

if TYPE_CHECKING:
    from valuation.model.markov import MarkovChain

# Cell-years solved at once. It bounds the memory and changes no figure.
CHUNK_ROWS = 500_000

_TERMS = [
    term
    for term in TERMS.values()
    if term.role in ("life", "payment") and term.type != "date" and term.name != "sum_assured"
]


def unit() -> pl.Expr:
    """The amount that a cell's figures are shares of: the sum assured, or 1 where that is 0."""
    return pl.when(pl.col("sum_assured") > 0).then("sum_assured").otherwise(1.0)


def kept(phases: pl.DataFrame, name: str) -> pl.Expr:
    """What an alteration has fixed; null for a policy that has had none."""
    return KEPT(name) if f"{KEPT.prefix}.{name}" in phases else pl.lit(None, pl.Float64)


def cells_of(phases: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    """Each phase's cell, on its premium basis.

    For another basis a caller sets `valued_on`, and `level` to the premium that stays fixed.
    """
    priced_in = [name for name, basis in assumptions.bases.items() if SURRENDER in basis.decrements]
    charges = pl.when(pl.col("basis").is_in(priced_in)).then(pl.col(CHARGE_TERMS))
    return phases.select(
        *(ratio(pl.col(x.name), unit()) if x.is_amount else x.name for x in _TERMS),
        *rate_keys(assumptions),
        *[charges] * bool(priced_in),
        sum_assured=(pl.col("sum_assured") > 0).cast(pl.Int8),
        paying=(~pl.col("_paid_up")).cast(pl.Int8),
        valued_on="basis",
        level=ratio(pl.coalesce("valuation_premium", kept(phases, "net_level")), unit()),
    )


@dataclass(frozen=True)
class Model:
    """Cells of one model share their expressions."""

    states: States
    is_annuity: bool
    conventions: Conventions
    premium_conventions: Conventions

    @property
    def probabilities(self) -> "IndependentLives | MarkovChain":
        if not isinstance(self.states, Chain):
            return IndependentLives(self.states, self.conventions)
        # Only now, since it needs scipy.
        from valuation.model.markov import MarkovChain

        return MarkovChain(self.states, self.conventions)


def chunks(
    cells: pl.DataFrame, assumptions: Assumptions, most: int | None = None
) -> Iterator[tuple[Model, pl.DataFrame]]:
    """The cells in groups of one model, longest first, with their n and their `cell` number.

    A group has about `most` cell-years, by default CHUNK_ROWS.
    """
    models: dict[Model, int] = {}

    def number(valued_on: str, basis: str, by_cause: str | None, *terms: Any) -> list[int]:
        annuity, guaranteed, by_month, *of_states = terms
        causes = tuple(assumptions.bases[basis].causes())
        surrenders = pays_surrender_value(causes, by_cause)
        of_lives, of_chain = of_states[: -len(CHAIN_TERMS)], of_states[-len(CHAIN_TERMS) :]
        states = States(living_states(*of_lives), causes, guaranteed, surrenders)
        if assumptions.bases[basis].transitions:
            states = chain_of(assumptions.bases[basis], annuity, *of_chain)
        conventions = (
            Conventions.of(assumptions.bases[name], by_month) for name in (valued_on, basis)
        )
        return [models.setdefault(Model(states, annuity, *conventions), len(models))]

    by_month = pl.any_horizontal(map(given, ("term_months", "premium_term_months", "loan_rate")))
    features = (
        pl.col("kind") == "annuity",
        pl.col("guarantee_term") > 0,
        by_month,
        number_of_lives(),
    )
    keys = cells.select(
        "valued_on", "basis", "benefit_by_cause", *features, *STATE_TERMS, *CHAIN_TERMS
    )
    numbers = per_distinct(keys, number, {"model": pl.Int32}).to_series()
    cells = cells.with_row_index("cell")
    for model, index in models.items():
        group = cells.filter(numbers == index)
        group = group.with_columns(contract_years(group, model.states, assumptions))
        group = group.sort("n", descending=True, maintain_order=True)
        # A chain's years have figures for every pair of transitions.
        width = len(model.states.causes if isinstance(model.states, Chain) else model.states.living)
        rows = (group["n"] + 1).cum_sum() * width
        start = 0
        for size in (rows // (most or CHUNK_ROWS)).rle().struct.field("len"):
            yield model, group.slice(start, size)
            start += size
