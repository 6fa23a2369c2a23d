"""The run file: everything that decides a run, apart from the files that it names."""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from schemas.balance import ExchangeRate, Scheme, SolvencyMargin, Treaty
from schemas.basis import Basis, Rate
from schemas.best_estimate import BestEstimate, Experience, Factor, Solvency, projection_faults
from schemas.curve_source import CurveSource
from schemas.errors import suggestion
from schemas.history import Claims, Compare, Exits, Ledger
from schemas.policy_source import PolicySource
from schemas.product import Product
from schemas.section import Section
from schemas.table_source import TableSource
from schemas.terms import TERMS

Amount = Annotated[float, Field(ge=0, strict=True)]


def _a_shift(shift: float) -> float:
    if abs(shift) >= 0.2:
        raise ValueError(f"{shift:g} looks like percentage points; write half a point as 0.005")
    return shift


def _a_mode(mode: object) -> object:
    if not isinstance(mode, str) or not re.fullmatch("0?6[046][046]", mode):
        raise ValueError('expected the rights of a file, in quotes, such as "640" or "660"')
    return mode


def _asked_for(value: object) -> object:
    return ({} if value else None) if isinstance(value, bool) else value


class Sensitivity(Section):
    """A change to the reserving basis, with premiums held fixed."""

    interest_shift: Annotated[float, Field(strict=True), AfterValidator(_a_shift)] = 0.0
    mortality_factor: float = Field(default=1.0, ge=0, le=100)
    lapse_factor: Factor | None = None
    expense_factor: Factor | None = None


class Risk(Section):
    """What to work out about next year's claims, beyond the normal approximation."""

    exact: bool = True
    capital: Amount | None = None
    smoothing: float = Field(default=0.3, gt=0, le=1)


class Report(Section):
    """The reports' title, and the extra policy columns by which they group."""

    title: str | None = None
    group_by: list[str] = Field(default_factory=list)


class Execution(Section):
    """Where and in what pieces the work is done. It never changes a figure."""

    batch_rows: int | None = Field(default=None, ge=1)
    dask_scheduler: str | None = None
    store_mode: Annotated[str, BeforeValidator(_a_mode)] | None = None


class Controls(Section):
    """How many policies are valued again, by forward sums."""

    recalculate: Annotated[int, Field(ge=1, strict=True)] | Literal["all"] | None = None


class RunFile(Section):
    """The whole run file."""

    edition: Literal[1, 2] = 1
    valuation_date: date
    period_start: date | None = None
    currency: str = ""
    earned_rate: Rate | None = None
    on_reject: Literal["stop", "continue"] = "stop"
    policies: PolicySource | None = None
    tables: dict[str, TableSource]
    bases: dict[str, Basis]
    products: dict[str, Product] = Field(default_factory=dict)
    previous_run: str | None = None
    actual_expenses: Amount | dict[str, Amount] | None = None
    zillmer_cap: float | None = Field(default=None, ge=0, lt=1)
    sensitivities: dict[str, Sensitivity] = Field(default_factory=dict)
    run_off: bool = False
    risk: Risk | None = None
    exits: Exits | None = None
    claims: Claims | None = None
    ledger: Ledger | None = None
    compare: Compare | None = None
    curves: dict[str, CurveSource] = Field(default_factory=dict)
    experience: dict[str, Experience] = Field(default_factory=dict)
    best_estimate: BestEstimate | None = None
    solvency: Solvency | None = None
    profit_sharing: dict[str, Scheme] | None = None
    reinsurance: dict[str, Treaty] | None = None
    exchange_rates: dict[str, ExchangeRate] | str | None = None  # or the name of a file
    solvency_margin: Annotated[SolvencyMargin | None, BeforeValidator(_asked_for)] = None
    controls: Controls | None = None
    report: Report = Field(default_factory=Report)
    execution: Execution = Field(default_factory=Execution)

    @property
    def batch_rows(self) -> int:
        """How many rows are valued at once. Lives with states take twice the memory."""
        states = any(basis.transitions for basis in self.bases.values())
        return self.execution.batch_rows or (250_000 if states else 500_000)

    @property
    def estimates_unreported(self) -> bool:
        """Whether the unreported claims are worked out from next year's expected ones."""
        return self.claims is not None and self.claims.unreported_months is not None

    @property
    def looks_ahead(self) -> bool:
        """Whether an analysis follows the policies beyond the valuation date."""
        return bool(self.sensitivities or self.run_off or self.risk or self.estimates_unreported)

    @property
    def opening_date(self) -> date:
        """The day before the period: the date of the opening reserve."""
        if self.period_start:
            return self.period_start - timedelta(days=1)
        closing = self.valuation_date
        if (closing + timedelta(days=1)).day == 1:
            # A month's end follows a month's end, so that no 29 February falls between periods.
            following = closing + timedelta(days=1)
            return following.replace(year=following.year - 1) - timedelta(days=1)
        return closing.replace(year=closing.year - 1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = [
            f'bases.{basis_name}: unknown table "{name}"{suggestion(name, self.tables)}'
            for basis_name, basis in self.bases.items()
            for name in basis.table_names()
            if name not in self.tables
        ]
        faults += [
            f'products.{name}: unknown {key} "{product[key]}"{suggestion(product[key], self.bases)}'
            for name, product in self.products.items()
            for key in ("basis", "reserve_basis")
            if key in product and product[key] not in self.bases
        ]
        faults += [
            f"products.{name}: {key} needs edition = {TERMS[key].edition}, at the top of the file"
            for name, product in self.products.items()
            for key in product
            if TERMS[key].edition > self.edition
        ]
        if isinstance(self.actual_expenses, dict):
            faults += [
                f'actual_expenses: unknown product "{name}"{suggestion(name, self.products)}'
                for name in self.actual_expenses
                if name not in self.products
            ]
        faults += self._balance_faults()
        faults += projection_faults(self)
        if not 1800 <= self.valuation_date.year <= 2500:
            faults.append(f"valuation_date {self.valuation_date} is not in the years 1800 to 2500")
        if self.period_start and self.period_start > self.valuation_date:
            faults.append(f"period_start {self.period_start} is after the valuation date")
        if self.period_start and self.period_start.year < 1800:
            faults.append(f"period_start {self.period_start} is before the year 1800")
        if faults:
            raise ValueError("\n".join(faults))
        return self

    def _balance_faults(self) -> Iterator[str]:
        for key in ("profit_sharing", "reinsurance", "exchange_rates"):
            if getattr(self, key) and self.edition < 2:
                yield f"{key} needs edition = 2, at the top of the file"
        if self.exchange_rates and not self.currency:
            yield 'exchange_rates needs the currency of the run, as in currency = "EUR"'
        schemes = self.profit_sharing or {}
        for name, product in self.products.items():
            if (scheme := product.get("profit_sharing")) and scheme not in schemes:
                yield f'products.{name}: unknown scheme "{scheme}"{suggestion(scheme, schemes)}'
        for name, treaty in (self.reinsurance or {}).items():
            for noun, named, known in (
                ("product", treaty.products, self.products),
                ("table", treaty.table_names(), self.tables),
            ):
                for each in (each for each in named if each not in known):
                    yield f'reinsurance.{name}: unknown {noun} "{each}"{suggestion(each, known)}'
