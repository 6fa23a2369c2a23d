"""Measures the plain books beside an earlier commit, by default the last release."""

import shutil
import sys
from pathlib import Path

from measure import Case, call, in_turns, parser_of, print_table, working_in
from run import HERE, Book

RELEASE = "db4dba78e711f3d7af85fd7b14f49521ddc05069"


def checked_out(work: Path, commit: str) -> Path:
    """The commit's own code. It runs on today's packages, so that only our code differs."""
    folder, archive = work / f"code-{commit}", work / "code.tar"
    call("git", "-C", HERE.parent, "archive", "--output", archive, commit)
    shutil.unpack_archive(archive, folder)
    call(sys.executable, "-m", "compileall", "-q", folder)
    return folder


def main() -> None:
    parser = parser_of(__doc__, repeats=5)
    parser.add_argument("--commit", default=RELEASE)
    options = parser.parse_args()
    with working_in(options.work) as work:
        # Not the installed command, which insists on its own packages.
        start = (
            "import sys; sys.path[0] = sys.argv.pop(1); import pipelines.cli.main as x; x.main()"
        )
        earlier = [sys.executable, "-c", start, checked_out(work, options.commit)]
        jobs = []
        for kind in ("endowments", "mixed"):
            # Its run files, since later versions read them and it need not read theirs.
            if not (folder := work / "earlier" / f"{kind}-{options.policies}").exists():
                call(*earlier, "generate", options.policies, "--book", kind, "--out", folder)
            jobs.append(Book(folder.parent, kind, options.policies).job)
        pairs = [(x, Case(options.commit[:7], [*earlier, *x.command[1:]], x.before)) for x in jobs]
        # A book at a time: a run that follows a smaller one finds less memory ready for it.
        for pair in pairs:
            in_turns(pair, options.repeats)
    print_table(
        ["Process", "Seconds", "Fastest to slowest", "Peak GB", "Over the earlier commit"],
        [(*x.row(), f"{x.seconds / pair[1].seconds:.2f}") for pair in pairs for x in pair],
    )


if __name__ == "__main__":
    main()
