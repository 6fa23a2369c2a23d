"""The run file's `[tables.NAME]`: where a table of rates comes from."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from schemas.section import Section

OLDEST_AGE = 200
LAW_PARAMETERS = ("a", "b", "c", "alpha", "omega", "mu", "k", "n")


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


# A name, or a number that may be written without quotes: year = 2021, column = 3.
Label = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Number = Annotated[float, Field(strict=True)]
Age = Annotated[int, Field(ge=0, le=OLDEST_AGE, strict=True)]
Scale = Literal["fraction", "per_cent", "per_mille", "per_10000", "per_100000"]
SelectBy = Literal["entry_age", "attained_age"]
Holds = Literal["q", "p", "l", "exits", "improvement"]
AgeBasis = Literal["last_birthday", "nearest_birthday", "next_birthday", "calendar_year"]
# What a cell must hold; it may be blank.
Value = Annotated[str, BeforeValidator(_as_text)]


class Selection(Section):
    """The keys that pick one table out of a file and say what the file leaves open."""

    sheet: Label | None = None
    part: Label | None = None
    column: Label | None = None
    cells: str | None = Field(default=None, min_length=1)
    ages_across: bool | None = None
    age_column: Label | None = None
    duration_column: Label | None = None
    where: dict[str, Value | list[Value]] | None = None
    year: Label | None = None
    scale: Scale | None = None
    holds: Holds | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class ImprovementSource(Selection):
    """A scale of yearly falls in mortality, and the calendar year of the rates that it improves."""

    file: str = Field(min_length=1)
    base_year: int = Field(ge=1800, le=2500, strict=True)
    # Ages outside the scale take the rates of its nearest age.
    extend_ages: bool = False
    # The rates are F of exp(−F·t), not of (1 − F)^t.
    exponential: bool | None = None


class UltimateSource(Selection):
    """Where a select table's ultimate rates are: in its own file and sheet, unless said."""

    file: str | None = Field(default=None, min_length=1)


class TableSource(Selection):
    """A file, a law with its parameters, or rates written out."""

    file: str | None = Field(default=None, min_length=1)
    select_by: SelectBy | None = None
    ultimate_by: SelectBy | None = None
    # What the rates are of, where the file does not say or its words mislead.
    content: Literal["mortality", "lapse", "other"] | None = None
    survivors_column: Label | None = None
    ultimate_only: bool = False
    select_columns: list[Label] | None = Field(default=None, min_length=1, max_length=OLDEST_AGE)
    ultimate: UltimateSource | None = None
    # The file's years are all read, and a life meets its rates along the diagonal.
    by_calendar_year: bool | None = None
    by_birth_year: bool | None = None
    last_year_repeats: bool | None = None

    law: str | None = None
    a: Number | None = None
    b: Number | None = None
    c: Number | None = None
    alpha: Number | None = None
    omega: Number | None = None
    mu: Number | None = None
    k: Number | None = None
    n: Number | None = None

    q: list[Number] | None = Field(default=None, min_length=1, max_length=OLDEST_AGE + 1)
    first_age: Age | None = None
    # For a file, false confirms that its ages are those of lives.
    by_policy_year: bool | None = None
    age_basis: AgeBasis | None = None

    # The age at which q is 1: for a law 130 unless given; other tables are cut there.
    last_age: Age | None = None
    last_rate_repeats: bool = False
    select_factors: list[Annotated[Number, Field(ge=0)]] | None = Field(
        default=None, min_length=1, max_length=OLDEST_AGE
    )
    improvement: ImprovementSource | None = None

    def files(self) -> list[str]:
        """Every file that this table reads, as the run file names it."""
        names = (source.file for source in (self, self.ultimate, self.improvement) if source)
        return list(dict.fromkeys(name for name in names if name))

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        origins = [key for key in _OWN_KEYS if getattr(self, key) is not None]
        if len(origins) != 1:
            found = f", not {' and '.join(origins)}" if origins else ""
            raise ValueError(f"a table needs one of file, law and q{found}")
        origin = origins[0]
        faults = [
            f'"{key}" does not go with "{origin}"'
            for key in dict.fromkeys(key for keys in _OWN_KEYS.values() for key in keys)
            if key not in _OWN_KEYS[origin] and _is_set(getattr(self, key))
        ]
        if origin == "q" and (self.first_age is not None) == bool(self.by_policy_year):
            faults.append("q needs either first_age or by_policy_year = true")
        if self.last_age is not None and self.last_rate_repeats:
            faults.append("last_age ends the table and last_rate_repeats continues it; choose one")
        for keys in _RIVAL_KEYS:
            if len(given := [key for key in keys if _is_set(getattr(self, key))]) > 1:
                faults.append(f'"{given[0]}" does not go with "{given[1]}"')
        if self.last_year_repeats and not self.by_calendar_year:
            faults.append("last_year_repeats needs by_calendar_year = true")
        if faults:
            raise ValueError("\n".join(dict.fromkeys(faults)))
        return self


def _is_set(value: object) -> bool:
    return value is not None and value is not False


_OWN_KEYS = {
    "file": (
        *Selection.model_fields,
        *("select_by", "ultimate_by", "content", "survivors_column", "ultimate_only"),
        *("select_columns", "ultimate", "by_policy_year"),
        *("by_calendar_year", "by_birth_year", "last_year_repeats"),
    ),
    "law": LAW_PARAMETERS,
    "q": ("first_age", "by_policy_year", "scale"),
}
_DIAGONALS = ("by_calendar_year", "by_birth_year")
# At most one key of each group may be set.
_RIVAL_KEYS = (
    *((*_DIAGONALS, key) for key in ("year", "improvement", "select_factors", "ultimate")),
    (*_DIAGONALS, "by_policy_year", "select_columns"),
    ("select_columns", "duration_column"),
    ("ultimate", "ultimate_only", "by_policy_year"),
)
