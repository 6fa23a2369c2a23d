"""What the sample company's other systems hold: exits, premiums paid, bonuses and the ledger."""

from datetime import date

import polars as pl

from pipelines.synthetic.balance import BONUS_RATE, FRANCS, bonus_before
from pipelines.synthetic.history import untouched_until
from pipelines.synthetic.sales import anniversary

LEDGER_PRODUCTS = ("TERM", "ACCIDENT", "JOINT_LIFE")

_ISSUE, _EXIT, _SUM = pl.col("issue_date"), pl.col("exit_date"), pl.col("sum_assured")
_NUMBER = pl.col("policy_id").str.slice(1).cast(pl.Int64)
_KEY = ("policy_id", "cover")
_EXIT_TERMS = ("exit_date", "exit_cause")


def latest(covers: pl.DataFrame) -> pl.DataFrame:
    """Each cover's last row."""
    return covers.unique(_KEY, keep="last", maintain_order=True)


def exits(covers: pl.DataFrame, closing: date, unpaid: pl.DataFrame | None = None) -> pl.DataFrame:
    """A row for each policy that has left, and for each of last year's `unpaid` claims."""
    rows = covers.filter(pl.col("cover").is_null(), _EXIT.is_not_null())
    rows = rows.select("policy_id", *_EXIT_TERMS)
    if unpaid is not None:
        rows = pl.concat([rows, unpaid.select(rows.columns)])
    # A death takes longer to settle than a surrender, and a lapse pays nothing.
    cause = pl.col("exit_cause")
    days = pl.when(cause == "surrender").then(7 + _NUMBER % 14).otherwise(20 + _NUMBER % 60)
    paid = _EXIT + pl.duration(days=days)
    return (
        rows.unique("policy_id")
        .with_columns(paid_date=pl.when(cause != "lapse", paid <= closing).then(paid))
        .sort("exit_date", "policy_id")
    )


def with_paid_to_date(history: pl.DataFrame, year: int) -> pl.DataFrame:
    """Some who pay monthly are behind at the year's end, and a few are ahead."""
    soon = date(year + 1, 3, 31)
    paying = (pl.col("premium_frequency") == 12) & (date(year, 7, 1) > _ISSUE)
    paying &= untouched_until(soon) & pl.col("policy_id").is_unique()
    paying &= anniversary(pl.coalesce("premium_term", "term")) > soon
    first_unpaid = ((_NUMBER + year) % 100).replace_strict(
        {0: date(year, 12, 1), 1: date(year, 12, 1), 2: date(year, 11, 1), 3: date(year + 1, 2, 1)},
        default=None,
    )
    due = first_unpaid.dt.replace(day=_ISSUE.dt.day())
    return history.with_columns(paid_to_date=pl.when(paying).then(due))


def with_bonus_sums(history: pl.DataFrame, first: date) -> pl.DataFrame:
    """`bonus_first` is before the declaration at the first year-end, and `bonus_second` after."""
    by_then = pl.col("altered_on").le(first).fill_null(True)
    granted = pl.when(pl.col("paid_up_date") <= first).then("paid_up_sum")
    insured = pl.coalesce(granted, _SUM.filter(by_then).last().over(_KEY))
    held = bonus_before(first.year).first().over(_KEY)
    declared = BONUS_RATE * (insured + held) * (date(first.year, 1, 1) >= _ISSUE)
    return history.with_columns(bonus_first=held, bonus_second=(held + declared).round(2))


def ledger(covers: pl.DataFrame, year: int) -> dict[str, int]:
    """The year's claims in the products that pay a level sum, in euros at the average rate."""
    average = (FRANCS[year - 1] + FRANCS[year]) / 2
    rate = pl.when(pl.col("currency") == "CHF").then(average).otherwise(1)
    times = pl.col("exit_cause").replace_strict({"death": 1, "accident": 2}, default=0)
    claims = latest(covers).filter(_EXIT.dt.year() == year)
    return {
        product: round(claims.filter(product=product).select((_SUM * times * rate).sum()).item())
        for product in LEDGER_PRODUCTS
    }
