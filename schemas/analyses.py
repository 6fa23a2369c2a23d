"""The views that explain a run's figures, each column with its type and meaning."""

from typing import NamedTuple

import polars as pl

from schemas.results import Column, schema, with_cover


class View(NamedTuple):
    """What a view shows, and its columns."""

    description: str
    columns: tuple[Column, ...]

    @property
    def schema(self) -> pl.Schema:
        return schema(self.columns)

    def of_edition(self, edition: int) -> tuple[Column, ...]:
        """The columns that a run of this edition shows."""
        return tuple(column for column in self.columns if column.edition <= edition)


# fmt: off
# The bridge in order. All but the last add up to the last.
BRIDGE_STEPS = {
    "previous_closing": "Booked by the previous run",
    "exchange_difference": "Restated at this run's opening rates of exchange",
    "missing": "Policies missing from the extract",
    "matured": "Policies that reached their end and left the extract",
    "rejected": "Policies rejected in this run",
    "changed_program": "Recalculated by another release of lifeval",
    "late_exits": "Late-reported exits",
    "reinstatements": "Reinstatements",
    "late_entries": "Late entries",
    "changed_data": "Changed policy data",
    "changed_mortality": "Changed mortality",
    "changed_interest": "Changed interest",
    "changed_method": "Changed reserving method or conventions",
    "not_separable": "Changes that cannot be valued one by one",
    "opening": "Opening figure of this run",
}
# The steps that the period's result bears. The reserve of a policy that is merely absent is
# not released to it.
BASIS_STEPS = ("changed_mortality", "changed_interest", "changed_method")
ABSENT_STEPS = ("missing", "matured", "rejected")
CORRECTION_STEPS = tuple(
    step for step in list(BRIDGE_STEPS)[2:-1] if step not in (*BASIS_STEPS, *ABSENT_STEPS)
)

_LATE = (
    Column("late_claims", "Charged to this period for exits before it: the benefit, plus premiums "
           "and less annuities counted after the exit; negative where it is taken back"),
    Column("late_deaths", "Deaths before the period that the previous run did not know, less "
           "those taken back", pl.Int64()),
)
_PRODUCT = Column("product", "The product", pl.String())
_POLICY = Column("policy_id", "The policy", pl.String())

MOVEMENT = (
    _PRODUCT,
    Column("measure", "policies, or sum_assured as issued (an annuity's yearly amount)",
           pl.String()),
    Column("opening", "In force on the day before the period"),
    Column("new", "Issued in the period"),
    Column("deaths", "Ended by death"),
    Column("other_causes", "Ended by another cause of the basis"),
    Column("surrenders", "Surrendered"),
    Column("lapses", "Lapsed"),
    Column("maturities", "Reached the end of the term, with a maturity sum"),
    Column("expiries", "Reached the end of the term, without one"),
    Column("closing", "In force at the valuation date"),
    Column("alterations", "What the period's alterations added to the sums", absent=0.0, edition=2),
)

ACTUAL_EXPECTED = (
    Column("cause", "A cause of exit in the basis", pl.String()),
    _PRODUCT,
    Column("age_band", "Ten years, such as 40-49, of the age that the first life has or would have "
           "at the valuation date", pl.String()),
    Column("age_from", "The band's first age", pl.Int32()),
    Column("actual", "Exits in the period"),
    Column("expected", "Exits that the basis expects"),
    Column("ratio", "actual / expected; empty where none is expected"),
    Column("ratio_lower", "Lower 95% confidence limit of ratio"),
    Column("ratio_upper", "Upper 95% confidence limit of ratio"),
    Column("actual_amount", "Sums assured of the exits"),
    Column("expected_amount", "Sums assured of the expected exits"),
    Column("amount_ratio", "actual_amount / expected_amount"),
    Column("amount_ratio_lower", "Lower 95% confidence limit of amount_ratio"),
    Column("amount_ratio_upper", "Upper 95% confidence limit of amount_ratio"),
    Column("amount_variance", "Variance of actual_amount if exits follow the basis"),
)

ACTUAL_EXPECTED_TOTALS = (
    Column("summed_by", "cause: a row for each cause; product or age_band: for each of those too",
           pl.String()),
    *ACTUAL_EXPECTED,
)

BRIDGE = (
    Column("position", "The step's place, from 0", pl.Int32()),
    Column("step", f"One of {', '.join(BRIDGE_STEPS)}; all but the last add up to the last",
           pl.String()),
    Column("description", "The step in words", pl.String()),
    _PRODUCT,
    Column("policies", "Rows of the policy file in this step", pl.Int64()),
    Column("amount", "The booked reserve, or the step's change in it"),
    Column("net_amount", "The same for the net premium reserve"),
    *_LATE,
)

BRIDGE_POLICIES = (
    _POLICY,
    _PRODUCT,
    Column("step", "A step of the bridge", pl.String()),
    Column("booked_before", "Booked reserve at the opening date before this step"),
    Column("booked_after", "The same after it"),
    Column("amount", "booked_after - booked_before"),
    Column("net_amount", "The step's change in the net premium reserve"),
    Column("detail", "What changed, or why the policy is in this step", pl.String()),
    *_LATE,
    Column("maturity_benefits", "In the step matured: what fell due in the period"),
    Column("repriced", "Whether a changed sum or term was valued as if it had held from issue",
           pl.Boolean()),
    Column("paid_up_change", "In a paid-up policy's first step: its paid-up sum less the one that "
           "the previous run valued"),
)

SENSITIVITIES = (
    Column("sensitivity", "Its name in the run file", pl.String()),
    _PRODUCT,
    Column("interest_shift", "Added to the rate of interest"),
    Column("mortality_factor", "Multiplies q"),
    Column("base_reserve", "Net premium reserve of the run"),
    Column("reserve", "The same under the sensitivity, premiums held fixed"),
    Column("change", "reserve - base_reserve"),
    Column("base_booked_reserve", "Booked reserve of the run"),
    Column("booked_reserve", "The same under the sensitivity, premiums held fixed"),
    Column("booked_change", "booked_reserve - base_booked_reserve"),
    Column("lapse_factor", "Multiplies the lapse rates of the best estimate"),
    Column("expense_factor", "Multiplies its expenses"),
    Column("base_best_estimate", "Best estimate of the run; empty without [best_estimate]"),
    Column("best_estimate", "The same under the sensitivity"),
    Column("best_estimate_change", "best_estimate - base_best_estimate"),
)

CASH_FLOWS = (
    _PRODUCT,
    Column("year", "Calendar year", pl.Int32()),
    Column("premiums", "Expected net premiums"),
    Column("gross_premiums", "Expected gross premiums"),
    Column("benefits", "Expected claims, annuities and maturity sums"),
    Column("reserve", "Expected net premium reserve at the year's end"),
    Column("discounted_premiums", "premiums at the valuation date, at the technical rate"),
    Column("discounted_benefits", "benefits at the valuation date, at the technical rate"),
)

RISK = (
    Column("measure", "The figure's name, such as loss_standard_deviation or capital", pl.String()),
    Column("method", "normal, poisson or exact, where the figure depends on it", pl.String()),
    Column("level", "The probability, for capital and safety_loading"),
    Column("value", "The figure"),
    Column("unit", "money, probability, ratio or policies", pl.String()),
    Column("description", "The figure in words", pl.String()),
)

CLAIMS_DISTRIBUTION = (
    Column("method", "normal, poisson or exact", pl.String()),
    Column("claims", "An amount of next year's total claims"),
    Column("probability", "That they are above the previous row's amount, and at most this one"),
    Column("cumulative", "That they are at most this amount"),
)

LARGEST_RISKS = (
    Column("rank", "1 is the largest amount at risk of one policy in force", pl.Int32()),
    _POLICY,
    _PRODUCT,
    Column("age", "Entry age of the first life plus the completed policy years", pl.Int32()),
    Column("count", "Identical policies in the row; the amounts are for one of them", pl.Int64()),
    Column("sum_assured", "Sum assured as issued"),
    Column("reserve", "Net premium reserve"),
    Column("amount_at_risk", "Death benefit less the reserve at the end of the current year"),
)

UNREPORTED_CLAIMS = (
    Column("product", "The product; empty for an amount that is given in all", pl.String()),
    Column("amount", "Set aside for claims that have happened and are not yet known"),
)

LEDGER_DIFFERENCES = (
    Column("line", "premiums, benefits or investment_income", pl.String()),
    Column("product", "The product; empty for a total that is given in all", pl.String()),
    Column("ours", "gross_premiums; benefits; or booked_interest + booked_gain_interest"),
    Column("ledger", "The total in the accounts"),
    Column("difference", "ours - ledger"),
)

_FIGURE = Column("figure", "The column of policy_results that is compared", pl.String())
_SIDES = (
    Column("ours", "This run's figure"),
    Column("theirs", "The other system's; an empty cell counts as 0"),
    Column("difference", "ours - theirs"),
)
SYSTEM_DIFFERENCES = with_cover((_POLICY, _PRODUCT, _FIGURE, *_SIDES))
SYSTEM_COMPARISON = (
    _FIGURE,
    _PRODUCT,
    Column("size", "within tolerance, or the size of each difference, such as 10 to 100",
           pl.String()),
    Column("size_rank", "0 within tolerance, and rising with the size", pl.Int32()),
    Column("covers", "Rows of policy_results", pl.Int64()),
    *_SIDES,
)

# The first four are in every run; a run has the others only if it asks for them.
VIEWS: dict[str, View] = {
    "movement": View("The book in numbers and sums assured, opening to closing", MOVEMENT),
    "actual_expected": View("Actual against expected exits", ACTUAL_EXPECTED),
    "risk": View("The spread of the future loss; with [risk], capital and new business", RISK),
    "largest_risks": View("The largest amounts at risk", with_cover(LARGEST_RISKS)),
    "bridge": View("From the previous run's booked reserve to the opening one", BRIDGE),
    "bridge_policies": View("The policies in each step of the bridge", with_cover(BRIDGE_POLICIES)),
    "sensitivities": View("Reserves under other interest or mortality", SENSITIVITIES),
    "cash_flows": View("The run-off of the book by future calendar year", CASH_FLOWS),
    "claims_distribution": View("The law of next year's total claims", CLAIMS_DISTRIBUTION),
    "unreported_claims": View("The provision for claims not yet known", UNREPORTED_CLAIMS),
    "ledger_differences": View("Our totals beside those of the accounts", LEDGER_DIFFERENCES),
    "system_differences": View("Figures that differ from another system's", SYSTEM_DIFFERENCES),
    "system_comparison": View("All compared figures, by product and size of difference",
                              SYSTEM_COMPARISON),
}
# fmt: on
