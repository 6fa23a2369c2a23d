"""What happens to the contracts, and what an extract at a year-end knows of it."""

from dataclasses import asdict
from datetime import date

import numpy as np
import polars as pl

from pipelines.synthetic.catalogue import LINES, LOANS, SICKNESS_LINES
from pipelines.synthetic.mortality import Floats, years_to_death, years_to_exit
from pipelines.synthetic.sales import anniversary

_DAYS = 365.25
_EVENTS = ("death_date_1", "death_date_2", "paid_up_date", "exit_date")
# Neither a surrender value nor a paid-up sum is worth having before this.
_FIRST_VALUE_YEARS = 3


def live(rng: np.random.Generator, sold: pl.DataFrame, opening: date) -> pl.DataFrame:
    """Add each contract's whole future, given that it has not left the book by `opening`."""
    lines = pl.DataFrame([asdict(x) for x in (*LINES, LOANS, *SICKNESS_LINES)]).drop("terms")
    line = sold.select("product").join(lines, on="product", maintain_order="left")
    # All times are in years from issue. Nothing ends a contract on its first day.
    start = np.maximum((opening - sold["issue_date"]).dt.total_days().to_numpy(), 0) / _DAYS
    first, second = _deaths(rng, sold, line, start)
    joint = line["ends_at_first_death"].to_numpy()
    causes = {
        "death": np.where(joint, np.minimum(first, second), np.maximum(first, second)),
        **{
            cause: start + years_to_exit(rng, line[cause].to_numpy())
            for cause in ("accident", "lapse", "surrender")
        },
    }
    times = np.array(list(causes.values()))
    leaves = times.min(axis=0)
    paid_up = _FIRST_VALUE_YEARS + years_to_exit(rng, line["paid_up"].to_numpy())

    def on(years: Floats) -> pl.Expr:
        days = np.floor(np.minimum(years, 200) * _DAYS + 1e-6).astype(np.int64) + 1
        return pl.col("issue_date") + pl.duration(days=pl.lit(pl.Series(days)))

    def before(day: pl.Expr, *limits: pl.Expr) -> pl.Expr:
        return pl.when(day < pl.min_horizontal(limits)).then(day)

    end, exit_date = anniversary(pl.col("term").fill_null(200)), pl.col("exit_date")
    last_premium = anniversary(pl.coalesce("premium_term", "term", 1) - 1)
    cause = pl.lit(pl.Series(list(causes)).gather(times.argmin(axis=0)))
    worthless = (cause == "surrender") & pl.Series(leaves < _FIRST_VALUE_YEARS)
    return (
        sold.with_columns(exit_date=on(leaves), end=end)
        .with_columns(
            death_date_1=before(on(first), exit_date, pl.col("end")),
            death_date_2=before(on(second), exit_date, pl.col("end")),
            paid_up_date=before(on(paid_up), exit_date, last_premium),
            exit_date=before(exit_date, pl.col("end")),
            exit_cause=pl.when(worthless).then(pl.lit("lapse")).otherwise(cause),
        )
        .drop("age", "age_2")
    )


def _deaths(
    rng: np.random.Generator, sold: pl.DataFrame, line: pl.DataFrame, start: Floats
) -> tuple[Floats, Floats]:
    """Both lives' times of death; a second life that does not exist never dies."""
    annuitant = (line["family"] == "annuity").to_numpy()
    woman = (sold["sex"] == "F").to_numpy()
    factor = sold["mortality_factor"].fill_null(1.0).to_numpy()
    # Where a contract outlasts a first death, one of its lives may have died before the opening.
    outlasts = ~line["ends_at_first_death"].to_numpy()
    which = rng.random(len(sold)) < 0.5
    times = []
    for age, sex, exposed in (("age", woman, which), ("age_2", ~woman, ~which)):
        since = np.where(outlasts & exposed, 0.0, start)
        attained = sold[age].to_numpy() + since
        times.append(since + years_to_death(rng, attained, annuitant, sex, factor))
    return times[0], np.where(line["lives"].to_numpy() == 2, times[1], np.inf)


def extract(history: pl.DataFrame, closing: date) -> pl.DataFrame:
    """The policy file at a 31 December: what was on the books in that year, as known then."""
    opening = closing.replace(year=closing.year - 1)
    # A guaranteed annuity stays on the books after the death, until it has been paid.
    guaranteed = anniversary(pl.col("guarantee_term"))
    gone = pl.max_horizontal(pl.min_horizontal("exit_date", "end"), guaranteed)
    known = (
        history.filter(pl.col("issue_date") <= closing, gone > opening)
        .with_columns(pl.when(pl.col(name) <= closing).then(name).alias(name) for name in _EVENTS)
        .with_columns(exit_cause=pl.when(pl.col("exit_date").is_not_null()).then("exit_cause"))
    )
    if "altered_on" in known:
        known = known.filter(pl.col("altered_on").le(closing).fill_null(True))
    if "state_changes" in known:
        changes = pl.col("state_changes").str.split("; ")
        told = changes.list.filter(pl.element().str.head(10) <= str(closing)).list.join("; ")
        known = known.with_columns(told.replace("", None))
    last = (*_EVENTS, "exit_cause", "branch", "channel")
    return known.select(pl.exclude(*last, "end"), *last)


def untouched_until(day: date | pl.Expr) -> pl.Expr:
    """Whether a contract has neither ended nor been made paid-up by that day."""
    return pl.min_horizontal("exit_date", "end", "paid_up_date") > day


def ending(contracts: pl.DataFrame, end: pl.Expr) -> pl.DataFrame:
    """The contracts with another end, and without the exits that would come after it."""
    return contracts.with_columns(end=end).with_columns(
        pl.when(pl.col("exit_date") < pl.col("end")).then("exit_date")
    )
