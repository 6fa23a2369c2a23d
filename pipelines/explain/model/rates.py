"""The sheet Rates: by policy year, the rates of exit and what the contract promises."""

import math
from itertools import combinations

import numpy as np

from pipelines.explain.contract import Contract
from pipelines.explain.model.sheet import Book, Sheet, added, multiplied
from pipelines.explain.model.terms import Footing
from pipelines.recalculation.policy import due_months
from schemas.terms import of_life


def rates_sheet(book: Book, contract: Contract, footing: Footing) -> Sheet:
    """`q_<life>` is a life's chance of leaving; `cause_<number>` are its parts by cause."""
    note = (
        f"Year k runs from anniversary k to k+1. The rates are those of basis {footing.name}, "
        "after any selection and improvement."
    )
    if not footing.prices:
        note += " Years before the period for which its table has no rate hold 0, and are not used."
    sheet = Sheet(book, f"{footing.title}Rates", note, footing.n + 1, prefix=footing.prefix)
    sheet.give("k", "Anniversary", range(sheet.size), "whole", changeable=False)
    short = "IF(k == n - 1, (term_months - 12 * k) / 12, 1)" if contract["term_months"] else "1"
    sheet.define("length", "The year's length", short, "rate")
    sheet.define("v", "The discount over it", "full_v ** length", "rate")
    for life in contract.lives:
        age = contract[of_life("entry_age", life)]
        ages = range(age, age + sheet.size)
        sheet.give(f"age_{life}", f"Age of life {life}", ages, "whole", changeable=False)
        _life(sheet, contract, footing, life)
        leaves = f"q_{life}"
        if months := contract["term_months"]:
            stays = alive(sheet, contract, footing, life, months % 12 / 12).replace("rates.", "")
            leaves = f"IF(k == n - 1, 1 - {stays}, {leaves})"
        sheet.define(f"leaves_{life}", "The same within the year's length", leaves, "rate")
    for name, words in (("premium", "yearly premium"), ("annuity", "year's annuity")):
        cut = cut_short(contract, footing, name)
        share = f"IF(k == {cut[0]}, {cut[1]} / {contract[f'{name}_frequency']}, 1)" if cut else "1"
        sheet.define(f"{name}_part", f"The part of the {words} that falls due", share, "rate")
    _amounts(sheet, contract)
    if contract["loan_rate"] is not None:
        for month in range(12):
            owed = balance(contract, f"(12 * k + {month})")
            sheet.define(f"balance_{month}", f"The loan's balance in month {month + 1}", owed)
    if contract.surrender_cause is not None:
        _surrenders(sheet, contract, footing)
    return sheet


def cut_short(contract: Contract, footing: Footing, name: str) -> tuple[int, int] | None:
    """The year that has only some instalments of the `premium` or `annuity`, and their number."""
    until = footing.rates.premium_months if name == "premium" else contract["term_months"]
    if not until or not until % 12 or (name == "annuity" and contract["kind"] != "annuity"):
        return None
    return until // 12, len(due_months(contract[f"{name}_frequency"], until // 12, until))


def balance(contract: Contract, months: str) -> str:
    """What is owed of a loan after so many payments."""
    term = "term_months" if contract["term_months"] else "(12 * n)"
    left, v = f"MAX({term} - {months}, 0)", "(1 / (1 + loan_rate / 12))"
    share = f"IF(loan_rate == 0, {left} / {term}, (1 - {v} ** {left}) / (1 - {v} ** {term}))"
    return f"sum_assured * {share}"


def _surrenders(sheet: Sheet, contract: Contract, footing: Footing) -> None:
    """Which reserves are negative is an input, since the reserves themselves depend on it."""
    label = "0 where a surrender takes nothing, as where the net reserve V_k+1 is negative"
    sheet.give("has_value", label, footing.rates.surrender_shares[:, 0] != 0, "whole")
    charge = "charge"
    if contract["surrender_charge_at_end"] is not None:
        charge += " + (surrender_charge_at_end - charge) * (k + length) / tariff_years"
    label = "The share of V_k+1 that a surrender takes"
    sheet.define("surrender_share", label, f"has_value * (1 - ({charge}))", "rate")


def _life(sheet: Sheet, contract: Contract, footing: Footing, life: int) -> None:
    given = []
    for number, cause in enumerate(contract.causes):
        tables = " and ".join(table.name for table in footing.rates.tables_of(cause, life))
        given.append(f"table_cause_{number}" if number else f"table_q_{life}")
        rates = footing.rates.given(cause, life)
        sheet.give(given[-1], f"Rate of {cause} in table {tables}", rates, "rate")
    death = f"IF({given[0]} < 1, MIN(1, {given[0]} * mortality_factor * basis_factor), 1)"
    if len(given) == 1:
        sheet.define(f"q_{life}", f"Chance that life {life} dies", death, "rate")
        sheet.define("cause_0", "", f"q_{life}")
        return
    sheet.define("death_rate", "Rate of death with the factors", death, "rate")
    given[0] = "death_rate"
    if footing.basis.decrement_rates == "independent":
        certain = added(f"IF({rate} >= 1, 1, 0)" for rate in given)
        sheet.define("certain", "Causes that are certain", certain, "whole")
        sheet.define("p", "Chance of staying", multiplied(f"(1 - {x})" for x in given), "rate")
    for number, cause in enumerate(contract.causes):
        rate = _dependent(footing.basis.decrement_rates, given, given[number])
        rate = f"IF(death_rate >= 1, {int(number == 0)}, {rate})"
        sheet.define(f"cause_{number}", f"Chance of leaving by {cause}", rate, "rate")
    leave = added(f"cause_{number}" for number in range(len(given)))
    sheet.define("q_1", "Chance of leaving", f"MIN(1, {leave})", "rate")


def _dependent(given_as: str, rates: list[str], rate: str) -> str:
    if given_as == "dependent":
        return rate
    if given_as == "independent":
        by_force = f"RATIO((1 - p) * LN(1 - {rate}), LN(p))"
        return f"IF(certain > 0, IF({rate} >= 1, 1 / certain, 0), {by_force})"
    # ∫ Π(1 − u·q′) du over the year, multiplied out.
    others, integral = [other for other in rates if other != rate], "1"
    for size in range(1, len(rates)):
        products = added(map(multiplied, combinations(others, size)))
        integral += f" {'-' if size % 2 else '+'} {products} / {size + 1}"
    return f"{rate} * ({integral})"


def _amounts(sheet: Sheet, contract: Contract) -> None:
    for name, line in (
        ("benefit_schedule", "benefit_multiple"),
        ("premium_schedule", "premium_multiple"),
        ("surrender_charge_schedule", "charge"),
    ):
        if entries := contract.listed(name):
            by_year = (entries[min(k, len(entries) - 1)] for k in range(sheet.size))
            sheet.give(line, f"From {name}", by_year, "rate")
        else:
            sheet.define(line, "", "surrender_charge" if line == "charge" else "1")
    kind = contract["kind"]
    sheet.define(
        "benefit",
        "The year's annuity" if kind == "annuity" else "The year's benefit",
        "IF(AND(k >= deferment, k < n), (sum_assured + (k - deferment) * benefit_step)"
        " * (1 + benefit_growth) ** (k - deferment) * benefit_multiple, 0)",
    )
    sheet.define("death_benefit", "", "0" if kind in ("annuity", "pure_endowment") else "benefit")
    sheet.define("annuity", "", "benefit" if kind == "annuity" else "0")
    maturity = "PREVIOUS(benefit)" if contract["maturity_sum"] is None else "maturity_sum"
    matures = kind in ("endowment", "pure_endowment")
    sheet.define("maturity", "Maturity sum", f"IF(k == n, {maturity}, 0)" if matures else "0")
    sheet.define(
        "pattern",
        "The year's premium for a level of 1",
        "IF(k < premium_years, premium_multiple * (1 + premium_growth) ** k * premium_part, 0)",
        "rate",
    )
    within = "IF(AND(k >= deferment, k < deferment + guarantee_term), 1, 0)"
    within = within if contract["guarantee_term"] else "0"
    sheet.define("guaranteed", "1 within the guarantee", within, "whole")


def alive(sheet: Sheet, contract: Contract, footing: Footing, life: int, time: float) -> str:
    """The chance that a life is still there at this time of the year, for a linked sheet."""
    q, rule = f"q_{life}", footing.basis.fractional_ages
    if time in (0, 1) or rule == "udd":
        return f"(1 - {fraction(time)} * rates.{q})"
    u, when = fraction(time), f"{time:.4f}"
    name = f"alive_{life}_at_{when[2:]}"
    if name not in sheet.names:
        share = f"share_{life}_at_{when[2:]}"
        if rule == "exact":
            shares = footing.rates.law_shares(life, np.array([time]))[:, 0]
            sheet.give(share, f"The law's share of the year's deaths by k+{when}", shares, "rate")
        formulas = {
            "constant_force": f"(1 - {q}) ** {u}",
            "balducci": f"(1 - {q}) / (1 - (1 - {u}) * {q})",
            "exact": f"1 - {q} * {share}",
        }
        sheet.define(name, f"Chance that life {life} reaches k+{when}", formulas[rule], "rate")
    return f"rates.{name}"


def fraction(time: float) -> str:
    """A time of the year for a formula: in twelfths where it is a whole month."""
    months = round(12 * time)
    return f"({months} / 12)" if math.isclose(12 * time, months) else repr(time)
