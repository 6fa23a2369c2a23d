"""A cover as it stood before its later alterations."""

from datetime import date

import polars as pl

from schemas.terms import ALTERABLE, TERMS
from valuation.analyses.keys import filled
from valuation.frames import given, with_defaults
from valuation.model.alterations import terms_on

# What a policyholder may alter in mid-term. An age or a sex can only have been corrected.
CONTRACTUAL = (
    *("sum_assured", "term", "premium_term", "deferment", "guarantee_term", "kind"),
    *("premium_frequency", "annuity_frequency", "maturity_sum", "benefit_schedule"),
    *("benefit_step", "benefit_growth", "premium_schedule", "premium_step", "premium_growth"),
    *("term_months", "premium_term_months", "loan_rate"),
)
ALTERED_ON, EARLIER = pl.col("altered_on"), pl.col("earlier_terms")
_ENTRY = r'\{(?:[^"{}]|"(?:[^"\\]|\\.)*")*\}'
_ISO_DATE = r'"altered_on":\s*"([0-9-]{10})"'


def as_on(policies: pl.DataFrame, day: date | pl.Expr) -> pl.DataFrame:
    """The covers without the alterations after each one's day. Text terms may become strings."""
    if "earlier_terms" not in policies or "altered_on" not in policies:
        return policies
    rows = policies.with_columns(_day=day, _place=pl.int_range(pl.len()))
    undone = ((pl.col("_day") < ALTERED_ON) & EARLIER.is_not_null()).fill_null(False)
    later = rows.filter(undone)
    if later.is_empty():
        return policies
    own = later.select("_day", *(name for name in TERMS if name in later))
    then = terms_on(with_defaults(own), pl.col("_day"))
    in_use = then.select(given(name).any() for name in ALTERABLE).row(0, named=True)
    names = [name for name in ALTERABLE if name in later or in_use[name]]
    terms = then.select(pl.col(name).cast(TERMS[name].dtype) for name in names)
    later = later.with_columns(*terms, *_history(later))
    both = pl.concat([rows.filter(~undone), later], how="diagonal_relaxed")
    return filled(both.sort("_place").drop("_day", "_place"))


def _history(rows: pl.DataFrame) -> pl.DataFrame:
    """`altered_on` and `earlier_terms` as they were on the `_day`."""
    entries = rows.select("_place", "_day", entry=EARLIER.str.extract_all(_ENTRY)).explode("entry")
    begun = entries.with_columns(altered_on=_date_of(pl.col("entry"))).filter(
        (pl.col("_day") >= ALTERED_ON).fill_null(True) | pl.col("_place").is_first_distinct()
    )
    found = begun.group_by("_place", maintain_order=True).agg(ALTERED_ON.last(), "entry")
    before = pl.col("entry").list.head(pl.col("entry").list.len() - 1).list.join(",")
    return found.select(ALTERED_ON, earlier_terms=pl.when(before != "").then("[" + before + "]"))


def _date_of(entry: pl.Expr) -> pl.Expr:
    return entry.str.extract(_ISO_DATE).str.to_date("%Y-%m-%d")


def dates_altered(policies: pl.DataFrame) -> pl.Series:
    """For each cover, the list of the dates of its alterations."""
    if "altered_on" not in policies:
        return pl.Series([[]], dtype=pl.List(pl.Date)).new_from_index(0, policies.height)
    earlier = EARLIER.fill_null("") if "earlier_terms" in policies else pl.lit("")
    texts = policies.with_columns(_texts=earlier.str.extract_all(_ISO_DATE))
    dates = pl.col("_texts").list.eval(_date_of(pl.element()))
    return texts.select(pl.concat_list(dates, ALTERED_ON).list.drop_nulls()).to_series()


def differ(one: pl.DataFrame, other: pl.DataFrame) -> pl.Series:
    """Whether each pair of rows has another sum, term or frequency."""
    found = pl.repeat(False, one.height, eager=True)
    for name in (name for name in CONTRACTUAL if name in one or name in other):
        term = TERMS[name]
        default = pl.lit(term.default, term.dtype)
        first, second = (
            rows.with_columns(
                _x=pl.col(name).cast(term.dtype).fill_null(default) if name in rows else default
            )["_x"]
            for rows in (one, other)
        )
        found |= first.ne_missing(second)
    return found
