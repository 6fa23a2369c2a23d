"""A pack: a zip that unzips to a store, with one run and all that the run rests on."""

import io
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from email import message_from_bytes
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from pipelines.audit import pack_script
from pipelines.audit.verify import require_intact
from pipelines.store.runs import MANIFEST, MANIFEST_HASH, PACK, Run
from pipelines.store.signoffs import signoff_path
from pipelines.store.software import (
    CONSTRAINTS,
    SOFTWARE,
    how_to_get,
    kept_wheel,
    made_by,
    software_files,
)
from schemas.errors import InputError
from schemas.manifest import Pack

_README = """\
This folder is a lifeval store that holds run {run_id} and all that it rests on.
The run was made by {made_by} on Python {python}.

{software}

To build an environment in .venv, verify every file and reproduce the run:

    python3 reproduce.py --expect {sha256}

Take the hash to expect from the store's owner, not from this file. Afterwards
.venv/bin/lifeval runs any other command on this folder, with --store .
"""
_KEPT = "That very code is {wheel}, and {pins} beside it\nhas every package's version."
_NOT_KEPT = (
    "The wheel in software/ is NOT that version, but the later one that wrote this pack,\n"
    "so a figure that has been corrected since will differ.\n{advice}"
)


def write_pack(store: Path, run: Run, target: Path) -> None:
    """Write the pack, unless any of its files is not as it was published."""
    verdict = require_intact(store, run, "packed")
    held = {each.manifest.sequence for each in verdict.runs}
    pack = Pack(
        runs=[each.run_id for each in verdict.runs],
        left_out={
            each.manifest.sequence - 1: link
            for each in verdict.runs
            if (link := each.manifest.previous_manifest_sha256)
            and each.manifest.sequence - 1 not in held
        },
    )
    files = {item.path for each in verdict.runs for item in each.manifest.inputs} | {
        f"runs/{each.run_id}/{name}"
        for each in verdict.runs
        for name in (MANIFEST, MANIFEST_HASH, *(output.path for output in each.manifest.outputs))
    }
    files |= {signoff_path(record, sha) for sha, record in verdict.signoffs.records.items()}
    with ZipFile(target, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        for name, content in _means_to_reproduce(run).items():
            archive.writestr(name, content)
        archive.writestr(PACK, pack.model_dump_json(indent=1))
        for name in sorted(files):
            compressed = name.endswith((".parquet", ".xlsx", ".gz", ".zip", ".whl"))
            archive.write(store / name, name, ZIP_STORED if compressed else ZIP_DEFLATED)


def _means_to_reproduce(run: Run) -> dict[str, str | bytes]:
    manifest = run.manifest
    files: dict[str, str | bytes] = {"reproduce.py": Path(pack_script.__file__).read_bytes()}
    if name := kept_wheel(manifest):
        wheel = run.file(name).read_bytes()
        software = _KEPT.format(wheel=f"runs/{run.run_id}/{name}", pins=CONSTRAINTS)
        lines = run.file(f"{SOFTWARE}/{CONSTRAINTS}").read_text(encoding="utf-8").split()
        versions = dict(line.split("==") for line in lines)
    else:
        ((name, wheel),) = (file for file in software_files().items() if file[0] != CONSTRAINTS)
        files[f"{SOFTWARE}/{name}"] = wheel
        software, versions = _NOT_KEPT.format(advice=how_to_get(manifest)), manifest.versions
    files["requirements.txt"] = "".join(
        f"{name}=={versions[name]}\n" if name in versions else f"{name}\n" for name in _needs(wheel)
    )
    files["README.txt"] = _README.format(
        run_id=run.run_id,
        made_by=made_by(manifest),
        python=manifest.versions.get("python", ""),
        software=software,
        sha256=run.manifest_sha256,
    )
    return files


def _needs(wheel: bytes) -> list[str]:
    """What a wheel of ours requires, less Prefect, without which a run is reproduced as well."""
    with ZipFile(io.BytesIO(wheel)) as archive:
        (name,) = (name for name in archive.namelist() if name.endswith(".dist-info/METADATA"))
        required = message_from_bytes(archive.read(name)).get_all("Requires-Dist", [])
    names = (re.split(r"[^\w-]", line)[0] for line in required if "extra ==" not in line)
    return [name for name in names if name != "prefect"]


@contextmanager
def unpacked(store: Path) -> Iterator[Path]:
    """The store itself, or a temporary copy of it if it is a pack."""
    if not store.is_file():
        yield store
        return
    with TemporaryDirectory(prefix="lifeval-") as place:
        try:
            with ZipFile(store) as pack:
                if PACK not in pack.namelist():
                    raise BadZipFile(f"it has no {PACK}")
                size = sum(member.file_size for member in pack.infolist())
                if size > shutil.disk_usage(place).free:
                    raise InputError(f"{store} unpacks to {size:,} bytes; {place} has less room")
                pack.extractall(place)
        except (BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(f"{store} is not a whole pack of `lifeval export`: {error}") from None
        yield Path(place)
