"""The sheet Dates: policy time at each moment that matters, and every reserve there."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from pipelines.explain.contract import Contract, Standing
from pipelines.explain.model.sheet import Book, Links, Sheet


@dataclass(frozen=True)
class Sheets:
    """The yearly sheets of one standing, on the premium basis and on the reserving basis."""

    rates: Sheet
    year: Sheet
    tariff: Sheet
    booked_year: Sheet
    booked: Sheet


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


def links_to(sheets: list[Sheets]) -> Links:
    """Links named as the fields, with a target for each place."""
    return {name: [getattr(each, name) for each in sheets] for name in vars(sheets[0])}


def dates_sheet(
    book: Book, title: str, contract: Contract, moments: list[Moment], sheets: list[Sheets]
) -> Sheet:
    """`<kind>_reserve` for each kind, the surrender value, and the share that it would buy."""
    note = "A date means the end of that day. Amounts are for one policy."
    sheet = Sheet(book, title, note, [moment.name for moment in moments])
    sheet.links = links_to(sheets)
    sheet.describe("read_from", "The sheet called tariff.", [x.tariff.title for x in sheets])
    sheet.give("day", "Date", (moment.day for moment in moments), "date", changeable=False)
    _policy_time(sheet, contract)
    for kind, words, counted in (
        ("net", "Net reserve", ledger("tariff", "net")),
        ("gross", "Gross reserve", ledger("tariff", "gross")),
        ("zillmer", "Zillmer reserve", ledger("tariff", "zillmer")),
        ("administration", "Administration reserve", ledger("tariff", "administration")),
        ("tariff", "Method on the premium basis", ledger("tariff", "method")),
        ("method", "Method on the reserving basis", ledger("booked", "method")),
    ):
        _interpolate(sheet, kind, words, counted)
    _surrender(sheet, contract)
    floors = {"zero": "0", "surrender_value": "surrender_value", "none": "method_reserve"}
    floor = floors[contract["reserve_floor"]]
    sheet.define("booked_reserve", "With the floor", f"MAX(method_reserve, {floor})")
    _paid_up(sheet)
    _on_exit(sheet, contract, moments)
    return sheet


def _on_exit(sheet: Sheet, contract: Contract, moments: list[Moment]) -> None:
    """What an exit or a death at a moment reads from its policy year."""
    if not contract.exit and not contract.changes:
        for name in ("claim_factor", "booked_claim_factor"):
            sheet.constant(name, 1)
        return
    sheet.define("benefit", "Benefit on death", "tariff.share * AT(rates.death_benefit, k)")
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


def ledger(link: str, kind: str) -> Ledger:
    """A kind of reserve on a linked sheet."""
    own = f"{link}.{kind}"
    benefits = int(kind != "administration")
    at_k = f"({benefits} * {link}.due_at_k + {own}_costs)"
    annuity = f"{benefits} * {link}.annuity"
    return Ledger(f"{own}_reserve", f"{own}_premium", at_k, annuity, f"{own}_spread")


def _policy_time(sheet: Sheet, contract: Contract) -> None:
    def line(name: str, label: str, formula: str) -> None:
        is_share = name in ("s", "premiums_due", "annuities_due")
        sheet.define(name, label, formula, "rate" if is_share else "whole", keep=formula != "0")

    rough = "12 * (YEAR(day) - YEAR(issue_date)) + MONTH(day) - MONTH(issue_date)"
    line("calendar_months", "Calendar months since issue", rough)
    months = "calendar_months - IF(EDATE(issue_date, calendar_months) > day, 1, 0)"
    line("months", "Months M to the last monthly anniversary", months)
    last = "EDATE(issue_date, months)"
    line("days", "Days from it, both counted", f"day - {last} + 1")
    line("month_days", "Days in that policy month", f"EDATE(issue_date, months + 1) - {last}")
    line("begun", "1 once the policy is issued", "IF(months < 0, 0, 1)")
    years = "(deferment + guarantee_term)" if contract.guarantee else "n"
    over = f"IF(months >= 12 * {years}, 1, 0)" if contract.ends_after else "0"
    line("over", "1 once the contract has run its course", over)
    line("k", "Policy year, from 0", f"IF(over == 1, {years} - 1, begun * INT(months / 12))")
    share = "(MOD(months, 12) + days / month_days) / 12"
    line("s", "Share of it that has passed", f"IF(over == 1, 1, begun * {share})")
    for name, term in (("premiums", "premium_frequency"), ("annuities", "annuity_frequency")):
        m = contract[term]
        share = "1" if m == 1 else f"(INT(MOD(months, 12) * {m} / 12) + 1) / {m}"
        share = f"IF(over == 1, 1, begun * {share})"
        has_any = name == "premiums" or contract["kind"] == "annuity"
        line(f"{name}_due", f"Share of its {name} that is due", share if has_any else "0")


def _interpolate(sheet: Sheet, kind: str, words: str, counted: Ledger) -> None:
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


def _surrender(sheet: Sheet, contract: Contract) -> None:
    unborne = "MAX(0, 1 - (k + s) / zillmer_spread_years)"
    unborne = f"tariff.paying * financed * {unborne}" if contract["zillmer_spread_years"] else "0"
    sheet.define("unborne", "Zillmer cost that a surrender does not yet bear", unborne)
    charge = "AT(rates.charge, k)"
    if contract["surrender_charge_at_end"] is not None:
        charge += f" + (surrender_charge_at_end - {charge}) * (k + s) / n"
    sheet.define("charge", "Surrender charge", charge, "rate")
    value = "MAX(tariff_reserve + unborne, 0) * (1 - charge)"
    sheet.define("surrender_value", "Surrender value", value)


def _paid_up(sheet: Sheet) -> None:
    benefits = Ledger("year.pv_benefits", at_k="year.due_at_k", annuity="year.annuity")
    _interpolate(sheet, "benefits", "Value of the full benefits", benefits)
    upkeep = Ledger("year.pv_upkeep", at_k="year.in_force", spread="year.spread")
    _interpolate(sheet, "upkeep", "Value of 1 a year", upkeep)
    funds = "MAX(surrender_value - gamma_policy * upkeep_reserve, 0)"
    cost = "benefits_reserve + gamma_sum * sum_assured * upkeep_reserve"
    to_pay = "AND(tariff.paying, year.pays, k + premiums_due < premium_years)"
    sheet.define(
        "share_bought",
        "Share of the benefits that would remain if premiums stopped",
        f"IF({to_pay}, IF({cost} > 0, {funds} / ({cost}), 0), tariff.share)",
        "rate",
    )
