"""Small books written to a folder and run in this process."""

import csv

import polars as pl

from pipelines.job.definition import run_job
from pipelines.job.request import prepare
from pipelines.job.runner import Runner
from pipelines.store.parts import scan_parts

TARIFF = """
[tables]
lives = { law = "makeham", a = 0.0007, b = 5e-5, c = 1.1 }
flat = { law = "constant_force", mu = 0.020202707317519466 }  # q = 0.02
[bases]
tariff = { interest = 0.03, mortality = "lives" }
strong = { interest = 0.01, mortality = "lives" }
flat = { interest = 0.0, mortality = "flat" }
causes.interest = 0.02
causes.mortality = "lives"
causes.decrements.accident = "flat"
causes.decrement_rates = "independent"
[products]
ENDOW = { kind = "endowment", basis = "tariff" }
TERM = { kind = "term", basis = "tariff" }
LIFE = { kind = "whole_life", basis = "tariff" }
ANN = { kind = "annuity", basis = "tariff" }
"""
PLAIN = {"product": "ENDOW", "issue_date": "2015-07-01", "entry_age": 40, "term": 20}
PLAIN |= {"sum_assured": 100_000}


def write(folder, policies, settings="", year=2025, tariff=TARIFF):
    """`policies` are departures from the plain endowment."""
    folder.mkdir(exist_ok=True)
    rows = [{"policy_id": f"P{place}"} | PLAIN | each for place, each in enumerate(policies)]
    with (folder / "policies.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list({name: 0 for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)
    date = "" if "valuation_date" in settings else f"valuation_date = {year}-12-31"
    head = f'edition = 2\n{date}\ncurrency = "EUR"\nearned_rate = 0.04\npolicies = "policies.csv"\n'
    (folder / "run.toml").write_text(head + settings + tariff)
    return folder / "run.toml"


def value(run_file, store):
    return run_job(prepare(run_file, store), Runner()).run


def run(folder, policies, settings="", **more):
    return value(write(folder, policies, settings, **more), folder / "store")


def view(published, name="policy_results"):
    parts = published.parts(name)
    return scan_parts(parts).collect() if parts else pl.DataFrame()


def row(published, place=0, name="policy_results"):
    return view(published, name).row(place, named=True)
