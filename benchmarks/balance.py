"""Measures a book with bonuses, treaties and two currencies beside the mixed book."""

import argparse
import sys
import tempfile
from pathlib import Path

from measure import in_turns, print_table
from run import Book, by_step

MOST_TIMES, MOST_GB = 1.5, 2.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--work", type=Path, help="keeps the books for the next time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = (options.work or Path(temporary)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        books = [Book(work, kind, options.policies) for kind in ("balance", "mixed")]
        whole, mixed = (book.job for book in books)
        in_turns([whole, mixed], options.repeats)
    header = ["Process", "Seconds", "Fastest to slowest", "Peak GB"]
    print_table(header, [whole.row(), mixed.row()])
    print_table(["Seconds by step", whole.name, mixed.name], by_step(books))
    ratio = whole.seconds / mixed.seconds
    print(f"The book with all three takes {ratio:.2f} times as long as the mixed one.")
    if ratio > MOST_TIMES or max(whole.peaks) > MOST_GB:
        sys.exit(f"the aim is at most {MOST_TIMES:g} times, in {MOST_GB:g} GB")


if __name__ == "__main__":
    main()
