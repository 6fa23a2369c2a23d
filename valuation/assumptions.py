"""What a valuation rests on, apart from the policies."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

from schemas.balance import ExchangeRate, Scheme
from schemas.basis import Basis
from schemas.run_file import RunFile
from schemas.terms import EDITION
from valuation.tables import Table


@dataclass(frozen=True)
class Period:
    """The days after `opening` up to and including `closing`, the valuation date."""

    opening: date
    closing: date

    @classmethod
    def of(cls, run: RunFile) -> Self:
        return cls(run.opening_date, run.valuation_date)


@dataclass(frozen=True, eq=False)
class Assumptions:
    """Tables, bases and products by name. Without an earned rate, each basis earns its own."""

    tables: Mapping[str, Table]
    bases: Mapping[str, Basis]
    products: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    earned_rate: float | None = None
    zillmer_cap: float | None = None
    edition: int = EDITION
    currency: str = ""
    exchange_rates: Mapping[str, ExchangeRate] = field(default_factory=dict)
    schemes: Mapping[str, Scheme] = field(default_factory=dict)

    @classmethod
    def of(cls, run: RunFile, tables: Mapping[str, Table]) -> Self:
        # Where the run file names a file of rates, the job puts them in.
        rates = run.exchange_rates if isinstance(run.exchange_rates, dict) else {}
        tariff = (tables, run.bases, run.products, run.earned_rate, run.zillmer_cap, run.edition)
        return cls(*tariff, run.currency, rates, run.profit_sharing or {})

    def bases_with_decrements(self) -> list[str]:
        """The names of the bases whose risk is split: by several causes, or by transition."""
        return [name for name, basis in self.bases.items() if basis.split_by()]

    def bases_with_transitions(self) -> list[str]:
        return [name for name, basis in self.bases.items() if basis.transitions]
