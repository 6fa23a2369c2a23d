"""The views of the best estimate and of life risk, each column with its type and meaning."""

import polars as pl

from schemas.analyses import View
from schemas.results import Column

# fmt: off
FLOWS = {
    "premiums": "Premiums with their fee, without tax",
    "claims": "Benefits on death, on another cause or on a change of state",
    "annuities": "Annuity instalments",
    "maturities": "Maturity sums, and the booked reserve at a contract boundary",
    "surrenders": "Surrender values",
    "expenses": "Expenses for each policy, premium and claim",
    "commissions": "Commission",
    "future_bonuses": "What bonuses not yet declared add to the benefits",
    "reinsurance": "What reinsurers pay, less their premiums",
}

# In order. All but the last add up to the last.
CHANGE_STEPS = {
    "opening": "Best estimate of the previous run",
    "unwinding": "Interest at the previous curve's forward rates",
    "expected_cash_flows": "Premiums less outgo that the previous run expected in the period",
    "exchange_rates": "Changed exchange rates",
    "experience": "Exits and changes of policies other than those expected",
    "new_business": "Covers issued in the period, on the previous assumptions",
    "changed_assumptions": "Changed mortality, lapses, expenses, commission and bonuses",
    "changed_curve": "This run's curve in place of the previous forward rates",
    "closing": "Best estimate of this run",
}

_PRODUCT = Column("product", "The product", pl.String())

PROJECTION_VIEWS = {
    "curves": View("The curves as they were read", (
        Column("curve", "Its name in the run file; /up, /down and /basic are EIOPA's variants",
               pl.String()),
        Column("term", "Years from the valuation date"),
        Column("rate", "Yearly spot rate"),
        Column("discount_factor", "The value today of 1 at the term"),
        Column("extrapolated", "Whether the run file's extrapolation gave it", pl.Boolean()),
    )),
    "best_estimate": View("Present values of each cover in force, times its count", (
        Column("policy_id", "The policy", pl.String()),
        Column("cover", "Its cover; empty where there is none", pl.String()),
        _PRODUCT,
        *(Column(f"pv_{name}", text) for name, text in FLOWS.items()),
        Column("best_estimate", "Outgo less premiums, before reinsurance"),
    )),
    "projected_cash_flows": View("Expected cash flows by month, undiscounted; the columns of "
                                 "group_by follow", (
        _PRODUCT,
        Column("issue_year", "Calendar year of issue", pl.Int32()),
        Column("currency", "That of the policies; the amounts are in the run's", pl.String()),
        Column("month", "Months from the valuation date to this one's start, from 0", pl.Int32()),
        Column("month_start", "The month's first day", pl.Date()),
        Column("in_force", "Policies in force in the month, counted by their main cover"),
        *(Column(name, text) for name, text in FLOWS.items()),
        Column("outgo_at_start", "Outgo less premiums at the month's start, before reinsurance"),
        Column("outgo_on_exit", "The outgo that is paid as exits_at says, before reinsurance"),
    )),
    "future_gains": View("The gains still to come, before reinsurance", (
        _PRODUCT,
        Column("year", "Of the projection, from 1", pl.Int32()),
        Column("opening_reserve", "Expected booked reserve at the year's start"),
        Column("cash_flow", "Premiums less outgo"),
        Column("interest", "On both, at the curve's forward rates"),
        Column("booked_reserve", "Expected booked reserve at the year's end"),
        Column("gain", "opening_reserve + cash_flow + interest - booked_reserve"),
        Column("present_value", "gain at the valuation date"),
    )),
    "adequacy": View("The booked reserve against the best estimate", (
        _PRODUCT,
        Column("booked_reserve", "Booked reserve of the run"),
        Column("best_estimate", "Before reinsurance"),
        Column("shortfall", "best_estimate - booked_reserve, at least 0"),
    )),
    "best_estimate_change": View("From the previous run's best estimate to this one's", (
        Column("position", "The step's place, from 0", pl.Int32()),
        Column("step", f"One of {', '.join(CHANGE_STEPS)}; all but the last add up to the last",
               pl.String()),
        Column("description", "The step in words", pl.String()),
        _PRODUCT,
        Column("amount", "The best estimate, or the step's change in it"),
    )),
    "life_risk": View("Losses under the life stresses, net of reinsurance, and the risk margin", (
        Column("risk", "A stress; lapse, life, operational or risk_margin", pl.String()),
        Column("amount", "The loss, the capital or the margin"),
    )),
    "future_capital": View("The capital of each year, on the policies then expected in force", (
        Column("year", "Years from the valuation date, from 0", pl.Int32()),
        Column("life", "For life underwriting risk"),
        Column("operational", "For operational risk"),
    )),
    "technical_provisions": View("Technical provisions by line of business", (
        Column("line_of_business", "The term of that name, or else the default", pl.String()),
        Column("code", "The row of template S.12.01", pl.String()),
        Column("item", "best_estimate, recoverables, net_best_estimate, risk_margin or "
               "technical_provisions", pl.String()),
        Column("amount", "The figure"),
    )),
    "shocked_best_estimate": View("The best estimate on shocked curves", (
        Column("shock", "up or down", pl.String()),
        _PRODUCT,
        Column("base_best_estimate", "On the run's curve"),
        Column("best_estimate", "On the shocked curve"),
        Column("change", "best_estimate - base_best_estimate"),
    )),
}
# fmt: on
