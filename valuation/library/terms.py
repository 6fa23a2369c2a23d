"""The contract terms as keyword arguments, and their way through the job's own validation."""

import warnings
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from schemas.errors import InputError, suggestion
from schemas.product import term_value
from schemas.terms import TERMS
from valuation.assumptions import Assumptions, Period
from valuation.library.basis import Basis, named
from valuation.tables import Table
from valuation.validation.policies import check_policies

# Stands in for the issue date of a contract to which the calendar does not matter.
_ANY_DAY = date(2000, 1, 1)
_TERMS = [name for name in TERMS if name not in ("policy_id", "product", "basis")]


def as_input(basis: Basis, terms: Mapping[str, Any]) -> tuple[pl.DataFrame, Assumptions]:
    """The row that a reader would hand over for this contract, and what it is valued on."""
    given = {name: value for name, value in terms.items() if value is not None}
    tables: dict[str, Table] = {}
    bases = {}
    for name, chosen in (("basis", basis), ("reserve_basis", given.get("reserve_basis"))):
        if name == "basis" or chosen is not None:
            bases[name], own = named(chosen, name)  # type: ignore[arg-type]
            tables |= own
    faults = [
        f'unknown term "{name}"{suggestion(name, _TERMS)}' for name in terms if name not in _TERMS
    ]
    if "issue_date" not in given:
        faults += [
            f"{name} needs an issue_date"
            for name in given
            if name in TERMS and TERMS[name].type == "date"
        ]
        if any(table.generational for table in tables.values()):
            faults.append("a generational table needs an issue_date")
    cells = {"policy_id": "contract", "product": "contract", "issue_date": _ANY_DAY}
    cells |= {"sum_assured": 1.0, **given, **{name: name for name in bases}}
    columns = []
    for name in cells.keys() & TERMS.keys():
        try:
            value = term_value(TERMS[name], _plain(cells[name]))
            columns.append(pl.Series(name, [value], TERMS[name].dtype))
        except ValueError as error:
            faults.append(f"{name} is {cells[name]!r}; {error}")
    if faults:
        raise InputError(*sorted(faults))
    row = pl.DataFrame(columns).with_columns(file=pl.lit("contract"), line=pl.lit(1, pl.Int64))
    return row, Assumptions(tables, bases, {"contract": {}})


def accepted(row: pl.DataFrame, assumptions: Assumptions, period: Period) -> pl.DataFrame:
    """The policy as the engine takes it. What a run would reject is an error here."""
    checked = check_policies(row, assumptions, period)
    if checked.faults.height:
        faults = checked.faults.select("column", "value", "reason").rows()
        raise InputError(
            *(why if value is None else f"{name} = {value}: {why}" for name, value, why in faults)
        )
    for reason in checked.warnings["reason"]:
        warnings.warn(reason, stacklevel=3)
    return checked.policies


def _plain(value: Any) -> Any:
    """Numbers and arrays of numpy and polars as Python's own."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray | pl.Series):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
