"""One text for each cover, so that two years or two views are lined up by a single column."""

import polars as pl

from schemas.terms import TERMS

# No id holds this control character.
SEPARATOR = "\x1f"


def cover_key(columns: pl.DataFrame | list[str]) -> pl.Expr:
    """The policy's id, and the cover's name if it has one. `cover` must be the term."""
    policy = pl.col("policy_id")
    if "cover" not in columns:
        return policy
    cover = pl.col("cover").cast(pl.String)
    key = pl.when(cover != "").then(policy + SEPARATOR + cover).otherwise(policy)
    return key.alias("policy_id")


def keyed(frame: pl.DataFrame) -> pl.DataFrame:
    """With the cover's key as `policy_id`."""
    return frame.with_columns(policy_id=cover_key(frame)).drop("cover", strict=False)


def unkeyed(frame: pl.DataFrame) -> pl.DataFrame:
    """The reverse of `keyed`."""
    halves = pl.col("policy_id").str.splitn(SEPARATOR, 2).struct
    return frame.with_columns(policy_id=halves[0], cover=halves[1].fill_null(""))


def in_words(key: str) -> str:
    return key.replace(SEPARATOR, " cover ")


def is_main(policies: pl.DataFrame, edition: int) -> pl.Expr:
    """Whether a policy is counted by this row."""
    return pl.col("main_cover") if edition > 1 and "main_cover" in policies else pl.lit(True)


def filled(terms: pl.DataFrame) -> pl.DataFrame:
    """With the defaults in the gaps that are left by stacking frames of different terms."""
    gaps = (TERMS[x.name] for x in terms.iter_columns() if x.name in TERMS and x.has_nulls())
    return terms.with_columns(
        pl.col(term.name).fill_null(term.default) for term in gaps if term.default is not None
    )
