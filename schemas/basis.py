"""The run file's `[bases.NAME]`: interest, tables and the conventions that go with them."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from schemas.section import Section


def _a_fraction(rate: float) -> float:
    if rate >= 1:
        raise ValueError(f"{rate:g} looks like a percentage; write {rate:g}% as {rate / 100:g}")
    if rate < -0.5:
        raise ValueError(f"{rate:g} is below -0.5; rates are fractions, so -0.75% is -0.0075")
    return rate


Rate = Annotated[float, Field(strict=True), AfterValidator(_a_fraction)]
# One table for everybody, or one for each value of `sex`.
Tables = str | dict[str, str]
FractionalAges = Literal["udd", "constant_force", "balducci", "exact"]
DecrementRates = Literal["dependent", "independent", "independent_uniform"]

# A cause is written into `status`, where it must not pass for one of these.
_STATUSES = ("in_force", "matured", "expired", "not_yet_issued", "ended_earlier", "in_guarantee")


class Basis(Section):
    """The assumptions on which premiums or reserves are computed."""

    interest: Rate
    mortality: Tables
    # For an annuity, from the end of the deferment on.
    mortality_in_payment: Tables | None = None
    earned_rate: Rate | None = None
    age_rule: Literal["last_birthday", "nearest_birthday", "next_birthday", "calendar_year"] = (
        "last_birthday"
    )
    decrements: dict[str, Tables] = Field(default_factory=dict)
    decrement_rates: DecrementRates = "dependent"
    fractional_ages: FractionalAges = "udd"
    instalment_method: Literal["exact", "two_term"] = "exact"
    # Multiplies q for every policy on this basis, on top of the policy's own factor.
    mortality_factor: float = Field(default=1.0, ge=0, le=100)

    @model_validator(mode="after")
    def _causes(self) -> Self:
        for cause in self.decrements:
            if cause.lower() in ("death", *_STATUSES):
                raise ValueError(f'decrements: "{cause}" is a reserved name; choose another')
        if any(not tables for tables in self.tables()):
            raise ValueError("mortality and each decrement need at least one table")
        return self

    def causes(self) -> dict[str, Tables]:
        """The tables of each cause of exit, death first."""
        return {"death": self.mortality, **self.decrements}

    def tables(self) -> list[Tables]:
        """The tables of every key that names some."""
        later = [] if self.mortality_in_payment is None else [self.mortality_in_payment]
        return [*self.causes().values(), *later]

    def table_names(self) -> list[str]:
        """Every table that the basis uses."""
        return [
            name
            for tables in self.tables()
            for name in ([tables] if isinstance(tables, str) else tables.values())
        ]
