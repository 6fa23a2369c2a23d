"""Last year's bases, this year's, and the mixtures that lead from one to the other."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import polars as pl

from schemas.basis import Basis, Tables
from valuation.assumptions import Assumptions
from valuation.tables import Table

# A basis's other fields are conventions, and change with the reserving method.
_TABLE_FIELDS = tuple(
    name
    for name, field in Basis.model_fields.items()
    if field.annotation in (Tables, Tables | None)
)
MORTALITY = (
    *_TABLE_FIELDS,
    *("mortality_factor", "decrements", "decrement_rates", "fractional_ages", "age_rule"),
    *("transitions", "transition_rates", "transition_factors"),
)
INTEREST = ("interest",)
EVERYTHING = tuple(Basis.model_fields)


class Blend:
    """Bases and tables under names that differ exactly where their contents do.

    So a basis edited under its name is a change, and one that was only renamed is none.
    `old` and `new` give the name here of each basis of the two run files.
    """

    def __init__(self, old: Assumptions, new: Assumptions) -> None:
        self.tables: dict[str, Table] = {}
        self.bases: dict[str, Basis] = {}
        self.old = self._adopt(old, "last year")
        self.new = self._adopt(new, "this year")
        self._products: dict[str, dict[str, Any]] = {p: {} for p in (*old.products, *new.products)}
        self._old, self._new = old, new

    @property
    def assumptions(self) -> Assumptions:
        """For policies whose terms are already resolved, on last year's Zillmer cap."""
        old, new = self._old, self._new
        tariff = Assumptions(self.tables, self.bases, self._products, None, old.zillmer_cap)
        schemes, rates = {**old.schemes, **new.schemes}, new.exchange_rates
        return replace(tariff, currency=new.currency, exchange_rates=rates, schemes=schemes)

    def mix(self, start: pl.Series, goal: pl.Series, taken: Sequence[str]) -> pl.DataFrame:
        """By row, `basis`: the start with these fields of the goal; `detail`: what differs."""
        pairs = pl.DataFrame({"start": start, "goal": goal})
        mixed = pl.DataFrame(
            [(a, b, *self._mix(a, b, taken)) for a, b in sorted(pairs.unique().rows())],
            schema=dict.fromkeys(("start", "goal", "basis", "detail"), pl.String),
            orient="row",
        )
        return pairs.join(mixed, on=["start", "goal"], maintain_order="left")

    def _mix(self, start: str, goal: str, taken: Sequence[str]) -> tuple[str, str | None]:
        was, now = dict(self.bases[start]), dict(self.bases[goal])
        changes = {field: now[field] for field in taken if was[field] != now[field]}
        detail = "; ".join(
            f"{field} {_show(was[field])} → {_show(value)}" for field, value in changes.items()
        )
        return self._name(self.bases[start].model_copy(update=changes), "mixed"), detail or None

    def _adopt(self, assumptions: Assumptions, year: str) -> dict[str, str]:
        tables = {
            name: self._table_name(table, f"{name} ({year})")
            for name, table in assumptions.tables.items()
        }

        def renamed(given: Tables) -> Tables:
            return (
                tables[given]
                if isinstance(given, str)
                else {k: tables[v] for k, v in given.items()}
            )

        names = {}
        for name, basis in assumptions.bases.items():
            update = {
                **{key: renamed(given) for key, given in basis if key in _TABLE_FIELDS and given},
                "decrements": {cause: renamed(given) for cause, given in basis.decrements.items()},
                "transitions": {way: renamed(given) for way, given in basis.transitions.items()},
                "earned_rate": None,  # no reserve depends on it
            }
            names[name] = self._name(basis.model_copy(update=update), f"{name}, {year}")
        return names

    def _table_name(self, table: Table, label: str) -> str:
        for name, other in self.tables.items():
            if _content(other) == _content(table):
                return name
        self.tables[label] = table
        return label

    def _name(self, basis: Basis, label: str) -> str:
        for name, other in self.bases.items():
            if dict(other) == dict(basis):
                return name
        name = f"{label} ({len(self.bases) + 1})"
        self.bases[name] = basis
        return name


def _content(table: Table) -> list[Any]:
    return [getattr(table, field.name) for field in fields(table) if field.name != "name"]


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_show(item)}" for key, item in value.items()) + "}"
    return str(value)
