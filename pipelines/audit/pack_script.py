"""Builds an environment in this folder, verifies the pack and reproduces its run.

    python3 reproduce.py [--expect HASH]

Every pack holds this file as reproduce.py. It needs only Python, and pip's way to the packages.
"""

import argparse
import hashlib
import json
import os
import platform
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ENVIRONMENT = HERE / ".venv"
PYTHON = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin") / "python"


def call(*command: object) -> None:
    """Runs a command in the pack, and stops with its status if it fails."""
    if status := subprocess.call([str(part) for part in command], cwd=HERE):
        sys.exit(status)


def require_hash(path: Path, wanted: str) -> None:
    """No code is installed that the manifest does not vouch for."""
    if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != wanted.lower():
        sys.exit(f"{path} does not have the hash {wanted}, so nothing was installed")


def main() -> None:
    parser = argparse.ArgumentParser(description="Verify this pack and reproduce its run.")
    parser.add_argument("--expect", metavar="HASH", help="the run's manifest hash, from its owner")
    expect = parser.parse_args().expect
    run_id = json.loads((HERE / "pack.json").read_bytes())["runs"][-1]
    run = HERE / "runs" / run_id
    require_hash(run / "manifest.json", expect or (run / "manifest.sha256").read_text()[:64])
    manifest = json.loads((run / "manifest.json").read_bytes())
    kept = [file for file in manifest["outputs"] if file["path"].startswith("software/")]
    for file in kept:
        require_hash(run / file["path"], file["sha256"])
    software = (run if kept else HERE) / "software"
    (wheel,) = software.glob("*.whl")
    then = manifest["versions"].get("python", "")
    if then.split(".")[:2] != list(platform.python_version_tuple()[:2]):
        print(f"The run was made on Python {then}; prefer that to this one.", file=sys.stderr)

    print(f"Installing {wheel.name} into {ENVIRONMENT}", file=sys.stderr)
    call(sys.executable, "-m", "venv", "--clear", ENVIRONMENT)
    pip = (PYTHON, "-m", "pip", "install", "-q", "--no-compile", "--disable-pip-version-check")
    pins = ("-c", software / "constraints.txt") if kept else ()
    call(*pip, *pins, "-r", "requirements.txt")
    call(*pip, "--no-deps", "--no-index", wheel)
    lifeval = (PYTHON, "-P", "-m", "pipelines.cli.main")
    call(*lifeval, "verify", "--store", ".", *(("--expect", expect) if expect else ()))
    call(*lifeval, "reproduce", run_id, "--store", ".", "--direct")


if __name__ == "__main__":
    main()
