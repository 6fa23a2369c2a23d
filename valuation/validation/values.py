"""Rules that only the engine's figures can decide. Few policies need them."""

import json

import polars as pl

from valuation.assumptions import Assumptions, Period
from valuation.engine.conversions import phases_of, premium_slopes, priced_at_end
from valuation.engine.premiums import GROSS_COLUMNS, GROSS_LEVEL, UNPRICED, charged
from valuation.engine.pricing import price
from valuation.engine.reserves import premiums_left
from valuation.engine.results import current_premium
from valuation.frames import computed, given, uses
from valuation.model.dates import months_between
from valuation.model.events import END, EXIT, ISSUE, as_issued, commutes, dates_of, with_exits
from valuation.validation.findings import Findings, Rule

_SHOWN = ("_row", "file", "line", "policy_id")


def check_values(
    frame: pl.DataFrame, assumptions: Assumptions, period: Period, findings: Findings
) -> None:
    """Checks the rows that have no other fault."""
    frame = frame.select("_row", pl.exclude("^_.*$"))
    _check_premiums(findings.sound(frame), assumptions, findings)
    if uses(frame, "paid_up_date"):
        _check_paid_up(findings.sound(frame), assumptions, period, findings)
    if uses(frame, "office_premium") and uses(frame, "reserve_method"):
        _check_office_premiums(findings.sound(frame), assumptions, period, findings)
    if uses(frame, "guarantee_term") and uses(frame, "exit_amount"):
        _check_commutations(findings.sound(frame), assumptions, period, findings)


def _check_premiums(frame: pl.DataFrame, assumptions: Assumptions, findings: Findings) -> None:
    """Prices the contracts whose steps, refunds or heavy costs may leave no possible premium."""
    doubts = {
        "premium_step": pl.col("premium_step") != 0,
        "premium_refund_from_year": pl.col("premium_refund_from_year").is_not_null(),
        "alpha_premium_sum": (pl.col("alpha_premium_sum") > 0.1)
        | ((pl.col("alpha_premium_sum") > 0) & pl.col("premium_term").is_null()),
        "alpha_first_premium": pl.col("alpha_first_premium") + pl.col("beta") > 0.9,
        "beta": pl.col("beta") > 0.5,
        "premium_pattern": given("premium_pattern"),
    }
    doubts = {name: doubt for name, doubt in doubts.items() if uses(frame, name)}
    rows = frame.filter(pl.any_horizontal(doubts.values())) if doubts else frame.clear()
    if rows.is_empty():
        return
    priced = price(as_issued(rows), {}, assumptions).frame.select("_priced").collect()
    rules = (Rule(name, doubt & ~pl.col("_priced"), UNPRICED) for name, doubt in doubts.items())
    findings.check(rows.hstack(priced), rules)


def _check_paid_up(
    frame: pl.DataFrame, assumptions: Assumptions, period: Period, findings: Findings
) -> None:
    """A charge of 1 says that a policy cannot be surrendered, not that it forfeits its reserve."""
    day = pl.col("paid_up_date")
    maybe_all = pl.max_horizontal("surrender_charge", "surrender_charge_at_end") >= 1
    schedules = frame["surrender_charge_schedule"].unique().drop_nulls()
    whole = [text for text in schedules if max(json.loads(text)) >= 1]
    maybe_all |= pl.col("surrender_charge_schedule").is_in(whole)
    rows = frame.filter(day <= period.closing, maybe_all)
    undecided = ~given("paid_up_sum") & ~given("paid_up_charge")
    rows = rows.filter(undecided, (period.opening < EXIT).fill_null(True))
    if rows.is_empty():
        return
    then = _on_day(rows.with_columns(_day=day, paid_up_date=pl.lit(None, pl.Date)), assumptions)
    unfinished = (months_between(ISSUE, pl.col("_day")) < 12 * pl.col("premium_term")).fill_null(
        True
    )
    forfeits = (END("tariff") > 1e-9 * pl.col("_size")) & (END("surrender_value") == 0)
    reason = (
        "the surrender charge of 1 would leave nothing of the reserve; with edition = 2, give "
        "paid_up_charge or the paid_up_sum that was granted"
    )
    found = then.select(*_SHOWN, paid_up_date="_day", _lost=forfeits & unfinished).collect()
    findings.check(found, [Rule("paid_up_date", pl.col("_lost"), reason)])


def _check_office_premiums(
    frame: pl.DataFrame, assumptions: Assumptions, period: Period, findings: Findings
) -> None:
    """A gross premium reserve counts on the tariff's premium, which may not be the one charged."""
    gross = (pl.col("reserve_method") == "gross") & ~given("gross_premium_from")
    rows = frame.filter(gross, given("office_premium"))
    if rows.is_empty():
        return
    standing = with_exits(rows, assumptions, *dates_of(Period(period.closing, period.closing)))
    phases = phases_of(standing.filter("_active"), assumptions)
    if phases.is_empty():
        return
    priced, then = priced_at_end(phases, assumptions, *GROSS_COLUMNS)
    tariff, office = current_premium(priced), pl.col("office_premium")
    differs = (office - charged(tariff)).abs() > 0.01 * pl.col("premium_frequency")
    fall = (office - charged(tariff)) / (1 + pl.col("premium_tax")) / tariff
    effect = pl.col("count") * GROSS_LEVEL * fall * premium_slopes(priced)["gross_level"]
    found = then.select(
        *_SHOWN,
        "office_premium",
        _differs=differs & premiums_left(priced, "last", END),
        _effect=effect,
    )
    reason = (
        "the gross premium reserve counts on the tariff's premium, and office_premium differs; "
        'with edition = 2, gross_premium_from = "office" values on it and adds what is at stake'
    )
    rule = Rule("office_premium", pl.col("_differs"), reason, True, pl.col("_effect"))
    findings.check(found.collect(), [rule])


def _check_commutations(
    frame: pl.DataFrame, assumptions: Assumptions, period: Period, findings: Findings
) -> None:
    """An amount paid on a death within the guarantee should be the value of what is left."""
    amount = pl.col("exit_amount")
    rows = frame.filter(given("guarantee_term"), amount > 0, period.closing >= EXIT)
    if rows.is_empty():
        return
    rows = rows.with_columns(_commutes=commutes(months_between(ISSUE, EXIT)), _amount=amount)
    rows = rows.with_columns(_day=EXIT, exit_amount=pl.lit(None, pl.Float64))
    then = _on_day(rows, assumptions, exits=True).filter(pl.col("_guaranteed_on").is_not_null())
    value = END("net")
    found = then.select(
        *(*_SHOWN, "_commutes", "count", "exit_date", "sum_assured", "annuity_frequency"),
        exit_amount="_amount",
        _value=value,
    ).collect()
    value, instalment = pl.col("_value"), pl.col("sum_assured") / pl.col("annuity_frequency")
    miss, commuted = (amount - value).abs(), pl.col("_commutes")
    far = commuted & (miss > 0.2 * value + instalment) & (period.opening < EXIT)
    commuted_badly = (
        "exit_amount commutes the guaranteed payments, but is far from their value; "
        "leave it empty if they go on"
    )
    kept = (
        "exit_amount is far below the value of the guaranteed payments, "
        "so it counts as a last instalment and they go on"
    )
    rules = [
        Rule("exit_amount", far, commuted_badly, True, pl.col("count") * miss),
        Rule("exit_amount", ~commuted & (value > 0), kept, True, pl.col("count") * value),
    ]
    findings.check(found, rules)


def _on_day(rows: pl.DataFrame, assumptions: Assumptions, exits: bool = False) -> pl.LazyFrame:
    """The policies with their reserves at the end of their own `_day`."""
    if not exits:
        deaths = pl.col("^death_date_.$")
        rows = rows.with_columns(pl.when((deaths < EXIT).fill_null(True)).then(deaths).name.keep())
        rows = rows.with_columns(exit_date=pl.lit(None, pl.Date))
    day = pl.col("_day")
    rows = rows.with_columns(surrender_value=pl.lit(None, pl.Float64))
    standing = computed(with_exits(rows, assumptions, day, day)).with_columns(_active=True)
    return priced_at_end(phases_of(standing.lazy(), assumptions), assumptions)[1]
