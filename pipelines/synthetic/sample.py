"""The sample company at two year-ends. `python -m pipelines.synthetic.sample DIR` makes it anew."""

import sys
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from pipelines.synthetic import covers, records
from pipelines.synthetic.balance import with_currencies, with_scheme
from pipelines.synthetic.catalogue import LOANS
from pipelines.synthetic.history import extract, live, untouched_until
from pipelines.synthetic.mortality import LAWS, table_text
from pipelines.synthetic.old_system import with_old_figures
from pipelines.synthetic.sales import numbered, sell
from pipelines.synthetic.sickness import with_riders
from pipelines.synthetic.tariff import with_office_premium
from pipelines.synthetic.texts import render

# With these seeds, deaths are near those expected in both years, and each rare event occurs.
ROWS, SEED, SEED_OF_COVERS = 5400, 59, 0
OPENING, FIRST, SECOND = date(2023, 12, 31), date(2024, 12, 31), date(2025, 12, 31)
EX_GRATIA = 2_500

Planted = dict[str, list[str]]


def sample_files() -> dict[str, str]:
    """The text of every file of sample_data/, by its name there."""
    history = _history()
    planted = _choose(history)
    files = {f"tables/{name}.csv": table_text(name) for name in LAWS}
    files["tables/euro_curve.csv"] = _curve(short=0.02, long=0.029)
    unpaid = None
    for name, closing, known in (
        ("run.toml", FIRST, _first_year(history, planted)),
        ("run-2025.toml", SECOND, _second_year(history, planted)),
    ):
        year = closing.year
        exits, ledger = records.exits(known, closing, unpaid), records.ledger(known, year)
        unpaid = exits.filter(pl.col("exit_cause") != "lapse", pl.col("paid_date").is_null())
        ledger["ACCIDENT"] += EX_GRATIA * (closing == SECOND)
        files[name] = render("company.toml.j2", year=year, book="sample", ledger=ledger)
        files[f"policies-{year}.csv"] = known.drop("exit_date", "exit_cause").write_csv()
        files[f"exits-{year}.csv"] = exits.write_csv()
    files["README.md"] = render(
        "README.md.j2", planted=planted, examples=_examples(known), ex_gratia=EX_GRATIA
    )
    return files


def _history() -> pl.DataFrame:
    """Every row of every cover, with all that will happen to it."""
    rng = np.random.default_rng(SEED)
    sold = sell(rng, ROWS, OPENING, SECOND).sort("issue_date", maintain_order=True)
    contracts = live(rng, sold, OPENING)
    rng = np.random.default_rng(SEED_OF_COVERS)
    loans = covers.as_loans(rng, live(rng, sell(rng, 40, OPENING, SECOND, [LOANS]), OPENING))
    contracts = pl.concat([contracts, loans], how="diagonal")
    policies = covers.with_second_policies(rng, contracts, 0.15, SECOND)
    # So that P00001000, which the manual explains, is in force in both years.
    policies = numbered(policies.sort("issue_date", maintain_order=True), first=3)
    rows = covers.with_covers(rng, with_scheme(with_currencies(rng, policies, 0.06)), 0.05, SECOND)
    rows = with_riders(rng, rows, 0.08, OPENING, SECOND)
    rows = covers.with_paid_up_sums(covers.with_alterations(rng, rows, 0.015, SECOND))
    # Riders take no part in the profit, nor the few whose paid-up sum is left to the tariff.
    known = pl.col("paid_up_date").gt(SECOND).fill_null(True) | pl.col("paid_up_sum").is_not_null()
    rows = rows.with_columns(pl.when(known, product="ENDOWMENT").then("profit_sharing"))
    return records.with_bonus_sums(rows, FIRST)


def _curve(short: float, long: float) -> str:
    rates = {term: long - (long - short) * 0.85 ** (term - 1) for term in range(1, 21)}
    return "term,rate\n" + "".join(f"{term},{rate:.5f}\n" for term, rate in rates.items())


def _choose(history: pl.DataFrame) -> Planted:
    """The policies that carry each planted change; nothing else happens to them."""
    plain = pl.col("policy_id").is_unique() & pl.col("currency").is_null()
    quiet = history.filter(untouched_until(SECOND), plain)
    yearly = quiet.filter(product="ENDOWMENT", premium_frequency=1)
    year = pl.col("issue_date").dt.year()
    old = iter(yearly.filter(year.is_between(2005, 2011))["policy_id"].gather_every(5))
    counts = {"missing": 2, "late_death": 1, "late_surrender": 2, "reinstated": 2}
    counts |= {"sum_corrected": 3, "birth_corrected": 2}
    planted = {kind: [next(old) for _ in range(count)] for kind, count in counts.items()}
    for kind, rows, issued, count in (
        ("late_entry", yearly, FIRST, 3),
        ("premium_differs", yearly, SECOND, 6),
        ("old_system", quiet.filter(product="PURE_ENDOWMENT"), SECOND, 2),
    ):
        planted[kind] = rows.filter(year == issued.year)["policy_id"].tail(count).to_list()
    return planted


def _examples(known: pl.DataFrame) -> dict[str, str]:
    """A policy in force of each kind, for the README."""
    changes, product = pl.col("state_changes"), pl.col("product")
    kinds = {
        "Yearly increases": pl.col("cover") == "increase-3",
        "An alteration in 2025": pl.col("altered_on") > FIRST,
        "A granted paid-up sum": pl.col("paid_up_sum").is_not_null(),
        "Loan cover for odd months": pl.col("term_months") % 12 > 0,
        "Premiums in arrears": pl.col("paid_to_date") < SECOND,
        "A bonus, in Swiss francs": (pl.col("bonus_sum") > 0) & (pl.col("currency") == "CHF"),
        "A life's second policy, reinsured": ~pl.col("insured_id").is_first_distinct()
        & pl.col("policy_id").is_first_distinct()
        & (pl.col("sum_assured") > 150_000),
        "Income while sick, with a claim": (product == "INCOME") & changes.str.contains("2025"),
        "Waiver of premium, with a claim": (product == "WAIVER") & changes.is_not_null(),
        "Critical illness, diagnosed in 2025": changes.str.ends_with("ill"),
        "Long-term care, with a claim": changes.str.contains("care"),
    }
    there = pl.col("exit_date").is_null() & (pl.col("issue_date").dt.year() > 2000)
    return {name: known.filter(which, there)["policy_id"][-1] for name, which in kinds.items()}


def _among(ids: list[str]) -> pl.Expr:
    return pl.col("policy_id").is_in(ids)


def _exit(ids: list[str], day: date, cause: str) -> dict[str, pl.Expr]:
    return {
        "exit_date": pl.when(_among(ids)).then(day).otherwise("exit_date"),
        "exit_cause": pl.when(_among(ids)).then(pl.lit(cause)).otherwise("exit_cause"),
    }


def _known(history: pl.DataFrame, closing: date, bonus: str) -> pl.DataFrame:
    """The extract, with the exits still in it."""
    rows = records.with_paid_to_date(history, closing.year).rename({bonus: "bonus_sum"})
    rows = extract(rows.drop("bonus_first", "bonus_second", strict=False), closing)
    return rows.with_columns(pl.when(pl.col("paid_up_date").is_not_null()).then("paid_up_sum"))


def _first_year(history: pl.DataFrame, planted: Planted) -> pl.DataFrame:
    return (
        _known(history, FIRST, "bonus_first")
        .filter(~_among(planted["late_entry"]))
        .with_columns(**_exit(planted["reinstated"], date(2024, 11, 30), "lapse"))
        .pipe(with_office_premium)
        .pipe(with_old_figures, FIRST, [])
    )


def _second_year(history: pl.DataFrame, planted: Planted) -> pl.DataFrame:
    amount, birth = pl.col("sum_assured"), pl.col("birth_date")
    discount = pl.when(_among(planted["premium_differs"])).then(0.95).otherwise(1)
    return (
        _known(history, SECOND, "bonus_second")
        .filter(~_among(planted["missing"]))
        .with_columns(**_exit(planted["late_death"], date(2024, 12, 19), "death"))
        .with_columns(**_exit(planted["late_surrender"], date(2024, 12, 29), "surrender"))
        .with_columns(
            sum_assured=amount + 10_000 * _among(planted["sum_corrected"]).cast(pl.Int64),
            birth_date=pl.when(_among(planted["birth_corrected"]))
            .then(birth.dt.offset_by("-3y"))
            .otherwise(birth),
        )
        .pipe(with_office_premium)
        .with_columns((pl.col("office_premium") * discount).round(2))
        .pipe(with_old_figures, SECOND, planted["old_system"])
    )


if __name__ == "__main__":
    for file_name, text in sample_files().items():
        path = Path(sys.argv[1], file_name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode())
