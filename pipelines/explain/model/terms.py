"""The sheet Policy: the contract's terms and the bases' settings, as defined names."""

from dataclasses import dataclass

from pipelines.explain.contract import Contract
from pipelines.explain.model.formula import Style
from pipelines.explain.model.sheet import Book, Sheet, added
from pipelines.explain.states import who
from pipelines.recalculation.chances import Chances
from pipelines.recalculation.tariff import Tariff
from schemas.basis import Basis
from schemas.terms import MAX_AMOUNT, TERMS

_YEARS = ("deferment", "premium_term", "guarantee_term", "premium_refund_from_year")
_FIXED = (
    *_YEARS,
    "premium_refund_until_year",
    "zillmer_spread_years",
    "issue_date",
    "term_months",
    "premium_term_months",
)
_OFFICE = ("policy_fee", "premium_tax", "office_premium")
# Other lines have the names of these terms.
_RENAMED = {"count": "policies"}
_RENAMED |= {
    x: f"granted_{x}" for x in ("paid_up_sum", "surrender_value", "opening_surrender_value")
}


@dataclass(frozen=True)
class Footing:
    """A basis in its role. Its global names start with `prefix`, and its sheets' with `title`."""

    name: str
    basis: Basis
    rates: Chances
    prefix: str
    title: str

    @property
    def n(self) -> int:
        return self.rates.n

    @property
    def prices(self) -> bool:
        """Whether this is the premium basis."""
        return not self.prefix


def footings(contract: Contract, tariff: Tariff) -> list[Footing]:
    """The premium basis, and the reserving basis if there is one."""
    roles = (
        ("basis", tariff.on, "", ""),
        ("reserve_basis", tariff.reserved_on, "reserving_", "Booked "),
    )
    return [
        Footing(contract[role], rates.basis, rates, prefix, title)
        for role, rates, prefix, title in roles
        if contract[role] is not None
    ]


def policy_sheet(book: Book, contract: Contract, bases: list[Footing]) -> Sheet:
    """Terms at their default get no cell, and so drop out of the formulas."""
    note = "The terms of one policy and the settings of its bases. Formulas use these names."
    sheet = Sheet(book, "Policy", note, is_global=True)
    for name, term in TERMS.items():
        key, value = _RENAMED.get(name, name), contract[name]
        is_input = term.type == "number" or name in (*_FIXED, "count")
        is_input &= name not in _OFFICE or contract.terms.charges_office_premium
        if is_input and (contract.departs(name) or name == "mortality_factor"):
            style: Style = "money" if term.maximum == MAX_AMOUNT else "rate"
            style = "date" if term.type == "date" else "whole" if term.type == "whole" else style
            sheet.give(key, term.description, [value], style, changeable=name not in _FIXED)
        elif is_input:
            sheet.constant(key, value or 0)
        elif contract.departs(name) and name != "earlier_terms":
            sheet.describe(name, term.description, [str(value)])
    _multiples(sheet, contract)
    for footing in bases:
        _basis(sheet, contract, footing)
    given = (*(footing.basis.earned_rate for footing in bases), contract.assumptions.earned_rate)
    earned = next((rate for rate in given if rate is not None), None)
    if earned is None:
        sheet.define("earned_rate", "No earned rate is given", "interest", "rate", keep=True)
    else:
        sheet.give("earned_rate", "What the assets really earned", [earned], "rate")
    cap = contract.assumptions.zillmer_cap
    if cap is not None and contract.departs("zillmer_sum", "zillmer_premium_sum"):
        sheet.give("zillmer_cap", "The most that a Zillmer rate may be", [cap], "rate")
    return sheet


def _multiples(sheet: Sheet, contract: Contract) -> None:
    shared = contract.departs("annuity_by_survivors", "annuity_shares")
    for state, multiple in enumerate(contract.states.annuity):
        name = f"annuity_share_{state}"
        if shared and multiple:
            sheet.give(name, f"Multiple of the annuity for {who(state)}", [multiple], "rate")
        else:
            sheet.constant(name, multiple)
    named = contract.listed("benefit_by_cause") or {}
    for number, cause in enumerate(contract.causes):
        name = f"benefit_share_{number}"
        if cause in named:
            sheet.give(name, f"Multiple of the benefit on {cause}", [named[cause]], "rate")
        else:
            sheet.constant(name, number == 0)


def _basis(sheet: Sheet, contract: Contract, footing: Footing) -> None:
    basis, own = footing.basis, footing.prefix
    i, of = f"{own}interest", f"of basis {footing.name}"
    for name in ("fractional_ages", "instalment_method", "decrement_rates"):
        if name != "decrement_rates" or basis.decrements:
            sheet.describe(f"{own}{name}", f"A convention {of}", [getattr(basis, name)])
    sheet.give(i, f"The technical rate i {of}", [basis.interest], "rate")
    if basis.mortality_factor == 1:
        sheet.constant(f"{own}basis_factor", 1)
    else:
        sheet.give(f"{own}basis_factor", f"Multiplies q {of}", [basis.mortality_factor], "rate")
    years = "Years to the end of the contract, or of the table"
    sheet.give(f"{own}n", years, [footing.n], "whole", changeable=False)
    if footing.prices:
        years = "term_months / 12" if contract["term_months"] else "n"
        sheet.define("tariff_years", "The term in years", years, "rate")
    premium_years = f"MIN(premium_term, {own}n)" if contract["premium_term"] else f"{own}n"
    sheet.define(f"{own}premium_years", "Years of premiums", premium_years, "whole")
    sheet.define(f"{own}v", "The discount for a year", f"1 / (1 + {i})", "rate")
    sheet.define(f"{own}full_v", "", f"{own}v")
    periods = contract["claim_frequency"]
    factors = {
        "end_of_year": "1",
        "immediate": f"IF({i} == 0, 1, {i} / LN(1 + {i}))",
        "mid_year": f"(1 + {i}) ** 0.5",
        "end_of_period": f"{added(f'(1 + {i}) ** ({j} / {periods})' for j in range(periods))}"
        f" / {periods}",
    }
    label = "A claim of 1, valued at the year's end, with exits spread evenly"
    sheet.define(f"{own}even_claim_factor", label, factors[contract["claims_paid"]], "rate")
