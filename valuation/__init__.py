"""The mathematics of life insurance: frames and values in, frames and values out.

The names below are the public library; docs/library.md is its guide. Each is imported when it
is first used, so that the year-end job does not pay for numpy and scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from schemas.errors import InputError
    from valuation.laws import ConstantForce, DeMoivre, Erlang, Gompertz, Law, Makeham, Weibull
    from valuation.library.basis import Basis
    from valuation.library.continuous import ContinuousContract
    from valuation.library.contract import Contract
    from valuation.library.decrements import Decrements, Forces, tables_from_exits
    from valuation.library.distribution import Distribution
    from valuation.library.fitting import fit_law
    from valuation.library.fund import FundYear
    from valuation.library.interest import Interest
    from valuation.library.life import Life
    from valuation.library.life_table import life_table
    from valuation.library.multistate import MultiState
    from valuation.library.multistate_contract import MultiStateContract
    from valuation.library.risk import Portfolio, gross_rate, safety_loading, smoothed_forecast
    from valuation.library.status import Status, schuette_nesbitt
    from valuation.tables import Improvement, Table

__all__ = [
    "Basis",
    "ConstantForce",
    "ContinuousContract",
    "Contract",
    "DeMoivre",
    "Decrements",
    "Distribution",
    "Erlang",
    "Forces",
    "FundYear",
    "Gompertz",
    "Improvement",
    "InputError",
    "Interest",
    "Law",
    "Life",
    "Makeham",
    "MultiState",
    "MultiStateContract",
    "Portfolio",
    "Status",
    "Table",
    "Weibull",
    "fit_law",
    "gross_rate",
    "life_table",
    "safety_loading",
    "schuette_nesbitt",
    "smoothed_forecast",
    "tables_from_exits",
]

_MODULES = {
    "schemas.errors": ("InputError",),
    "valuation.laws": (
        "ConstantForce",
        "DeMoivre",
        "Erlang",
        "Gompertz",
        "Law",
        "Makeham",
        "Weibull",
    ),
    "valuation.library.basis": ("Basis",),
    "valuation.library.continuous": ("ContinuousContract",),
    "valuation.library.contract": ("Contract",),
    "valuation.library.decrements": ("Decrements", "Forces", "tables_from_exits"),
    "valuation.library.distribution": ("Distribution",),
    "valuation.library.fitting": ("fit_law",),
    "valuation.library.fund": ("FundYear",),
    "valuation.library.interest": ("Interest",),
    "valuation.library.life": ("Life",),
    "valuation.library.life_table": ("life_table",),
    "valuation.library.multistate": ("MultiState",),
    "valuation.library.multistate_contract": ("MultiStateContract",),
    "valuation.library.risk": ("Portfolio", "gross_rate", "safety_loading", "smoothed_forecast"),
    "valuation.library.status": ("Status", "schuette_nesbitt"),
    "valuation.tables": ("Improvement", "Table"),
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
