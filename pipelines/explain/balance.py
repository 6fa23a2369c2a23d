"""What bonuses, rates of exchange and treaties make of one cover's stored figures."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from pipelines.job.stored import from_store
from pipelines.store.parts import scan_parts
from pipelines.store.runs import Run
from schemas.balance import Scheme
from schemas.terms import TERMS
from valuation.assumptions import Assumptions, Period
from valuation.balance import book, held

Row = dict[str, Any]
Block = tuple[str, list[tuple[str, float | str]]]

_STORED = {
    "opening_booked_reserve": "Opening booked reserve",
    "gross_premiums": "Gross premiums",
    "booked_bonus_allocated": "Bonus allocated",
    "booked_exchange_difference": "Exchange difference",
    "booked_interest": "Interest at the technical rate",
    "booked_gain_interest": "Interest earned beyond it",
    "benefits": "less benefits",
    "expenses": "less expenses",
    "booked_gain": "less booked gain",
    "booked_reserve": "= Booked reserve",
    "reserve": "Net premium reserve",
    "surrender_value": "Surrender value",
    "amount_at_risk": "Amount at risk",
}
_CEDED = {
    "ceded_at_risk": "Ceded sum at risk",
    "recoveries": "Recoveries",
    "commission": "Commission",
    "ceded_premiums": "less premiums ceded",
    "ceded_reserve": "Reinsurer's reserve",
    "opening_ceded_reserve": "less its opening reserve",
    "exchange_difference": "less exchange difference",
    "result": "= Result of the treaty",
}


def lines(run: Run, policy_id: str, cover: str | None) -> list[Block]:
    """Titled blocks of labels and amounts; none for a cover with no bonus, currency or treaty."""
    if run.manifest.run_file.get("edition", 1) < 2:
        return []

    def own(view: str) -> pl.DataFrame:
        parts = run.parts(view)
        if not parts:
            return pl.DataFrame()
        rows = scan_parts(parts).filter(policy_id=policy_id).collect()
        return (
            rows.filter(pl.col("cover").fill_null("") == (cover or "")) if "cover" in rows else rows
        )

    assumptions, policy = from_store(run)[1], own("policies")
    # Where the parts differ in their columns, a term that this one lacks has come out empty.
    defaults = {x: TERMS[x].default for x in policy.columns if x in TERMS}
    policy = policy.with_columns(
        pl.col(x).fill_null(y) for x, y in defaults.items() if y is not None
    )
    period = Period(run.manifest.opening_date, run.manifest.valuation_date)
    result = own("policy_results").row(0, named=True)
    blocks = [
        *_bonus(policy, own("bonus_declarations"), assumptions, period),
        *_rates(policy, assumptions),
    ]
    if blocks:
        stored: list[tuple[str, float | str]] = [
            (label, result.get(name) or 0.0) for name, label in _STORED.items()
        ]
        blocks.append((f"The whole, as stored, in {assumptions.currency or 'all'}", stored))
    for row in own("reinsurance_results").iter_rows(named=True):
        share = [("Ceded share", f"{row['ceded_share'] or 0:.4%}")] * (
            row["ceded_share"] is not None
        )
        amounts = [(label, row[name]) for name, label in _CEDED.items()]
        blocks.append((f"Treaty {row['treaty']}", [*share, *amounts]))
    return blocks


def _bonus(
    policy: pl.DataFrame, declared: pl.DataFrame, assumptions: Assumptions, period: Period
) -> Iterator[Block]:
    bonuses = book.declared(policy, assumptions, period).bonuses
    if bonuses is None:
        return
    row: Row = bonuses.figures.row(0, named=True)
    row |= declared.row(0, named=True) if declared.height else {}
    name = row["profit_sharing"]
    closing = row["closing_bonus_sum"] * row["unit.reserve"] + row["closing_bonus_account"]
    sums = [
        ("Opening bonus sum", row["opening_bonus_sum"]),
        ("Bonus sum before the declaration", row["bonus_sum"]),
        ("Declared", row["declared_sum"]),
        ("Closing bonus sum", row["closing_bonus_sum"]),
        ("B, the value of a sum of 1", f"{row['unit.reserve']:.8f}"),
        ("B on the reserving basis", f"{row['unit.booked_reserve']:.8f}"),
    ]
    account = [
        ("Opening account", row["opening_bonus_account"]),
        ("Account before interest and the declaration", row["bonus_account"]),
        ("Interest credited", row["account_interest"]),
        ("Declared", row["declared_account"]),
        ("Closing account", row["closing_bonus_account"]),
    ]
    found = [("Scheme", f"{name}: {_in_words(assumptions.schemes[name])}")] if name else []
    found += [("w, the years of the period in force", f"{row['years']:.6f}")]
    found += sums if any(amount for _, amount in sums[:4]) else []
    found += account if any(amount for _, amount in account) else []
    found += [("Declared in cash", row["declared_cash"])] if row["declared_cash"] else []
    if row["status"] in ("in_force", "in_guarantee"):
        found.append(("Bonus reserve = closing sum × B + closing account", closing))
    elif row["status"] not in ("ended_earlier", "not_yet_issued"):
        found.append(("Bonus paid on the exit", row["on_exit"]))
    yield "Bonus, for one policy in its own currency", [*found]


def _in_words(scheme: Scheme) -> str:
    return ", ".join(f"{x} {y}" for x, y in scheme.model_dump(exclude_defaults=True).items())


def _rates(policy: pl.DataFrame, assumptions: Assumptions) -> Iterator[Block]:
    currency = held.currencies(policy, assumptions).item()
    if currency != assumptions.currency:
        rates = held.rates(policy, assumptions).row(0)
        labels = ("Opening, for opening balances", "Closing, for closing balances and sums")
        named = zip((*labels, "Average, for flows and gains"), rates, strict=True)
        yield f"{assumptions.currency} for 1 {currency}", [(x, f"{y:.10g}") for x, y in named]
