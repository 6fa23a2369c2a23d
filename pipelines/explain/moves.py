"""The workings of a contract that the workbook has no formulas for, from the recalculation."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise

from pipelines.explain.contract import Contract
from pipelines.explain.screen import money, paragraph, print_blocks
from pipelines.recalculation.accounts import Accounts, interest, risk_cost, years_between
from pipelines.recalculation.course import Stage
from pipelines.recalculation.policy import Time, year_end

Column = tuple[str, dict[str, str]]


class Moves:
    """The period of a contract, from one event to the next."""

    def __init__(self, contract: Contract, opening: date) -> None:
        self._contract, self._course = contract, contract.course(opening)
        course = self._course
        past = sum(event.day <= opening for event in course.history.events)
        stages = course.stages[past:]
        days = [opening, *(event.effective for event in course.history.events[past:])]
        # Each stage with its first and last day. None follows an exit.
        ends = [*days[1:], *[contract.as_at] * (not course.history.exit)]
        self._spells = list(zip(stages, days, ends, strict=False))
        self._events = list(pairwise(stages))
        self._earned = stages[0].cover.tariff.earned_rate

    def _time(self, stage: Stage, day: date) -> Time:
        return self._course.history.time(day, stage.cover.policy)

    def _money(self, amounts: dict[str, float]) -> dict[str, str]:
        contract = self._contract
        return {name: money(contract, contract["count"] * x) for name, x in amounts.items()}

    def _moment(self, stage: Stage, day: date) -> dict[str, str]:
        time, net, state = self._time(stage, day), stage.cover.net, stage.state
        flows = net.instalments(time.k, state)
        return {
            "date": str(day),
            "state": net.on.states[state].name,
            "k": str(time.k),
            "s": f"{time.s:.6f}",
        } | self._money(
            {
                "V(k)": net.on_anniversary(time.k).item(state),
                "V(k+1)": net.on_anniversary(time.k + 1).item(state),
                "N, year's premiums less annuity": -sum(x for _, x in flows),
                "N(s), the part that is due": -sum(x * payment.due(time) for payment, x in flows),
                "reserve": net.at(time, state),
            }
        )

    def _moments(self) -> Iterator[Column]:
        kinds = [_kind(after) for _, after in self._events]
        for place, (stage, first, last) in enumerate(self._spells):
            yield f"after {kinds[place - 1]}" if place else "opening", self._moment(stage, first)
            yield (
                f"before {kinds[place]}" if place < len(kinds) else "closing",
                self._moment(stage, last),
            )

    def _years(self) -> Iterator[Column]:
        left = self._course.history.exit
        for place, (stage, first, last) in enumerate(self._spells, 1):
            start, end = self._time(stage, first), self._time(stage, last)
            if left and left.kind == "claim" and place == len(self._spells):
                end = year_end(end.k)
            net, state = stage.cover.net, stage.state
            for begins, ends in years_between(start, end):
                k, shown = begins.k, {"state": net.on.states[state].name}
                shown["w, share in the period"] = f"{ends.s - begins.s:.6f}"
                amounts = {
                    "I(i), at the technical rate": interest(net, k, state, net.on.interest),
                    "I(i'), at the earned rate": interest(net, k, state, self._earned),
                    "R = V(k) + N + I(i) - V(k+1)": risk_cost(net, k, state),
                }
                if ends.s > begins.s:
                    yield f"k = {k}", shown | self._money(amounts)

    def _strains(self) -> Iterator[Column]:
        for before, after in self._events:
            event = after.event
            if event and event.target is not None:
                accounts = Accounts(before.cover, before.state, self._earned)
                accounts.book(event, self._time(before, event.effective), after.cover)
                on, lines = before.cover.tariff.on, accounts.net.lines
                amounts = {"paid": accounts.lines["paid"], "delay": -lines["interest"]}
                amounts["strain"] = lines["strain"]
                name = on.ways[on.way(before.state, event.target)]
                yield name, {"date": str(event.day)} | self._money(amounts)

    def show(self) -> None:
        paragraph("reserve = (1-s)*V(k) + s*V(k+1) + N(s) - s*N, in the state of that day")
        _print("Policy time", list(self._moments()))
        technical, earned = self._contract.basis.interest, self._earned
        paragraph("I(r) = r*V(k) + interest at r on the year's payments, to its end")
        paragraph(
            f"i = {technical:.10g} is the technical rate, and i' = {earned:.10g} the earned one"
        )
        _print("Policy years in the period", list(self._years()))
        if strains := list(self._strains()):
            paragraph(
                "strain = the rise in the reserve + paid + delay, the interest on both to the "
                "year's end; where the contract ends, paid + delay - V(k+1) + N - N(s)"
            )
            _print("Transitions", strains)


def _kind(stage: Stage) -> str:
    assert stage.event
    names = {"transition": "move", "paid_up": "paid-up", "alteration": "alteration"}
    return names.get(stage.event.kind, "exit")


def _print(title: str, columns: list[Column]) -> None:
    if columns:
        cells = [(heading, list(values.values())) for heading, values in columns]
        print_blocks([(title, list(columns[0][1])), *cells], keys=1, words=True)
