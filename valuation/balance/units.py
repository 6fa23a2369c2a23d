"""A bonus sum is linear, so each cover is valued once more: for a level benefit of 1."""

import json

import polars as pl

from schemas.terms import ORIGIN, TERMS
from valuation.keys import per_distinct

# What decides when the cover pays, and what a surrender keeps. Amounts and costs are left out.
_TIMING = (
    *("kind", "term", "term_months", "deferment", "claims_paid", "claim_frequency"),
    *("benefit_by_cause", "benefit_by_transition", "reserve_basis"),
    *("surrender_charge", "surrender_charge_schedule", "surrender_charge_at_end"),
)
_DUE_DATES = ("premium_term", "premium_term_months", "premium_frequency")
_KEPT = {
    *(*ORIGIN, "policy_id", "cover", "product", *_TIMING),
    *(name for name, term in TERMS.items() if term.role == "life"),
    *(name for name, term in TERMS.items() if term.role == "event" and not term.is_amount),
} - {"paid_up_date", "paid_date", "paid_to_date"}
_UNIT = {"sum_assured": 1.0, "valuation_premium": 0.0}


def unit_rows(policies: pl.DataFrame) -> pl.DataFrame:
    """For each checked policy, the contract that pays 1 with its death benefit and at maturity."""

    def term(name: str) -> pl.Expr:
        default = pl.lit(TERMS[name].default, TERMS[name].dtype)
        return pl.col(name).fill_null(default) if name in policies else default

    # No premium is paid, but whoever stops paying on a due date leaves on the day before.
    # For all others the due dates do not matter, and fewer cells are solved without them.
    stops = term("exit_cause").is_in(["surrender", "lapse"]) & (
        term("paid_up_date") >= term("exit_date")
    ).fill_null(True)
    plain = (1, None, 1)
    rows = policies.select(
        *(name for name in policies.columns if name in _KEPT),
        *(
            pl.when(stops).then(term(x)).otherwise(pl.lit(y, pl.Int64)).alias(x)
            for x, y in zip(_DUE_DATES, plain, strict=True)
        ),
        paid_to_date=pl.when(stops).then(term("paid_to_date")),
        maturity_sum=pl.when(term("maturity_sum") == 0).then(0.0),
        reserve_floor=pl.lit("none"),
        **_UNIT,
    )
    if "earlier_terms" in rows:
        earlier = per_distinct(rows.select("earlier_terms"), _unit_terms, {"x": pl.String})
        rows = rows.with_columns(earlier_terms=earlier["x"])
    return rows


def _unit_terms(text: str | None) -> list[str | None]:
    if text is None:
        return [None]
    kept = {"altered_on", "mortality_factor", *_TIMING, *_DUE_DATES}
    versions = [
        {name: x for name, x in terms.items() if name in kept or (name, x) == ("maturity_sum", 0)}
        for terms in json.loads(text)
    ]
    return [json.dumps([terms | _UNIT for terms in versions])]
