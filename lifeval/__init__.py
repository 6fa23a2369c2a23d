"""A life insurer's year-end valuation, and its mathematics. docs/python.md is the guide.

`__all__` lists all that is public. Each name is loaded when it is first used, so importing this
package takes no time and starts nothing.
"""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lifeval.api import Run, Store, open_store, read_table, run
    from pipelines.job.errors import JobError
    from valuation import *  # noqa: F403

# ruff: noqa: F405, RUF022
__all__ = [
    # The job and its results
    "run",
    "open_store",
    "read_table",
    "Run",
    "Store",
    "InputError",
    "JobError",
    # Interest, laws and tables
    "Interest",
    "Law",
    "ConstantForce",
    "DeMoivre",
    "Erlang",
    "Gompertz",
    "Makeham",
    "Weibull",
    "Table",
    "Improvement",
    "life_table",
    "tables_from_exits",
    "fit_law",
    # Survival
    "Life",
    "Status",
    "Decrements",
    "Forces",
    "MultiState",
    "schuette_nesbitt",
    # Contracts
    "Basis",
    "Contract",
    "ContinuousContract",
    "MultiStateContract",
    "Distribution",
    "FundYear",
    # Portfolios
    "Portfolio",
    "gross_rate",
    "safety_loading",
    "smoothed_forecast",
]

# The other names are those of `valuation`.
_MODULES = {
    **dict.fromkeys(("run", "open_store", "read_table", "Run", "Store"), "lifeval.api"),
    "JobError": "pipelines.job.errors",
}
_ROOT = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))


def _clashes() -> dict[str, str]:
    """Where Python finds something else under the name of one of our packages. Runs none of it."""
    found = {}
    for name in ("pipelines", "schemas", "valuation"):
        spec = (
            getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
        )
        place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        ours = os.path.join(_ROOT, name, "__init__.py")
        if not place or os.path.realpath(place) != os.path.realpath(ours):
            found[name] = place or "a module that is not lifeval's"
    return found


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("lifeval")
        if name not in __all__:
            raise AttributeError(f"module 'lifeval' has no attribute {name!r}")
        if clashes := _clashes():
            hidden = (f'{place} hides lifeval\'s package "{x}"' for x, place in clashes.items())
            raise ImportError(
                f"{'; '.join(hidden)}. Rename it or work in another folder, and start Python "
                "again. The lifeval command works as it is."
            )
        globals()[name] = getattr(import_module(_MODULES.get(name, "valuation")), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__all__)
