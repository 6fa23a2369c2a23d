"""The treaties of a run. A life's covers may lie in any partitions, so they meet in buckets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Check, Work, load
from pipelines.balance.partition import recalculated
from pipelines.recalculation.compare import Comparison
from pipelines.recalculation.reinsurance import compare
from pipelines.store.digest import id_weights
from pipelines.store.parts import scan_parts, staged_parts, write_part
from schemas.balance import CEDED_AMOUNTS, VIEWS
from valuation.analyses.sums import sum_by
from valuation.balance import exposure
from valuation.balance.book import Whole
from valuation.balance.cession import cede
from valuation.balance.declaration import Pot

# Rows of the book for each bucket. It bounds the memory and changes no figure.
BUCKET_ROWS = 500_000
# A cover's `id` is its partition times this, and its row.
_PART = 1 << 32
# A life with more covers than this is recalculated only if every policy is.
_MOST_COVERS = 40
_SUMMED = (*CEDED_AMOUNTS, "opening_ceded_unearned", "ceded_unearned")
_RANK = pl.col("rank")


def keep(work: Work, index: int, whole: Whole, book_rows: int) -> None:
    """Sorts one partition's reinsured covers and their years into the buckets of their lives."""
    treaties = work.run.reinsurance or {}
    if not whole.covers.select(
        pl.any_horizontal(x.covers() for x in treaties.values()).any()
    ).item():
        return
    covers = exposure.covers_of(whole, treaties, work.assumptions)
    spells = exposure.years_of(whole, covers, treaties, work.assumptions, work.period)
    covers = covers.drop("ends", "new_business", "policy_year")
    covers = covers.with_columns(rank=id_weights(covers["life"]) // 2)
    covers = covers.with_columns(bucket=_RANK % buckets(book_rows))
    spells = spells.with_columns(covers["bucket"][covers["row"].search_sorted(spells["row"])])
    for name, rows in (("covers", covers), ("years", spells)):
        rows = rows.with_columns(id=pl.col("row").cast(pl.Int64) + index * _PART).drop("row")
        pieces = rows.partition_by("bucket", as_dict=True, include_key=False)
        for bucket in covers["bucket"].unique():
            piece = pieces.get((bucket,), rows.drop("bucket").clear())
            work.keep(f"reinsured_{name}_{bucket:05}", index, piece)


def buckets(book_rows: int) -> int:
    """How many there are at most: one that no life falls into is left out."""
    return -(-book_rows // BUCKET_ROWS)


@dataclass(frozen=True)
class Ceding:
    """With `everything` each life is recalculated, and not a sample of them."""

    work: Work
    previous: Previous | None
    expenses: Mapping[str, float]
    pots: Mapping[str, Pot]
    everything: bool

    def bucket(self, index: int) -> Comparison:
        """Writes one part of reinsurance_results, if so many buckets have lives."""
        work, folders = self.work, sorted(self.work.scratch.glob("reinsured_covers_*"))
        if index >= len(folders):
            return Comparison()
        treaties, view = work.run.reinsurance or {}, VIEWS["reinsurance_results"].schema
        name = folders[index].name
        covers, spells = (work.kept(name.replace("covers", x)) for x in ("covers", "years"))
        fixed = _fixed_shares(work, self.previous, covers)
        cessions = cede(covers, spells, treaties, work.period.opening, fixed)
        rows = cessions.rows.cast({pl.Categorical: pl.String})
        write_part(work.folder, "reinsurance_results", index, rows.select(view.names()).cast(view))
        sums = rows.select("treaty", "product", "currency", *_SUMMED, covers=pl.lit(1, pl.Int64))
        if rows.height:
            work.keep("ceded", index, sum_by(sums, ["treaty", "product", "currency"]))
        if work.run.risk:
            places = {"part": pl.col("id") // _PART, "row": (pl.col("id") % _PART).cast(pl.UInt32)}
            work.keep("retained", index, cessions.retained.with_columns(**places).drop("id"))
        if work.run.best_estimate:
            ahead = rows.select("id", "treaty", "count", "ceded_at_risk", "at_risk", "ceded_share")
            for (part,), own in ahead.filter(pl.col("count") > 0).group_by(pl.col("id") // _PART):
                work.keep(f"ceded_rows_{part}", index, own)
        if self.everything:
            return self._checked(_policies_of(work, covers["life"].unique()), rows, fixed)
        cases = pl.concat(_cases(covers, rows))
        work.keep("ceded_cases", index, cases)
        work.keep("ceded_sample", index, rows.filter(pl.col("life").is_in(cases["life"].implode())))
        return Comparison()

    def close(self, ceded: Sequence[Comparison]) -> Check:
        """After every bucket: writes reinsurance_accounts, and returns the recalculation."""
        work, found = self.work, sum(ceded, Comparison())
        if work.kept_files("ceded_cases"):
            cases, rows = work.kept("ceded_cases"), work.kept("ceded_sample")
            lives = cases.sort("rank", "life").unique("case", keep="first")["life"].unique()
            rows = rows.filter(pl.col("life").is_in(lives.implode()))
            policies = _policies_of(work, lives)
            found = self._checked(policies, rows, _fixed_shares(work, self.previous, policies))
        _write_accounts(work)
        how = "under their treaties, life by life"
        return recalculated("recalculation_of_treaties", how, found)

    def _checked(
        self, policies: pl.DataFrame, rows: pl.DataFrame, fixed: Mapping[str, pl.DataFrame]
    ) -> Comparison:
        work = self.work
        shares = {name: (pot.amount, pot.weights) for name, pot in self.pots.items()}
        given = work.assumptions, work.period, self.expenses, shares
        return compare(policies, rows, work.run.reinsurance or {}, fixed, *given)


def _cases(covers: pl.DataFrame, rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """For each kind of cover, and of cession, the life of the lowest rank."""
    lives = covers.select("id", "life", "rank", "status", "product", size=pl.len().over("life"))
    lives = lives.filter(pl.col("size") <= _MOST_COVERS).with_columns(several=pl.col("size") > 1)
    ceding = rows.select("id", "treaty", "currency", paid=pl.col("ceded_premiums") != 0)
    ceding = ceding.join(lives, on="id")
    for among, kind in (
        (lives, ("product",)),
        (ceding, ("treaty", "status")),
        (ceding, ("treaty", "currency", "several", "paid")),
    ):
        lowest = among.group_by(kind).agg(pl.col("life", "rank").get(_RANK.arg_min()))
        yield lowest.select("life", "rank", case=pl.concat_str(kind, separator="\0"))


def _policies_of(work: Work, lives: pl.Series) -> pl.DataFrame:
    """From the stored policies, so that a cover which the buckets have lost is missed."""
    found = []
    for part in staged_parts(work.folder, "policies"):
        rows = scan_parts([part])
        life = pl.coalesce(x for x in ("insured_id", "policy_id") if x in rows.collect_schema())
        found.append(rows.filter(life.is_in(lives.implode())).collect())
    return pl.concat(found, how="diagonal_relaxed")


def _fixed_shares(
    work: Work, previous: Previous | None, covers: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    """The shares that the previous run had for these covers, under the same treaties."""
    if previous is None or not (parts := previous.parts("reinsurance_results")):
        return {}
    before = previous.manifest.run_file.get("reinsurance", {})
    among = pl.col("policy_id").is_in(covers["policy_id"].implode())
    return {
        name: scan_parts(parts)
        .filter(among, treaty=name)
        .select("policy_id", "cover", "ceded_share")
        .collect()
        for name, treaty in (work.run.reinsurance or {}).items()
        if treaty.cession == "fixed_share" == before.get(name, {}).get("cession")
    }


def _write_accounts(work: Work) -> None:
    view = VIEWS["reinsurance_accounts"].schema
    rows = pl.DataFrame({"treaty": list(work.run.reinsurance or {})})
    sums = view.to_frame()
    if work.kept_files("ceded"):
        sums = sum_by(work.kept("ceded").drop("product", "currency"), ["treaty"])
    rows = rows.join(sums, on="treaty", how="left", maintain_order="left").fill_null(0)
    balance = pl.col("commission") + pl.col("recoveries") - pl.col("ceded_premiums")
    write_part(
        work.folder,
        "reinsurance_accounts",
        0,
        rows.with_columns(balance=balance).select(view.names()),
    )


def ceded_rows(work: Work, index: int) -> pl.DataFrame:
    """One partition's cessions, for one policy at the valuation date, in the order of the treaties.

    `row` is the place in the partition, and `at_risk` the sum that reached the treaty.
    """
    schema = {"row": pl.UInt32, "treaty": pl.String}
    amounts = dict.fromkeys(("ceded_at_risk", "at_risk", "ceded_share"), pl.Float64)
    found = [pl.DataFrame(schema=schema | amounts)]
    each = pl.col("ceded_at_risk") / pl.col("count")
    row = (pl.col("id") % _PART).cast(pl.UInt32).alias("row")
    for file in work.kept_files(f"ceded_rows_{index}"):
        found.append(load(file).select(row, "treaty", each, "at_risk", "ceded_share"))
    return pl.concat(found).sort("row", maintain_order=True)
