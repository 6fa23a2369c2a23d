"""The manifest: what a run read, what it wrote, and what was checked on the way."""

from collections.abc import Iterable
from datetime import date, datetime
from pathlib import PurePosixPath
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

FORMAT_VERSION = 1
# Where `detected` lists the unused columns of all the policy files.
COLUMNS, NOT_USED = "policy columns", "not used"


def _inside(path: str) -> str:
    if "\\" in path or any(part in ("", ".", "..") for part in path.split("/")):
        raise ValueError("expected a path inside the store")
    return path


Sha256 = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
InnerPath = Annotated[str, AfterValidator(_inside)]


class Record(BaseModel):
    """A part of the manifest. Keys that a later release adds within this format are passed over."""

    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_inf_nan="strings")


class Input(Record):
    """One archived input file."""

    role: str  # run_file, policies or table
    name: str  # as the run file writes it; for a glob, the match
    file: InnerPath  # the name of the archived copy
    sha256: Sha256
    size: int

    @property
    def path(self) -> str:
        """Where the copy is, from the store's folder."""
        return f"inputs/{self.sha256}/{self.file}"


class Output(Record):
    """One file in the run's folder."""

    path: InnerPath  # from the run's folder, such as policy_results/part-00000.parquet
    sha256: Sha256
    size: int
    rows: int | None = None  # of a Parquet part

    @property
    def view(self) -> str | None:
        """The view of which this file is a part; None for a report."""
        path = PurePosixPath(self.path)
        return path.parts[0] if len(path.parts) == 2 and path.suffix == ".parquet" else None


class Control(Record):
    """One check of the results, and by how much it missed."""

    name: str
    passed: bool
    residual: float = 0.0
    detail: str = ""


class FigureWarning(str):
    """A warning that touches a figure, with the amount at stake where that is known.

    It is text, so it travels in any list of warnings. The report shows it on its first page.
    """

    amount: float | None

    def __new__(cls, text: str, amount: float | None = None) -> Self:
        warning = super().__new__(cls, text)
        warning.amount = amount
        return warning


def at_stake(warnings: Iterable[str]) -> dict[str, float | None]:
    """Those of the warnings that touch a figure, as the manifest keeps them."""
    return {str(each): each.amount for each in warnings if isinstance(each, FigureWarning)}


class Manifest(Record):
    """The record of one run."""

    format_version: int = FORMAT_VERSION
    run_id: str
    started_at: datetime
    valuation_date: date
    opening_date: date
    # The resolved run file as plain JSON, so that a manifest outlives changes to its model.
    run_file: dict[str, Any]
    inputs: list[Input]
    versions: dict[str, str]
    code_sha256: str
    commit: str | None = None  # of lifeval's source; it ends in "+changes" if that was edited
    fingerprint: str  # of inputs, settings and code: equal fingerprints give equal results
    previous_run: str | None = None  # the full id of the run that this one bridges from

    rows_read: int
    rows_valued: int
    rows_rejected: int
    complete: bool
    controls: list[Control] = Field(default_factory=list)
    # By column of policy_results; and `result`, with the parts of it that the bridge gives.
    totals: dict[str, float] = Field(default_factory=dict)
    warnings: list[str] = Field(default_factory=list)
    # Those of the warnings that touch a figure, each with its amount if that is known.
    at_stake: dict[str, float | None] = Field(default_factory=dict)
    detected: dict[str, dict[str, str]] = Field(default_factory=dict)  # formats, by file
    results_digest: str
    timings: dict[str, float] = Field(default_factory=dict)  # seconds, by step

    # Filled in by publishing.
    outputs: list[Output] = Field(default_factory=list)
    published_at: datetime | None = None
    sequence: int = 0  # 1 for the store's first run
    previous_manifest_sha256: Sha256 | None = None  # of the run published just before
    # Of previous_run's manifest: in a pack, the runs that chain the two may be left out.
    previous_run_sha256: Sha256 | None = None
    previous_signoff_sha256: Sha256 | None = None  # of the store's newest sign-off at that time

    @property
    def result(self) -> float | None:
        """The period's result. 0.1.0 worked out no late claims, so its bridged runs have none."""
        return self.totals.get(
            "result", None if self.previous_run else self.totals.get("booked_gain")
        )

    @property
    def recalculation(self) -> str:
        """How many policies were valued again by other arithmetic, in a sentence, if any were."""
        details = [each.detail for each in self.controls if each.name == "recalculation"]
        return f"{details[0].rstrip('.')}." if details else ""

    @property
    def unused_columns(self) -> str:
        """The extract's columns that no figure or warning tells of, as a list in words."""
        return self.detected.get(COLUMNS, {}).get(NOT_USED, "")

    @property
    def tables_read(self) -> list[tuple[str, str, str]]:
        """Each table's name, the heading that was read, and its rate at one age."""
        return [
            (name.removeprefix("table "), found.get("heading", ""), found["sample"])
            for name, found in self.detected.items()
            if name.startswith("table ") and "sample" in found
        ]

    @property
    def currency(self) -> str:
        """The run file's currency, or nothing."""
        return str(self.run_file.get("currency", ""))


class Pack(Record):
    """pack.json: marks a store as an extract of another, so that gaps in its chain are known."""

    runs: list[InnerPath]
    left_out: dict[int, Sha256]  # the manifest hashes of the runs between, by sequence
