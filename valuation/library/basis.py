"""A basis that holds its tables, where the run file's basis only names them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from pydantic import ValidationError

from schemas import basis as run_file
from schemas.errors import InputError
from valuation.laws import Law
from valuation.library.life import as_table
from valuation.tables import Table

# One table or law for everybody, or one for each value of `sex`.
Rates = Law | Table | Mapping[str, Law | Table]


@dataclass(frozen=True, eq=False)
class Basis:
    """Mortality, interest and conventions, with the names and defaults of the run file.

    A law becomes a table that ends at age 130; `Table.from_law` makes one that ends elsewhere.
    `decrements` are the causes of exit beside death.
    """

    mortality: Rates
    interest: float
    _: KW_ONLY
    decrements: Mapping[str, Rates] = field(default_factory=dict)
    mortality_in_payment: Rates | None = None
    decrement_rates: run_file.DecrementRates = "dependent"
    fractional_ages: run_file.FractionalAges = "udd"
    instalment_method: Literal["exact", "two_term"] = "exact"
    age_rule: Literal["last_birthday", "nearest_birthday", "next_birthday", "calendar_year"] = (
        "last_birthday"
    )
    earned_rate: float | None = None

    def __post_init__(self) -> None:
        named(self, "basis")


def named(basis: Basis, name: str) -> tuple[run_file.Basis, dict[str, Table]]:
    """The basis as a run file would give it under this name, and the tables that it names."""
    if not isinstance(basis, Basis):
        raise InputError(f"{name}: expected a Basis, not {type(basis).__name__}")
    tables: dict[str, Table] = {}

    def register(rates: Law | Table) -> str:
        key = f"{name} {len(tables)}"
        tables[key] = as_table(rates)
        return key

    def names(rates: Rates) -> run_file.Tables:
        if isinstance(rates, Mapping):
            return {sex: register(table) for sex, table in rates.items()}
        return register(rates)

    mortality = names(basis.mortality)
    later = None if basis.mortality_in_payment is None else names(basis.mortality_in_payment)
    if any(table.by_policy_year for table in tables.values()):
        raise InputError("mortality must be by age, not by policy year")
    decrements = {cause: names(rates) for cause, rates in basis.decrements.items()}
    try:
        keys = vars(basis) | {"mortality": mortality, "decrements": decrements}
        keys["mortality_in_payment"] = later
        return run_file.Basis.model_validate(keys), tables
    except ValidationError as error:
        faults = (
            ": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])
            for fault in error.errors()
        )
        raise InputError(*faults) from None
