"""The run file's `policies`: where the policies are and how to read them."""

import re
from collections.abc import Collection, Mapping
from datetime import date
from functools import cache
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from schemas.database_source import DatabaseSource
from schemas.errors import suggestion
from schemas.product import TermValue, code, expected, term_value
from schemas.results import SHOWN_RESULTS
from schemas.section import Section
from schemas.terms import EDITION, MAX_AMOUNT, MAX_YEARS, TERMS, Term, terms_of

_MONTHS = 12 * MAX_YEARS


def _whole(name: str, description: str, minimum: int, maximum: int) -> Term:
    return Term(name, "whole", description, minimum=minimum, maximum=maximum)


# fmt: off
# Columns that a file may have in place of a term, by the term that they stand for.
STAND_INS: dict[str, tuple[Term, ...]] = {
    "issue_date": (
        _whole("issue_year", "Year of issue; needs issue_month", 1800, 2500),
        _whole("issue_month", "Month of issue", 1, 12),
        _whole("issue_day", "Day of issue; 1 where the file has no such column", 1, 31),
        Term("duration_months", "number", "Months in force", minimum=-_MONTHS, maximum=_MONTHS),
        Term("duration_years", "number", "Years in force", minimum=-MAX_YEARS, maximum=MAX_YEARS),
    ),
    "term": (
        _whole("term_months", "The term in months", 1, _MONTHS),
        Term("end_date", "date", "The anniversary on which the contract ends, or the day before"),
        _whole("end_age", "The age at which the contract ends", 1, MAX_YEARS),
    ),
    "premium_term": (
        _whole("premium_term_months", "The premium term in months", 1, _MONTHS),
        Term("premium_end_date", "date", "The anniversary on which premiums end"),
        _whole("premium_end_age", "The age at which premiums end", 1, MAX_YEARS),
    ),
    "deferment": (_whole("deferment_months", "The deferment in months", 0, _MONTHS),),
    "guarantee_term": (_whole("guarantee_term_months", "The guarantee in months", 0, _MONTHS),),
}
# fmt: on

# Every column that the reader understands in some edition.
READABLE: dict[str, Term] = TERMS | {t.name: t for terms in STAND_INS.values() for t in terms}

# By result column: the name under which another system's figure for it is read and stored.
FIGURES = {x.name: f"system_{x.name}" for x in SHOWN_RESULTS if x.dtype.is_float()}
READABLE |= {
    name: Term(name, "number", "Another system's figure", minimum=-MAX_AMOUNT, maximum=MAX_AMOUNT)
    for name in FIGURES.values()
}


@cache
def _stand_ins(edition: int) -> dict[str, tuple[Term, ...]]:
    terms = terms_of(edition)
    return {name: tuple(x for x in own if x.name not in terms) for name, own in STAND_INS.items()}


@cache
def _readable(edition: int) -> dict[str, Term]:
    return terms_of(edition) | {x.name: x for own in _stand_ins(edition).values() for x in own}


class ControlTotals(Section):
    """What the policy system says that the extract holds, over all its files."""

    rows: int | None = Field(default=None, ge=0, strict=True)
    sum_assured: float | None = Field(default=None, ge=0, strict=True)
    count: int | None = Field(default=None, ge=0, strict=True)


class PolicySource(DatabaseSource):
    """A file, a glob, a list of those, or a table that also says how to read them."""

    file: str | list[str] = Field(default_factory=list)
    sheet: str | list[str] | None = None
    query: str | None = None

    columns: dict[str, str] = Field(default_factory=dict)
    defaults: dict[str, Any] = Field(default_factory=dict)
    codes: dict[str, dict[str, Any]] = Field(default_factory=dict)
    labels: list[str] = Field(default_factory=list)
    ids_from_rows: bool = False
    control_totals: ControlTotals | None = None

    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = Field(default=None, ge=1, strict=True)
    short_rows: Literal["reject", "pad"] = "reject"
    skip_starting_with: list[str] = Field(default_factory=list)
    empty_values: list[str] = Field(default_factory=list)
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    two_digit_years_from: int | None = Field(default=None, ge=1800, le=2400)
    excel_dates: Literal[1900, 1904, 1960, 1970] | None = None

    duration_date: date | None = None
    duration_counts: Literal["exact", "completed"] = "exact"
    end_age_rule: (
        Literal["last_birthday", "nearest_birthday", "next_birthday", "calendar_year"] | None
    ) = None

    _edition: int = PrivateAttr(1)
    _figures: dict[str, str] = PrivateAttr(default_factory=dict)

    @property
    def edition(self) -> int:
        return self._edition

    @property
    def figures(self) -> dict[str, str]:
        """The heading of each of another system's figures, by its name in `FIGURES`."""
        return self._figures

    @property
    def terms(self) -> dict[str, Term]:
        return terms_of(self._edition)

    @property
    def stand_ins(self) -> dict[str, tuple[Term, ...]]:
        """In the first edition a term in months is one of these."""
        return _stand_ins(self._edition)

    @property
    def readable(self) -> dict[str, Term]:
        """The columns that mean something in this edition."""
        return _readable(self._edition) | {name: READABLE[name] for name in self._figures}

    def in_edition(self, edition: int, compared: Mapping[str, str] | None = None) -> Self:
        """As a run file of this edition means it. Raises ValueError if it cannot."""
        source = self.model_copy()
        source._edition = edition
        source._figures = {FIGURES[name]: heading for name, heading in (compared or {}).items()}
        source.straightened({})[0]._check()
        return source

    @model_validator(mode="before")
    @classmethod
    def _from_names(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str | list) else data

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = "\t" if value in ("tab", "\\t") else value
        if value is not None and (len(value) != 1 or value not in ",;\t|:~^#!@$&"):
            raise ValueError('expected one of , ; | : ~ ^ # ! @ $ & or "tab"')
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Sound in some edition: a section does not know that of its run file."""
        try:
            self.in_edition(1)
        except ValueError:
            self.in_edition(EDITION)
        return self

    def straightened(self, choices: Mapping[str, Collection[str]]) -> tuple[Self, list[str]]:
        """With `columns` as ours = theirs and `codes` as theirs = ours, and a note of each turn.

        A pair is turned only if it makes sense that way alone. `choices` are the values that a
        text term may have.
        """
        columns, codes, notes = {}, dict(self.codes), []
        for ours, theirs in self.columns.items():
            if ours not in self.readable and theirs in self.readable:
                notes.append(f'policies.columns is ours = theirs: read as {theirs} = "{ours}"')
                ours, theirs = theirs, ours
            if ours in columns:
                raise ValueError(f"columns: {ours} is mapped twice")
            columns[ours] = theirs
        for name, given in self.codes.items():
            if name in READABLE and (turned := _turned(name, given, choices.get(name))):
                codes[name] = turned
                pairs = ", ".join(f"{theirs} = {ours}" for theirs, ours in turned.items())
                notes.append(f"policies.codes.{name} is theirs = ours: read as {pairs}")
        notes = [f"{note}, the other way round from the run file" for note in notes]
        return self.model_copy(update={"columns": columns, "codes": codes}), notes

    def _check(self) -> None:
        faults = [
            f"{table}: {name} needs edition = {TERMS[name].edition}, at the top of the file"
            if name in TERMS and TERMS[name].edition > self._edition
            else f'{table}: unknown term "{name}"{suggestion(name, self.readable)}'
            for table in ("columns", "defaults", "codes")
            for name in getattr(self, table)
            if name not in self.readable
        ]
        if faults:
            raise ValueError("\n".join(faults))
        given = [(f"defaults.{name}", name, value) for name, value in self.defaults.items()]
        for name, codes in self.codes.items():
            given += [(f"codes.{name}.{key}", name, v) for key, v in codes.items() if v != ""]
            if len({(code(key), repr(v)) for key, v in codes.items()}) > len(set(map(code, codes))):
                faults.append(f"codes.{name}: two codes differ only in letter case or spacing")
        for place, name, value in given:
            try:
                setting_value(name, value)
            except ValueError:
                order = "; write each as theirs = ours" * place.startswith("codes")
                faults.append(f"{place} is {value!r}; expected {expected(READABLE[name])}{order}")
        if "policy_id" in self.defaults:
            faults.append("policy_id cannot have a default; set ids_from_rows = true")
        if not self.connection and not (self.patterns() and all(self.patterns())):
            faults.append("file is missing or empty; name a file, or a connection and a query")
        faults += [
            f"labels: {name} is a term, and is valued; rename the column if it means something else"
            for name in self.labels
            if name in self.terms and name not in (*self.columns, *self.columns.values())
        ]
        if not all(text.strip() for text in self.skip_starting_with):
            faults.append("skip_starting_with has an empty text, which would skip every row")
        if faults:
            raise ValueError("\n".join(faults))

    def patterns(self) -> list[str]:
        """The files and globs, as the run file names them."""
        return [self.file] if isinstance(self.file, str) else self.file


def _turned(name: str, codes: dict[str, Any], choices: Collection[str] | None) -> dict[str, Any]:
    """The codes the other way round if every key is a value of the term and no value is one."""

    def is_ours(value: Any) -> bool:
        if READABLE[name].type == "text":
            return choices is not None and code(str(value)) in map(code, choices)
        try:
            setting_value(name, value)
        except ValueError:
            return False
        return True

    is_whole = READABLE[name].type == "whole"
    turned = {
        str(theirs): int(ours) if is_whole and re.fullmatch("[0-9]{1,9}", ours) else ours
        for ours, theirs in codes.items()
        if type(theirs) in (str, int) and theirs != "" and not is_ours(theirs)
    }
    return turned if len(turned) == len(codes) and all(map(is_ours, turned.values())) else {}


def setting_value(name: str, value: Any) -> TermValue:
    """A value of `defaults` or `codes` as its column holds it. A manifest has dates as text."""
    term = READABLE[name]
    is_iso = term.type == "date" and isinstance(value, str)
    return term_value(term, date.fromisoformat(value) if is_iso else value)
