"""A contract from NAME=VALUE arguments and a run file."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import polars as pl

from pipelines.explain.contract import Contract
from schemas.balance import BONUS_TERMS
from schemas.errors import InputError, suggestion
from schemas.policy_source import setting_value
from schemas.product import TermValue, expected, term_value
from schemas.run_file import RunFile
from schemas.terms import ALTERABLE, KINDS, TERMS, Term, terms_of
from valuation.assumptions import Assumptions, Period
from valuation.model.alterations import as_earlier_terms
from valuation.validation.policies import Checked, check_policies

NO_PRODUCT = "(none)"
# What happened to a cover is checked against its last terms alone.
_EVENTS = {name for name, term in TERMS.items() if term.role == "event"} - {
    "issue_date",
    "altered_on",
}
_SAME_TERM = {"term": "term_months", "premium_term": "premium_term_months"}
_SAME_TERM |= {months: years for years, months in _SAME_TERM.items()}
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


def quoted_contract(
    run: RunFile, assumptions: Assumptions, arguments: Sequence[str]
) -> tuple[Contract, list[str]]:
    """The checked contract, and the warnings. Every date given counts as having come."""
    given, *alterations = _versions(arguments, assumptions.edition)
    terms: dict[str, Any] = {"policy_id": "quote", "issue_date": run.valuation_date}
    terms |= _file_defaults(run, given) | given
    if "product" not in terms:
        if "kind" not in terms:
            products = ", ".join(run.products) or "the run file has none"
            raise InputError(f"give product=NAME ({products}) or kind=NAME ({', '.join(KINDS)})")
        if "basis" not in terms and len(run.bases) != 1:
            raise InputError(f"basis is required without a product: one of {', '.join(run.bases)}")
        terms["product"] = NO_PRODUCT
        assumptions = replace(assumptions, products={NO_PRODUCT: {"basis": next(iter(run.bases))}})
    earlier: list[str] = []
    for changed in alterations:
        before = _checked({x: y for x, y in terms.items() if x not in _EVENTS}, assumptions)
        day, ends = changed["altered_on"], Contract(before.policies, assumptions, date.max).terms
        assert isinstance(day, date)
        if day <= terms.get("altered_on", terms["issue_date"]):
            raise InputError(
                f"altered_on={day}: expected a day after issue and earlier alterations"
            )
        if ends.time(day - timedelta(days=1), ends["term"]).over:
            raise InputError(f"altered_on={day}: the contract has ended by then")
        if day > terms.get("exit_date", day):
            raise InputError(f"altered_on={day}: the policy has left by then")
        earlier.append(as_earlier_terms(before.policies).item())
        replaced = {_SAME_TERM.get(name) for name in changed}
        terms = {name: x for name, x in terms.items() if name not in replaced} | changed
    if earlier:
        terms["earlier_terms"] = f"[{','.join(earlier)}]"
    checked = _checked(terms, assumptions)
    days = [value for name, value in terms.items() if TERMS[name].type == "date"]
    days += [date.fromisoformat(day) for day, _ in json.loads(terms.get("state_changes", "[]"))]
    contract = Contract(checked.policies, assumptions, max(days))
    warnings = checked.warnings["reason"].to_list()
    if contract.departs(*BONUS_TERMS):
        warnings.append("a quote is of the cover alone, and shows no bonus")
    return contract, warnings


def _checked(terms: dict[str, Any], assumptions: Assumptions) -> Checked:
    columns = (pl.Series(name, [value], TERMS[name].dtype) for name, value in terms.items())
    row = pl.DataFrame([pl.Series("file", ["quote"]), pl.Series("line", [1]), *columns])
    checked = check_policies(row, assumptions, Period(terms["issue_date"], terms["issue_date"]))
    if checked.faults.height:
        faults = checked.faults.select("column", "value", "reason").rows()
        raise InputError(*(_fault(*fault) for fault in faults))
    return checked


def _versions(arguments: Sequence[str], edition: int) -> list[dict[str, TermValue]]:
    """The terms as issued, and then those that follow each `altered_on` and change on that day."""
    groups: list[list[str]] = [[]]
    for argument in arguments:
        name, _, text = (part.strip() for part in argument.partition("="))
        groups += [[]] * (name.lower() == "altered_on" and bool(text))
        groups[-1].append(argument)
    first, *later = (_given(group, edition) for group in groups)
    for changed in later:
        if not any(name in ALTERABLE for name in changed):
            raise InputError(f"altered_on={changed['altered_on']}: give the new terms after it")
        for name in [x for x in changed if x not in (*ALTERABLE, "altered_on")]:
            if name in first:
                raise InputError(f"{name} is given twice, and cannot be altered")
            first[name] = changed.pop(name)
    return [first, *later]


def _given(arguments: Sequence[str], edition: int) -> dict[str, TermValue]:
    given, seen, faults = {}, set(), []
    for argument in arguments:
        typed, equals, text = (part.strip() for part in argument.partition("="))
        name = typed.lower()
        if not equals:
            faults.append(f'"{argument}": expected NAME=VALUE, such as entry_age=40')
        elif name not in TERMS:
            faults.append(f'unknown term "{typed}"{suggestion(name, TERMS)}')
        elif TERMS[name].edition > edition:
            faults.append(f"{name} needs edition = {TERMS[name].edition} in the run file")
        elif name == "earlier_terms":
            faults.append(
                "earlier_terms: give the terms as issued, then altered_on and the new ones"
            )
        elif name in seen:
            faults.append(f"{name} is given twice")
        elif text:
            try:
                given[name] = _value(TERMS[name], text)
            except ValueError:
                faults.append(_fault(name, text, _expected(TERMS[name])))
        seen.add(name)
    if faults:
        raise InputError(*faults)
    return given


def _value(term: Term, text: str) -> TermValue:
    text.encode()  # a ValueError where the shell passed on bytes that are no text
    if term.type == "date":
        return date.fromisoformat(text)
    is_number = term.type in ("whole", "number") and _NUMBER.fullmatch(text)
    return term_value(term, float(text) if is_number else text)


def _expected(term: Term) -> str:
    hint = " such as 2025-12-31" if term.type == "date" else ""
    if term.maximum is not None and term.maximum <= 1:
        hint = "; rates are fractions, so 2.5% is 0.025"
    return f"expected {expected(term)}{hint}"


def _file_defaults(run: RunFile, given: dict[str, TermValue]) -> dict[str, TermValue]:
    """What the run file fills in for every policy, unless it would overrule what is given."""
    overruling = {name.replace("birth_date", "entry_age") for name in given}
    overruling |= {"product"} if "kind" in given else set()
    defaults = run.policies.defaults if run.policies else {}
    return {
        name: setting_value(name, value)
        for name, value in defaults.items()
        if name in terms_of(run.edition) and name not in overruling
    }


def _fault(name: str, value: str | None, reason: str) -> str:
    if value is None:
        return reason if name in reason else f"{name}: {reason}"
    return f"{name}={value}: {reason}"
