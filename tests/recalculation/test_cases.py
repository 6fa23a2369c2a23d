"""The recalculation alone on real histories and states, against figures worked out elsewhere."""

import csv
import json
import math
from datetime import date

import numpy as np
import pytest
from scipy.linalg import expm

from pipelines.job.stored import from_run_file
from pipelines.recalculation.figures import recalculate
from pipelines.recalculation.kolmogorov import Equations
from schemas.product import term_value
from schemas.terms import TERMS
from tests.engine.books import YEAR, assume
from tests.recalculation.test_figures import FLAT, ISSUED, figures
from valuation.tables import Table

SHORT = {"kind": "endowment", "term": 3, "premium_term": 3}


def covers(folder, products):
    """Each policy's last row as checked terms, with the rows before it as `earlier_terms`."""
    found = {}
    for row in csv.DictReader((folder / "policies.csv").open()):
        read = {"date": date.fromisoformat, "whole": int, "number": float}
        terms = {x: term_value(TERMS[x], y) for x, y in products[row["product"]].items()}
        terms |= {x: read.get(TERMS[x].type, str)(y) for x, y in row.items() if y}
        if "term_months" in terms:
            terms["term"] = math.ceil(terms["term_months"] / 12)
        if before := found.get(row["policy_id"]):
            terms["earlier_terms"] = json.dumps([before | {"issue_date": None}])
        found[row["policy_id"]] = terms
    return found


@pytest.mark.parametrize("case", ["real-book/alterations", "real-book/months", "states"])
def test_the_outside_cases(shared, case):
    folder = shared / "cases" / case
    run, assumptions = from_run_file(folder / "run.toml")
    policies = covers(folder, run.products)
    for row in csv.DictReader((folder / "expected.csv").open()):
        terms = policies[row.pop("policy_id")]
        found = recalculate(terms, assumptions, YEAR).figures
        for name, figure in row.items():
            assert found[name] == pytest.approx(float(figure), abs=1e-9 * terms["sum_assured"])


def test_a_last_half_year_by_hand():
    """With q = 0.1, 0.9 reach the short year, and 5% of them die in it."""
    found = figures(assume(0.21, FLAT), kind="term", term=2, term_months=18)
    assert found["net_single_premium"] == pytest.approx(100 / 1.21 + 0.9 * 50 / 1.21 / 1.1)


def test_a_loan_without_interest_pays_the_mean_balance():
    found = figures(assume(0.0, FLAT), kind="term", term=1, loan_rate=0.0, sum_assured=1200.0)
    assert found["net_premium"] == pytest.approx(0.1 * 650)


def test_a_higher_sum_with_no_premium_left_costs_a_single_premium():
    before = {"kind": "endowment", "term": 3, "premium_term": 1, "sum_assured": 400.0}
    altered = {"altered_on": date(2025, 1, 1), "earlier_terms": json.dumps([before])}
    terms = SHORT | altered | {"premium_term": 1, "issue_date": date(2024, 1, 1)}
    found = figures(assume(0.0, FLAT), **terms)
    assert (found["opening_reserve"], found["premiums"]) == pytest.approx((400, 600))
    assert found["gain_surrender"] == pytest.approx(0)


@pytest.mark.parametrize(("month", "owed", "ahead"), [(11, 2, 0), (13, 0, 0), (16, 0, 3)])
def test_premiums_in_arrears_and_in_advance(month, owed, ahead):
    paid_to = date(2025 + (month - 1) // 12, (month - 1) % 12 + 1, 1)
    terms = SHORT | {"premium_frequency": 12, "paid_to_date": paid_to}
    found = figures(assume(), **terms, gross_premium_from="office", office_premium=1200.0)
    assert found["premiums_receivable"] == pytest.approx(100 * owed)
    assert found["premiums_in_advance"] == pytest.approx(100 * ahead)


@pytest.mark.parametrize("recovery", [0.5, 30.0, 1000.0])
def test_constant_intensities_give_the_exponential_of_the_generator(recovery):
    ends, rates = [(0, 1), (1, 0), (0, 2), (1, 2)], np.array([0.3, recovery, 0.01, 0.2])

    def marked(mark):
        """Each inception weighs e^mark, so the derivatives in mark are the moments of its count."""
        generator = np.zeros((3, 3))
        for (source, target), rate in zip(ends, rates, strict=True):
            generator[source, target] += rate * math.exp(mark * (target == 1))
            generator[source, source] -= rate
        return expm(generator)

    equations = Equations(3, ends, lambda k, times: rates + 0 * times[:, :, None], 1.0)
    year = equations.solve(np.zeros(1), np.zeros(1), 1.0)
    assert year.chances[0] == pytest.approx(marked(0), abs=1e-11)
    h = 1e-3
    assert year.counts[0, 0] == pytest.approx((marked(h) - marked(-h)) / (2 * h), abs=1e-6)
    second = (marked(h) - 2 * marked(0) + marked(-h)).sum(axis=1) / h**2
    assert 2 * year.pairs[0, 0, 0] + year.counts[0, 0].sum(axis=1) == pytest.approx(second, 1e-4)


def test_the_variance_of_a_chain_is_that_of_its_paths():
    """Without deaths, 1,000 is paid on each inception in three years of one move at most."""
    tables = {"ill": Table([0.2] * 120), "well": Table([0.5] * 120)}
    moves = {"active>sick": "ill", "sick>active": "well"}
    basis = assume(
        0.0, Table([0.0] * 120), tables=tables, transitions=moves, transition_rates="probabilities"
    )
    terms = {"kind": "term", "term": 4, "premium_term": 1}
    found = recalculate(
        ISSUED | terms | {"benefit_by_transition": '{"active>sick": 1}'}, basis, YEAR
    )
    none, twice = 0.8**3, 0.2 * 0.5 * 0.2
    mean, square = 1 - none + twice, 1 - none + 3 * twice
    assert found.figures["reserve"] == pytest.approx(1000 * mean)
    assert found.figures["loss_variance"] == pytest.approx(1e6 * (square - mean**2))
