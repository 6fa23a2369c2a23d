"""What a run is asked to do, settled before any slow work: settings, files, last year's run."""

import glob
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from pipelines.analyses.previous import Previous, resolve_previous
from pipelines.job.errors import NotReadyError
from pipelines.job.stored import beside
from pipelines.readers.database.query import bound
from pipelines.readers.run_file import parse_run_file, run_file_bytes
from pipelines.store.access import Access, require_local
from pipelines.store.runs import MANIFEST, list_runs
from pipelines.store.signoffs import read_signoffs
from schemas.errors import InputError, suggestion
from schemas.run_file import RunFile


class Source(NamedTuple):
    """An input file: its role, its name as the run file writes it, and where it is."""

    role: str
    name: str
    path: Path


@dataclass(frozen=True)
class Request:
    """`run_file` holds the very bytes from which `run` was read."""

    run: RunFile
    run_file_name: str
    run_file: bytes
    sources: tuple[Source, ...]
    previous: Previous | None
    store: Path
    keep_faults: bool = True  # in a file of the store's folder `faults`
    reproducing: bool = False
    access: Access = field(default_factory=Access)
    # Patterns of the policy files that may be those of an earlier date. None lets all, and warns.
    may_repeat: tuple[str, ...] | None = None


def settings_of(run: RunFile) -> dict[str, Any]:
    """A run file as the manifest holds it."""
    return run.model_dump(mode="json", by_alias=True, exclude_none=True)


def prepare(run_file: Path, store: Path, valuation_date: date | None = None) -> Request:
    """Reads the run file and finds what it names, or says all that cannot be found."""
    require_local(store)
    content = run_file_bytes(run_file)
    # Value on the settings as the manifest will hold them, so that the store alone reproduces it.
    run = RunFile.model_validate(
        settings_of(parse_run_file(content, str(run_file), valuation_date))
    )
    sources, faults, absent = _sources(run, run_file.absolute().parent)
    faults += _section_faults(run)
    previous = None
    try:
        previous = _previous(run, store.absolute())
    except InputError as error:
        faults += [*error.messages]
    if faults or absent:
        kind = InputError if faults else NotReadyError
        raise kind(*(f"{run_file}: {fault}" for fault in (*absent, *faults)))
    access = _access(run, sources, previous, store)
    return Request(
        run, run_file.name, content, tuple(sources), previous, store.absolute(), access=access
    )


def _section_faults(run: RunFile) -> Iterator[str]:
    """What the sections on exits, claims and the ledger need of the rest of the run file."""
    if run.exits and run.edition < 2:
        yield "exits needs edition = 2, at the top of the file"
    amounts = {f"ledger.{name}": given for name, given in run.ledger or ()}
    amounts["claims.unreported"] = run.claims and run.claims.unreported
    amounts["compare.products"] = run.compare and run.compare.products
    for key, given in amounts.items():
        for name in given if isinstance(given, dict | list) else ():
            if name not in run.products:
                yield f'{key}: unknown product "{name}"{suggestion(name, run.products)}'


def _access(run: RunFile, sources: list[Source], previous: Previous | None, store: Path) -> Access:
    if mode := run.execution.store_mode:
        return Access(int(mode, 8), asked=True)
    if run.policies and run.policies.connection:
        return Access(0o600)  # nothing says who else may see the database
    files = [source.path for source in sources]
    # The bridge shows last year's policies too.
    return Access.of([*files, previous.folder / MANIFEST] if previous else files, store)


def _previous(run: RunFile, store: Path) -> Previous | None:
    signed = read_signoffs(store).whole().booked().get(run.opening_date)
    if signed and run.previous_run == "auto":
        run = run.model_copy(update={"previous_run": signed.run_id})
    if run.previous_run == "latest":
        # On a rerun the store's latest is this very year-end, which nobody means.
        earlier = [r for r in list_runs(store) if r.manifest.valuation_date < run.valuation_date]
        if earlier and earlier[-1].manifest.valuation_date == run.opening_date:
            run = run.model_copy(update={"previous_run": earlier[-1].run_id})
    return resolve_previous(run, store)


def _sources(run: RunFile, folder: Path) -> tuple[list[Source], list[str], list[str]]:
    """The files that are there, the faults, and the files that may yet come."""
    faults: list[str] = []
    absent = []
    policies: dict[tuple[str, Path], Source] = {}
    patterns = run.policies.patterns() if run.policies else []
    if run.policies and run.policies.connection:
        try:
            bound(run.policies.query or "", run.valuation_date)
        except InputError as error:
            faults += error.messages
    elif not patterns:
        faults.append('policies is missing; name the policy file, as in policies = "policies.csv"')
    of_exits = run.exits.patterns() if run.exits else []
    # The exits first, so that a pattern such as *.csv does not take them for policies.
    for role, pattern in (*(("exits", x) for x in of_exits), *(("policies", x) for x in patterns)):
        names = _matches(folder, pattern)
        if not names:
            absent.append(f"{role}: {_absence(folder, pattern)}")
        for name in names:
            # A file that two patterns match is still one file.
            path = beside(folder, name)
            is_exits = ("exits", path.resolve()) in policies
            if not (is_exits and name != pattern):
                policies.setdefault((role, path.resolve()), Source(role, name, path))
            # Only the database file is archived, so rows still in its log would be lost.
            if (log := Path(f"{path}.wal")).exists():
                faults.append(
                    f'{role}: "{name}" has changes waiting in {log.name}; '
                    "close the program that has it open, or run CHECKPOINT in it"
                )
    named = [
        ("table", f"tables.{key}", x) for key, each in run.tables.items() for x in each.files()
    ]
    named += [("curve", f"curves.{key}", x.file) for key, x in run.curves.items() if x.file]
    if isinstance(run.exchange_rates, str):
        named.append(("table", "exchange_rates", run.exchange_rates))
    tables = {}
    for role, key, name in named:
        tables[role, name] = Source(role, name, beside(folder, name))
        if not tables[role, name].path.is_file():
            absent.append(f"{key}: {_absence(folder, name)}")
    return [*policies.values(), *tables.values()], faults, absent


def _matches(folder: Path, pattern: str) -> list[str]:
    if beside(folder, pattern).is_file():
        return [pattern]
    found = map(Path, glob.glob(pattern.replace("\\", "/"), root_dir=folder, recursive=True))
    # Excel keeps ~$name.xlsx beside a workbook that is open.
    return sorted(p.as_posix() for p in found if (folder / p).is_file() and p.name[:2] != "~$")


def _absence(folder: Path, name: str) -> str:
    path = beside(folder, name)
    if path.is_dir():
        return f'"{name}" is a folder; name a file in it'
    return f'no file matches "{name}" (looked for {path})'
