"""Rules between the terms of one contract."""

import json
from collections.abc import Iterator

import polars as pl

from valuation.assumptions import Assumptions, Period
from valuation.frames import given, uses
from valuation.keys import per_distinct
from valuation.model.dates import contract_months, months_between
from valuation.validation.findings import Findings, Rule

KIND, TERM, DEFERMENT = pl.col("kind"), pl.col("term"), pl.col("deferment")
ISSUE, EXIT, CAUSE = pl.col("issue_date"), pl.col("exit_date"), pl.col("exit_cause")
ANNUITY = KIND == "annuity"
HAS_EXIT = pl.any_horizontal(map(given, ("exit_date", "exit_cause", "exit_amount", "paid_up_date")))


def with_premium_terms(
    frame: pl.DataFrame, assumptions: Assumptions, period: Period, findings: Findings
) -> pl.DataFrame:
    """Fills `premium_term` with the term, or an annuity's deferment. Empty is for life.

    An annuity that starts at once is bought with a single premium, whatever the frequency. One on
    a basis with transitions is an insurance, and pays for its whole term.
    """
    years, frequency = pl.col("premium_term"), pl.col("premium_frequency")
    chains = assumptions.bases_with_transitions()
    annuity = ANNUITY & ~pl.col("basis").is_in(chains) if chains else ANNUITY
    bought = annuity & (DEFERMENT == 0) & years.is_null()
    if uses(frame, "premium_frequency"):
        misplaced = bought & (frequency > 1) & (pl.col("annuity_frequency") == 1)
        paid_yearly = (
            "an annuity that starts at once has a single premium, so premium_frequency is not "
            "used; if it is that of the annuity, name it annuity_frequency"
        )
        recent = months_between(ISSUE, pl.lit(period.opening)) < 12
        split = (
            (years == 1)
            & ~given("premium_term_months")
            & (frequency > 1)
            & TERM.ne_missing(1)
            & recent
        )
        in_parts = (
            "premium_term is 1 and premium_frequency is not, so the price is paid in instalments "
            "over the first year; a single premium has a frequency of 1"
        )
        rules = [(misplaced, paid_yearly), (split, in_parts)]
        findings.check(frame, (Rule("premium_frequency", *rule, warning=True) for rule in rules))
        frame = frame.with_columns(premium_frequency=pl.when(bought).then(1).otherwise(frequency))
    default = pl.when(annuity).then(DEFERMENT.clip(1)).otherwise(TERM)
    return frame.with_columns(pl.coalesce(years, default))


def required(*names: str) -> Iterator[Rule]:
    for name in names:
        yield Rule(name, pl.col(name).is_null(), f"{name} is required")


def contract_rules(frame: pl.DataFrame, assumptions: Assumptions) -> Iterator[Rule]:
    """The rules that this batch can break. An unknown product has no terms to find fault with."""
    known = pl.col("product").is_not_null()
    for name in ("kind", "basis"):
        reason = f"{name} is required, in the policy file or as a key of the product"
        yield Rule(name, known & pl.col(name).is_null(), reason)
    needs_term = KIND.is_in(["term", "endowment", "pure_endowment"])
    yield Rule("term", needs_term & TERM.is_null(), pl.format("a term is required for {}", KIND))
    yield Rule("sum_assured", pl.col("sum_assured") == 0, "sum_assured is 0", warning=True)
    rules = [*_terms(), *_costs(), *_bases(assumptions), *_schedules(frame)]
    yield from (rule for rule in rules if uses(frame, rule.column))


def _terms() -> Iterator[Rule]:
    years, refund = pl.col("premium_term"), "premium_refund_from_year"
    yield Rule("deferment", DEFERMENT >= TERM, pl.format("expected less than the term of {}", TERM))
    yield Rule("premium_term", years > TERM, pl.format("expected at most the term of {}", TERM))
    has_none = KIND.is_in(["whole_life", "term", "annuity"]) & (pl.col("maturity_sum") > 0)
    yield Rule("maturity_sum", has_none, pl.format("{} has no maturity sum", KIND))
    for name in ("guarantee_term", "annuity_by_survivors", "annuity_shares"):
        yield Rule(name, given(name) & ~ANNUITY, f"{name} is for annuities only")
    too_long = DEFERMENT + pl.col("guarantee_term") > TERM
    yield Rule("guarantee_term", given("guarantee_term") & too_long, "it runs past the term")
    until, stops = pl.col("premium_refund_until_year"), pl.col("_premiums_stop")
    yield Rule(
        "premium_refund_until_year", until.is_not_null() & ~given(refund), f"it needs {refund}"
    )
    yield Rule("premium_refund_until_year", until < pl.col(refund), f"it is before {refund}")
    in_payment = ANNUITY & given(refund) & (until > DEFERMENT).fill_null(True)
    reason = (
        "the refund of premiums goes on while the annuity is paid; "
        "premium_refund_until_year ends it, usually with the deferment"
    )
    yield Rule(refund, in_payment, reason, warning=True)
    yield Rule(
        refund, given(refund) & stops, "premiums that stop at a first death are not refunded"
    )
    shaped = pl.any_horizontal(
        ANNUITY,
        years.ne_missing(TERM),
        *map(given, ("premium_step", "premium_growth", "premium_schedule", refund)),
    )
    reason = (
        "natural premiums are for insurances, over the whole term, with no other pattern or refund"
    )
    yield Rule("premium_pattern", given("premium_pattern") & shaped, reason)
    several_states = pl.col("_states") > 1
    uneven = given("premium_pattern") & several_states & given("premium_frequency")
    yield Rule("premium_pattern", uneven, "natural premiums that change at a death are paid yearly")


def exit_rules() -> Iterator[Rule]:
    """The rules for a policy that `HAS_EXIT`."""
    reason = pl.format("the {} is before the issue date {}", CAUSE.fill_null("exit"), ISSUE)
    yield Rule("exit_date", EXIT < ISSUE, reason)
    late = months_between(ISSUE, EXIT) >= contract_months()
    reason_late = "the exit is dated on or after the contract's end and is ignored"
    yield Rule("exit_date", late, reason_late, warning=True)
    yield Rule("exit_amount", (pl.col("exit_amount") > 0) & EXIT.is_null(), "there is no exit_date")
    day = pl.col("paid_up_date")
    yield Rule("paid_up_date", day < ISSUE, pl.format("it is before the issue date {}", ISSUE))
    yield Rule("paid_up_date", day > EXIT, pl.format("it is after the exit on {}", EXIT))
    yield Rule("exit_date", EXIT.is_null() & CAUSE.is_not_null(), "exit_cause needs an exit_date")
    yield Rule("exit_cause", CAUSE.is_null() & EXIT.is_not_null(), "exit_date needs an exit_cause")


def _costs() -> Iterator[Rule]:
    yield Rule("beta", pl.col("beta") >= 1, "expected less than the whole premium")
    for base in ("sum", "premium_sum"):
        name = f"zillmer_{base}"
        reason = f"{name} is above alpha_{base}, though it is meant to be a part of alpha"
        yield Rule(name, pl.col(name) > pl.col(f"alpha_{base}"), reason, warning=True)


def _bases(assumptions: Assumptions) -> Iterator[Rule]:
    several = assumptions.bases_with_decrements()
    if several:
        alike: dict[frozenset[str], list[str]] = {}
        for name, basis in assumptions.bases.items():
            alike.setdefault(frozenset(basis.split_by()), []).append(name)
        differ = pl.any_horizontal(
            pl.col("basis").is_in(names) != pl.col("reserve_basis").is_in(names)
            for names in alike.values()
        )
        yield Rule(
            "reserve_basis",
            differ,
            "it must have the same causes of exit and transitions as the basis",
        )


def _schedules(frame: pl.DataFrame) -> Iterator[Rule]:
    if uses(frame, "premium_schedule"):
        keys = frame.select("premium_schedule", "premium_term")
        unpaid = per_distinct(
            keys, lambda text, n: [bool(text) and not any(json.loads(text)[:n])], {"x": pl.Boolean}
        )
        yield Rule("premium_schedule", pl.lit(unpaid["x"]), "no premium is ever due")
    if uses(frame, "surrender_charge_schedule"):
        keys = frame.select("surrender_charge_schedule")
        high = per_distinct(
            keys, lambda text: [max(json.loads(text or "[0]")) > 1], {"x": pl.Boolean}
        )
        yield Rule("surrender_charge_schedule", pl.lit(high["x"]), "expected shares from 0 to 1")
