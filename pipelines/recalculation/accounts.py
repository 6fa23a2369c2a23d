"""The period's accounts: a walk from the opening date through a policy's events."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

from pipelines.recalculation import payments as pay
from pipelines.recalculation.chances import Chances
from pipelines.recalculation.cover import Cover
from pipelines.recalculation.events import Event
from pipelines.recalculation.policy import Time, year_end, year_start
from pipelines.recalculation.rates import Array
from pipelines.recalculation.sums import Reserve

Lines = defaultdict[str, float]


def years_between(start: Time, end: Time) -> Iterator[tuple[Time, Time]]:
    """The same stretch of time, cut at the anniversaries."""
    for k in range(start.k, end.k + 1):
        yield start if k == start.k else year_start(k), end if k == end.k else year_end(k)


def yearly_rate(on: Chances, k: int, rate: float) -> float:
    """What 1 earns in year k, which may be short."""
    length = on.length.item(k)
    return rate if length == 1 else float((1 + rate) ** length - 1)


@lru_cache(maxsize=1000)
def _earned(rate: float, length: float, months: range) -> float:
    """What instalments that add up to 1 earn until the year's end."""
    return float(sum((1 + rate) ** (length - month / 12) - 1 for month in months) / len(months))


def interest(reserve: Reserve, k: int, state: int, rate: float) -> float:
    """I_k(r): a year's interest on V_k, less that on each payment from its due date on."""
    length = reserve.on.length.item(k)
    total = yearly_rate(reserve.on, k, rate) * reserve.on_anniversary(k).item(state)
    for payment, amount in reserve.instalments(k, state):
        total -= amount * _earned(rate, length, payment.months(k))
    return total


def risk_cost(reserve: Reserve, k: int, state: int) -> float:
    """R_k: what is left over at the year's end for a policy that stays in its state."""
    now, later = (reserve.on_anniversary(year).item(state) for year in (k, k + 1))
    paid = sum(amount for _, amount in reserve.instalments(k, state))
    return now - paid + interest(reserve, k, state, reserve.on.interest) - later


class Account:
    """The lines of the period on one kind of reserve."""

    def __init__(self, earned_rate: float) -> None:
        self.lines: Lines = defaultdict(float)
        self._earned_rate = earned_rate

    def accrue(self, reserve: Reserve, state: int, start: Time, end: Time) -> None:
        """A part of one policy year. What falls due is added up by its role."""
        k, w, lines = start.k, end.s - start.s, self.lines
        technical = interest(reserve, k, state, reserve.on.interest)
        lines["interest"] += w * technical
        lines["gain_interest"] += w * (interest(reserve, k, state, self._earned_rate) - technical)
        lines["risk_cost"] += w * risk_cost(reserve, k, state)
        for payment, amount in reserve.instalments(k, state):
            lines[payment.role] += amount * (payment.due(end) - payment.due(start))

    def pay(self, reserve: Reserve, state: int, target: int, time: Time, amount: float) -> float:
        """Books a claim, and returns its strain: its value at the year's end."""
        at_year_end = amount * reserve.on.factor(time.k, state, target)
        return self._strain(at_year_end, delay=at_year_end - amount)

    def release(self, reserve: Reserve, state: int, time: Time) -> float:
        """Books the end of a contract whose year has been accrued, and returns its strain."""
        cut_off = sum(
            yearly * (1 - payment.due(time))
            for payment, yearly in reserve.instalments(time.k, state)
            if payment.timing != "spread"
        )
        return self._strain(-reserve.on_anniversary(time.k + 1).item(state) - cut_off, delay=0.0)

    def move(self, reserve: Reserve, state: int, target: int, time: Time) -> float:
        """Books the jump to another state's reserve, and returns its strain."""
        jump = reserve.at(time, target) - reserve.at(time, state)
        delay = jump * (1 - time.s) * yearly_rate(reserve.on, time.k, reserve.on.interest)
        return self._strain(jump + delay, delay)

    def _strain(self, strain: float, delay: float) -> float:
        self.lines["strain"] += strain
        self.lines["interest"] -= delay
        return strain


class Accounts:
    """The net and the booked account of one policy, and the lines that need no reserve."""

    def __init__(self, cover: Cover, state: int, earned_rate: float) -> None:
        self.cover, self.state, self._earned_rate = cover, state, earned_rate
        self.net, self.booked = Account(earned_rate), Account(earned_rate)
        self.lines: Lines = defaultdict(float)
        causes = cover.tariff.on.basis.split_by() or ["death"]
        self.by_cause: dict[str, Lines] = {cause: defaultdict(float) for cause in causes}

    def _both(self, cover: Cover) -> tuple[tuple[Account, Reserve], ...]:
        return (self.net, cover.net), (self.booked, cover.booked)

    def accrue(self, start: Time, end: Time, to_year_end: bool = False) -> None:
        """With `to_year_end`, interest and risk run on, but nothing more falls due."""
        if to_year_end:
            end = Time(end.k, end.month, 1.0)
        for first, last in years_between(start, end):
            for account, reserve in self._both(self.cover):
                account.accrue(reserve, self.state, first, last)
            self._premiums(first, last)
            self._risk(first, last)

    def _premiums(self, start: Time, end: Time) -> None:
        cover, k, state, lines = self.cover, start.k, self.state, self.lines
        on, v = cover.tariff.on, cover.tariff.on.discount.item(k)
        gross = pay.premium(on, cover.gross_premiums(on))
        lines["gross_premiums"] -= gross.amounts.item(k, state) * (
            gross.due(end) - gross.due(start)
        )
        if end.begun and not start.begun:
            now, later = (cover.net.on_anniversary(year).item(state) for year in (k, k + 1))
            benefits = Reserve(on, cover.benefits(on)).due.item(k, state)
            savings, risk = v * later - now + benefits, v * sum(self._strains(k).values())
            lines["savings_premium"] += savings
            lines["risk_premium"] += risk
            expected = -Reserve(on, [gross]).due.item(k, state)
            lines["cost_premium"] += expected - savings - risk

    def _by_cause(self, by_way: Array) -> dict[str, float]:
        totals = dict.fromkeys(self.by_cause, 0.0)
        for cause, amount in zip(self.cover.tariff.on.ways, by_way.tolist(), strict=True):
            totals[cause] += amount
        return totals

    def _strains(self, k: int) -> dict[str, float]:
        """By cause, the sum over year k's transitions of their chance times the amount at risk."""
        chances = self.cover.tariff.on.chances_of_ways(k, self.state)
        return self._by_cause(chances * self.cover.net.at_risk(k, self.state))

    def _risk(self, start: Time, end: Time) -> None:
        """Instalments that exits cut off are shared among the causes as the exits are."""
        k, w, on = start.k, end.s - start.s, self.cover.tariff.on
        strains, chances = self._strains(k), self._by_cause(on.chances_of_ways(k, self.state))
        expected = self._by_cause(on.expected(k, self.state))
        death = on.ways[on.way(self.state, on.states.dead)]
        q = sum(chances.values())
        cut_off = risk_cost(self.cover.net, k, self.state) - sum(strains.values())
        v = on.discount.item(k)
        margin = yearly_rate(on, k, self._earned_rate) - yearly_rate(on, k, on.interest)
        self.lines["gain_on_risk_premium"] += margin * w * v * sum(strains.values())
        for cause, lines in self.by_cause.items():
            share = chances[cause] / q if q > 0 else cause == death
            lines["risk_premium"] += (end.begun - start.begun) * v * strains[cause]
            lines["risk_cost"] += w * (strains[cause] + share * cut_off)
            lines["expected_exits"] += w * expected[cause]

    def book(self, event: Event, time: Time, after: Cover) -> None:
        """Books an event that the accrual has reached. `after` is the cover from then on."""
        cover, state = self.cover, self.state
        if event.kind == "paid_up":
            for (account, old), (_, new) in zip(self._both(cover), self._both(after), strict=True):
                account.lines["gain_surrender"] += old.at(time, state) - new.at(time, state)
        elif event.kind == "withdrawal":
            paid = self._paid(event, time)
            self.lines["paid"] += paid
            self.lines["paid_on_exit"] += paid
            for account, reserve in self._both(cover):
                account.lines["gain_surrender"] += reserve.at(time, state) - paid
        else:
            self._transition(event, time)
        self.cover = after

    def alter(self, old_time: Time, time: Time, after: Cover) -> None:
        """What the new premiums leave of the change in a reserve is a single premium.

        A premium that the policy system gives settles nothing, and the change is then a gain.
        """
        before, state, method = self.cover, self.state, after.policy["reserve_method"]
        given = {
            "net": after.policy["valuation_premium"] is not None,
            "gross": after.policy.charges_office_premium,
        }

        def single_premium(method: str) -> float:
            old, new = (cover.reserve(method, cover.tariff.on) for cover in (before, after))
            rise = new.at(time, state) - old.at(old_time, state)
            return 0.0 if given.get(method, given["net"]) else rise

        self.lines["gross_premiums"] += single_premium("gross")
        for (account, old), (_, new), paid in zip(
            self._both(before), self._both(after), map(single_premium, ("net", method)), strict=True
        ):
            account.lines["premium"] -= paid
            account.lines["gain_surrender"] += paid + old.at(old_time, state) - new.at(time, state)
        self.cover = after

    def _transition(self, event: Event, time: Time) -> None:
        """An exit by a cause of the basis, or a change of state, with what it pays."""
        cover, policy, state = self.cover, self.cover.policy, self.state
        assert event.target is not None
        on = cover.tariff.on
        target, way = event.target, on.way(state, event.target)
        goes_on = on.states[target].in_force
        paid = cover.claim(time, state, target) if goes_on else self._paid(event, time)
        # The gross reserve has provided for a claim's expense, and releases it.
        provided = policy["reserve_method"] == "gross" and event.target != on.surrendered
        expense = policy["claim_expense"] if provided and paid > 0 else 0.0
        self.lines["paid"] += paid
        self.lines["paid_on_exit"] += 0.0 if goes_on else paid
        self.booked.lines["cost"] += expense
        lines = self.by_cause[on.ways[way]]
        lines["actual_exits"] += 1
        lines["strain"] += self.net.pay(cover.net, state, target, time, paid)
        self.booked.pay(cover.booked, state, target, time, paid + expense)
        # A claim's year has been accrued to its end, whether or not the life stays exposed.
        longer = on.expected(time.k, state) * (on.stays_exposed(way) - event.is_exit)
        for cause, rate in self._by_cause(longer).items():
            self.by_cause[cause]["expected_exits"] += (1 - time.s) * rate
        if event.is_exit:
            lines["strain"] += self.net.release(cover.net, state, time)
            self.booked.release(cover.booked, state, time)
            return
        lines["strain"] += self.net.move(cover.net, state, event.target, time)
        self.booked.move(cover.booked, state, event.target, time)
        self.state = event.target

    def _paid(self, event: Event, time: Time) -> float:
        """What an exit pays."""
        cover, policy, on = self.cover, self.cover.policy, self.cover.tariff.on
        if policy["exit_amount"] is not None:
            return float(policy["exit_amount"])
        if event.target is None or event.target == on.surrendered:
            surrenders = event.cause == "surrender"
            return cover.values(time, self.state).surrender_value if surrenders else 0.0
        return cover.claim(time, self.state, event.target)
