"""Measures books with histories, a whole balance sheet and sickness beside the mixed book."""

import sys

from measure import in_turns, parser_of, print_table, working_in
from run import Book, by_step

# By book: at most so many times the mixed book's time, and so many GB.
AIMS = {"histories": (1.5, 1.5), "balance": (1.5, 2.0), "sickness": (2.0, 1.5)}


def main() -> None:
    options = parser_of(__doc__, repeats=3).parse_args()
    with working_in(options.work) as work:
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
