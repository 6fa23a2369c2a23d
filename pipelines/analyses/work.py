"""What the analyses of one run share, and the files that they keep in its staging folder."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from pipelines.store.files import replacing
from pipelines.store.parts import write_part
from schemas.analyses import VIEWS
from schemas.results import OPTIONAL_AMOUNTS, schema
from schemas.run_file import RunFile
from valuation.assumptions import Assumptions, Period

# What the period's result bears beyond the policies' own gain.
_CHARGED = ("corrections", "basis_changes", "late_claims")


@dataclass(frozen=True)
class Work:
    """A run in the making. `folder` is its staging folder."""

    run: RunFile
    assumptions: Assumptions
    folder: Path

    @property
    def period(self) -> Period:
        return Period.of(self.run)

    @property
    def scratch(self) -> Path:
        """Where partial results wait for the last step, which removes them."""
        return self.folder / "_analyses"

    def keep(self, name: str, index: int, frame: pl.DataFrame) -> None:
        """Keep one partition's partial result. Doing it again replaces it."""
        # Not with parents: a worker that outlives its run must not bring the folder back.
        self.scratch.mkdir(exist_ok=True)
        (self.scratch / name).mkdir(exist_ok=True)
        with replacing(self.scratch / name / f"{index:09}.arrow") as temporary:
            frame.write_ipc(temporary)

    def kept_files(self, name: str) -> list[Path]:
        return sorted((self.scratch / name).glob("*.arrow"))

    def kept(self, name: str) -> pl.DataFrame:
        """The partial results of all partitions, in order."""
        return pl.concat(map(load, self.kept_files(name)), how="diagonal_relaxed")

    def write_view(self, name: str, frame: pl.DataFrame, index: int = 0) -> None:
        """Write a part of a view, with the declared columns; the optional ones if it has them."""
        declared = VIEWS[name].of_edition(self.run.edition)
        held = schema(tuple(x for x in declared if x.absent is None or x.name in frame.columns))
        write_part(self.folder, name, index, frame.select(held.names()).cast(held))


def load(path: Path) -> pl.DataFrame:
    """A kept frame. Read as bytes, so that no character of the path is taken for a pattern."""
    return pl.read_ipc(path.read_bytes())


@dataclass(frozen=True)
class Check:
    """A control: a difference that must be within its tolerance, or nothing is published."""

    name: str
    description: str
    residual: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return abs(self.residual) <= self.tolerance


@dataclass
class Findings:
    """The controls and warnings of the analyses, and what they add to the run's totals."""

    controls: list[Check] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    totals: dict[str, float] = field(default_factory=dict)

    def run_totals(self, of_policies: dict[str, float]) -> dict[str, float]:
        """The totals of policy_results with those of the analyses."""
        absent = dict.fromkeys((*OPTIONAL_AMOUNTS, *_CHARGED, "absent_reserve"), 0.0)
        return {**absent, **of_policies, **self.totals}
