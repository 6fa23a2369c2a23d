"""The covers of the previous run, read by that run's edition and only where they are asked for."""

from functools import cached_property

import polars as pl

from pipelines.store.parts import scan_parts
from pipelines.store.runs import Run
from pipelines.store.views import edition_of
from schemas.results import FROM_THE_JOB
from schemas.terms import TERMS, terms_of
from valuation.analyses.keys import cover_key, filled


class Earlier:
    """Its frames have `_key`, the key of the cover."""

    def __init__(self, run: Run) -> None:
        self.run, self.day = run, run.manifest.valuation_date

    @cached_property
    def _policies(self) -> pl.LazyFrame:
        edition = edition_of(self.run)
        texts = {*TERMS} - {*terms_of(edition)}
        texts |= {column.name for column in FROM_THE_JOB if column.edition > edition}
        return _with_key(scan_parts(self.run.parts("policies")).drop(texts, strict=False))

    @cached_property
    def _results(self) -> pl.LazyFrame:
        return _with_key(scan_parts(self.run.parts("policy_results")))

    @cached_property
    def columns(self) -> list[str]:
        return self._policies.collect_schema().names()

    def policies(self, which: pl.Expr, *columns: str) -> pl.DataFrame:
        """These columns, as far as the run has them, or else all."""
        names = [name for name in self.columns if not columns or name in ("_key", *columns)]
        return filled(self._policies.filter(which).select(names).collect())

    def terms(self, which: pl.Expr) -> pl.DataFrame:
        """The same without the user's own columns."""
        return self.policies(which, *TERMS)

    def results(self, which: pl.Expr, *columns: str) -> pl.DataFrame:
        names = (name for name in columns if name in self._results.collect_schema())
        return self._results.filter(which).select("_key", *names).collect()

    def outstanding(self) -> pl.DataFrame:
        """`claims_outstanding` of the covers that had any."""
        name = "claims_outstanding"
        if not self.run.manifest.totals.get(name):
            return pl.DataFrame(schema={"_key": pl.String, name: pl.Float64})
        return self.in_own_currency(self.results(pl.col(name) != 0, name, "currency"), name)

    def in_own_currency(self, results: pl.DataFrame, name: str) -> pl.DataFrame:
        """A closing figure as it was before it was converted to the run's currency."""
        return results.drop("currency", strict=False)


def _with_key(rows: pl.LazyFrame) -> pl.LazyFrame:
    return rows.with_columns(_key=cover_key(rows.collect_schema().names()))
