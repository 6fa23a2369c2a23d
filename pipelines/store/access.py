"""Where a store may be, and who may read it: nobody who could not read a run's inputs."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from schemas.errors import InputError

_OWNER, _GROUP, _OTHERS = 0o600, 0o060, 0o006
# The first part of s3://bucket, user@host:/folder, \\server\share, or a ~ that no shell has seen.
_ADDRESS = re.compile(r"[^/\\]{2,}:|~" + ("" if os.name == "nt" else r"|\\\\.*"))


def require_local(path: Path) -> None:
    """Refuse an address, which the system would take for a local folder with an odd name."""
    if path.parts and _ADDRESS.fullmatch(path.parts[0]):
        raise InputError(
            f'"{path.parts[0]}" begins an address, not a path. A store, like every file that '
            "lifeval reads or writes, is on a local disk or on a mounted network drive with file "
            "locks. Give its path; a store can be copied elsewhere afterwards, like any folder"
        )


@dataclass(frozen=True)
class Access:
    """The most that a run's files allow. Unless the user `asked` for it, the umask narrows it."""

    mode: int = 0o666
    asked: bool = False

    @classmethod
    def of(cls, files: Iterable[Path], store: Path) -> "Access":
        """What all of these files allow, to those who can reach the store."""
        store = store.resolve()
        group, mode = _group_in(store), 0o666
        for file in map(Path.resolve, files):
            mode &= _allowed(file.stat(), group, 0o4)
            # An open file in a closed folder is closed.
            for folder in file.parents:
                if not store.is_relative_to(folder):
                    mode &= _allowed(folder.stat(), group, 0o1)
            mode &= file.stat().st_mode
        return cls(mode | _OWNER)

    @classmethod
    def like(cls, published: Path) -> "Access":
        """Just what a file of a published run allows."""
        return cls(published.stat().st_mode & 0o666 | _OWNER, asked=True)

    def make_folder(self, folder: Path) -> None:
        """Make a folder, unless it is there: an existing one is the user's to set."""
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            folder.mkdir(self._folder_mode())
        except FileExistsError:
            if not folder.is_dir():
                raise
        else:
            self.apply(folder)

    def create(self, file: Path) -> Path:
        """Make an empty file that is closed before anything is written to it."""
        file.touch(self.mode)
        self.apply(file)
        return file

    def apply(self, *paths: Path) -> None:
        """Set the rights of files and folders that this process has made."""
        for path in paths:
            now = path.stat().st_mode & 0o7777
            mode = self._folder_mode() if path.is_dir() else self.mode
            wanted = now & 0o7000 | (mode if self.asked else mode & now)
            if wanted != now:
                path.chmod(wanted)

    def _folder_mode(self) -> int:
        if self.asked:
            return self.mode | (self.mode & 0o444) >> 2
        return 0o700 | (0o070 if self.mode & 0o040 else 0) | (0o007 if self.mode & 0o004 else 0)


def _allowed(status: os.stat_result, group: int, right: int) -> int:
    """The classes of the store's users that have this right to a file or folder."""
    others = bool(status.st_mode & right)
    # The members of another group are strangers to this file.
    members = bool(status.st_mode & right << 3) if status.st_gid == group else others
    return _OWNER | (_GROUP if members else 0) | (_OTHERS if others else 0)


def _group_in(store: Path) -> int:
    """The group that a new file in the store gets."""
    nearest = next(path for path in (store / "staging", store, *store.parents) if path.exists())
    status = nearest.stat()
    inherits = status.st_mode & 0o2000 or not hasattr(os, "getegid")
    return status.st_gid if inherits else os.getegid()
