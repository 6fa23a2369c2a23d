"""One policy with its bonus and in the run's currency, and the comparison with a run's rows."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import polars as pl

from pipelines.recalculation.compare import TOLERANCE, Comparison, Pair, keys
from pipelines.recalculation.figures import Figures, recalculate
from pipelines.recalculation.policy import Policy
from schemas.balance import Scheme
from schemas.terms import ALTERABLE, TERMS
from valuation.assumptions import Assumptions, Period

__all__ = ["TOLERANCE", "Whole", "compare"]

Row = Mapping[str, Any]
# By scheme: the amount of its pot, and the sum of all weights.
Pots = Mapping[str, tuple[float, float]]

# A bonus sum has no amounts, no costs and no floor of its own, and is never made paid-up.
_NOT_THE_BONUS = (
    *(x for x, term in TERMS.items() if term.is_amount or x.startswith(("alpha", "zillmer"))),
    *("benefit_growth", "benefit_schedule", "loan_rate", "annuity_by_state", "guarantee_term"),
    *("premium_growth", "premium_schedule", "premium_pattern", "premium_refund_from_year"),
    *("premium_refund_until_year", "beta", "gamma_sum", "reserve_method", "gross_premium_from"),
    *("paid_up_date", "count"),
)
# Those who work out unpaid and late claims check them too.
_NOT_COMPARED = ("claims_outstanding", "late_claims")
_FLOWS = ("benefits", "premiums", "gross_premiums", "loadings", "floor_change", "risk_cost")
_FLOWS_END = ("_interest", "_gain", "_allocated", "_strain")
_OF_THE_YEAR = ("savings_premium", "risk_premium", "cost_premium")


def unit_row(row: Row) -> dict[str, Any]:
    """The contract that pays 1 where the cover pays its death benefit or its maturity sum."""

    def level(terms: Row) -> dict[str, Any]:
        kept = {name: x for name, x in terms.items() if name not in _NOT_THE_BONUS}
        kept |= {"maturity_sum": 0.0} if terms.get("maturity_sum") == 0 else {}
        return kept | {"sum_assured": 1.0, "valuation_premium": 0.0}

    unit = level(row) | {"reserve_floor": "none"}
    if (row.get("paid_up_date") or date.max) < (row.get("exit_date") or date.min):
        unit |= {"premium_term": 1, "premium_term_months": None, "premium_frequency": 1}
    if row.get("earlier_terms"):
        assert "sum_assured" in ALTERABLE
        unit["earlier_terms"] = json.dumps([*map(level, json.loads(row["earlier_terms"]))])
    return unit


def in_year(rates: Sequence[float] | None, k: int) -> float:
    return rates[min(k, len(rates) - 1)] if rates else 0.0


class Whole:
    """`figures` are for one policy, with its bonus, in its own currency; `alone` is the cover."""

    def __init__(
        self, row: Row, assumptions: Assumptions, period: Period, expenses: float, pots: Pots
    ) -> None:
        self.assumptions, self.period, self.expenses = assumptions, period, expenses
        self.policy = policy = Policy(row)
        self.scheme = assumptions.schemes.get(policy["profit_sharing"]) or Scheme()
        rate = assumptions.exchange_rates.get(policy["currency"])
        self.r0 = self.r1 = self.r = 1.0
        if rate and policy["currency"] != assumptions.currency:
            self.r0, self.r1 = rate.opening, rate.closing
            self.r = rate.average or 0.5 * rate.opening + 0.5 * rate.closing
        left = (policy["exit_date"] or date.max) <= period.opening
        opened = policy["issue_date"] <= period.opening and not left
        self.sum, self.account = policy["bonus_sum"], 0.0 if left else policy["bonus_account"]
        self.opening_sum, self.opening_account = (
            opened
            * (policy[name] if policy[f"opening_{name}"] is None else policy[f"opening_{name}"])
            for name in ("bonus_sum", "bonus_account")
        )
        self.unit_row = unit_row(row)
        self.has_sum = bool(self.sum or self.opening_sum or self.scheme.declares_a_sum)
        self.units = recalculate(self.unit_row, assumptions, period) if self.has_sum else None
        self.unit: Figures = defaultdict(float, self.units.figures if self.units else {})
        self.since_issue = self._time(min(policy["exit_date"] or date.max, period.closing))
        self.years = max(self.since_issue - self._time(period.opening), 0.0)
        self.interest = self._interest(self.scheme.account_rate)
        self.on_exit = self.sum * self.unit["benefits"] + self.account + self.interest
        paid = policy["exit_amount"]
        self.row = {**row, "exit_amount": None if paid is None else paid - self.on_exit}
        self.alone = recalculate(self.row, assumptions, period)
        self.status = self.alone.facts["status"]
        self.stays = self.status in ("in_force", "in_guarantee")
        self.active = self.status not in ("not_yet_issued", "ended_earlier")
        self.cover: Figures = defaultdict(float, self.alone.figures)
        self.declared = dict.fromkeys(("sum", "account", "cash"), 0.0)
        if self.status == "in_force" and self.since_issue >= self.scheme.waiting_years:
            self.declared[self.scheme.used_as] = self._declaration(pots)
        self.closing_sum = self.stays * (self.sum + self.declared["sum"])
        self.closing_account = self.stays * (
            self.account + self.interest + self.declared["account"]
        )
        self.figures = self.cover.copy()
        for name, amount in self._additions() if self.active else ():
            self.figures[name] += amount

    def _time(self, day: date) -> float:
        """Policy years from issue to the end of the day, or of the contract."""
        policy, months = self.policy, self.policy.months(day)
        first, following = policy.anniversary(months), policy.anniversary(months + 1)
        gone = max(months + ((day - first).days + 1) / (following - first).days, 0)
        return float(min(gone, policy["term_months"] or 12 * (policy["term"] or 1000)) / 12)

    def _interest(self, rate: float) -> float:
        return float(min(self.account, self.opening_account) * ((1 + rate) ** self.years - 1))

    @property
    def _paid_up(self) -> bool:
        return (self.policy["paid_up_date"] or date.max) <= self.period.closing

    def _declaration(self, pots: Pots) -> float:
        scheme, cover, unit = self.scheme, self.cover, self.unit
        if scheme.rate is not None:
            insured = cover["paid_up_sum"] if self._paid_up else self.policy["sum_assured"]
            return float(
                self.years * scheme.rate * (insured + self.sum * (scheme.method != "simple"))
            )
        money = 0.0
        if scheme.method == "pot":
            opening = cover["opening_booked_reserve"] + self.opening_account
            opening += self.opening_sum * unit["opening_booked_reserve"]
            closing = cover["booked_reserve"] + self.account + self.interest
            closing += self.sum * unit["booked_reserve"]
            pot, weights = pots[self.policy["profit_sharing"]]
            mean = max(opening * self.r0 + closing * self.r1, 0) / 2
            money = pot * mean / weights / self.r if pot and self.policy["count"] else 0.0
        elif scheme.method == "contribution":
            money = max(sum(self._contributions()), 0.0)
        if scheme.used_as != "sum":
            return money
        return money / unit["reserve"] if unit["reserve"] > 0 else 0.0

    def year_by_year(self, row: Row, assumptions: Assumptions) -> Iterator[tuple[int, Figures]]:
        """Each policy year's part of the period, valued as a period of its own."""
        policy, period, last = self.policy, self.period, self.alone.facts["policy_year"] - 1
        start = period.opening
        for k in range(max(policy.months(start) // 12, 0), last + 1):
            end = (
                policy.anniversary(12 * k + 12) - timedelta(days=1) if k < last else period.closing
            )
            if end > start:
                yield (
                    k,
                    defaultdict(float, recalculate(row, assumptions, Period(start, end)).figures),
                )
            start = end

    def _contributions(self) -> Iterator[float]:
        scheme, bases = self.scheme, self.assumptions.bases
        bases = {
            name: basis.model_copy(update={"earned_rate": None}) for name, basis in bases.items()
        }
        earning = replace(self.assumptions, bases=bases, earned_rate=scheme.interest_rate)
        for row, size in ((self.row, 1.0), (self.unit_row, self.opening_sum)):
            for k, year in self.year_by_year(row, earning) if size else ():
                strain = year["risk_cost"] - year["gain_risk"]
                yield size * year["booked_gain_interest"] * (scheme.interest_rate is not None)
                yield size * in_year(scheme.risk_share, k) * (year["booked_gain_risk"] + strain)
                yield (row is self.row) * in_year(scheme.loading_share, k) * year["loadings"]

    def _additions(self) -> Iterator[tuple[str, float]]:
        policy, unit, first = self.policy, self.unit, self.opening_sum
        names = (policy["basis"], policy["reserve_basis"] or policy["basis"])
        rates = [self.assumptions.bases[name].earned_rate for name in names]
        rates += [self.assumptions.earned_rate, self.scheme.account_rate]
        excess = self._interest(next(x for x in rates if x is not None)) - self.interest
        paid = self.declared["cash"]
        if self.status == "matured":
            insured = self.cover["benefits"] if self._paid_up else policy["sum_assured"]
            paid += self.scheme.terminal_bonus * insured
        benefits = paid + (first * unit["benefits"] if self.stays else self.on_exit)
        yield "benefits", benefits
        for name in ("savings_premium", "risk_premium", "risk_cost", "gain_insurance"):
            yield name, first * unit[name]
        yield "gain_savings", first * unit["gain_savings"] + excess
        held = {}
        for kind, interest, gain in (
            ("", "technical_interest", "technical_gain"),
            ("booked_", "booked_interest", "booked_gain"),
        ):
            opening = first * unit[f"opening_{kind}reserve"] + self.opening_account
            held[kind] = self.closing_sum * unit[f"{kind}reserve"] + self.closing_account
            lines = {
                f"{kind}gain_{x}": first * unit[f"{kind}gain_{x}"] for x in ("risk", "surrender")
            }
            earned = first * unit[f"{kind}gain_interest"] + excess
            technical, gained = first * unit[interest] + self.interest, earned + sum(lines.values())
            yield from lines.items()
            yield from ((f"{kind}gain_interest", earned), (interest, technical), (gain, gained))
            yield from ((f"{kind}reserve", held[kind]), (f"{kind}bonus_reserve", held[kind]))
            yield f"opening_{kind}reserve", opening
            # What the bonus's own account lacks is what was allocated.
            yield (
                f"{kind}bonus_allocated",
                held[kind] + benefits + gained - opening - technical - earned,
            )
        yield "opening_booked_bonus_reserve", opening
        yield from (("gross_reserve", held[""]), ("zillmer_reserve", held[""]))
        yield "additional_reserve", held["booked_"] - held[""]
        yield "amount_at_risk", self.closing_sum * unit["amount_at_risk"]
        yield "surrender_value", self.closing_sum * unit["surrender_value"] + self.closing_account
        yield "closing_bonus_sum", self.closing_sum
        yield "closing_bonus_account", self.closing_account

    def in_run_currency(self, name: str) -> float:
        """A column of the results, for one policy."""
        figures, spent = self.figures, self.active * self.expenses
        if name.endswith("exchange_difference"):
            kind = name.removesuffix("exchange_difference")
            opening, closing = figures[f"opening_{kind}reserve"], figures[f"{kind}reserve"]
            return closing * self.r1 - opening * self.r0 - (closing - opening) * self.r
        if name == "expenses":
            return spent
        if name in (*_FLOWS, *_OF_THE_YEAR) or "gain_" in name or name.endswith(_FLOWS_END):
            return figures[name] * self.r - spent * (name in ("gain_expenses", "booked_gain"))
        power = 0 if name.endswith("_exits") else 2 if name == "loss_variance" else 1
        return float(figures[name] * (self.r0 if name.startswith("opening") else self.r1) ** power)

    @property
    def size(self) -> float:
        """What the figures' rounding goes by, in the policy's own currency."""
        bonus = max(self.sum, self.opening_sum, self.closing_sum) * (
            self.units.size if self.units else 0
        )
        money = self.account + self.opening_account + self.closing_account + self.declared["cash"]
        return float(self.alone.size + bonus + money + self.expenses / self.r)


def compare(
    views: Sequence[pl.DataFrame],
    assumptions: Assumptions,
    period: Period,
    expenses: Mapping[str, float],
    pots: Pots,
) -> Comparison:
    """`views` are some policies, and their results, causes and declarations."""
    policies, results, *others = views
    causes, declarations = map(by_key, others)
    columns = [
        x for x, dtype in results.schema.items() if dtype.is_float() and x not in _NOT_COMPARED
    ]
    total = Comparison()
    rows = (frame.iter_rows(named=True) for frame in (policies, results))
    for key, row, result in zip(keys(results), *rows, strict=True):
        whole = Whole(row, assumptions, period, expenses.get(row["product"], 0.0), pots)
        count, size = whole.policy["count"], whole.size * max(whole.r0, whole.r1, whole.r)
        pairs = []
        for name in columns:
            scale = 1.0 if name.endswith("_exits") else size * size if "variance" in name else size
            again = whole.in_run_currency(name)
            pairs.append(
                Pair(name, result[name] or 0.0, count * again, count * max(scale, abs(again)))
            )
        for found in causes[key]:
            pairs += _causes(whole, found, count * size)
        total += judged(key, [*pairs, *_declarations(whole, declarations[key])])
    return total


def by_key(view: pl.DataFrame) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = defaultdict(list)
    for key, row in zip(keys(view), view.iter_rows(named=True), strict=True):
        rows[key].append(row)
    return rows


def judged(key: str, pairs: Iterable[Pair]) -> Comparison:
    """One cover's comparison."""
    worst = max(pairs, key=lambda pair: pair.difference)
    wrong = worst.difference > TOLERANCE
    name = key.replace("\0", ", cover ")
    told = f"policy {name}: {worst.column} is {worst.valued!r}, recalculated {worst.recalculated!r}"
    return Comparison(1, worst.difference, wrong, told if wrong else "")


def _causes(whole: Whole, row: Row, scale: float) -> Iterator[Pair]:
    alone = whole.alone.by_cause.get(row["cause"], {})
    unit = whole.units.by_cause.get(row["cause"], {}) if whole.units else {}
    for name in ("risk_premium", "risk_cost", "gain_risk"):
        again = (alone.get(name, 0.0) + whole.opening_sum * unit.get(name, 0.0)) * whole.r
        yield Pair(f"{name} of {row['cause']}", row[name], whole.policy["count"] * again, scale)


def _declarations(whole: Whole, rows: list[Row]) -> Iterator[Pair]:
    listed = whole.stays and whole.policy["profit_sharing"] is not None
    yield Pair("rows of bonus_declarations", len(rows), int(listed))
    money = whole.declared["account"] + whole.declared["cash"]
    figures = {f"declared_{name}": amount for name, amount in whole.declared.items()} | {
        "declared": whole.declared["sum"] * whole.unit["reserve"] + money,
        "account_interest": whole.interest,
        "closing_bonus_sum": whole.closing_sum,
        "closing_bonus_account": whole.closing_account,
    }
    for row in rows:
        yield from (
            Pair(name, row[name], x, max(whole.size, abs(x))) for name, x in figures.items()
        )
