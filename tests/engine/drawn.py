"""Seeded random contracts and books that use every term."""

from datetime import date, timedelta

from schemas.basis import Basis
from schemas.terms import FREQUENCIES, KINDS, of_life
from tests.engine.books import ILT, STANDARD
from valuation.assumptions import Assumptions
from valuation.tables import Table

LAPSES = Table([0.08, 0.06, 0.04], name="lapses", by_policy_year=True, last_rate_repeats=True)
ACCIDENTS = Table([0.002] * 131, name="accidents")
CAUSES = {"accident": "accidents", "withdrawal": "lapses"}


def maybe(rng, chance=0.3, **terms):
    return terms if rng.random() < chance else {}


def contract(rng, lives=1, yearly=False, longest=12):
    """Old lives and short terms, so that mortality matters and sums by hand stay small."""
    kind, term = rng.choice(KINDS), rng.randint(2, longest)
    terms = {"kind": kind, "term": term, "sum_assured": rng.randint(1, 500) * 1000}
    terms |= {of_life("entry_age", n): rng.randint(55, 85) for n in range(1, lives + 1)}
    terms |= maybe(rng, deferment=rng.randrange(term))
    terms |= maybe(rng, 0.5, premium_term=rng.randint(1, term))
    terms |= maybe(rng, benefit_step=rng.randint(-50, 900))
    terms |= maybe(rng, benefit_growth=rng.uniform(-0.05, 0.05))
    terms |= maybe(rng, premium_growth=rng.uniform(-0.05, 0.05))
    terms |= maybe(rng, 0.2, premium_step=rng.uniform(0, 0.01))
    terms |= maybe(rng, 0.2, benefit_schedule=[rng.choice([0.5, 1, 2]) for _ in range(4)])
    terms |= maybe(rng, 0.2, premium_schedule=[rng.choice([0.5, 1, 2]) for _ in range(3)])
    if kind in ("endowment", "pure_endowment"):
        terms |= maybe(rng, maturity_sum=rng.randint(1, 500) * 1000)
    if not yearly:
        terms |= maybe(rng, 0.6, premium_frequency=rng.choice(FREQUENCIES))
        terms |= maybe(rng, 0.6, annuity_frequency=rng.choice(FREQUENCIES))
        terms |= maybe(rng, 0.5, annuity_timing="arrears")
        paid = rng.choice(["immediate", "mid_year", "end_of_period"])
        terms |= maybe(rng, 0.6, claims_paid=paid, claim_frequency=rng.choice(FREQUENCIES))
    if kind == "annuity" and not terms.get("deferment") and "premium_frequency" in terms:
        terms.setdefault("premium_term", 1)  # or else the premium would be a single one
    if lives > 1:
        return terms | _status(rng, kind, lives)
    if kind == "annuity":
        terms |= maybe(rng, 0.5, guarantee_term=rng.randint(1, term - terms.get("deferment", 0)))
    return terms


def _status(rng, kind, lives):
    status = {"life_status": rng.choice(["joint", "last_survivor", str(rng.randint(1, lives))])}
    if kind != "annuity":
        return status
    everybody = "+".join(map(str, range(1, lives + 1)))
    return rng.choice(
        [
            status,
            {"annuity_by_survivors": [rng.randint(1, 8) for _ in range(lives)]},
            {"annuity_shares": {everybody: 1, "1": 1, "2": 0.6}},
            {"annuity_shares": {"2": 1}},
        ]
    )


def costs(rng):
    terms = {"reserve_method": rng.choice(["net", "zillmer", "gross", "full_preliminary_term"])}
    terms |= maybe(rng, 0.6, alpha_sum=0.03, zillmer_sum=0.02)
    terms |= maybe(rng, 0.6, alpha_premium_sum=0.04, zillmer_premium_sum=0.025)
    choices = {"alpha_first_premium": 0.3, "alpha_policy": 100, "beta": 0.05, "gamma_sum": 0.002}
    choices |= {"gamma_policy": 30, "claim_expense": 200, "beta_timing": "yearly"}
    choices |= {"gamma_timing": "spread"}
    return terms | {name: value for name, value in choices.items() if rng.random() < 0.5}


BASES = {
    "b": Basis(interest=0.03, mortality="ilt"),
    "zero": Basis(interest=0.0, mortality="standard", fractional_ages="constant_force"),
    "negative": Basis(interest=-0.005, mortality="ilt", fractional_ages="balducci"),
    "exact": Basis(interest=0.04, mortality="standard", fractional_ages="exact"),
    "old": Basis(interest=0.04, mortality="ilt", instalment_method="two_term", earned_rate=0.01),
    "causes": Basis(interest=0.02, mortality="ilt", decrements=CAUSES),
    "single": Basis(
        interest=0.01, mortality="ilt", decrements=CAUSES, decrement_rates="independent"
    ),
}
TABLES = {"ilt": ILT, "standard": STANDARD, "accidents": ACCIDENTS, "lapses": LAPSES}
EVERYTHING = Assumptions(TABLES, BASES, {"P": {"basis": "b"}}, earned_rate=0.045)


def policy(rng):
    """Any contract on any of the BASES, with a history of the years around 2025."""
    lives = rng.choice([1, 1, 1, 1, 1, 1, 2, 2, 3])
    terms = contract(rng, lives)
    if "annuity_by_survivors" in terms:  # each set of multiples would be solved apart
        terms["annuity_by_survivors"] = [2, 5, 3][:lives]
    issue = date(2026, 3, 1) - timedelta(days=rng.randint(0, 365 * terms["term"] + 900))
    like = ["causes", "single"] if lives == 1 and rng.random() < 0.3 else list(BASES)[:5]
    # Each status is solved apart for each pair of conventions, so many lives keep to few of them.
    like = like[: {1: 5, 2: 2}.get(lives, 1)]
    terms |= {"issue_date": issue, "basis": rng.choice(like)}
    terms |= maybe(rng, reserve_basis=rng.choice(like)) | maybe(rng, count=rng.randint(2, 9))
    terms |= maybe(rng, 0.6, **costs(rng)) | maybe(rng, mortality_factor=rng.uniform(0.5, 2))
    terms |= maybe(rng, reserve_floor=rng.choice(["none", "surrender_value"]))
    terms |= maybe(rng, surrender_charge=0.1) | maybe(rng, zillmer_spread_years=5)
    if "causes" in like:
        terms["benefit_by_cause"] = {"accident": 2, "withdrawal": 0.1}
    if lives == 1 and "guarantee_term" not in terms:
        terms |= maybe(rng, 0.15, premium_refund_from_year=rng.randint(1, 3))
    start = max(issue, date(2023, 6, 1))
    first, second, third = sorted(start + timedelta(days=rng.randint(0, 1100)) for _ in range(3))
    terms |= maybe(rng, 0.2, paid_up_date=rng.choice([first, second]))
    if terms.get("life_status") == "last_survivor" or "annuity_by_survivors" in terms:
        terms |= maybe(rng, 0.6, **{f"death_date_{rng.randint(1, lives)}": first})
    cause = rng.choice(["death", "surrender", "lapse", *(CAUSES if "causes" in like else ())])
    exit_amount = maybe(rng, 0.2, exit_amount=rng.randint(0, 9000))
    return terms | maybe(rng, 0.4, exit_date=third, exit_cause=cause, **exit_amount)
