"""The events that change a policy's terms, each valued on its own day and in turn."""

import polars as pl

from valuation import formulas
from valuation.assumptions import Assumptions
from valuation.engine.lookup import Wanted
from valuation.engine.premiums import METHOD, PAYING, at_issue, office_level
from valuation.engine.pricing import Priced, price
from valuation.engine.reserve_year import ReserveYear
from valuation.engine.reserves import (
    PAID_UP_COLUMNS,
    method_reserves,
    paid_up_share,
    premiums_left,
    with_reserves,
)
from valuation.frames import Columns, computed, given, only
from valuation.model.events import ALTERATION, END, KEPT, PAID_UP
from valuation.model.phases import History
from valuation.model.states import SURRENDER

_OLD = Columns("_old")
# Each premium level, and the reserve that it keeps.
_RESERVES = {
    "net_level": "net",
    "gross_level": "gross",
    "zillmer_loading": "zillmer",
    "gamma_loading": "administration",
    "rise": "preliminary",
}
_AS_ISSUED = ("financed", "net_single_premium", "net_premium", "gross_premium")


def phases_of(with_exits: pl.LazyFrame, assumptions: Assumptions) -> pl.DataFrame:
    """The policies' phases, with the share that a paid-up one keeps and the altered premiums."""
    history = History.of(computed(with_exits))
    kinds, policy = history.events["_kind"], history.events["_policy"]
    granted = history.policies["paid_up_sum"][policy].is_not_null()
    waiting = (((kinds == PAID_UP) & ~granted) | (kinds == ALTERATION)).arg_true()
    while len(waiting):
        first = policy[waiting].is_first_distinct()
        now, waiting = waiting.filter(first), waiting.filter(~first)
        paid_up, altered = (now.filter(kinds[now] == kind) for kind in (PAID_UP, ALTERATION))
        history = _converted(history, paid_up, altered, assumptions)
    return history.phases()


def priced_at_end(
    phases: pl.DataFrame, assumptions: Assumptions, *columns: str
) -> tuple[Priced, pl.LazyFrame]:
    """The phases with their reserves at the time END, on the premium basis."""
    phases = phases.with_columns(reserve_basis=pl.lit(None, pl.Categorical))
    priced = price(
        phases, {"last": Wanted(phases["_end.k"], (*PAID_UP_COLUMNS, *columns))}, assumptions
    )
    return priced, with_reserves(priced.frame, priced, "last", END)


def _converted(
    history: History, paid_up: pl.Series, altered: pl.Series, assumptions: Assumptions
) -> History:
    """With what these events fix. One pricing serves all, as they share most of their cells."""
    phases = history.just_before(pl.concat([paid_up, altered]))
    if len(altered):
        phases = pl.concat([phases, history.just_after(altered)], how="diagonal", rechunk=True)
    priced, frame = priced_at_end(phases, assumptions)
    standing = _standing(priced) if len(altered) else {}
    found = computed(frame.select(_share=paid_up_share(priced, "last", END), **standing))
    if len(paid_up):
        history = history.carrying(paid_up, found.select("_share").head(len(paid_up)))
    if count := len(altered):
        old = found.slice(len(paid_up), count).select(pl.all().name.prefix(f"{_OLD.prefix}."))
        settled = _settled(phases.tail(count), old, found.tail(count), assumptions)
        history = history.carrying(altered, settled)
    return history


def _settled(
    phases: pl.DataFrame,
    old: pl.DataFrame,
    new: pl.DataFrame,
    assumptions: Assumptions,
    rounds: int = 50,
) -> pl.DataFrame:
    """Where a surrender takes no negative reserve, the premium decides in which years that is.

    Those premiums are solved again from the last answer, until it stays.
    """
    found, level = _keeping_reserves(new.hstack(old)), f"{KEPT.prefix}.net_level"
    priced_in = [name for name, basis in assumptions.bases.items() if SURRENDER in basis.decrements]
    moved = (found[level] - new["net_level"]).abs() > 1e-12 * found[level].abs()
    again = (moved & phases["basis"].cast(pl.String).is_in(priced_in)).arg_true()
    if again.is_empty() or not rounds:
        return found
    phases = phases[again].with_columns(found.select(level, KEPT("gross_level"))[again])
    priced, frame = priced_at_end(phases, assumptions)
    new = computed(frame.select(**_standing(priced)))
    better = _settled(phases, old[again], new, assumptions, rounds - 1)
    return pl.DataFrame(column.scatter(again, better[column.name]) for column in found)


def _standing(priced: Priced) -> dict[str, pl.Expr]:
    """What an alteration reads of the terms before it and after it."""
    return {
        **{name: pl.col(f"_{name}") for name in (*_RESERVES, "financed")},
        **{f"slope_{name}": slope for name, slope in premium_slopes(priced).items()},
        **at_issue(priced.year("issue")),
        **_reserves(priced),
        "reserve_method": METHOD,
        "premiums_left": premiums_left(priced, "last", END),
        "fixed_net_level": given("valuation_premium"),
        "fixed_gross_level": office_level().is_not_null(),
    }


def _keeping_reserves(standing: pl.DataFrame) -> pl.DataFrame:
    """The premium of each method that leaves its reserve as it was, and what is due at once."""
    absorbs = pl.col("premiums_left") & (pl.col("slope_zillmer_loading") < -1e-9)
    fixed = {level: pl.col(f"fixed_{level}") for level in ("net_level", "gross_level")}
    levels, singles = {}, {}
    for level, reserve in _RESERVES.items():
        now, slope, new = pl.col(level), pl.col(f"slope_{level}"), pl.col(reserve)
        needed = formulas.premium_that_keeps_reserve(now, _OLD(reserve), new, slope)
        possible = needed.clip(lower_bound=0.0) if level in fixed else needed
        solved = absorbs & (slope != 0)
        kept = pl.when(solved).then(possible).otherwise(_OLD(level))
        levels[level] = pl.when(fixed.get(level, False)).then(now).otherwise(kept)
        rest = new + (levels[level] - now) * slope - _OLD(reserve)
        singles[reserve] = only(
            ~(solved & (possible == needed)) & ~fixed.get(level, pl.lit(False)), rest
        )
    added = only(METHOD == "zillmer", singles["zillmer"] + singles["administration"])
    added += only(METHOD == "full_preliminary_term", singles["preliminary"])
    others = only(~fixed["net_level"], singles["net"] + added)
    found = KEPT.named(
        **levels,
        **{name: _OLD(name) for name in _AS_ISSUED},
        single_net=singles["net"],
        single_gross=singles["gross"],
        single_method=pl.when(METHOD == "gross").then(singles["gross"]).otherwise(others),
    )
    return computed(standing.lazy().select(found))


def _reserves(priced: Priced) -> dict[str, pl.Expr]:
    """The net and the gross reserve, and what the other methods add to the net one."""
    found = method_reserves(priced, "last", END)
    return {
        "net": END("net"),
        "gross": found["gross_reserve"],
        "zillmer": found["zillmer_reserve"] - END("net"),
        "administration": found["administration_reserve"],
        "preliminary": only(METHOD == "full_preliminary_term", END("tariff") - END("net")),
    }


def premium_slopes(priced: Priced) -> dict[str, pl.Expr]:
    """What each method's reserve gains at the time END if its premium level is higher by 1."""
    premiums, refunds, yearly, first = (
        PAYING * ReserveYear.of(priced.year("last"), name).at(END)
        for name in ("premiums", "refunds", "yearly_premiums", "first_premium")
    )
    beta = pl.col("beta") * pl.when(pl.col("beta_timing") == "yearly").then(yearly).otherwise(
        premiums
    )
    issue = priced.year("issue")
    rise = first * issue("premiums") / issue("first_premium") - premiums
    return {
        "net_level": refunds - premiums,
        "gross_level": refunds - premiums + beta,
        "zillmer_loading": -premiums,
        "gamma_loading": -premiums,
        "rise": only(METHOD == "full_preliminary_term", rise),
    }
