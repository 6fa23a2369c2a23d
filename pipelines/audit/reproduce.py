"""Recomputing a published run from the store alone, and comparing every figure."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from polars.exceptions import PanicException, PolarsError

from pipelines.analyses.previous import resolve_previous
from pipelines.audit.compare import Difference, compare_runs
from pipelines.job.context import Job
from pipelines.job.definition import damaged_files, staged_aside, value_book
from pipelines.job.request import Request, Source
from pipelines.job.runner import Runner
from pipelines.job.stored import stored_run_file
from pipelines.store.parts import read_part
from pipelines.store.provenance import code_sha256, package_versions
from pipelines.store.runs import MANIFEST, DamagedStoreError, Run, find_folder, is_sealed, read_run
from schemas.manifest import Manifest


@dataclass(frozen=True)
class Reproduction:
    """`damaged` lists files that are not as published. Damaged inputs are not `recomputed`."""

    run: Run
    recomputed: bool
    damaged: list[Path]
    differences: list[Difference]
    versions: list[tuple[str, str, str]]  # name, then, now

    @property
    def identical(self) -> bool:
        return not self.damaged and not self.differences


def run_as_found(store: Path, name: str) -> Run:
    """The run to reproduce. Damage to it is a finding here, and no reason to refuse."""
    return read_run(find_folder(store, name))


def reproduce_run(run: Run, runner: Runner) -> Reproduction:
    """Runs the job again in a temporary folder. The store is only read."""
    run = run.unhashed()  # all its files are hashed below
    versions = _changed_versions(run.manifest)
    store, previous = run.folder.parent.parent, run.manifest.previous_run
    damaged = damaged_files(run)
    if previous:
        if not (store / "runs" / previous).is_dir():
            raise DamagedStoreError(f"run {run.run_id} rests on run {previous}, not in {store}")
        opening = read_run(store / "runs" / previous)
        damaged += damaged_files(opening)
        if opening.manifest_sha256 != run.manifest.previous_run_sha256:
            damaged.append(opening.folder / MANIFEST)
    if not is_sealed(run):
        damaged.append(run.folder / MANIFEST)
    if any(not path.is_relative_to(run.folder) or path.name == MANIFEST for path in damaged):
        return Reproduction(run, False, damaged, [], versions)
    with staged_aside(_request(run, store), runner) as job:
        manifest, _ = value_book(job, runner)
        differences = runner.call(compare, job, manifest, run, damaged)
    return Reproduction(run, True, damaged, differences, versions)


def compare(job: Job, manifest: Manifest, run: Run, damaged: list[Path]) -> list[Difference]:
    """Every cell of every stored view, and the manifest's own figures."""
    differences = compare_runs(_as_found(run, damaged), job.staging.preview(manifest))
    then, now = _figures(run.manifest), _figures(manifest)
    for name, first in then.items():
        second = now.get(name, math.nan)
        if first != second:
            gap = abs(first - second)
            differences.append(Difference("manifest", name, 1, gap, "", str(first), str(second)))
    return differences


def _as_found(run: Run, damaged: list[Path]) -> Run:
    """The run with its changed parts as they now are, so that the changes can be listed."""
    outputs = []
    for output in run.manifest.outputs:
        path = run.folder / output.path
        if output.view and path in damaged:
            try:
                found = {"rows": read_part(path).height, "size": path.stat().st_size}
            except (OSError, PolarsError, PanicException):
                continue
            output = output.model_copy(update=found)
        outputs.append(output)
    return replace(run, manifest=run.manifest.model_copy(update={"outputs": outputs}))


def _request(run: Run, store: Path) -> Request:
    settings = stored_run_file(run)
    inputs = run.manifest.inputs
    run_file = next(item for item in inputs if item.role == "run_file")
    return Request(
        settings,
        run_file.file,
        run.input_path(run_file).read_bytes(),
        tuple(Source(i.role, i.name, run.input_path(i)) for i in inputs if i is not run_file),
        resolve_previous(settings, store),
        store,
        keep_faults=False,
        reproducing=True,
    )


def _figures(manifest: Manifest) -> dict[str, float]:
    names = ("rows_read", "rows_valued", "rows_rejected")
    return {**{name: getattr(manifest, name) for name in names}, **manifest.totals}


def _changed_versions(manifest: Manifest) -> list[tuple[str, str, str]]:
    then = {**manifest.versions, "lifeval source": manifest.code_sha256[:12]}
    now = {**package_versions(), "lifeval source": code_sha256()[:12]}
    pairs = ((name, then.get(name, "none"), now.get(name, "none")) for name in then | now)
    return [pair for pair in pairs if pair[1] != pair[2]]
