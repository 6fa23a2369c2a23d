"""Sets up lifeval in .venv with pinned versions, then values the sample company or runs the tests.

python3 bootstrap.py sample [options of lifeval run]
python3 bootstrap.py test [options of pytest]
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
TOOLS = VENV / ("Scripts" if os.name == "nt" else "bin")
PACKAGES = ("lifeval", "pipelines", "schemas", "valuation")


def call(*command: object) -> None:
    """Runs a command in the checkout, and stops with its status if it fails."""
    status = subprocess.call([str(part) for part in command], cwd=ROOT)
    if status:
        sys.exit(status)


def install(target: str) -> None:
    """Installs the project unless this very set of requirements is there already."""
    wanted = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = VENV / f"installed-{hashlib.sha256(wanted + f'{target}{ROOT}'.encode()).hexdigest()}"
    if stamp.exists():
        return
    print(f"Installing into {VENV}; this takes a minute or two, once.", file=sys.stderr)
    if not (TOOLS / "pip").with_suffix(".exe" if os.name == "nt" else "").exists():
        call(sys.executable, "-m", "venv", VENV)
    # Without compiled bytecode, Prefect's embedded server takes three times as long to start.
    options = ("--quiet", "--compile", "--disable-pip-version-check", "-c", "constraints.txt")
    call(TOOLS / "python", "-m", "pip", "install", *options, "-e", target)
    call(TOOLS / "python", "-m", "compileall", "-q", *PACKAGES)
    stamp.touch()


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("lifeval needs Python 3.11 or later")
    if arguments[:1] == ["sample"]:
        install(".")
        call(TOOLS / "lifeval", "run", "sample_data/run.toml", *arguments[1:])
    elif arguments[:1] == ["test"]:
        install(".[test,lint]")
        call(TOOLS / "python", "-m", "pytest", "-n", "auto", *arguments[1:])
    else:
        print(__doc__, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main(sys.argv[1:])
