"""The covers of the previous run, read by that run's edition and only where they are asked for."""

from functools import cached_property

import polars as pl

from pipelines.job.previous import previous_assumptions
from pipelines.store.parts import scan_parts
from pipelines.store.runs import Run
from pipelines.store.views import edition_of
from schemas.results import FROM_THE_JOB
from schemas.terms import TERMS, terms_of
from valuation.analyses.keys import cover_key, filled
from valuation.frames import ratio

_BONUSES = ("bonus_sum", "bonus_account")


class Earlier:
    """Its frames have `_key`, the key of the cover.

    Given some `ids`, it leaves out the policies beyond their range. So where the extracts are in
    the order of the ids, a partition reads little more than its own share of last year's book.
    """

    def __init__(self, run: Run, ids: pl.Series | None = None) -> None:
        self.run, self.day = run, run.manifest.valuation_date
        self._near = pl.lit(True)
        if ids is not None:
            self._near = pl.col("policy_id").is_between(pl.lit(ids.min()), pl.lit(ids.max()))

    def _scan(self, view: str) -> pl.LazyFrame:
        return scan_parts(self.run.parts(view)).filter(self._near)

    @cached_property
    def _policies(self) -> pl.LazyFrame:
        edition = edition_of(self.run)
        texts = {*TERMS} - {*terms_of(edition)}
        texts |= {column.name for column in FROM_THE_JOB if column.edition > edition}
        return _with_key(self._scan("policies").drop(texts, strict=False))

    @cached_property
    def _results(self) -> pl.LazyFrame:
        return _with_key(self._scan("policy_results"))

    @cached_property
    def columns(self) -> list[str]:
        return self._policies.collect_schema().names()

    def policies(self, which: pl.Expr, *columns: str) -> pl.DataFrame:
        """These columns, as far as the run has them, or else all."""
        names = [name for name in self.columns if not columns or name in ("_key", *columns)]
        return filled(self._policies.filter(which).select(names).collect())

    def terms(self, which: pl.Expr) -> pl.DataFrame:
        """The same without the user's own columns."""
        return self.with_closing_bonus(self.policies(which, *TERMS))

    @cached_property
    def bonuses(self) -> pl.DataFrame | None:
        """For one policy of each cover that stayed, its bonus after that run's declaration."""
        names = {f"closing_{name}": name for name in _BONUSES}
        if "closing_bonus_sum" not in self._results.collect_schema():
            return None
        stays = pl.col("status").is_in(["in_force", "in_guarantee"]) & (pl.col("count") > 0)
        return self.for_one_policy(stays, *names).rename(names)

    def with_closing_bonus(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Its rows with the bonus that they held at its close."""
        if self.bonuses is None:
            return rows
        closing = rows.select("_key").join(self.bonuses, "_key", "left", maintain_order="left")
        nothing = pl.zeros(rows.height, eager=True)
        held = (closing[x].fill_null(rows.get_column(x, default=nothing)) for x in _BONUSES)
        return rows.with_columns(held).drop((f"opening_{x}" for x in _BONUSES), strict=False)

    def for_one_policy(self, which: pl.Expr, *names: str) -> pl.DataFrame:
        """These closing figures in the policy's own currency, and for one of the `count`."""
        rows = self.results(which, *names, "count", "currency")
        scale = rows["count"] * self._rates(rows)
        return rows.select("_key", *(ratio(pl.col(name), pl.lit(scale)) for name in names))

    def results(self, which: pl.Expr, *columns: str) -> pl.DataFrame:
        names = (name for name in columns if name in self._results.collect_schema())
        return self._results.filter(which).select("_key", *names).collect()

    def outstanding(self) -> pl.DataFrame:
        """`claims_outstanding` of the covers that had any, in their own currency."""
        name = "claims_outstanding"
        if not self.run.manifest.totals.get(name):
            return pl.DataFrame(schema={"_key": pl.String, name: pl.Float64})
        rows = self.results(pl.col(name) != 0, name, "currency")
        return rows.select("_key", pl.col(name) / self._rates(rows))

    def _rates(self, results: pl.DataFrame) -> pl.Series | float:
        """The closing rate at which each row was converted."""
        if "currency" not in results or not self.run.manifest.run_file.get("exchange_rates"):
            return 1.0
        from valuation.balance.held import rates

        return rates(results, previous_assumptions(self.run))["closing"]


def _with_key(rows: pl.LazyFrame) -> pl.LazyFrame:
    return rows.with_columns(_key=cover_key(rows.collect_schema().names()))
