"""Reading a store: its published runs, and their files."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from pydantic import ValidationError

from pipelines.store.access import require_local
from pipelines.store.errors import RESTORE
from pipelines.store.errors import ChangedError as ChangedError
from pipelines.store.errors import DamagedStoreError as DamagedStoreError
from pipelines.store.files import sha256_of
from pipelines.store.signoffs import SignOffs, read_signoffs
from schemas.errors import InputError
from schemas.manifest import FORMAT_VERSION, Input, Manifest
from schemas.signoff import SignOff

MANIFEST = "manifest.json"
MANIFEST_HASH = "manifest.sha256"
PACK = "pack.json"


@dataclass(frozen=True)
class Run:
    """A run's folder and manifest. A run that is still staged has no manifest hash."""

    folder: Path
    manifest: Manifest
    manifest_sha256: str = ""
    signoff: SignOff | None = None  # if this is the booked run of its date
    # The files that need not be hashed again; None if none is to be.
    _hashed: set[Path] | None = field(default_factory=set, compare=False, repr=False)

    @property
    def run_id(self) -> str:
        """The run's full id."""
        return self.manifest.run_id

    def views(self) -> list[str]:
        """The views of which the run has parts."""
        return sorted({output.view for output in self.manifest.outputs if output.view})

    def parts(self, view: str) -> list[Path]:
        """A view's parts in order; none if the run has none. A damaged one is an error."""
        outputs = [output for output in self.manifest.outputs if output.view == view]
        return self._intact({self._whole(self.folder / o.path, o.size): o.sha256 for o in outputs})

    def file(self, name: str) -> Path:
        """One of the run's other files, such as a report. A damaged one is an error."""
        for output in self.manifest.outputs:
            if output.path == name:
                path = self._whole(self.folder / name, output.size)
                return self._intact({path: output.sha256})[0]
        raise self._damaged(self.folder / name, "is missing")

    def input_path(self, archived: Input) -> Path:
        """The archived copy of an input. A damaged one is an error."""
        path = self._whole(self.folder.parent.parent / archived.path, archived.size)
        return self._intact({path: archived.sha256})[0]

    def unhashed(self) -> "Run":
        """The same run, for a caller who takes no figure from its files or hashes them itself."""
        return replace(self, _hashed=None)

    def _intact(self, hashes: dict[Path, str]) -> list[Path]:
        # A staged run's files were hashed a moment ago, as they were written.
        if self.manifest_sha256 and self._hashed is not None:
            new = [path for path in hashes if path not in self._hashed]
            with ThreadPoolExecutor(4) as pool:
                for path, found in zip(new, pool.map(sha256_of, new), strict=True):
                    if found != hashes[path]:
                        raise self._damaged(path, "is not what was published", ChangedError)
            self._hashed.update(new)
        return list(hashes)

    def _whole(self, path: Path, size: int) -> Path:
        if not path.is_file():
            raise self._damaged(path, "is missing")
        if (found := path.stat().st_size) != size:
            raise self._damaged(path, f"has {found:,} bytes, but {size:,} were written")
        return path

    def _damaged(
        self, path: Path, fault: str, kind: type[DamagedStoreError] = DamagedStoreError
    ) -> DamagedStoreError:
        return kind(f"run {self.run_id} is damaged: {path} {fault}. {RESTORE}")


def run_folders(store: Path) -> list[Path]:
    """The folders of the published runs, by name."""
    folders = (store.absolute() / "runs").glob("[!.]*")
    return sorted(folder for folder in folders if folder.is_dir())


def read_run(folder: Path) -> Run:
    """The run in a folder as its manifest now tells of it, which nothing has checked yet."""
    path = folder / MANIFEST
    try:
        content = path.read_bytes()
        data = json.loads(content)
        version = data.get("format_version") if isinstance(data, dict) else None
        if not (isinstance(version, int) and version > FORMAT_VERSION):
            return Run(folder, Manifest.model_validate(data), hashlib.sha256(content).hexdigest())
    except PermissionError:
        raise InputError(
            f"{path} is closed to this user, as the run's inputs were. Its owner can open the "
            "store with chmod, and later runs with execution.store_mode"
        ) from None
    except (OSError, ValueError, RecursionError) as error:
        raise DamagedStoreError(
            f"{path} cannot be read: {_cause(error)}. "
            "Restore it from a backup, or move its folder out of the store"
        ) from None
    raise InputError(
        f"{path} is in store format {version}, and this lifeval reads up to format "
        f"{FORMAT_VERSION}. Upgrade lifeval to use this store"
    )


def is_sealed(run: Run) -> bool:
    """Whether the manifest still has the hash that was written beside it."""
    seal = run.folder / MANIFEST_HASH
    return seal.is_file() and seal.read_bytes().split()[:1] == [run.manifest_sha256.encode()]


def list_runs(store: Path) -> list[Run]:
    """The published runs, first published first; none where there is no store yet.

    A manifest that has changed is an error, so that no figure and no new run rests on it.
    """
    runs = sorted(map(read_run, run_folders(store)), key=lambda run: run.manifest.sequence)
    # After the runs, so that a sign-off which one of them names is there.
    signoffs = read_signoffs(store).whole()
    runs = [_checked(run, signoffs) for run in runs]
    for run, following in pairwise(runs):
        link = following.manifest
        if link.sequence == run.manifest.sequence + 1 and (
            link.previous_manifest_sha256 != run.manifest_sha256
        ):
            raise _changed(run, f"does not have the hash that run {following.run_id} recorded")
    return runs


def _checked(run: Run, signoffs: SignOffs) -> Run:
    if not is_sealed(run):
        raise _changed(run, f"does not have the hash in {MANIFEST_HASH}")
    if (link := run.manifest.previous_signoff_sha256) and link not in signoffs.records:
        raise ChangedError(f"a sign-off that run {run.run_id} recorded is gone. {RESTORE}")
    signoff = signoffs.booked().get(run.manifest.valuation_date)
    if not signoff or signoff.run_id != run.run_id:
        return run
    if signoff.manifest_sha256 != run.manifest_sha256:
        raise _changed(run, "is not the one that was signed")
    return replace(run, signoff=signoff)


def _changed(run: Run, fault: str) -> ChangedError:
    return ChangedError(f"run {run.run_id} is damaged: {run.folder / MANIFEST} {fault}. {RESTORE}")


def require_store(store: Path) -> None:
    """Refuse a folder that is no store, so that a mistyped path is not taken for an empty one."""
    require_local(store)
    if store.is_file():
        raise InputError(
            f"{store} is a file; name the store's folder, or unzip a pack and name that"
        )
    if not (store / "runs").is_dir():
        raise InputError(
            f"there is no store at {store}; `lifeval run` makes one, --store names one"
        )


def find_folder(store: Path, name: str) -> Path:
    """The folder of the run with this id, or this unique prefix of one, or of `latest`."""
    require_store(store)
    folders = run_folders(store)
    if not folders:
        raise InputError(f"the store at {store} has no runs yet")
    if name == "latest":
        return max(map(read_run, folders), key=lambda run: run.manifest.sequence).folder
    found = [folder for folder in folders if name and folder.name.startswith(name)]
    if len(found) == 1:
        return found[0]
    ids = ", ".join(folder.name for folder in (found or folders)[-20:])
    if found:
        raise InputError(f'"{name}" is the start of {len(found)} run ids: {ids}')
    raise InputError(f'there is no run "{name}" in {store}; it has {ids}')


def find_run(store: Path, name: str = "latest") -> Run:
    """The run with this id, or this unique prefix of one; `latest` is the last published."""
    return _checked(read_run(find_folder(store, name)), read_signoffs(store).whole())


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    return str(error.strerror if isinstance(error, OSError) else error)
