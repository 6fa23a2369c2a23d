"""A life's changes of state, as far as they had happened by a day."""

from datetime import date

import polars as pl

from valuation.model.history import HISTORY_TERMS, moves_of

_CHANGE = r'\["[0-9-]{10}", ?"[^"]*"\]'
_DAY = pl.col("_day")


def has_states(columns: pl.DataFrame | list[str]) -> bool:
    return any(name in columns for name in HISTORY_TERMS)


def moved_until(policies: pl.DataFrame, day: date | pl.Expr) -> pl.DataFrame:
    """The policies without the changes of state after each one's day."""
    if not has_states(policies):
        return policies
    rows = policies.with_columns(_day=day)
    if "state" in rows:
        stands = (pl.col("state_date") <= _DAY).fill_null(True) if "state_date" in rows else True
        before = pl.col("previous_state") if "previous_state" in rows else None
        state = pl.when(stands).then("state").otherwise(before)
        if "state_changes" in rows:
            state = pl.when(pl.col("state_changes").is_null()).then(state)
        rows = rows.with_columns(state=state)
    if "state_date" in rows:
        rows = rows.with_columns(pl.when(pl.col("state_date") <= _DAY).then("state_date"))
    if "state_changes" in rows:
        changes = pl.col("state_changes").cast(pl.String).str.extract_all(_CHANGE)
        each = rows.select(_DAY, changes).with_row_index("_place").explode("state_changes")
        past = pl.col("state_changes").str.slice(2, 10) <= _DAY.cast(pl.String)
        kept = each.filter(past).group_by("_place").agg(pl.col("state_changes").str.join(", "))
        places = rows.with_row_index("_place").select("_place")
        text = places.join(kept, "_place", "left", maintain_order="left")["state_changes"]
        listed = pl.when(pl.col("state_changes").is_not_null())
        rows = rows.with_columns(state_changes=listed.then("[" + text.fill_null("") + "]"))
    return rows.drop("_day")


def first_other_move(was: pl.DataFrame, now: pl.DataFrame, day: date) -> pl.Series:
    """For each pair of rows, the first change of state by the day on which they disagree.

    This year's row need not repeat the changes before the state that last year's ended in.
    """
    old, new = (
        moves_of(rows).filter(pl.col("_date") <= day).select("_policy", "_date", "_state")
        for rows in (was, now)
    )
    last = old.unique("_policy", keep="last")
    apart = pl.concat([new.join(old, old.columns, "anti"), last.join(new, old.columns, "anti")])
    first = apart.group_by("_policy").agg(pl.min("_date"))
    dates = pl.repeat(None, now.height, dtype=pl.Date, eager=True)
    return dates.scatter(first["_policy"], first["_date"])
