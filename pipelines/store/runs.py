"""Reading a store: its published runs, and their files."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from pipelines.store.access import require_local
from pipelines.store.files import sha256_of
from schemas.errors import InputError
from schemas.manifest import FORMAT_VERSION, Input, Manifest

MANIFEST = "manifest.json"
MANIFEST_HASH = "manifest.sha256"
PACK = "pack.json"


class DamagedStoreError(InputError):
    """A published file is missing or is not what was published."""


@dataclass(frozen=True)
class Run:
    """A run's folder and manifest. A run that is still staged has no manifest hash."""

    folder: Path
    manifest: Manifest
    manifest_sha256: str = ""

    @property
    def run_id(self) -> str:
        """The run's full id."""
        return self.manifest.run_id

    def views(self) -> list[str]:
        """The views of which the run has parts."""
        return sorted({output.view for output in self.manifest.outputs if output.view})

    def parts(self, view: str) -> list[Path]:
        """A view's parts in order; none if the run has none. A missing or cut one is an error."""
        return [
            self._whole(self.folder / output.path, output.size)
            for output in self.manifest.outputs
            if output.view == view
        ]

    def intact_parts(self, view: str) -> list[Path]:
        """The same, each checked against its hash too."""
        hashes = [output.sha256 for output in self.manifest.outputs if output.view == view]
        parts = self.parts(view)
        for path, sha256 in zip(parts, hashes, strict=True):
            if sha256_of(path) != sha256:
                raise self._damaged(path, "is not what was published")
        return parts

    def input_path(self, archived: Input) -> Path:
        """The archived copy of an input."""
        return self._whole(self.folder.parent.parent / archived.path, archived.size)

    def _whole(self, path: Path, size: int) -> Path:
        if not path.is_file():
            raise self._damaged(path, "is missing")
        if (found := path.stat().st_size) != size:
            raise self._damaged(path, f"has {found:,} bytes, but {size:,} were written")
        return path

    def _damaged(self, path: Path, fault: str) -> DamagedStoreError:
        return DamagedStoreError(
            f"run {self.run_id} is damaged: {path} {fault}. Restore it from a backup; "
            "`lifeval verify` lists all that is damaged"
        )


def run_folders(store: Path) -> list[Path]:
    """The folders of the published runs, by name."""
    folders = (store.absolute() / "runs").glob("[!.]*")
    return sorted(folder for folder in folders if folder.is_dir())


def read_run(folder: Path) -> Run:
    """The published run in a folder."""
    path = folder / MANIFEST
    try:
        content = path.read_bytes()
        data = json.loads(content)
        version = data.get("format_version") if isinstance(data, dict) else None
        if not (isinstance(version, int) and version > FORMAT_VERSION):
            return Run(folder, Manifest.model_validate(data), hashlib.sha256(content).hexdigest())
    except (OSError, ValueError) as error:
        raise DamagedStoreError(
            f"{path} cannot be read: {_cause(error)}. "
            "Restore it from a backup, or move its folder out of the store"
        ) from None
    raise InputError(
        f"{path} is in store format {version}, and this lifeval reads up to format "
        f"{FORMAT_VERSION}. Upgrade lifeval to use this store"
    )


def list_runs(store: Path) -> list[Run]:
    """The published runs, first published first; none where there is no store yet."""
    runs = [read_run(folder) for folder in run_folders(store)]
    return sorted(runs, key=lambda run: run.manifest.sequence)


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
        return list_runs(store)[-1].folder
    found = [folder for folder in folders if name and folder.name.startswith(name)]
    if len(found) == 1:
        return found[0]
    ids = ", ".join(folder.name for folder in (found or folders)[-20:])
    if found:
        raise InputError(f'"{name}" is the start of {len(found)} run ids: {ids}')
    raise InputError(f'there is no run "{name}" in {store}; it has {ids}')


def find_run(store: Path, name: str = "latest") -> Run:
    """The run with this id, or this unique prefix of one; `latest` is the last published."""
    return read_run(find_folder(store, name))


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    return str(error.strerror if isinstance(error, OSError) else error)
