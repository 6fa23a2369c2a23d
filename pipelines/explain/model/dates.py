"""The sheet Dates: policy time at each moment that matters, and every reserve there."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import NamedTuple

from pipelines.explain.contract import Contract, Standing
from pipelines.explain.model.rates import balance
from pipelines.explain.model.sheet import Book, Sheet


@dataclass(frozen=True)
class Sheets:
    """The yearly sheets of one standing, on the premium basis and on the reserving basis."""

    contract: Contract
    rates: Sheet
    year: Sheet
    tariff: Sheet
    booked_year: Sheet
    booked: Sheet

    @property
    def links(self) -> dict[str, Sheet]:
        return {name: sheet for name, sheet in vars(self).items() if isinstance(sheet, Sheet)}


@dataclass(frozen=True)
class Moment:
    """The end of a day, in a standing."""

    name: str
    day: date
    standing: Standing


class Ledger(NamedTuple):
    """Formulas of a reserve and of what it counts. `spread` is the part of `at_k` spent evenly."""

    reserve: str
    premium: str = "0"
    at_k: str = "0"
    annuity: str = "0"
    spread: str = "0"


def link(sheet: Sheet, sheets: list[Sheets]) -> None:
    """Gives each place its yearly sheets, and the names of its terms."""
    sheet.links |= {name: [each.links[name] for each in sheets] for name in sheets[0].links}
    sheet.scopes = [each.rates.scopes[0] for each in sheets]
    sheet.describe("read_from", "The sheet called tariff.", [x.tariff.title for x in sheets])


def dates_sheet(book: Book, title: str, moments: list[Moment], sheets: list[Sheets]) -> Sheet:
    """`<kind>_reserve` for each kind, the surrender value, and the share that it would buy."""
    note = "A date means the end of that day. Amounts are for one policy."
    sheet = Sheet(book, title, note, [moment.name for moment in moments])
    link(sheet, sheets)
    contracts = [each.contract for each in sheets]
    sheet.give("day", "Date", (moment.day for moment in moments), "date", changeable=False)
    policy_time(sheet, contracts)
    for kind, words, counted in (
        ("net", "Net reserve", ledger("tariff", "net")),
        ("gross", "Gross reserve", ledger("tariff", "gross")),
        ("zillmer", "Zillmer reserve", ledger("tariff", "zillmer")),
        ("administration", "Administration reserve", ledger("tariff", "administration")),
        ("tariff", "Method on the premium basis", ledger("tariff", "method")),
        ("method", "Method on the reserving basis", ledger("booked", "method")),
    ):
        interpolate(sheet, kind, words, counted)
    _surrender(sheet, contracts, moments)
    floors = {"zero": "0", "surrender_value": "surrender_value", "none": "method_reserve"}
    floor = floors[contracts[0]["reserve_floor"]]
    sheet.define("booked_reserve", "With the floor", f"MAX(method_reserve, {floor})")
    _paid_up(sheet, contracts)
    _on_exit(sheet, contracts, moments)
    return sheet


def _on_exit(sheet: Sheet, contracts: list[Contract], moments: list[Moment]) -> None:
    """What an exit or a death at a moment reads from its policy year."""
    contract = contracts[0]
    if not contract.exit and not contract.changes:
        for name in ("claim_factor", "booked_claim_factor"):
            sheet.constant(name, 1)
        return
    sums = [
        "AT(rates.death_benefit, k)" if x["loan_rate"] is None else balance(x, "months")
        for x in contracts
    ]
    sheet.define("benefit", "Benefit on death", [f"tariff.share * {x}" for x in sums])
    for accounts, link in (("net", "year"), ("method", "booked_year")):
        rate = technical_rate(contract, accounts)
        earns = [f"1 / AT({link}.v, k) - 1" if x["term_months"] else rate for x in contracts]
        sheet.define(f"{accounts}_rate", "What 1 earns in the policy year", earns, "rate")
    pattern, steps = (
        f"(AT(year.{part}_paid, k) + AT(year.{part}, k) * premiums_due)"
        for part in ("pattern", "step")
    )
    refund = f"AT(year.refundable, k) * tariff.paying * (gross_level * {pattern} + {steps})"
    sheet.define("refund", "Gross premiums that a death returns", refund)
    for name, link in (("claim_factor", "year"), ("booked_claim_factor", "booked_year")):
        label = "A claim of 1, valued at the year's end"
        sheet.define(name, label, f"AT({link}.claim_factor, k)", "rate")
    sheet.define("q", "Chance of an exit or a first death in the year", "AT(year.q, k)", "rate")
    for number, cause in enumerate(contract.causes if len(contract.causes) > 1 else ()):
        chance = [f"AT(year.exit_{number}, k)" if x.standing.state else "0" for x in moments]
        sheet.define(f"q_{number}", f"Chance of exit by {cause}", chance, "rate")


def technical_rate(contract: Contract, accounts: str) -> str:
    """The name of the rate at which a set of accounts accrues."""
    reserving = accounts == "method" and contract["reserve_basis"] is not None
    return "reserving_interest" if reserving else "interest"


def ledger(link: str, kind: str) -> Ledger:
    """A kind of reserve on a linked sheet."""
    own = f"{link}.{kind}"
    benefits = int(kind != "administration")
    at_k = f"({benefits} * {link}.due_at_k + {own}_costs)"
    annuity = f"{benefits} * {link}.annuity"
    return Ledger(f"{own}_reserve", f"{own}_premium", at_k, annuity, f"{own}_spread")


def policy_time(sheet: Sheet, contracts: list[Contract]) -> None:
    """From the line `day`, by the terms of each place."""

    def line(name: str, label: str, formula: str | Callable[[Contract], str]) -> None:
        each = [formula if isinstance(formula, str) else formula(x) for x in contracts]
        is_share = name in ("s", "premiums_due", "annuities_due")
        sheet.define(name, label, each, "rate" if is_share else "whole", keep=set(each) != {"0"})

    rough = "12 * (YEAR(day) - YEAR(issue_date)) + MONTH(day) - MONTH(issue_date)"
    line("calendar_months", "Calendar months since issue", rough)
    months = "calendar_months - IF(EDATE(issue_date, calendar_months) > day, 1, 0)"
    line("months", "Months M to the last monthly anniversary", months)
    last = "EDATE(issue_date, months)"
    line("days", "Days from it, both counted", f"day - {last} + 1")
    line("month_days", "Days in that policy month", f"EDATE(issue_date, months + 1) - {last}")
    line("begun", "1 once the policy is issued", "IF(months < 0, 0, 1)")
    line("over", "1 once the contract has run its course", _over)
    years = "IF(over == 1, {} - 1, begun * INT(months / 12))"
    line("k", "Policy year, from 0", lambda contract: years.format(_years(contract)))
    share = "(MOD(months, 12) + days / month_days) / (12 * AT(rates.length, k))"
    line("s", "Share of it that has passed", f"IF(over == 1, 1, begun * {share})")
    for name, of in (("premiums", "premium"), ("annuities", "annuity")):
        line(f"{name}_due", f"Share of its {name} that is due", partial(_due, of))


def _years(contract: Contract) -> str:
    return "(deferment + guarantee_term)" if contract.guarantee else "n"


def _over(contract: Contract) -> str:
    end = f"12 * {_years(contract)}"
    end = f"MIN({end}, term_months)" if contract["term_months"] else end
    return f"IF(months >= {end}, 1, 0)" if contract.ends_after else "0"


def _due(name: str, contract: Contract) -> str:
    if name == "annuity" and contract["kind"] != "annuity":
        return "0"
    m = contract[f"{name}_frequency"]
    share = "1" if m == 1 else f"(INT(MOD(months, 12) * {m} / 12) + 1) / {m}"
    if m > 1 and contract.departs("term_months", "premium_term_months"):
        share = f"MIN({share} / AT(rates.{name}_part, k), 1)"
    return f"IF(over == 1, 1, begun * {share})"


def interpolate(sheet: Sheet, kind: str, words: str, counted: Ledger) -> None:
    """(1−s)·V_k + s·V_{k+1} + N_k(s) − s·N_k."""
    reserve, (premium, at_k, annuity, spread) = counted[0], (f"AT({x}, k)" for x in counted[1:])
    due = f"{premium} * premiums_due - {annuity} * annuities_due - {at_k} * begun"
    due += f" + {spread} * (begun - s)"
    for name, label, formula in (
        ("now", "V_k", f"AT({reserve}, k)"),
        ("next", "V_k+1", f"AT(NEXT({reserve}), k)"),
        ("flows", "N_k, the year's premiums less payments", f"{premium} - {annuity} - {at_k}"),
        ("due", "N_k(s), the part of N_k that is due", due),
        (
            "reserve",
            "at the date",
            f"(1 - s) * {kind}_now + s * {kind}_next + {kind}_due - s * {kind}_flows",
        ),
    ):
        sheet.define(f"{kind}_{name}", f"{words}: {label}", formula, keep=kind == "net")


def _surrender(sheet: Sheet, contracts: list[Contract], moments: list[Moment]) -> None:
    elapsed = "(k + s * AT(rates.length, k))"
    unborne = f"tariff.paying * financed * MAX(0, 1 - {elapsed} / zillmer_spread_years)"
    unborne = unborne if contracts[0]["zillmer_spread_years"] else "0"
    sheet.define("unborne", "Zillmer cost that a surrender does not yet bear", unborne)
    charge = "AT(rates.charge, k)"
    sliding = f"{charge} + (surrender_charge_at_end - {charge}) * {elapsed} / tariff_years"
    charges = [charge if x["surrender_charge_at_end"] is None else sliding for x in contracts]
    sheet.define("charge", "Surrender charge", charges, "rate")
    sheet.define("worth", "What a surrender pays before it", "MAX(tariff_reserve + unborne, 0)")
    granted = {"opening": "opening_surrender_value", "closing": "surrender_value"}
    names = [granted.get(moment.name) for moment in moments]
    values = [
        f"granted_{x}" if x and contracts[0][x] is not None else "worth * (1 - charge)"
        for x in names
    ]
    sheet.define("surrender_value", "Surrender value", values)


def _paid_up(sheet: Sheet, contracts: list[Contract]) -> None:
    benefits = Ledger("year.pv_benefits", at_k="year.due_at_k", annuity="year.annuity")
    interpolate(sheet, "benefits", "Value of the full benefits", benefits)
    upkeep = Ledger("year.pv_upkeep", at_k="year.in_force", spread="year.spread")
    interpolate(sheet, "upkeep", "Value of 1 a year", upkeep)
    charges = ["charge" if x["paid_up_charge"] is None else "paid_up_charge" for x in contracts]
    sheet.define("funds", "What would buy a paid-up sum", [f"worth * (1 - {x})" for x in charges])
    funds = "MAX(funds - gamma_policy * upkeep_reserve, 0)"
    cost = "benefits_reserve + gamma_sum * sum_assured * upkeep_reserve"
    to_pay = "AND(tariff.paying, year.pays, k + premiums_due < premium_years)"
    sheet.define(
        "share_bought",
        "Share of the benefits that would remain if premiums stopped",
        f"IF({to_pay}, IF({cost} > 0, {funds} / ({cost}), 0), tariff.share)",
        "rate",
    )
