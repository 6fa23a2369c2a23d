"""The result columns of a phase, for one policy: those that add up, and those at its end."""

import polars as pl

from valuation import formulas
from valuation.engine import accounts
from valuation.engine.accounts import (
    CLAIMS,
    LEAVES,
    MATURES,
    PAID,
    on_transition,
    over_years,
    rate_in,
)
from valuation.engine.premiums import (
    LOADING,
    OWN_PREMIUM,
    PAYING,
    SIZE,
    UNIT,
    at_issue,
    cost_premium,
    gross_premium,
    office_level,
)
from valuation.engine.pricing import Priced
from valuation.engine.reserve_year import ReserveYear
from valuation.engine.reserves import PAID_UP_COLUMNS, method_reserves, with_reserves
from valuation.frames import ZERO, Columns, less, only, ratio, times, total, uses
from valuation.model.dates import Time
from valuation.model.events import ALTERATION, END, KEPT, PERIOD, START, TRANSITION
from valuation.model.states import DEATH, is_death

Results = dict[str, pl.Expr]

NET, BOOKED = Columns("_net_accounts"), Columns("_booked_accounts")
OPENS = (pl.col("_starts") == PERIOD) & (START("begun") > 0)
STAYS = (pl.col("_ends") == PERIOD) & ~LEAVES & ~MATURES
ISSUED = (pl.col("_starts") == PERIOD) & (START("begun") == 0)
_GAINS = ("gain_interest", "gain_risk", "gain_surrender")


def columns_read(year: str, causes: list[str]) -> list[str]:
    """What the results read from a policy year, beside its reserves."""
    names = ["q", "risk_premium", "savings_premium", "premiums.premium_frequency", "premiums.due"]
    names += [f"{name}.{cause}" for cause in causes for name in ("q", "risk_premium")]
    names += [x for move in _moves(causes) for x in (f"exit_rate.{move}", "one_move")]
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
    # A premium that is not the tariff's leaves a reserve at issue, which nobody has paid for.
    unpaid = only(ISSUED & OWN_PREMIUM, START("net")) if priced.methods.booked else ZERO
    paid_in, rate = single_premium(priced, "net") - unpaid, accounts.TECHNICAL
    frame = accounts.with_accounts(frame, NET, priced.net, rate, "net", paid_in, PAID, factor)
    if priced.booked["last"] is priced.net["last"]:
        return frame, NET
    claim = total([PAID, _claim_expense(priced)])
    factor = on_transition(priced.booked_year("last"), "claim_factor")
    rate = accounts.RESERVING
    return accounts.with_accounts(
        frame,
        BOOKED,
        priced.booked,
        rate,
        "method",
        single_premium(priced, "method"),
        claim,
        factor,
    ), BOOKED


def net_flows(priced: Priced, causes: list[str]) -> Results:
    """The net lines of the period. They add up over a policy's phases."""
    net, years = priced.net, list(priced.net)

    def accrued(name: str, share: str) -> pl.Expr:
        return over_years(years, share, lambda y: UNIT * priced.year(y)(name))

    interest, risk, surrender = map(NET, _GAINS)
    on_risk_premium = [
        (rate_in(accounts.EARNED, y)("rate") - rate_in(accounts.TECHNICAL, y)("rate"))
        * (UNIT * priced.year(y)("risk_premium"))
        for y in years
    ]
    by_year = dict(zip(years, on_risk_premium, strict=True))
    savings = formulas.savings_gain(interest, over_years(years, "s", by_year.__getitem__))
    annuities = over_years(years, "annuities", lambda y: net[y].annuity)
    lumps = over_years(years, "begun", lambda y: net[y].upfront)
    expected = _expected_exits(priced, "q")
    if moves := _moves(causes):
        on_chain = pl.col("_on_chain")
        by_move = total(_expected_moves(priced, move) for move in moves)
        expected = pl.when(on_chain).then(by_move).otherwise(expected)
    return {
        "opening_reserve": only(OPENS, START("net")),
        "opening_unearned": only(OPENS, _unearned(net["first"], START)),
        "premiums": over_years(years, "premiums", lambda y: net[y].premium)
        + single_premium(priced, "net"),
        "benefits": total([annuities, lumps, only(MATURES, net["last"].later), PAID]),
        "savings_premium": accrued("savings_premium", "begun"),
        "risk_premium": accrued("risk_premium", "begun"),
        **{name: NET(name) for name in ("technical_interest", "risk_cost", *_GAINS)},
        "technical_gain": formulas.technical_gain(interest, risk, surrender),
        "gain_savings": savings,
        "gain_insurance": formulas.insurance_gain(interest, risk, savings),
        "expected_exits": expected,
        "actual_exits": pl.col("_cause").is_not_null().cast(pl.Float64),
    }


def booked_flows(priced: Priced, line: Columns) -> Results:
    """The lines of the period on the booked reserve and gross premiums."""
    net, booked, year, years = priced.net, priced.booked, priced.year, list(priced.net)

    def gross(name: str) -> pl.Expr:
        pattern = year(name)("premiums.premium_frequency")
        return total([net[name].premium, times(PAYING * LOADING, pattern)])

    loadings = [
        over_years(years, "premiums", lambda y: gross(y) - booked[y].premium),
        over_years(years, "begun", lambda y: less(booked[y].upfront, net[y].upfront)),
        only(ISSUED, pl.col("_financed")),
        _claim_expense(priced),
        single_premium(priced, "gross") - single_premium(priced, "method"),
    ]
    if uses(priced.terms, "gamma_timing"):
        held, released = (over_years(years, x, lambda y: booked[y].spread) for x in ("begun", "s"))
        loadings.append(released - held)
    expected = pl.when(OWN_PREMIUM).then(-pl.col("_financed")).otherwise(START("tariff"))
    floor = {time: time("booked") - time("method") for time in (START, END)}
    lines = {
        "opening_booked_reserve": only(OPENS, START("booked")),
        "gross_premiums": over_years(years, "premiums", gross) + single_premium(priced, "gross"),
        "cost_premium": over_years(years, "begun", lambda y: cost_premium(year(y))),
        "booked_interest": line("technical_interest"),
        "loadings": total(loadings),
        "floor_change": only(STAYS, floor[END]) - only(OPENS, floor[START]),
        "new_business_strain": only(ISSUED, START("method") - expected),
        **{f"booked_{name}": line(name) for name in _GAINS},
        "expenses": only(pl.col("_ends") == PERIOD, pl.col("_expenses")),
    }
    lines["gain_expenses"] = formulas.expense_gain(lines["loadings"], lines["expenses"])
    others = (lines[name] for name in ("gain_expenses", "floor_change", "new_business_strain"))
    technical = formulas.technical_gain(*map(line, _GAINS))
    return lines | {"booked_gain": formulas.booked_gain(technical, *others)}


def cause_flows(priced: Priced, cause: str) -> Results:
    """One cause's lines. Instalments cut off by an exit are shared as the exits are."""
    years, (source, is_move, _) = list(priced.net), cause.partition(">")
    # Where nobody leaves, what is left is rounding, and death takes it.
    rounding = pl.lit(float(is_death(cause)))
    rounding = only(pl.col("_state") == source, rounding) if is_move else rounding

    def risk_premium(name: str) -> pl.Expr:
        return UNIT * priced.year(name)(f"risk_premium.{cause}")

    def risk_cost(name: str) -> pl.Expr:
        year, growth = priced.year(name), 1 + rate_in(accounts.TECHNICAL, name)("rate")
        share = pl.when(year("q") > 0).then(ratio(year(f"q.{cause}"), year("q")))
        rest = NET(f"risk_cost_{name}") - growth * UNIT * year("risk_premium")
        return growth * risk_premium(name) + share.otherwise(rounding) * rest

    leaves, entered = (pl.col(name) == cause for name in ("_cause", "_entered_by"))
    strain = only(leaves, NET("strain_at_end")) + only(entered, NET("strain_at_start"))
    return {
        "risk_premium": over_years(years, "begun", risk_premium),
        "risk_cost": over_years(years, "s", risk_cost),
        "gain_risk": formulas.risk_gain(over_years(years, "s", risk_cost), strain),
        "expected_exits": _expected_moves(priced, cause)
        if is_move
        else _expected_exits(priced, f"q.{cause}"),
        "actual_exits": only(leaves, pl.lit(1.0)),
    }


def closing_values(priced: Priced) -> Results:
    """The figures at the valuation date; 0 for a policy that has gone."""
    last, s = priced.year("last"), END("s")
    variance = formulas.variance_between_anniversaries(s, last("variance"), last("variance_next"))
    values = {
        "reserve": END("net"),
        "unearned_premium": _unearned(priced.net["last"], END),
        "current_net_premium": ratio(priced.net["last"].premium, END("premium_share")),
        "current_gross_premium": ratio(gross_premium(last), END("premium_share")),
        "amount_at_risk": UNIT * last(f"at_risk@{DEATH}"),
        "loss_variance": UNIT * UNIT * variance,
        **method_reserves(priced, "last", END),
    }
    return {name: only(STAYS, value) for name, value in values.items()}


def current_premium(priced: Priced) -> pl.Expr:
    """The tariff's gross premium of this policy year, or of the first where none is due.

    An altered policy that is valued on its office premium has no tariff's to set beside it.
    """
    now = ratio(gross_premium(priced.year("last")), END("premium_share"))
    own = pl.when(now > 0).then(now).otherwise(at_issue(priced.year("issue"))["gross_premium"])
    as_issued = pl.when(pl.col("earlier_terms").is_null()).then("_tariff_level")
    return pl.when(office_level().is_null()).then(own).otherwise(as_issued)


def issue_residual(priced: Priced) -> pl.Expr:
    """What is left at issue of the net and the method's reserve, for a unit; both should be 0."""
    issue = priced.year("issue")
    parts = [multiple * issue(name) for name, multiple in priced.methods.booked.items()]
    size = total([SIZE, *(part.abs() for part in parts)])
    method = only(
        ~pl.col("_paid_up") & ~OWN_PREMIUM, ratio(total([*parts, pl.col("_financed")]), size)
    )
    return issue("issue_residual").abs() + method.abs()


def _unearned(net: ReserveYear, time: Time) -> pl.Expr:
    single = (pl.col("premium_term") == 1) & (pl.col("premium_frequency") == 1)
    unearned = formulas.unexpired(net.premium, time("premiums"), time("s"))
    return only(~single.fill_null(False), unearned)


def _expected_exits(priced: Priced, rate: str) -> pl.Expr:
    """The state that a policy leaves is exposed to the year's end, as it is at a claim."""
    exposure = {year: accounts.span(year)("s") for year in priced.net}
    exposure["last"] += only(pl.col("_ends") == TRANSITION, 1 - END("s"))
    return total(formulas.expected_exits(priced.year(y)(rate), w) for y, w in exposure.items())


def _moves(causes: list[str]) -> list[str]:
    return [cause for cause in causes if ">" in cause]


def _expected_moves(priced: Priced, move: str) -> pl.Expr:
    """Its rate times the time spent in its state. Only a probability exposes one who has left.

    An intensity needs no such fiction, which would be far off for a state that is left quickly.
    """
    exposure = {year: accounts.span(year)("s") for year in priced.net}
    left = pl.col("_cause").is_not_null() & (priced.year("last")("one_move") > 0)
    rest = 1 - END("s")
    exposure["last"] += only(left | (CLAIMS & (pl.col("_cause") == move)), rest) - only(
        CLAIMS, rest
    )
    rates = {year: priced.year(year)(f"exit_rate.{move}") for year in exposure}
    return total(formulas.expected_exits(rates[year], w) for year, w in exposure.items())


def _claim_expense(priced: Priced) -> pl.Expr:
    """The expense that the method has reserved for, and that a claim releases."""
    insured = pl.col("_cause").is_not_null() & ~(CLAIMS & pl.col("_by_value"))
    expense = only(pl.col("reserve_method") == "gross", pl.col("claim_expense"))
    return only(insured & (PAID > 0), expense) if uses(priced.terms, "claim_expense") else ZERO


def single_premium(priced: Priced, kind: str) -> pl.Expr:
    """The single premium, or if negative the refund, of an alteration that starts the phase."""
    return only(pl.col("_starts") == ALTERATION, priced.year(KEPT.prefix)(f"single_{kind}"))
