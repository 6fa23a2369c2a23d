"""The sheet Premium, and the sheets Reserve: each kind of reserve by the one recursion."""

from dataclasses import dataclass

from pipelines.explain.contract import Contract, Standing
from pipelines.explain.model.sheet import Book, Sheet, added
from pipelines.explain.model.terms import Footing
from pipelines.explain.model.year import carried, state_title, ways
from pipelines.explain.states import who

_GAMMA = "(gamma_sum * sum_assured * share + gamma_policy)"
_UPKEEP = f"{_GAMMA} * year.in_force"


def premium_sheet(book: Book, contract: Contract, issue: Sheet) -> Sheet:
    """The premiums that make the reserve at issue 0. `issue` is the year sheet of all alive."""
    note = f"The premiums of one policy, from the present values at k = 0 on {issue.title}."
    sheet = Sheet(book, "Premium", note, is_global=True)
    sheet.links = {"issue": (issue, 0), "year": issue}
    owed = "issue.pv_benefits + issue.pv_step_refunds - issue.pv_steps"
    kept = "issue.pv_pattern - issue.pv_pattern_refunds"
    sheet.define("net_level", "The level P that makes V_0 = 0", f"RATIO({owed}, {kept})")
    label = "Gamma costs of a year"
    sheet.define("yearly_costs", label, "gamma_sum * sum_assured + gamma_policy")
    beta = f"beta * issue.pv_{'yearly_' if contract['beta_timing'] == 'yearly' else ''}"
    owed += (
        " + alpha_sum * sum_assured + alpha_policy + alpha_premium_sum * SUM(year.step)"
        f" + {beta}steps + yearly_costs * issue.pv_upkeep + claim_expense * issue.pv_claims"
    )
    kept += (
        f" - {beta}pattern - alpha_first_premium * issue.pattern"
        " - alpha_premium_sum * SUM(year.pattern)"
    )
    sheet.define("gross_level", "The level G that pays the costs too", f"RATIO({owed}, {kept})")
    premiums = "(gross_level * SUM(year.pattern) + SUM(year.step))"
    sheet.define(
        "issue_costs",
        "Alpha costs",
        "alpha_sum * sum_assured + alpha_policy + alpha_first_premium * gross_level * issue.pattern"
        f" + alpha_premium_sum * {premiums}",
    )
    on_sum, on_premiums = (
        f"MIN({name}, zillmer_cap)" if "zillmer_cap" in book.names and contract[name] else name
        for name in ("zillmer_sum", "zillmer_premium_sum")
    )
    cost = f"{on_sum} * sum_assured + {on_premiums} * {premiums}"
    sheet.define("zillmer_cost", "The Zillmer cost Z", cost)
    method = contract["reserve_method"]
    sheet.define("financed", "", "zillmer_cost" if method == "zillmer" else "0")
    for name, words, value in (
        ("zillmer", "the Zillmer cost", "zillmer_cost"),
        ("gamma", "the gamma costs", "yearly_costs * issue.pv_upkeep"),
    ):
        loading = f"RATIO({value}, issue.pv_pattern)"
        sheet.define(f"{name}_loading", f"The level that pays {words}", loading)
    first_reserve = (
        "AT(year.pv_benefits + year.pv_step_refunds - year.pv_steps"
        " - net_level * (year.pv_pattern - year.pv_pattern_refunds), 1)"
    )
    rise = f"RATIO({first_reserve}, AT(year.pv_pattern, 1))"
    rise = rise if method == "full_preliminary_term" else "0"
    sheet.define("later_rise", "The rise of the level that makes V_1 = 0", rise)
    relief = "RATIO(later_rise * issue.pv_pattern, issue.premium_weight)"
    sheet.define("first_relief", "What the first year's premium gives up for it", relief)
    return sheet


@dataclass(frozen=True)
class _Method:
    """What a reserve counts: the yearly premium, the costs at k, and the level that is refunded."""

    words: str
    premium: str
    costs: str = "0"
    level: str = "net_level"
    benefits: str = "benefits"


def _methods(contract: Contract) -> dict[str, _Method]:
    def loaded(level: str) -> str:
        return f"net_premium + paying * ({level}) * year.pattern"

    yearly = int(contract["beta_timing"] == "yearly")
    return {
        "net": _Method("Net", "paying * (net_level * year.pattern + year.step)"),
        "gross": _Method(
            "Gross",
            f"charged * (1 - {1 - yearly} * beta)",
            f"IF(k == 0, issue_costs, 0) + {_UPKEEP} + {yearly} * beta * charged",
            "gross_level",
            "benefits + claim_expense * IF(paying, year.each_claim, year.each_paid_up_claim)",
        ),
        "zillmer": _Method("Zillmer", loaded("zillmer_loading")),
        "administration": _Method(
            "Administration", "paying * gamma_loading * year.pattern", _UPKEEP, "", "0"
        ),
        "zillmer_booked": _Method("Booked", loaded("zillmer_loading + gamma_loading"), _UPKEEP),
        "full_preliminary_term": _Method(
            "Booked", f"{loaded('later_rise')} - paying * year.pays * IF(k == 0, first_relief, 0)"
        ),
    }


def reserve_sheet(
    book: Book,
    contract: Contract,
    footing: Footing,
    standing: Standing,
    year: Sheet,
    others: dict[int, Sheet],
) -> Sheet:
    """Each reserve has `<kind>_premium`, `_costs`, `_spread` and `_reserve`; `method` is booked."""
    state, paid_up = standing.state, standing.paid_up
    title = f"{footing.title}{'Paid-up' if paid_up else 'Reserve'}{state_title(contract, state)}"
    note = (
        f"V_k = the year's benefits and costs - its premiums + v * E V_k+1, for {who(state)}, "
        f"on basis {footing.name}. Here year. is the sheet {year.title}."
    )
    sheet = Sheet(book, title, note, year.size, prefix=footing.prefix)
    sheet.links = {"year": year, **{f"state_{s}": other for s, other in others.items()}}
    sheet.define("k", "Anniversary", "year.k", "whole")
    sheet.constant("paying", not paid_up)
    sheet.define("share", "", "paid_up_share" if paid_up else "1")
    sheet.define("benefits", "All benefits of the year, valued at k", "share * year.benefits")
    sheet.define("annuity", "The year's annuity, as if in advance", "share * year.annuity")
    sheet.define("due_at_k", "Else due at k", "share * year.due_at_k")
    methods = _methods(contract)
    booked = methods[contract["reserve_method"].replace("zillmer", "zillmer_booked")]
    sheet.define("net_premium", "Net premium of the year", methods["net"].premium)
    charged = "paying * (gross_level * year.pattern + year.step)"
    sheet.define("charged", "Gross premium of the year", charged)
    if footing.prices:
        _reserve(sheet, contract, state, "net", methods["net"])
        _risk(sheet, contract, state)
        for kind in ("gross", "zillmer", "administration"):
            _reserve(sheet, contract, state, kind, methods[kind])
    _reserve(sheet, contract, state, "method", booked)
    return sheet


def _refund(level: str) -> str:
    return f"paying * ({level} * year.pattern_refund + year.step_refund)" if level else "0"


def _reserve(sheet: Sheet, contract: Contract, state: int, kind: str, method: _Method) -> None:
    if kind != "net":
        label = f"The premium that the {method.words.lower()} reserve counts"
        sheet.define(f"{kind}_premium", label, method.premium)
    sheet.define(f"{kind}_costs", f"{method.words} reserve's costs at k", method.costs)
    spread = f"{_GAMMA} * year.spread" if _UPKEEP in method.costs else "0"
    sheet.define(f"{kind}_spread", "The part of those that is spent evenly over the year", spread)
    refunds = f"v * year.exit_0 * {_refund(method.level)}" if ways(contract, state) else "0"
    sheet.define(
        f"{kind}_reserve",
        f"{method.words} reserve V_k",
        f"{method.benefits} + {refunds} + {kind}_costs - {kind}_premium * year.premium_weight"
        f" + {carried(contract, state, f'{kind}_reserve', 'year.')}",
    )


def _risk(sheet: Sheet, contract: Contract, state: int) -> None:
    """The premium split and Hattendorff's variance."""
    moves = ways(contract, state)
    sheet.constant("at_risk_exit_0", 0)
    for way in moves:
        claim = "0" if way.cause is None else f"share * year.claim_{way.cause}"
        if way.cause is not None and way.cause == contract.surrender_cause:
            claim = "year.surrender_share * NEXT(net_reserve)"
        refund = _refund("net_level" if way.cause == 0 else "")
        at_risk = f"{claim} + {refund} + {way.after('net_reserve')} - NEXT(net_reserve)"
        sheet.define(f"at_risk_{way.chance}", f"Amount at risk on {way.words}", at_risk)
    expected = added(f"year.{way.chance} * at_risk_{way.chance}" for way in moves)
    sheet.define("risk_premium", "Risk premium", f"v * {expected}")
    sheet.define(
        "savings_premium",
        "Savings premium",
        "v * NEXT(net_reserve) - net_reserve + share * (year.benefits - year.claims_value)",
    )
    squares = added(f"year.{way.chance} * at_risk_{way.chance} ** 2" for way in moves)
    later = carried(contract, state, "variance", "year.", stay="p")
    variance = f"v ** 2 * {squares} - risk_premium ** 2 + v * {later}"
    sheet.define("variance", "Variance of the future loss", variance)
