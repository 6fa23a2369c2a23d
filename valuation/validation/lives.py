"""The lives of a policy: their ages and tables, and the causes by which they leave."""

import json
from collections.abc import Iterator
from functools import partial

import polars as pl

from schemas.errors import suggestion
from schemas.terms import MAX_LIVES, MAX_YEARS, of_life
from valuation.assumptions import Assumptions
from valuation.frames import uses
from valuation.model.dates import months_between
from valuation.validation.findings import Findings, Rule
from valuation.validation.terms import match, recoded

ISSUE = pl.col("issue_date")


def lives_used(frame: pl.DataFrame) -> list[int]:
    """The lives that any policy of the batch says anything about."""

    def terms(life: int) -> list[str]:
        own = [of_life(name, life) for name in ("entry_age", "birth_date", "sex")]
        return [*own, f"death_date_{life}"]

    last = max((n for n in range(2, MAX_LIVES + 1) if uses(frame, *terms(n))), default=1)
    return list(range(1, last + 1))


def with_entry_ages(frame: pl.DataFrame, assumptions: Assumptions, found: Findings) -> pl.DataFrame:
    """Derives each entry age that is not given, by the basis's age rule."""
    rules = {name: basis.age_rule for name, basis in assumptions.bases.items()}
    for life in lives_used(frame):
        age, birth = of_life("entry_age", life), of_life("birth_date", life)
        found.check(frame, _life_rules(life))
        if not uses(frame, birth):
            continue
        months, by_rule = pl.col("_months"), pl.lit(None, pl.Int64)
        ages = {
            "last_birthday": months // 12,
            "nearest_birthday": (months + 6) // 12,
            "next_birthday": months // 12 + 1,
            "calendar_year": ISSUE.dt.year() - pl.col(birth).dt.year(),
        }
        for rule in sorted(set(rules.values())):
            bases = [name for name in rules if rules[name] == rule]
            by_rule = pl.when(pl.col("basis").is_in(bases)).then(ages[rule]).otherwise(by_rule)
        frame = frame.with_columns(_months=months_between(pl.col(birth), ISSUE))
        frame = frame.with_columns(_age=pl.when(months >= 0).then(by_rule.clip(0, MAX_YEARS)))
        differs = (pl.col(age) - pl.col("_age")).abs() > 1
        reason = f"{age} and {birth} differ by more than a year; {age} is used"
        found.check(frame, [Rule(age, differs, reason, warning=True)])
        frame = frame.with_columns(pl.coalesce(age, "_age"))
    return frame


def _life_rules(life: int) -> Iterator[Rule]:
    def known(number: int) -> pl.Expr:
        age, birth = (pl.col(of_life(name, number)) for name in ("entry_age", "birth_date"))
        return age.is_not_null() | birth.is_not_null()

    age, birth, death = (
        of_life("entry_age", life),
        of_life("birth_date", life),
        f"death_date_{life}",
    )
    spoken_of = pl.col(of_life("sex", life)).is_not_null() | pl.col(death).is_not_null()
    if life < MAX_LIVES:
        spoken_of |= known(life + 1)
    missing = ~known(life) if life == 1 else ~known(life) & spoken_of
    yield Rule(age, missing, f"{age} or {birth} is required")
    late = pl.col(birth) > ISSUE
    yield Rule(birth, late, pl.format("the birth is after the issue date {}", ISSUE))
    early = pl.col(death) < ISSUE
    yield Rule(death, early, pl.format("the death is before the issue date {}", ISSUE))


def with_known_sexes(
    frame: pl.DataFrame, assumptions: Assumptions, found: Findings
) -> pl.DataFrame:
    """Spells each `sex` as the bases do, and requires it where it picks the table."""

    def sex(column: str, value: str | None, *bases: str | None) -> str | None:
        spelt = None
        for name in filter(None, bases):
            for tables in assumptions.bases[name].tables():
                if isinstance(tables, str) or (value is None and len(tables) == 1):
                    continue
                if value is None:
                    raise ValueError(
                        f'{column} is required: basis "{name}" has {", ".join(tables)}'
                    )
                spelt = spelt or match(value, tables)
                if spelt not in tables:
                    reason = (
                        f'basis "{name}" has no table for "{value}"; it has {", ".join(tables)}'
                    )
                    raise ValueError(reason)
        return spelt or value

    for life in lives_used(frame):
        column, insured = of_life("sex", life), pl.col(of_life("entry_age", life)).is_not_null()
        frame = frame.with_columns(
            _basis=pl.when(insured).then("basis"), _reserving=pl.when(insured).then("reserve_basis")
        )
        frame = recoded(frame, found, column, partial(sex, column), "_basis", "_reserving")
    return frame


def with_known_causes(
    frame: pl.DataFrame, assumptions: Assumptions, found: Findings
) -> pl.DataFrame:
    """Spells each exit's cause as the basis does, and checks the causes that have a benefit."""

    def cause(value: str | None, basis: str | None) -> str | None:
        if value is None or basis is None:
            return value
        own = [*assumptions.bases[basis].causes(), *assumptions.bases[basis].states()[1:]]
        name = match(value, own) or match(value, ["surrender", "lapse"])
        if name is None:
            raise ValueError(
                f"expected one of {', '.join(dict.fromkeys([*own, 'surrender', 'lapse']))}"
            )
        return name

    def benefits(value: str | None, basis: str | None) -> str | None:
        if value and basis:
            known = assumptions.bases[basis].causes()
            for name in json.loads(value):
                if name not in known:
                    raise ValueError(
                        f'basis "{basis}" has no cause "{name}"{suggestion(name, known)}'
                    )
        return value

    for column, convert in (("exit_cause", cause), ("benefit_by_cause", benefits)):
        if uses(frame, column):
            frame = recoded(frame, found, column, convert, "basis")
    return frame
