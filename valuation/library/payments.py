"""The engine's payments of one contract, each at the moment when it falls due."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl

from schemas.errors import InputError
from valuation.assumptions import Assumptions
from valuation.engine.cells import cells_of, chunks
from valuation.engine.premiums import SIZE, Method
from valuation.engine.pricing import price
from valuation.engine.schedule import schedule_of
from valuation.engine.solver import solve
from valuation.frames import with_defaults
from valuation.library.checks import require
from valuation.library.distribution import Floats
from valuation.library.life import within_year
from valuation.library.present_value import Payments, Steps
from valuation.model.events import KEPT, as_issued
from valuation.model.rates import Insured, insured_of, table_at
from valuation.model.states import ACTIVE, GUARANTEED, SURRENDER, State, Transition

Outgo = Literal["benefits", "loss", "gross_loss"]


class Issued:
    """A checked policy as it was issued, solved by the engine in each of its states."""

    def __init__(self, policy: pl.DataFrame, assumptions: Assumptions) -> None:
        self._phase, self._assumptions = as_issued(with_defaults(policy)), assumptions
        self.terms: dict[str, Any] = self._phase.row(0, named=True)
        self.basis = assumptions.bases[self.terms["basis"]]
        self._model, self._cell = next(chunks(cells_of(self._phase, assumptions), assumptions))
        self.states, self.years = self._model.states, int(self._cell["n"][0])
        self._schedules: dict[str, pl.DataFrame] = {}

    def schedule(self, state: State) -> pl.DataFrame:
        """The schedule of a contract that has always been in this state."""
        if state.name not in self._schedules:
            phase = self._phase.with_columns(_state=pl.lit(state.name, pl.Categorical))
            self._schedules[state.name] = schedule_of(phase, self._assumptions)
        return self._schedules[state.name]

    def yearly(self, state: str, name: str) -> Floats:
        """A column of the solution, for each anniversary; 0 where the state has none."""
        frame = self._solution[state]
        return frame[name].to_numpy()[::-1] if name in frame else np.zeros(self.years + 1)

    def multiples(self, outgo: Outgo, premium: float | None) -> dict[str, float]:
        """Each payment's multiple in the outgo, at the tariff's or at this first premium."""
        gross, phase = outgo == "gross_loss", self._phase
        if premium is not None:
            require(premium >= 0, "premium", premium, "0 or more")
            if not (pattern := self.yearly(ACTIVE, "premiums.premium_frequency")[0]):
                raise InputError("premium: the first policy year has none, so none can be given")
            phase = phase.with_columns(KEPT.named(gross_level=pl.lit(premium / pattern)))
        priced = price(phase, {}, self._assumptions)
        level = pl.col("_gross_level" if premium is not None and not gross else "_net_level")
        found: Method = {"benefits": SIZE, "refunds": level, "step_refunds": SIZE}
        if outgo != "benefits":
            found |= {"premiums": -level, "steps": -SIZE}
        for name, more in priced.methods.gross.items() if gross else ():
            found[name] = found[name] + more if name in found else more
        return priced.frame.select(**found).collect().row(0, named=True)

    def survival(self, life: int, start: int) -> Callable[[Floats], Floats]:
        """t ↦ ₜp of one life, from anniversary `start`."""
        who = Insured(*insured_of(self._cell, "basis", life).row(0))
        rates, rule = self.yearly(ACTIVE, f"leave.{life}")[start:], self.basis.fractional_ages
        alive = np.cumprod([1.0, *(1 - rates)])

        def at(time: float) -> float:
            year = int(time + 1e-12)
            part = time - year if time - year > 1e-12 else 0.0
            law, age = table_at(self._assumptions, who, start + year).law, who.age + start + year
            if rule != "exact" or law is None:
                return float(alive[year] * within_year(float(rates[year]), part, rule))
            share = law.death(age, part) / whole if (whole := law.death(age)) else part
            return float(alive[year] * (1 - rates[year] * share))

        return lambda times: np.array([at(time) for time in times.tolist()])

    @cached_property
    def _solution(self) -> dict[str, pl.DataFrame]:
        wanted = self.multiples("gross_loss", None)
        return solve(self._model, self._cell, self._assumptions, wanted).by_state


@dataclass(frozen=True)
class _Calendar:
    """`years` policy years of `steps` steps each, and the end of the last one."""

    years: int
    steps: int

    @cached_property
    def index(self) -> Steps:
        return np.arange(self.years * self.steps + 1)

    def each_step(self, yearly: Floats) -> Floats:
        return np.asarray(yearly[self.index // self.steps])

    def instalments(self, yearly: Floats, frequency: int) -> Floats:
        due = self.index % (self.steps // frequency) == 0
        return np.asarray(due * self.each_step(yearly) / frequency)

    def share_due(self, frequency: int) -> Floats:
        return (self.index % self.steps // (self.steps // frequency) + 1) / frequency

    def claim_times(self, claims_paid: str, frequency: int) -> Floats:
        """When an exit in each step is paid for; an immediate claim at the step's start."""
        if claims_paid == "immediate":
            return self.index / self.steps
        if claims_paid == "mid_year":
            return np.asarray(self.index // self.steps + 0.5, dtype=float)
        return (self.index // (self.steps // frequency) + 1) / frequency


def payments(
    issued: Issued, outgo: Outgo, start: int, state: State, premium: float | None = None
) -> Payments:
    """What a contract that is in this state on anniversary `start` may go on to pay."""
    terms, multiples = issued.terms, issued.multiples(outgo, premium)
    immediate = terms["claims_paid"] == "immediate"
    if issued.states.surrenders or (
        immediate and terms["guarantee_term"] and terms["premium_refund_from_year"]
    ):
        raise InputError(
            f"the distribution is not available where the cause {SURRENDER} pays the surrender "
            "value, or a refund paid at once goes with a guarantee; the schedule has the variance"
        )
    by_month = any(
        terms[x] is not None for x in ("term_months", "premium_term_months", "loan_rate")
    )
    if issued.states.others or by_month:
        raise InputError(
            "the distribution is not available with odd months, a loan_rate, or several lives "
            "that have several causes; the schedule has the variance"
        )
    periods = terms["claim_frequency"] if terms["claims_paid"] == "end_of_period" else 1
    frequencies = {x: terms[x] for x in ("premium_frequency", "annuity_frequency")}
    calendar = _Calendar(
        issued.years, 12 if immediate else math.lcm(*frequencies.values(), periods)
    )
    force, first = math.log1p(issued.basis.interest), start * calendar.steps
    discount = np.exp(force * (start - calendar.index / calendar.steps))
    delay = np.exp(force * (start - calendar.claim_times(terms["claims_paid"], periods)))

    def face(state: str, timing: str) -> Floats:
        parts = [x * issued.yearly(state, f"{name}.{timing}") for name, x in multiples.items()]
        return np.asarray(np.sum(parts, axis=0))

    def regular(state: str) -> Floats:
        timings = {"anniversary": 1, **frequencies}
        paid = [calendar.instalments(face(state, x), frequency) for x, frequency in timings.items()]
        return np.asarray(np.sum(paid, axis=0) * discount)

    def exit_by(way: Transition) -> tuple[Floats, Floats]:
        rate, every = (issued.yearly(ACTIVE, x) for x in (f"q@{way.name}", "q_exit"))
        share = rate / np.where(every > 0, every, 1) if issued.basis.decrements else rate * 0 + 1
        claim, refund = (
            calendar.each_step(face(ACTIVE, f"{x}@{way.name}")) for x in ("claim", "refund")
        )
        cost = (claim + refund * calendar.share_due(terms["premium_frequency"])) * delay
        if way.target == GUARANTEED:
            left = np.append(regular(GUARANTEED)[:0:-1].cumsum()[::-1], 0.0)
            cost += left * (calendar.index >= terms["deferment"] * calendar.steps)
        return calendar.each_step(share)[first:-1], cost[first:-1]

    return Payments(
        1 / calendar.steps,
        {x.alive: regular(x.name)[first:] for x in issued.states.living if x.alive <= state.alive},
        [exit_by(way) for way in issued.states.transitions(state) if way.is_exit],
        force if immediate and not terms["guarantee_term"] else 0.0,
        {life: issued.survival(life, start) for life in state.alive},
    )
