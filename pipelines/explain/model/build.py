"""Puts the sheets of one stored policy together, and sets them beside the run's figures."""

from dataclasses import dataclass

import polars as pl

from pipelines.explain.contract import Contract, Standing
from pipelines.explain.model.dates import Sheets, dates_sheet, link
from pipelines.explain.model.figures import ARREARS, COUNTS, FiguresSheet
from pipelines.explain.model.period import course_of, period_sheet
from pipelines.explain.model.sheet import Book, Sheet
from pipelines.explain.model.yearly import yearly_sheets
from pipelines.explain.stored import StoredPolicy
from pipelines.recalculation.course import Course
from schemas.results import CAUSE_RESULTS, POLICY_RESULTS

# Of the policy's largest amount: far below a cent, and far above the rounding of a double.
TOLERANCE = 1e-10

_YEARLY = {
    **{name: name for name in ("savings_premium", "risk_premium", "gross_reserve")},
    **{"premium": "net_premium", "reserve": "net_reserve", "amount_at_risk": "at_risk_exit_0"},
    **{"loss_variance": "variance", "gross_premium": "charged"},
    "zillmer_reserve": "zillmer_reserve",
}


@dataclass(frozen=True)
class Model:
    """`dates` and `period` are None for a policy that was not in force in the period."""

    book: Book
    dates: Sheet | None
    period: Sheet | None
    figures: Sheet
    check: Sheet
    years: Sheet

    def differences(self) -> list[str]:
        """Where the formulas and lifeval disagree."""
        check, years = self.check, self.years
        columns = (check.values(name) for name in ("differs", "formulas", "stored"))
        found = [
            f"{name} is stored as {stored!r}, and the formulas give {worked!r}"
            for name, differs, worked, stored in zip(check.lines[0].texts, *columns, strict=True)
            if differs
        ]
        rows = [k for k, differs in enumerate(years.values("differs")) if differs]
        if rows:
            found.append(f"the formulas differ in {len(rows)} rows, the first at k = {rows[0]}")
        return found


def build_model(policy: StoredPolicy, rows: pl.DataFrame) -> Model:
    """`rows` are those that `explain` prints."""
    book, contract = Book(), policy.contract
    stages = contract.course(policy.run.manifest.opening_date)
    sheets = yearly_sheets(book, contract, stages)
    course = course_of(contract, policy.run.manifest.opening_date)
    dates = period = None
    if course:
        standings = [sheets[moment.standing] for moment in course.moments]
        dates = dates_sheet(book, "Dates", course.moments, standings)
        period = period_sheet(book, contract, course, dates, sheets)
    figures = FiguresSheet(book, contract, sheets[contract.at_issue])
    if course and dates and period:
        expenses = policy.result["expenses"] / max(contract["count"], 1)
        figures.add_period(course, dates, period, standings[-1], expenses)
        if instalments := _instalments(book, contract, stages, sheets):
            figures.add_arrears(instalments)
    amounts = ("net_reserve", "charged", "at_risk_exit_0")
    size = max(
        contract["exit_amount"] or 0.0,
        abs(policy.result["expenses"]),
        abs(policy.result["net_single_premium"]) / max(contract["count"], 1),
        *(abs(x) for each in sheets.values() for name in amounts for x in each.tariff.values(name)),
    )
    check = _check(book, policy, figures.sheet, size)
    return Model(
        book, dates, period, figures.sheet, check, _years(book, contract, sheets, rows, size)
    )


def _instalments(
    book: Book, contract: Contract, stages: Course, sheets: dict[Standing, Sheets]
) -> Sheet | None:
    """A row for each premium between `paid_to_date` and the valuation date or exit."""
    if not (open_ones := list(stages.open_instalments())):
        return None
    standings = [contract.at_issue, *(change.after for change in contract.changes)]
    own = [sheets[standings[stages.stages.index(x.stage)]] for x in open_ones]
    note = "The gross premiums that fell due and are not paid, or are paid and not yet due."
    sheet = Sheet(book, "Instalments", note, len(own))
    sheet.give("day", "Due on", (x.day for x in open_ones), "date", changeable=False)
    link(sheet, own)
    years = (contract.months(x.day) // 12 for x in open_ones)
    sheet.give("k", "Policy year", years, "whole", changeable=False)
    each = "AT(tariff.charged, k) / AT(rates.premium_part, k) / {}"
    amounts = [each.format(x.contract["premium_frequency"]) for x in own]
    for name in ARREARS:
        counted = [y if x.column == name else "0" for x, y in zip(open_ones, amounts, strict=True)]
        sheet.define(name, "The instalment, if it counts here", counted, keep=True)
    return sheet


def _tolerance(name: str, size: float, count: int) -> float:
    scale = 1.0 if name.startswith(COUNTS) else size * size if name == "loss_variance" else size
    return TOLERANCE * scale * count


def _check(book: Book, policy: StoredPolicy, figures: Sheet, size: float) -> Sheet:
    """A row for each stored figure: its name, its line on Figures, and its value."""
    result, contract = policy.result, policy.contract
    amounts = [column.name for column in POLICY_RESULTS if column.dtype == pl.Float64]
    amounts = [
        name for name in (*amounts, *ARREARS) if result.get(name) is not None
    ]  # a run may lack some
    rows = [
        (name, name, result[name]) for name in amounts if name not in ("sum_assured", "expenses")
    ]
    rows += [
        (
            f"{column.name} of {cause}",
            f"{column.name}_{contract.causes.index(cause)}",
            row[column.name],
        )
        for cause, row in policy.by_cause.items()
        for column in CAUSE_RESULTS
        if column.dtype == pl.Float64
    ]
    names, lines, stored = zip(*rows, strict=True)
    note = "Each figure of the run beside the same figure from this workbook's formulas."
    sheet = Sheet(book, "Check", note, len(rows))
    sheet.links["figures"] = (figures, 0)
    sheet.describe("figure", "Column of policy_results or cause_results", names)
    formulas = [f"policies * figures.{x}" if x in figures.names else "0" for x in lines]
    sheet.define("formulas", "From the sheet Figures, times the count", formulas, keep=True)
    sheet.give("stored", "In the store", stored, changeable=False)
    sheet.define("difference", "Difference", "formulas - stored", "small")
    tolerances = (_tolerance(name, size, contract["count"]) for name in names)
    sheet.give("tolerance", "Allowed for rounding", tolerances, "small")
    differs = "IF(ABS(difference) > tolerance, 1, 0)"
    sheet.define("differs", "1 where they differ", differs, "whole")
    return sheet


def _years(
    book: Book, contract: Contract, sheets: dict[Standing, Sheets], rows: pl.DataFrame, size: float
) -> Sheet:
    note = "The rows of lifeval explain beside the same figures from this workbook's formulas."
    sheet = Sheet(book, "Check by year", note, rows.height)
    own = [sheets[contract.standing_in_year(k)].tariff for k in range(rows.height)]
    sheet.links["tariff"] = [*own]
    sheet.give("k", "Anniversary", rows["k"], "whole", changeable=False)
    sheet.describe("read_from", "The sheet called tariff.", [each.title for each in own])
    tests = []
    for name in rows.columns:
        if name in _YEARLY and (contract.has_costs or not name.startswith(("gross", "zillmer"))):
            formula = f"policies * tariff.{_YEARLY[name]}"
            sheet.define(name, "From the formulas", formula, keep=True)
            sheet.give(f"lifeval_{name}", "From lifeval", rows[name], changeable=False)
            tolerance = float(f"{_tolerance(name, size, contract['count']):.1e}")
            tests.append(f"ABS({name} - lifeval_{name}) <= {tolerance!r}")
    sheet.define("differs", "1 where they differ", f"IF(AND({', '.join(tests)}), 0, 1)", "whole")
    return sheet
