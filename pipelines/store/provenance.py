"""Which code made a run, and whether another run would come out the same."""

import hashlib
import json
import math
import os
import platform
import struct
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from schemas.manifest import Input, Manifest

ROOT = Path(__file__).parents[2]
PACKAGES = ("lifeval", "pipelines", "schemas", "valuation")
# Those that read, work out or write a figure.
_DECISIVE = ("lifeval", "polars", "duckdb", "pydantic", "numpy", "scipy", "pyarrow", "fastexcel")


def package_versions() -> dict[str, str]:
    """The versions of Python, libm and the packages that bear on results, importing none."""
    return {"python": platform.python_version(), "libm": _libm(), **_decisive()}


@cache
def _decisive() -> dict[str, str]:
    versions = {}
    for name in _DECISIVE:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


@cache
def _libm() -> str:
    """A hash of some answers of the system's exp, log and pow.

    Their last bit depends on the system and on the processor, and no version number shows that.
    """
    points = [n / 2000 for n in range(1, 8001)]
    values = [*map(math.exp, points), *map(math.log, points), *(1.03**-x for x in points)]
    return hashlib.sha256(struct.pack(f"<{len(values)}d", *values)).hexdigest()[:8]


@cache
def source_files() -> dict[str, bytes]:
    """lifeval's own files by name, as they were when first asked for."""
    files: dict[str, bytes] = {}
    for package in PACKAGES:
        names = []
        for folder, inner, found in os.walk(ROOT / package):
            inner[:] = [name for name in inner if name not in ("__pycache__", "sample_data")]
            start = Path(folder).relative_to(ROOT).as_posix()
            names += [f"{start}/{name}" for name in found if not name.startswith(".")]
        files |= {name: (ROOT / name).read_bytes() for name in sorted(names)}
    return files


@cache
def code_sha256() -> str:
    """A hash of lifeval's own source, the same in a checkout and installed, on any system."""
    digest = hashlib.sha256()
    for name, content in source_files().items():
        if name.endswith(".py"):
            source = content.replace(b"\r\n", b"\n")
            digest.update(f"{name}\0{len(source)}\0".encode() + source)
    return digest.hexdigest()


def same_software(manifest: Manifest) -> bool:
    """Whether this process would work out a run's figures to the last bit."""
    return manifest.code_sha256 == code_sha256() and manifest.versions == package_versions()


def fingerprint(
    run_file: Mapping[str, Any], inputs: Iterable[Input], previous_run: str | None = None
) -> str:
    """A hash of all that decides a run's figures: settings, inputs, code and packages.

    The run file counts by its resolved settings, so not its comments, and without `execution`.
    """
    decisive = {
        "settings": {key: value for key, value in run_file.items() if key != "execution"},
        "inputs": sorted((i.role, i.name, i.sha256) for i in inputs if i.role != "run_file"),
        "previous_run": previous_run,
        "code": code_sha256(),
        "versions": package_versions(),
    }
    return hashlib.sha256(json.dumps(decisive, sort_keys=True, default=str).encode()).hexdigest()
