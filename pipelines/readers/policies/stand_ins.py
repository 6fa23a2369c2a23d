"""Terms from the columns that a file has in their place, such as a duration or an end age."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta

import polars as pl

from schemas.policy_source import READABLE, PolicySource
from schemas.product import expected
from schemas.terms import MAX_YEARS
from valuation.model.dates import months_between

_ISSUE = pl.col("issue_date")


@dataclass(frozen=True)
class Derivation:
    """`term` is `value` where it is empty and `column` is filled, unless one of `faults` holds."""

    term: str
    column: str
    value: pl.Expr
    how: str = ""
    faults: list[tuple[pl.Expr, str]] = field(default_factory=list)

    def reason(self) -> pl.Expr:
        """Why a row's stand-in gives no value; null if it does."""
        own, cell = READABLE[self.column], pl.col(self.column)
        faults = self.faults
        if own.minimum is not None:
            outside = ~cell.is_between(own.minimum, own.maximum)
            faults = [(outside, f"expected {expected(own)}"), *faults]
        return pl.coalesce(pl.when(broken).then(pl.lit(why)) for broken, why in faults)


def derivations(
    given: set[str], source: PolicySource, valuation_date: date
) -> Iterator[Derivation]:
    """For the columns `given`, in the order in which they are to be applied."""
    for term, stand_ins in source.stand_ins.items():
        for name in (stand_in.name for stand_in in stand_ins if stand_in.name in given):
            if name == "issue_year":
                yield _from_parts(given)
            elif name.startswith("duration"):
                yield _from_duration(name, source, source.duration_date or valuation_date)
            elif name.endswith("_months"):
                part = (pl.col(name) % 12 != 0, "expected whole years: 12, 24, 36 months and so on")
                yield Derivation(term, name, pl.col(name) // 12, faults=[part])
            elif name.endswith("_date") and f"{term}_months" in source.terms and term not in given:
                yield _months_from_end_date(f"{term}_months", name)
            elif name.endswith("_date"):
                yield _from_end_date(term, name)
            elif name.endswith("_age"):
                yield _from_end_age(term, name, given, source)


def _or_null(name: str, given: set[str]) -> pl.Expr:
    return pl.col(name) if name in given else pl.lit(None, READABLE[name].dtype)


def _from_parts(given: set[str]) -> Derivation:
    day = pl.col("issue_day") if "issue_day" in given else pl.lit(1)
    text = pl.format("{}-{}-{}", "issue_year", _or_null("issue_month", given), day)
    value = text.str.to_date("%Y-%m-%d", strict=False)
    how = "and issue_month" + (" and issue_day" if "issue_day" in given else ", on the 1st")
    fault = (value.is_null(), "with issue_month and issue_day, this makes no date")
    return Derivation("issue_date", "issue_year", value, how, [fault])


def _from_duration(name: str, source: PolicySource, day: date) -> Derivation:
    """A date means the end of its day, so 12 months to 31 December began on 1 January."""
    completed = source.duration_counts == "completed"
    own = READABLE[name]
    duration = pl.col(name).clip(own.minimum, own.maximum) + (0.5 if completed else 0.0)
    months = (duration * (12 if name == "duration_years" else 1)).round(6)
    whole = months.floor().cast(pl.Int64)

    # Each date once: moving a date by months is slow.
    reach = 12 * (MAX_YEARS + 1)
    back = pl.format("{}mo", -pl.int_range(-reach, reach))
    starts = pl.select(pl.lit(day + timedelta(days=1)).dt.offset_by(back).cast(pl.Int32))

    def before(count: pl.Expr) -> pl.Expr:
        return pl.lit(starts.to_series()).gather(count + reach)

    days = ((months - whole) * (before(whole) - before(whole + 1))).round().cast(pl.Int32)
    how = f"to the end of {day}, " + ("completed, plus a half" if completed else "taken as exact")
    return Derivation("issue_date", name, (before(whole) - days).cast(pl.Date), how)


def _from_end_date(term: str, name: str) -> Derivation:
    end = pl.col(name)
    following = (end.cast(pl.Int32) + 1).cast(pl.Date)
    years = months_between(_ISSUE, following) // 12
    anniversary = _ISSUE.dt.offset_by(pl.format("{}y", years))
    # Where 29 February is missing, some systems end on 1 March.
    leap = (_ISSUE.dt.month() == 2) & (_ISSUE.dt.day() == 29) & (anniversary.dt.day() == 28)
    late = end.cast(pl.Int32) - anniversary.cast(pl.Int32)
    fits = late.is_between(-1, leap.cast(pl.Int32)) & (years > 0)
    fault = (~fits, "expected an anniversary of the issue date, or the day before one")
    far = (years > MAX_YEARS, "too far off; if it stands for no end, list it in empty_values")
    return Derivation(term, name, years.cast(pl.Int64), faults=[far, fault])


def _months_from_end_date(term: str, name: str) -> Derivation:
    """Whole years as `_from_end_date` takes them, and else any monthly anniversary."""
    end, yearly = pl.col(name), _from_end_date(term, name)
    (far, too_far), (is_odd, _) = yearly.faults
    months = months_between(_ISSUE, (end.cast(pl.Int32) + 1).cast(pl.Date))
    anniversary = _ISSUE.dt.offset_by(pl.format("{}mo", months))
    fits = (end.cast(pl.Int32) - anniversary.cast(pl.Int32)).is_between(-1, 0) & (months > 0)
    why = "expected a monthly anniversary of the issue date, or the day before one"
    value = pl.when(is_odd).then(months).otherwise(12 * yearly.value).cast(pl.Int64)
    return Derivation(term, name, value, "in months", [(far, too_far), (is_odd & ~fits, why)])


def _from_end_age(term: str, name: str, given: set[str], source: PolicySource) -> Derivation:
    birth, age = _or_null("birth_date", given), _or_null("entry_age", given)
    months = months_between(birth, _ISSUE)
    by_rule = {
        "last_birthday": months // 12,
        "nearest_birthday": (months + 6) // 12,
        "next_birthday": months // 12 + 1,
        "calendar_year": _ISSUE.dt.year() - birth.dt.year(),
    }
    faults = []
    if source.end_age_rule:
        age = pl.coalesce(age, by_rule[source.end_age_rule])
    else:
        why = "it is unclear how ages are counted; set end_age_rule under [policies]"
        faults.append((age.is_null() & birth.is_not_null(), why))
    faults.append((age.is_null() & birth.is_null(), "needs the column entry_age or birth_date"))
    faults.append((pl.col(name) <= age, "expected an age above the entry age"))
    return Derivation(term, name, (pl.col(name) - age).cast(pl.Int64), "less the entry age", faults)
