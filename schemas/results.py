"""The columns of a run's results, each with its type and meaning."""

from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True)
class Column:
    """One column of a view. A part may lack an optional one, which then reads as `absent`."""

    name: str
    description: str
    dtype: pl.DataType = field(default_factory=pl.Float64)
    absent: float | str | bool | None = None
    edition: int = 1  # the first whose runs show it


def schema(columns: tuple[Column, ...]) -> pl.Schema:
    """The polars schema of these columns."""
    return pl.Schema({column.name: column.dtype for column in columns})


def _optional(name: str, description: str) -> Column:
    return Column(name, description, absent=0.0)


def _label(name: str, description: str) -> Column:
    return Column(name, description, pl.String(), absent="", edition=2)


def with_cover(columns: tuple[Column, ...]) -> tuple[Column, ...]:
    """A view's columns with the rest of its key, which follows `policy_id`."""
    return tuple(x for c in columns for x in ((c, COVER) if c.name == "policy_id" else (c,)))


def key_of(*frames: pl.DataFrame) -> list[str]:
    """The columns that tell apart the rows of these results."""
    return ["policy_id", "cover"] if all("cover" in x.columns for x in frames) else ["policy_id"]


COVER = _label("cover", "The part of the policy; empty where it has no name")

# fmt: off
_IDENTITY = (
    Column("policy_id", "The policy", pl.String()),
    Column("product", "Its product", pl.String()),
    Column("basis", "The basis on which its premium was set", pl.String()),
    Column("count", "Identical policies in this row; every amount is for all of them", pl.Int64()),
    Column("status", "in_force, matured, expired, the exit's cause, in_guarantee, not_yet_issued "
           "or ended_earlier", pl.String()),
    Column("policy_year", "In progress at the valuation date or exit, from 1; 0 before issue",
           pl.Int32()),
    Column("age", "Entry age of the first life plus the completed policy years", pl.Int32()),
    Column("new_business", "Whether the policy was issued in the period", pl.Boolean()),
    Column("sum_assured", "Sum assured or yearly annuity as issued, times the count"),
)

_NET = (
    Column("net_single_premium", "Value of the benefits at issue"),
    Column("net_premium", "The first year's yearly net premium"),
    Column("opening_reserve", "Net premium reserve on the day before the period"),
    Column("reserve", "Net premium reserve at the valuation date, unearned premium included"),
    Column("unearned_premium", "The part of reserve that is the unexpired share of a premium"),
    Column("amount_at_risk", "Death benefit less the reserve at the end of the current year"),
    Column("premiums", "Net premiums due in the period"),
    Column("benefits", "Claims, annuities, maturities and surrender values due in the period"),
    Column("savings_premium", "Savings premium of the policy year that starts in the period"),
    Column("risk_premium", "Risk premium of the policy year that starts in the period"),
    Column("technical_interest", "Interest at the technical rate, accrued in the period"),
    Column("risk_cost", "Cost of risk, accrued in the period"),
    Column("gain_interest", "Interest earned beyond the technical rate"),
    Column("gain_risk", "Cost of risk less the strain of the exits"),
    Column("gain_surrender", "Reserve released by a surrender, lapse or paid-up, less its value"),
    Column("technical_gain", "gain_interest + gain_risk + gain_surrender"),
    Column("gain_savings", "The interest gain on the savings part"),
    Column("gain_insurance", "gain_interest + gain_risk - gain_savings"),
    Column("loss_variance", "Variance of the future loss of a policy in force"),
    Column("expected_exits", "Exits by the basis's causes that it expects in the period"),
    Column("actual_exits", "Exits by those causes in the period; a first death counts"),
)

_BOOKED = (
    Column("gross_premium", "The first year's yearly gross premium"),
    Column("cost_premium", "Expected gross premium of the year that starts in the period, less "
           "savings_premium and risk_premium"),
    Column("gross_reserve", "Value of benefits and future costs less that of gross premiums"),
    Column("zillmer_reserve", "Net premium reserve less the Zillmer cost not yet recovered"),
    Column("administration_reserve", "Value of the gamma costs less that of their loading"),
    Column("additional_reserve", "What the reserving basis adds to the method's reserve"),
    Column("floor_effect", "What the floor adds"),
    Column("booked_reserve", "The balance sheet figure: the method's reserve + "
           "additional_reserve + floor_effect"),
    Column("surrender_value", "What a surrender at the valuation date would pay"),
    Column("paid_up_sum", "The sum assured that would remain if premiums stopped"),
    Column("opening_booked_reserve", "Booked reserve on the day before the period"),
    Column("gross_premiums", "Gross premiums due in the period"),
    Column("booked_interest", "Interest on the booked reserve at its technical rate"),
    Column("loadings", "Gross premiums less what the reserving method counts"),
    Column("expenses", "The policy's share of the actual expenses"),
    Column("floor_change", "Closing less opening floor_effect"),
    Column("new_business_strain", "What the reserving basis sets aside at issue"),
    Column("booked_gain_interest", "gain_interest, on the booked reserve"),
    Column("booked_gain_risk", "gain_risk, on the booked reserve"),
    Column("booked_gain_surrender", "gain_surrender, on the booked reserve"),
    Column("gain_expenses", "loadings - expenses"),
    Column("booked_gain", "The three booked gains + gain_expenses - floor_change - "
           "new_business_strain"),
)

_CURRENT = (
    Column("current_net_premium", "The yearly net premium at the valuation date"),
    Column("current_gross_premium", "The yearly gross premium at the valuation date"),
)

# What every part holds.
POLICY_RESULTS = (*_IDENTITY, *_NET, *_BOOKED, *_CURRENT)

# What a part holds only where it needs it, so that other books do not pay for it.
OPTIONAL_RESULTS = (
    _optional("claims_outstanding", "Claims, surrenders and maturities due and not yet paid"),
    _optional("late_claims", "Charged to this period for an earlier exit; negative if taken back"),
    _optional("premiums_receivable", "Gross premiums due and not yet paid"),
    _optional("premiums_in_advance", "Gross premiums paid and not yet due"),
    _optional("bonus_reserve", "The part of reserve that is for bonuses"),
    _optional("opening_booked_bonus_reserve", "The part of opening_booked_reserve for bonuses"),
    _optional("bonus_allocated", "Value of the bonuses added in the period, on the premium basis"),
    _optional("booked_bonus_reserve", "The part of booked_reserve that is for bonuses"),
    _optional("booked_bonus_allocated", "bonus_allocated, on the reserving basis"),
    _optional("closing_bonus_sum", "The bonus sum after this run's declaration"),
    _optional("closing_bonus_account", "The bonus account after this run's declaration"),
    _optional("exchange_difference", "What the rates of exchange add to reserve"),
    _optional("booked_exchange_difference", "What they add to booked_reserve"),
    _label("currency", "The policy's own currency; the amounts here are in the run's"),
    _label("state", "The state at the valuation date, for a policy that has states"),
)

# The view policy_results.
SHOWN_RESULTS = with_cover((*POLICY_RESULTS, *OPTIONAL_RESULTS))
OPTIONAL_AMOUNTS = tuple(column.name for column in OPTIONAL_RESULTS if column.absent == 0)

# What the job adds to a cover's terms, where any cover needs it.
FROM_THE_JOB = (
    Column("main_cover", "Whether the policy is counted by this cover", pl.Boolean(), True, 2),
    Column("source_rows", "Rows of the extract for this cover; 0 if it comes from previous_run",
           pl.Int32(), 1, 2),
    Column("tracks_payment", "Whether an empty paid_date means unpaid", pl.Boolean(), False, 2),
)

CAUSE_RESULTS = (
    Column("policy_id", "The policy", pl.String()),
    Column("product", "Its product", pl.String()),
    Column("cause", "A cause of exit in the policy's basis", pl.String()),
    Column("risk_premium", "This cause's part of the risk premium"),
    Column("risk_cost", "This cause's part of the cost of risk"),
    Column("gain_risk", "risk_cost less the strain of an exit by this cause"),
    Column("expected_exits", "Exits by this cause that the basis expects in the period"),
    Column("actual_exits", "Exits by this cause in the period"),
)

PREMIUM_DIFFERENCES = (
    Column("policy_id", "The policy", pl.String()),
    Column("product", "Its product", pl.String()),
    Column("office_premium", "The yearly premium really charged, for one policy"),
    Column("tariff_premium", "The tariff's yearly premium, with fee and tax, for one policy"),
    Column("difference", "office_premium - tariff_premium"),
)
# fmt: on

# Each policy satisfies both: the signed columns add up to zero.
NET_IDENTITY = {
    "opening_reserve": 1,
    "premiums": 1,
    "technical_interest": 1,
    "gain_interest": 1,
    "benefits": -1,
    "reserve": -1,
    "technical_gain": -1,
}
BOOKED_IDENTITY = {
    "opening_booked_reserve": 1,
    "gross_premiums": 1,
    "booked_interest": 1,
    "booked_gain_interest": 1,
    "benefits": -1,
    "expenses": -1,
    "booked_reserve": -1,
    "booked_gain": -1,
}
