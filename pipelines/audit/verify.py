"""Rehashing a store: every input, output and manifest, and the chain that links the manifests."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from pipelines.store.files import sha256_of
from pipelines.store.runs import (
    MANIFEST,
    MANIFEST_HASH,
    PACK,
    DamagedStoreError,
    Run,
    find_folder,
    is_sealed,
    read_run,
    require_store,
    run_folders,
)
from pipelines.store.signoffs import SIGNOFFS, SignOffs, read_signoffs, signoff_path
from schemas.manifest import Pack


class Finding(NamedTuple):
    """One thing that is not as it was published."""

    run_id: str
    file: str  # from the store's folder
    problem: str


@dataclass(frozen=True)
class Verdict:
    """What was checked and what was found."""

    runs: list[Run]  # those whose files were rehashed
    files: int
    findings: list[Finding]
    newest: Run | None  # of the whole store
    left_out: int  # runs of the chain that a pack does not hold
    signoffs: SignOffs


def verify_store(store: Path, name: str | None = None, expect: str | None = None) -> Verdict:
    """Check all runs, or one with those that it rests on.

    `expect` is the hash of a manifest or a sign-off, kept earlier, that must still be there.
    """
    require_store(store)
    findings, runs = [], []
    for folder in run_folders(store):
        try:
            runs.append(read_run(folder))
        except DamagedStoreError as error:
            findings.append(Finding(folder.name, _manifest(folder.name), str(error)))
    runs.sort(key=lambda run: run.manifest.sequence)
    absent = _pack_links(store, findings)
    findings += _chain(runs, absent)
    signoffs = read_signoffs(store)
    findings += _signed(signoffs, runs, whole=not (store / PACK).exists())
    checked = runs
    if name is not None:
        wanted = _with_earlier(runs, _named(store, name, runs))
        checked = [run for run in runs if run.folder.name in wanted]
        if name != "latest":  # which run is the latest rests on every manifest
            findings = [finding for finding in findings if finding.run_id in (*wanted, "")]
    files = {path for run in checked for path, _ in _recorded(run)}
    with ThreadPoolExecutor(4) as pool:
        hashes = dict(zip(files, pool.map(lambda path: _hash(store / path), files), strict=True))
    for run in checked:
        findings += _files(run, hashes.__getitem__)
    if expect and expect not in {*signoffs.records, *(run.manifest_sha256 for run in runs)}:
        problem = (
            f"no manifest has the hash {expect}, nor has a sign-off: it was changed or removed"
        )
        findings.append(Finding("", "runs", problem))
    newest = runs[-1] if runs else None
    return Verdict(checked, len(files) + len(checked), findings, newest, len(absent), signoffs)


def require_intact(store: Path, run: Run, to_be: str) -> Verdict:
    """Refuse to go on unless a run, and all that it rests on, is as it was published."""
    verdict = verify_store(store, run.run_id)
    if verdict.findings:
        found = (f"{finding.file}: {finding.problem}" for finding in verdict.findings)
        raise DamagedStoreError(f"run {run.run_id} is damaged, so it is not {to_be}:", *found)
    return verdict


def _signed(signoffs: SignOffs, runs: list[Run], whole: bool) -> Iterator[Finding]:
    """Sign-offs and manifests vouch for each other. A pack has all sign-offs but not all runs."""
    yield from (Finding("", *fault) for fault in signoffs.faults)
    present = {run.folder.name: run.manifest_sha256 for run in runs}
    for sha256, record in signoffs.records.items():
        file, found = signoff_path(record, sha256), present.get(record.run_id)
        if found != record.manifest_sha256 and (found or whole):
            fate = "has changed" if found else "is gone"
            yield Finding(record.run_id, file, f"signs run {record.run_id}, which {fate}")
        elif whole and record.newest_manifest_sha256 not in present.values():
            yield Finding("", file, "the run published before it is gone or has changed")
    for run in runs:
        if (link := run.manifest.previous_signoff_sha256) and link not in signoffs.records:
            problem = f"the sign-off made before run {run.run_id} is gone or has changed ({link})"
            yield Finding("", SIGNOFFS, problem)


def _named(store: Path, name: str, runs: list[Run]) -> str:
    if name == "latest" and run_folders(store):
        return runs[-1].folder.name if runs else ""
    return find_folder(store, name).name


def _with_earlier(runs: list[Run], run_id: str | None) -> set[str]:
    previous = {run.folder.name: run.manifest.previous_run for run in runs}
    wanted: set[str] = set()
    while run_id and run_id not in wanted:
        wanted.add(run_id)
        run_id = previous.get(run_id)
    return wanted


def _pack_links(store: Path, findings: list[Finding]) -> dict[int, str]:
    """In an unzipped pack: the manifest hashes of the runs that it leaves out, by sequence."""
    if not (store / PACK).exists():
        return {}
    try:
        pack = Pack.model_validate_json((store / PACK).read_bytes())
    except ValidationError:
        findings.append(Finding("", PACK, "cannot be read"))
        return {}
    findings += [
        Finding("", f"runs/{run_id}", "is missing from the pack")
        for run_id in pack.runs
        if not (store / "runs" / run_id).is_dir()
    ]
    return pack.left_out


def _chain(runs: list[Run], absent: dict[int, str]) -> Iterator[Finding]:
    by_sequence = {run.manifest.sequence: run for run in runs}
    present = {run.folder.name: run.manifest_sha256 for run in runs}
    for run in runs:
        run_id, manifest = run.folder.name, run.manifest
        file, link = _manifest(run_id), manifest.previous_manifest_sha256
        before = by_sequence.get(manifest.sequence - 1)
        if manifest.run_id != run_id:
            yield Finding(run_id, file, f"is the manifest of run {manifest.run_id}")
        if (twin := by_sequence[manifest.sequence]) is not run:
            yield Finding(run_id, file, f"has the same place in the chain as {twin.folder.name}")
        if before and before.manifest_sha256 != link:
            for blamed in (before.folder.name, run_id):
                problem = f"the chain is broken between {before.folder.name} and {run_id}"
                yield Finding(blamed, _manifest(blamed), problem)
        elif not before and absent.get(manifest.sequence - 1) != link:
            yield Finding(run_id, file, f"the run published before it is gone (manifest {link})")
        elif link is None and manifest.sequence != 1:
            yield Finding(run_id, file, "names no manifest before it, but is not the first")
        if (base := manifest.previous_run) and present.get(
            base, ""
        ) != manifest.previous_run_sha256:
            fate = "has changed" if base in present else "is gone"
            yield Finding(run_id, file, f"rests on run {base}, which {fate}")


def _recorded(run: Run) -> list[tuple[str, str]]:
    """Each file that the manifest vouches for, from the store's folder, with its hash."""
    outputs = [(f"runs/{run.folder.name}/{o.path}", o.sha256) for o in run.manifest.outputs]
    return list(dict.fromkeys((i.path, i.sha256) for i in run.manifest.inputs)) + outputs


def _files(run: Run, hash_of: Callable[[str], str]) -> Iterator[Finding]:
    run_id = run.folder.name
    for path, recorded in _recorded(run):
        if (found := hash_of(path)) != recorded:
            yield Finding(run_id, path, found if " " in found else "has changed")
    if not (run.folder / MANIFEST_HASH).is_file():
        yield Finding(run_id, f"runs/{run_id}/{MANIFEST_HASH}", "is missing")
    elif not is_sealed(run):
        yield Finding(run_id, _manifest(run_id), f"does not have the hash in {MANIFEST_HASH}")
    known = {MANIFEST, MANIFEST_HASH, *(output.path for output in run.manifest.outputs)}
    # Hidden files are a file browser's, and no view reads them.
    for file in sorted(run.folder.rglob("[!.]*")):
        name = file.relative_to(run.folder).as_posix()
        if file.is_file() and name not in known:
            yield Finding(run_id, f"runs/{run_id}/{name}", "was added after publishing")


def _hash(path: Path) -> str:
    """A file's hash, or else what is wrong, in words."""
    try:
        return sha256_of(path)
    except FileNotFoundError:
        return "is missing"
    except OSError as error:
        return f"cannot be read: {error.strerror}"


def _manifest(run_id: str) -> str:
    return f"runs/{run_id}/{MANIFEST}"
