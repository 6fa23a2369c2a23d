"""A seeded book with every kind of scheme, treaty and history."""

import random
from datetime import date, timedelta

SETTINGS = """
actual_expenses = 4000
solvency_margin = true
[profit_sharing]
flat = { method = "simple", rate = 0.02, terminal_bonus = 0.1, account_rate = 0.02 }
rolled = { method = "compound", rate = 0.015, waiting_years = 3 }
pot = { method = "pot", amount = 9000, used_as = "account", account_rate = 0.025 }
gain = { method = "pot", share_of_gain = 0.5, used_as = "cash" }
[profit_sharing.earned]
method = "contribution"
interest_rate = 0.035
risk_share = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
loading_share = 0.2
[reinsurance]
young = { kind = "quota_share", products = "TERM", share = 0.25, commission = [0.5, 0.3, 0.1] }
large = { kind = "surplus", products = ["ENDOW", "TERM", "LIFE"], retention = 40000 }
fixed.kind = "surplus"
fixed.products = ["ENDOW", "TERM"]
fixed.issued_from = 2018-01-01
fixed.retention = 20000
fixed.limit = 30000
fixed.cession = "fixed_share"
fixed.mortality = "flat"
fixed.rate_factor = 0.3
all = { kind = "quota_share", products = ["ENDOW", "ANN"], share = 0.1, commission = [0.4, 0.1] }
"""
RATES = "[exchange_rates]\nCHF = { opening = 1.05, closing = 1.1, average = 1.06 }\n"


def policy(draw, life):
    product = draw.choice(["ENDOW", "ENDOW", "TERM", "LIFE", "ANN"])
    issued = date(
        draw.choice([2015, 2020, 2023, 2024, 2025]), draw.randint(1, 12), draw.choice([1, 17])
    )
    terms = {
        "product": product,
        "issue_date": issued,
        "entry_age": 40 + life + issued.year - 2015,
        "term": "" if product == "LIFE" else draw.choice([5, 10, 25]),
        "sum_assured": draw.randint(1, 12) * (1000 if product == "ANN" else 10_000),
        "insured_id": f"L{life}",
        "count": draw.choice([1, 1, 3]),
        "currency": draw.choice(["", "EUR", "CHF"]),
        "bonus_account": draw.choice([0, 500]),
        "profit_sharing": draw.choice(["", "pot", "gain"]),
    }
    if product != "ANN":
        terms |= {
            "profit_sharing": draw.choice(["", "flat", "rolled", "pot", "gain", "earned"]),
            "bonus_sum": draw.choice([0, 4000]),
            "opening_bonus_sum": draw.choice(["", "", 3000]),
            "premium_frequency": draw.choice([1, 12]),
            "claims_paid": draw.choice(["end_of_year", "immediate"]),
            "surrender_charge": 0.05,
        }
        terms |= draw.choice(
            [
                {},
                {"basis": "causes"},
                {"reserve_basis": "strong"},
                {"benefit_growth": 0.02},
                {"alpha_sum": 0.03, "zillmer_sum": 0.03, "beta": 0.04, "reserve_method": "zillmer"},
            ]
        )
    day = date(2025, draw.randint(1, 12), 1) + timedelta(days=draw.choice([0, 16, 20]))
    ends = issued.replace(year=issued.year + (terms["term"] or 100))
    if issued + timedelta(days=90) < day < ends and draw.random() < 0.4:
        if product == "ENDOW" and draw.random() < 0.3:
            return terms | {"paid_up_date": day}
        cause = "death" if product == "ANN" else draw.choice(["death", "surrender", "lapse"])
        terms |= {"exit_date": day, "exit_cause": cause, "exit_amount": draw.choice(["", "", 7000])}
    return terms


def policies(seed, size):
    draw = random.Random(seed)
    return [policy(draw, draw.randrange(size // 3)) for _ in range(size)]
