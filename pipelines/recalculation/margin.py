"""The solvency margin again, from the stored rows of a staged run."""

from pathlib import Path

import numpy as np

from pipelines.store.parts import read_part, staged_parts
from schemas.balance import SolvencyMargin


def required_margin(folder: Path, rates: SolvencyMargin) -> float:
    """Policy by policy, each at its own rate."""
    reserve = at_risk = on_risk = ceded_reserve = ceded_at_risk = 0.0
    parts = (staged_parts(folder, view) for view in ("policies", "policy_results"))
    for terms, results in zip(*parts, strict=True):
        kind, term = read_part(terms, ["kind", "term"])
        booked, amounts = read_part(results, ["booked_reserve", "amount_at_risk"])
        years = np.where((kind == "term").to_numpy(), term.fill_null(0).to_numpy(), 99)
        short = [rates.risk_rate_3_years, rates.risk_rate_5_years]
        positive = np.maximum(amounts.to_numpy(), 0)
        reserve += booked.to_numpy().sum()
        at_risk += positive.sum()
        on_risk += positive @ np.select([years <= 3, years <= 5], short, rates.risk_rate)
    for part in staged_parts(folder, "reinsurance_results"):
        ceded = read_part(part, ["ceded_reserve", "ceded_at_risk"]).sum().row(0)
        ceded_reserve, ceded_at_risk = ceded_reserve + ceded[0], ceded_at_risk + ceded[1]
    margin = 0.0
    if reserve > 0:
        net = np.clip(reserve - ceded_reserve, rates.least_reserve_ratio * reserve, reserve)
        margin += rates.reserve_rate * net
    if at_risk > 0:
        margin += on_risk * max((at_risk - ceded_at_risk) / at_risk, rates.least_risk_ratio)
    return float(margin)
