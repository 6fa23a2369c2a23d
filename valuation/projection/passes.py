"""The two passes over a block of covers.

Forward, the chances of being in force give each cash flow. Backward, one recursion over the same
payments gives the best estimate under every stress, at the start of every year.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from valuation.projection import formulas
from valuation.projection.amounts import Whole
from valuation.projection.cash import Cash, Policy
from valuation.projection.ceded import SHARED, Treaties, by_year
from valuation.projection.chances import Chance, Chances, Rates
from valuation.projection.curve import Floats
from valuation.projection.months import MONTHS, Block, Months
from valuation.projection.plan import Stress
from valuation.projection.prices import Prices
from valuation.projection.tallies import EXIT, NET_SIGNS, START, MonthlySums, shown_as

ByState = dict[str, Floats]


@dataclass
class _Year:
    """What the backward pass needs of a year: the net outgo, discounted to the valuation date."""

    row: Whole
    outgo: dict[str, dict[Chance | None, Floats]]
    in_force: ByState
    mass_lapse: ByState


class Passes:
    """`chances` has a row for each of the `stresses`, and then one for each of the plan's variants.

    Step i is policy year `k` + i. Within it, year i of the projection starts at the end of each
    cover's `month`, that of the valuation date.
    """

    def __init__(
        self,
        block: Block,
        rates: Rates,
        chances: Chances,
        stresses: Sequence[Stress],
        treaties: Treaties,
        prices: Prices,
    ) -> None:
        self.block, self.covers, self.rates, self.chances = block, block.covers, rates, chances
        self.stresses, self.treaties, self.prices = stresses, treaties, prices
        self.commission = rates.plan.experience[rates.cells["experience"][0]].commission
        steps, self.last_month = self.covers["steps"], self.covers["last_month"]
        self.sizes = [int((steps > step).sum()) for step in range(steps[0] + 1)]
        self.ends = self.covers["end"] - self.covers["first"]
        last = Months(block, self.covers["k"] + steps - 1, self.last_month)
        self.finals = {state: self._final(Policy(last, state)) for state in chances}
        self.at_end = prices.start[self.covers["curve"], self.ends + 12]
        self.at_month = [np.flatnonzero(self.covers["month"] == m) for m in range(12)]
        self.years: list[_Year] = []

    def forward(self, sums: Sequence[MonthlySums]) -> dict[str, Floats]:
        """Adds the cash flows to the sums, the base's and each variant's; gives present values."""
        covers, rows = (
            self.covers,
            [0, *range(len(self.stresses), len(self.stresses) + len(sums) - 1)],
        )
        values: dict[str, Floats] = defaultdict(lambda: np.zeros((12, self.sizes[0])))
        alive = [{x: np.zeros(self.sizes[0]) for x in self.chances} for _ in sums]
        left = [{x: np.zeros(self.sizes[0]) for x in self.chances} for _ in sums]
        offset = MONTHS + 11 - covers["month"]
        every_place, every_price = offset + 24 * covers["group"], offset + 24 * covers["curve"]
        for step, size in enumerate(self.sizes[:-1]):
            months = Months(self.block, covers["k"][:size] + step)
            places, priced = (np.ascontiguousarray(x[:, :size]) for x in (every_place, every_price))
            start, exit, *grown = (
                table[:, 12 * step : 12 * step + 24].ravel().take(priced)
                for table in vars(self.prices).values()
            )
            cash = {state: list(self._cash(Policy(months, state), grown)) for state in self.chances}
            for variant, row in enumerate(rows):
                chances = {
                    state: {key: x[row].take(months.row) for key, x in own.items()}
                    for state, own in self.chances.items()
                }
                lives, in_force = self._survivors(step, chances, alive[variant], left[variant])
                for (flow, timing), expected in _expected(cash, lives, chances).items():
                    sums[variant].add_year(f"{flow}@{timing}", step, places, expected)
                    if not variant:
                        expected *= start if timing == START else exit
                        values[shown_as(flow)][:, :size] += expected
                if not variant:
                    self._count(sums[0], step, months, places, lives, in_force)
                    self._keep(step, months, cash, start, exit, in_force)
        found = {flow: reduce(add, months) for flow, months in values.items()}
        for variant, ending in enumerate(left):
            for state, finals in self.finals.items():
                for flow, amount in finals.items():
                    expected = ending[state] * amount
                    sums[variant].add(f"{flow}@{START}", covers["group"], self.ends, expected)
                    if not variant:
                        name = shown_as(flow)
                        found[name] = found.get(name, 0.0) + expected * self.at_end
        return found

    def backward(self, losses: MonthlySums) -> dict[str, Floats]:
        """Adds each stress's loss by line and year.

        For the controls, it gives each cover's `net` best estimate and its first losses.
        """
        covers, count = self.covers, len(self.stresses)
        names = [stress.name for stress in self.stresses]
        taken_over = [(i, names.index(x.then)) for i, x in enumerate(self.stresses) if x.then]
        finals = {
            state: self.at_end * reduce(add, (NET_SIGNS.get(f, 1.0) * x for f, x in own.items()))
            for state, own in self.finals.items()
        }
        values = {state: np.zeros((count, 0)) for state in self.chances}
        found: dict[str, Floats] = {}
        for step in reversed(range(len(self.years))):
            year, size, going_on = self.years[step], self.sizes[step], self.sizes[step + 1]
            ending, last_months = np.arange(going_on, size), self.last_month[going_on:size]
            values = {x: np.hstack([v, np.zeros((count, len(ending)))]) for x, v in values.items()}
            chances = {
                state: {key: x[:count].take(year.row, axis=1) for key, x in own.items()}
                for state, own in self.chances.items()
            }
            seen = {state: np.empty((count, size)) for state in values}
            for month in reversed(range(12)):
                ends = ending[last_months == month]
                starts = self.at_month[month][: np.searchsorted(self.at_month[month], size)]
                for state, value in values.items():
                    if len(ends):
                        value[:, ends] = finals[state][ends]
                    seen[state][:, starts] = now = value.take(starts, axis=1)
                    for stress, later in taken_over:
                        value[stress][starts] = now[later]
                values = {
                    x: _a_month_earlier(values, chances[x], year.outgo[x], month) for x in values
                }
            discount = self.prices.start[covers["curve"][:size], 12 * step + 12]
            for name, loss in self._losses(year, seen):
                losses.add(name, covers["line"][:size], 12 * step, loss / discount)
                if step < 2:
                    found.setdefault(f"{name} {step}", np.zeros(self.sizes[0]))[:size] += loss
        return found | {"net": reduce(add, (self.years[0].in_force[x] * seen[x][0] for x in seen))}

    def _losses(self, year: _Year, values: ByState) -> Iterator[tuple[str, Floats]]:
        for state, value in values.items():
            weight, base = year.in_force[state], value[0]
            yield "lapse_mass", weight * formulas.loss(year.mass_lapse[state], base)
            for stress, stressed in zip(self.stresses[1:], value[1:], strict=True):
                if stress.name == "disability":
                    yield stress.name, weight * (stressed - base)
                elif stress.name != "later":
                    yield stress.name, weight * formulas.loss(stressed, base)

    def _cash(self, policy: Policy, grown: list[Floats]) -> Iterator[Cash]:
        commission = by_year(self.commission, policy.months.k)
        gross = list(policy.cash(list(self.chances[policy.state]), commission))
        for cash in (*gross, *self.treaties.cash(policy, gross)):
            growth = grown[cash.chance is not None]
            yield cash._replace(amount=cash.amount * growth) if cash.grows else cash

    def _final(self, policy: Policy) -> dict[str, Floats]:
        finals = policy.final()
        if self.block.uses("quota"):
            shared = reduce(add, (amount for flow, amount in finals.items() if flow in SHARED))
            finals["reinsurance"] = shared * self.covers["quota"]
            finals["default"] = shared * self.covers["quota_lost"]
        return finals

    def _survivors(
        self, step: int, chances: Chances, alive: ByState, left: ByState
    ) -> tuple[ByState, ByState]:
        """Those in force at the start of each month, and at that of the projection's year.

        `alive` moves on to the next policy year, and `left` gets those who reach the end.
        """
        covers, size, going_on = self.covers, self.sizes[step], self.sizes[step + 1]
        lives = {state: np.zeros((13, size)) for state in chances}
        for state, own_lives in lives.items():
            own_lives[0] = alive[state][:size]
        for month in range(12):
            for state, own in chances.items():
                for (kind, target), chance in own.items():
                    if kind == "to":
                        lives[target][month + 1] += lives[state][month] * chance
            for state, own_lives in lives.items() if step == 0 else ():
                starts = self.at_month[month]
                own_lives[month + 1, starts] = (
                    covers["weight"][starts] * covers[f"in {state}"][starts]
                )
        ending, today = np.arange(going_on, size), covers["month"][:size]
        last, in_force = self.last_month[ending], {}
        for state, own_lives in lives.items():
            in_force[state] = own_lives[today + 1, np.arange(size)]
            in_force[state][ending] *= today[ending] <= last
            left[state][ending] = own_lives[last + 1, ending]
            own_lives[:12, going_on:] *= last >= MONTHS
            alive[state] = own_lives[12]
        return {state: own_lives[:12] for state, own_lives in lives.items()}, in_force

    def _count(
        self,
        sums: MonthlySums,
        step: int,
        months: Months,
        places: Whole,
        lives: ByState,
        now: ByState,
    ) -> None:
        """The policies in force, and their booked reserve at the start of the projection's year."""
        then = Months(self.block, months.k, months["month"])
        for state, alive in lives.items():
            counted = Policy(months, state).running * months["counted"]
            sums.add_year("in_force", step, places, alive * counted)
            if step:
                reserve = reduce(add, Policy(then, state).booked_reserves(then.t + 1).values())
                sums.add("booked_reserve", months["group"], 12 * step, now[state] * reserve)

    def _keep(
        self,
        step: int,
        months: Months,
        cash: dict[str, list[Cash]],
        start: Floats,
        exit: Floats,
        in_force: ByState,
    ) -> None:
        if len(self.stresses) == 1:
            return
        outgo: dict[str, dict[Chance | None, Floats]] = {}
        for state, payments in cash.items():
            net: dict[Chance | None, Floats] = {}
            for flow, amount, chance, _ in payments:
                if chance in net:
                    net[chance] = (
                        net[chance] - amount if flow in NET_SIGNS else net[chance] + amount
                    )
                else:
                    net[chance] = -amount if flow in NET_SIGNS else amount
            outgo[state] = {key: x * (exit if key else start) for key, x in net.items()}
        mass = {state: self._on_mass_lapse(step, months, state) for state in cash}
        self.years.append(_Year(months.row, outgo, in_force, mass))

    def _on_mass_lapse(self, step: int, months: Months, state: str) -> Floats:
        """The net surrender value at the start of the projection's year; −∞ if there is none."""
        then = Months(self.block, months.k, months["month"])
        values = Policy(then, state).surrender_values() if self.block.uses("has_value") else {}
        own = values.pop("surrenders", 0.0)
        bonus = reduce(add, values.values(), np.zeros(months.size))
        if step == 0:
            own = months["surrender_value"] - bonus
        kept = 1 - months["quota"] + months["quota_lost"]
        discount = self.prices.start[months["curve"], 12 * step + 12]
        coming = self.block.amounts.row(months["cell"], months.k + (months["month"] == 11))
        return np.where(
            self.rates.may_lapse[state][coming], (own * kept + bonus) * discount, -np.inf
        )


def _expected(
    cash: dict[str, list[Cash]], lives: ByState, chances: Chances
) -> dict[tuple[str, str], Floats]:
    """Each flow's expected amount in each month, at its start and on an exit."""
    found: dict[tuple[str, str], Floats] = {}
    for state, payments in cash.items():
        for flow, amount, chance, _ in payments:
            expected = lives[state] * (amount * chances[state][chance] if chance else amount)
            key = flow, EXIT if chance else START
            found[key] = found[key] + expected if key in found else expected
    return found


def _a_month_earlier(
    values: ByState, chances: dict[Chance, Floats], outgo: dict[Chance | None, Floats], month: int
) -> Floats:
    """What is due, plus Σ chance·what an exit pays, plus Σ chance·the value a month later."""
    value = reduce(add, (x * values[name] for (kind, name), x in chances.items() if kind == "to"))
    for chance, amounts in outgo.items():
        value += amounts[month] if chance is None else chances[chance] * amounts[month]
    return value
