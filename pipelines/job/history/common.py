"""What the parts of a history share: keys, dates and the form of a fault."""

import polars as pl

from pipelines.job.staged import ROW
from schemas.history import DEATHS
from schemas.history import EXIT as OF_EXIT
from schemas.terms import FAULT, TERMS
from valuation.analyses.keys import cover_key
from valuation.frames import as_text

KEY = pl.col("_key")
ISSUE, EXIT = pl.col("issue_date"), pl.col("exit_date")
PLACE = pl.format("{} line {}", "file", "line")
MONTHS = pl.coalesce("term_months", 12 * pl.col("term"))
# The day of a checked cover's maturity; null for life.
END = ISSUE.dt.offset_by(pl.format("{}mo", MONTHS))


def with_key(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(_key=cover_key(rows))


def among(keys: pl.Series) -> pl.Expr:
    return KEY.is_in(keys.implode())


def having(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """With an empty column for each of these terms that the rows lack."""
    absent = (name for name in names if name not in rows)
    return rows.with_columns(pl.lit(None, TERMS[name].dtype).alias(name) for name in absent)


def faults_of(rows: pl.DataFrame, column: str, reason: str | pl.Expr) -> pl.DataFrame:
    """A fault in this column of each row."""
    found = rows.with_columns(
        column=pl.lit(column),
        value=pl.col(column).cast(pl.String),
        reason=pl.lit(reason) if isinstance(reason, str) else reason,
    )
    return found.select(FAULT.names()).cast(FAULT)


def placed(faults: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The faults with their row's cover, and with the line of the exits that was applied."""
    known = as_text(rows.select(x for x in (*ROW, "cover", "_exit") if x in rows))
    faults = faults.join(known, ROW, "left", maintain_order="left")
    if "_exit" not in faults:
        return faults
    told = pl.format("{} ({})", "reason", "_exit")
    of_exit = pl.col("column").is_in([*OF_EXIT, *DEATHS, "paid_date", "altered_on"])
    return faults.with_columns(reason=pl.coalesce(pl.when(of_exit).then(told), "reason")).drop(
        "_exit"
    )


def warning_of(rows: pl.DataFrame, reason: str, amount: pl.Expr | None = None) -> pl.DataFrame:
    """A warning in the form of those of the validation; none if there is no row."""
    at_stake = pl.lit(None, pl.Float64) if amount is None else amount.sum()
    first = pl.col("file", "line", "policy_id").first()
    found = rows.select(first, reason=pl.lit(reason), rows=pl.len(), amount=at_stake)
    return found.filter(pl.col("rows") > 0)
