"""Shares the actual expenses equally among the policies in force at any time of the period."""

from collections.abc import Mapping

import polars as pl

from schemas.errors import InputError
from valuation.assumptions import Assumptions, Period
from valuation.frames import terms_only, with_defaults
from valuation.model.events import dates_of, with_exits


def active_counts(
    policies: pl.DataFrame, assumptions: Assumptions, period: Period
) -> dict[str, int]:
    """How many policies of each product bear expenses."""
    if policies.is_empty():
        return {}
    terms = with_defaults(terms_only(policies, assumptions.edition))
    history = with_exits(terms, assumptions, *dates_of(period))
    counts = history.filter("_active").group_by("product").agg(pl.col("count").sum())
    return dict(counts.collect().rows())


def expense_per_policy(
    expenses: float | Mapping[str, float] | None, counts: Mapping[str, int]
) -> dict[str, float]:
    """By product, from the run file's total or its amounts by product."""
    if not expenses:
        return {}
    if not isinstance(expenses, Mapping):
        if not sum(counts.values()):
            raise InputError("actual_expenses: no policy was in force in the period to bear them")
        return dict.fromkeys(counts, expenses / sum(counts.values()))
    unborne = [name for name, amount in expenses.items() if amount and not counts.get(name)]
    if unborne:
        raise InputError(
            *(f'actual_expenses: no policy of product "{name}" was in force' for name in unborne)
        )
    return {name: amount / counts[name] for name, amount in expenses.items() if amount}
