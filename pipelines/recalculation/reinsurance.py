"""The treaties again, for one life at a time: cover by cover, and year by year."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta

import polars as pl

from pipelines.recalculation.bonus import Pots, Row, Whole, by_key, in_year, judged
from pipelines.recalculation.compare import Comparison, Pair, keys
from pipelines.recalculation.figures import Figures, _Valuation
from pipelines.recalculation.policy import Policy
from schemas.balance import CEDED_AMOUNTS, Treaty
from schemas.terms import of_life
from valuation.assumptions import Assumptions, Period

_DAY = timedelta(days=1)


@dataclass
class _Year:
    """Policy year k of one policy as it stood on a `day`; the sums are in the run's currency."""

    when: str  # opening, closing, or within the period
    day: date
    k: int
    s: float
    q: float
    rate: float
    at_risk: float
    bonus: float


@dataclass
class _Cover:
    """What the treaties so far have left of one policy; `accounts` are in its own currency."""

    key: str
    whole: Whole
    years: list[_Year] = field(default_factory=list)
    accounts: Figures = field(default_factory=dict)
    premiums: dict[int, float] = field(default_factory=dict)
    ceded: dict[str, Figures] = field(default_factory=dict)

    def __post_init__(self) -> None:
        whole, policy = self.whole, self.whole.policy
        self.insured = policy["sum_assured"] * whole.r1
        months = policy["term_months"] or 12 * (policy["term"] or 0)
        self.end = policy.anniversary(months) - _DAY if months else date.max
        self.last_day = min(policy["exit_date"] or date.max, self.end)
        names = ("benefits", "opening_booked_reserve", "booked_reserve")
        self.accounts = {name: whole.cover[name] for name in names}
        if not whole.active:
            return
        period, last = whole.period, whole.alone.facts["policy_year"] - 1
        for k, figures in whole.year_by_year(whole.row, whole.assumptions):
            self.premiums[k] = figures["gross_premiums"]
        if policy["issue_date"] <= period.opening:
            self._add("opening", period.opening, whole.opening_sum, whole.r0)
        for k in range(max(policy.months(period.opening) // 12 + 1, 0), last):
            self._add("within", self.year_end(k), whole.sum, whole.r)
        if whole.stays:
            self._add("closing", period.closing, whole.closing_sum, whole.r1)
        else:
            self._add("within", period.closing, whole.sum, whole.r)

    def year_end(self, k: int) -> date:
        return self.whole.policy.anniversary(12 * k + 12) - _DAY

    def _add(self, when: str, day: date, bonus_sum: float, rate: float) -> None:
        whole = self.whole

        def stood(row: Row) -> tuple[_Valuation, Figures, float]:
            again = _Valuation(Policy(row), whole.assumptions, Period(whole.period.opening, day))
            if row["kind"] == "annuity":
                return again, {"q_death": 0.0}, 0.0
            stage = again.course.stages[-1]
            figures = again._closing(stage.cover, stage.state)
            if (on := stage.cover.tariff.on).basis.transitions:  # a death by way of any state
                dead = on.states.after_exit("death") or 0
                figures["q_death"] = on.year.item(again.end.k, stage.state, dead)
            return again, figures, figures["death_benefit"] - figures["next_reserve"]

        again, figures, own = stood(whole.row)
        bonus = bonus_sum * stood(whole.unit_row)[2] * rate if bonus_sum else 0.0
        at_risk, left = max(own * rate + bonus, 0.0), again.history.exit
        day = min(left.effective if left else day, self.end)
        time = again.end.k, again.end.s, figures["q_death"]
        self.years.append(_Year(when, day, *time, rate, at_risk, min(max(bonus, 0.0), at_risk)))

    def at_risk(self, other: _Year) -> float:
        """This cover's sum at risk at the moment of another's."""
        if other.when != "within":
            return sum(year.at_risk for year in self.years if year.when == other.when)
        k = self.whole.policy.months(other.day) // 12
        found = [year.at_risk for year in self.years if year.k == k and other.day <= self.last_day]
        return found[-1] if found else 0.0

    def is_under(self, treaty: Treaty) -> bool:
        policy = self.whole.policy
        first, last = treaty.issued_from or date.min, treaty.issued_to or date.max
        return policy["product"] in treaty.products and first <= policy["issue_date"] <= last

    def quota(self, treaty: Treaty) -> Figures:
        share = treaty.share or 0.0
        taken = {
            "ceded_premiums": sum(self.premiums.values()),
            "commission": sum(in_year(treaty.commission, k) * x for k, x in self.premiums.items()),
            "recoveries": self.accounts["benefits"],
            "opening_ceded_reserve": self.accounts["opening_booked_reserve"],
            "ceded_reserve": self.accounts["booked_reserve"],
            "ceded_at_risk": sum(x.at_risk - x.bonus for x in self.years if x.when == "closing"),
        }
        self.premiums = {k: (1 - share) * x for k, x in self.premiums.items()}
        self.accounts = {name: (1 - share) * x for name, x in self.accounts.items()}
        self.insured *= 1 - share
        for year in self.years:
            year.at_risk = year.bonus + (1 - share) * (year.at_risk - year.bonus)
        return {name: share * amount for name, amount in taken.items()}

    def surplus(self, treaty: Treaty, sums: list[float], share: float | None) -> Figures:
        whole, taken = self.whole, defaultdict[str, float](float)
        factor = 1.0 if treaty.rate_factor is None else treaty.rate_factor
        for year, ceded in zip(self.years, sums, strict=True):
            premium = factor * self._q(treaty, year) * ceded / year.rate if ceded else 0.0
            began = whole.policy.anniversary(12 * year.k)
            if year.when == "opening":
                taken["opening_ceded_reserve"] = premium - year.s * premium
            elif began > whole.period.opening:
                taken["ceded_premiums"] += premium
                self.premiums[year.k] = self.premiums.get(year.k, 0.0) - premium
            if year.when == "closing":
                taken["ceded_reserve"], taken["ceded_at_risk"] = premium - year.s * premium, ceded
            if year is self.years[-1] and whole.status == "death":
                taken["recoveries"] = ceded / year.rate
            year.at_risk -= ceded
            year.bonus = min(year.bonus, year.at_risk)
        self.accounts["benefits"] -= taken["recoveries"]
        self.accounts["opening_booked_reserve"] -= taken["opening_ceded_reserve"]
        self.accounts["booked_reserve"] -= taken["ceded_reserve"]
        gone = taken["ceded_at_risk"] if share is None else share * self.insured
        self.insured = max(self.insured - gone, 0.0)
        return taken

    def _q(self, treaty: Treaty, year: _Year) -> float:
        if not (names := treaty.mortality):
            return year.q
        day = year.day if year.when != "within" else min(self.last_day, self.year_end(year.k))
        terms = self.whole.policy.versions()
        policy = [x for x in terms if x is terms[0] or x["altered_on"] <= day][-1]
        length = min((policy["term_months"] or 10**6) - 12 * year.k, 12) / 12
        survives = 1.0
        for life in policy.lives:
            name = names if isinstance(names, str) else names[policy[of_life("sex", life)]]
            table, age = self.whole.assumptions.tables[name], policy[of_life("entry_age", life)]
            q = table.track(age, policy["issue_date"].year, close=False, from_year=year.k).q[year.k]
            survives *= 1 - length * min(self.whole.policy["mortality_factor"] * q, 1.0)
        return 1 - survives

    def in_run_currency(self, taken: Figures) -> Figures:
        whole, own = self.whole, defaultdict(float, taken)
        flows = {x: own[x] * whole.r for x in ("ceded_premiums", "commission", "recoveries")}
        opening, closing = own["opening_ceded_reserve"], own["ceded_reserve"]
        change = (closing - opening) * whole.r
        return flows | {
            "ceded_at_risk": own["ceded_at_risk"],
            "opening_ceded_reserve": opening * whole.r0,
            "ceded_reserve": closing * whole.r1,
            "result": flows["commission"] + flows["recoveries"] + change - flows["ceded_premiums"],
            "exchange_difference": closing * whole.r1 - opening * whole.r0 - change,
        }


def _above(treaty: Treaty, earlier: float, own: float) -> float:
    """What the reinsurer has of the life's sums with this one, less what it had without."""

    def has(amount: float) -> float:
        most = float("inf") if treaty.limit is None else treaty.limit
        return min(max(amount - (treaty.retention or 0.0), 0.0), most)

    return has(earlier + own) - has(earlier)


def _surplus(
    covers: list[_Cover], treaty: Treaty, fixed: Mapping[str, float]
) -> Iterator[tuple[list[float], float | None]]:
    """Each cover's ceded sum in each of its years, and its share if that is fixed."""
    for place, cover in enumerate(covers):
        before = covers[:place]
        if treaty.cession == "fixed_share":
            issued, own = cover.whole.policy["issue_date"], cover.insured
            then = sum(other.insured for other in before if issued <= other.last_day)
            share = fixed.get(cover.key, _above(treaty, then, own) / own if own else 0.0)
            yield [share * year.at_risk for year in cover.years], share
        else:
            used = (sum(other.at_risk(year) for other in before) for year in cover.years)
            yield (
                [_above(treaty, x, y.at_risk) for x, y in zip(used, cover.years, strict=True)],
                None,
            )


def compare(
    policies: pl.DataFrame,
    ceded: pl.DataFrame,
    treaties: Mapping[str, Treaty],
    fixed: Mapping[str, pl.DataFrame],
    assumptions: Assumptions,
    period: Period,
    expenses: Mapping[str, float],
    pots: Pots,
) -> Comparison:
    """`policies` are all covers of some lives, and `ceded` their rows of reinsurance_results."""
    lives: dict[str, list[tuple[str, Row]]] = defaultdict(list)
    named = pl.any_horizontal(pl.col("product").is_in(x.products) for x in treaties.values())
    policies = policies.filter(named)
    for key, row in zip(keys(policies), policies.iter_rows(named=True), strict=True):
        lives[row.get("insured_id") or row["policy_id"]].append((key, row))
    shares = {name: dict(zip(keys(x), x["ceded_share"], strict=True)) for name, x in fixed.items()}
    total, valued = Comparison(), by_key(ceded)
    for rows in lives.values():
        rows.sort(key=lambda each: (each[1]["issue_date"], each[0]))
        covers = [
            _Cover(key, Whole(row, assumptions, period, expenses.get(row["product"], 0.0), pots))
            for key, row in rows
        ]
        for name, treaty in treaties.items():
            under = [cover for cover in covers if cover.is_under(treaty)]
            if treaty.kind == "quota_share":
                taken = [cover.quota(treaty) for cover in under]
            else:
                sums = list(_surplus(under, treaty, shares.get(name, {})))
                taken = [cover.surplus(treaty, *x) for cover, x in zip(under, sums, strict=True)]
            for cover, figures in zip(under, taken, strict=True):
                cover.ceded[name] = cover.in_run_currency(figures)
        size = sum(cover.whole.size * max(cover.whole.r0, cover.whole.r1) for cover in covers)
        for cover in covers:
            total += judged(cover.key, _pairs(cover, valued[cover.key], treaties, size))
    return total


def _pairs(
    cover: _Cover, rows: list[Row], treaties: Mapping[str, Treaty], size: float
) -> Iterator[Pair]:
    count, by_treaty = cover.whole.policy["count"], {row["treaty"]: row for row in rows}
    yield Pair("rows of reinsurance_results", len(rows), len(by_treaty))
    for treaty in treaties:
        for name in CEDED_AMOUNTS:
            ours, again = (x.get(treaty, {}).get(name, 0.0) for x in (by_treaty, cover.ceded))
            yield Pair(f"{name} under {treaty}", ours, count * again, count * size)
