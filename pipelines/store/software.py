"""What installs this very lifeval again: its commit, a wheel of it, and the packages beside it.

Each run keeps them, because by the time of an audit the machine has long been upgraded. The wheel
is made of the installed files, as an installation has no project that a build tool could build.
"""

import base64
import hashlib
import io
import re
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from pipelines.store.provenance import PACKAGES, ROOT, source_files
from schemas.manifest import Manifest

SOFTWARE = "software"
CONSTRAINTS = "constraints.txt"
# Building a wheel writes this file; see hatch_build.py.
_COMMIT = "pipelines/commit.txt"
# By the hash of its source, the commit of each release whose runs do not record one.
_RELEASES = {"e548b9aa6191fc3789a00715b550329163b9ef0b17fe5db7dfec338bc0eefbe3": "db4dba78e711"}
_WHEEL = "Wheel-Version: 1.0\nGenerator: lifeval\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def keep_software(folder: Path) -> None:
    """Write the wheel and the packages' versions into a run's folder."""
    (folder / SOFTWARE).mkdir(exist_ok=True)
    for name, content in software_files().items():
        (folder / SOFTWARE / name).write_bytes(content)


@cache
def software_files() -> dict[str, bytes]:
    """The same two files, by name."""
    installed = distribution("lifeval")
    stem = f"lifeval-{installed.version}"
    files = dict(source_files())
    files[_COMMIT] = (commit() or "").encode()
    for name in ("METADATA", "entry_points.txt"):
        files[f"{stem}.dist-info/{name}"] = (installed.read_text(name) or "").encode()
    files[f"{stem}.dist-info/WHEEL"] = _WHEEL.encode()
    record = f"{stem}.dist-info/RECORD"
    files[record] = "".join([*map(_record_line, files.items()), f"{record},,\n"]).encode()
    wheel = io.BytesIO()
    with ZipFile(wheel, "w") as archive:
        for name, content in files.items():
            archive.writestr(ZipInfo(name), content, ZIP_DEFLATED, 1)
    return {f"{stem}-py3-none-any.whl": wheel.getvalue(), CONSTRAINTS: _installed().encode()}


@cache
def commit() -> str | None:
    """The commit of this code, ending in +changes if it has been edited; None if unknown."""
    if _COMMIT in source_files():
        return source_files()[_COMMIT].decode().strip() or None
    if (ROOT / ".git").exists():
        status = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", *PACKAGES]
        with suppress(OSError, subprocess.SubprocessError):
            lines = subprocess.run(status, cwd=ROOT, capture_output=True, timeout=20).stdout
            if head := re.match(rb"# branch.oid ([0-9a-f]+)", lines):
                return head[1].decode() + ("+changes" if re.search(rb"\n[^#]", lines) else "")
    return None


def kept_wheel(manifest: Manifest) -> str | None:
    """The wheel that a run keeps, from the run's folder."""
    return next((o.path for o in manifest.outputs if o.path.endswith(".whl")), None)


def commit_of(manifest: Manifest) -> str | None:
    """The commit of the code that made a run."""
    return manifest.commit or _RELEASES.get(manifest.code_sha256)


def made_by(manifest: Manifest) -> str:
    """The version that made a run, in words."""
    known = f"commit {found}, " if (found := commit_of(manifest)) else ""
    version = manifest.versions.get("lifeval", "of an unknown version")
    return f"lifeval {version} ({known}source hash {manifest.code_sha256[:12]})"


def how_to_get(manifest: Manifest) -> str:
    """How to reproduce a run with the version that made it."""
    if kept_wheel(manifest):
        return (
            f"The run keeps that version: `lifeval export {manifest.run_id} pack.zip`, unzip it, "
            "and run `python3 reproduce.py` there."
        )
    source = commit_of(manifest) or "that release"
    return (
        f"The run keeps no copy of that version. In lifeval's repository, check out {source} "
        "and run `pip install -c constraints.txt .` in a new environment."
    )


def _record_line(file: tuple[str, bytes]) -> str:
    name, content = file
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}\n"


def _installed() -> str:
    """Each package's version, from its folder's name: opening them all would slow every run."""
    versions: dict[str, str] = {}
    for place in filter(None, sys.path):
        for folder in Path(place).glob("*-*.dist-info"):
            name, version = folder.stem.split("-")[:2]
            versions.setdefault(re.sub(r"[_.]+", "-", name).lower(), version)
    versions.pop("lifeval", None)
    return "".join(f"{name}=={version}\n" for name, version in sorted(versions.items()))
