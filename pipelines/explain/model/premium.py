"""The sheet Premium: the levels that make each reserve 0 at issue, or keep it at an alteration."""

from dataclasses import dataclass

from pipelines.explain.contract import Contract
from pipelines.explain.model.dates import Ledger, Moment, interpolate, policy_time
from pipelines.explain.model.sheet import Book, Sheet


@dataclass(frozen=True)
class Takeover:
    """What altered terms start from: the sheets of the old terms, and the new ones' values."""

    premium: Sheet
    reserves: Sheet
    values: Sheet
    has_premiums_left: bool


def values_sheet(
    book: Book, contract: Contract, moment: Moment, year: Sheet, rates: Sheet
) -> Sheet:
    """The present values of a sheet Year, interpolated to the day before an alteration."""
    note = f"The present values of {year.title} at the end of the day before the alteration."
    sheet = Sheet(book, "Altered", note, [moment.name])
    sheet.links = {"year": year, "rates": rates}
    sheet.give("day", "Date", [moment.day], "date", changeable=False)
    policy_time(sheet, [contract])
    yearly = int(contract["beta_timing"] == "yearly")
    first = (
        "IF(year.k == 0, year.pays, 0)"
        if contract["reserve_method"] == "full_preliminary_term"
        else "0"
    )
    year.define("first", "1 for the first year's premium", first.replace("year.", ""), "rate")
    year.define("pv_first", "Its present value", "first * premium_weight", "rate")
    for name, counted in {
        "benefits": Ledger("year.pv_benefits", at_k="year.due_at_k", annuity="year.annuity"),
        "pattern": Ledger("year.pv_pattern", premium="(0 - year.pattern)"),
        "steps": Ledger("year.pv_steps", premium="(0 - year.step)"),
        "first": Ledger("year.pv_first", premium="(0 - year.first)"),
        "upkeep": Ledger("year.pv_upkeep", at_k="year.in_force", spread="year.spread"),
        "yearly_pattern": Ledger("year.pv_yearly_pattern", at_k=f"{yearly} * year.pattern"),
        "yearly_steps": Ledger("year.pv_yearly_steps", at_k=f"{yearly} * year.step"),
        **{x: Ledger(f"year.pv_{x}") for x in ("pattern_refunds", "step_refunds", "claims")},
    }.items():
        interpolate(sheet, name, f"pv_{name}", counted)
        sheet.names[f"pv_{name}"] = sheet.names[f"{name}_reserve"]
    return sheet


def premium_sheet(
    book: Book, contract: Contract, issue: Sheet, rates: Sheet, takeover: Takeover | None
) -> Sheet:
    """`issue` is the year sheet of all alive."""
    note = f"The premiums of one policy, from the present values at k = 0 on {issue.title}."
    if takeover:
        note = (
            f"The premiums that keep the reserves of {takeover.reserves.title} (before.), from the "
            f"present values on {takeover.values.title} (then.). With none left, the old ones stay."
        )
    sheet = Sheet(book, "Premium", note, is_global=True)
    sheet.links = {"issue": (issue, 0), "year": issue, "rates": (rates, 0)}
    on = "then" if takeover else "issue"
    if takeover:
        sheet.links |= {"then": (takeover.values, 0), "before": (takeover.reserves, 0)}
        sheet.links["old"] = takeover.premium

    def level(name: str, label: str, owed: str, kept: str, held: str, given: str = "") -> None:
        """What is owed beyond the reserve that is held, over what a level of 1 brings in."""
        formula = f"RATIO({owed}, {kept})"
        if takeover and not takeover.has_premiums_left:
            formula = f"old.{name}"
        elif takeover:
            formula = f"RATIO({owed} - ({held}), {kept})"
            formula = f"MAX({formula}, 0)" if name.endswith("_level") else formula
        sheet.define(name, label, given or formula, keep=bool(takeover) and name == "net_level")

    owed = f"{on}.pv_benefits + {on}.pv_step_refunds - {on}.pv_steps"
    kept = f"{on}.pv_pattern - {on}.pv_pattern_refunds"
    given = "" if contract["valuation_premium"] is None else "valuation_premium"
    level("net_level", "The level P of the net premium", owed, kept, "before.net_reserve", given)
    sheet.define("yearly_costs", "Gamma costs of a year", "gamma_sum * sum_assured + gamma_policy")
    beta = f"beta * {on}.pv_{'yearly_' if contract['beta_timing'] == 'yearly' else ''}"
    owed += f" + {beta}steps + yearly_costs * {on}.pv_upkeep + claim_expense * {on}.pv_claims"
    kept += f" - {beta}pattern"
    alpha, first = "alpha_sum * sum_assured + alpha_policy", "issue.pattern / rates.premium_part"
    if not takeover:
        owed += f" + {alpha} + alpha_premium_sum * SUM(year.step)"
        kept += f" - alpha_first_premium * {first} - alpha_premium_sum * SUM(year.pattern)"
    office = "MAX(office_premium / (1 + premium_tax) - policy_fee, 0)"
    given = office if contract.terms.charges_office_premium else ""
    label = "The level G of the gross premium"
    level("gross_level", label, owed, kept, "before.gross_reserve", given)
    premiums = "(gross_level * SUM(year.pattern) + SUM(year.step))"
    alpha += f" + alpha_first_premium * gross_level * {first} + alpha_premium_sum * {premiums}"
    sheet.define("issue_costs", "Alpha costs", alpha)
    on_sum, on_premiums = (
        f"MIN({name}, zillmer_cap)" if "zillmer_cap" in book.names and contract[name] else name
        for name in ("zillmer_sum", "zillmer_premium_sum")
    )
    cost = (
        "old.zillmer_cost" if takeover else f"{on_sum} * sum_assured + {on_premiums} * {premiums}"
    )
    sheet.define("zillmer_cost", "The Zillmer cost Z", cost)
    method, annuity = contract["reserve_method"], f"{on}.pv_pattern"
    sheet.define("financed", "", "zillmer_cost" if method == "zillmer" else "0")
    label, held = (
        "The level that pays the Zillmer cost",
        "before.zillmer_reserve - before.net_reserve",
    )
    level("zillmer_loading", label, "0" if takeover else "zillmer_cost", annuity, held)
    label, held = "The level that pays the gamma costs", "before.administration_reserve"
    level("gamma_loading", label, f"yearly_costs * {on}.pv_upkeep", annuity, held)
    label, relief = (
        "The rise of the level that makes V_1 = 0",
        "issue.pv_pattern / issue.premium_weight",
    )
    if method != "full_preliminary_term":
        sheet.constant("later_rise", 0)
    elif takeover:
        held = "before.tariff_reserve - before.net_reserve"
        level("later_rise", label, "0", f"{annuity} - {relief} * then.pv_first", held)
    else:
        first_reserve = (
            "AT(year.pv_benefits + year.pv_step_refunds - year.pv_steps"
            " - net_level * (year.pv_pattern - year.pv_pattern_refunds), 1)"
        )
        sheet.define("later_rise", label, f"RATIO({first_reserve}, AT(year.pv_pattern, 1))")
    relief = f"later_rise * {relief}"
    sheet.define("first_relief", "What the first year's premium gives up for it", relief)
    return sheet
