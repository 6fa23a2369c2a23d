"""The controls. Each compares figures worked out separately, and one failure stops the run."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from schemas.manifest import Control
from schemas.results import BOOKED_IDENTITY, CAUSE_RESULTS, NET_IDENTITY, key_of

# A row may miss by this share of the size of its terms.
TOLERANCE = 1e-9
# A reserve of zero is a difference of large values, so its rounding noise goes by the sum assured.
_NOISE = 1e-3
# Two sums of the same amounts, added up in different orders.
_SUM_TOLERANCE = 1e-11

_IDENTITIES = {
    "net_identity": NET_IDENTITY | {"bonus_allocated": 1, "exchange_difference": 1},
    "booked_identity": BOOKED_IDENTITY
    | {"booked_bonus_allocated": 1, "booked_exchange_difference": 1},
    "gain_by_source": {
        "gain_interest": 1,
        "gain_risk": 1,
        "gain_surrender": 1,
        "technical_gain": -1,
    },
    "gain_by_part": {
        "gain_savings": 1,
        "gain_insurance": 1,
        "gain_surrender": 1,
        "technical_gain": -1,
    },
    "booked_gain_by_source": {
        "booked_gain_interest": 1,
        "booked_gain_risk": 1,
        "booked_gain_surrender": 1,
        "gain_expenses": 1,
        "floor_change": -1,
        "new_business_strain": -1,
        "booked_gain": -1,
    },
}
# These restate definitions, so that they hold proves nothing. They still stop a run.
_GUARDS = ("gain_by_source", "gain_by_part", "booked_gain_by_source")
_BY_CAUSE = [column.name for column in CAUSE_RESULTS if column.dtype == pl.Float64]

_DETAILS = {
    "rows": "Rows read = rows valued + rows rejected",
    "count": "Policies accepted = policies in the results",
    "sum_assured": "Sum assured accepted = sum assured in the results",
    "expenses": "Actual expenses = the policies' shares of them",
    "same_policies": "Each accepted policy has one row of results",
    "finite": "No result is NaN, infinite or empty",
    "net_identity": "For each policy, opening reserve + premiums + interest - benefits - reserve "
    "= technical gain",
    "booked_identity": "For each policy, the same on the booked reserve, gross premiums and "
    "expenses",
    "gain_by_source": "For each policy, technical gain = interest + risk + surrender gains",
    "gain_by_part": "For each policy, technical gain = savings + insurance + surrender gains",
    "booked_gain_by_source": "For each policy, the booked gain = the sum of its sources",
    "causes": "For each policy, the causes of exit add up to the whole",
    "premium_split": "In every cell and year, risk premium + savings premium = the premium",
    "reserve_at_issue": "In every cell, the reserve at issue comes out as 0",
}


@dataclass(frozen=True)
class Outcome:
    """One control on one partition: the largest residual, and the rows that fail."""

    residual: float = 0.0
    failed: int = 0
    first: str = ""


def column_totals(results: pl.DataFrame) -> dict[str, float]:
    """The sum of each amount, and of `count`."""
    return results.select(pl.col("count", "sum_assured").sum(), _amounts().sum()).row(0, named=True)


def control_partition(
    policies: pl.DataFrame,
    results: pl.DataFrame,
    causes: pl.DataFrame,
    totals: Mapping[str, float],
    several_causes: Collection[str],
) -> dict[str, Outcome]:
    """The controls on each policy. `several_causes` names the bases that have decrements."""
    same = results["policy_id"].equals(policies["policy_id"])
    return {
        "same_policies": Outcome() if same else Outcome(1.0, 1),
        "finite": _finite(results, causes, totals),
        **_add_up(results, _IDENTITIES),
        "causes": _causes(results, causes, several_causes),
    }


def combine(partitions: Sequence[Mapping[str, Outcome]]) -> list[Control]:
    """Each control over the whole book. A guard is listed only where it fails."""
    controls = []
    for name in partitions[0]:
        outcomes = [partition[name] for partition in partitions]
        failed = sum(outcome.failed for outcome in outcomes)
        if name in _GUARDS and not failed:
            continue
        first = next((f"; first: {outcome.first}" for outcome in outcomes if outcome.first), "")
        detail = _DETAILS[name] + (f" ({failed:,} failed{first})" if failed else "")
        residual = max(outcome.residual for outcome in outcomes)
        controls.append(Control(name=name, passed=not failed, residual=residual, detail=detail))
    return controls


def balance(name: str, going_in: float, coming_out: float) -> Control:
    """A control total. Whole numbers must agree exactly."""
    tolerance = 0 if isinstance(going_in, int) else _SUM_TOLERANCE * abs(going_in)
    residual = coming_out - going_in
    passed = abs(residual) <= tolerance
    detail = _DETAILS[name] + ("" if passed else f" ({going_in:,} against {coming_out:,})")
    return Control(name=name, passed=passed, residual=residual, detail=detail)


def _amounts() -> pl.Expr:
    return pl.col(pl.Float64).exclude("sum_assured")


def _finite(results: pl.DataFrame, causes: pl.DataFrame, totals: Mapping[str, float]) -> Outcome:
    """One NaN or infinity in a column makes its sum one too, so the totals tell."""
    cause_totals = causes.select(pl.col(_BY_CAUSE).sum()).row(0, named=True)
    for frame, sums in (results, totals), (causes, cause_totals):
        for column in frame.iter_columns():
            if column.has_nulls() or not math.isfinite(sums.get(column.name, 0)):
                bad = column.is_null()
                if column.dtype.is_float():
                    bad |= ~column.is_finite()
                ids = frame["policy_id"].filter(bad)
                first = f"{column.name} of policy {ids[0]}" if len(ids) else f"total {column.name}"
                return Outcome(float(len(ids)), max(len(ids), 1), first)
    return Outcome()


def _add_up(frame: pl.DataFrame, sums: Mapping[str, Mapping[str, int]]) -> dict[str, Outcome]:
    """Whether each set of columns adds up to zero with their signs, in every row."""
    least = np.abs(frame["sum_assured"].to_numpy()) * (_NOISE * TOLERANCE)
    outcomes = {}
    for name, signs in sums.items():
        terms = [(frame[x].to_numpy(), sign) for x, sign in signs.items() if x in frame]
        residual = np.zeros(frame.height)
        with np.errstate(all="ignore"):
            for values, sign in terms:
                (np.add if sign > 0 else np.subtract)(residual, values, out=residual)
            np.abs(residual, out=residual)
            # Nearly every row is within the least tolerance, so few need their size worked out.
            rows = np.flatnonzero(~(residual <= least))
            allowed = least[rows] + TOLERANCE * sum(np.abs(values[rows]) for values, _ in terms)
        failed = rows[~((residual[rows] <= allowed) & np.isfinite(residual[rows]))]
        first = f"policy {frame['policy_id'][int(failed[0])]}" if len(failed) else ""
        outcomes[name] = Outcome(float(np.fmax.reduce(residual, initial=0)), len(failed), first)
    return outcomes


def _causes(results: pl.DataFrame, causes: pl.DataFrame, bases: Collection[str]) -> Outcome:
    if not bases and causes.is_empty():
        return Outcome()
    key = key_of(results, causes)
    wholes = results.select(*key, "basis", "sum_assured", *_BY_CAUSE).filter(
        pl.col("basis").is_in(list(bases))
    )
    parts = causes.group_by(key).agg(
        pl.col(_BY_CAUSE).sum().name.suffix("_parts"),
    )
    # A policy that is on one side only has empty cells, which fail.
    both = wholes.join(parts, on=key, how="full", coalesce=True)
    sums = {name: {name: 1, f"{name}_parts": -1} for name in _BY_CAUSE}
    return max(_add_up(both, sums).values(), key=lambda each: (each.failed, each.residual))
