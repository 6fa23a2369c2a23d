"""A book with histories: what is laid over each batch, and what is settled over all of them."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from pipelines.job.context import Job
from pipelines.job.earlier import Earlier
from pipelines.job.history import covers
from pipelines.job.history.carried import carry
from pipelines.job.history.common import PLACE, among, as_text, faults_of, having, with_key
from pipelines.job.history.exits import ExitFile
from pipelines.job.history.folding import fold
from pipelines.job.history.granted import Granted
from pipelines.job.history.statuses import status_faults
from pipelines.job.runner import overlapped
from pipelines.job.staged import ROW, Part, read_policies, read_rejects, write_policies
from pipelines.readers.policies.extract import Batch, Extract
from schemas.history import DEATHS, EXIT
from schemas.manifest import FigureWarning
from schemas.terms import FAULT
from valuation.analyses.keys import SEPARATOR, cover_key, filled
from valuation.keys import per_distinct
from valuation.validation.policies import check_policies
from valuation.validation.terms import match


@dataclass
class Settled:
    """`exit_faults` are those of the file of exits and of the covers that it brings in."""

    parts: list[Part]
    exit_faults: pl.DataFrame = field(default_factory=FAULT.to_frame)
    warnings: list[pl.DataFrame] = field(default_factory=list)


class History:
    """For a run of the second edition."""

    def __init__(self, job: Job, extract: Extract) -> None:
        self._job, self._extract = job, extract
        previous = job.request.previous
        self._earlier = Earlier(previous) if previous else None
        self._granted = Granted(self._earlier) if self._earlier else None
        self.exits = ExitFile(job) if job.run.exits else None
        self._columns: set[str] = set()

    @property
    def rewrites(self) -> bool:
        """Whether `settle` writes every part again; known once a batch is prepared."""
        return not self._columns.isdisjoint(("cover", "altered_on", "policy_status"))

    def afresh(self) -> "History":
        """A twin that has seen no batch, and shares what was read from the other sources."""
        twin = copy(self)
        twin._columns, twin.exits = set(), copy(self.exits)
        if twin.exits:
            twin.exits.applied = twin.exits.applied[:1]
        return twin

    def seen(self) -> tuple[list[str], pl.DataFrame | None]:
        """The columns of the batches that it has prepared, and the exits that it found there."""
        return sorted(self._columns), pl.concat(self.exits.applied) if self.exits else None

    def take(self, columns: list[str], applied: pl.DataFrame | None) -> None:
        """Takes in what a twin has seen."""
        self._columns.update(columns)
        if self.exits and applied is not None:
            self.exits.applied.append(applied)

    def prepared(self, batch: Batch) -> Batch:
        """The rows with what other sources say of them; `_exit` names a row of the exits."""
        rows, faults = self._with_product_cover(batch.rows), batch.faults
        if "paid_date" in rows:
            files = self._extract.files_with("paid_date")
            rows = rows.with_columns(tracks_payment=pl.col("file").is_in(files))
        if self._granted:
            rows = self._granted.fill(rows)
        if self.exits:
            rows, clashes = self.exits.apply(rows)
            rows, faults = rows.drop("_exit_file", "_exit_line"), pl.concat([faults, clashes])
        self._columns.update(rows.columns)
        return Batch(rows, faults)

    def _with_product_cover(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The cover is part of the key, so a product's must be known before any check."""
        products = self._job.run.products
        if not any("cover" in terms for terms in products.values()):
            return rows

        def cover(product: str | None) -> list[str | None]:
            return [products.get(match(product or "", products) or "", {}).get("cover")]

        named = per_distinct(rows.select("product"), cover, {"cover": pl.String})
        return having(rows, "cover").with_columns(pl.coalesce("cover", named["cover"]))

    @staticmethod
    def keys(batch: Batch) -> pl.DataFrame:
        """What no two rows may share: the policy, the cover and the date of the alteration."""
        rows, key = batch.rows, cover_key(batch.rows)
        if "altered_on" in rows:
            if (unread := batch.faults.filter(column="altered_on")).height:
                rows = rows.join(unread, ROW, "anti", maintain_order="left")
            day = pl.col("altered_on")
            if "issue_date" in rows:
                day = pl.when(day.ne_missing(pl.col("issue_date"))).then(day)
            key += (2 * SEPARATOR + day.cast(pl.Int32).cast(pl.String)).fill_null("")
        names = (x for x in (*ROW, "policy_id", "cover", "altered_on") if x in rows)
        return rows.select(*names, key=key)

    @staticmethod
    def placed(faults: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
        """The faults with their row's cover, and with the line of the exits that was applied."""
        known = as_text(rows.select(x for x in (*ROW, "cover", "_exit") if x in rows))
        faults = faults.join(known, ROW, "left", maintain_order="left")
        if "_exit" not in faults:
            return faults
        told = pl.format("{} ({})", "reason", "_exit")
        of_exit = pl.col("column").is_in([*EXIT, *DEATHS, "paid_date", "altered_on"])
        return faults.with_columns(reason=pl.coalesce(pl.when(of_exit).then(told), "reason")).drop(
            "_exit"
        )

    def settle(self, parts: list[Part], warnings: list[pl.DataFrame]) -> Settled:
        """Folds altered covers, brings in those that left, and rewrites the parts that change."""
        job, settled = self._job, Settled(parts, warnings=[*warnings])
        rejected = with_key(pl.concat([read_rejects(job, x.index) for x in parts], how="diagonal"))
        altered = self._altered_keys(parts, rejected)
        apart = dict(enumerate(overlapped(partial(self._among, x, altered) for x in parts)))
        folded, faults = self._folded(apart, altered, rejected, settled)
        carried = self._carried(parts, rejected, settled)

        def book(*names: str) -> Iterator[pl.DataFrame]:
            wanted = ("policy_id", "cover", *names)
            for index, is_altered in apart.items():
                yield read_policies(job, index, wanted).filter(~is_altered)
            yield from (
                x.select(y for y in wanted if y in x) for x in (folded, carried) if x.height
            )

        given = {*self._columns, *carried.columns}
        riders = covers.riders(book) if "cover" in given else altered.clear()
        if not given.isdisjoint(("cover", "insured_id")):
            size, scratch = sum(part.rows for part in parts), job.staging.scratch
            settled.warnings += covers.doubts(book, size, scratch, job.assumptions(), job.period)
        if len(altered) or len(riders) or self.rewrites:
            rewrite = partial(self._rewritten, folded=folded, faults=faults, riders=riders)
            settled.parts = list(overlapped(partial(rewrite, *x) for x in apart.items()))
        for rows in carried.iter_slices(job.run.batch_rows):
            rows = _with_main(rows, riders).drop("_key")
            settled.parts.append(write_policies(job, len(settled.parts), rows, FAULT.to_frame()))
        if self.exits:
            faults = self.exits.faults(self._earlier is not None)
            settled.exit_faults = pl.concat([faults, settled.exit_faults])
            settled.warnings.append(self.exits.warnings())
        return settled

    def warnings(self) -> Iterator[str]:
        if self.exits:
            yield from self.exits.extract.warnings
        unpaid = self._earlier and self._earlier.run.manifest.totals.get("claims_outstanding")
        if unpaid and "paid_date" not in self._columns:
            yield FigureWarning(
                f"previous_run had claims of {unpaid:,.2f} outstanding, and no file of this run "
                "has the column paid_date: those in the extract or the exits count as paid",
                unpaid,
            )

    def _keys(self, parts: list[Part], which: pl.Expr, *names: str) -> Iterator[pl.Series]:
        for part in parts:
            rows = read_policies(self._job, part.index, ("policy_id", "cover", *names))
            yield with_key(rows).filter(which)["_key"]

    def _among(self, part: Part, keys: pl.Series) -> pl.Series:
        """Whether each row of a part has one of the keys."""
        if keys.is_empty():
            return pl.repeat(False, part.rows, eager=True)
        rows = read_policies(self._job, part.index, ("policy_id", "cover"))
        return with_key(rows).select(among(keys)).to_series()

    def _altered_keys(self, parts: list[Part], rejected: pl.DataFrame) -> pl.Series:
        """The covers that may have several rows, in this run or with the previous one."""
        keys, dated = [pl.Series("_key", [], pl.String)], pl.col("altered_on").is_not_null()
        if "altered_on" in self._columns:
            keys += self._keys(parts, dated, "altered_on")
            keys.append(rejected["_key"].drop_nulls())
        if self._earlier and "altered_on" in self._earlier.columns:
            keys.append(self._earlier.policies(dated, "altered_on")["_key"])
        return pl.concat(keys).unique()

    def _folded(
        self,
        apart: dict[int, pl.Series],
        altered: pl.Series,
        rejected: pl.DataFrame,
        settled: Settled,
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The sound covers, and a fault for every row of the others; both with their `_part`."""
        job, nothing = self._job, pl.DataFrame(schema={"_key": pl.String, "_part": pl.Int32})

        def read(index: int) -> pl.DataFrame:
            rows = _numbered(read_policies(job, index)).filter(apart[index])
            return with_key(as_text(rows)).with_columns(_part=pl.lit(index, pl.Int32))

        if not (touched := [index for index, rows in apart.items() if rows.any()]):
            return nothing, nothing
        rows = pl.concat(map(read, touched))
        whole = rows.filter(~among(rejected["_key"].drop_nulls()))
        was = self._earlier.policies(among(altered)) if self._earlier else None
        found = fold(whole, was, job.period.opening, job.period.closing)
        unsound = rows.join(found.faults, ROW, "semi")["_key"]
        checked = check_policies(
            found.covers.filter(~among(unsound)), job.assumptions(), job.period
        )
        faults = [found.faults, checked.faults, status_faults(checked.policies, job.period.closing)]
        keys = rows.select(*ROW, "_key")
        own = pl.concat(faults).join(keys, ROW, maintain_order="left")
        first = pl.concat([rejected, own], how="diagonal").unique("_key", keep="first")
        others = rows.join(own, ROW, "anti").join(first.select("_key", _first=PLACE), "_key")
        reason = pl.format("another row of this cover is at fault, on {}", "_first")
        every = pl.concat([own.drop("_key"), faults_of(others, "policy_id", reason)])
        told = pl.concat(each["reason"] for each in settled.warnings).implode()
        settled.warnings += [found.warnings, checked.warnings.filter(~pl.col("reason").is_in(told))]
        return (
            checked.policies.filter(~among(own["_key"])),
            self.placed(every, rows).join(rows.select(*ROW, "_part"), ROW, maintain_order="left"),
        )

    def _carried(self, parts: list[Part], rejected: pl.DataFrame, settled: Settled) -> pl.DataFrame:
        def present(keys: pl.Series) -> pl.Series:
            known = self._keys(parts if len(keys) else [], among(keys))
            return pl.concat([rejected.filter(among(keys))["_key"], *known])

        found = None
        if self._earlier and self._granted:
            found = carry(
                self._job, self._earlier, self._granted, self.exits, present, self._columns
            )
        if found is None:
            return pl.DataFrame(schema={"_key": pl.String})
        settled.exit_faults = found.faults
        settled.warnings.append(found.warnings)
        return found.policies

    def _rewritten(
        self,
        index: int,
        is_altered: pl.Series,
        folded: pl.DataFrame,
        faults: pl.DataFrame,
        riders: pl.Series,
    ) -> Part:
        """A cover's row of results takes the place of the row whose terms are in force."""
        job = self._job
        rows = _numbered(read_policies(job, index)).filter(~is_altered)
        found = [read_rejects(job, index)]
        if (wrong := status_faults(rows, job.period.closing)).height:
            found.append(self.placed(wrong, rows))
            rows = rows.join(wrong, ROW, "anti", maintain_order="left")
        if (own := faults.filter(_part=index)).height:
            found.append(own.drop("_part"))
        if (own := folded.filter(_part=index)).height:
            rows = rows.with_columns(source_rows=pl.lit(1, pl.Int32))
            rows = pl.concat([rows, own.drop("_part", "_key")], how="diagonal_relaxed")
            order = rows["_at"].arg_sort()  # a gather from a column in one piece is far faster
            rows = filled(pl.DataFrame(column.rechunk()[order] for column in rows))
        rows = _with_main(rows, riders).drop("_at")
        return write_policies(job, index, rows, pl.concat(found, how="diagonal"))


def _numbered(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(_at=pl.int_range(pl.len()))


def _with_main(rows: pl.DataFrame, riders: pl.Series) -> pl.DataFrame:
    if riders.is_empty():
        return rows
    return rows.with_columns(main_cover=~cover_key(rows).is_in(riders.implode()))
