"""What is added to a contract after its sale: further policies, covers and alterations.

Each function takes and gives contracts with their whole future, as `history.live` draws it.
"""

from datetime import date

import numpy as np
import polars as pl

from pipelines.synthetic.history import ending, untouched_until
from pipelines.synthetic.sales import anniversary, basis_on, rounded, uniform

_ISSUE, _SUM, _TERM = pl.col("issue_date"), pl.col("sum_assured"), pl.col("term")
_PRODUCT = pl.col("product")
_ALTERED = ("ENDOWMENT", "TERM", "WHOLE_LIFE", "JOINT_LIFE")


def later(contracts: pl.DataFrame, years: pl.Expr, family: str, **terms: pl.Expr) -> pl.DataFrame:
    """New contracts on the same lives, issued on an anniversary, that leave with the old ones."""
    issue = anniversary(years)
    plain = dict.fromkeys(("premium_term", "benefit_step"), pl.lit(None, pl.Int64))
    added = contracts.filter(untouched_until(issue)).with_columns(
        **plain | terms, issue_date=issue, basis=basis_on(pl.lit(family), issue)
    )
    return ending(added, anniversary(_TERM.fill_null(200)))


def with_second_policies(
    rng: np.random.Generator, contracts: pl.DataFrame, share: float, closing: date, first: int = 1
) -> pl.DataFrame:
    """Give each life an `insured_id`, and a share of the borrowers a term assurance too."""
    number = (pl.int_range(pl.len()) + first).cast(pl.String).str.zfill(8)
    lives = contracts.with_columns(insured_id="L" + number)
    buyers = lives.filter(_PRODUCT == "MORTGAGE", uniform(rng, lives) < share)
    death = pl.when(pl.col("exit_cause") == "death").then("exit_date")
    second = later(
        buyers.with_columns(death),
        pl.lit(2),
        "assurance",
        product=pl.lit("TERM"),
        term=_TERM - 2,
        sum_assured=rounded(0.6 * _SUM, 5000),
    )
    return pl.concat([lives, second.filter(closing >= _ISSUE)]).sort(
        "insured_id", maintain_order=True
    )


def with_covers(
    rng: np.random.Generator, policies: pl.DataFrame, share: float, closing: date
) -> pl.DataFrame:
    """A share of the endowments get a rider on death, and of the young ones yearly increases."""
    main = policies.select(
        "policy_id", pl.lit(None, pl.String).alias("cover"), pl.exclude("policy_id")
    )
    paying = pl.col("paid_up_date").gt(closing).fill_null(True)
    endowments = main.filter(_PRODUCT == "ENDOWMENT", paying)
    riders = later(
        endowments.filter(uniform(rng, endowments) < share),
        pl.lit(0),
        "assurance",
        cover=pl.lit("death"),
        product=pl.lit("TERM"),
    )
    young = endowments.filter(
        uniform(rng, endowments) < 2 * share, _ISSUE.dt.year() >= closing.year - 4
    )
    increases = (
        later(
            young.filter(_ISSUE.dt.year() + years <= closing.year),
            pl.lit(years),
            "assurance",
            cover=pl.lit(f"increase-{years}"),
            term=_TERM - years,
            sum_assured=rounded(0.04 * _SUM, 100),
        )
        for years in range(1, 5)
    )
    return in_order(pl.concat([main, riders, *increases]))


def in_order(covers: pl.DataFrame) -> pl.DataFrame:
    """Each policy's rows together, the main cover first."""
    return covers.sort("policy_id", maintain_order=True)


def with_alterations(
    rng: np.random.Generator, covers: pl.DataFrame, share: float, closing: date
) -> pl.DataFrame:
    """A share of the covers get a second row, with `altered_on` and another sum or term."""
    # While premiums are still due, so that they can bear the change.
    last_premium = anniversary(pl.coalesce("premium_term", _TERM) - 2)
    last = pl.min_horizontal(closing, "exit_date", "paid_up_date", last_premium)
    days = (last - anniversary(pl.lit(1))).dt.total_days()
    covers = covers.with_columns(
        altered_on=(last - pl.duration(days=1 + days * uniform(rng, covers) ** 2)).cast(pl.Date),
        _may=_PRODUCT.is_in(_ALTERED) & (days > 0),
    )
    chosen = pl.col("_may") & (uniform(rng, covers) * pl.mean("_may") < share)
    # A cover is not drawn out beyond its main one.
    longer = (_PRODUCT == "ENDOWMENT") & pl.col("policy_id").is_unique()
    longer &= (pl.col("end") > closing) & (uniform(rng, covers) < 0.4)
    altered = covers.with_columns(
        _may=chosen,
        term=pl.when(longer).then(_TERM + 5).otherwise(_TERM),
        sum_assured=pl.when(longer).then(_SUM).otherwise(rounded(1.2 * _SUM, 100)),
    ).filter("_may")
    original = covers.with_columns(altered_on=pl.lit(None, pl.Date))
    both = pl.concat([original, altered]).drop("_may")
    return both.sort("policy_id", "cover", maintain_order=True)


def with_paid_up_sums(covers: pl.DataFrame) -> pl.DataFrame:
    """An endowment that was made paid-up keeps 95% of the part of its sum that it has paid for."""
    years = (pl.col("paid_up_date") - _ISSUE).dt.total_days() / 365.25
    unaltered = pl.col("policy_id").is_unique()
    granted = rounded(0.95 * _SUM * years / _TERM, 10)
    return covers.with_columns(
        paid_up_sum=pl.when(unaltered, _PRODUCT == "ENDOWMENT").then(granted)
    )


def as_loans(rng: np.random.Generator, contracts: pl.DataFrame) -> pl.DataFrame:
    """The contracts as cover for loans that run for whole quarters."""
    months = 12 * _TERM - 3 * (4 * uniform(rng, contracts)).cast(pl.Int64)
    loans = contracts.with_columns(
        term=pl.lit(None, pl.Int64),
        term_months=months,
        loan_rate=pl.when(_ISSUE.dt.year() < 2023).then(0.045).otherwise(0.065),
    )
    return ending(loans, _ISSUE.dt.offset_by(pl.format("{}mo", "term_months")))
