"""The covers of one policy and the policies of one life, over the whole book."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from pipelines.job.duplicates import repeated
from pipelines.job.history.common import EXIT, ISSUE, having, warning_of, with_key
from valuation.analyses.keys import cover_key
from valuation.analyses.movement import in_force
from valuation.assumptions import Assumptions, Period
from valuation.frames import as_text

# So many covers are compared at a time. It bounds the memory and changes no warning.
ROWS_AT_ONCE = 1_500_000

# The book in pieces, with `policy_id`, `cover` and as many of the columns named as it has.
Pieces = Callable[..., Iterable[pl.DataFrame]]

_OF_LIVES = (
    *("insured_id", "issue_date", "term", "term_months", "sex", "birth_date", "entry_age"),
    *("entry_age_2", "exit_date", "exit_cause", "sum_assured", "count"),
)
_POLICY, _LIFE = pl.col("policy_id"), pl.col("_life")


def piece_of(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """Rows that are in hand, as one of the `Pieces`."""
    return rows.select(name for name in ("policy_id", "cover", *names) if name in rows)


def with_main(rows: pl.DataFrame, riders: pl.Series) -> pl.DataFrame:
    """With `main_cover`, if the book has riders."""
    if riders.is_empty():
        return rows.drop("main_cover", strict=False)
    return rows.with_columns(main_cover=~cover_key(rows).is_in(riders.implode()))


def riders(book: Pieces) -> pl.Series:
    """The keys of all covers but each policy's main one: the first issued, then by name."""
    pieces = (having(rows, "cover") for rows in book())
    named = pl.concat(rows.filter(pl.col("cover") != "")["policy_id"] for rows in pieces)
    if named.is_empty():
        return named
    pieces = (rows.filter(_POLICY.is_in(named.implode())) for rows in book("issue_date"))
    several = with_key(pl.concat(map(as_text, pieces), how="diagonal"))
    several = several.unique("_key").sort(ISSUE, pl.col("cover").fill_null(""))
    return several.filter(~_POLICY.is_first_distinct())["_key"]


def by_life(book: Pieces, rows: int, scratch: Path) -> Iterable[pl.DataFrame]:
    """A book of so many rows in shares, each with all covers of its lives. It is read at once."""
    pieces = (
        having(piece, *_OF_LIVES).with_columns(_life=pl.coalesce("insured_id", _POLICY))
        for piece in book("file", "line", *_OF_LIVES)
    )
    if (shares := rows // ROWS_AT_ONCE + 1) == 1:
        return [pl.concat(pieces, how="diagonal_relaxed")]
    files: dict[int, list[Path]] = {}
    for index, piece in enumerate(pieces):
        for (share,), own in piece.group_by(_LIFE.hash() % shares):
            files.setdefault(share, []).append(path := scratch / f"lives-{share}-{index}.arrow")
            with path.open("wb") as file:
                own.write_ipc(file, compression="lz4")
    return (
        pl.concat((pl.read_ipc(x.read_bytes()) for x in paths), how="diagonal_relaxed")
        for _, paths in sorted(files.items())
    )


def doubts(
    shares: Iterable[pl.DataFrame], assumptions: Assumptions, period: Period
) -> list[pl.DataFrame]:
    """Warnings of the lives whose covers contradict each other."""
    found = [[*_contradictions(share, assumptions, period)] for share in shares]
    return [pl.concat(x).sort("file", "line") for x in zip(*filter(None, found), strict=True)]


def _contradictions(
    rows: pl.DataFrame, assumptions: Assumptions, period: Period
) -> Iterator[pl.DataFrame]:
    # A life with one cover that shares its hash with another does no harm here.
    hashes = rows["_life"].hash()
    rows = rows[hashes.is_in(repeated(np.sort(hashes.to_numpy())).implode()).arg_true()]
    if rows.is_empty():
        return
    single = rows.filter(pl.col("entry_age_2").is_null())
    dead = single.filter(pl.col("exit_cause") == "death", period.closing >= EXIT)["_life"]
    yield warning_of(
        single.filter(_LIFE.is_in(dead.implode()), in_force(single, period.closing)),
        "a cover is valued as in force, though another on the same life ended by death",
        pl.col("sum_assured") * pl.col("count").fill_null(1),
    )
    born = ISSUE.cast(pl.Int32) / 365.25 - pl.col("entry_age")
    # One rule of counting ages places a birth within a year, and two rules within two.
    span = 1.01 if len({basis.age_rule for basis in assumptions.bases.values()}) == 1 else 2.01
    sex = pl.col("sex").cast(pl.Categorical).to_physical()
    lives = (
        rows.with_columns(_born=born, _sex=sex)
        .group_by(_LIFE)
        .agg(
            sex=pl.min("_sex") != pl.max("_sex"),
            age=(pl.min("birth_date") != pl.max("birth_date"))
            | (pl.max("_born") - pl.min("_born") > span),
        )
    )
    for name in ("sex", "age"):
        yield warning_of(
            rows.filter(_LIFE.is_in(lives.filter(name)["_life"].implode())),
            f"the {name} differs between the covers of one life; "
            "a cover on another life needs an insured_id of its own",
        )
