"""One stored cover with its rows, and the separate calculation that it is checked by."""

from functools import cached_property

import polars as pl

from pipelines.explain.facts import print_facts
from pipelines.explain.model.build import Model, build_model
from pipelines.explain.rows import yearly_rows
from pipelines.explain.stored import StoredPolicy, names_of
from pipelines.explain.workings import print_explanation
from pipelines.recalculation.compare import TOLERANCE, Pair, pairs_of
from pipelines.recalculation.figures import recalculate
from schemas.errors import InputError
from valuation.assumptions import Period


class Explanation:
    """The check is the workbook's model, or the recalculation where that has no formulas."""

    def __init__(self, policy: StoredPolicy) -> None:
        self.policy, self.rows = policy, yearly_rows(policy.contract)

    @cached_property
    def model(self) -> Model | None:
        return None if self.policy.contract.beyond_workbook else build_model(self.policy, self.rows)

    @cached_property
    def _pairs(self) -> list[Pair]:
        policy, contract = self.policy, self.policy.contract
        period = Period(policy.run.manifest.opening_date, contract.as_at)
        expenses = policy.result["expenses"] / max(contract["count"], 1)
        row = contract.policy.row(0, named=True)
        again = recalculate(row, contract.assumptions, period, expenses)
        return pairs_of(policy.result, list(policy.by_cause.values()), again)

    @property
    def figures(self) -> int:
        """How many were checked."""
        return self.model.check.size if self.model else len(self._pairs)

    def differences(self) -> list[str]:
        cover = f"cover {self.policy.cover}: " if self.policy.cover else ""
        if self.model:
            return [cover + line for line in self.model.differences()]
        return [
            f"{cover}{x.column} is stored as {x.valued!r}, and recalculated as {x.recalculated!r}"
            for x in self._pairs
            if x.difference > TOLERANCE
        ]

    def show(self) -> None:
        print_explanation(self.policy, self.rows, self.model)
        print_facts(self.policy)
        if self.policy.run.manifest.run_file.get("best_estimate"):
            from pipelines.explain.months import print_best_estimate

            print_best_estimate(self.policy)


def rows_of(covers: list[Explanation]) -> pl.DataFrame:
    """The rows of all covers, after a column with their names if any has one."""
    if not any(each.policy.cover for each in covers):
        return covers[0].rows
    named = (x.rows.select(pl.lit(x.policy.cover).alias("cover"), pl.all()) for x in covers)
    return pl.concat(named, how="diagonal_relaxed")


def workbook_of(covers: list[Explanation]) -> bytes:
    from pipelines.explain.workbook import render_workbook

    first = covers[0]
    if len(covers) > 1:
        names = names_of([each.policy for each in covers])
        raise InputError(f"a workbook is for one cover; name it with --cover: {names}")
    if not first.model:
        raise InputError(
            f"the workbook has no formulas for {first.policy.contract.beyond_workbook}; "
            "explain shows the workings without --xlsx"
        )
    return render_workbook(first.policy, first.model)
