"""The run file's sections on exits, claims and other systems' figures."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from schemas.errors import suggestion
from schemas.policy_source import FIGURES, PolicySource
from schemas.section import Section
from schemas.terms import MAX_LIVES, TERMS, Term

EXIT = ("exit_date", "exit_cause", "exit_amount")
DEATHS = tuple(f"death_date_{life}" for life in range(1, MAX_LIVES + 1))

_Amount = Annotated[float, Field(ge=0, strict=True)]
_Total = Annotated[float, Field(strict=True)]


class Exits(PolicySource):
    """A second file, read like the policies, that says which of them left and when."""

    @property
    def terms(self) -> dict[str, Term]:
        return {name: TERMS[name] for name in ("policy_id", "cover", *EXIT, *DEATHS, "paid_date")}

    @property
    def stand_ins(self) -> dict[str, tuple[Term, ...]]:
        return {}

    @property
    def readable(self) -> dict[str, Term]:
        return self.terms

    @model_validator(mode="after")
    def _of_named_policies(self) -> Self:
        if self.connection:
            raise ValueError("connection is for the policies only; export the exits to a file")
        if self.ids_from_rows:
            raise ValueError("ids_from_rows cannot say which policy an exit belongs to")
        return self


class Claims(Section):
    """What is set aside for claims that have happened and are not yet known."""

    unreported_months: float | None = Field(default=None, ge=0, le=120, strict=True)
    unreported: _Amount | dict[str, _Amount] | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.unreported_months is None) == (self.unreported is None):
            raise ValueError("give either unreported_months or unreported")
        return self


class Ledger(Section):
    """The accounts' totals for the period, in all or by product."""

    premiums: _Total | dict[str, _Total] | None = None
    benefits: _Total | dict[str, _Total] | None = None
    investment_income: _Total | dict[str, _Total] | None = None


class Compare(Section):
    """For some result columns, the extract's column that holds another system's figure."""

    columns: dict[str, Annotated[str, Field(min_length=1)]]
    products: list[str] | None = Field(default=None, min_length=1)
    tolerance: _Amount = 0.01
    relative_tolerance: float = Field(default=0.0, ge=0, lt=1, strict=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """The columns may stand beside the tolerance, or in a table of their own."""
        if not isinstance(data, dict) or not isinstance(data.get("columns", {}), dict):
            return data
        own = {key: value for key, value in data.items() if key in cls.model_fields}
        columns = {k: v for k, v in data.items() if k not in own} | data.get("columns", {})
        faults = [
            f'unknown key "{name}"{suggestion(name, [*FIGURES, *cls.model_fields])}'
            for name in columns
            if name not in FIGURES
        ]
        if faults or not columns:
            raise ValueError("\n".join(faults) or 'name a column, as in reserve = "OLD_RESERVE"')
        return own | {"columns": columns}
