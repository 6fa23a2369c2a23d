"""A policy's currency, its scheme of profit sharing, and its bonus."""

from collections.abc import Iterator

import polars as pl

from schemas.balance import has_terms
from schemas.errors import suggestion
from valuation.assumptions import Assumptions
from valuation.frames import uses
from valuation.validation.findings import Findings, Rule
from valuation.validation.terms import match, recoded


def with_known_names(
    frame: pl.DataFrame, assumptions: Assumptions, findings: Findings
) -> pl.DataFrame:
    """The currency and the scheme as the run file spells them."""
    if not has_terms(frame.columns):
        return frame
    currencies = [name for name in (assumptions.currency, *assumptions.exchange_rates) if name]

    def currency(value: str | None) -> str | None:
        if value is None or (name := match(value, dict.fromkeys(currencies))):
            return value and name
        if not assumptions.currency:
            raise ValueError(
                f'the run file names no currency of its own, as in currency = "{value}"'
            )
        raise ValueError(f'exchange_rates has no rate for "{value}"{suggestion(value, currencies)}')

    def scheme(value: str | None) -> str | None:
        if value is None or (name := match(value, assumptions.schemes)):
            return value and name
        hint = suggestion(value, assumptions.schemes)
        raise ValueError(f'the run file has no scheme "{value}" under profit_sharing{hint}')

    for column, convert in (("currency", currency), ("profit_sharing", scheme)):
        if uses(frame, column):
            frame = recoded(frame, findings, column, convert)
    findings.check(frame, (rule for rule in _rules(assumptions) if uses(frame, rule.column)))
    return frame


def _rules(assumptions: Assumptions) -> Iterator[Rule]:
    annuity = pl.col("kind") == "annuity"
    reason = "an annuity has no death benefit or maturity with which a bonus sum could be paid"
    for name in ("bonus_sum", "opening_bonus_sum"):
        yield Rule(name, annuity & (pl.col(name) > 0), reason)
    sums = [name for name, scheme in assumptions.schemes.items() if scheme.declares_a_sum]
    declared = annuity & pl.col("profit_sharing").cast(pl.String).is_in(sums)
    yield Rule("profit_sharing", declared, f"{reason}; its scheme can declare an account or cash")
