"""One cover's best estimate and its losses under the stresses, by forward sums alone."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipelines.recalculation.ceded_months import cede
from pipelines.recalculation.expected import Month, Shock
from pipelines.recalculation.monthly import ByFlow, Monthly
from pipelines.recalculation.rates import Array
from schemas.best_estimate import Solvency
from schemas.run_file import RunFile
from valuation.assumptions import Assumptions

# The years at whose start the losses are compared.
CHECKED_YEARS = (0, 1)


def recalculate_estimate(
    row: Mapping[str, Any], run: RunFile, assumptions: Assumptions, terms: Array, factors: Array
) -> dict[str, float]:
    """For one policy in its own currency: `pv_<flow>`, and `<stress> <year>` as valued today.

    Beside its terms, the row says whether it is a `main` cover, gives today's `value_today` of a
    surrender and its `rate` of exchange, and what it `keeps` under each surplus treaty.
    """
    sums = _Sums(Monthly(row, run, assumptions), row, run, terms, factors)
    base, start = sums.monthly.expected.month(Shock()), np.eye(len(sums.states))[sums.monthly.state]
    values, alive = sums.values([base, base], 0, start)
    found: dict[str, float] = defaultdict(float)
    for flow, value in values.items():
        found[f"pv_{flow.removeprefix('bonus ')}"] += value
    if run.solvency:
        months = {
            name: [base if x == Shock() else sums.monthly.expected.month(x) for x in shocks]
            for name, shocks in _stresses(run.solvency).items()
        }
        for year in (year for year in CHECKED_YEARS if 12 * year < len(alive)):
            for state in np.flatnonzero(alive[12 * year] * sums.goes_on):
                for name, loss in sums.losses(base, months, year, int(state)).items():
                    found[f"{name} {year}"] += alive[12 * year, state] * loss
    return found


def _stresses(sizes: Solvency) -> dict[str, Sequence[Shock]]:
    """For the first 12 months, and for those after."""
    later = Shock(inception=1 + sizes.disability, recovery=1 - sizes.recovery)
    return {
        "mortality": [Shock(mortality=1 + sizes.mortality)] * 2,
        "longevity": [Shock(mortality=1 - sizes.longevity)] * 2,
        "catastrophe": [Shock(added=sizes.catastrophe), Shock()],
        "lapse_up": [Shock(lapse=1 + sizes.lapse_up)] * 2,
        "lapse_down": [Shock(lapse=1 - sizes.lapse_down, fall=sizes.lapse_down_limit)] * 2,
        "disability": [replace(later, inception=1 + sizes.disability_first_year), later],
    }


class _Sums:
    def __init__(
        self, monthly: Monthly, row: Mapping[str, Any], run: RunFile, terms: Array, factors: Array
    ) -> None:
        assert run.best_estimate is not None
        self.monthly, self.row, self.run, self.states = monthly, row, run, monthly.on.states
        self.goes_on = np.array([float(x.in_force or x.guaranteed) for x in self.states])
        times = np.arange(len(monthly.j)) / 12
        exits = times + {"start": 0, "middle": 1 / 24, "end": 1 / 12}[run.best_estimate.exits_at]
        self.at_start, self.at_exit = (_discounts(terms, factors, x) for x in (times, exits))
        prices = math.log1p(run.best_estimate.expense_inflation)
        monthly.due["expenses"] += monthly.running * np.exp(prices * monthly.t / 12)[:, None]
        self.claim_expense = monthly.experience.claim_expense * np.exp(prices * exits)
        self.kept = cede(monthly, row, run)

    def values(self, months: Sequence[Month], first: int, start: Array) -> tuple[ByFlow, Array]:
        """Each flow from month `first` on, valued today; and the chances at each month's start."""
        monthly, rows = self.monthly, slice(first + 1, None)
        k = monthly.k[rows]
        reached, moves, deaths, lapses = (
            np.concatenate([getattr(months[0], x)[k[:12]], getattr(months[1], x)[k[12:]]])
            for x in ("reached", "moves", "deaths", "lapses")
        )
        chances = [start]
        for step in reached * (1 - lapses)[:, None, :]:
            chances.append(chances[-1].dot(step))
        every = np.array(chances)
        alive, at_start, at_exit = every[:-1], self.at_start[first:-1], self.at_exit[first:-1]
        moved = np.einsum("t,ti,tiab->tab", at_exit, alive, moves)
        lapsed = np.einsum("t,ti,tij,tj->tj", at_exit, alive, reached, lapses)
        found: ByFlow = defaultdict(float)
        weights = (at_start[:, None] * alive, moved, lapsed)
        for weight, flows in zip(
            weights, (monthly.due, monthly.on_move, monthly.on_lapse), strict=True
        ):
            for flow, amounts in flows.items():
                found[flow] += float((weight * amounts[rows]).sum())
        for flow, amounts in monthly.at_end.items():
            found[flow] += self.at_start[-1] * float((every[-1] * amounts).sum())
        expense = at_exit * self.claim_expense[first:-1]
        found["expenses"] += float(np.einsum("t,ti,ti->", expense, alive, deaths))
        return found, every

    def losses(
        self, base: Month, stressed: Mapping[str, Sequence[Month]], year: int, state: int
    ) -> dict[str, float]:
        """Of a policy that is in this state at the start of the year."""
        monthly, first = self.monthly, 12 * year

        def net(months: Sequence[Month]) -> float:
            values = self.values(months, first, np.eye(len(self.states))[state])[0]
            return math.fsum(
                -x if f in ("premiums", "reinsurance") else x for f, x in values.items()
            )

        expected = net([base, base])
        rises = {name: net(months) - expected for name, months in stressed.items()}
        paid = {flow: amounts[first, state] for flow, amounts in monthly.on_lapse.items()}
        bonus = paid.get("bonus surrenders", 0.0) + paid.get("future_bonuses", 0.0)
        own = paid["surrenders"] if year else self.row["value_today"] - bonus
        may = monthly.expected.may_lapse[(monthly.first + first) // 12, state]
        rises["lapse_mass"] = may * ((own * self.kept + bonus) * self.at_start[first] - expected)
        return {name: x if name == "disability" else max(x, 0.0) for name, x in rises.items()}


def _discounts(terms: Array, factors: Array, times: Array) -> Array:
    """Between two terms, the earlier factor times a power of the ratio of the two."""
    terms, factors = np.append(0.0, terms), np.append(1.0, factors)
    after = np.clip(np.searchsorted(terms, times), 1, len(terms) - 1)
    share = (times - terms[after - 1]) / (terms[after] - terms[after - 1])
    return np.asarray(factors[after - 1] * (factors[after] / factors[after - 1]) ** share)
