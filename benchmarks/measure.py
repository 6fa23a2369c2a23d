"""Whole processes, timed in turns so that a noisy moment falls on all of them alike."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Case:
    """A command, with what to do before and after each run of it, outside the timing."""

    name: str
    command: Sequence[object]
    before: Callable[[], None] = lambda: None
    after: Callable[[], None] = lambda: None
    times: list[float] = field(default_factory=list)
    peaks: list[float] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)

    def row(self) -> tuple[str, ...]:
        """The name, the median time, the range of times and the highest peak of memory."""
        spread = f"{min(self.times):.2f} to {max(self.times):.2f}"
        return self.name, f"{self.seconds:.2f}", spread, f"{max(self.peaks):.2f}"

    def run(self) -> None:
        self.before()
        # What an earlier case left to write must not be charged to this one.
        os.sync()
        with tempfile.TemporaryFile() as log:
            start = time.perf_counter()
            process = subprocess.Popen(list(map(str, self.command)), stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            self.times.append(time.perf_counter() - start)
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode:
                log.seek(0)
                sys.exit(f"{self.name} failed:\n{log.read().decode(errors='replace')[-3000:]}")
        self.peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9)
        self.after()


def parser_of(purpose: str | None, repeats: int) -> argparse.ArgumentParser:
    """The options that the scripts share."""
    parser = argparse.ArgumentParser(description=purpose)
    parser.add_argument("--policies", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=repeats)
    parser.add_argument("--work", type=Path, help="keeps the books and peers for the next time")
    return parser


@contextmanager
def working_in(kept: Path | None) -> Iterator[Path]:
    """The folder that `--work` names, or else one that is removed afterwards."""
    with tempfile.TemporaryDirectory() as temporary:
        work = (kept or Path(temporary)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        yield work


def in_turns(cases: Sequence[Case], repeats: int) -> None:
    """Runs every case once in each round."""
    for turn in range(repeats):
        for case in cases:
            case.run()
            print(f"{turn + 1}/{repeats} {case.name}: {case.times[-1]:.2f} s", file=sys.stderr)


def call(*command: object) -> str:
    """The output of a command that is not timed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr[-3000:]}")
    return done.stdout


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Prints a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
