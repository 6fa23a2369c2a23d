"""The sheet Period: a column for each part of a policy year that lies in the period."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from pipelines.explain.contract import Change, Contract, Standing
from pipelines.explain.model.dates import Moment, Sheets, ledger, link, technical_rate
from pipelines.explain.model.sheet import Book, Sheet, added
from pipelines.explain.states import ENDED
from pipelines.recalculation.policy import due_months

# Each set of accounts, with its words and the link to its reserves.
ACCOUNTS = {"net": ("Net", "tariff"), "method": ("Booked", "booked")}


@dataclass(frozen=True)
class Course:
    """The period of a policy: it is in one standing from moment 2j to moment 2j + 1."""

    moments: list[Moment]
    changes: list[Change]
    is_claim: bool

    @property
    def deaths(self) -> list[int]:
        """The moments just before each death that leaves something to pay."""
        return [2 * j + 1 for j, change in enumerate(self.changes) if change.is_death]

    @property
    def enters_guarantee(self) -> bool:
        return any(change.after.state == ENDED for change in self.changes)


def course_of(contract: Contract, opening: date) -> Course | None:
    """None for a policy that was in force on no day of the period."""
    then = contract.versions[contract.standing(opening).version]
    is_over = then.terms.time(opening, then.ends_after).over
    left = contract.exit
    if is_over or contract["issue_date"] > contract.as_at or (left and left.day <= opening):
        return None
    changes = [change for change in contract.changes if change.day > opening]
    moments = [Moment("opening", opening, contract.standing(opening))]
    for change in changes:
        moments.append(Moment(f"before {change.kind}", change.effective, moments[-1].standing))
        moments.append(Moment(f"after {change.kind}", change.effective, change.after))
    name, day = ("exit", left.effective) if left else ("closing", contract.as_at)
    moments.append(Moment(name, day, moments[-1].standing))
    return Course(moments, changes, left is not None and left.kind == "claim")


@dataclass(frozen=True)
class _Part:
    """The part of year k in the standing that starts at the moment `start`."""

    start: int
    k: int
    later: int
    is_last: bool


def period_sheet(
    book: Book, contract: Contract, course: Course, dates: Sheet, sheets: Mapping[Standing, Sheets]
) -> Sheet:
    """Lines without a share are those of the whole policy year."""
    years, passed = [int(k) for k in dates.values("k")], dates.values("s")
    parts = [
        _Part(start, k, k - years[start], k == years[start + 1])
        for start in range(0, len(years), 2)
        for k in range(years[start], years[start + 1] + 1)
        if not (k == years[start] < years[start + 1] and passed[start] == 1)
    ]
    note = "Amounts are for one policy and the whole policy year; the shares say how much counts."
    sheet = Sheet(book, "Period", note, [f"k = {part.k}" for part in parts])
    own = [sheets[course.moments[part.start].standing] for part in parts]
    link(sheet, own)
    sheet.links["start"] = [(dates, part.start) for part in parts]
    sheet.links["end"] = [(dates, part.start + 1) for part in parts]
    sheet.define("k", "Policy year", [f"start.k + {x.later}" for x in parts], "whole", keep=True)
    for name, label, share in (
        ("w", "Share of the year in the period; a claim takes it to its end", "s"),
        ("premiums_due", "Share of its premiums due in the period", "premiums_due"),
        ("annuities_due", "Share of its annuities due in the period", "annuities_due"),
        ("starts", "1 if it starts in the period", "begun"),
    ):
        if dates.names[share] == 0:
            sheet.constant(name, 0)
            continue
        ends = [f"end.{share}" if part.is_last else "1" for part in parts]
        if name == "w" and course.is_claim:
            ends[-1] = "1"
        shares = [
            e if x.later else f"{e} - start.{share}" for e, x in zip(ends, parts, strict=True)
        ]
        sheet.define(name, label, shares, "rate", keep=True)
    for accounts in ACCOUNTS:
        _accrual(
            sheet, [(x.contract, part.k) for x, part in zip(own, parts, strict=True)], accounts
        )
    for name, label, source in (
        ("v", "The discount over the year", "year.v"),
        ("risk_premium", "Risk premium", "tariff.risk_premium"),
        ("savings_premium", "Savings premium", "tariff.savings_premium"),
        ("charged", "Gross premium", "tariff.charged"),
        ("due_at_k", "Benefits due at k", "tariff.due_at_k"),
        ("costs", "Costs at k that the booked reserve counts", "booked.method_costs"),
        ("spread", "The part of those that is spent evenly", "booked.method_spread"),
    ):
        sheet.define(name, label, f"AT({source}, k)", "rate" if name == "v" else "money")
    margin = "(1 + earned_rate) ** AT(rates.length, k) - 1 / v"
    margins = [margin if x.contract["term_months"] else "earned_rate - interest" for x in own]
    label = "What the risk premium earns beyond the technical rate"
    sheet.define("risk_margin", label, [f"({x}) * risk_premium" for x in margins])
    sheet.define("loading", "Gross premium less the booked one", "charged - method_premium")
    cost_premium = "(charged - net_premium) * AT(year.premium_weight, k)"
    sheet.define("cost_premium", "Cost premium", cost_premium)
    sheet.define("q", "Chance of an exit or a first death", "AT(year.q, k)", "rate")
    if len(contract.causes) > 1:
        _by_cause(sheet, contract, [course.moments[part.start].standing for part in parts])
    return sheet


def _interest(contract: Contract, k: int, rate: str) -> str:
    """I_k(r) = ((1+r)^L − 1)·V_k + Σ a·((1+r)^(L−τ) − 1), for a year of length L."""
    length, terms = contract.terms.months_in(k), contract.terms

    def on(months: range) -> str:
        growth = added(f"(1 + {rate}) ** ({length - month} / 12)" for month in months)
        return rate if (length, len(months)) == (12, 1) else f"({growth} / {len(months)} - 1)"

    ends = [terms.in_months(name) for name in ("premium_term", "term")]
    until = min((end for end in ends if end and end > 12 * k), default=None)
    premiums = due_months(contract["premium_frequency"], k, until)
    annuities = due_months(contract["annuity_frequency"], k, ends[1])
    return (
        f"{on(range(1))} * ({{0}}_now - {{0}}_at_k) + {{0}}_premium * {on(premiums)}"
        f" - {{0}}_annuity * {on(annuities)}"
    )


def _accrual(sheet: Sheet, years: list[tuple[Contract, int]], accounts: str) -> None:
    words, source = ACCOUNTS[accounts]
    reserve, premium, at_k, annuity, _ = ledger(source, accounts)
    contract = years[0][0]

    def interest(rate: str) -> list[str]:
        return [_interest(terms, k, rate) for terms, k in years]

    for name, label, formula in (
        ("now", "V_k", f"AT({reserve}, k)"),
        ("next", "V_k+1", f"AT(NEXT({reserve}), k)"),
        ("premium", "premium", f"AT({premium}, k)"),
        ("annuity", "annuity", f"AT({annuity}, k)"),
        ("at_k", "paid at k", f"AT({at_k}, k)"),
        ("flows", "N_k, premium less payments", "{0}_premium - {0}_annuity - {0}_at_k"),
        ("interest", "I_k at the technical rate", interest(technical_rate(contract, accounts))),
        ("earned", "I_k at the earned rate", interest("earned_rate")),
        ("risk_cost", "R_k, the cost of risk", "{0}_now + {0}_flows + {0}_interest - {0}_next"),
    ):
        each = [formula] * sheet.size if isinstance(formula, str) else formula
        sheet.define(f"{accounts}_{name}", f"{words}: {label}", [x.format(accounts) for x in each])


def _by_cause(sheet: Sheet, contract: Contract, standings: list[Standing]) -> None:
    """What instalments add to the cost of risk is shared as the exits are."""
    for number, cause in enumerate(contract.causes):
        q, claims = f"q_{number}", f"claims_{number}"
        chance = [f"AT(year.exit_{number}, k)" if each.state else "0" for each in standings]
        sheet.define(q, f"Chance of exit by {cause}", chance, "rate")
        at_risk = f"{q} * AT(tariff.at_risk_exit_{number}, k)"
        at_risks = [at_risk if each.state else "0" for each in standings]
        sheet.define(claims, f"Expected strain of {cause}", at_risks)
        sheet.define(f"risk_premium_{number}", f"Risk premium of {cause}", f"v * {claims}")
        share = f"IF(q > 0, RATIO({q}, q), {int(number == 0)})"
        cost = f"{claims} + {share} * (net_risk_cost - risk_premium / v)"
        sheet.define(f"risk_cost_{number}", f"Cost of risk of {cause}", cost)
