"""The contract terms: each is a column of the policy file or a key of a product."""

from dataclasses import dataclass, replace
from typing import Literal

import polars as pl

# A schedule is a list of numbers and a mapping gives a number for each name. In a cell both are
# text, such as "[1, 2, 4]" and "{ accident = 2 }".
# Names are a list of states, and a history gives dates with states.
TermType = Literal[
    "text", "choice", "date", "whole", "number", "schedule", "mapping", "names", "history"
]

# A term of the roles life and payment decides a policy's figures per unit of sum assured.
Role = Literal["label", "life", "payment", "cost", "event"]

MAX_LIVES = 4
FREQUENCIES = (1, 2, 3, 4, 6, 12)
# Far above any real amount, and low enough that a variance cannot overflow.
MAX_AMOUNT = 1e15
MAX_YEARS = 200


@dataclass(frozen=True)
class Term:
    """One term with its type, rule and meaning. A default of None depends on other terms."""

    name: str
    type: TermType
    description: str
    default: str | float | None = None
    choices: tuple[str, ...] | tuple[int, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    role: Role = "label"
    edition: int = 1  # the first in which a heading of this name is the term

    @property
    def is_amount(self) -> bool:
        return self.maximum == MAX_AMOUNT

    @property
    def dtype(self) -> pl.DataType:
        """The column's type as a reader hands it over, and as it is stored."""
        types = {"date": pl.Date(), "whole": pl.Int64(), "number": pl.Float64()}
        return types.get(self.type, pl.String())


def _choice(name: str, description: str, *choices: str) -> Term:
    return Term(name, "choice", description, choices[0], choices)


def _years(name: str, description: str, default: int | None = None, minimum: int = 0) -> Term:
    return Term(name, "whole", description, default, minimum=minimum, maximum=MAX_YEARS)


def _months(name: str, description: str) -> Term:
    return Term(name, "whole", description, minimum=1, maximum=12 * MAX_YEARS)


def _frequency(name: str, description: str) -> Term:
    return Term(name, "whole", description, 1, FREQUENCIES)


def _amount(name: str, description: str, default: float | None = 0.0) -> Term:
    return Term(name, "number", description, default, minimum=0, maximum=MAX_AMOUNT)


def _step(name: str, description: str) -> Term:
    return Term(name, "number", description, 0.0, minimum=-MAX_AMOUNT, maximum=MAX_AMOUNT)


def _growth(name: str, description: str) -> Term:
    return Term(name, "number", description, 0.0, minimum=-0.99, maximum=0.99)


def _share(name: str, description: str, default: float | None = 0.0) -> Term:
    return Term(name, "number", description, default, minimum=0, maximum=1)


def of_life(name: str, life: int) -> str:
    """The column that holds `birth_date`, `entry_age` or `sex` of life 1 to 4."""
    return name if life == 1 else f"{name}_{life}"


def _with_role(role: Role, *terms: Term) -> tuple[Term, ...]:
    return tuple(replace(term, role=role) for term in terms)


def _life(life: int) -> tuple[Term, ...]:
    lives = _with_role(
        "life",
        Term(of_life("birth_date", life), "date", f"Date of birth of life {life}"),
        _years(
            of_life("entry_age", life), f"Age of life {life} at issue; wins over the birth date"
        ),
        Term(of_life("sex", life), "text", f"Picks the basis's table for life {life}"),
    )
    death = f"Death of life {life} in a contract on several lives"
    return (*lives, Term(f"death_date_{life}", "date", death, role="event"))


KINDS = ("whole_life", "term", "pure_endowment", "endowment", "annuity")

# fmt: off
# In the order of the view policies, so a new term goes last, in the latest edition.
_TERMS = (
    *_with_role("label",
    Term("policy_id", "text", "Unique text; leading zeros are kept"),
    Term("product", "text", "A product of the run file"),
    ),
    *_with_role("event",
    Term("issue_date", "date", "The first day of policy year 1"),
    ),
    *_with_role("payment",
    _amount("sum_assured", "The benefit; for an annuity, the yearly amount", None),
    Term("kind", "choice", "The kind of contract", choices=KINDS),
    ),
    *_with_role("life",
    Term("basis", "text", "The basis on which the premium was set"),
    ),
    *(term for life in range(1, MAX_LIVES + 1) for term in _life(life)),
    *_with_role("payment",
    _years("term", "Years from issue to the end, deferment included; empty for life", minimum=1),
    _years("deferment", "Years before cover or the annuity begins", 0),
    _years("premium_term", "Years of premiums; 1, paid yearly, is a single premium", minimum=1),
    _frequency("premium_frequency", "Premium instalments a year"),
    _frequency("annuity_frequency", "Annuity instalments a year"),
    _choice("annuity_timing", "When an annuity instalment is due", "advance", "arrears"),
    _choice("claims_paid", "When a claim is paid",
            "end_of_year", "immediate", "mid_year", "end_of_period"),
    _frequency("claim_frequency", "Periods a year, where claims are paid at the end of one"),
    _amount("maturity_sum", "Paid at the end of the term; if empty, the last year's benefit", None),
    _step("benefit_step", "Added to the benefit for each year of cover"),
    _growth("benefit_growth", "Yearly growth of the benefit during cover"),
    _step("premium_step", "Added to the yearly premium each year"),
    _growth("premium_growth", "Yearly growth of the premium"),
    ),
    *_with_role("life",
    Term("mortality_factor", "number", "Multiplies q, capped at 1", 1.0, minimum=0, maximum=100),
    ),
    *_with_role("label",
    Term("count", "whole", "Identical, independent policies in this row", 1,
         minimum=0, maximum=1e9),
    ),
    *_with_role("cost",
    _share("surrender_charge", "Share of the reserve that is kept on surrender"),
    ),
    *_with_role("event",
    Term("exit_date", "date", "The day on which the policy left the book"),
    Term("exit_cause", "text", "death, surrender, lapse or a cause of the basis"),
    _amount("exit_amount", "What was really paid on exit, for one policy", None),
    ),
    *_with_role("life",
    Term("life_status", "text", "joint, last_survivor, or the least number alive", "joint"),
    ),
    *_with_role("payment",
    Term("annuity_by_survivors", "schedule", "Multiples paid while exactly 1, 2, ... are alive"),
    Term("annuity_shares", "mapping", "Multiples paid by who is alive"),
    Term("benefit_schedule", "schedule", "Benefit multiples by policy year; the last repeats"),
    Term("premium_schedule", "schedule", "Premium multiples by policy year; the last repeats"),
    _choice("premium_pattern", "natural: each premium buys its year's cover", "level", "natural"),
    _years("guarantee_term", "Years of an annuity paid whether or not the life survives", 0),
    Term("benefit_by_cause", "mapping", "Multiples of the death benefit, by cause of exit"),
    _years("premium_refund_from_year", "From this policy year on, death returns the premiums too",
           minimum=1),
    ),
    *_with_role("cost",
    _share("alpha_sum", "Cost at issue: share of the sum assured"),
    _share("alpha_premium_sum", "Cost at issue: share of all gross premiums added up"),
    Term("alpha_first_premium", "number", "Cost at issue: share of the first yearly premium", 0.0,
         minimum=0, maximum=5),
    _amount("alpha_policy", "Cost at issue: an amount"),
    _share("beta", "Cost: share of each gross premium"),
    _choice("beta_timing", "yearly: beta on the year's premium is spent at the year's start",
            "with_premium", "yearly"),
    _share("gamma_sum", "Cost at the start of each year in force: share of the sum assured"),
    _amount("gamma_policy", "Cost at the start of each year in force: an amount"),
    _choice("gamma_timing", "spread: between anniversaries, gamma is spent evenly over the year",
            "at_start", "spread"),
    _amount("claim_expense", "Cost of each claim"),
    _share("zillmer_sum", "The part of alpha financed through the reserve: share of the sum"),
    _share("zillmer_premium_sum", "The same, as a share of all gross premiums added up"),
    _choice("reserve_method", "The method of the booked reserve",
            "net", "zillmer", "gross", "full_preliminary_term"),
    _choice("reserve_floor", "The least that is booked", "zero", "surrender_value", "none"),
    Term("reserve_basis", "text", "The basis of the booked reserve, if not the premium's"),
    Term("surrender_charge_schedule", "schedule",
         "The surrender charge by policy year; the last repeats"),
    _share("surrender_charge_at_end", "The charge runs in a straight line to this at the end",
           None),
    _years("zillmer_spread_years", "Years over which surrender values bear the Zillmer cost", 0),
    _amount("policy_fee", "A yearly fee charged on top of the gross premium"),
    _share("premium_tax", "Tax on the gross premium and the fee"),
    _amount("office_premium", "The yearly premium really charged, for one policy", None),
    ),
    *_with_role("event",
    Term("paid_up_date", "date", "The day on which premiums stopped"),
    ),
    *_with_role("payment",
    _years("premium_refund_until_year", "The last policy year in which death returns the premiums",
           minimum=1),
    ),
)

_SECOND_EDITION = (
    *_with_role("label",
        Term("cover", "text", "The part of the policy: empty, or the name of a rider or increase"),
        Term("insured_id", "text", "Ties the policies of one life; if empty, policy_id"),
        Term("policy_status", "text", "in_force, paid_up or a cause; must agree with the dates"),
    ),
    *_with_role("payment",
        _months("term_months", "The term in months"),
        _months("premium_term_months", "The premium term in months"),
        Term("loan_rate", "number", "Yearly rate of the loan whose balance a death pays",
             minimum=0, maximum=0.99),
    ),
    *_with_role("cost",
        _amount("valuation_premium", "The yearly net premium to value on, for one policy", None),
        _choice("gross_premium_from", "office: the gross premium is office_premium, less fee and "
                "tax", "tariff", "office"),
        _share("paid_up_charge", "Share of the reserve that is kept on making a policy paid-up",
               None),
    ),
    *_with_role("event",
        Term("altered_on", "date", "The day from which this row's terms hold"),
        Term("earlier_terms", "text", "The terms before altered_on, as JSON; made by the job"),
        _amount("paid_up_sum", "The sum that was granted on paid_up_date, for one policy", None),
        _amount("surrender_value", "The system's value at the valuation date, for one policy",
                None),
        _amount("opening_surrender_value", "The same on the day before the period", None),
        Term("paid_to_date", "date", "The due date of the first premium that is not paid"),
        Term("paid_date", "date", "The day on which the claim, surrender or maturity was paid"),
    ),
    *_with_role("payment",
        Term("annuity_by_state", "mapping", "Multiples of the benefit paid each year in a state"),
        Term("benefit_by_transition", "mapping", "Multiples of the benefit paid on a transition"),
    ),
    *_with_role("life",
        Term("premium_states", "names", "The states in which premiums are due; if empty, active"),
        Term("ends_in", "names", "The states whose entry ends the contract, beside dead"),
    ),
    *_with_role("event",
        Term("state", "text", "The state at the valuation date; if empty, active"),
        Term("state_date", "date", "The day on which that state was entered"),
        Term("state_changes", "history", "In their place, every change of state with its date"),
        Term("previous_state", "text", "The state before; the job takes it from previous_run"),
        Term("previous_state_date", "date", "The day on which the state before was entered"),
    ),
    *_with_role("label",
        Term("experience", "text", "The experience basis of the best estimate"),
        _choice("can_lapse", "false: the best estimate projects no lapses", "true", "false"),
        _years("boundary_years", "Policy years after which the insurer may reprice or cancel"),
        Term("line_of_business", "text", "The line in the view technical_provisions"),
        Term("currency", "text", "The currency of the policy's amounts; if empty, the run's"),
        Term("profit_sharing", "text", "A scheme of the run file"),
    ),
    *_with_role("event",
        _amount("bonus_sum", "Bonus sum before this run's declaration, for one policy"),
        _amount("bonus_account", "Bonus account before this run's interest and declaration"),
        _amount("opening_bonus_sum", "The bonus sum on the day before the period", None),
        _amount("opening_bonus_account", "The bonus account on that day", None),
    ),
)
# fmt: on

EDITION = 2
TERMS: dict[str, Term] = {term.name: term for term in _TERMS} | {
    term.name: replace(term, edition=2) for term in _SECOND_EDITION
}


def terms_of(edition: int) -> dict[str, Term]:
    """The terms of an edition. A column with the name of a later one's is the user's own text."""
    return {name: term for name, term in TERMS.items() if term.edition <= edition}


# What an alteration can change. The other terms are those of the cover as a whole.
ALTERABLE = (
    *(x.name for x in TERMS.values() if x.role == "payment" and not x.name.startswith("annuity_")),
    *("annuity_frequency", "annuity_timing", "mortality_factor"),
    *("alpha_sum", "alpha_premium_sum", "alpha_first_premium", "alpha_policy", "beta"),
    *("beta_timing", "gamma_sum", "gamma_policy", "gamma_timing", "claim_expense"),
    *("surrender_charge", "surrender_charge_schedule", "surrender_charge_at_end", "paid_up_charge"),
    *("policy_fee", "premium_tax", "office_premium", "valuation_premium", "gross_premium_from"),
)

# Where a row came from. Readers put these before the terms; `line` is the line of a text file,
# the row of a sheet, or the row number from 1 of a Parquet file or query.
ORIGIN = pl.Schema({"file": pl.String, "line": pl.Int64})

FAULT = pl.Schema(
    {
        "file": pl.String,
        "line": pl.Int64,
        "policy_id": pl.String,
        "column": pl.String,
        "value": pl.String,
        "reason": pl.String,
    }
)
