"""The stages through which a policy's terms pass, from last year's to this year's.

Every frame here has the same policies in the same order, and all of either year's terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from schemas.terms import MAX_LIVES, TERMS, of_life
from valuation.analyses.blend import EVERYTHING, INTEREST, MORTALITY, Blend
from valuation.analyses.reported import moved_until
from valuation.assumptions import Assumptions

_LIVES = range(1, MAX_LIVES + 1)
_DEATHS = tuple(f"death_date_{life}" for life in _LIVES)
_EXIT = ("exit_date", "exit_cause", "exit_amount")
_BASES = ("basis", "reserve_basis")
_METHOD = ("reserve_method", "reserve_floor", "zillmer_sum", "zillmer_premium_sum")
_FACTOR = "mortality_factor"
_ALWAYS = ("policy_id", "product", *_BASES, *_EXIT)
# No reserve depends on these.
_UNVALUED = (
    *("insured_id", "policy_status", "paid_date", "opening_surrender_value"),
    *("experience", "can_lapse", "boundary_years", "line_of_business"),
)


@dataclass(frozen=True)
class Stage:
    """A step of the bridge: the terms after it, and what it changes, or null, for each policy."""

    step: str
    terms: pl.DataFrame
    detail: pl.Series


def as_at(policies: pl.DataFrame, other: pl.DataFrame, day: date) -> pl.DataFrame:
    """The terms that either frame has, defaults filled in, without what happened after the day."""
    terms = moved_until(policies, day).select(
        pl.coalesce(name if name in policies.columns else None, pl.lit(term.default, term.dtype))
        .cast(term.dtype)
        .alias(name)
        for name, term in TERMS.items()
        if name in (*_ALWAYS, *policies.columns, *other.columns) and name not in _UNVALUED
    )
    events = [name for name in (*_DEATHS, "paid_up_date") if name in terms.columns]
    paid_up = pl.col("paid_up_date") <= day if "paid_up_date" in events else pl.lit(False)
    of_paid_up = (name for name in ("paid_up_sum", "paid_to_date") if name in terms.columns)
    return terms.with_columns(
        *(pl.when(paid_up).then(name) for name in of_paid_up),
        pl.when(pl.col("exit_date") <= day).then(pl.col(_EXIT)),
        *(pl.when(pl.col(name) <= day).then(name) for name in events),
    )


def stages(
    was: pl.DataFrame, now: pl.DataFrame, old: Assumptions, new: Assumptions, blend: Blend
) -> Iterator[Stage]:
    """Last year's terms (a null product marks a late entry), then each step in turn.

    In the stages `reserve_basis` is always filled, and both bases have their names in the blend.
    """
    entrant = was["product"].is_null()
    lent = _settings_of_last_year(now, old, new, blend)
    moved = was["product"].ne_missing(now["product"])
    was, goal = _blended(was, blend.old), _blended(now, blend.new)
    yield Stage("changed_program", was, _where(~entrant, "Valued by another release of lifeval"))

    events = [_EXIT, *((name,) for name in _DEATHS if name in now.columns)]
    terms = was
    for step, lacking, having in (("late_exits", was, now), ("reinstatements", now, was)):
        updates = [
            now[name].zip_with(lacking[key].is_null() & having[key].is_not_null(), terms[name])
            for key, *others in events
            for name in (key, *others)
        ]
        terms, before = terms.with_columns(updates), terms
        yield Stage(step, terms, _where(~entrant, changes(before, terms)))

    # A policy that is new to its product takes the settings that the product had last year.
    # A policy's own mortality factor is data, and its product's is an assumption.
    data = goal.with_columns(
        lent[name] if name == _FACTOR else lent[name].zip_with(moved, was[name])
        for name in lent.columns
    )
    data = data.with_columns(_ages_by_old_rule(was, goal, ~moved, blend))
    yield Stage("late_entries", data, _where(entrant, "Not in the previous run"))
    yield Stage("changed_data", data, _where(~entrant, changes(terms, data)))

    terms = data
    for step, fields, columns in (
        (
            "changed_mortality",
            MORTALITY,
            [_FACTOR, *(of_life("entry_age", life) for life in _LIVES)],
        ),
        ("changed_interest", INTEREST, []),
        ("changed_method", EVERYTHING, list(_METHOD)),
    ):
        before, taken = terms, [goal[name] for name in columns if name in goal.columns]
        terms, detail = _rebased(terms.with_columns(taken), goal, fields, blend)
        details = [*detail, changes(before, terms)]
        if step == "changed_method" and old.zillmer_cap != new.zillmer_cap:
            caps = " → ".join(str(cap.zillmer_cap or "none") for cap in (old, new))
            details.append(pl.repeat(f"zillmer_cap {caps}", now.height, eager=True))
        yield Stage(step, terms, _joined(details))


def _blended(terms: pl.DataFrame, names: dict[str, str]) -> pl.DataFrame:
    filled = terms.with_columns(pl.coalesce("reserve_basis", "basis"))
    return filled.with_columns(pl.col(_BASES).replace_strict(names, return_dtype=pl.String))


def _settings_of_last_year(
    now: pl.DataFrame, old: Assumptions, new: Assumptions, blend: Blend
) -> pl.DataFrame:
    """The bases, method and mortality factor that last year's run file would have given.

    What a policy has from its product, it would have had from that product as it then was.
    A basis that did not exist then is taken as it is now.
    """
    products = [name for name in new.products if name in old.products]
    settings = []
    for name in (name for name in (*_BASES, *_METHOD, _FACTOR) if name in now.columns):
        term = TERMS[name]
        then, today = (
            pl.col("product").replace_strict(
                {product: year.products[product].get(name, term.default) for product in products},
                default=pl.col(name),
                return_dtype=term.dtype,
            )
            for year in (old, new)
        )
        then = then.fill_null(pl.col(name)) if name == "basis" else then
        settings.append(
            pl.when(pl.col(name).eq_missing(today)).then(then).otherwise(name).alias(name)
        )
    return _blended(now.select(settings), blend.new | blend.old)


def _ages_by_old_rule(
    was: pl.DataFrame, goal: pl.DataFrame, stayed: pl.Series, blend: Blend
) -> list[pl.Series]:
    """An entry age that changed only with the basis's age rule is no change of data."""
    rules = {name: basis.age_rule for name, basis in blend.bases.items()}
    old_rule, new_rule = (
        year["basis"].replace_strict(rules, return_dtype=pl.String) for year in (was, goal)
    )
    by_rule = stayed & (old_rule != new_rule) & (was["issue_date"] == goal["issue_date"])
    return [
        was[age].zip_with((by_rule & (was[born] == goal[born])).fill_null(False), goal[age])
        for age, born in ((of_life("entry_age", n), of_life("birth_date", n)) for n in _LIVES)
        if age in goal.columns and born in goal.columns
    ]


def _rebased(
    terms: pl.DataFrame, goal: pl.DataFrame, fields: Sequence[str], blend: Blend
) -> tuple[pl.DataFrame, list[pl.Series]]:
    """Both bases with these fields as they are this year, and the changes in words."""
    premium, reserving = (blend.mix(terms[name], goal[name], fields) for name in _BASES)
    own = reserving["detail"].ne_missing(premium["detail"])
    return (
        terms.with_columns(basis=premium["basis"], reserve_basis=reserving["basis"]),
        [premium["detail"], _where(own, "reserve_basis: " + reserving["detail"])],
    )


def changes(before: pl.DataFrame, after: pl.DataFrame) -> pl.Series:
    """The terms that differ, the bases apart, as "name old → new"."""
    texts = [pl.repeat(None, before.height, dtype=pl.String, eager=True)]
    for name in (name for name in before.columns if name not in _BASES):
        rows = before[name].ne_missing(after[name]).arg_true()
        if len(rows):
            old, new = (
                f[name].gather(rows).cast(pl.String).fill_null("none") for f in (before, after)
            )
            told = f"{name} " + old + " → " + new
            if name == "earlier_terms":  # too long to be read here
                told = pl.repeat("other earlier_terms", len(rows), eager=True)
            texts.append(texts[0].clone().scatter(rows, told))
    return _joined(texts)


def _joined(texts: list[pl.Series]) -> pl.Series:
    filled = [text for text in texts if text.null_count() < len(text)] or texts[:1]
    if len(filled) == 1:
        return filled[0]
    joined = pl.select(pl.concat_str(filled, separator="; ", ignore_nulls=True)).to_series()
    return _where(joined != "", joined)


def _where(holds: pl.Series, text: pl.Series | str) -> pl.Series:
    return pl.select(pl.when(holds).then(pl.lit(text))).to_series()
