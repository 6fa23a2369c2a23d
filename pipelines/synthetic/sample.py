"""The sample company at two year-ends. `python -m pipelines.synthetic.sample DIR` makes it anew."""

import sys
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from pipelines.synthetic.history import extract, live
from pipelines.synthetic.mortality import LAWS, table_text
from pipelines.synthetic.sales import numbered, sell
from pipelines.synthetic.tariff import with_office_premium
from pipelines.synthetic.texts import render

# With this seed, deaths are near those expected in both years, and there is an accident.
ROWS, SEED = 5400, 59
OPENING, FIRST, SECOND = date(2023, 12, 31), date(2024, 12, 31), date(2025, 12, 31)

Planted = dict[str, list[str]]


def sample_files() -> dict[str, str]:
    """The text of every file of sample_data/, by its name there."""
    rng = np.random.default_rng(SEED)
    sold = sell(rng, ROWS, OPENING, SECOND).sort("issue_date", maintain_order=True)
    history = numbered(live(rng, sold, OPENING))
    planted = _choose(history)
    files = {f"tables/{name}.csv": table_text(name) for name in LAWS}
    for name, year in (("run.toml", FIRST.year), ("run-2025.toml", SECOND.year)):
        files[name] = render("company.toml.j2", year=year, book="sample")
    files["policies-2024.csv"] = _first_year(history, planted).write_csv()
    files["policies-2025.csv"] = _second_year(history, planted).write_csv()
    files["README.md"] = render("README.md.j2", planted=planted)
    return files


def _choose(history: pl.DataFrame) -> Planted:
    """The policies that carry each planted change; nothing else happens to them."""
    quiet = history.filter(
        pl.min_horizontal("exit_date", "end", "paid_up_date") > SECOND,
        pl.col("product") == "ENDOWMENT",
    )
    year = pl.col("issue_date").dt.year()
    old = iter(quiet.filter(year.is_between(2008, 2018))["policy_id"].gather_every(23))
    counts = {"missing": 2, "late_death": 1, "late_surrender": 2, "reinstated": 2}
    counts |= {"sum_corrected": 3, "birth_corrected": 2}
    planted = {kind: [next(old) for _ in range(count)] for kind, count in counts.items()}
    yearly = quiet.filter(premium_frequency=1)
    for kind, issued, count in (("late_entry", FIRST, 3), ("premium_differs", SECOND, 6)):
        planted[kind] = yearly.filter(year == issued.year)["policy_id"].tail(count).to_list()
    return planted


def _among(ids: list[str]) -> pl.Expr:
    return pl.col("policy_id").is_in(ids)


def _exit(ids: list[str], day: date, cause: str) -> dict[str, pl.Expr]:
    return {
        "exit_date": pl.when(_among(ids)).then(day).otherwise("exit_date"),
        "exit_cause": pl.when(_among(ids)).then(pl.lit(cause)).otherwise("exit_cause"),
    }


def _first_year(history: pl.DataFrame, planted: Planted) -> pl.DataFrame:
    return (
        extract(history, FIRST)
        .filter(~_among(planted["late_entry"]))
        .with_columns(**_exit(planted["reinstated"], date(2024, 11, 30), "lapse"))
        .pipe(with_office_premium)
    )


def _second_year(history: pl.DataFrame, planted: Planted) -> pl.DataFrame:
    amount, birth = pl.col("sum_assured"), pl.col("birth_date")
    discount = pl.when(_among(planted["premium_differs"])).then(0.95).otherwise(1)
    return (
        extract(history, SECOND)
        .filter(~_among(planted["missing"]))
        .with_columns(**_exit(planted["late_death"], date(2024, 12, 19), "death"))
        .with_columns(**_exit(planted["late_surrender"], date(2024, 12, 27), "surrender"))
        .with_columns(
            sum_assured=amount + 10_000 * _among(planted["sum_corrected"]).cast(pl.Int64),
            birth_date=pl.when(_among(planted["birth_corrected"]))
            .then(birth.dt.offset_by("-3y"))
            .otherwise(birth),
        )
        .pipe(with_office_premium)
        .with_columns((pl.col("office_premium") * discount).round(2))
    )


if __name__ == "__main__":
    for file_name, text in sample_files().items():
        path = Path(sys.argv[1], file_name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode())
