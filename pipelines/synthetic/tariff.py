"""The premiums that the sample company charges, worked out apart from the engine."""

import numpy as np
import polars as pl

from pipelines.synthetic.catalogue import ENDOWMENT_COSTS, GENERATIONS
from pipelines.synthetic.mortality import table_rates

_ISSUE, _BIRTH = (
    pl.col(name).dt.strftime("%Y%m%d").cast(pl.Int64) for name in ("issue_date", "birth_date")
)
ENTRY_AGE = (_ISSUE - _BIRTH) // 10_000


def with_office_premium(covers: pl.DataFrame) -> pl.DataFrame:
    """Add the gross premium, to the cent, of each plain endowment that pays yearly."""
    plain = pl.col("paid_up_date").is_null() & pl.col("policy_id").is_unique()
    yearly = covers.filter(plain, product="ENDOWMENT", premium_frequency=1)
    cell = ["basis", "sex", "age", "term"]
    yearly = yearly.with_columns(age=ENTRY_AGE)
    rates = yearly.select(cell).unique()
    rates = rates.with_columns(rate=pl.Series([_rate(*terms) for terms in rates.iter_rows()]))
    premiums = yearly.join(rates, on=cell).select(
        "policy_id", office_premium=(pl.col("rate") * pl.col("sum_assured")).round(2)
    )
    return covers.join(premiums, on="policy_id", how="left", maintain_order="left")


def _rate(basis: str, sex: str, age: int, term: int) -> float:
    """(A + α + γ·ä) / ((1 − β)·ä), with A = 1 − d·ä."""
    v = 1 / (1 + GENERATIONS[int(basis[-4:])])
    q = table_rates("assured_women" if sex == "F" else "assured_men")[age : age + term - 1]
    annuity = 1 + float(np.cumprod(v * (1 - q)).sum())
    alpha, beta, gamma = ENDOWMENT_COSTS
    return (1 - (1 - v) * annuity + alpha + gamma * annuity) / ((1 - beta) * annuity)
