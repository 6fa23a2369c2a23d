"""The backward pass over a block of covers: the best estimate under every stress, in every year.

The valuation date's month cuts each policy year in two halves. The second begins a year of the
projection, and there a stress starts, or hands over to another.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from valuation.projection import formulas
from valuation.projection.arrays import added_up
from valuation.projection.cash import Cash, Policy
from valuation.projection.chances import Chances
from valuation.projection.curve import Floats
from valuation.projection.patterns import Moves, after_months, in_month
from valuation.projection.payments import ByState, Payments
from valuation.projection.plan import Stress
from valuation.projection.tallies import NET_SIGNS, MonthlySums


def backward(
    payments: Payments, stresses: Sequence[Stress], in_force: ByState, losses: MonthlySums
) -> dict[str, Floats]:
    """Adds each stress's loss by line and year.

    For the controls, it gives each cover's `net` best estimate and its first losses.
    """
    values, block = _values(payments, stresses), payments.block
    today, places = block.spans[0], losses.places(payments.months["line"], 12 * block.step)
    found = {"net": added_up(in_force[x][today] * values[x][0, today] for x in values)}
    lost: dict[str, Floats] = {}
    for state, value in values.items():
        for name, loss in _losses(payments, stresses, state, value):
            lost[name] = lost.get(name, 0.0) + in_force[state] * loss
    for name, loss in lost.items():
        losses.add(name, places, loss / payments.at_year)
        for step, span in enumerate(block.spans[:2]):
            found[f"{name} {step}"] = own = np.zeros(today.stop)
            own[: span.stop - span.start] = loss[span]
    return found


def _values(payments: Payments, stresses: Sequence[Stress]) -> ByState:
    """By stress, the net outgo from the start of each year of the projection on, valued today."""
    patterns, gone = payments.patterns, payments.block.month + 1
    chances = patterns.chances(payments.chances, slice(len(stresses)))
    moves = after_months(chances, max(gone, 12 - gone))
    first, second = _outgo(payments, chances, moves)
    over_first, over_second = (
        {pair: patterns.by_year(in_month(x, months)) for pair, x in moves.items()}
        for months in (np.minimum(patterns.last + 1, gone), (patterns.last + 1 - gone).clip(0))
    )
    names = [stress.name for stress in stresses]
    taken_over = [(place, names.index(x.then)) for place, x in enumerate(stresses) if x.then]
    # What follows the year in hand. Until a cover's last year is reached, that is its last payment.
    later = {}
    for state, finals in payments.finals.items():
        final = added_up(NET_SIGNS.get(flow, 1.0) * amount for flow, amount in finals.items())
        later[state] = (payments.at_end * final)[:, None].repeat(len(stresses), axis=1)
    for span in reversed(payments.block.spans):
        then = {state: own[: span.stop - span.start] for state, own in later.items()}
        for (start, state), chance in over_second.items():
            second[start][span] += chance[span] * then[state]
        now = {state: own[span].copy() for state, own in second.items()}
        for state, own in now.items():
            then[state][:] = first[state][span]
            for stress, successor in taken_over:
                own[:, stress] = own[:, successor]
        for (start, state), chance in over_first.items():
            then[start] += chance[span] * now[state]
    return {state: own.T.copy() for state, own in second.items()}


def _outgo(payments: Payments, chances: Chances, moves: Moves) -> Iterator[ByState]:
    """Of each half, by year and stress: the net outgo for one who is in a state at its start."""
    patterns, gone = payments.patterns, payments.block.month + 1
    net = {state: _netted(cash) for state, cash in payments.cash.items()}
    count = next(iter(moves.values())).shape[1]
    for half in (slice(gone), slice(gone, 12)):
        found = {state: np.zeros((count, len(patterns.number))) for state in chances}
        for (start, state), there in moves.items():
            for cash in net[state]:
                worth = patterns.worth(cash)[half]
                chance = chances[state][cash.chance] if cash.chance else 1.0
                terms: Iterable[tuple[Floats, Floats]]
                if cash.is_by_month:
                    terms = zip(cash.amount[half], map(np.multiply, there, worth), strict=True)
                else:
                    terms = [(cash.amount, _over_months(there, worth))]
                for amount, value in terms:
                    outgo = patterns.spread(value * chance)
                    outgo *= amount
                    found[start] += outgo
        yield {state: own.T.copy() for state, own in found.items()}


def _netted(payments: Sequence[Cash]) -> list[Cash]:
    """Outgo less income, of the payments that are made alike."""
    net: dict[object, Cash] = {}
    for cash in payments:
        amount = -cash.amount if cash.flow in NET_SIGNS else cash.amount
        alike = cash.chance, cash.paid, cash.is_by_month
        net[alike] = cash._replace(amount=net[alike].amount + amount if alike in net else amount)
    return list(net.values())


def _over_months(there: Floats, worth: Floats) -> Floats:
    """By stress and pattern, Σ the chance of being there·the month's worth."""
    return np.asarray(np.einsum("msp,mp->sp", there[: len(worth)], worth))


def _losses(
    payments: Payments, stresses: Sequence[Stress], state: str, values: Floats
) -> Iterator[tuple[str, Floats]]:
    """For one policy in the state."""
    base = values[0]
    yield "lapse_mass", _on_mass_lapse(payments, state, base)
    for stress, stressed in zip(stresses[1:], values[1:], strict=True):
        if stress.name == "disability":
            yield stress.name, stressed - base
        elif stress.name != "later":
            yield stress.name, formulas.loss(stressed, base)


def _on_mass_lapse(payments: Payments, state: str, base: Floats) -> Floats:
    """The loss where the net surrender value is paid as a year of the projection starts."""
    block, months = payments.block, payments.months
    own, bonus, today = np.zeros(months.size), np.zeros(months.size), block.spans[0]
    if block.uses("has_value"):
        for flow, value in Policy(months.only(block.month), state).surrender_values.items():
            (own if flow == "surrenders" else bonus)[:] += value
    own[today] = block.covers["surrender_value"] - bonus[today]
    if block.uses("quota"):
        own *= 1 - months["quota"] + months["quota_lost"]
    coming = block.amounts.row(months["cell"], months.k + 1) if block.month == 11 else months.row
    may_lapse = payments.rates.may_lapse[state].take(coming)
    return may_lapse * formulas.loss((own + bonus) * payments.at_year, base)
