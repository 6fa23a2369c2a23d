"""Present values, premium, reserve and variance of a chunk of cells, for every state and year.

Each payment's present value gets the payment's name. `_next` is the same a year later.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.engine.cells import Model
from valuation.engine.one_year import NET, years_by_state
from valuation.frames import ZERO, column, computed, less, only, ratio, times, total
from valuation.keys import distinct, spread
from valuation.model.chain import Chain
from valuation.model.payments import K, N
from valuation.model.probabilities import on_arrival, q
from valuation.model.states import ACTIVE, DEATH, SURRENDER, State, Transition
from valuation.model.surrender import CHARGE_TERMS, surrender_charge
from valuation.model.years import PolicyYears

if TYPE_CHECKING:
    from valuation.model.intensities import ChainYears

V, LEVEL, SURRENDERED = pl.col("v"), pl.col("level"), pl.col("surrender_share")
# A premium split that misses by more than this share of its terms has failed.
TOLERANCE = 1e-9
# Far more than it takes to find the years in which a surrender pays nothing.
_ROUNDS = 50
# From this many cells with a premium of their own, it pays to look for those that are else alike.
SHARING_CELLS = 1_000

Frames = dict[str, pl.DataFrame]


@dataclass(frozen=True)
class Solution:
    """By state, a frame with a row for each cell and anniversary."""

    model: Model
    years: PolicyYears
    by_state: Frames
    cells: pl.DataFrame
    assumptions: Assumptions

    @cached_property
    def chain_years(self) -> "ChainYears":
        """For a life that moves between states: each row's year, month by month."""
        from valuation.model.intensities import ChainYears

        chain = self.model.states
        assert isinstance(chain, Chain)
        return ChainYears.of(chain, self.cells, self.years, self.assumptions, "valued_on")


def solve(
    model: Model, cells: pl.DataFrame, assumptions: Assumptions, wanted: Collection[str]
) -> Solution:
    """Solves the cells. `wanted` names the columns, beyond the net ones, that the caller reads."""
    solver = _Solver(model, PolicyYears(cells["n"]), cells)
    frames = solver.with_level(solver.payment_values(assumptions, wanted))
    frames = solver.with_premium_split(solver.with_reserves(frames))
    if "variance" in wanted:
        frames = solver.with_variance(frames)
    if "split_residual" in wanted:
        frames[ACTIVE] = frames[ACTIVE].with_columns(split_residual=solver.residual(frames))
    return Solution(model, solver.years, frames, cells, assumptions)


def net_value(frame: pl.DataFrame, *, of: str = "", paying: pl.Expr | None = None) -> pl.Expr:
    """A figure of the payments, such as `.due`, as the net reserve counts it: outgo less income."""
    outgo = total([column(frame, f"benefits{of}"), at_level(frame, "refunds", of, paying)])
    income = at_level(frame, "premiums", of, paying)
    return outgo if income is ZERO else formulas.prospective_reserve(outgo, income)


def at_level(frame: pl.DataFrame, name: str, of: str, paying: pl.Expr | None = None) -> pl.Expr:
    """A figure of the `premiums` or the `refunds`, at the net premium and with its steps."""
    steps = column(frame, {"premiums": "steps", "refunds": "step_refunds"}[name] + of)
    amount = total([times(LEVEL, column(frame, name + of)), steps])
    return times(pl.col("paying") if paying is None else paying, amount)


@dataclass(frozen=True)
class _Solver:
    model: Model
    years: PolicyYears
    cells: pl.DataFrame

    def payment_values(self, assumptions: Assumptions, wanted: Collection[str]) -> Frames:
        """Each payment's figures. Cells that differ only in their premium level share them."""
        surrenders = self.model.states.surrenders
        if self.cells["level"].count() >= SHARING_CELLS and not surrenders:
            number, shared = distinct(self.cells.drop("cell", "level", strict=False))
            if 2 * shared.height <= self.cells.height:
                years = PolicyYears(shared["n"])
                solver = _Solver(self.model, years, shared.with_columns(level=None))
                rows = years.row(number[self.years.cell], self.years.k)
                return {x: y[rows] for x, y in solver.payment_values(assumptions, wanted).items()}
        frames = years_by_state(self.model, self.cells, self.years, assumptions, wanted)
        if surrenders:
            frames = self.with_surrender_shares(frames)
        return self.present_values(frames, _payments(frames))

    def present_values(self, frames: Frames, names: list[str], power: int = 1) -> Frames:
        """X = the year's value + v·Σ P(state a year on)·its X, for each name and state.

        A variance is carried with v², and no surrender takes it along.
        """
        solved: Frames = {}
        for group in reversed(self.model.states.groups()):
            own = [state.name for state in group]
            years = [self._year(x, frames[x.name], names, own, solved, power) for x in group]
            carry = [[year[f"carry {to}"] for to in own] for year in years]
            values = self.years.backward([year[names] for year in years], carry)
            solved |= {
                x: frames[x].with_columns(found) for x, found in zip(own, values, strict=True)
            }
        return solved

    def _year(
        self,
        state: State,
        frame: pl.DataFrame,
        names: list[str],
        group: list[str],
        solved: Frames,
        power: int,
    ) -> pl.DataFrame:
        """Each name's year with the states already solved, and the `carry` to the group's own."""
        reached = self.model.probabilities.reached(state)
        if power == 1 and (way := self._surrender(state)):
            reached[state.name] += q(way) * SURRENDERED
        carry = {x: (V if power == 1 else V * V) * chance for x, chance in reached.items()}
        own = {f"carry {to}": carry.pop(to) for to in group}

        def flow(name: str) -> pl.Expr:
            later = (x * self.years.later(solved[to][name]) for to, x in carry.items())
            return total([pl.col(f"{name}.year"), *later]).alias(name)

        return frame.select(*map(flow, names), **own)

    def with_level(self, frames: Frames) -> Frames:
        """Adds the premium level that makes V_0 = 0, unless the cell brings its own."""
        each = pl.int_range(self.cells.height, dtype=pl.UInt32, eager=True)
        issue = frames[ACTIVE].select(x for x in NET if x in frames[ACTIVE])
        issue = issue[self.years.row(each, 0)]
        owed = less(
            total([pl.col("benefits"), column(issue, "step_refunds")]), column(issue, "steps")
        )
        solved = formulas.net_premium(owed, less(pl.col("premiums"), column(issue, "refunds")))
        given = self.cells["level"]
        levels = issue.select(
            level=pl.coalesce(given, solved), tariff_level=solved, solved=given.is_null()
        )
        rows = levels[self.years.cell]
        return {name: frame.with_columns(rows) for name, frame in frames.items()}

    def with_reserves(self, frames: Frames) -> Frames:
        """Adds the net reserve, and the premium that it counts at face value."""
        result = {}
        for name, frame in frames.items():
            reserve = net_value(frame)
            if name == ACTIVE:
                # V_0 is 0 but for rounding, which the control sees and the results need not.
                balanced = pl.col("solved") & (pl.col("paying") > 0) & (K == 0)
                size = pl.col("benefits").abs() + 1
                frame = frame.with_columns(issue_residual=only(balanced, ratio(reserve, size)))
                reserve = only(~balanced, reserve)
            premium = at_level(frame, "premiums", ".premium_frequency")
            frame = computed(frame.lazy().with_columns(reserve=reserve, premium=premium))
            result[name] = frame.with_columns(reserve_next=self.years.later(frame["reserve"]))
        return result

    def with_premium_split(self, frames: Frames) -> Frames:
        """Adds each transition's `at_risk`, and the risk premium, by cause too, and the savings."""
        result = {}
        for state in self.model.states.all:
            frame, ways = frames[state.name], self.model.states.transitions(state)
            later = {name: pl.lit(each["reserve_next"]) for name, each in frames.items()}
            later[state.name] = pl.col("reserve_next")
            at_risk = (
                self._at_risk(way, net_value(frame, of=f"@{way.name}"), later).alias(
                    f"at_risk@{way.name}"
                )
                for way in ways
            )
            prices = {way: formulas.risk_premium(V, q(way), _at_risk(way)) for way in ways}
            by_cause = {
                f"{name}.{cause}": total(x for way, x in figures.items() if way.cause == cause)
                for name, figures in (("risk_premium", prices), ("q", {x: q(x) for x in ways}))
                for cause in self.model.states.split_by
            }
            if (death := self.model.states.death_from(state)) != DEATH:
                by_cause[f"at_risk@{DEATH}"] = pl.col(f"at_risk@{death}")
            now, due = pl.col("reserve"), pl.col("benefits.due")
            result[state.name] = computed(
                frame.lazy()
                .with_columns(at_risk)
                .with_columns(
                    **by_cause,
                    q=total(map(q, ways)),
                    risk_premium=total(prices.values()),
                    savings_premium=formulas.savings_premium(V, now, later[state.name], due),
                )
            )
        return result

    def with_variance(self, frames: Frames) -> Frames:
        """Adds Hattendorff's variance of the future loss."""
        yearly = {}
        for state in self.model.states.all:
            ways = self.model.states.transitions(state)
            spread = self.model.probabilities.variance(state, {way: _at_risk(way) for way in ways})
            year = frames[state.name].lazy().with_columns((V * V * spread).alias("variance.year"))
            yearly[state.name] = computed(year.drop(pl.selectors.starts_with("covariance ")))
        return self.present_values(yearly, ["variance"], power=2)

    def with_surrender_shares(self, frames: Frames) -> Frames:
        """Adds the share of next year's reserve that a surrender takes: none of a negative one."""
        terms = spread(self.cells.select(*CHARGE_TERMS, "n", "term_months"), self.years.cell)
        terms = terms.hstack([self.years.k])
        charge = surrender_charge(
            terms, K, pl.min_horizontal(K + 1.0, pl.col("term_months") * (1 / 12)), N
        )
        share = terms.select(1 - charge).to_series()
        shares = dict.fromkeys(frames, share)
        for _ in range(_ROUNDS):
            frames = {
                x: frame.with_columns(surrender_share=shares[x]) for x, frame in frames.items()
            }
            names = [name for name in NET if f"{name}.year" in frames[ACTIVE]]
            tried, shares = shares, {}
            for name, frame in self.with_level(self.present_values(frames, names)).items():
                rounding = 1e-12 * pl.col("benefits").clip(lower_bound=1.0)
                reserve = frame.select(net_value(frame, paying=pl.lit(1.0)) + rounding)
                shares[name] = share * ~(self.years.later(reserve.to_series()) < 0)
            if all(shares[name].equals(tried[name]) for name in frames):
                break
        return frames

    def residual(self, frames: Frames) -> pl.Series | float:
        """By how much savings and risk premium miss the premium, at worst over years and states.

        The other methods add multiples of the other payments, so their sum is split as well.
        """
        misses = []
        others = [name for name in _payments(frames) if name != "benefits"]
        sums = {x: frame.select(total(map(pl.col, others)))[:, 0] for x, frame in frames.items()}
        later = {name: pl.lit(self.years.later(values)) for name, values in sums.items()}
        for state in self.model.states.all:
            frame, now = frames[state.name], pl.lit(sums[state.name])
            premium = at_level(frame, "premiums", ".due")
            net = pl.col("savings_premium") + pl.col("risk_premium") - premium
            due = total(pl.col(f"{name}.due") for name in others)
            parts = [formulas.savings_premium(V, now, later[state.name], due)]
            for way in self.model.states.transitions(state):
                claim = total(column(frame, f"{name}@{way.name}") for name in others)
                parts.append(formulas.risk_premium(V, q(way), self._at_risk(way, claim, later)))
            size = 1 + pl.col("benefits").abs() + now.abs() * (1 + LEVEL.abs())
            miss = ratio(net.abs() + total(parts).abs(), size)
            misses.append(computed(frame.lazy().select(miss.alias(state.name))).to_series())
        # NaN is a year before the reserving table starts, or else fails as a result.
        worst = pl.select(pl.max_horizontal(misses).fill_nan(0.0).alias("miss"))
        if (largest := worst.select(pl.col("miss").max()).item()) <= TOLERANCE:
            return float(largest)
        return worst.select(pl.col("miss").max().over(self.years.cell)).to_series()

    def _at_risk(self, way: Transition, claim: pl.Expr, later: Mapping[str, pl.Expr]) -> pl.Expr:
        """The claim and the reserve that follows a transition, less the one that it releases."""
        parts = [claim, on_arrival(way, later[way.target]) if way.target else ZERO]
        if way.cause == SURRENDER and self.model.states.surrenders:
            parts.append(SURRENDERED * later[way.source])
        return formulas.amount_at_risk(total(parts), later[way.source])

    def _surrender(self, state: State) -> Transition | None:
        ways = self.model.states.transitions(state) if self.model.states.surrenders else []
        return next((way for way in ways if way.cause == SURRENDER), None)


def _payments(frames: Frames) -> list[str]:
    names = (name[:-5] for name in frames[ACTIVE].columns if name.endswith(".year"))
    return [name for name in names if name != "variance"]


def _at_risk(way: Transition) -> pl.Expr:
    return pl.col(f"at_risk@{way.name}")
