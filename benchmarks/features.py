"""Measures books with histories, a whole balance sheet and sickness beside the mixed book."""

import argparse
import sys
import tempfile
from pathlib import Path

from measure import in_turns, print_table
from run import Book, by_step

# By book: at most so many times the mixed book's time, and so many GB.
AIMS = {"histories": (1.5, 1.5), "balance": (1.5, 2.0), "sickness": (2.0, 1.5)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--work", type=Path, help="keeps the books for the next time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = (options.work or Path(temporary)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        mixed, *books = (Book(work, kind, options.policies) for kind in ("mixed", *AIMS))
        in_turns(jobs := [book.job for book in (mixed, *books)], options.repeats)
    rows = [(*job.row(), f"{job.seconds / mixed.job.seconds:.2f}") for job in jobs]
    print_table(["Process", "Seconds", "Fastest to slowest", "Peak GB", "Over mixed"], rows)
    for book in books:
        print_table(["Seconds by step", book.job.name], by_step([book]))
    missed = [
        f"{kind}: the aim is at most {times:g} times, in {most:g} GB"
        for (kind, (times, most)), job in zip(AIMS.items(), jobs[1:], strict=True)
        if job.seconds > times * mixed.job.seconds or max(job.peaks) > most
    ]
    if missed:
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()
