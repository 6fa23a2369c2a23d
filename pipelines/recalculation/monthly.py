"""What one policy pays in each month that is left, at face value, from the recalculated tariff."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from pipelines.recalculation import payments as pay
from pipelines.recalculation.chances import Chances
from pipelines.recalculation.course import Course
from pipelines.recalculation.cover import Cover
from pipelines.recalculation.expected import Expected
from pipelines.recalculation.payments import Payment
from pipelines.recalculation.policy import Policy, due_months
from pipelines.recalculation.rates import Array
from pipelines.recalculation.sums import Reserve
from pipelines.recalculation.tariff import Tariff
from schemas.run_file import RunFile
from valuation.assumptions import Assumptions, Period

ByFlow = defaultdict[str, Any]

_LEVEL_ONE = {
    **dict.fromkeys(("benefit_step", "benefit_growth", "benefit_schedule", "loan_rate")),
    **dict.fromkeys(("premium_refund_from_year", "premium_step", "premium_pattern")),
    **dict.fromkeys(("annuity_by_state", "earlier_terms", "altered_on", "reserve_method")),
    **dict.fromkeys(("maturity_sum", "gross_premium_from")),
    "sum_assured": 1.0,
    "valuation_premium": 0.0,
}


class Monthly:
    """Row 0 of each array is the month that has just ended, and row t + 1 is month t.

    `due[flow][row, i]` is paid at the month's start in state i; `on_move[flow][row, a, b]` on a
    move; `on_lapse[flow][row, j]` on a lapse; and `at_end[flow][j]` after the last month. A flow
    named `bonus ...` is the declared bonus's part of another.
    """

    def __init__(self, row: Mapping[str, Any], run: RunFile, assumptions: Assumptions) -> None:
        day = run.valuation_date
        stage = Course(Policy(row), assumptions, Period(day, day)).stages[-1]
        self.cover, self.state, self.policy = stage.cover, stage.state, stage.cover.policy
        policy, tariff = self.policy, self.cover.tariff
        self.experience, self.first = run.experience[policy["experience"]], policy.months(day) + 1
        own = (policy, tariff.states, tariff.on.basis, self.experience, assumptions.tables)
        self.expected = Expected(*own, (self.first - 1) // 12)
        self.on = self._extended(tariff)
        whole = policy["term_months"] or 12 * self.on.n
        if tariff.states[self.state].guaranteed:
            whole = 12 * (policy["deferment"] + policy["guarantee_term"])
        boundary = whole if policy["boundary_years"] is None else 12 * policy["boundary_years"]
        self.stops = max(boundary, self.first) < whole
        self.j = np.arange(self.first - 1, min(max(boundary, self.first), whole))
        self.k, self.t = self.j // 12, self.j - self.first
        self.due: ByFlow = defaultdict(float)
        self.on_move: ByFlow = defaultdict(float)
        self.on_lapse: ByFlow = defaultdict(float)
        self.at_end: ByFlow = defaultdict(float)
        # Where there is a bonus: the cover for a level sum of 1, and its model.
        self.unit: tuple[Cover, Chances] | None = None
        self._add_premiums(bool(row["main"]))
        self._add_benefits()
        self._add_bonuses(row, run, assumptions)

    def instalments(self, payment: Payment) -> Array:
        """[row, i]."""
        dates = self._dates(payment)
        share: Array = dates[self.k, self.j % 12] / dates.sum(axis=1)[self.k]
        return np.asarray(payment.amounts[self.k] * share[:, None])

    def reserves(self, reserve: Reserve) -> Array:
        """[row, i] at each month's end; nothing past the end of the reserve's own table."""
        on, month = reserve.on, self.j % 12
        k = np.minimum(self.k, on.n - 1)
        held = np.array([reserve.on_anniversary(year) for year in range(k[0], k[-1] + 2)])
        s = ((month + 1) / (12 * on.length[k]))[:, None]
        found = (1 - s) * held[k - k[0]] + s * held[k + 1 - k[0]]
        for payment in reserve.payments:
            if payment.timing == "instalments":
                paid = self._dates(payment).cumsum(axis=1)
                found -= payment.amounts[k] * ((paid[k, month] / paid[k, -1])[:, None] - s)
        return np.asarray(found * (self.k < on.n)[:, None])

    def _dates(self, payment: Payment) -> Array:
        """[k, month]: 1 where an instalment is due."""
        dates = np.zeros((self.on.n + 1, 12))
        dates[:, :: 12 // payment.frequency] = 1
        if payment.until and (last := payment.until // 12) <= self.on.n:
            dates[last] = np.isin(range(12), due_months(payment.frequency, last, payment.until))
        return dates

    def _extended(self, tariff: Tariff) -> Chances:
        """The tariff's model for as long as the expected table leaves anybody alive."""
        on = tariff.on
        if on.n != self.expected.n:
            on = type(on)(tariff.policy, tariff.states, on.basis, on.tables, n=self.expected.n)
            tariff.read_on(on)
        return on

    def _add_premiums(self, is_main: bool) -> None:
        policy, on, tariff, experience = self.policy, self.on, self.cover.tariff, self.experience
        gross, share = self.cover.gross_premiums(on), pay.premium_share(on)
        yearly = gross + (gross > 0) * policy["policy_fee"] * share
        if policy["office_premium"] is not None:
            office = policy["office_premium"] / (1 + policy["premium_tax"])
            now = gross[self.k[0], self.state] / share[self.k[0], 0]
            now = now or tariff.yearly_premium(tariff.gross_level, 0, 0)
            level = self.cover.paying * office * tariff.patterns[on]
            yearly = yearly * office / (now + policy["policy_fee"]) if now else level
        self.due["premiums"] = premiums = -self.instalments(pay.premium(on, yearly))
        rates = np.array(experience.commission)
        self.due["commissions"] = premiums * rates[np.minimum(self.k, len(rates) - 1), None]
        self.due["expenses"] = premiums * experience.expense_premium
        self.running = pay.gamma(on, experience.expense_policy * is_main / 12).amounts[self.k]

    def _add_benefits(self) -> None:
        policy, on, cover, tariff = self.policy, self.on, self.cover, self.cover.tariff
        flow = "annuities" if policy["kind"] == "annuity" else "maturities"
        for payment in cover.benefits(on):
            if payment.timing != "on_transition":
                self.due["annuities"] += self.instalments(payment)
                self.at_end[flow] += payment.amounts[self.k[-1] + 1] * (payment.name != "annuity")
            elif policy["loan_rate"] is None:
                self.on_move["claims"] += payment.amounts[self.k]
            else:
                owed = cover.share * pay.loan_balance(policy, self.j.astype(float))
                self.on_move["claims"] += owed[:, None, None] * pay.multiples(on)
        gross = cover.gross_premiums(on)
        paid = self._dates(pay.premium(on, gross)).cumsum(axis=1)
        share = (paid[self.k, self.j % 12] / paid[self.k, -1])[:, None, None]
        for none, whole in zip(pay.refund(on, gross, 0.0), pay.refund(on, gross, 1.0), strict=True):
            self.on_move["claims"] += (1 - share) * none.amounts[self.k] + share * whole.amounts[
                self.k
            ]
        elapsed, years = (self.j + 1) / 12, policy["zillmer_spread_years"]
        schedule = np.array(
            policy.listed("surrender_charge_schedule") or [policy["surrender_charge"]]
        )
        charge = schedule[np.minimum(self.k, len(schedule) - 1)]
        if (last := policy["surrender_charge_at_end"]) is not None:
            charge = charge + (last - charge) * elapsed * 12 / (
                policy["term_months"] or 12 * tariff.on.n
            )
        self.kept = (1 - charge)[:, None]
        owed = (
            cover.paying * tariff.financed * np.maximum(1 - elapsed / years, 0)
            if years
            else 0 * elapsed
        )
        on_tariff = self.reserves(cover.reserve(policy["reserve_method"], tariff.on))
        self.on_lapse["surrenders"] = value = np.maximum(on_tariff + owed[:, None], 0) * self.kept
        floors = {"none": -np.inf, "zero": 0.0, "surrender_value": value}
        self.booked = np.maximum(self.reserves(cover.booked), floors[policy["reserve_floor"]])
        if self.stops:
            self.at_end = defaultdict(float, maturities=self.booked[-1])

    def _add_bonuses(self, row: Mapping[str, Any], run: RunFile, assumptions: Assumptions) -> None:
        policy, on, settings = self.policy, self.on, run.best_estimate
        scheme = assumptions.schemes.get(policy["profit_sharing"] or "")
        held, account = policy["bonus_sum"] or 0.0, policy["bonus_account"] or 0.0
        if not (scheme or held or account):
            return
        assert settings is not None
        unit = Cover(Tariff(Policy({**row, **_LEVEL_ONE}), assumptions, run.valuation_date))
        claims, maturity = np.zeros((len(self.j), *on.year.shape[1:])), 0 * on.in_force
        self.unit = unit, self._extended(unit.tariff)
        for payment in unit.benefits(self.unit[1]):
            if payment.timing == "on_transition":
                claims += payment.amounts[self.k]
            elif payment.name == "maturity":
                maturity = payment.amounts[on.n]
        assured, rate = policy["sum_assured"] * self.cover.share, self.experience.bonus_rate
        method, waiting = (scheme.method, scheme.waiting_years) if scheme else (None, 0.0)
        # By time in months, from −1: what the declarations up to then have added.
        times, future = np.arange(-1, len(self.j)), np.zeros(len(self.j) + 1)
        declares = (times > 0) & (times % 12 == 0) & ((self.first + times) / 12 > waiting + 1e-9)
        for place in np.flatnonzero(declares) if method in ("simple", "compound") else ():
            future[place:] += rate * (assured + (method == "compound") * (held + future[place]))
        growth = 1 + (scheme.account_rate if scheme else 0.0)
        at_month_end = account * growth ** ((self.t + 1) / 12)[:, None] * on.in_force
        late = {"start": 0.0, "middle": 0.5, "end": 1.0}[settings.exits_at]
        ends = np.outer(on.in_force, 1 - on.in_force)
        at_exit = account * growth ** ((self.t + late) / 12)[:, None, None] * ends
        self.on_move["bonus claims"] = held * claims + at_exit
        self.on_move["future_bonuses"] = future[:-1, None, None] * claims
        value, booked = self.reserves(unit.net) * self.kept, self.reserves(unit.booked)
        self.on_lapse["bonus surrenders"] = held * value + at_month_end
        self.on_lapse["future_bonuses"] = future[:-1, None] * value
        each = booked[-1] if self.stops else maturity
        terminal = 0.0 if self.stops or not scheme else scheme.terminal_bonus * assured
        self.at_end["bonus maturities"] = held * each + at_month_end[-1]
        self.at_end["future_bonuses"] = (future[-1] + terminal) * each
        if method in ("contribution", "pot"):
            reserve = np.maximum(self.booked + held * booked + at_month_end, 0)
            self.due["future_bonuses"] = rate * reserve * declares[1:, None] * on.in_force
