"""The rows of `explain` and `quote`: one for each anniversary."""

import polars as pl

from pipelines.explain.contract import Contract
from valuation.engine.schedule import schedule

MAIN = (
    *("k", "age", "q", "premium", "death_benefit", "reserve", "savings_premium", "risk_premium"),
    *("amount_at_risk", "loss_variance"),
)


def yearly_rows(contract: Contract) -> pl.DataFrame:
    """As issued, and from the policy year of each change on in the standing after it.

    `alive_<life>` and `paid_up` show the standing, as 1 or 0, where it can change.
    """
    policy, assumptions = contract.policy, contract.assumptions
    rows = schedule(policy, assumptions)
    for change in contract.changes:
        k = contract.months(change.day) // 12
        rows = pl.concat([rows.head(k), schedule(policy, assumptions, change.day).slice(k)])
    standings = [contract.standing_in_year(k) for k in rows["k"]]
    flags = {}
    if len(contract.lives) > 1 or contract.guarantee:
        for life in contract.lives:
            flags[f"alive_{life}"] = [each.state >> life - 1 & 1 for each in standings]
    if standings[-1].paid_up:
        flags["paid_up"] = [int(each.paid_up) for each in standings]
    rows = rows.with_columns(pl.Series(name, values) for name, values in flags.items())
    if contract.basis.transitions:
        rows = rows.with_columns(pl.Series("state", [each.name for each in standings]))
        rows = rows.with_columns(_reserves_by_state(contract, rows.height))
    return rows.select(*MAIN, pl.exclude(MAIN))


def _reserves_by_state(contract: Contract, years: int) -> list[pl.Series]:
    """The net reserve of every state, on the terms of each year. These are forward sums."""
    stages = contract.course(contract.as_at).stages
    passed = (
        sum(contract.months(x.day) // 12 <= k for x in contract.changes) for k in range(years)
    )
    reserves = [stages[last].cover.net.on_anniversary(k) for k, last in enumerate(passed)]
    return [
        pl.Series(f"reserve_{state.name}", [contract["count"] * x.item(j) for x in reserves])
        for j, state in enumerate(contract.named_states)
        if state.in_force
    ]
