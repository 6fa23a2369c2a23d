"""Which policies are recalculated.

Each policy has a rank that follows from its id, and every choice is of the lowest rank among
policies of some kind. So choosing again among each partition's choices gives the book's sample,
however the book was cut.
"""

from collections.abc import Iterable
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from pipelines.recalculation.compare import keys
from pipelines.store.digest import row_weights
from schemas.terms import MAX_LIVES, TERMS, terms_of
from valuation.frames import beside, computed

# Policies taken by rank alone, unless the run file gives a number.
DEFAULT_SIZE = 10
# The largest reserves that are taken, net and booked.
_LARGEST = 3

# A kind of policy that the sample must hold, with the circumstances that are preferred.
Case = tuple[pl.Expr, tuple[pl.Expr, ...]]

ROW, RANK = pl.col("_row"), pl.col("_rank")
STATUS, YEAR = pl.col("status"), pl.col("policy_year")
IN_FORCE, NEW, CLAIMED = STATUS == "in_force", pl.col("new_business"), pl.col("actual_exits") > 0
DIED, SURRENDERED = STATUS == "death", STATUS == "surrender"


@cache
def _shows(column: str) -> pl.Expr:
    return (pl.col(column) > 0.005) | (pl.col(column) < -0.005)


_PAYING, _HAS_VALUE = IN_FORCE & _shows("premiums"), _shows("surrender_value")
_RELEASED = _shows("gain_surrender")
_IN_LAST_YEAR, _ENDS = pl.col("term") == YEAR, STATUS.is_in(["matured", "expired"])
# Where a term has an effect in the period. Any other term has one while the policy is in force.
_EFFECTS: dict[str, tuple[pl.Expr, ...]] = {
    "kind": (IN_FORCE, NEW, DIED, _ENDS),
    "deferment": (
        IN_FORCE & (pl.col("deferment") >= YEAR),
        IN_FORCE & (pl.col("deferment") < YEAR),
    ),
    "premium_frequency": (_PAYING, CLAIMED & _shows("premiums")),
    "annuity_frequency": (IN_FORCE & _shows("benefits"), CLAIMED & _shows("benefits")),
    "annuity_timing": (IN_FORCE & _shows("benefits"),),
    "claims_paid": (IN_FORCE & _shows("amount_at_risk"), CLAIMED & _shows("benefits")),
    "benefit_by_cause": (IN_FORCE, CLAIMED & ~DIED),
    "guarantee_term": (IN_FORCE, DIED & _shows("reserve"), STATUS == "in_guarantee"),
    "premium_refund_from_year": (IN_FORCE, DIED),
    "life_status": (IN_FORCE, CLAIMED),
    "claim_expense": (IN_FORCE, CLAIMED & _shows("benefits")),
    "reserve_method": (_PAYING, NEW, CLAIMED, SURRENDERED),
    "reserve_basis": (IN_FORCE, NEW, CLAIMED),
    "reserve_floor": (_shows("floor_effect"), pl.col("booked_reserve") < 0),
    "surrender_charge": (_HAS_VALUE, SURRENDERED),
    "surrender_charge_schedule": (_HAS_VALUE,),
    "surrender_charge_at_end": (_HAS_VALUE,),
    "zillmer_spread_years": (_HAS_VALUE & (pl.col("zillmer_spread_years") >= YEAR),),
    "paid_up_date": (IN_FORCE & _shows("reserve"), IN_FORCE & _RELEASED, _PAYING),
    "exit_cause": (~IN_FORCE & (STATUS != "ended_earlier"),),
    "exit_amount": (~IN_FORCE & (STATUS != "ended_earlier"),),
    "office_premium": (_PAYING, pl.col("_listed")),
    "term_months": (IN_FORCE, _IN_LAST_YEAR, _IN_LAST_YEAR & CLAIMED, _ENDS),
    "premium_term_months": (_PAYING & (pl.col("premium_term") == YEAR),),
    "loan_rate": (IN_FORCE, DIED),
    "valuation_premium": (_PAYING, NEW),
    "paid_up_charge": (_PAYING & _shows("paid_up_sum"), IN_FORCE & _RELEASED),
    "paid_up_sum": (IN_FORCE, IN_FORCE & _RELEASED),
    "opening_surrender_value": (_shows("floor_change"),),
    "earlier_terms": (_PAYING, IN_FORCE & ~_PAYING, IN_FORCE & _RELEASED, CLAIMED),
    "benefit_by_transition": (IN_FORCE, CLAIMED & _shows("benefits")),
    "ends_in": (IN_FORCE, CLAIMED & ~IN_FORCE & ~DIED),
    **dict.fromkeys(
        ("state_date", "state_changes"), (IN_FORCE & ~CLAIMED, IN_FORCE & CLAIMED, DIED)
    ),
    **{f"death_date_{n}": (IN_FORCE & CLAIMED,) for n in range(1, MAX_LIVES + 1)},
}
# Each value of these is a case of its own. Of any other term, being given is the case.
_BY_VALUE = {"product", "basis", "reserve_basis", "life_status", "exit_cause", "sex", "state"}
_BY_VALUE |= {name for name, term in TERMS.items() if term.choices}
# These terms have the name of a result, so the book holds them under another.
_GRANTED = {name: f"given_{name}" for name in ("paid_up_sum", "surrender_value")}


def choose(
    policies: pl.DataFrame,
    results: pl.DataFrame,
    listed: pl.Series,
    size: int,
    edition: int,
    weights: pl.Series | None = None,
) -> pl.Series:
    """The rows of the sample. `listed` holds keys from `premium_differences`.

    The ranks come from the digest's `weights`, which a caller may have at hand.
    """
    known = terms_of(edition)
    terms = [name for name in policies.columns if name in known]
    own = (pl.col(x).alias(_GRANTED.get(x, x)) for x in terms if x in _GRANTED or x not in results)
    # A policy whose figures are all 0 shows nothing, so it ranks after every other.
    idle = (STATUS == "ended_earlier") | (STATUS == "not_yet_issued") | (pl.col("sum_assured") == 0)
    ranks = (row_weights(results) if weights is None else weights).to_numpy() >> np.uint64(1)
    ranks[results.select(idle.arg_true()).to_series().to_numpy()] += np.uint64(2**63)
    book = beside(results, policies.select(own)).with_columns(
        _row=pl.row_index(),
        _rank=ranks,
        _listed=pl.lit(keys(results)).is_in(listed.implode()) if len(listed) else False,
    )
    # Most cases have a policy among the first few thousand ranks, which spares a search of all.
    limit = 2**63 // book.height * min(book.height, 2000)
    few = book[np.flatnonzero(ranks < np.uint64(limit))]
    figures = [(_shows(name), ()) for name, dtype in results.schema.items() if dtype == pl.Float64]
    cases = [*figures, *_cases(book, few, terms)]
    preferred = _lowest(book, few, [case & effect for case, effects in cases for effect in effects])
    rows, bare = [], []
    for case, effects in cases:
        found = [row for _ in effects if (row := preferred.pop(0)) is not None]
        rows += found
        bare += [] if found else [case]
    rows += [row for row in _lowest(book, few, bare) if row is not None]
    rows.extend((few if few.height >= size else book).select(ROW.bottom_k_by(RANK, size))["_row"])
    for name in ("reserve", "booked_reserve"):
        # The largest of a few rows are a floor for the largest of all, which spares a sort.
        floor = few[name].top_k(_LARGEST).min() if few.height >= _LARGEST else -np.inf
        large = book.select(name, RANK, ROW).filter(pl.col(name) >= floor)
        rows.extend(large.top_k(_LARGEST, by=[name, RANK], reverse=[False, True])["_row"])
    return pl.Series(sorted(set(rows)), dtype=pl.UInt32)


def _cases(book: pl.DataFrame, few: pl.DataFrame, terms: list[str]) -> list[Case]:
    values = _values(book, few, ["status", *(name for name in terms if name in _BY_VALUE)])
    cases: list[Case] = [(status == STATUS, ()) for status in values["status"]]
    held = set(book.columns)
    for name in terms:
        term, default = pl.col(_GRANTED.get(name, name)), TERMS[name].default
        if name in _BY_VALUE:
            given = [term == value for value in values[name]]
        else:
            given = [term.is_not_null() if default is None else term != default]
        effects = [x for x in _EFFECTS.get(name, (IN_FORCE,)) if {*x.meta.root_names()} <= held]
        cases += [(case, tuple(effects)) for case in given]
    return cases


def _values(book: pl.DataFrame, few: pl.DataFrame, names: list[str]) -> dict[str, list[Any]]:
    """Each column's values. Where the few have one or two, comparisons show if that is all."""

    def of(rows: pl.DataFrame, wanted: Iterable[str]) -> dict[str, list[Any]]:
        lists = rows.select(pl.col(name).drop_nulls().unique().implode() for name in wanted)
        return lists.row(0, named=True) if lists.width else {}

    def has_others(name: str, values: list[Any]) -> pl.Expr:
        if not 0 < len(values) < 3:
            return pl.col(name).is_not_null().any()
        return pl.all_horizontal(pl.col(name) != value for value in values).any()

    found = of(few, names)
    doubts = book.select(has_others(*each) for each in found.items()).row(0)
    return found | of(book, compress(names, doubts))


def _lowest(book: pl.DataFrame, few: pl.DataFrame, cases: list[pl.Expr]) -> list[int | None]:
    """The row of each case's lowest rank, or None where the book has no such policy."""
    found: list[int | None] = [None] * len(cases)
    for rows in (few, book) if few.height < book.height else (book,):
        wanted = {str(place): case for place, case in enumerate(cases) if found[place] is None}
        ranks, numbers = rows["_rank"].to_numpy(), rows["_row"].to_numpy()
        # As one query, in which the cases share their tests.
        for holds in computed(rows.lazy().select(**wanted)):
            if holds.any():
                places = holds.arg_true().to_numpy()
                found[int(holds.name)] = int(numbers[places[ranks[places].argmin()]])
    return found
