"""The covers of one policy and the policies of one life, over the whole book."""

from collections.abc import Iterator

import polars as pl

from pipelines.job.history.common import EXIT, ISSUE, having, warning_of
from valuation.analyses.movement import in_force
from valuation.assumptions import Assumptions, Period

COLUMNS = (
    *("_key", "file", "line", "policy_id", "cover", "insured_id", "issue_date", "term"),
    *("term_months", "sex", "birth_date", "entry_age", "entry_age_2", "exit_date", "exit_cause"),
    *("sum_assured", "count"),
)
_LIFE = pl.col("_life")


def riders(book: pl.DataFrame) -> pl.Series:
    """The keys of all covers but each policy's main one: the first issued, then by name."""
    if "cover" not in book:
        return book["_key"].clear()
    policy = pl.col("policy_id")
    several = book.select("_key", policy, ISSUE, pl.col("cover").cast(pl.String).fill_null(""))
    several = several.filter(policy.is_duplicated()).sort(ISSUE, "cover")
    return several.filter(~policy.is_first_distinct())["_key"]


def doubts(book: pl.DataFrame, assumptions: Assumptions, period: Period) -> Iterator[pl.DataFrame]:
    """Warnings of the lives whose covers contradict each other."""
    rows = having(book, *COLUMNS[4:]).with_columns(_life=pl.coalesce("insured_id", "policy_id"))
    rows = rows.filter(_LIFE.is_duplicated())
    if rows.is_empty():
        return
    single = rows.filter(pl.col("entry_age_2").is_null())
    dead = single.filter(pl.col("exit_cause") == "death", period.closing >= EXIT)["_life"]
    yield warning_of(
        single.filter(_LIFE.is_in(dead.implode()), in_force(single, period.closing)),
        "a cover is valued as in force, though another on the same life ended by death",
        pl.col("sum_assured") * pl.col("count").fill_null(1),
    )
    born = ISSUE.cast(pl.Int32) / 365.25 - pl.col("entry_age")
    # One rule of counting ages places a birth within a year, and two rules within two.
    span = 1.01 if len({basis.age_rule for basis in assumptions.bases.values()}) == 1 else 2.01
    sex = pl.col("sex").cast(pl.Categorical).to_physical()
    lives = (
        rows.with_columns(_born=born, _sex=sex)
        .group_by(_LIFE)
        .agg(
            sex=pl.min("_sex") != pl.max("_sex"),
            age=(pl.min("birth_date") != pl.max("birth_date"))
            | (pl.max("_born") - pl.min("_born") > span),
        )
    )
    for name in ("sex", "age"):
        yield warning_of(
            rows.filter(_LIFE.is_in(lives.filter(name)["_life"].implode())),
            f"the {name} differs between the covers of one life; "
            "a cover on another life needs an insured_id of its own",
        )
