"""Measures the best estimate beside lifelib, and with every stress beside the plain job."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import polars as pl
from measure import Case, call, in_turns, parser_of, print_table, working_in

LIFELIB = ("lifelib==0.17.6", "modelx==0.33.0", "pandas", "openpyxl")
LIFEVAL = (sys.executable, "-m", "lifeval")
SHARE_OF_LIFELIB, MOST_TIMES, MOST_GB, MOST_GROWTH = 0.1, 5.0, 2.0, 1.25

# The assumptions of BasicTerm_ME. It has no reserve, so the basis changes no compared figure.
TERM = """
edition = 2
valuation_date = 2025-12-31
earned_rate = 0.02
policies = { file = "policies.csv", defaults = { product = "TERM" } }
tables.lifelib = { file = "mortality.csv", select_by = "attained_age", last_rate_repeats = true }
bases.tariff = { interest = 0.02, mortality = "lifelib" }
curves.lifelib = { file = "curve.csv" }
best_estimate = { curve = "lifelib", expense_inflation = 0.01, exits_at = "start" }

[products.TERM]
kind = "term"
basis = "tariff"
premium_frequency = 12
surrender_charge = 1
experience = "lifelib"

[experience.lifelib]
mortality = "lifelib"
lapse = [0.10, 0.08, 0.06, 0.04, 0.02]
expense_policy = 60
commission = [1, 0]
"""
STRESSED = """
[curves.flat]
rate = 0.03

[experience.usual]
mortality = { M = "annuitant_men", F = "annuitant_women" }
death_causes = ["accident"]
lapse = [0.10, 0.06, 0.03]
expense_policy = 60
expense_premium = 0.02
claim_expense = 100
commission = [0.6, 0.02]

[best_estimate]
curve = "flat"
expense_inflation = 0.02

[solvency]
"""


def job(name: str, run_file: Path) -> Case:
    store = run_file.parent / "store"
    command = [*LIFEVAL, "run", run_file, "--direct", "--store", store]
    return Case(name, command, before=lambda: shutil.rmtree(store, ignore_errors=True))


def term_book(work: Path, size: int) -> tuple[Case, Case]:
    """Synthetic policies on lifelib's own ages, terms and premium rates, for both programs."""
    folder, python = work / f"term-{size}", work / "venv-lifelib" / "bin" / "python"
    folder.mkdir(exist_ok=True)
    if not python.exists():
        call(sys.executable, "-m", "venv", python.parents[1])
    call(python, "-m", "pip", "install", "--quiet", *LIFELIB)
    peer = [python, Path(__file__).parent / "peers" / "with_lifelib.py", folder]
    call(*peer)
    rates, random = pl.read_csv(folder / "premium_rates.csv"), np.random.default_rng(0)
    ages, terms, rate = rates[random.integers(rates.height, size=size)].to_numpy().T
    sums = 1000 * random.integers(10, 1001, size)
    policies = {
        "policy_id": np.arange(1, size + 1),
        "entry_age": ages.astype(int),
        "term": terms.astype(int),
        "count": np.ones(size, int),
        "sum_assured": sums,
        "duration_months": random.integers(1, 12 * terms.astype(int) + 1),
        "office_premium": (12 * (sums * rate).round(2)).round(2),
    }
    pl.DataFrame(policies).write_csv(folder / "policies.csv")
    (folder / "run.toml").write_text(TERM, encoding="utf-8")
    theirs = Case(f"lifelib, {size:,} term", [*peer, folder / "lifelib.csv"])
    return job(f"lifeval, {size:,} term", folder / "run.toml"), theirs


def mixed_book(work: Path, size: int) -> tuple[Case, Case]:
    """With every stress, and plain."""
    folder = work / f"mixed-{size}"
    if not folder.exists():
        call(*LIFEVAL, "generate", size, "--book", "mixed", "--out", folder)
    plain = (folder / "run.toml").read_text(encoding="utf-8")
    named = re.sub(r"(?m)^\[products\..*$", r'\g<0>\nexperience = "usual"', plain)
    (folder / "stressed.toml").write_text(named + STRESSED, encoding="utf-8")
    stressed = job(f"{size:,} mixed, with every stress", folder / "stressed.toml")
    return stressed, job(f"{size:,} mixed, plain", folder / "run.toml")


def largest_difference(folder: Path) -> float:
    """Over all policies and present values, as a share of the sum assured."""
    theirs = pl.read_csv(folder / "lifelib.csv").sort("policy_id")
    parts = sorted(folder.glob("store/runs/*/best_estimate/*.parquet"))
    ours = pl.read_parquet(parts, columns=theirs.columns).cast({"policy_id": pl.Int64})
    if not ours["policy_id"].equals(theirs["policy_id"]):
        return float("inf")
    gaps = np.abs((ours - theirs).to_numpy()).max(axis=1)
    return float((gaps / pl.read_csv(folder / "policies.csv")["sum_assured"].to_numpy()).max())


def main() -> None:
    parser = parser_of(__doc__, repeats=1)
    parser.add_argument("--large", action="store_true", help="also a mixed book ten times the size")
    options = parser.parse_args()
    with working_in(options.work) as work:
        ours, theirs = term_book(work, options.policies)
        stressed, plain = mixed_book(work, options.policies)
        large = [mixed_book(work, 10 * options.policies)[0]] if options.large else []
        in_turns(cases := [ours, theirs, stressed, plain, *large], options.repeats)
        difference = largest_difference(work / f"term-{options.policies}")
    print_table(["Process", "Seconds", "Fastest to slowest", "Peak GB"], [x.row() for x in cases])
    aims = [
        ("Largest difference from lifelib, per unit of sum", difference, 1e-9),
        ("Our whole job's time over lifelib's", ours.seconds / theirs.seconds, SHARE_OF_LIFELIB),
        ("With every stress, over the plain job", stressed.seconds / plain.seconds, MOST_TIMES),
        ("Its peak GB", max(stressed.peaks), MOST_GB),
        *(
            ("Peak memory at ten times the size", max(x.peaks) / max(stressed.peaks), MOST_GROWTH)
            for x in large
        ),
    ]
    print_table(["Figure", "Measured", "At most"], [(x, f"{y:.3g}", f"{z:g}") for x, y, z in aims])
    if missed := [name for name, figure, aim in aims if not figure <= aim]:
        sys.exit(f"missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
