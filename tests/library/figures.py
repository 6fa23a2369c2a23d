"""Figures that others published and that need only a law or a few rates, in lifeval's own terms.

Books and exam papers are cited second-hand, from the GitHub repository and commit that quotes them.
"""

from dataclasses import asdict, dataclass
from typing import Any

import pytest

from tests.library import models


def printed(figure):
    """What rounds to this figure."""
    decimals = len(figure.partition(".")[2])
    return pytest.approx(float(figure.replace(",", "")), rel=0, abs=0.5 * 10**-decimals)


def output(figure):
    """What agrees with another program's unrounded result."""
    return pytest.approx(figure, rel=5e-10, abs=0)


@dataclass
class Figure:
    """`tables` and `basis` are a run file's. `premium` is one that the source gives."""

    source: str
    quantity: str
    expected: Any
    tables: dict
    basis: dict
    terms: dict
    year: float = 0
    premium: float | None = None


def on(tables, interest, **conventions):
    """Figures on one basis."""

    def figure(source, quantity, expected, kind, age, *, year=0, premium=None, **terms):
        basis = {"interest": interest, **conventions}
        terms = {"kind": kind, "entry_age": age, **terms}
        return Figure(source, quantity, expected, tables, basis, terms, year, premium)

    return figure


def rates(first_age, **causes):
    return {cause: {"q": q, "first_age": first_age} for cause, q in causes.items()}


ILLUSTRATIVE, STANDARD = (
    {"law": "makeham", **asdict(law)} for law in (models.ILLUSTRATIVE, models.STANDARD)
)

ilt_4, ilt_6 = (on({"death": ILLUSTRATIVE}, interest) for interest in (0.04, 0.06))
sult_3, sult_5 = (on({"death": STANDARD}, interest) for interest in (0.03, 0.05))
sult_select = on({"death": STANDARD | {"select_factors": [0.8]}}, 0.05)
sult_exact = on({"death": STANDARD}, 0.05, fractional_ages="exact")

QUARTERLY_CLAIMS = {"claims_paid": "end_of_period", "claim_frequency": 4}
MONTHLY_CLAIMS = {"claims_paid": "end_of_period", "claim_frequency": 12}

# fmt: off
FIGURES = [
    # Bowers et al. and Finan, in the tests of spedygiorgio/lifecontingencies a10322b.
    ilt_4("Bowers p. 111", "single_premium", printed("0.015773"), "term", 30, term=10),
    ilt_4("Bowers p. 112", "benefit_variance", printed("0.012471"), "term", 30, term=10),
    ilt_6("Bowers p. 339", "single_premium", printed("0.1048"), "whole_life", 30,
          **QUARTERLY_CLAIMS),
    ilt_6("Finan p. 437", "single_premium", printed("10.68036"), "annuity", 60,
          annuity_frequency=12),
    ilt_6("Finan p. 617, assurance", "single_premium", printed("0.3118"), "whole_life", 60,
          entry_age_2=70, life_status="last_survivor"),
    ilt_6("Finan p. 617, annuity", "single_premium", printed("7.5563"), "annuity", 60,
          entry_age_2=70, life_status="joint"),

    # The introductory vignette of cran/lifecontingencies b3b4ab0.
    ilt_6("vignette p. 31", "single_premium", printed("0.0492762"), "term", 25,
          term=40, **MONTHLY_CLAIMS),
    ilt_6("vignette p. 31", "net_premium", printed("0.006351046"), "term", 25,
          term=40, premium_term=10, **MONTHLY_CLAIMS),
    ilt_6("vignette p. 33", "net_reserve", printed("5,256.254"), "term", 25,
          term=40, sum_assured=100_000, year=20),
    ilt_6("vignette p. 39", "single_premium", printed("1.045507"), "term", 25,
          term=40, benefit_step=1),
    ilt_6("vignette p. 41", "benefit_variance", printed("0.01468876"), "term", 25, term=40),

    # Dickson, Hardy and Waters, in test/AMLCR.jl of JuliaActuary/LifeContingencies.jl 43d6b27.
    sult_exact("Dickson table 5.1", "single_premium", printed("19.588"), "annuity", 20,
               annuity_frequency=4),
    sult_exact("Dickson table 5.2", "single_premium", printed("6.373"), "annuity", 80,
               term=10, annuity_frequency=4, annuity_timing="arrears"),

    # The SOA's FAM-L sample questions, as terence-lim/actuarialmath-guide 0cb9dfd solves them.
    sult_select("FAM-L 4.19", "single_premium", output(59050.59973285648), "whole_life", 80,
                sum_assured=100_000),
    sult_3("FAM-L 6.1", "net_premium", output(35.359222861900264), "term", 80,
           term=2, sum_assured=1000, premium_refund_from_year=1),
    sult_5("FAM-L 6.19", "gross_loss_variance", output(0.03283273381910881), "whole_life", 50,
           alpha_policy=0.19, gamma_policy=0.01),
    sult_5("FAM-L 7.1", "net_reserve", output(11152.108749338717), "whole_life", 40,
           sum_assured=50_000, benefit_schedule=[1] * 20 + [2], premium_term=20,
           premium=875, year=10),
    sult_5("FAM-L 7.6", "expense_reserve", output(-25.44920289521201), "whole_life", 45,
           sum_assured=2000, alpha_first_premium=0.2, beta=0.05, alpha_policy=22, gamma_policy=11,
           year=10),
    sult_5("FAM-L 7.9", "net_reserve", output(38099.62176709246), "endowment", 45,
           term=20, sum_assured=100_000, claims_paid="immediate", premium_frequency=12,
           premium=3036, year=10),

    # The SOA's model solutions of autumn 2021, in ActuarialNotes/Actuarial-Notes-Wiki 18080de.
    sult_5("altam-032", "gross_reserve", printed("34,333.78"), "whole_life", 50,
           sum_assured=100_000, premium_refund_from_year=11, alpha_first_premium=0.75, beta=0.05,
           claim_expense=1000, premium=2000, year=15),

    # The key to the SOA's MLC sample questions, in bright-sea/diyactuary 8afb793. In question 70
    # "death" stands for death by accident. Question 202 needs no withdrawals in its last year.
    on(rates(55, death=[0.002, 0.005, 0.008], other=[0.02, 0.04, 0.06]), 0.06)(
        "MLC 70", "gross_reserve", printed("17"), "term", 55,
        term=3, sum_assured=1000, benefit_by_cause={"death": 2, "other": 1}, premium=50, year=1),
    on(rates(40, death=[20 / 2000, 30 / 1920, 40 / 1840], withdrawal=[60 / 2000, 50 / 1920, 0]),
       0.05)("MLC 202", "net_premium", printed("14.7"), "term", 40, term=3, sum_assured=1000),
    on(rates(0, death=[0.1, 0.2]), 1 / 0.9 - 1)(
        "MLC 227", "net_loss_variance", printed("0.13"), "term", 0, term=2, year=1),

    # The IFoA's CM1 paper of April 2025, in hnlearndev/rslife 6e98931. A life selected at 70
    # meets these rates of AM92.
    on(rates(70, death=[0.016582, 0.024441, 0.030718]), 0.05)(
        "CM1 question 1", "single_premium", printed("0.8663440"), "endowment", 70, term=3),

    # The manual of parcr/lifeactuary 96beb75, on ten rates of the French table TV 73/77.
    on(rates(50, death=[0.0037637152, 0.0040554097, 0.0044148218, 0.0047895813, 0.0051695236,
                        0.0055333906, 0.0059030587, 0.0063119928, 0.0067504759, 0.0072197339]),
       0.02)("lifeActuary 5.5.4", "single_premium", output(35.69624052618538), "term", 50,
             term=10, sum_assured=1000, benefit_step=-50, claims_paid="mid_year"),

    # A weak source: QuantCodeAutomata's automated re-run (7509ebe, experiment 4) of the paper "The
    # effect of policy cancellation on the risk of an insurance portfolio".
    on(rates(40, death=[q / 10_000 for q in (9, 10, 10, 11, 12, 14, 15, 16, 18, 20,
                                             22, 24, 27, 30, 33, 37, 41, 46, 51, 57)]), 0.02)(
        "re-run of a paper", "net_loss_variance", printed("288,414,456"), "term", 40,
        term=20, sum_assured=100_000),
]
# fmt: on
