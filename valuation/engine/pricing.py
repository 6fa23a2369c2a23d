"""Phases joined to their solved cells and priced: what the reserves and accounts are read from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl

from schemas.errors import InputError
from valuation.assumptions import Assumptions
from valuation.engine import premiums
from valuation.engine.cells import cells_of
from valuation.engine.lookup import Wanted, look_up
from valuation.engine.reserve_year import ReserveYear, columns_read
from valuation.frames import Columns, uses

# The figures of the cells' own controls, which `price` reads at issue if asked to.
CHECKS = ("split_residual", "issue_residual")


@dataclass(frozen=True)
class Priced:
    """A frame of phases. `net`, `tariff` and `booked` are its reserves, by the name of a year.

    `tariff` is the product's method on the premium basis, and `booked` on the reserving basis.
    """

    frame: pl.LazyFrame
    terms: pl.DataFrame
    columns: frozenset[str]
    methods: premiums.Methods
    net: dict[str, ReserveYear]
    tariff: dict[str, ReserveYear]
    booked: dict[str, ReserveYear]

    def year(self, name: str) -> Columns:
        return Columns(name, self.columns)

    def booked_year(self, name: str) -> Columns:
        """The year's figures on the reserving basis."""
        return self.year(f"booked_{name}" if f"booked_{name}.reserve" in self.columns else name)


def price(
    phases: pl.DataFrame,
    years: Mapping[str, Wanted],
    assumptions: Assumptions,
    checked: bool = False,
) -> Priced:
    """Looks up each named policy year, with the columns given beside those of the reserves."""
    costs, cells = premiums.cost_payments(phases), cells_of(phases, assumptions)
    yearly, checks = columns_read(costs), CHECKS * checked
    wanted = wanted_for(phases, costs, years, checks)
    found = look_up(cells, phases["_state"], wanted, assumptions)
    if years and uses(phases, "reserve_basis"):
        cells = cells.with_columns(valued_on=phases["reserve_basis"], level=found["issue.level"])
        wanted = {name: Wanted(k, [*yearly, "claim_factor@"]) for name, (k, _) in years.items()}
        wanted["issue"] = Wanted(None, checks[:1])
        found = found.hstack(_on_reserve_basis(cells, phases["_state"], wanted, found, assumptions))
    return priced_from(phases, costs, years, found, assumptions)


def wanted_for(
    phases: pl.DataFrame, costs: list[str], years: Mapping[str, Wanted], checks: Iterable[str] = ()
) -> dict[str, Wanted]:
    """What the premiums and the reserves of these years read from the solved cells."""
    wanted = {"issue": Wanted(None, {*premiums.read_at_issue(phases, costs), *checks})}
    return wanted | {x: Wanted(k, {*columns_read(costs), *more}) for x, (k, more) in years.items()}


def priced_from(
    phases: pl.DataFrame,
    costs: list[str],
    years: Iterable[str],
    found: pl.DataFrame,
    assumptions: Assumptions,
) -> Priced:
    """The phases priced, once all that is `wanted_for` them is found."""
    rows = phases.hstack(found)
    columns = frozenset(name for name in rows.columns if "." in name)
    issue = Columns("issue", columns)
    frame = premiums.with_premiums(rows, issue, bool(costs))
    frame, methods = premiums.with_methods(frame, issue, costs, assumptions.zillmer_cap)
    reserves: dict[str, dict[str, ReserveYear]] = {"net": {}, "tariff": {}, "booked": {}}
    stored: list[pl.Expr] = []
    for name in years:
        for kind, source in (("net", name), ("tariff", name), ("booked", f"booked_{name}")):
            year = Columns(source, columns)
            if year.has("reserve") and (costs or kind != "tariff"):
                built = ReserveYear.net(year).plus(year, {} if kind == "net" else methods.booked)
                expressions, reserve = built.stored(Columns(f"_{kind}.{name}"))
                stored += expressions
            reserves[kind][name] = reserve
    return Priced(frame.with_columns(stored), phases, columns, methods, **reserves)


def refuse_unpriced(phases: pl.DataFrame, priced: pl.Series) -> None:
    """Validation prices the likely cases; this stops any that it did not foresee."""
    if not priced.all():
        rows = phases.filter(~priced).select("file", "line", "policy_id")
        places = rows.unique(maintain_order=True).head(50).rows()
        raise InputError(*(f"{f} line {n}, policy {x}: {premiums.UNPRICED}" for f, n, x in places))


def _on_reserve_basis(
    cells: pl.DataFrame,
    state: pl.Series,
    wanted: Mapping[str, Wanted],
    found: pl.DataFrame,
    assumptions: Assumptions,
) -> list[pl.Series]:
    """The figures again, solved anew for the policies that have a reserving basis."""
    rows = cells["valued_on"].is_not_null().arg_true()
    own = {name: Wanted(k if k is None else k[rows], x) for name, (k, x) in wanted.items()}
    other = look_up(cells[rows], state[rows], own, assumptions)
    names = {f"{prefix}.{name}" for prefix, year in wanted.items() for name in year.columns}
    return [
        found[name].alias(f"booked_{name}").scatter(rows, other.get_column(name, default=0))
        for name in found.columns
        if name in names or f"{name.partition('@')[0]}@" in names
    ]
