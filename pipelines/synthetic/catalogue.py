"""What the synthetic company has sold, to whom, and how its customers behave.

The products' terms and costs are in templates/.
"""

from dataclasses import dataclass

from pipelines.synthetic.mortality import ACCIDENT_FORCE, LAPSE_FORCE

# The first year of each tariff generation, with its technical rate.
GENERATIONS = {1995: 0.0325, 2012: 0.0225, 2020: 0.015}
# alpha_sum, beta and gamma_sum of the product whose office premiums the sample gives.
ENDOWMENT_COSTS = (0.03, 0.04, 0.0015)
# A year's actual expenses for each row of a book: a little less than the premiums' loadings.
EXPENSES_PER_ROW = 150
BRANCHES = {"North": 0.24, "South": 0.19, "East": 0.14, "West": 0.16, "Central": 0.27}
CHANNELS = {"Agent": 0.38, "Bank": 0.27, "Broker": 0.24, "Direct": 0.11}


@dataclass(frozen=True)
class Line:
    """One product's sales. Forces are yearly; `terms` of 0 mean for life."""

    product: str
    share: float
    youngest: int
    oldest: int
    median_sum: float
    sum_unit: int
    terms: tuple[int, int] = (0, 0)
    # The family of bases: the policy's basis is this and its tariff generation.
    family: str = "assurance"
    years_on_sale: int = 28
    monthly: float = 0.5
    surrender: float = 0.0
    lapse: float = 0.0
    accident: float = 0.0
    paid_up: float = 0.0
    rated: float = 0.0
    lives: int = 1
    ends_at_first_death: bool = True


# fmt: off
LINES = (
    Line("ENDOWMENT", 0.30, 22, 52, 35_000, 1000, (12, 30), surrender=0.025, paid_up=0.012),
    Line("TERM", 0.17, 24, 56, 110_000, 5000, (10, 25), lapse=0.045, rated=0.06),
    Line("MORTGAGE", 0.13, 24, 48, 160_000, 5000, (15, 30), lapse=0.035, rated=0.04),
    Line("WHOLE_LIFE", 0.08, 30, 62, 20_000, 1000, surrender=0.015, paid_up=0.008),
    Line("PURE_ENDOWMENT", 0.06, 25, 52, 30_000, 1000, (10, 25), "annuity", surrender=0.015),
    Line("ANNUITY", 0.06, 60, 72, 4_200, 120, family="annuity", years_on_sale=20, monthly=0),
    Line("DEFERRED_ANNUITY", 0.06, 32, 55, 4_800, 120, family="annuity"),
    Line("ACCIDENT", 0.07, 20, 50, 60_000, 5000, (10, 20), "accident", years_on_sale=12,
         lapse=LAPSE_FORCE, accident=ACCIDENT_FORCE),
    Line("JOINT_LIFE", 0.03, 26, 50, 140_000, 5000, (15, 25), lapse=0.03, lives=2),
    Line("LAST_SURVIVOR", 0.02, 48, 66, 70_000, 5000, years_on_sale=22, monthly=0,
         surrender=0.01, lives=2, ends_at_first_death=False),
    Line("SURVIVOR_ANNUITY", 0.02, 60, 70, 6_000, 120, family="annuity", years_on_sale=20,
         monthly=0, lives=2, ends_at_first_death=False),
)
LOANS = Line("LOAN", 1, 28, 50, 25_000, 1000, (6, 8), years_on_sale=4, monthly=0)
# Sold alone in the book `sickness`. The sample company sells them as riders.
SICKNESS_LINES = (
    Line("INCOME", 0.45, 25, 50, 12_000, 600, (10, 15), "sickness", 5, lapse=0.04),
    Line("CRITICAL_ILLNESS", 0.25, 25, 55, 40_000, 5000, (10, 20), "illness", 5, lapse=0.04),
    Line("WAIVER", 0.20, 25, 50, 1_800, 60, (10, 15), "sickness", 5, lapse=0.04),
    Line("CARE", 0.10, 55, 72, 12_000, 600, (0, 0), "care", 5, lapse=0.01),
)
# fmt: on
