"""The result columns of a phase, for one policy: those that add up, and those at its end."""

import polars as pl

from valuation import formulas
from valuation.engine import accounts
from valuation.engine.accounts import CLAIMS, LEAVES, MATURES, PAID, on_transition, over_years
from valuation.engine.premiums import (
    GROSS_LEVEL,
    LOADING,
    NET_LEVEL,
    PAYING,
    SIZE,
    UNIT,
    cost_premium,
    first_pattern,
    gross_premium,
)
from valuation.engine.pricing import Priced
from valuation.engine.reserves import PAID_UP_COLUMNS, method_reserves, with_reserves
from valuation.frames import ZERO, Columns, less, only, ratio, times, total, uses
from valuation.model.events import END, PERIOD, START, TRANSITION
from valuation.model.states import DEATH

Results = dict[str, pl.Expr]

NET, BOOKED = Columns("_net_accounts"), Columns("_booked_accounts")
OPENS = (pl.col("_starts") == PERIOD) & (START("begun") > 0)
STAYS = (pl.col("_ends") == PERIOD) & ~LEAVES & ~MATURES
_GAINS = ("gain_interest", "gain_risk", "gain_surrender")


def columns_read(year: str, causes: list[str]) -> list[str]:
    """What the results read from a policy year, beside its reserves."""
    names = ["q", "risk_premium", "savings_premium", "premiums.premium_frequency", "premiums.due"]
    names += [f"{name}.{cause}" for cause in causes for name in ("q", "risk_premium")]
    if year == "last":
        names += ["variance", "variance_next", f"at_risk@{DEATH}", "claim_factor@"]
        names += ["steps.premium_frequency", *accounts.CLAIM_COLUMNS, *PAID_UP_COLUMNS]
    return names


def with_accounts(priced: Priced) -> tuple[pl.LazyFrame, Columns]:
    """Adds the reserves at both ends and the net accounts, and names the booked ones."""
    frame = with_reserves(with_reserves(priced.frame, priced, "first", START), priced, "last", END)
    last = priced.year("last")
    frame = accounts.with_spans(frame, list(priced.net))
    frame = frame.with_columns(_paid=accounts.paid_at_end(last))
    factor = on_transition(last, "claim_factor")
    frame = accounts.with_accounts(frame, NET, priced.net, accounts.TECHNICAL, "net", PAID, factor)
    if priced.booked["last"] is priced.net["last"]:
        return frame, NET
    claim = total([PAID, _claim_expense(priced)])
    factor = on_transition(priced.booked_year("last"), "claim_factor")
    rate = accounts.RESERVING
    return accounts.with_accounts(
        frame, BOOKED, priced.booked, rate, "method", claim, factor
    ), BOOKED


def net_flows(priced: Priced) -> Results:
    """The net lines of the period. They add up over a policy's phases."""
    net, years = priced.net, list(priced.net)

    def accrued(name: str, share: str) -> pl.Expr:
        return over_years(years, share, lambda y: UNIT * priced.year(y)(name))

    margin = accounts.EARNED("rate") - accounts.TECHNICAL("rate")
    interest, risk, surrender = map(NET, _GAINS)
    savings = formulas.savings_gain(interest, margin, accrued("risk_premium", "s"))
    annuities = over_years(years, "annuities", lambda y: net[y].annuity)
    lumps = over_years(years, "begun", lambda y: net[y].upfront)
    return {
        "opening_reserve": only(OPENS, START("net")),
        "premiums": over_years(years, "premiums", lambda y: net[y].premium),
        "benefits": total([annuities, lumps, only(MATURES, net["last"].later), PAID]),
        "savings_premium": accrued("savings_premium", "begun"),
        "risk_premium": accrued("risk_premium", "begun"),
        **{name: NET(name) for name in ("technical_interest", "risk_cost", *_GAINS)},
        "technical_gain": formulas.technical_gain(interest, risk, surrender),
        "gain_savings": savings,
        "gain_insurance": formulas.insurance_gain(interest, risk, savings),
        "expected_exits": _expected_exits(priced, "q"),
        "actual_exits": pl.col("_cause").is_not_null().cast(pl.Float64),
    }


def booked_flows(priced: Priced, line: Columns) -> Results:
    """The lines of the period on the booked reserve and gross premiums."""
    net, booked, year, years = priced.net, priced.booked, priced.year, list(priced.net)
    issued = (pl.col("_starts") == PERIOD) & (START("begun") == 0)

    def gross(name: str) -> pl.Expr:
        pattern = year(name)("premiums.premium_frequency")
        return total([net[name].premium, times(PAYING * LOADING, pattern)])

    loadings = [
        over_years(years, "premiums", lambda y: gross(y) - booked[y].premium),
        over_years(years, "begun", lambda y: less(booked[y].upfront, net[y].upfront)),
        only(issued, pl.col("_financed")),
        _claim_expense(priced),
    ]
    if uses(priced.terms, "gamma_timing"):
        held, released = (over_years(years, x, lambda y: booked[y].spread) for x in ("begun", "s"))
        loadings.append(released - held)
    floor = {time: time("booked") - time("method") for time in (START, END)}
    lines = {
        "opening_booked_reserve": only(OPENS, START("booked")),
        "gross_premiums": over_years(years, "premiums", gross),
        "cost_premium": over_years(years, "begun", lambda y: cost_premium(year(y))),
        "booked_interest": line("technical_interest"),
        "loadings": total(loadings),
        "floor_change": only(STAYS, floor[END]) - only(OPENS, floor[START]),
        "new_business_strain": only(issued, START("method") - START("tariff")),
        **{f"booked_{name}": line(name) for name in _GAINS},
        "expenses": only(pl.col("_ends") == PERIOD, pl.col("_expenses")),
    }
    lines["gain_expenses"] = formulas.expense_gain(lines["loadings"], lines["expenses"])
    others = (lines[name] for name in ("gain_expenses", "floor_change", "new_business_strain"))
    technical = formulas.technical_gain(*map(line, _GAINS))
    return lines | {"booked_gain": formulas.booked_gain(technical, *others)}


def cause_flows(priced: Priced, cause: str) -> Results:
    """One cause's lines. Instalments cut off by an exit are shared as the exits are."""
    years, growth = list(priced.net), 1 + accounts.TECHNICAL("rate")

    def risk_premium(name: str) -> pl.Expr:
        return UNIT * priced.year(name)(f"risk_premium.{cause}")

    def risk_cost(name: str) -> pl.Expr:
        year = priced.year(name)
        share = pl.when(year("q") > 0).then(ratio(year(f"q.{cause}"), year("q")))
        rest = NET(f"risk_cost_{name}") - growth * UNIT * year("risk_premium")
        return growth * risk_premium(name) + share.otherwise(float(cause == DEATH)) * rest

    leaves, entered = (pl.col(name) == cause for name in ("_cause", "_entered_by"))
    strain = only(leaves, NET("strain_at_end")) + only(entered, NET("strain_at_start"))
    return {
        "risk_premium": over_years(years, "begun", risk_premium),
        "risk_cost": over_years(years, "s", risk_cost),
        "gain_risk": formulas.risk_gain(over_years(years, "s", risk_cost), strain),
        "expected_exits": _expected_exits(priced, f"q.{cause}"),
        "actual_exits": only(leaves, pl.lit(1.0)),
    }


def closing_values(priced: Priced) -> Results:
    """The figures at the valuation date; 0 for a policy that has gone."""
    last, s = priced.year("last"), END("s")
    single = (pl.col("premium_term") == 1) & (pl.col("premium_frequency") == 1)
    unearned = formulas.unexpired(priced.net["last"].premium, END("premiums"), s)
    variance = formulas.variance_between_anniversaries(s, last("variance"), last("variance_next"))
    values = {
        "reserve": END("net"),
        "unearned_premium": only(~single.fill_null(False), unearned),
        "amount_at_risk": UNIT * last(f"at_risk@{DEATH}"),
        "loss_variance": UNIT * UNIT * variance,
        **method_reserves(priced, "last", END),
    }
    return {name: only(STAYS, value) for name, value in values.items()}


def issue_values(priced: Priced) -> Results:
    """The premiums of the contract as it was issued."""
    issue = priced.year("issue")
    refunds = [times(issue("level"), issue("refunds")), issue("step_refunds")]
    return {
        "net_single_premium": SIZE * total([issue("benefits"), *refunds]),
        "net_premium": NET_LEVEL * first_pattern(issue),
        "gross_premium": GROSS_LEVEL * first_pattern(issue),
    }


def current_premium(priced: Priced) -> pl.Expr:
    """The gross premium of the current policy year, or of the first where none is due."""
    now = gross_premium(priced.year("last"))
    return pl.when(now > 0).then(now).otherwise(issue_values(priced)["gross_premium"])


def issue_residual(priced: Priced) -> pl.Expr:
    """What is left at issue of the net and the method's reserve, for a unit; both should be 0."""
    issue = priced.year("issue")
    parts = [multiple * issue(name) for name, multiple in priced.methods.booked.items()]
    size = total([SIZE, *(part.abs() for part in parts)])
    method = only(~pl.col("_paid_up"), ratio(total([*parts, pl.col("_financed")]), size))
    return issue("issue_residual").abs() + method.abs()


def _expected_exits(priced: Priced, rate: str) -> pl.Expr:
    """The state that a policy leaves is exposed to the year's end, as it is at a claim."""
    exposure = {year: accounts.span(year)("s") for year in priced.net}
    exposure["last"] += only(pl.col("_ends") == TRANSITION, 1 - END("s"))
    return total(formulas.expected_exits(priced.year(y)(rate), w) for y, w in exposure.items())


def _claim_expense(priced: Priced) -> pl.Expr:
    """The expense that the method has reserved for, and that a claim releases."""
    insured = pl.col("_cause").is_not_null() & ~(CLAIMS & pl.col("_by_value"))
    expense = only(pl.col("reserve_method") == "gross", pl.col("claim_expense"))
    return only(insured & (PAID > 0), expense) if uses(priced.terms, "claim_expense") else ZERO
