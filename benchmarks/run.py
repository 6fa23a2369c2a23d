"""Measures lifeval beside its peers and the floor. Run it with the Python that has lifeval."""

import json
import os
import platform
import shutil
import statistics
import sys
import tomllib
from pathlib import Path

from measure import Case, call, in_turns, parser_of, print_table, working_in

HERE = Path(__file__).resolve().parent
LIFEVAL = Path(sys.executable).with_name("lifeval")
PEERS = {"pyliferisk": "1.12.0", "heavylight": "1.0.11", "gaspatchio": "0.9.0"}
OUTLOOK = """run_off = true
risk = {}
sensitivities = { low = { interest_shift = -0.005 }, heavy = { mortality_factor = 1.15 } }
"""


class Book:
    """A generated book, and the job on it as a case."""

    def __init__(
        self, work: Path, kind: str, policies: int, direct: bool = True, outlook: bool = False
    ) -> None:
        self.folder = work / f"{kind}-{policies}"
        self.store = work / f"store-{kind}-{policies}-{direct}-{outlook}"
        self.steps: list[dict[str, float]] = []
        if not self.folder.exists():
            call(LIFEVAL, "generate", policies, "--book", kind, "--out", self.folder)
        run_file, name = self.folder / "run.toml", f"lifeval, {policies:,} {kind}"
        if outlook:
            settings = OUTLOOK + run_file.read_text(encoding="utf-8")
            run_file, name = self.folder / "outlook.toml", f"{name}, looking ahead"
            run_file.write_text(settings, encoding="utf-8")
        self.job = Case(
            name if direct else f"{name}, through Prefect",
            [LIFEVAL, "run", run_file, "--store", self.store] + ["--direct"] * direct,
            before=lambda: shutil.rmtree(self.store, ignore_errors=True),
            after=self._note_steps,
        )

    def _note_steps(self) -> None:
        (manifest,) = self.store.glob("runs/*/manifest.json")
        self.steps.append(json.loads(manifest.read_text(encoding="utf-8"))["timings"])

    def command(self, name: str, *arguments: object) -> Case:
        return Case(f"lifeval {name}", [LIFEVAL, name, *arguments, "--store", self.store])


def peer(work: Path, name: str, book: Book) -> Case | None:
    """A peer in an environment of its own; None where its Python is not at hand."""
    python = _newer_python() if name == "gaspatchio" else sys.executable
    if python is None:
        print(f"{name} is left out: it needs Python 3.12", file=sys.stderr)
        return None
    own = work / f"venv-{name}" / "bin" / "python"
    if not own.exists():
        call(python, "-m", "venv", own.parents[1])
    call(own, "-m", "pip", "install", "--quiet", f"{name}=={PEERS[name]}")
    settings = tomllib.loads((book.folder / "run.toml").read_text(encoding="utf-8"))
    basis = (settings["bases"]["tariff"]["interest"], settings["valuation_date"].year)
    script = HERE / "peers" / f"with_{name}.py"
    return Case(name, [own, script, book.folder, work / f"{name}.csv", *basis])


def _newer_python() -> str | None:
    if sys.version_info >= (3, 12):
        return sys.executable
    return next(map(str, Path.home().glob(".pyenv/versions/3.12*/bin/python")), None) or (
        shutil.which("python3.12")
    )


def floors(work: Path, book: Book) -> list[Case]:
    """With the store's own compression, and with polars' default."""
    book.job.run()
    book.job.times.clear()
    book.job.peaks.clear()
    book.steps.clear()
    results = work / "results.parquet"
    results.unlink(missing_ok=True)
    call(LIFEVAL, "export", "latest", results, "--store", book.store)
    (work / "floor").mkdir(exist_ok=True)
    script = [sys.executable, HERE / "floor.py", book.folder / "policies.csv", results]
    return [Case(f"floor, {kind}", [*script, work / "floor", kind]) for kind in ("lz4", "zstd")]


def largest_difference(work: Path, name: str, book: Book) -> float:
    """Between a peer's figures and ours, over all policies. One that either lacks counts too."""
    theirs = str(work / f"{name}.csv").replace("'", "''")
    gaps = ", ".join(f"coalesce(abs(a.{x} - b.{x}), 'inf')" for x in ("net_premium", "reserve"))
    query = (
        f"SELECT max(greatest({gaps})) AS gap FROM policy_results a "
        f"FULL JOIN read_csv('{theirs}') b USING (policy_id)"
    )
    return float(call(LIFEVAL, "sql", query, "--store", book.store, "--format", "csv").split()[1])


def measure(work: Path, policies: int, repeats: int) -> None:
    # pip compiles the peers as it installs them, but not a checkout.
    packages = (HERE.parent / name for name in ("pipelines", "schemas", "valuation"))
    call(sys.executable, "-m", "compileall", "-q", *packages)
    kinds = ("endowments", "mixed", "distinct")
    endowments, mixed, distinct = (Book(work, kind, policies) for kind in kinds)
    large, small = Book(work, "mixed", 10 * policies), Book(work, "mixed", 1000)
    flows = [Book(work, "mixed", size, direct=False) for size in (1000, policies)]
    peers = [case for name in PEERS if (case := peer(work, name, endowments))]
    floor = floors(work, mixed)
    ahead, large_ahead = (Book(work, "mixed", n, outlook=True) for n in (policies, 10 * policies))
    total = "SELECT product, sum(reserve) FROM policy_results GROUP BY 1"
    contract = ("product=ENDOWMENT", "basis=assurance_2020", "sex=F", "entry_age=40", "term=20")
    commands = [
        Case("lifeval --help", [LIFEVAL, "--help"]),
        large.command("explain", f"P{9 * policies:08d}"),
        Case(
            "lifeval quote",
            [LIFEVAL, "quote", large.folder / "run.toml", *contract, "sum_assured=1"],
        ),
        large.command("sql", total),
    ]
    jobs = [book.job for book in (mixed, distinct, ahead, small, *flows)]
    # The large book once: its minutes even out the noise by themselves.
    in_turns(once := [large.job, large_ahead.job], 1)
    in_turns(cases := [endowments.job, *peers, *floor, *jobs, *commands], repeats)
    cases += once

    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    print(f"{machine}, medians of {repeats}\n")
    print_table(["Process", "Seconds", "Fastest to slowest", "Peak GB"], [c.row() for c in cases])
    ratios = [
        (endowments.job, min(peers, key=lambda case: case.seconds)),
        *((mixed.job, case) for case in floor),
        (large.job, mixed.job),
        (distinct.job, mixed.job),
        (ahead.job, mixed.job),
        (large_ahead.job, ahead.job),
    ]
    print_table(
        ["Time of", "Over that of", "Ratio"],
        [(a.name, b.name, f"{a.seconds / b.seconds:.2f}") for a, b in ratios],
    )
    books = [endowments, mixed, distinct, large]
    print_table(["Seconds by step", *(book.job.name for book in books)], by_step(books))
    stored = sum(path.stat().st_size for path in large.store.rglob("*") if path.is_file())
    print(f"The store of {10 * policies:,} policies takes {stored / 1e9:.2f} GB.\n")
    gaps = {case.name: largest_difference(work, case.name, endowments) for case in peers}
    print_table(["Peer", "Largest difference"], [(name, f"{x:.1e}") for name, x in gaps.items()])
    if max(gaps.values()) > 1e-6:
        sys.exit("a peer's figures differ from ours")


def by_step(books: list[Book]) -> list[list[str]]:
    rows = {
        step: [statistics.median(run[step] for run in book.steps) for book in books]
        for step in books[0].steps[0]
    }
    rows["start, publish and exit"] = [
        statistics.median(
            whole - sum(steps.values())
            for whole, steps in zip(book.job.times, book.steps, strict=True)
        )
        for book in books
    ]
    return [[step, *(f"{x:.2f}" for x in seconds)] for step, seconds in rows.items()]


def main() -> None:
    options = parser_of(__doc__, repeats=5).parse_args()
    with working_in(options.work) as work:
        measure(work, options.policies, options.repeats)


if __name__ == "__main__":
    main()
