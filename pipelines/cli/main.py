"""The `lifeval` command. A command's module is imported only when that command is used."""

import errno
import gc
import io
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from cyclopts import App, CycloptsError, Parameter

from pipelines.cli.tuning import tune_process
from pipelines.job.errors import JobError
from pipelines.store.access import require_local
from pipelines.store.errors import ChangedError
from schemas.errors import InputError, suggestion

COMMANDS = {
    "run": "Value a book and publish the run.",
    "check": "Read and validate everything; value nothing.",
    "init": "Write the sample company, ready to edit and run.",
    "generate": "Write a seeded synthetic book.",
    "runs": "List the store's runs.",
    "sql": "Query the results with DuckDB SQL.",
    "explain": "Show one policy, year by year.",
    "quote": "Show a contract given by policy columns, year by year.",
    "table": "Show how a mortality file is read.",
    "curve": "Show how a curve of interest rates is read.",
    "export": "Write a run's results, or all that reproduces it, to one file.",
    "report": "Write a run's reports again.",
    "diff": "Compare two runs.",
    "verify": "Rehash inputs, outputs and manifests.",
    "reproduce": "Recompute a run from the store alone and compare every figure.",
    "sign": "Mark a run as the booked one of its date.",
    "serve": "Run on a cron schedule.",
    "status": "Say what is due, what ran and what failed.",
}

_DONE, _FAILED, _BAD_INPUT = 0, 1, 2
# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def _version() -> str:
    from importlib.metadata import version

    return version("lifeval")


def _no_address(kind: object, value: object) -> None:
    if isinstance(value, Path):
        require_local(value)


def _app() -> App:
    app = App(
        name="lifeval",
        help="A life insurer's year-end valuation: reserves, premium split and technical gain.",
        version=_version,
        default_parameter=Parameter(validator=_no_address),
        help_format="plaintext",
        result_action="return_value",
        exit_on_error=False,
        print_error=False,
        suppress_keyboard_interrupt=False,
    )
    for place, (name, summary) in enumerate(COMMANDS.items()):
        app.command(f"pipelines.cli.{name}:{name}", name=name, help=summary, sort_key=place)
    return app


def _complain(messages: Iterable[str]) -> None:
    for line in "\n".join(messages).split("\n"):
        # A message quotes users' text, which must not steer the terminal.
        print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line), file=sys.stderr)


def _system_fault(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    # polars passes on the system's words without their number.
    if error.errno in (errno.ENOSPC, errno.EDQUOT) or "No space left" in str(error):
        return f"{place}the disk is full; free some space and try again"
    return f"{place}{error.strerror or error}"


def execute(arguments: Sequence[str]) -> int:
    """Runs one command and gives its exit status."""
    try:
        # cyclopts would import every command to find the nearest name.
        if arguments and arguments[0] not in (*COMMANDS, "--help", "-h", "--version"):
            raise InputError(
                f'unknown command "{arguments[0]}"{suggestion(arguments[0], COMMANDS)}'
            )
        status = _app()(list(arguments))
        sys.stdout.flush()
    except CycloptsError as error:
        command = f" {arguments[0]}" if arguments and arguments[0] in COMMANDS else ""
        _complain([str(error), f"See: lifeval{command} --help"])
        return _BAD_INPUT
    except InputError as error:
        _complain(error.messages)
        # explain is a check of the stored figures, which a changed file fails.
        failed = isinstance(error, ChangedError) and arguments[0] == "explain"
        return _FAILED if failed else _BAD_INPUT
    except JobError as error:
        _complain([str(error)])
        return _FAILED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        if isinstance(error, BrokenPipeError) or "Broken pipe" in str(error):
            # Python flushes once more on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        _complain([_system_fault(error)])
        return _BAD_INPUT
    return status if isinstance(status, int) else _DONE


def main(arguments: Sequence[str] | None = None) -> None:
    """The entry point."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows a pipe would otherwise take only the local code page.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    tune_process()
    status = execute(sys.argv[1:] if arguments is None else arguments)
    # On its way out Python would search all of them once more, several times over.
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
