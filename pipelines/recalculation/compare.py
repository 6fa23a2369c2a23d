"""Sets a run's figures beside the recalculated ones."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from pipelines.recalculation.figures import Recalculated, recalculate
from schemas.results import CAUSE_RESULTS, POLICY_RESULTS
from valuation.assumptions import Assumptions, Period

# A figure may miss by this share of the policy's size.
TOLERANCE = 1e-9
# An office premium is listed where it is off by more than this for each instalment.
_CENT = 0.01

# Columns of results that have no second route. docs/controls.md gives the reason for each.
UNCHECKED = ("late_claims",)
_OUTSTANDING = "claims_outstanding"

_AMOUNTS = [column.name for column in POLICY_RESULTS if column.dtype == pl.Float64]
_AMOUNTS += ["premiums_receivable", "premiums_in_advance"]
_BY_CAUSE = [column.name for column in CAUSE_RESULTS if column.dtype == pl.Float64]

Row = Mapping[str, Any]


def keys(view: pl.DataFrame) -> pl.Series:
    """A text for each row of results that tells its policy and cover from every other."""
    if "cover" not in view:
        return view["policy_id"]
    name, cover = pl.col("policy_id"), pl.col("cover").cast(pl.String)
    joined = pl.when(cover != "").then(name + "\0" + cover).otherwise(name)
    return view.select(joined).to_series()


def _columns(result: Row) -> list[str]:
    """The amounts to compare: those that a policy can have, and any other that the row holds."""
    held = (name for name, value in result.items() if isinstance(value, float))
    return [x for x in dict.fromkeys([*_AMOUNTS, *held]) if x not in (*UNCHECKED, _OUTSTANDING)]


@dataclass(frozen=True)
class Views:
    """Some policies, with their rows of the three views of results."""

    policies: pl.DataFrame
    results: pl.DataFrame
    causes: pl.DataFrame
    premium_differences: pl.DataFrame


@dataclass(frozen=True)
class Pair:
    """One figure by both routes. They may differ by `scale` times the tolerance."""

    column: str
    valued: Any
    recalculated: Any
    scale: float = 0.0

    @property
    def difference(self) -> float:
        """As a share of the scale; infinite for unequal facts and for what is no number."""
        if self.valued == self.recalculated:
            return 0.0
        if not self.scale or self.valued is None:
            return math.inf
        share = float(abs(self.valued - self.recalculated) / self.scale)
        return math.inf if math.isnan(share) else share


@dataclass(frozen=True)
class Comparison:
    """How many policies were recalculated and how many `differ`, with the first one's figures.

    `largest` is the largest difference, as a share of its policy's size.
    """

    policies: int = 0
    largest: float = 0.0
    differ: int = 0
    first: str = ""

    def __add__(self, other: "Comparison") -> "Comparison":
        return Comparison(
            self.policies + other.policies,
            max(self.largest, other.largest),
            self.differ + other.differ,
            self.first or other.first,
        )


def compare(
    views: Views, assumptions: Assumptions, period: Period, expenses: Mapping[str, float]
) -> Comparison:
    """Recalculates every policy. `expenses` is each policy's share, by product."""
    causes, listed = _by_policy(views.causes), _by_policy(views.premium_differences)
    rows = (frame.iter_rows(named=True) for frame in (views.policies, views.results))
    total = Comparison()
    for name, policy, result in zip(keys(views.results), *rows, strict=True):
        again = recalculate(policy, assumptions, period, expenses.get(policy["product"], 0.0))
        pairs = [
            *pairs_of(result, causes.get(name, []), again),
            *_outstanding(policy, result, again, period),
            *_premium_difference(policy, listed.get(name, []), again),
        ]
        differences = [pair.difference for pair in pairs]
        wrong = [pair for pair, x in zip(pairs, differences, strict=True) if x > TOLERANCE]
        total += Comparison(1, max(differences), bool(wrong), _told(name, wrong) if wrong else "")
    return total


def pairs_of(result: Row, causes: list[Row], again: Recalculated) -> list[Pair]:
    """A policy's rows of `policy_results` and `cause_results` beside the recalculated figures."""
    state = [Pair("state", result.get("state") or "", again.state)] if again.state else []
    return [
        *(Pair(column, result[column], fact) for column, fact in again.facts.items()),
        *state,
        *_amounts(_columns(result), result, again.figures, again),
        *_causes(causes, again),
    ]


def _by_policy(view: pl.DataFrame) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = defaultdict(list)
    for key, row in zip(keys(view), view.iter_rows(named=True), strict=True):
        rows[key].append(row)
    return rows


def _amounts(
    columns: list[str], row: Row, figures: Mapping[str, float], again: Recalculated, of: str = ""
) -> Iterator[Pair]:
    count, size = again.facts["count"], again.size
    for column in columns:
        figure = float(figures.get(column, 0.0))
        scale = (
            1.0 if column.endswith("_exits") else size * size if column == "loss_variance" else size
        )
        valued = row.get(column) or 0.0  # a part lacks the columns of terms that it does not use
        yield Pair(column + of, valued, count * figure, count * max(scale, abs(figure)))


def _outstanding(policy: Row, result: Row, again: Recalculated, period: Period) -> Iterator[Pair]:
    """What an earlier period left unpaid rests on previous_run, and is not recalculated."""
    if result["status"] not in ("ended_earlier", "in_guarantee"):
        # In the first edition a column of that name is the user's text.
        tracked = policy.get("tracks_payment") is True
        unpaid = tracked and (policy.get("paid_date") or date.max) > period.closing
        owed = again.figures.get("last_benefit", 0.0) if unpaid else 0.0
        yield from _amounts([_OUTSTANDING], result, {_OUTSTANDING: owed}, again)


def _causes(rows: list[Row], again: Recalculated) -> Iterator[Pair]:
    yield Pair("cause", sorted(row["cause"] for row in rows), sorted(again.by_cause))
    for row in rows:
        figures = again.by_cause.get(row["cause"], {})
        yield from _amounts(_BY_CAUSE, row, figures, again, f" of {row['cause']}")


def _premium_difference(policy: Row, rows: list[Row], again: Recalculated) -> Iterator[Pair]:
    office, tariff = policy.get("office_premium"), again.tariff_premium
    if office is None or tariff is None:
        yield Pair("rows of premium_differences", len(rows), 0)
        return
    scale = max(again.size, office, tariff)
    excess = abs(office - tariff) - _CENT * (policy.get("premium_frequency") or 1)
    if abs(excess) > TOLERANCE * scale:  # on the very limit, rounding decides
        yield Pair("rows of premium_differences", len(rows), int(excess > 0))
    figures = {"office_premium": office, "tariff_premium": tariff, "difference": office - tariff}
    yield from (Pair(name, row[name], x, scale) for row in rows for name, x in figures.items())


def _told(key: str, wrong: list[Pair], shown: int = 4) -> str:
    figures = (
        f"{x.column} is {x.valued!r}, recalculated {x.recalculated!r}" for x in wrong[:shown]
    )
    more = f", and {len(wrong) - shown} more" if len(wrong) > shown else ""
    name = key.replace("\0", ", cover ")
    return f"policy {name}: {'; '.join(figures)}{more}"
