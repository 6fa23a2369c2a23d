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
    return rows.select(*MAIN, pl.exclude(MAIN))
