"""`explain` as a table: the terms, the rows, and how the period's figures follow from them."""

from collections.abc import Mapping
from datetime import timedelta

import polars as pl

from pipelines.explain.model.build import Model
from pipelines.explain.model.formula import EPOCH
from pipelines.explain.model.sheet import Sheet
from pipelines.explain.moves import Moves
from pipelines.explain.screen import (
    is_booked_apart,
    money,
    paragraph,
    print_alterations,
    print_blocks,
    print_terms,
    print_years,
)
from pipelines.explain.stored import StoredPolicy
from schemas.results import BOOKED_IDENTITY, NET_IDENTITY

_TIME = {
    "day": "date",
    "months": "M, whole months since issue",
    "days": "d, days into the next month",
    "month_days": "D, days of that month",
    "k": "k = M div 12",
    "s": "s = (M + d/D)/12 - k",
    "net_now": "V(k)",
    "net_next": "V(k+1)",
    "net_flows": "N, year's premiums less annuity",
    "net_due": "N(s), the part that is due",
    "net_reserve": "reserve",
}
_BOOKED_TIME = {
    "tariff_reserve": "by the method, premium basis",
    "method_reserve": "by the method, reserving basis",
    "booked_reserve": "booked, with the floor",
    "surrender_value": "surrender value",
}
_ACCRUAL = {
    "w": "w, share in the period",
    "net_premium": "yearly premium",
    "premiums_due": "share of premiums due in it",
    "net_annuity": "yearly annuity",
    "annuities_due": "share of annuities due in it",
    "net_at_k": "else paid at k",
    "net_now": "V(k)",
    "net_next": "V(k+1)",
    "net_interest": "I(i), at the technical rate",
    "net_earned": "I(i'), at the earned rate",
    "net_risk_cost": "R = V(k) + N + I(i) - V(k+1)",
}
_ALWAYS = (*_TIME, "booked_reserve", "w", "net_interest", "net_earned", "net_risk_cost")
_EVENTS = {
    "paid": "paid on the exit",
    "net_jump": "J, new state's reserve less the old one's",
    "net_cut_off": "N - N(s), which the claim cuts off",
    "net_delay": "delay: interest to the year's end on a claim or J",
    "net_strain": "strain",
}
_ALTERATIONS = {
    "net_single": "net single premium, or refund",
    "gross_single": "gross single premium, or refund",
}
_NET = {
    "premiums": "yearly premiums * shares due",
    "benefits": "annuities, maturity and exit",
    "technical_interest": "sum of w*I(i), less any delay",
    "risk_cost": "sum of w*R",
    "gain_interest": "sum of w*(I(i') - I(i))",
    "gain_risk": "risk_cost - strain",
    "gain_surrender": "reserve released - its value",
    "technical_gain": "the three gains",
    "gain_savings": "gain_interest - (i'-i)*w*risk_premium",
    "gain_insurance": "interest and risk gain - gain_savings",
    "unearned_premium": "N(s) - s*N, of the premiums",
    "loss_variance": "interpolated with s",
}
_BOOKED = {
    "booked_gain_interest": "as above, on the booked reserve",
    "booked_gain_risk": "as above, on the booked reserve",
    "booked_gain_surrender": "as above, on the booked reserve",
    "loadings": "gross premiums - what the method counts",
    "gain_expenses": "loadings - expenses",
    "floor_change": "closing - opening effect of the floor",
    "new_business_strain": "set aside at issue",
    "booked_gain": "the four gains - the last two lines",
}


def print_explanation(policy: StoredPolicy, rows: pl.DataFrame, model: Model | None) -> None:
    """The steps come from a separate calculation, and the figures they lead to from the store."""
    contract, manifest, result = policy.contract, policy.run.manifest, policy.result
    currency = f", in {policy.currency}" if policy.currency else ""
    cover = f", cover {policy.cover}" if policy.cover else ""
    paragraph(
        f"Policy {result['policy_id']}{cover}: {result['status']} at {manifest.valuation_date}"
        f"{currency} (run {manifest.run_id})"
    )
    print_terms(contract)
    if not policy.is_alone:
        paragraph("The workings are of the cover alone, in its own currency and before any bonus.")
    print_alterations(contract, manifest.opening_date)
    print_years(contract, rows)
    names = ["net_single_premium", "net_premium", *["gross_premium"] * contract.has_costs]
    _print_stored(policy, "At issue", dict.fromkeys(names, ""))
    if result["status"] in ("ended_earlier", "not_yet_issued"):
        paragraph("The policy was not in force in the period, so all its other figures are 0.")
        return
    booked = is_booked_apart(contract, rows) or bool(result["expenses"])
    if model:
        _print_model(policy, model, booked)
    else:
        Moves(contract, manifest.opening_date).show()
    _print_stored(policy, "The period", _NET)
    if policy.by_cause:
        by_cause = (
            (name, [money(contract, row[name]) for row in policy.by_cause.values()])
            for name in ("risk_premium", "risk_cost", "gain_risk")
        )
        title = "By transition" if contract.basis.transitions else "By cause"
        print_blocks([(title, list(policy.by_cause)), *by_cause], keys=1, words=True)
    _print_identity(policy, "The identity", NET_IDENTITY)
    if booked:
        _print_stored(policy, "The period, as booked", _BOOKED)
        _print_identity(policy, "The booked identity", BOOKED_IDENTITY)


def _print_model(policy: StoredPolicy, model: Model, booked: bool) -> None:
    if model.dates is None or model.period is None:
        return
    paragraph("reserve = (1-s)*V(k) + s*V(k+1) + N(s) - s*N")
    if any(terms["term_months"] for terms in policy.contract.versions):
        paragraph(
            "A last year of L months has L in place of 12 in s, and (1+r)^(L/12) - 1 in place of r."
        )
    _print_steps(policy, "Policy time", model.dates, _TIME | (_BOOKED_TIME if booked else {}))
    technical, earned = (model.book.sheets[0].values(x)[0] for x in ("interest", "earned_rate"))
    paragraph("I(r) = r*V(k) + interest at r on the year's payments, to its end")
    paragraph(f"i = {technical:.10g} is the technical rate, and i' = {earned:.10g} the earned one")
    _print_steps(policy, "Policy years in the period", model.period, _ACCRUAL)
    if policy.result["actual_exits"]:
        paragraph("strain = J + paid + delay, and where the contract ends - V(k+1) + N - N(s)")
    _print_steps(policy, "Exits and deaths", model.figures, _EVENTS)
    _print_steps(policy, "Alterations in the period", model.figures, _ALTERATIONS)


def _print_steps(policy: StoredPolicy, title: str, sheet: Sheet, labels: Mapping[str, str]) -> None:
    contract = policy.contract

    def cell(name: str, value: float) -> str:
        if name == "day":
            return str(EPOCH + timedelta(days=value))
        if name in ("s", "w", "premiums_due", "annuities_due"):
            return f"{value:z.6f}"
        is_whole = name in ("months", "days", "month_days", "k")
        return f"{value:z.0f}" if is_whole else money(contract, contract["count"] * value)

    # A line that is 0 throughout, or is another one over again, says nothing.
    first = {sheet.names[name]: name for name in reversed(list(labels))}
    shown = [
        name
        for name in labels
        if name in _ALWAYS or (any(sheet.values(name)) and first[sheet.names[name]] == name)
    ]
    if not shown:
        return
    columns = [(title, [labels[name] for name in shown])]
    for place, heading in enumerate(sheet.headings):
        columns.append((heading, [cell(name, sheet.values(name)[place]) for name in shown]))
    print_blocks(columns, keys=1, words=True)


def _source(policy: StoredPolicy) -> str:
    return "Stored" if policy.is_alone else "Cover alone"


def _print_stored(policy: StoredPolicy, title: str, notes: Mapping[str, str]) -> None:
    amounts = [money(policy.contract, policy.result[name]) for name in notes]
    how = [("How", list(notes.values()))] if any(notes.values()) else []
    print_blocks(
        [(title, list(notes)), *how, (_source(policy), amounts)], keys=1 + len(how), words=True
    )


def _print_identity(policy: StoredPolicy, title: str, identity: Mapping[str, int]) -> None:
    names = [f"{'+' if sign > 0 else '-'} {name}" for name, sign in identity.items()]
    amounts = [money(policy.contract, policy.result[name]) for name in identity]
    residual = sum(sign * policy.result[name] for name, sign in identity.items())
    columns = [(title, [*names, "= residual"]), (_source(policy), [*amounts, f"{residual:z.1e}"])]
    print_blocks(columns, keys=1, words=True)
