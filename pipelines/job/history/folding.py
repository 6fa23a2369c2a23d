"""Making one row of the rows of an altered cover: its terms now, and those before as JSON."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from pipelines.job.history.common import ISSUE, KEY, MONTHS, faults_of, having, warning_of
from schemas.history import DEATHS
from schemas.policy_source import FIGURES
from schemas.terms import ALTERABLE, TERMS
from valuation.analyses.altered import ALTERED_ON, EARLIER, as_on, differ
from valuation.analyses.keys import filled
from valuation.model.alterations import as_earlier_terms
from valuation.model.dates import months_between

_HISTORY = ("altered_on", "earlier_terms")
_FIRST, _LAST = KEY.is_first_distinct(), KEY.is_last_distinct()
_EVE = ALTERED_ON - timedelta(days=1)
# An event may stand on any of a cover's rows, and so may another system's figure.
_ON_ANY_ROW = (
    *(name for name, x in TERMS.items() if x.role == "event" and name not in _HISTORY),
    *FIGURES.values(),
)
_OF_THE_WHOLE = (
    *(x.name for x in TERMS.values() if x.role in ("life", "payment", "cost")),
    *("issue_date", "count", "insured_id", "exit_date", "exit_cause", "paid_up_date", *DEATHS),
)


@dataclass(frozen=True)
class Folded:
    """A row for each cover, faulty or not, and what is wrong with the rows that went in."""

    covers: pl.DataFrame
    faults: pl.DataFrame
    warnings: pl.DataFrame


def fold(rows: pl.DataFrame, previous: pl.DataFrame | None, opening: date, closing: date) -> Folded:
    """`rows` are checked and have `_key`; `previous` are the same covers in the previous run.

    An alteration after the valuation date has not happened, and leaves no trace.
    """
    rows = having(rows, *_HISTORY, "term_months").sort(KEY, ALTERED_ON)
    lent, doubtful = rows.clear(), rows.clear()
    if previous is not None and previous.height:
        rows, lent, doubtful = _with_previous(rows, having(previous, *_HISTORY), opening)
    names = [x for x in (*_HISTORY, *ALTERABLE) if x in rows or x in lent]
    own = rows.select(
        "_key", "file", "line", "policy_id", "issue_date", *(set(names) & {*rows.columns})
    )
    lent = lent.select("_key", *(name for name in names if name in lent))
    versions = filled(pl.concat([lent, own], how="diagonal")).sort(KEY, maintain_order=True)
    faults = pl.concat([*_contradictions(rows), *_gaps(versions, closing)])
    begun = (closing >= ALTERED_ON).fill_null(True) | _FIRST
    terms = _with_earlier_terms(versions.filter(begun)).select(names)

    counts = rows.group_by(KEY, maintain_order=True).agg(
        pl.len().cast(pl.Int32).alias("source_rows"),
        *(pl.col(name).drop_nulls().last() for name in _ON_ANY_ROW if name in rows),
        *([pl.col("tracks_payment").any()] * ("tracks_payment" in rows)),
    )
    covers = rows.filter(begun).filter(_LAST).with_columns(*terms, *counts)
    reason = (
        "previous_run already valued these terms before altered_on, so the alteration changes "
        "nothing; if it did, give the row with the terms before it"
    )
    return Folded(covers, faults, warning_of(doubtful, reason))


def _with_previous(
    rows: pl.DataFrame, previous: pl.DataFrame, opening: date
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The rows, the previous run's terms before each cover's first, and the rows in doubt."""
    following = pl.when(~_LAST).then(ALTERED_ON.shift(-1))
    first = rows.with_row_index("_sorted").with_columns(_following=following)
    first = first.filter(_FIRST & EARLIER.is_null())
    first = first.join(previous, "_key", "semi", maintain_order="left")
    was = first.select("_key").join(previous, "_key", maintain_order="left")
    same, then = ~differ(first, was), pl.lit(was["altered_on"])
    # A row with no date and last year's altered terms is still that alteration.
    inherits = same & (pl.col("_following") > then).fill_null(True)
    first = first.with_columns(pl.coalesce(ALTERED_ON, pl.when(inherits).then(then)))
    rows = rows.with_columns(
        rows["altered_on"].clone().scatter(first["_sorted"], first["altered_on"])
    )
    unknown = (opening >= ALTERED_ON) & (then < ALTERED_ON).fill_null(True)
    if "valuation_premium" in first:
        unknown &= pl.col("valuation_premium").is_null()
    was = was.with_columns(_eve=first.select(_EVE).to_series()).drop_nulls("_eve")
    lent = as_on(was, pl.col("_eve")).filter((pl.col("_eve") >= ALTERED_ON).fill_null(True))
    return rows, lent, first.filter(same & unknown)


def _with_earlier_terms(versions: pl.DataFrame) -> pl.DataFrame:
    """Each cover's last version, with the others in `earlier_terms`."""
    older = versions.filter(~_LAST)
    inherited = pl.when(_FIRST).then(EARLIER.str.strip_chars().str.strip_chars("[]"))
    entry = pl.concat_str(inherited, as_earlier_terms(older), separator=",", ignore_nulls=True)
    lists = older.select(KEY, entry=entry).group_by(KEY).agg("entry")
    last = versions.filter(_LAST).join(lists, "_key", "left", maintain_order="left")
    text = "[" + pl.col("entry").list.join(",") + "]"
    return last.with_columns(earlier_terms=pl.coalesce(text, EARLIER))


def _contradictions(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Two values for what belongs to the cover as a whole."""
    for name in (x for x in _OF_THE_WHOLE if x in rows and x not in ALTERABLE):
        given = rows.select("_key", "file", "line", "policy_id", name).drop_nulls(name)
        before = pl.col(name, "file", "line").shift().name.prefix("_before_")
        differs = KEY.eq(KEY.shift()) & (pl.col(name) != pl.col(f"_before_{name}"))
        reason = pl.format(
            "the same cover has {} on {} line {}, and no alteration changes this",
            *(f"_before_{x}" for x in (name, "file", "line")),
        )
        yield faults_of(given.with_columns(before).filter(differs), name, reason)


def _gaps(versions: pl.DataFrame, closing: date) -> Iterator[pl.DataFrame]:
    """Alterations that have nothing to alter."""
    own = having(versions, "valuation_premium").with_columns(
        _first=_FIRST, _months=pl.when(~_FIRST).then(MONTHS.shift())
    )
    own = own.filter(pl.col("line").is_not_null())
    priced = pl.col("valuation_premium").is_not_null() & (closing >= ALTERED_ON)
    alone = own.filter("_first", ALTERED_ON.is_not_null(), EARLIER.is_null(), ~priced)
    reason = (
        "the terms before this alteration are in no other row and not in previous_run; "
        "add their row with an empty altered_on, or give valuation_premium"
    )
    yield faults_of(alone, "altered_on", reason)
    over = own.filter(months_between(ISSUE, _EVE) >= pl.col("_months"))
    yield faults_of(over, "altered_on", "by the terms before it, the contract had ended by then")
