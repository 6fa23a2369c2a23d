"""Building a run out of sight, and publishing it by one rename.

    with stage(store, valuation_date) as staging:
        archived = staging.archive(path, "policies", "policies.csv")
        ...read staging.input_path(archived)...
        write_part(staging.folder, "policy_results", 0, frame)
        manifest = Manifest(run_id=staging.run_id, ...)
        connection = connect(staging.preview(manifest))    # for the reports
        run = staging.publish(manifest)

A `Staging` is only paths, so it may be handed to tasks and to other processes.
"""

import hashlib
import os
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.store.access import Access, require_local
from pipelines.store.files import sha256_of, store_lock, sync, sync_tree
from pipelines.store.inputs import archive_input
from pipelines.store.parts import staged_outputs
from pipelines.store.pieces import Copy
from pipelines.store.runs import MANIFEST, MANIFEST_HASH, Run, list_runs
from pipelines.store.signoffs import read_signoffs
from schemas.errors import InputError
from schemas.manifest import Input, Manifest

# The inputs that a run is about to add to the store, to be taken back if it is never published.
_ADDED = "added-inputs.txt"


@dataclass(frozen=True)
class Staging:
    """The place where one run is built."""

    store: Path
    run_id: str
    access: Access = field(default_factory=Access)

    @property
    def root(self) -> Path:
        """Holds all that the run has written; removed when the run ends."""
        return self.store / "staging" / self.run_id

    @property
    def folder(self) -> Path:
        """Becomes the published run's folder, with every file in it that is not hidden."""
        return self.root / "run"

    @property
    def scratch(self) -> Path:
        """For working files, which are never published."""
        return self.root / "scratch"

    def archive(self, source: Path, role: str, name: str, made: Copy | None = None) -> Input:
        """Take a copy of an input. `name` is as the run file writes it."""
        return archive_input(self.root, source, role, name, made)

    def input_path(self, archived: Input) -> Path:
        """The copy to read, until the run is published."""
        return self.root / archived.path

    def preview(self, manifest: Manifest) -> Run:
        """The run as it stands, with the files written so far, for SQL and reports."""
        outputs = staged_outputs(self.folder)
        return Run(self.folder, manifest.model_copy(update={"outputs": outputs}))

    @contextmanager
    def flushing(self) -> Iterator[None]:
        """Meanwhile waits for the disk to take what is written, so that `publish` need not."""
        written = [*self.root.glob("inputs/*/*"), *self.folder.rglob("[!.]*")]
        with ThreadPoolExecutor(1) as aside:
            flushed = aside.map(sync, written)
            yield
            list(flushed)  # the system reports a failed write only once

    def publish(self, manifest: Manifest, *, reuse: bool = False) -> Run:
        """Make the run visible, whole, as the next link in the store's chain of manifests.

        With `reuse`, a published run of the same fingerprint is returned instead, even one that
        another process has published in the meantime.
        """
        # Only now, so that a run starts without loading DuckDB.
        from pipelines.store.catalogue import write_catalogue

        for name in (MANIFEST, MANIFEST_HASH):  # of an attempt that failed
            (self.folder / name).unlink(missing_ok=True)
        run = self.preview(manifest)
        for view in run.views():
            run.parts(view)
        for hidden in list(self.folder.rglob(".*")):
            hidden.unlink()
        sync_tree(self.folder)
        with store_lock(self.store):
            earlier = list_runs(self.store)
            same = [
                other for other in earlier if other.manifest.fingerprint == manifest.fingerprint
            ]
            if reuse and same:
                return same[-1]
            self._add_inputs(manifest.inputs)
            run = self._seal(run.manifest, earlier)
            self.access.apply(self.folder, *self.folder.rglob("*"))
            self.folder.rename(run.folder)
            try:
                sync(run.folder.parent)
            except OSError:
                run.folder.rename(self.folder)  # a run that is reported as failed is not published
                raise
            (self.root / _ADDED).unlink()
            write_catalogue(self.store, [*earlier, run])
        # A spreadsheet program offers to save a workbook that was only looked at.
        for workbook in run.folder.glob("*.xlsx"):
            with suppress(OSError):
                workbook.chmod(workbook.stat().st_mode & ~0o222)
        return run

    def _add_inputs(self, inputs: list[Input]) -> None:
        new = {item.path for item in inputs if not _holds(self.store / item.path, item.sha256)}
        with (self.root / _ADDED).open("a", encoding="utf-8") as journal:
            journal.writelines(f"{path}\0" for path in new)
        for path in new:
            target = self.store / path
            self.access.make_folder(target.parent)
            self.access.apply(self.root / path)
            sync(self.root / path)
            (self.root / path).replace(target)
            sync(target.parent)
        # An extract that was archived while it was open, and has been closed since.
        for path in {item.path for item in inputs if item.role == "policies"} - new:
            with suppress(PermissionError):
                self.access.apply(self.store / path)
        sync(self.store / "inputs")

    def _seal(self, manifest: Manifest, earlier: list[Run]) -> Run:
        last = earlier[-1] if earlier else None
        hashes: dict[str | None, str] = {run.run_id: run.manifest_sha256 for run in earlier}
        link = {
            "run_id": self.run_id,
            "published_at": datetime.now(UTC),
            "sequence": last.manifest.sequence + 1 if last else 1,
            "previous_manifest_sha256": last.manifest_sha256 if last else None,
            "previous_run_sha256": hashes.get(manifest.previous_run),
            "previous_signoff_sha256": read_signoffs(self.store).newest,
        }
        manifest = manifest.model_copy(update=link)
        content = f"{manifest.model_dump_json(indent=1)}\n".encode()
        sha256 = hashlib.sha256(content).hexdigest()
        for name, data in (MANIFEST, content), (MANIFEST_HASH, f"{sha256}  {MANIFEST}\n".encode()):
            (self.folder / name).write_bytes(data)
            sync(self.folder / name)
        sync(self.folder)
        return Run(self.store / "runs" / self.run_id, manifest, sha256)


def make_store(store: Path, access: Access) -> None:
    """Make the store's folders, where they are not there yet."""
    require_local(store)
    try:
        for name in ("", "inputs", "runs", "staging"):
            access.make_folder(store / name)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot keep a store at {store}: {error.strerror}") from None


@contextmanager
def stage(store: Path, valuation_date: date, access: Access | None = None) -> Iterator[Staging]:
    """A new place to build a run, removed on leaving. Also clears what killed runs have left."""
    access = access or Access()
    staging = Staging(store.absolute(), f"{valuation_date}-{os.urandom(4).hex()}", access)
    make_store(store, access)
    with ExitStack() as held:
        with store_lock(store):
            list_runs(store)  # a store that cannot be added to is refused before any work
            _clear_abandoned(staging.store)
            held.enter_context(_run_lock(staging.root))
        try:
            access.make_folder(staging.root)
            staging.folder.mkdir()
            staging.scratch.mkdir()
            yield staging
        finally:
            held.close()
            with suppress(OSError, InputError), store_lock(store):
                _clear_abandoned(staging.store)


def _run_lock(root: Path) -> FileLock:
    """The operating system drops this lock with its process, however that ends."""
    return FileLock(root.with_suffix(".lock"), timeout=0, thread_local=False)


def _clear_abandoned(store: Path) -> None:
    for root in {entry.with_suffix("") for entry in (store / "staging").glob("[0-9]*")}:
        # Another user's leftovers may not be ours to remove, and must not stop this run.
        with suppress(Timeout, PermissionError):
            with _run_lock(root):
                _take_back_inputs(store, root / _ADDED)
                shutil.rmtree(root, ignore_errors=True)
            root.with_suffix(".lock").unlink(missing_ok=True)


def _take_back_inputs(store: Path, journal: Path) -> None:
    if not journal.exists():
        return
    added = set(journal.read_text(encoding="utf-8", errors="replace").split("\0"))
    added -= {item.path for run in list_runs(store) for item in run.manifest.inputs}
    for path in list(store.glob("inputs/*/*")):
        if path.relative_to(store).as_posix() in added:
            path.unlink()
    for folder in store.glob("inputs/*"):
        with suppress(OSError):
            folder.rmdir()  # only if it is empty


def _holds(path: Path, sha256: str) -> bool:
    return path.is_file() and sha256_of(path) == sha256
