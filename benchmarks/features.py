"""Measures books with histories, a whole balance sheet and sickness beside the mixed book."""

import sys

from measure import in_turns, parser_of, print_table, working_in
from run import Book, by_step

# By book: at most so many times the mixed book's time, and so many GB.
AIMS = {"histories": (1.5, 1.5), "balance": (1.5, 2.0), "sickness": (2.0, 1.5)}


def main() -> None:
    parser = parser_of(__doc__, repeats=3)
    parser.add_argument("--large", action="store_true", help="also ten times the balance book")
    options = parser.parse_args()
    with working_in(options.work) as work:
        mixed, *books = (Book(work, kind, options.policies) for kind in ("mixed", *AIMS))
        in_turns(jobs := [book.job for book in (mixed, *books)], options.repeats)
        large = [Book(work, "balance", 10 * options.policies).job] if options.large else []
        in_turns(large, 1)
    rows = [(*job.row(), f"{job.seconds / mixed.job.seconds:.2f}") for job in (*jobs, *large)]
    print_table(["Process", "Seconds", "Fastest to slowest", "Peak GB", "Over mixed"], rows)
    for book in books:
        print_table(["Seconds by step", book.job.name], by_step([book]))
    missed = [
        f"{kind}: the aim is at most {times:g} times, in {most:g} GB"
        for (kind, (times, most)), job in zip(AIMS.items(), jobs[1:], strict=True)
        if job.seconds > times * mixed.job.seconds or max(job.peaks) > most
    ]
    most = AIMS["balance"][1]
    missed += [f"{job.name}: the aim is {most:g} GB" for job in large if max(job.peaks) > most]
    if missed:
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()
