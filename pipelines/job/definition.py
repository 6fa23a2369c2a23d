"""The job: which steps, in which order. `--direct` and the flows differ only in their runner."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.job import ahead, steps
from pipelines.job.archiving import archive
from pipelines.job.context import Job, Shared
from pipelines.job.database import fetch_policies, needs_snapshot
from pipelines.job.errors import NotReadyError
from pipelines.job.faults import Faults
from pipelines.job.loading import Book, load_policies
from pipelines.job.request import Request
from pipelines.job.runner import AT_ONCE, Runner
from pipelines.job.stale import stale_extracts
from pipelines.job.stored import TableError
from pipelines.store.files import sha256_of
from pipelines.store.provenance import code_sha256, package_versions
from pipelines.store.runs import Run, list_runs
from pipelines.store.signoffs import read_signoffs
from pipelines.store.software import commit, keep_software, software_files
from pipelines.store.staging import stage
from schemas.errors import InputError
from schemas.manifest import FigureWarning, Manifest
from schemas.table_source import TableSource


@dataclass(frozen=True)
class Published:
    """A run in the store. `reused` says that it was there already."""

    run: Run
    reused: bool
    seconds: dict[str, float]  # by step
    faults: Faults | None = None


def run_job(request: Request, runner: Runner, force: bool = False) -> Published:
    """Values the book and publishes the run, unless the store has that very run."""
    provenance = (code_sha256, package_versions, software_files)
    with _meanwhile(*provenance), staged(request, runner, request.store) as job:
        _require_fresh(job)
        same = [] if force else _same_runs(job)
        damaged = damaged_files(same[-1]) if same else []
        if same and not damaged:
            return Published(same[-1], True, runner.timings)
        manifest, book = value_book(job, runner)
        warnings = [*manifest.warnings, *_unsigned_opening(request)]
        if damaged:
            file = damaged[0].relative_to(request.store).as_posix()
            warnings.append(
                f"run {same[-1].run_id} of the same inputs is damaged ({file}), so this one was "
                "made; `lifeval verify` lists all that is damaged"
            )
        manifest = manifest.model_copy(update={"warnings": warnings, "commit": commit()})
        with job.staging.flushing():
            keep_software(job.folder)
            runner.call(steps.write_reports, job, manifest)
        manifest = manifest.model_copy(update={"timings": dict(runner.timings)})
        # Another process may publish the same run meanwhile; a damaged one is no substitute.
        run = runner.call(steps.publish, job, manifest, not force and not same, here=True)
        return Published(run, run.run_id != manifest.run_id, runner.timings, book.faults)


def value_book(job: Job, runner: Runner) -> tuple[Manifest, Book]:
    """From archived inputs to controlled results in the staging folder."""
    started_at = datetime.now(UTC)
    tables, book = _load(job, runner)
    calls = [(job, part) for part in book.parts if part.rows]
    shared = Shared(book.rows_read, book.expense_per_policy, {})
    schemes = job.run.profit_sharing or {}
    if any(scheme.method == "pot" for scheme in schemes.values()):
        from valuation.balance.declaration import pots_of

        # Few covers of a part may share a pot, so one process values those of many at once.
        parts = [part for _, part in calls]
        tasks = len(parts) if runner.spreads else min(len(parts), AT_ONCE)
        groups = [(job, parts[first::tasks], shared.expenses) for first in range(tasks)]
        tallies = runner.map(steps.tally_pots, groups)
        shared = shared._replace(pots=pots_of(tallies, schemes))
    with _meanwhile(_load_reports):
        valued = runner.map(steps.value_partition, [(*call, shared) for call in calls])
    if job.run.looks_ahead:
        runner.map(ahead.look_ahead, calls)
    checks, crossed = [], []
    if job.run.reinsurance:
        from pipelines.job.ceding import cede_book

        checks.append(cede_book(job, shared, runner))
    if job.run.reinsurance and job.run.best_estimate:
        runner.map(ahead.project_partition, calls)
    if runner.spreads and job.request.previous:
        from pipelines.job.spread_bridge import cross

        crossed = cross(job, runner)
    findings = runner.call(steps.analyse, job, shared, valued, checks, crossed)
    return runner.call(steps.apply_controls, job, started_at, tables, book, valued, findings), book


def check_inputs(request: Request, runner: Runner) -> tuple[Job, steps.Tables, Book]:
    """The steps up to the valuation, in a temporary folder."""
    with staged_aside(request, runner) as job:
        return job, *_load(job, runner)


@contextmanager
def staged(request: Request, runner: Runner, store: Path) -> Iterator[Job]:
    """A job with its inputs archived, in a folder of `store` that is removed afterwards."""
    with stage(store, request.run.valuation_date, request.access) as staging:
        runner.begin(staging)
        if needs_snapshot(request):
            # Here, so that the password travels to no cluster.
            snapshot = runner.call(fetch_policies, request, staging, runner.secret, here=True)
            request = replace(request, sources=(snapshot, *request.sources))
        yield Job(request, staging, archive(request, staging, runner))


@contextmanager
def staged_aside(request: Request, runner: Runner) -> Iterator[Job]:
    """The same outside the store, which may be read-only."""
    with (
        TemporaryDirectory(prefix="lifeval-") as place,
        staged(request, runner, Path(place)) as job,
    ):
        yield job


@contextmanager
def _meanwhile(*works: Callable[[], object]) -> Iterator[None]:
    """Fills caches in the gaps that a step leaves. What fails here fails again in its turn."""
    with ThreadPoolExecutor(1) as aside:
        for work in works:
            aside.submit(work)
        yield


def _load_reports() -> None:
    from pipelines.reports import write

    write.get_ready()


def _load(job: Job, runner: Runner) -> tuple[steps.Tables, Book]:
    try:
        tables = runner.call(steps.load_tables, job)
    except TableError as error:
        refusal = error
    else:
        book = _book(job, runner)
        stale = map(FigureWarning, stale_extracts(job.request, job.inputs).values())
        return tables, replace(book, warnings=[*stale, *book.warnings])
    raise InputError(*refusal.messages, *_policy_faults(job, refusal.names, runner))


def _book(job: Job, runner: Runner) -> Book:
    if runner.spreads:
        from pipelines.job.spread_loading import load

        if book := load(job, runner):
            return book
    return runner.call(load_policies, job, runner.step_progress())


def _policy_faults(job: Job, unread: list[str], runner: Runner) -> tuple[str, ...]:
    """The faults that the policies have whatever the unread tables hold, for the same pass."""
    any_age = TableSource(law="constant_force", mu=0.01)
    tables = job.run.tables | dict.fromkeys(unread, any_age)
    run = job.run.model_copy(update={"tables": tables})
    trial = replace(job, request=replace(job.request, run=run))
    try:
        book = runner.call(load_policies, trial, runner.step_progress())
    except InputError as error:
        return error.messages
    return tuple(book.faults.lines()) if book.faults else ()


def _require_fresh(job: Job) -> None:
    if (patterns := job.request.may_repeat) is not None:
        stale = stale_extracts(job.request, job.inputs)
        if faults := [stale[n] for n in stale if not any(fnmatch(n, p) for p in patterns)]:
            raise NotReadyError(*faults)


def _same_runs(job: Job) -> list[Run]:
    wanted = steps.fingerprint_of(job)
    same = [run for run in list_runs(job.request.store) if run.manifest.fingerprint == wanted]
    return sorted(same, key=lambda run: run.signoff is not None)


def _unsigned_opening(request: Request) -> list[str]:
    signed = read_signoffs(request.store).booked().get(request.run.opening_date)
    if not signed or not request.previous or request.previous.run_id == signed.run_id:
        return []
    return [
        f"previous_run is {request.previous.run_id}, but the booked run of that date is "
        f'{signed.run_id}; previous_run = "auto" takes the booked one'
    ]


def damaged_files(run: Run) -> list[Path]:
    """The run's inputs and outputs that are missing or no longer have their hash."""
    store, manifest = run.folder.parent.parent, run.manifest
    files = {store / item.path: item.sha256 for item in manifest.inputs}
    files |= {run.folder / item.path: item.sha256 for item in manifest.outputs}
    return [path for path, sha in files.items() if not path.is_file() or sha256_of(path) != sha]
