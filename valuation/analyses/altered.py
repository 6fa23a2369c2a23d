"""A cover as it stood before its later alterations."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from schemas.terms import ALTERABLE, TERMS
from valuation.analyses.keys import filled
from valuation.keys import places_in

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


def as_on(
    policies: pl.DataFrame, day: date | pl.Expr, names: Sequence[str] = ALTERABLE
) -> pl.DataFrame:
    """The covers without the alterations after each one's day, as far as these terms go."""
    if "earlier_terms" not in policies or "altered_on" not in policies:
        return policies
    rows = policies.with_columns(_day=day).select("_day", ALTERED_ON, EARLIER)
    later = rows.with_row_index("_place").filter(pl.col("_day") < ALTERED_ON, EARLIER.is_not_null())
    if later.is_empty():
        return policies
    then = _history(later)
    fields = pl.Struct({name: TERMS[name].dtype for name in names})
    terms = then.select(pl.col("entry").str.json_decode(fields)).unnest("entry")
    used = [x for x in terms if x.name in policies or x.null_count() < len(x)]
    place = places_in(later["_place"], policies.height)

    def rewound(earlier: pl.Series) -> pl.Series:
        if earlier.name not in policies:
            return earlier[place]
        own = policies[earlier.name]
        return own.zip_with(place.is_null(), earlier.cast(own.dtype)[place])

    return filled(policies.with_columns(map(rewound, [*used, *then.drop("entry")])))


def _history(rows: pl.DataFrame) -> pl.DataFrame:
    """The `entry` in force on the `_day`, with the `altered_on` and `earlier_terms` of then."""
    entries = rows.select("_place", "_day", entry=EARLIER.str.extract_all(_ENTRY)).explode("entry")
    begun = entries.with_columns(altered_on=_date_of(pl.col("entry"))).filter(
        (pl.col("_day") >= ALTERED_ON).fill_null(True) | pl.col("_place").is_first_distinct()
    )
    found = begun.group_by("_place", maintain_order=True).agg(ALTERED_ON.last(), "entry")
    entry = pl.col("entry").list
    before = entry.head(entry.len() - 1).list.join(",")
    return found.select(
        ALTERED_ON, entry.last(), earlier_terms=pl.when(before != "").then("[" + before + "]")
    )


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
