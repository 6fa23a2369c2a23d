"""The changes of state that a policy's terms report."""

from datetime import date

import polars as pl

from schemas.states import ACTIVE
from schemas.terms import TERMS

HISTORY_TERMS = ("state", "state_date", "state_changes", "previous_state", "previous_state_date")
HAS_HISTORY = pl.any_horizontal(
    pl.col("state_date", "state_changes", "previous_state").is_not_null()
)


def entries_of(policies: pl.DataFrame) -> pl.DataFrame:
    """A row for each entry, in the order given: `_policy`, `_date`, `_before` and `_state`.

    `_policy` is the row, and `_column` the term that gave it. An entry may repeat the state before.
    """
    absent = (pl.lit(None, TERMS[x].dtype).alias(x) for x in HISTORY_TERMS if x not in policies)
    rows = policies.with_columns(absent).select(HISTORY_TERMS).with_row_index("_policy")
    rows = rows.filter(HAS_HISTORY).cast({pl.Categorical: pl.String})
    listed, day = pl.col("state_changes").is_not_null(), pl.col("state_date")

    def entries(among: pl.DataFrame, column: str, date: pl.Expr, state: pl.Expr) -> pl.DataFrame:
        found = among.select("_policy", _date=date, _state=state, _column=pl.lit(column))
        return found.drop_nulls()

    pair, since = pl.col("state_changes").list, pl.col("previous_state_date")
    pairs = rows.filter(listed).select(
        "_policy", pl.col("state_changes").str.json_decode(pl.List(pl.List(pl.String)))
    )
    earlier = rows.filter(~listed, (day > since).fill_null(True))
    first = pair.first().str.to_date("%Y-%m-%d")
    found = [
        entries(pairs.explode("state_changes"), "state_changes", first, pair.last()),
        entries(earlier, "previous_state", since, pl.col("previous_state")),
        entries(rows.filter(~listed), "state", day, pl.col("state").fill_null(ACTIVE)),
    ]
    follows = pl.col("_policy") == pl.col("_policy").shift()
    before = pl.when(follows).then(pl.col("_state").shift()).otherwise(pl.lit(ACTIVE))
    return pl.concat(found).sort("_policy", maintain_order=True).with_columns(_before=before)


def moves_of(policies: pl.DataFrame) -> pl.DataFrame:
    """The entries that change the state."""
    return entries_of(policies).filter(pl.col("_state") != pl.col("_before"))


def state_on(policies: pl.DataFrame, day: date) -> pl.DataFrame:
    """Each policy's `state` at the end of the day and its `state_date`; null if it never moved."""
    last = moves_of(policies).filter(pl.col("_date") <= day).unique("_policy", keep="last")
    rows = pl.select(_policy=pl.int_range(policies.height, dtype=pl.UInt32))
    found = rows.join(last, on="_policy", how="left", maintain_order="left")
    return found.select(state="_state", state_date="_date")
