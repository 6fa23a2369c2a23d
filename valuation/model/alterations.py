"""A cover's terms over time: its row holds the latest, and `earlier_terms` those before."""

from collections.abc import Iterable
from itertools import groupby

import polars as pl

from schemas.terms import ALTERABLE, TERMS
from valuation.frames import coded_type, given
from valuation.keys import distinct

ALTERED_ON = pl.col("altered_on")


def as_earlier_terms(rows: pl.DataFrame) -> pl.Series:
    """Each checked row as an entry of `earlier_terms`: JSON of what departs from the defaults."""
    names = [name for name in ("altered_on", *ALTERABLE) if name in rows]

    def entry(name: str) -> pl.Expr:
        is_plain = TERMS[name].type in ("whole", "number")
        value = pl.struct(pl.col(name) if is_plain else pl.col(name).cast(pl.String))
        text = value.struct.json_encode().str.slice(1).str.strip_suffix("}")
        return pl.when(given(name)).then(text)

    def entries(some: Iterable[str]) -> pl.Expr:
        number, kinds = distinct(rows.select(some := list(some)))
        texts = kinds.select(_joined(map(entry, some))).to_series()
        return pl.lit(texts.replace("", None)[number])

    # Terms other than amounts come in few combinations, each of which is written once.
    runs = groupby(names, lambda name: TERMS[name].is_amount or TERMS[name].type == "date")
    text = _joined([entries(run) for _, run in runs])
    return rows.select(earlier_terms="{" + text + "}").to_series()


def _joined(texts: Iterable[pl.Expr]) -> pl.Expr:
    return pl.concat_str(texts, separator=",", ignore_nulls=True)


def versions_of(policies: pl.DataFrame) -> pl.DataFrame:
    """Every set of terms of the altered policies, oldest first; `_policy` is the policy's row."""
    altered = policies.select("earlier_terms", "altered_on", *ALTERABLE).with_row_index("_policy")
    altered = altered.filter(given("earlier_terms"))
    fields = {"altered_on": pl.String(), **{name: TERMS[name].dtype for name in ALTERABLE}}
    decoded = pl.col("earlier_terms").str.json_decode(pl.List(pl.Struct(fields)))
    earlier = altered.select("_policy", decoded).explode("earlier_terms").unnest("earlier_terms")
    earlier = earlier.select(
        "_policy",
        ALTERED_ON.str.to_date("%Y-%m-%d"),
        *(
            pl.coalesce(x, pl.lit(TERMS[x].default, fields[x])).cast(coded_type(x))
            for x in ALTERABLE
        ),
    )
    both = pl.concat([earlier, altered.select(earlier.columns)], how="vertical_relaxed")
    return both.sort("_policy", maintain_order=True)


def terms_on(policies: pl.DataFrame, day: pl.Expr) -> pl.DataFrame:
    """The policies with the terms that were in force on each one's day."""
    later = policies.select((day < ALTERED_ON) & given("earlier_terms")).to_series().arg_true()
    if not len(later):
        return policies
    versions, days = versions_of(policies[later]), policies[later].with_columns(_day=day)["_day"]
    begun = versions.with_row_index("_version").filter(
        (days[versions["_policy"]] >= ALTERED_ON).fill_null(True)
    )
    last = begun.filter(pl.col("_policy").is_last_distinct())["_version"]
    return with_terms(policies, versions, last.clear(policies.height).scatter(later, last))


def with_terms(rows: pl.DataFrame, versions: pl.DataFrame, version: pl.Series) -> pl.DataFrame:
    """The rows with the terms of these versions; a null version leaves a row as it is."""
    if version.null_count() == len(version):
        return rows
    used = (frame.select(given(x).any() for x in ALTERABLE).row(0) for frame in (rows, versions))
    names = [name for name, *tests in zip(ALTERABLE, *used, strict=True) if any(tests)]
    terms, keeps = versions.select(names)[version], version.is_null()
    return rows.with_columns(rows[name].zip_with(keeps, terms[name]) for name in names)
