"""Archiving an input: the run reads the copy, so what is kept is what was valued."""

import hashlib
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pipelines.store.files import CHUNK, sha256_of, start_sync, state_of
from pipelines.store.pieces import Copy
from schemas.errors import InputError, PassingError
from schemas.manifest import Input


class InputChangedError(PassingError):
    """A file was written to while it was read."""


def archive_input(
    root: Path, source: Path, role: str, name: str, made: Copy | None = None
) -> Input:
    """Copy a file, hashing it on the way, to `root / result.path`; or take the copy `made`."""
    (root / "inputs").mkdir(exist_ok=True)
    temporary = root / "inputs" / f".{os.urandom(6).hex()}.tmp"
    try:
        if made and made.is_current():
            made.target.replace(temporary)
            sha256, size = sha256_of(temporary), made.size
        else:
            sha256, size = _copy(source, temporary, name)
        start_sync(temporary)
        file = source.name.replace("\\", "_")
        archived = Input(role=role, name=name, file=file, sha256=sha256, size=size)
        (root / archived.path).parent.mkdir(exist_ok=True)
        temporary.replace(root / archived.path)
    finally:
        temporary.unlink(missing_ok=True)
    return archived


def _copy(source: Path, target: Path, name: str) -> tuple[str, int]:
    try:
        if not stat.S_ISREG(source.stat().st_mode):
            raise InputError(f"{name}: {source} is not a file")
        before = state_of(source)
        reader = source.open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"{name}: cannot read {source}: {error.strerror}") from None
    digest, size = hashlib.sha256(), 0
    # One byte more than there should be shows growth, without following it for ever.
    most = before[0] + 1
    buffer = memoryview(bytearray(min(CHUNK, most)))
    with reader, target.open("wb") as writer, ThreadPoolExecutor(1) as aside:
        while chunk := buffer[: reader.readinto(buffer[: most - size])]:
            hashed = aside.submit(digest.update, chunk)
            size += writer.write(chunk)
            hashed.result()
    if size != before[0] or not source.exists() or state_of(source) != before:
        raise InputChangedError(
            f"{name} changed while it was being read; run again once it has been written in full"
        )
    return digest.hexdigest(), size
