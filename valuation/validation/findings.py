"""Rules over a frame of policies, and the faults and warnings that they find."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from schemas.terms import FAULT

WARNING = pl.Schema(
    {
        "reason": pl.String,
        "rows": pl.Int64,
        "file": pl.String,
        "line": pl.Int64,
        "policy_id": pl.String,
        "amount": pl.Float64,
    }
)


@dataclass(frozen=True, eq=False)
class Rule:
    """Where `broken` is true (null is not), the cell in `column` is at fault for this reason."""

    column: str
    broken: pl.Expr
    reason: str | pl.Expr
    warning: bool = False
    at_stake: pl.Expr | None = None  # of a warning that touches a figure


class Findings:
    """Collects what the rules find. Frames carry each policy's place in the batch as `_row`."""

    def __init__(self) -> None:
        self._faults: list[pl.DataFrame] = []
        self._warnings: list[pl.DataFrame] = []

    def check(self, frame: pl.DataFrame, rules: Iterable[Rule], *among: pl.Expr) -> None:
        """Applies the rules to the rows that meet the conditions `among`, or else to all."""
        listed = list(rules)
        frame = frame.filter(among) if among else frame
        tests = (rule.broken.any().alias(str(index)) for index, rule in enumerate(listed))
        if not listed or frame.is_empty():
            return
        for rule, broken in zip(listed, frame.select(tests).row(0), strict=True):
            if broken:
                amount = pl.lit(None, pl.Float64) if rule.at_stake is None else rule.at_stake
                more = [amount.alias("amount")] * rule.warning
                found = frame.filter(rule.broken).select("_row", *_describe(frame, rule), *more)
                (self._warnings if rule.warning else self._faults).append(found)

    def sound(self, frame: pl.DataFrame, columns: list[str] | None = None) -> pl.DataFrame:
        """The rows without a fault so far, in these columns or in any."""
        if not self._faults:
            return frame
        faults = pl.concat(self._faults)
        if columns is not None:
            faults = faults.filter(pl.col("column").is_in(columns))
        return frame.filter(~pl.col("_row").is_in(faults["_row"].implode()))

    def faults(self) -> pl.DataFrame:
        """In the order of the rows, and the first fault of each cell only."""
        if not self._faults:
            return FAULT.to_frame()
        faults = pl.concat(self._faults).unique(
            ["_row", "column"], keep="first", maintain_order=True
        )
        return faults.sort("_row", maintain_order=True).drop("_row")

    def warnings(self) -> pl.DataFrame:
        """Each reason once, with the number of accepted rows and the first of them."""
        if not self._warnings:
            return WARNING.to_frame()
        found = self.sound(pl.concat(self._warnings)).sort("_row", maintain_order=True)
        return found.group_by("reason", maintain_order=True).agg(
            pl.col("_row").n_unique().cast(pl.Int64).alias("rows"),
            pl.col("file", "line", "policy_id").first(),
            pl.when(pl.col("amount").count() > 0).then(pl.col("amount").sum()),
        )


def shown(frame: pl.DataFrame, column: str) -> pl.Expr:
    """A cell as text for a message; 5.0 is shown as 5."""
    text = pl.col(column).cast(pl.String)
    return text.str.strip_suffix(".0") if frame.schema[column].is_float() else text


def _describe(frame: pl.DataFrame, rule: Rule) -> list[pl.Expr]:
    reason = pl.lit(rule.reason) if isinstance(rule.reason, str) else rule.reason
    return [
        pl.col("file", "line", "policy_id"),
        pl.lit(rule.column).alias("column"),
        shown(frame, rule.column).alias("value"),
        reason.cast(pl.String).alias("reason"),
    ]
