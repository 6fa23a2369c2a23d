"""Rules for terms in months, loans, granted figures and alterations, within one row."""

from collections.abc import Iterator

import polars as pl

from valuation.frames import given, uses
from valuation.model.dates import contract_months, months_between, premium_months
from valuation.validation.findings import Findings, Rule

ISSUE, EXIT, ALTERED_ON = pl.col("issue_date"), pl.col("exit_date"), pl.col("altered_on")
# A term that may be given in years or in months.
IN_MONTHS = {"term": "term_months", "premium_term": "premium_term_months"}


def with_years(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Gives a term in months its policy years, and keeps the months only if they are odd."""
    if not uses(frame, *IN_MONTHS.values()):
        return frame
    for name, in_months in IN_MONTHS.items():
        years, months = pl.col(name), pl.col(in_months)
        reason = pl.format(f"it does not agree with a {name} of {{}} years", years)
        findings.check(frame, [Rule(in_months, (months + 11) // 12 != years, reason)])
        frame = frame.with_columns(
            pl.coalesce((months + 11) // 12, years).alias(name),
            pl.when(months % 12 > 0).then(months),
        )
    return frame


def without_placeholders(frame: pl.DataFrame) -> pl.DataFrame:
    """Systems fill in the issue date where nothing was altered, and 0 where nothing was granted."""
    granted = pl.col("paid_up_sum")
    if not uses(frame, "altered_on", "paid_up_sum"):
        return frame
    return frame.with_columns(
        pl.when(ALTERED_ON != ISSUE).then(ALTERED_ON),
        pl.when((granted > 0) | given("paid_up_date")).then(granted),
    )


def history_rules(frame: pl.DataFrame) -> Iterator[Rule]:
    """The rules that this batch can break."""
    rules = [*_months(), *_granted(), *_alterations()]
    yield from (rule for rule in rules if uses(frame, rule.column))


def _months() -> Iterator[Rule]:
    months, deferment = pl.col("term_months"), pl.col("deferment")
    reason = pl.format("expected at most the term of {} months", months)
    yield Rule("premium_term_months", pl.col("premium_term_months") > months, reason)
    too_long = 12 * (deferment + pl.col("guarantee_term")) > months
    yield Rule("guarantee_term", too_long, "it runs past the term")
    natural = given("premium_pattern") & (premium_months() != contract_months())
    yield Rule("premium_term_months", natural, "natural premiums are paid over the whole term")
    shaped = ("deferment", "benefit_step", "benefit_growth", "benefit_schedule")
    loan = given("loan_rate")
    yield Rule("loan_rate", loan & (pl.col("kind") != "term"), "a loan is covered by the kind term")
    reason_shaped = f"the balance sets the benefit, so leave out {', '.join(shaped)}"
    yield Rule("loan_rate", loan & pl.any_horizontal(map(given, shaped)), reason_shaped)


def _granted() -> Iterator[Rule]:
    granted = given("paid_up_sum")
    yield Rule("paid_up_sum", granted & ~given("paid_up_date"), "it needs a paid_up_date")
    no_sum = granted & (pl.col("sum_assured") == 0)
    yield Rule("paid_up_sum", no_sum, "it needs the sum_assured from before, which is 0")
    office = given("gross_premium_from")
    shaped = ("premium_step", "premium_growth", "premium_schedule", "premium_pattern")
    uneven = office & given("office_premium") & pl.any_horizontal(map(given, shaped))
    yield Rule("gross_premium_from", uneven, "one office_premium can stand only for level premiums")
    missing = office & ~given("office_premium") & ~given("paid_up_date") & EXIT.is_null()
    reason = "gross_premium_from is office, but office_premium is empty; the tariff's is used"
    yield Rule(
        "gross_premium_from", missing & premium_months().gt(12).fill_null(True), reason, True
    )
    natural = given("valuation_premium") & given("premium_pattern")
    yield Rule("valuation_premium", natural, "natural premiums follow from each year's cover")


def _alterations() -> Iterator[Rule]:
    yield Rule("altered_on", ALTERED_ON < ISSUE, pl.format("it is before the issue date {}", ISSUE))
    yield Rule("altered_on", ALTERED_ON > EXIT, pl.format("it is after the exit on {}", EXIT))
    over = months_between(ISSUE, ALTERED_ON) >= contract_months()
    yield Rule("altered_on", over, "by this row's term, the contract has ended by then")
    early = pl.col("paid_to_date") < ISSUE
    yield Rule("paid_to_date", early, pl.format("it is before the issue date {}", ISSUE))
