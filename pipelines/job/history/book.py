"""A book with histories: what is laid over each batch, and what is settled over all of them."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path

import polars as pl

from pipelines.job.context import Job
from pipelines.job.earlier import Earlier
from pipelines.job.history import covers
from pipelines.job.history.carried import carry
from pipelines.job.history.common import PLACE, among, faults_of, having, placed, with_key
from pipelines.job.history.exits import ExitFile
from pipelines.job.history.folding import fold
from pipelines.job.history.granted import Granted
from pipelines.job.history.rewriting import Rewriting
from pipelines.job.history.statuses import status_faults
from pipelines.job.runner import overlapped
from pipelines.job.staged import ROW, Part, read_policies, read_rejects
from pipelines.readers.policies.extract import Batch, Extract
from schemas.manifest import FigureWarning
from schemas.terms import FAULT
from valuation.analyses.keys import SEPARATOR, cover_key
from valuation.frames import as_text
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

    def standing_alone(
        self, index: int, policies: pl.DataFrame, faults: pl.DataFrame, rows: pl.DataFrame
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """A checked batch of `rows` as its part will most likely stay, and its faults.

        The rows of its altered covers wait for `settle`, since other batches may hold more.
        """
        riders = covers.riders(lambda *names: [covers.piece_of(policies, *names)])
        if "altered_on" in policies:
            keys = with_key(policies)["_key"]
            waits = keys.is_in(keys.filter(policies["altered_on"].is_not_null()).implode())
            with self._waiting(index).open("wb") as file:
                policies.filter(waits).write_ipc(file)
            policies = policies.filter(~waits)
        return covers.with_main(policies, riders), placed(faults, rows) if faults.height else faults

    def _waiting(self, index: int) -> Path:
        return self._job.staging.scratch / f"altered-{index}.arrow"

    def settle(self, parts: list[Part], warnings: list[pl.DataFrame]) -> Settled:
        """Folds altered covers, brings in those that left, and rewrites the parts that change."""
        job, settled = self._job, Settled(parts, warnings=[*warnings])
        rejected = with_key(pl.concat([read_rejects(job, x.index) for x in parts], how="diagonal"))
        waited = self._waited(parts, rejected)
        altered = self._altered_keys(waited, rejected)
        apart = dict(enumerate(overlapped(partial(self._among, x, altered) for x in parts)))
        for index in (index for index, rows in apart.items() if rows.any()):
            rows = read_policies(job, index).filter(apart[index])
            waited.append(_to_fold(rows.drop("main_cover", strict=False), index))
        folded, faults = self._folded(waited, altered, rejected, settled)
        carried = self._carried(parts, waited, rejected, settled)

        def book(*names: str) -> Iterator[pl.DataFrame]:
            for index, is_altered in apart.items():
                yield read_policies(job, index, ("policy_id", "cover", *names)).filter(~is_altered)
            yield from (covers.piece_of(x, *names) for x in (folded, carried) if x.height)

        given = {*self._columns, *carried.columns}
        size = sum(part.rows for part in parts) + folded.height
        with ThreadPoolExecutor(1) as aside:
            found = aside.submit(covers.riders, book) if "cover" in given else None
            shared = not given.isdisjoint(("cover", "insured_id"))
            lives = covers.by_life(book, size, job.staging.scratch) if shared else []
            doubts = aside.submit(covers.doubts, lives, job.assumptions(), job.period)
            riders = found.result() if found else altered.clear()
            settled.parts = Rewriting(job, apart, folded, faults, riders).parts(parts, carried)
            settled.warnings += doubts.result()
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

    def _among(self, part: Part, keys: pl.Series) -> pl.Series:
        """Whether each row of a part has one of the keys."""
        if keys.is_empty():
            return pl.repeat(False, part.rows, eager=True)
        rows = read_policies(self._job, part.index, ("policy_id", "cover"))
        return with_key(rows).select(among(keys)).to_series()

    def _waited(self, parts: list[Part], rejected: pl.DataFrame) -> list[pl.DataFrame]:
        """The rows that their batches have kept back, less those rejected since as duplicates."""
        paths = {part.index: self._waiting(part.index) for part in parts}
        found = (_to_fold(pl.read_ipc(x.read_bytes()), i) for i, x in paths.items() if x.exists())
        if rejected.height:
            found = (rows.join(rejected, ROW, "anti", maintain_order="left") for rows in found)
        return [rows for rows in found if rows.height]

    def _altered_keys(self, waited: list[pl.DataFrame], rejected: pl.DataFrame) -> pl.Series:
        """The covers that may have several rows, in this run or with the previous one."""
        keys = [pl.Series("_key", [], pl.String), *(rows["_key"] for rows in waited)]
        if "altered_on" in self._columns:
            keys.append(rejected["_key"].drop_nulls())
        if self._earlier and "altered_on" in self._earlier.columns:
            dated = pl.col("altered_on").is_not_null()
            keys.append(self._earlier.policies(dated, "altered_on")["_key"])
        return pl.concat(keys).unique()

    def _folded(
        self,
        waited: list[pl.DataFrame],
        altered: pl.Series,
        rejected: pl.DataFrame,
        settled: Settled,
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The sound covers, and a fault for every row of the others; both with their `_part`."""
        if not waited:
            nothing = pl.DataFrame(schema={"_key": pl.String, "_part": pl.Int32, "line": pl.Int64})
            return nothing, nothing
        job, rows = self._job, pl.concat(waited)
        if self._earlier:  # whose terms come as text
            rows = as_text(rows)
        whole = rows.filter(~among(rejected["_key"].drop_nulls()))
        was = self._earlier.policies(among(altered)) if self._earlier else None
        found = fold(whole, was, job.period.opening, job.period.closing)
        places = rows.select(*ROW, "_key", "_part", "policy_id", *{"cover"} & {*rows.columns})
        unsound = places.join(found.faults, ROW, "semi")["_key"]
        checked = check_policies(
            found.covers.filter(~among(unsound)), job.assumptions(), job.period
        )
        faults = [found.faults, checked.faults, status_faults(checked.policies, job.period.closing)]
        own = pl.concat(faults).join(places.select(*ROW, "_key"), ROW, maintain_order="left")
        first = pl.concat([rejected, own], how="diagonal").unique("_key", keep="first")
        others = places.join(own, ROW, "anti").join(first.select("_key", _first=PLACE), "_key")
        reason = pl.format("another row of this cover is at fault, on {}", "_first")
        every = pl.concat([own.drop("_key"), faults_of(others, "policy_id", reason)])
        told = pl.concat(each["reason"] for each in settled.warnings).implode()
        settled.warnings += [found.warnings, checked.warnings.filter(~pl.col("reason").is_in(told))]
        return (
            checked.policies.filter(~among(own["_key"])),
            placed(every, places).join(places.select(*ROW, "_part"), ROW, maintain_order="left"),
        )

    def _carried(
        self,
        parts: list[Part],
        waited: list[pl.DataFrame],
        rejected: pl.DataFrame,
        settled: Settled,
    ) -> pl.DataFrame:
        def present(keys: pl.Series) -> pl.Series:
            stored = (
                with_key(read_policies(self._job, part.index, ("policy_id", "cover")))
                for part in (parts if len(keys) else [])
            )
            every = chain([rejected], waited, stored)
            return pl.concat(rows.filter(among(keys))["_key"] for rows in every)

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


def _to_fold(rows: pl.DataFrame, index: int) -> pl.DataFrame:
    return with_key(rows).with_columns(_part=pl.lit(index, pl.Int32))
