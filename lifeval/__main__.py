"""The `lifeval` command, and `python -m lifeval`."""

import os
import sys

from lifeval import _ROOT, _clashes


def main() -> None:
    """Runs the command on lifeval's own packages, whatever lies in the user's folder."""
    # Python puts the working folder first for `-m` and `-c`, and so for Prefect's subprocesses.
    os.environ["PYTHONSAFEPATH"] = "1"
    if __name__ == "__main__" and not sys.flags.safe_path:
        first = os.path.realpath(sys.path[0])
        if first == os.path.realpath(os.curdir) != _ROOT:
            del sys.path[0]
    if _clashes():  # through PYTHONPATH, or another installed package
        sys.path.insert(0, _ROOT)
        paths = filter(None, (_ROOT, os.environ.get("PYTHONPATH")))
        os.environ["PYTHONPATH"] = os.pathsep.join(paths)

    from pipelines.cli import main as command

    command.main()


if __name__ == "__main__":
    main()
