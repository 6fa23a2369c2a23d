"""A law of mortality from its name and parameters in the run file."""

import math
from dataclasses import MISSING, fields
from typing import Any

from schemas.errors import InputError, suggestion
from schemas.table_source import LAW_PARAMETERS, TableSource
from valuation.laws import LAWS, Law


def build_law(source: TableSource) -> Law:
    """The law, or an error that names each missing, foreign or impossible parameter."""
    name = "_".join(str(source.law).lower().replace("-", " ").split())
    if name not in LAWS:
        raise InputError(f'unknown law "{source.law}"{suggestion(name, LAWS)}')
    given = {key: value for key in LAW_PARAMETERS if (value := getattr(source, key)) is not None}
    law: Any = LAWS[name]
    needed = {field.name: field.default is MISSING for field in fields(law)}
    if "c" in needed and "alpha" in given:
        given["c"] = _growth(name, given.pop("alpha"), "c" in given)
    takes = ", ".join("c (or alpha = ln c)" if key == "c" else key for key in needed)
    faults = [f"{name} has no parameter {key}" for key in given if key not in needed]
    faults += [f"{name} needs {key}" for key in needed if needed[key] and key not in given]
    if faults:
        raise InputError(*(f"{fault}; its parameters are {takes}" for fault in faults))
    built: Law = law(**given)
    return built


def _growth(name: str, alpha: float, has_c: bool) -> float:
    """c of b·c^x from α of b·e^(αx)."""
    if has_c:
        raise InputError(f"{name}: give c or alpha = ln c, not both")
    least = -100 if name == "makeham" else 0
    if not least < alpha < 100:
        rule = f"it must be between {least} and 100"
        raise InputError(f"{name}: alpha = {alpha:g} is impossible; {rule}")
    return math.exp(alpha)
