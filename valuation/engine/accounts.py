"""The period's accounts of a phase, on one kind of reserve."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product

import polars as pl

from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.engine.premiums import GROSS_LEVEL, PAYING, SIZE, UNIT
from valuation.engine.reserve_year import ReserveYear
from valuation.frames import ONE, Columns, beside, less, negative, only, times, total
from valuation.keys import per_distinct
from valuation.model.dates import (
    Time,
    contract_months,
    has_odd_months,
    months_in_year,
    premium_months,
)
from valuation.model.events import ALTERATION, END, PAID_UP, PERIOD, START, TRANSITION
from valuation.model.payments import ON_TRANSITION
from valuation.model.timing import instalment_dates

# How a policy's last phase ends: by a cause of the basis, by another exit, or at the term.
LEAVES = pl.col("_exit").is_not_null() & (pl.col("_ends") == PERIOD)
CLAIMS, SURRENDERS = pl.col("_claims"), pl.col("_surrenders")
MATURES = END("over")
PAID, TAKEN = pl.col("_paid"), pl.col("_transition")

TECHNICAL, RESERVING, EARNED = "technical", "reserving", "earned"

# What `claim_on` reads from a year.
CLAIM_COLUMNS = tuple(
    f"{name}.{timing}@"
    for name in ("benefits", "refunds", "step_refunds")
    for timing in ON_TRANSITION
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


def rate_in(rate: str, year: str) -> Columns:
    """The `rate` for one policy year, and what it gives on `premiums` and `annuities` of 1."""
    return Columns(f"_{rate}.{year}")


def interest_rates(
    phases: pl.DataFrame, years: Mapping[str, pl.Series], assumptions: Assumptions
) -> pl.DataFrame:
    """The columns of `rate_in`, for the technical, the reserving and the earned rate."""

    def rates(name: str, reserving: str | None, *counts: int) -> Iterator[float]:
        premiums, annuities, paying, months = counts
        basis, booked = assumptions.bases[name], assumptions.bases[reserving or name]
        given = (basis.earned_rate, booked.earned_rate, assumptions.earned_rate, basis.interest)
        earned = next(rate for rate in given if rate is not None)
        for rate in (basis.interest, booked.interest, earned):
            yield rate if months == 12 else formulas.short_year_rate(rate, months)
            for dates in (instalment_dates(premiums, paying), instalment_dates(annuities, months)):
                yield formulas.instalment_interest(rate, dates, months / 12)

    parts = list(product((TECHNICAL, RESERVING, EARNED), ("rate", "premiums", "annuities")))
    odd, found, columns = has_odd_months(phases), None, []
    for year, k in years.items():
        if odd or found is None:
            ends = {"paying": premium_months(), "months": contract_months()}
            keys = phases.select(
                *("basis", "reserve_basis", "premium_frequency", "annuity_frequency"),
                **{
                    x: months_in_year(end, pl.lit(k)) if odd else pl.lit(12)
                    for x, end in ends.items()
                },
            )
            schema = {".".join(part): pl.Float64 for part in parts}
            found = per_distinct(keys, lambda *key: list(rates(*key)), schema)
        names = {f"{rate}.{part}": f"{rate_in(rate, year).prefix}.{part}" for rate, part in parts}
        columns.append(found.rename(names))
    return beside(*columns)


def interest(year: ReserveYear, rate: Columns) -> pl.Expr:
    """The whole year's interest at this rate."""
    instalments = [(year.premium, rate("premiums")), (negative(year.annuity), rate("annuities"))]
    return formulas.interest(rate("rate"), less(year.now, year.upfront), instalments)


def with_accounts(
    frame: pl.LazyFrame,
    line: Columns,
    reserves: Mapping[str, ReserveYear],
    rate: str,
    reserve: str,
    paid_in: pl.Expr,
    claim: pl.Expr,
    claim_factor: pl.Expr,
) -> pl.LazyFrame:
    """Adds the lines of one reserve, whose value at a time `reserve` names.

    `paid_in` is what the phase starts with that no gain on surrender should bear: a single premium.
    A jump in the reserve at an event is the next phase's first value less this one's last, so
    each phase bears its side of it.
    """
    years, last = list(reserves), reserves["last"]

    def at_event(time: Time, *events: int) -> pl.Expr:
        return only(pl.col("_starts" if time is START else "_ends").is_in(events), time(reserve))

    def jump_interest(time: Time) -> pl.Expr:
        i = rate_in(rate, "first" if time is START else "last")("rate")
        return formulas.transition_interest(at_event(time, TRANSITION), time("s"), i)

    claim = only(pl.col("_cause").is_not_null(), claim)
    frame = frame.with_columns(
        line.named(
            **{
                f"interest_{name}": interest(year, rate_in(rate, name))
                for name, year in reserves.items()
            },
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
        return formulas.interest_gain(
            interest(reserves[name], rate_in(EARNED, name)), line(f"interest_{name}")
        )

    early = line("early_at_start") + line("early_at_end")
    released = only(SURRENDERS, END(reserve)) + at_event(END, PAID_UP, ALTERATION)
    granted = less(only(SURRENDERS, PAID) + at_event(START, PAID_UP, ALTERATION), paid_in)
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


def on_transition(year: Columns, figure: str, transition: pl.Expr = TAKEN) -> pl.Expr:
    """A figure of a transition, by default the one that ends the phase; 0 where there is none."""
    start = f"{year.prefix}.{figure}@"
    names = sorted(x.removeprefix(start) for x in year.available or () if x.startswith(start))
    return total(only(transition == x, year(f"{figure}@{x}")) for x in names)


def claim_on(year: Columns, transition: pl.Expr, time: Time) -> pl.Expr:
    """What the contract pays one policy on a transition at this time of the year."""

    def face(name: str) -> pl.Expr:
        claim, refund, repayment = (
            on_transition(year, f"{name}.{x}", transition) for x in ("claim", "refund", "repayment")
        )
        repaid = formulas.loan_repaid(
            pl.col("loan_rate").fill_null(0) * (1 / 12), time("month").cast(pl.Float64)
        )
        return total([claim, times(refund, time("premiums")), times(repayment, repaid)])

    refund = total([times(GROSS_LEVEL, face("refunds")), times(SIZE, face("step_refunds"))])
    return total([times(UNIT, face("benefits")), times(PAYING, refund)])


def paid_at_end(last: Columns) -> pl.Expr:
    """What one policy is paid on the claim, surrender or lapse that ends its phase."""
    by_value = pl.when(LEAVES & pl.col("_by_value")).then(END("surrender_value"))
    by_contract = by_value.otherwise(claim_on(last, TAKEN, END))
    is_exit = LEAVES | TAKEN.eq(pl.col("exit_cause"))
    return pl.coalesce(pl.when(is_exit).then("exit_amount"), by_contract)
