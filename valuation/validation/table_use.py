"""Warnings on a table that suits some policies and not others: its last age, its count of ages."""

import math
from collections.abc import Iterator

import polars as pl

from schemas.basis import Basis
from schemas.terms import of_life
from valuation.assumptions import Assumptions
from valuation.model.dates import months_between
from valuation.tables import Table
from valuation.validation.findings import Findings, Rule
from valuation.validation.lives import lives_used

# The share of lives at entry from which ending them all at once shows in the figures.
_MATERIAL = 1e-4


def check_table_use(frame: pl.DataFrame, assumptions: Assumptions, findings: Findings) -> None:
    """Checks each life's mortality on the premium basis and on the reserving basis."""
    if not any(table.cut_short or table.age_basis for table in assumptions.tables.values()):
        return
    for life in lives_used(frame):
        rules: list[Rule] = []
        for name, basis in assumptions.bases.items():
            on_basis = (pl.col("basis") == name) | (pl.col("reserve_basis") == name)
            for sex, table in _mortality(basis, assumptions):
                met = on_basis if sex is None else on_basis & (pl.col(of_life("sex", life)) == sex)
                rules += _cut_short(table, basis, life, met)
                rules += _other_ages(table, assumptions, life, met)
        findings.check(frame, rules)


def _mortality(basis: Basis, assumptions: Assumptions) -> Iterator[tuple[str | None, Table]]:
    """The basis's mortality tables, each with the sex that it is for; None for everybody."""
    for tables in (basis.mortality, basis.mortality_in_payment or {}):
        by_sex = {None: tables} if isinstance(tables, str) else tables
        for sex, name in by_sex.items():
            yield sex if len(by_sex) > 1 else None, assumptions.tables[name]


def _cut_short(table: Table, basis: Basis, life: int, met: pl.Expr) -> Iterator[Rule]:
    """A law is closed at an age that nobody chose, and the contract gets there with lives left."""
    if not table.cut_short:
        return
    column, end = of_life("entry_age", life), table.last_age
    alive, share = {end: 1.0}, 1.0
    for age in reversed(range(table.first_age, end)):
        share *= 1 - min(1.0, (table.q[age - table.first_age] or 0) * basis.mortality_factor)
        alive[age] = share
    hazards = {age: -math.log(max(share, 1e-300)) for age, share in alive.items()}
    hazard = pl.col(column).replace_strict(hazards, default=None, return_dtype=pl.Float64)
    many = hazard * pl.col("mortality_factor") < -math.log(_MATERIAL)
    reaches = (pl.col(column) + pl.col("term") > end).fill_null(True)
    reason = (
        f'table "{table.name}" is closed with q = 1 at age {end}, when by its law more than '
        f"{_MATERIAL:.2%} of these lives are still alive; set `last_age`, at most 200"
    )
    yield Rule(column, met & reaches & many, reason, warning=True)


def _other_ages(table: Table, assumptions: Assumptions, life: int, met: pl.Expr) -> Iterator[Rule]:
    """The birth date gives another entry age by the basis's rule than by the table's own."""
    if table.age_basis is None:
        return
    column, birth = of_life("entry_age", life), pl.col(of_life("birth_date", life))
    months = months_between(birth, pl.col("issue_date"))
    ages = {
        "last_birthday": months // 12,
        "nearest_birthday": (months + 6) // 12,
        "next_birthday": months // 12 + 1,
        "calendar_year": pl.col("issue_date").dt.year() - birth.dt.year(),
    }
    # Ages are counted once, by the rule of the premium basis.
    for name, basis in assumptions.bases.items():
        if basis.age_rule != table.age_basis:
            age = pl.col(column)
            differs = (age == ages[basis.age_rule]) & (age != ages[table.age_basis])
            reason = (
                f'table "{table.name}" counts ages by {table.age_basis.replace("_", " ")}, but '
                f'basis "{name}" by {basis.age_rule.replace("_", " ")}, which gives another entry '
                f'age; set age_rule = "{table.age_basis}" in the basis, or '
                f'age_basis = "{basis.age_rule}" in the table if that is meant'
            )
            yield Rule(column, met & (pl.col("basis") == name) & differs, reason, warning=True)
