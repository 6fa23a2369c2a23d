"""The sheets Reserve: each kind of reserve by the one recursion."""

from dataclasses import dataclass

from pipelines.explain.contract import Contract, Standing
from pipelines.explain.model.sheet import Book, Sheet, added
from pipelines.explain.model.terms import Footing
from pipelines.explain.model.ways import carried, state_title, ways
from pipelines.explain.states import who

_GAMMA = "(gamma_sum * sum_assured * share + gamma_policy)"
_UPKEEP = f"{_GAMMA} * year.in_force"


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
    sheet.define("v", "The discount over the year", "year.v", "rate")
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
