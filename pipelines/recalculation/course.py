"""A policy from its issue on: the cover and the state in which each event leaves it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from pipelines.recalculation import payments as pay
from pipelines.recalculation.alteration import Altered
from pipelines.recalculation.cover import Cover
from pipelines.recalculation.events import Event, History
from pipelines.recalculation.policy import Policy
from pipelines.recalculation.tariff import Tariff
from valuation.assumptions import Assumptions, Period


@dataclass(frozen=True)
class Stage:
    """How the policy stands after an `event`, or with None as it was issued."""

    event: Event | None
    cover: Cover
    state: int

    def premiums(self, first: int, last: int) -> Iterator[tuple[date, float]]:
        """The date and the amount of each gross instalment, between these months from issue."""
        on = self.cover.tariff.on
        gross = pay.premium(on, self.cover.gross_premiums(on))
        for months in range(max(first, 0), min(last + 1, on.premium_months)):
            k, month = divmod(months, 12)
            if month in gross.months(k):
                yearly = -gross.amounts.item(k, self.state)
                yield on.policy.anniversary(months), yearly / len(gross.months(k))


class Instalment(NamedTuple):
    """A gross premium that counts in this column of the results."""

    column: str
    day: date
    amount: float
    stage: Stage


class Course:
    """The `stages` up to the closing date, in order."""

    def __init__(self, policy: Policy, assumptions: Assumptions, period: Period) -> None:
        self._assumptions, self._period = assumptions, period
        self.history = History(policy, assumptions.bases[policy["basis"]], period.closing)
        as_issued = Tariff(self.history.versions[0], assumptions, period.opening)
        self.stages = [Stage(None, Cover(as_issued), 0)]
        for event in self.history.events:
            stage = self.stages[-1]
            state = stage.state if event.is_exit or event.target is None else event.target
            self.stages.append(Stage(event, self._after(event, stage), state))

    def _after(self, event: Event, stage: Stage) -> Cover:
        """The cover that an event leaves."""
        cover, state, terms = stage.cover, stage.state, self.history.terms_on(event.day)
        share = None
        if terms["paid_up_sum"] is not None:
            share = terms["paid_up_sum"] / terms["sum_assured"] if terms["sum_assured"] else 0.0
        if event.kind == "alteration":
            tariff = Altered(terms, self._assumptions, self._period.opening, cover, state)
            return Cover(tariff, None if cover.paying else cover.share if share is None else share)
        if event.kind != "paid_up":
            return cover
        if share is None:
            share = cover.share_if_paid_up(self.history.time(event.effective, terms), state)
        return Cover(cover.tariff, share)

    def open_instalments(self) -> Iterator[Instalment]:
        """The gross premiums that fell due and are not paid, and then those that are paid ahead."""
        policy, closing = self.history.versions[-1], self._period.closing
        if (paid_to := policy["paid_to_date"]) is None:
            return
        events, left = self.history.events, self.history.exit or self.history.guarantee
        days = [event.effective for event in (events[: events.index(left)] if left else events)]
        ends = [policy.months(day) for day in (*days, left.effective if left else closing)]
        for stage, start, end in zip(self.stages, [-1, *ends], ends, strict=False):
            for day, amount in stage.premiums(max(start + 1, policy.months(paid_to)), end):
                if day >= paid_to:
                    yield Instalment("premiums_receivable", day, amount, stage)
        stage = self.stages[len(ends) - 1]
        for day, amount in stage.premiums(ends[-1] + 1, policy.months(paid_to)):
            if day < paid_to:
                yield Instalment("premiums_in_advance", day, amount, stage)

    def arrears(self) -> dict[str, float]:
        totals = dict.fromkeys(("premiums_receivable", "premiums_in_advance"), 0.0)
        for instalment in self.open_instalments():
            totals[instalment.column] += instalment.amount
        return totals
