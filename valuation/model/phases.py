"""The phases into which its events divide a policy's period. Nearly every policy has one."""

from dataclasses import dataclass, replace

import polars as pl

from valuation.frames import computed, ratio, uses
from valuation.keys import distinct, places_in
from valuation.model.alterations import versions_of, with_terms
from valuation.model.dates import Time, has_odd_months, month_fraction, months_between
from valuation.model.events import AT_ISSUE, END, ISSUE, KEPT, PERIOD, START, events_of


@dataclass(frozen=True)
class History:
    """Policies with their exits, their events, and the earlier terms that those refer to."""

    policies: pl.DataFrame
    events: pl.DataFrame
    versions: pl.DataFrame

    @classmethod
    def of(cls, policies: pl.DataFrame) -> "History":
        versions = versions_of(policies) if uses(policies, "earlier_terms") else pl.DataFrame()
        return cls(policies, events_of(policies, versions), versions)

    def carrying(self, chosen: pl.Series, values: pl.DataFrame) -> "History":
        """With these values at the chosen events, and at the later events of their policies."""
        source = places_in(chosen, self.events.height).alias("source")
        filled = self.events.select("_policy", source).select(
            pl.col("source").forward_fill().over("_policy")
        )
        columns = (
            new.fill_null(self.events[new.name]) if new.name in self.events else new
            for new in values[filled.to_series()]
        )
        return replace(self, events=self.events.with_columns(columns))

    def phases(self) -> pl.DataFrame:
        """Each policy's last phase, in order, and then all earlier ones of the period.

        `_cause` is that of the transition that ends a phase, `_transition` its name if it can pay
        something, and `_entered_by` the cause of the one that starts it.
        """
        policies, policy = self.policies, self.events["_policy"]
        final = policy.is_last_distinct().arg_true()
        last = final.clear(policies.height).scatter(policy[final], final)
        leaves = pl.col("_exit").is_not_null() & pl.col("_insured")
        cause = pl.col("exit_cause")
        if policies["_exit_to"].count():
            cause = pl.format("{}>{}", "_state", "_exit_to").cast(pl.Categorical).fill_null(cause)
        rows = self._after(policies.with_row_index("_policy"), last).with_columns(
            _to=pl.min_horizontal("_closing", "_exit"),
            _ends=pl.lit(PERIOD, pl.Int32),
            _cause=pl.when(leaves).then(cause),
            _transition=pl.when(leaves).then(cause),
        )
        within = (self.events["_date"] > policies["_opening"][policy]).arg_true()
        if len(within):
            rows = pl.concat([rows, self._until(within, self._previous(within))], rechunk=True)
        rows = _with_time(rows, "_to", END)
        if rows["_from"].equals(rows["_to"]):  # the book on one day
            ends = pl.selectors.starts_with(f"{END.prefix}.")
            return rows.with_columns(ends.name.replace(END.prefix, START.prefix))
        return _with_time(rows, "_from", START)

    def just_before(self, chosen: pl.Series) -> pl.DataFrame:
        """The phases that these events end, with the time of their end alone."""
        return _with_time(self._until(chosen, self._previous(chosen)), "_to", END)

    def just_after(self, chosen: pl.Series) -> pl.DataFrame:
        """The same on the terms that follow the events, as if those had held from issue."""
        rows = self._until(chosen, chosen).drop(pl.selectors.starts_with(f"{KEPT.prefix}."))
        return _with_time(rows, "_to", END)

    def _previous(self, chosen: pl.Series) -> pl.Series:
        is_first = self.events["_policy"].is_first_distinct()[chosen]
        return pl.select(pl.when(~is_first).then(chosen - 1)).to_series()

    def _until(self, chosen: pl.Series, previous: pl.Series) -> pl.DataFrame:
        own = self.events[chosen]
        rows = self.policies[own["_policy"]].insert_column(0, own["_policy"])
        rows = with_terms(rows, self.versions, self.events["_version"][previous])
        ending = own.select(_to="_day", _ends="_kind", _cause="_cause", _transition="_transition")
        return self._after(rows, previous).hstack(ending)

    def _after(self, rows: pl.DataFrame, previous: pl.Series) -> pl.DataFrame:
        """Adds how each policy stands after its `previous` event, and when its phase starts."""
        standing = AT_ISSUE | {
            "_from": pl.col("_opening"),
            "_starts": pl.lit(PERIOD, pl.Int32),
            "_entered_by": pl.lit(None, pl.Categorical),
        }
        if self.events.is_empty():
            return rows.with_columns(**standing)
        event = self.events.select("_date", "_day", "_kind", "_cause", *AT_ISSUE)[previous]
        within = event["_date"] > rows["_opening"]
        known = {name: pl.lit(event[name]) for name in AT_ISSUE}
        for name, source in (("_from", "_day"), ("_starts", "_kind"), ("_entered_by", "_cause")):
            known[name] = pl.when(within).then(event[source])
        granted = ratio(pl.col("paid_up_sum"), pl.col("sum_assured"))
        known["_share"] = pl.coalesce(pl.when(known["_paid_up"]).then(granted), known["_share"])
        rows = rows.with_columns(pl.coalesce(known[x], y).alias(x) for x, y in standing.items())
        kept = self.events.select(pl.selectors.starts_with(f"{KEPT.prefix}."))
        return rows.hstack(kept[previous]) if kept.width else rows


def _with_time(frame: pl.DataFrame, day: str, time: Time) -> pl.DataFrame:
    """Before issue is the start of year 0, and after the contract is the end of its last year."""
    number, dates = distinct(frame.select("issue_date", day))
    calendar = dates.select(
        _months=months_between(ISSUE, pl.col(day)), _fraction=month_fraction(ISSUE, pl.col(day))
    )
    months, over, fraction = pl.col("_months"), time("over"), pl.col("_fraction")
    end = pl.col("_length").cast(pl.Int32)
    return computed(
        frame.hstack(calendar[number])
        .lazy()
        .with_columns(time.named(over=(months >= end).fill_null(False)))
        .with_columns(
            _months=pl.when(over).then(end - 1).otherwise(months),
            _fraction=pl.when(over | (months < 0)).then(1.0).otherwise(fraction),
        )
        .with_columns(_k=(months // 12).clip(0))
        .with_columns(_month=(months - 12 * pl.col("_k")).clip(-1))
        .with_columns(time.at(pl.col("_k"), pl.col("_month"), fraction, has_odd_months(frame)))
        .drop("_months", "_fraction", "_month", "_k")
    )
