"""A synthetic company whose policies mix every term and event at random."""

import csv
import random
from datetime import date, timedelta

RUN_FILE = """
valuation_date = 2025-12-31
currency = "EUR"
earned_rate = 0.04
on_reject = "continue"
policies = "policies.csv"
actual_expenses = 9000
zillmer_cap = 0.03

[tables.old]
law = "makeham"
a = 0.0007
b = 5e-5
c = 1.096478196143185
last_age = 104

[tables.new]
law = "makeham"
a = 0.00022
b = 2.7e-6
c = 1.124
last_age = 110

[tables.accident]
law = "constant_force"
mu = 0.002

[tables.lapse]
law = "constant_force"
mu = 0.06

[tables.late]
first_age = 44
q = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 1]

[bases.late]
mortality = "late"
interest = 0.01

[bases.retired]
mortality = "old"
mortality_in_payment = "late"
interest = 0.02

[bases.surrenders]
mortality = "old"
interest = 0.03
decrements = { surrender = "lapse" }

[products.ANY]
"""
BASES = {
    "plain": "interest = 0.05",
    "nil": "interest = 0.0\nmortality_factor = 1.2",
    "below": "interest = -0.0025\nearned_rate = 0.01",
    "force": 'interest = 0.03\nfractional_ages = "constant_force"',
    "balducci": 'interest = 0.04\nfractional_ages = "balducci"',
    "exact": 'interest = 0.035\nfractional_ages = "exact"',
    "two_term": 'interest = 0.025\ninstalment_method = "two_term"',
}
CAUSES = ("dependent", "independent", "independent_uniform")
OPENING = date(2024, 12, 31)


def run_file():
    text = RUN_FILE
    for name, settings in BASES.items():
        tables = '"new"' if name == "nil" else '{ M = "old", F = "new" }'
        text += f"\n[bases.{name}]\nmortality = {tables}\n{settings}\n"
    text += '\n[bases.short]\nmortality = "old"\ninterest = 0.02\n'
    for number, name in enumerate(CAUSES):
        text += (
            f'\n[bases.{name}]\nmortality = "old"\ninterest = 0.0{number + 2}\n'
            f'decrement_rates = "{name}"\n'
            'decrements = { accident = "accident", lapse = "lapse" }\n'
        )
    return text


def random_policy(draw: random.Random):
    def sometimes(chance, **choices):
        terms.update({x: draw.choice(of) for x, of in choices.items() if draw.random() < chance})

    def day():
        """Mostly in the period, and never before issue."""
        return max(issued, OPENING + timedelta(draw.randint(-150, 400)))

    kind = draw.choice(["whole_life", "term", "pure_endowment", "endowment", "annuity", "annuity"])
    for_life = kind == "whole_life" or (kind == "annuity" and draw.random() < 0.5)
    years = draw.randint(3, 12)
    issued = date(2025, 1, 1) - timedelta(draw.randint(-400, 366 * years))
    issued = draw.choice([issued, issued, issued.replace(month=1, day=draw.choice([1, 31]))])
    lives = draw.choice([1, 1, 1, 1, 2, 2, 3])
    causes = lives == 1 and draw.random() < 0.3
    bases = CAUSES if causes else [*BASES, "plain", "plain"]
    terms = {"kind": kind, "issue_date": issued, "basis": draw.choice(bases)}
    terms |= {"sum_assured": draw.choice([1000, 75_000]), "term": None if for_life else years}
    for suffix in ("", "_2", "_3")[:lives]:
        terms[f"entry_age{suffix}"] = draw.randint(80 if for_life else 20, 88)
        terms[f"sex{suffix}"] = draw.choice("MF")
    sometimes(0.5, premium_frequency=[2, 4, 12], premium_term=[1, 2, 3])
    sometimes(0.5, claims_paid=["immediate", "mid_year", "end_of_period"], claim_frequency=[4, 12])
    sometimes(0.15, deferment=[1, 2], benefit_step=[-5, 50], benefit_growth=[0.03], count=[3])
    sometimes(0.15, premium_step=[1], premium_growth=[0.05], mortality_factor=[0.5, 2.5])
    sometimes(0.1, benefit_schedule=["[1, 2, 0.5]"], premium_schedule=["[2, 1]"])
    sometimes(0.25, reserve_basis=CAUSES if causes else [*BASES, "short"], surrender_charge=[0.1])
    if kind == "annuity":
        sometimes(0.5, annuity_frequency=[3, 12], annuity_timing=["arrears"], guarantee_term=[2, 3])
    elif draw.random() < 0.1:
        unshaped = ("premium_term", "premium_step", "premium_growth", "premium_schedule")
        terms |= {"premium_pattern": "natural", **dict.fromkeys(unshaped)}
    if "guarantee_term" not in terms and "premium_pattern" not in terms and lives == 1:
        sometimes(0.2, premium_refund_from_year=[1, 2])
    if "endowment" in kind:
        sometimes(0.2, maturity_sum=[500])
    if causes:
        sometimes(0.7, benefit_by_cause=["accident=2", "accident=3;lapse=0.1"])
    if draw.random() < 0.6:
        _costs(sometimes)
    if lives > 1:
        by_survivors = str([1, 1.5, 3][:lives])
        shares = ['{"2" = 1}', '{"1+2" = 1, "1" = 1, "2" = 0.6}']
        statuses = [("life_status", x) for x in ("joint", "last_survivor", "last_survivor", 2)]
        annuities = [
            ("annuity_by_survivors", by_survivors),
            ("annuity_shares", draw.choice(shares)),
        ]
        terms.update([draw.choice(statuses + annuities * 2 * (kind == "annuity"))])
        sometimes(0.4, **{f"death_date_{life + 1}": [day()] for life in range(lives)})
    if draw.random() < (0.5 if lives == 1 else 0.1):
        exits = ["death", "death"] * (lives == 1) + ["surrender", "lapse"] + ["accident"] * causes
        terms |= {"exit_date": day(), "exit_cause": draw.choice(exits)}
        sometimes(0.2, exit_amount=[0, 700])
    sometimes(0.25, paid_up_date=[min(day(), terms.get("exit_date", date.max))])
    return terms


def _costs(sometimes):
    sometimes(0.4, alpha_sum=[0.04], alpha_premium_sum=[0.02], alpha_first_premium=[0.2])
    sometimes(0.4, alpha_policy=[20], beta=[0.05], gamma_sum=[0.002], gamma_policy=[5])
    sometimes(0.4, claim_expense=[15], zillmer_sum=[0.02, 0.04], zillmer_premium_sum=[0.02])
    sometimes(0.8, reserve_method=["zillmer", "gross", "full_preliminary_term"])
    sometimes(0.4, reserve_floor=["none", "surrender_value"], zillmer_spread_years=[5])
    sometimes(0.2, beta_timing=["yearly"], surrender_charge_schedule=["[0.3, 0.2, 0.05]"])
    sometimes(0.3, surrender_charge_at_end=[0.01], gamma_timing=["spread"])


def write_company(folder, policies, settings=None):
    """Writes run.toml and policies.csv, and gives the run file's path."""
    rows = [{"policy_id": f"p{n}", "product": "ANY", **terms} for n, terms in enumerate(policies)]
    with (folder / "policies.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    (folder / "run.toml").write_text(settings or run_file(), encoding="utf-8")
    return folder / "run.toml"


def random_policies(number, seed):
    draw = random.Random(seed)
    return [random_policy(draw) for _ in range(number)]
