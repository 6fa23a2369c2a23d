"""The outside cases that need a whole table, translated from their own field names."""

import json
from datetime import date
from pathlib import Path

import pytest

from tests.library.figures import Figure

FILE = Path(__file__).resolve().parents[3] / "shared" / "cases" / "published.json"
CONVENTIONS = {"UDD": {}, "two-term Woolhouse for premiums": {"instalment_method": "two_term"}}
RENAMED = {
    "kind": "kind",
    "term": "term",
    "death_benefit": "sum_assured",
    "annuity": "sum_assured",
    "survival_benefit": "maturity_sum",
    "death_timing": "claims_paid",
    "premium_frequency": "premium_frequency",
}


def on_whole_tables():
    """None in a clone that has no outside cases beside it."""
    cases = json.loads(FILE.read_text(encoding="utf-8")) if FILE.exists() else []
    return [_figure(case) for case in cases if not _is_carried_over(case)]


def _is_carried_over(case):
    """Whether figures.py or test_published.py holds the case."""
    mortality = case["basis"]["mortality"]
    return (
        mortality["type"] != "table"
        or mortality["file"] == "tables/soa_ilt.csv"
        or case["id"] in ("cm1-select-endowment", "la-decreasing-midyear")
    )


def _figure(case):
    basis, quantity = case["basis"], case["quantity"]
    select = {"select_by": "attained_age"} if basis["mortality"].get("select") else {}
    return Figure(
        case["id"],
        quantity["name"],
        pytest.approx(case["expected"], rel=0, abs=case["tolerance"]),
        {"death": {"file": basis["mortality"]["file"], **select}},
        {"interest": basis["interest"], **CONVENTIONS[basis.get("fractional", "UDD")]},
        _terms(case["contract"]),
        quantity.get("t", 0),
    )


def _terms(contract):
    """A field that is unknown is an error."""
    terms = {}
    for field, value in contract.items():
        if field == "ages":
            (terms["entry_age"],) = value
        elif field == "start_date":
            terms["issue_date"] = date.fromisoformat(value)
        elif field == "tariff":
            terms |= _tariff(**value)
        else:
            terms[RENAMED[field]] = value
    return terms


def _tariff(**tariff):
    assert tariff["gamma_paid_up_of_sum"] == tariff["gamma_of_sum"]
    return {
        "alpha_premium_sum": tariff["alpha_of_premium_sum"],
        "zillmer_premium_sum": tariff["zillmer_of_premium_sum"],
        "beta": tariff["beta_of_annual_premium_yearly_in_advance"],
        "beta_timing": "yearly",
        "gamma_sum": tariff["gamma_of_sum"],
        "policy_fee": tariff["unit_cost"],
        "premium_tax": tariff["tax"],
        "reserve_method": "zillmer",
        "zillmer_spread_years": tariff["alpha_spread_years"],
        "surrender_charge": 1 - tariff["surrender_factor_start"],
        "surrender_charge_at_end": 1 - tariff["surrender_factor_end"],
    }
