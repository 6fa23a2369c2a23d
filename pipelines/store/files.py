"""Hashing files, and making them survive a power cut."""

import ctypes
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

# Bytes copied at a time: so many that a copy seldom has to wait for another Python thread.
CHUNK = 1 << 23


def state_of(path: Path) -> tuple[int, ...]:
    """The size, and whatever else changes when a file is written to or replaced."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def sha256_of(path: Path) -> str:
    """The SHA-256 of a file, as sha256sum prints it."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    windows = os.name == "nt"
    if windows and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if windows else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def start_sync(path: Path) -> None:
    """Have Linux start on the disk now, while we work, so that `sync` need not wait later."""
    # Python has only posix_fadvise for this, which also drops from memory what we read next.
    if sys.platform == "linux":
        with path.open("rb") as file:
            whole, write = ctypes.c_int64(0), 2  # SYNC_FILE_RANGE_WRITE
            ctypes.CDLL(None).sync_file_range(file.fileno(), whole, whole, write)


def sync_tree(folder: Path) -> None:
    """The same for a folder and all that is in it."""
    for path in folder.rglob("*"):
        sync(path)
    sync(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden name to write to, which becomes `path` only if the writing ends well."""
    temporary = path.with_name(f".{os.urandom(6).hex()}.tmp")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def store_lock(store: Path) -> FileLock:
    """Held for the moments in which a store's list of runs or of staging folders changes."""
    if not (runs := store / "runs").is_dir():
        return FileLock(store / ".lock")
    # Whoever may add a run must be able to take the lock.
    return FileLock(store / ".lock", mode=runs.stat().st_mode & 0o666 | 0o600)


def is_locked(path: Path) -> bool:
    """Whether a living process holds this lock. Whoever may only read the store can ask."""
    try:
        if sys.platform == "win32":
            with FileLock(path, timeout=0):
                return False
        import fcntl

        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except FileNotFoundError:
        return False
    except (BlockingIOError, TimeoutError):
        return True
    return False
