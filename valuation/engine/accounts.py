"""The period's accounts of a phase, on one kind of reserve."""

from collections.abc import Callable, Mapping

import polars as pl

from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.engine.premiums import GROSS_LEVEL, PAYING, SIZE, UNIT
from valuation.engine.reserve_year import ReserveYear
from valuation.frames import ONE, Columns, less, negative, only, times, total
from valuation.keys import per_distinct
from valuation.model.dates import Time
from valuation.model.events import CONVERSION, END, PERIOD, START, TRANSITION

# How a policy's last phase ends: by a cause of the basis, by another exit, or at the term.
LEAVES = pl.col("_exit").is_not_null() & (pl.col("_ends") == PERIOD)
CLAIMS, SURRENDERS = pl.col("_claims"), pl.col("_surrenders")
MATURES = END("over")
PAID = pl.col("_paid")

TECHNICAL, RESERVING, EARNED = Columns("_technical"), Columns("_reserving"), Columns("_earned")

# What `paid_at_end` reads from the last year.
CLAIM_COLUMNS = tuple(
    f"{name}.{timing}@"
    for name in ("benefits", "refunds", "step_refunds")
    for timing in ("claim", "refund")
)


def years_touched(phases: pl.DataFrame) -> dict[str, pl.Series]:
    """The policy years of each phase: its first, any between, and its last, which may be all."""
    first, last = phases["_start.k"], phases["_end.k"]
    longest = phases.select((END("k") - START("k")).max()).item()
    return {"first": first, **{f"year_{j}": first + j for j in range(1, longest)}, "last": last}


def span(year: str) -> Time:
    """The shares of a year's time and payments that fall in the phase; `s` is its w_k."""
    return Time(f"_span.{year}")


def with_spans(frame: pl.LazyFrame, years: list[str]) -> pl.LazyFrame:
    """Adds each year's `span`. A year in which a claim falls is accrued to its end."""
    insured = pl.col("_insured")
    frame = frame.with_columns(_claims=LEAVES & insured, _surrenders=LEAVES & ~insured)
    columns = []
    for index, year in enumerate(years):
        for name in ("s", "premiums", "annuities", "begun"):
            if year == "last":
                end = pl.when(CLAIMS).then(1.0).otherwise(END("s")) if name == "s" else END(name)
                share = end - only(START("k") == END("k"), START(name))
            else:
                share = only(START("k") + index < END("k"), ONE if index else 1 - START(name))
            columns += span(year).named(**{name: share})
    return frame.with_columns(columns)


def over_years(years: list[str], share: str, amount: Callable[[str], pl.Expr]) -> pl.Expr:
    """Σ over the years touched of their share in the phase times the year's amount."""
    return formulas.accrued((span(year)(share), amount(year)) for year in years)


def interest_rates(phases: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    """The technical, the reserving and the earned rate, and what each gives on instalments."""

    def rates(name: str, reserving: str | None, *frequencies: int) -> list[float]:
        basis, booked = assumptions.bases[name], assumptions.bases[reserving or name]
        given = (basis.earned_rate, booked.earned_rate, assumptions.earned_rate, basis.interest)
        earned = next(rate for rate in given if rate is not None)
        return [
            value
            for rate in (basis.interest, booked.interest, earned)
            for value in (rate, *(formulas.instalment_interest(rate, m) for m in frequencies))
        ]

    names = [
        f"{rate.prefix}.{part}"
        for rate in (TECHNICAL, RESERVING, EARNED)
        for part in ("rate", "premiums", "annuities")
    ]
    keys = phases.select("basis", "reserve_basis", "premium_frequency", "annuity_frequency")
    return per_distinct(keys, rates, dict.fromkeys(names, pl.Float64))


def interest(year: ReserveYear, rate: Columns) -> pl.Expr:
    """The whole year's interest at this rate."""
    instalments = [(year.premium, rate("premiums")), (negative(year.annuity), rate("annuities"))]
    return formulas.interest(rate("rate"), less(year.now, year.upfront), instalments)


def with_accounts(
    frame: pl.LazyFrame,
    line: Columns,
    reserves: Mapping[str, ReserveYear],
    rate: Columns,
    reserve: str,
    claim: pl.Expr,
    claim_factor: pl.Expr,
) -> pl.LazyFrame:
    """Adds the lines of one reserve, whose value at a time `reserve` names.

    A jump in the reserve at an event is the next phase's first value less this one's last, so
    each phase bears its side of it.
    """
    years, last = list(reserves), reserves["last"]

    def at_event(time: Time, event: int) -> pl.Expr:
        return only(pl.col("_starts" if time is START else "_ends") == event, time(reserve))

    def jump_interest(time: Time) -> pl.Expr:
        return formulas.transition_interest(at_event(time, TRANSITION), time("s"), rate("rate"))

    claim = only(pl.col("_cause").is_not_null(), claim)
    frame = frame.with_columns(
        line.named(
            **{f"interest_{name}": interest(year, rate) for name, year in reserves.items()},
            early_at_start=jump_interest(START),
            early_at_end=formulas.claim_interest(claim, claim_factor) - jump_interest(END),
        )
    )
    risk_costs = {
        f"risk_cost_{name}": formulas.cost_of_risk(
            x.now, less(x.premium, x.annuity, x.upfront), line(f"interest_{name}"), x.later
        )
        for name, x in reserves.items()
    }
    cut_off = less(last.premium * (1 - END("premiums")), times(last.annuity, 1 - END("annuities")))
    on_exit = pl.when(CLAIMS).then(formulas.exit_strain(claim, last.later, cut_off))
    strain = on_exit.otherwise(claim - at_event(END, TRANSITION))
    frame = frame.with_columns(
        line.named(
            **risk_costs,
            strain_at_start=at_event(START, TRANSITION) + line("early_at_start"),
            strain_at_end=strain + line("early_at_end"),
        )
    )

    def gained(name: str) -> pl.Expr:
        return formulas.interest_gain(interest(reserves[name], EARNED), line(f"interest_{name}"))

    early = line("early_at_start") + line("early_at_end")
    released = only(SURRENDERS, END(reserve)) + at_event(END, CONVERSION)
    granted = only(SURRENDERS, PAID) + at_event(START, CONVERSION)
    frame = frame.with_columns(
        line.named(
            technical_interest=over_years(years, "s", lambda y: line(f"interest_{y}")) - early,
            risk_cost=over_years(years, "s", lambda y: line(f"risk_cost_{y}")),
            gain_interest=over_years(years, "s", gained),
            gain_surrender=formulas.surrender_gain(released, granted),
        )
    )
    strains = line("strain_at_start") + line("strain_at_end")
    return frame.with_columns(line.named(gain_risk=formulas.risk_gain(line("risk_cost"), strains)))


def on_transition(year: Columns, figure: str) -> pl.Expr:
    """A figure of the transition that ends the phase; 0 where there is none."""
    start = f"{year.prefix}.{figure}@"
    names = sorted(x.removeprefix(start) for x in year.available or () if x.startswith(start))
    return total(only(pl.col("_transition") == x, year(f"{figure}@{x}")) for x in names)


def paid_at_end(last: Columns) -> pl.Expr:
    """What one policy is paid on the claim, surrender or lapse that ends its phase."""

    def face(name: str) -> pl.Expr:
        so_far = times(on_transition(last, f"{name}.refund"), END("premiums"))
        return total([on_transition(last, f"{name}.claim"), so_far])

    refund = total([times(GROSS_LEVEL, face("refunds")), times(SIZE, face("step_refunds"))])
    claim = total([times(UNIT, face("benefits")), times(PAYING, refund)])
    by_contract = (
        pl.when(LEAVES & pl.col("_by_value")).then(END("surrender_value")).otherwise(claim)
    )
    is_exit = LEAVES | (pl.col("_transition") == pl.col("exit_cause"))
    return pl.coalesce(pl.when(is_exit).then("exit_amount"), by_contract)
