"""One policy year in each state: its payments at face value, and their value at its start.

<payment>.<timing>                 the face amount paid in the state
<payment>.<timing>@<transition>    the face amount paid on a transition
<payment>@<transition>             the same, valued at the year's end
<payment>.due                      the value of what is paid in states
<payment>.year                     that, and the value of the claims
<payment>.expected                 the expected sum of the instalments
"""

from collections import defaultdict
from collections.abc import Collection
from typing import TYPE_CHECKING

import polars as pl

from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.engine.cells import Model
from valuation.frames import Columns, computed, only, total
from valuation.model.payments import (
    ON_TRANSITION,
    PATTERN,
    Contracts,
    K,
    N,
    Payment,
    payments_of,
)
from valuation.model.probabilities import LEAST_EXIT, IndependentLives, claim_factor, q
from valuation.model.states import State
from valuation.model.years import PolicyYears

if TYPE_CHECKING:
    from valuation.model.markov import MarkovChain

# The payments of the net reserve; any other is valued only if it is wanted.
NET = ("benefits", "premiums", "steps", "refunds", "step_refunds")

_KEPT = r"^(k|n|deferment|paying|months|pays|v|p|q_exit|leave\..|(q|claim_factor)@.*|reaches>.*)$"


def years_by_state(
    model: Model,
    cells: pl.DataFrame,
    years: PolicyYears,
    assumptions: Assumptions,
    wanted: Collection[str],
) -> dict[str, pl.DataFrame]:
    """For each state, a row for each cell and anniversary."""
    contracts = Contracts(cells, years, model.states, model.is_annuity)
    names = {*NET, *(name.split(".")[0] for name in wanted)}
    payments = [payment for payment in payments_of(contracts) if payment.name in names]
    rows = contracts.rows()
    if contracts.uses("premium_refund_from_year") or "pattern_paid" in wanted:
        parts = [name for name in ("pattern", "step") if name in rows]
        rows = rows.hstack([years.added_up(rows[name]).alias(f"{name}_paid") for name in parts])

    def on(basis: str, lives: "IndependentLives | MarkovChain") -> dict[State, pl.LazyFrame]:
        rated = lives.with_rates(rows.lazy(), cells, years, assumptions, basis)
        rated = computed(rated).lazy() if len(model.states.all) > 1 else rated
        return {state: lives.in_state(rated, state) for state in model.states.all}

    lives = model.probabilities
    frames = on("valued_on", lives)
    if contracts.uses("premium_pattern"):
        tariff = IndependentLives(model.states, model.premium_conventions)
        for state, frame in on("basis", tariff).items():
            natural = _natural_premiums(frame, payments, tariff, state, years)
            chosen = pl.when(pl.col("premium_pattern") == "natural").then(natural)
            frames[state] = frames[state].with_columns(pattern=chosen.otherwise(PATTERN))
            if "pattern_paid" in rows:
                pattern = computed(frames[state].select(PATTERN)).to_series()
                frames[state] = frames[state].with_columns(pattern_paid=years.added_up(pattern))
    kept = pl.selectors.matches(_KEPT) | pl.selectors.by_name(*wanted, require_all=False)
    kept |= pl.selectors.starts_with(*(name + sign for name in names for sign in ".@"))
    if "variance" in wanted:
        kept |= pl.selectors.starts_with("covariance ")
    expected = "premiums.expected" in wanted
    return {
        state.name: computed(_valued(frame, payments, lives, state, expected).select(kept))
        for state, frame in frames.items()
    }


def _valued(
    frame: pl.LazyFrame,
    payments: list[Payment],
    lives: "IndependentLives | MarkovChain",
    state: State,
    expected: bool = False,
) -> pl.LazyFrame:
    ways = {way.name: way for way in lives.states.transitions(state)}
    frame = frame.with_columns(
        *(payment.amount.alias(f"_{j}") for j, payment in enumerate(payments)),
        pays=pl.lit(state.premium),
    )
    columns: dict[str, list[pl.Expr]] = defaultdict(list)
    for j, payment in enumerate(payments):
        name, timing, amount = payment.name, payment.timing, pl.col(f"_{j}")
        columns[f"{name}.due"] += []
        if timing in ON_TRANSITION:
            for way in (ways[x] for x in payment.on if x in ways):
                face = _times(amount, payment.on[way.name])
                mean = face * _share_paid(lives, state) if timing == "refund" else face
                columns[f"{name}.{timing}@{way.name}"].append(face)
                factor = pl.col("repayment_factor") if timing == "repayment" else claim_factor(way)
                columns[f"{name}@{way.name}"].append(mean * factor)
            continue
        if multiple := payment.on.get(state.name):
            columns[f"{name}.{timing}"].append(_times(amount, multiple))
            columns[f"{name}.due"] += [_times(amount, multiple)] * (timing == "anniversary")
        if timing != "anniversary":
            columns[f"{name}.due"].append(amount * lives.instalments(timing, payment.on, state))
            if expected:
                count = lives.instalments(timing, payment.on, state, discounted=False)
                columns[f"{name}.expected"].append(amount * count)
    frame = frame.with_columns(total(parts).alias(name) for name, parts in columns.items())

    def value(name: str) -> pl.Expr:
        claims = [
            (q(way), pl.col(f"{name}@{x}")) for x, way in ways.items() if f"{name}@{x}" in columns
        ]
        return total([pl.col(f"{name}.due"), formulas.claims_value(pl.col("v"), claims)])

    names = dict.fromkeys(payment.name for payment in payments)
    return frame.with_columns(value(name).alias(f"{name}.year") for name in names)


def _times(amount: pl.Expr, multiple: float) -> pl.Expr:
    return amount if multiple == 1 else amount * multiple


def _share_paid(lives: "IndependentLives | MarkovChain", state: State) -> pl.Expr:
    """The mean share of the year's premium that is due before an exit."""
    paying = {each.name: each.premium for each in lives.states.living}
    count, q_exit = lives.instalments("premium_frequency", paying, state, False), pl.col("q_exit")
    return (
        pl.when(q_exit > LEAST_EXIT).then(formulas.share_paid_by_exit(count, q_exit)).otherwise(1)
    )


def _natural_premiums(
    frame: pl.LazyFrame,
    payments: list[Payment],
    tariff: IndependentLives,
    state: State,
    years: PolicyYears,
) -> pl.Series:
    """The premium that buys the year's cover, and in the last year the maturity sum."""
    year = computed(_valued(frame, [x for x in payments if x.name == "benefits"], tariff, state))
    benefits = Columns("benefits", year.columns)
    due_next = years.later(year["benefits.due"])
    cost = benefits("year") + pl.col("v") * (1 - pl.col("q_exit")) * due_next
    paying = {each.name: each.premium for each in tariff.states.living}
    premium = formulas.net_premium(cost, tariff.instalments("premium_frequency", paying, state))
    return year.select(only((K < N) & (pl.col("pays") > 0), premium)).to_series()
