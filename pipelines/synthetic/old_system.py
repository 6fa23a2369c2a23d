"""The sample company's old system, which values pure endowments apart from the engine."""

from datetime import date

import numpy as np
import polars as pl

from pipelines.synthetic.catalogue import GENERATIONS
from pipelines.synthetic.mortality import table_rates
from pipelines.synthetic.tariff import ENTRY_AGE


def with_old_figures(covers: pl.DataFrame, closing: date, too_old: list[str]) -> pl.DataFrame:
    """Add `old_reserve`. The system has the lives of `too_old` ten years older."""
    issue = pl.col("issue_date")
    months = 12 * (closing.year - issue.dt.year()) + 12 - issue.dt.month()
    rows = covers.filter(product="PURE_ENDOWMENT").select(
        *("policy_id", "basis", "sex", "term", "premium_frequency", "sum_assured"),
        age=ENTRY_AGE + 10 * pl.col("policy_id").is_in(too_old),
        years=(months + (32 - issue.dt.day()) / 31) / 12,
        stays=pl.col("exit_date").is_null() & (months < 12 * pl.col("term")),
    )
    figures = []
    for policy, basis, sex, term, frequency, amount, age, years, stays in rows.iter_rows():
        reserve = _reserve(basis, sex, age, term, frequency, years) if stays else 0.0
        figures.append((policy, round(amount * reserve, 2)))
    old = pl.DataFrame(figures, ["policy_id", "old_reserve"], orient="row")
    return covers.join(old, "policy_id", "left", maintain_order="left")


def _reserve(basis: str, sex: str, age: int, term: int, frequency: int, years: float) -> float:
    """The net reserve for a sum of 1 after `years`, by commutation columns."""
    v = 1 / (1 + GENERATIONS[int(basis[-4:])])
    q = table_rates("annuitant_women" if sex == "F" else "annuitant_men")[age : age + term]
    d = np.append(1, np.cumprod(v * (1 - q)))
    due = np.arange(frequency) / frequency
    instalments = (v**due * (1 - np.outer(q, due))).mean(axis=1)
    n = np.append(np.cumsum((d[:-1] * instalments)[::-1])[::-1], 0)
    premium = float(d[-1] / n[0])
    between = np.interp(years, np.arange(term + 1), (d[-1] - premium * n) / d)
    unearned = np.ceil(years * frequency - 1e-9) / frequency - years
    return float(between + premium * unearned)
