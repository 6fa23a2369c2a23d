"""`lifeval init`: the sample company, ready to edit and run."""

import shlex
import shutil
from pathlib import Path

from pipelines.synthetic.folder import new_files

_PACKAGE = Path(__file__).resolve().parents[1]


def init(directory: Path, /) -> None:
    """Write the synthetic sample company, ready to edit and run. No file is overwritten.

    Parameters
    ----------
    directory
        The folder to write to; it is made if need be.
    """
    # A wheel carries the sample inside the package; a checkout has it at the top.
    packaged = _PACKAGE / "sample_data"
    source = packaged if packaged.is_dir() else _PACKAGE.parent / "sample_data"
    # Named one by one, since a checkout's sample may have gained a store.
    tables = sorted(f"tables/{path.name}" for path in (source / "tables").glob("*.csv"))
    policies = [f"{name}-{year}.csv" for name in ("policies", "exits") for year in (2024, 2025)]
    runs = ["run.toml", "run-2025.toml"]
    with new_files(directory, ["README.md", *policies, *tables, *runs]) as staged:
        for name, path in staged.items():
            shutil.copyfile(source / name, path)
    print(f"Wrote the synthetic sample company to {directory}. Value its two year-ends with:")
    for name in runs:
        print(f"  lifeval run {shlex.quote(str(directory / name))}")
