"""`lifeval generate`: a synthetic book of any size."""

import shlex
from pathlib import Path
from typing import Literal

from schemas.errors import InputError


def generate(
    n: int,
    /,
    *,
    out: Path,
    seed: int = 0,
    book: Literal["mixed", "endowments", "distinct", "histories", "balance", "sickness"] = "mixed",
) -> None:
    """Write a seeded synthetic book: run.toml, policies.csv and tables. No file is overwritten.

    Parameters
    ----------
    n
        How many policies; in the book histories, how many covers.
    out
        The folder to write to; it is made if need be.
    seed
        The same seed and number give the same book.
    book
        mixed has several lives, causes and costs; endowments is a plain yearly book; distinct is
        mixed with a mortality factor of its own for every policy, so that no work is shared;
        histories adds riders, increases and alterations to mixed; balance adds bonuses,
        reinsurance and a second currency; sickness has income, illness, waiver and care.
    """
    if n < 1:
        raise InputError(f"the number of policies is {n}; expected 1 or more")
    if seed < 0:
        raise InputError(f"--seed is {seed}; expected 0 or more")

    from rich.console import Console
    from rich.progress import Progress

    from pipelines.synthetic.books import write_book

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Drawing policies", total=n)
        write_book(out, n, seed, book, lambda rows: progress.advance(task, rows))
    print(f"Wrote {n:,} synthetic policies to {out}. Value them with:")
    print(f"  lifeval run {shlex.quote(str(out / 'run.toml'))}")
