"""Making the parts of `policies` agree with what is known once the whole book has been read."""

from dataclasses import dataclass
from functools import partial
from itertools import count

import polars as pl

from pipelines.job.context import Job
from pipelines.job.history.common import placed
from pipelines.job.history.covers import with_main
from pipelines.job.history.statuses import READ, status_faults
from pipelines.job.runner import overlapped
from pipelines.job.staged import ROW, Part, read_policies, read_rejects, write_policies
from schemas.terms import FAULT
from valuation.analyses.keys import filled
from valuation.engine.book import SPLIT_ROWS

# An altered cover needs about four times the memory of another to be valued.
_WEIGHT = 4


@dataclass(frozen=True)
class Rewriting:
    """`is_altered` marks, by part, the rows that went into `folded` or its `faults`.

    Those two name the `_part` that a row was read in. `riders` are keys, of the whole book.
    """

    job: Job
    is_altered: dict[int, pl.Series]
    folded: pl.DataFrame
    faults: pl.DataFrame
    riders: pl.Series

    def parts(self, parts: list[Part], carried: pl.DataFrame) -> list[Part]:
        """The altered covers join the last part if they are few, or else have parts of their own.

        Together they share their cells, and they come first because they take longest.
        """
        size, altered = self.job.run.batch_rows, self.folded.height
        joins = altered > 0 and parts[-1].rows + _WEIGHT * altered <= size and altered < SPLIT_ROWS
        works = [partial(self._settled, x, joins and x is parts[-1]) for x in parts]
        first = [works.pop()] if joins else []
        added = count(len(parts))
        works += [partial(self._added, next(added), x) for x in carried.iter_slices(size)]
        if not joins:
            pieces = self.folded.sort("_part", "line").iter_slices(max(size // _WEIGHT, 1))
            first = [partial(self._added, next(added), x) for x in pieces]
        return list(overlapped([*first, *works]))

    def _added(self, index: int, rows: pl.DataFrame) -> Part:
        rows = with_main(rows, self.riders).drop("_key", "_part", strict=False)
        return write_policies(self.job, index, rows, FAULT.to_frame())

    def _settled(self, part: Part, takes_altered: bool) -> Part:
        job, index, is_altered = self.job, part.index, self.is_altered[part.index]
        faults = self.faults.filter(_part=index).drop("_part")
        if not (takes_altered or faults.height or is_altered.any()) and self._stands(index):
            return part
        rows = read_policies(job, index).filter(~is_altered)
        found = [read_rejects(job, index), *[faults] * bool(faults.height)]
        if (wrong := status_faults(rows, job.period.closing)).height:
            found.append(placed(wrong, rows))
            rows = rows.join(wrong, ROW, "anti", maintain_order="left")
        if takes_altered:
            rows = rows.with_columns(source_rows=pl.lit(1, pl.Int32), _part=pl.lit(index, pl.Int32))
            rows = pl.concat([rows, self.folded.drop("_key")], how="diagonal_relaxed")
            rows = filled(rows.sort("_part", "line").drop("_part"))
        rows = with_main(rows, self.riders)
        return write_policies(job, index, rows, pl.concat(found, how="diagonal"))

    def _stands(self, index: int) -> bool:
        """Whether the batch alone showed which covers are main ones, and its statuses hold."""
        rows = read_policies(self.job, index, ("policy_id", "cover", "main_cover"))
        if not rows.equals(with_main(rows, self.riders)):
            return False
        statuses = read_policies(self.job, index, ("policy_status",))
        rows = read_policies(self.job, index, READ) if statuses.width else statuses
        return status_faults(rows, self.job.period.closing).is_empty()
