"""What the previous run knew of a cover, for the cells that this year's row leaves empty."""

import polars as pl

from pipelines.job.earlier import Earlier
from pipelines.job.history.common import EXIT, among, having
from schemas.history import DEATHS
from valuation.analyses.keys import cover_key
from valuation.analyses.reported import has_states
from valuation.model.history import HISTORY_TERMS, state_on

_PAID_UP = pl.col("paid_up_date")


class Granted:
    """Read once, and then laid over each batch."""

    def __init__(self, earlier: Earlier) -> None:
        self._day, self._known = earlier.day, []
        if "paid_up_date" in earlier.columns:
            self._known.append(_paid_up_sums(earlier))
        if "surrender_value" in earlier.columns:
            given = pl.col("surrender_value").is_not_null()
            self._known.append(_as_opening(earlier.policies(given, "surrender_value")))
        if earlier.bonuses is not None:
            self._known.append(_as_opening(earlier.bonuses))
        if deaths := [name for name in DEATHS if name in earlier.columns]:
            bereaved = pl.any_horizontal(pl.col(deaths).is_not_null())
            self._known.append(earlier.policies(bereaved & EXIT.is_null(), *deaths))
        if has_states(earlier.columns):
            rows = earlier.policies(pl.lit(True), *HISTORY_TERMS)
            states = state_on(rows, earlier.day).select(pl.all().name.prefix("previous_"))
            self._known.append(states.with_columns(rows["_key"]).drop_nulls())

    def fill(self, rows: pl.DataFrame) -> pl.DataFrame:
        keys = rows.select(_key=cover_key(rows))
        for known in (known for known in self._known if known.height):
            was = keys.join(known, "_key", "left", maintain_order="left").drop("_key")
            if "paid_up_sum" in was:
                rows = self._with_paid_up_sum(rows, was)
            elif was.columns[0] in DEATHS:  # a file of the year's exits tells of them only once
                rows = rows.with_columns(column for column in was if column.name not in rows)
            else:
                rows = having(rows, *was.columns).with_columns(pl.coalesce(x.name, x) for x in was)
        return rows

    def _with_paid_up_sum(self, rows: pl.DataFrame, was: pl.DataFrame) -> pl.DataFrame:
        """Unless the date was corrected. An alteration since then keeps the paid-up share."""
        if "paid_up_date" not in rows:
            return rows
        granted = pl.lit(was["paid_up_sum"])
        if "altered_on" in rows and "sum_assured" in rows:
            share = pl.col("sum_assured") / was["sum_assured"]
            since = pl.col("altered_on").ne_missing(was["altered_on"])
            since &= pl.col("altered_on") > _PAID_UP
            granted *= pl.when(since & share.is_finite()).then(share).otherwise(1.0)
        granted = pl.when(_PAID_UP.eq(was["paid_up_date"])).then(granted)
        return having(rows, "paid_up_sum").with_columns(pl.coalesce("paid_up_sum", granted))


def _as_opening(closing: pl.DataFrame) -> pl.DataFrame:
    return closing.select("_key", pl.exclude("_key").name.prefix("opening_"))


def _paid_up_sums(earlier: Earlier) -> pl.DataFrame:
    """For one policy: the sum that the previous run was given, or else the one that it valued."""
    terms = ("paid_up_date", "paid_up_sum", "sum_assured", "altered_on")
    rows = having(earlier.policies(_PAID_UP.le(earlier.day), *terms), *terms)
    standing = among(rows["_key"]) & (pl.col("status") == "in_force") & (pl.col("count") > 0)
    valued = earlier.for_one_policy(standing, "paid_up_sum").rename({"paid_up_sum": "valued"})
    rows = rows.join(valued, "_key", "left").filter(pl.col("sum_assured") > 0)
    return rows.with_columns(pl.coalesce("paid_up_sum", "valued")).select("_key", *terms)
