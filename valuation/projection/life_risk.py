"""From the losses of the stresses to each year's capital, and to the risk margin."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from schemas.best_estimate import Regime, Solvency
from valuation.projection import formulas
from valuation.projection.cash_flows import AT_START, MONTH, ON_EXIT, discounts, flow, with_outgo
from valuation.projection.curve import Curve, Floats
from valuation.projection.plan import Plan
from valuation.projection.tallies import EXIT, START

STRESSES = (
    *("mortality", "longevity", "disability", "catastrophe"),
    *("lapse_up", "lapse_down", "lapse_mass"),
)
MODULES = ("mortality", "longevity", "disability", "expense", "lapse", "catastrophe")
CORRELATIONS = {
    ("mortality", "longevity"): -0.25,
    ("mortality", "disability"): 0.25,
    ("mortality", "expense"): 0.25,
    ("mortality", "catastrophe"): 0.25,
    ("longevity", "expense"): 0.25,
    ("longevity", "lapse"): 0.25,
    ("disability", "expense"): 0.5,
    ("disability", "catastrophe"): 0.25,
    ("expense", "lapse"): 0.5,
    ("expense", "catastrophe"): 0.25,
    ("lapse", "catastrophe"): 0.25,
}


@dataclass(frozen=True)
class Outlook:
    """The flows and losses of the book or of one line, and the number of years with any."""

    flows: pl.DataFrame
    losses: pl.DataFrame
    plan: Plan
    years: int

    def risks(self, sizes: Solvency) -> dict[str, Floats]:
        """By year: each stress's loss, `lapse` and `life`."""
        risks = {name: self._by_year(self.losses, _column(self.losses, name)) for name in STRESSES}
        risks["disability"] = risks["disability"].clip(0)
        risks["lapse_mass"] = sizes.lapse_mass * risks["lapse_mass"]
        risks["lapse"] = np.max([risks[x] for x in STRESSES if x.startswith("lapse")], axis=0)
        risks["expense"] = self._expense_loss(sizes)
        return risks | {"life": aggregated(risks)}

    def best_estimates(self) -> Floats:
        """At the start of each year, before reinsurance."""
        return self._later(with_outgo(self.flows), AT_START, ON_EXIT)

    def premiums(self) -> Floats:
        """Those of each year."""
        return self._by_year(self.flows, flow(self.flows, "premiums"))

    def _expense_loss(self, sizes: Solvency) -> Floats:
        flows, inflation = self.flows, self.plan.settings.expense_inflation
        faster = (1 + inflation + sizes.expense_inflation) / (1 + inflation) - 1
        due, on_exit = (_column(flows, f"expenses@{timing}") for timing in (START, EXIT))
        on_premiums = _column(flows, f"premium_expenses@{START}") + flow(flows, "commissions")
        base, stressed = (self._later(flows, due, on_exit, rate) for rate in (0.0, faster))
        fixed = self._later(flows, on_premiums, pl.lit(0.0))
        return (1 + sizes.expense) * stressed - base + sizes.expense * fixed

    def _later(
        self, flows: pl.DataFrame, at_start: pl.Expr, on_exit: pl.Expr, growth: float = 0.0
    ) -> Floats:
        """The value at each year's start of the flows from then on, which grow from then."""
        found, years = np.zeros(self.years), np.arange(self.years, dtype=float)
        for (currency,), rows in sorted(flows.partition_by("currency", as_dict=True).items()):
            value = pl.lit(0.0)
            for amount, when in ((at_start, MONTH), (on_exit, MONTH + self.plan.exit_time)):
                grown = formulas.inflation(growth, rows.select(when / 12).to_series().to_numpy())
                value += amount * (discounts(rows, self.plan.curves, when) * grown)
            today = self._by_year(rows, value)[::-1].cumsum()[::-1]
            found += (
                today / self.plan.curves[currency].at(years) / formulas.inflation(growth, years)
            )
        return found

    def _by_year(self, rows: pl.DataFrame, amount: pl.Expr) -> Floats:
        amounts = rows.with_columns(_amount=amount)["_amount"].to_numpy()
        return np.bincount(rows["month"].to_numpy() // 12, amounts, self.years).astype(float)


def aggregated(risks: Mapping[str, Floats]) -> Floats:
    """√(Σ ρ·x·y)."""
    squares = [risks[name] ** 2 for name in MODULES]
    products = [2 * rho * risks[x] * risks[y] for (x, y), rho in CORRELATIONS.items()]
    found: Floats = np.sqrt(np.sum([*squares, *products], axis=0))
    return found


def operational(
    life: Floats, best_estimate: Floats, earned: Floats, earned_before: float | None
) -> Floats:
    """min(0.3·life, max(P, 0.45% of a positive best estimate)), for each year.

    `earned` are the premiums of the year that ends there; `earned_before` precedes the first.
    """
    before = np.append(math.inf if earned_before is None else earned_before, earned[:-1])
    on_premiums = 0.04 * earned + 0.04 * (earned - 1.2 * before).clip(0)
    basic: Floats = np.maximum(on_premiums, 0.0045 * best_estimate.clip(0))
    return np.minimum(0.3 * life, basic)


def risk_margin(capital: Floats, regime: Regime, basic: Curve) -> float:
    """cost·Σ max(λ^t, floor)·capital_t·D(t + 1)."""
    years = np.arange(len(capital))
    weights = np.maximum(regime.decay**years, regime.floor)
    return regime.cost * math.fsum(weights * capital * basic.at(years + 1))


def _column(frame: pl.DataFrame, name: str) -> pl.Expr:
    return pl.col(name) if name in frame else pl.lit(0.0)
