"""store/lifeval.duckdb: the views, for SQL tools other than ours. It holds no data of its own."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
from filelock import Timeout

from pipelines.store.access import Access
from pipelines.store.connections import small_database, two_at_a_time
from pipelines.store.descriptions import VIEWS
from pipelines.store.files import store_lock, sync
from pipelines.store.runs import MANIFEST, DamagedStoreError, Run, list_runs
from pipelines.store.views import create_view, literal

CATALOGUE = "lifeval.duckdb"
# For which place and runs the catalogue was written. Beside it, as a client may have it locked.
_STAMP = ".catalogue"
# Old clients can read this format. A draft needs no log to recover from.
_OPTIONS = "(STORAGE_VERSION 'v1.0.0', RECOVERY_MODE 'no_wal_writes')"


def refresh_catalogue(store: Path) -> bool:
    """Write the catalogue again if the store has moved or changed; whether it is now current.

    A store that is read-only, full or busy keeps the one that it has: nothing of ours needs it.
    """
    store = store.resolve()
    try:
        if _is_current(store, list_runs(store)):
            return True
        with store_lock(store).acquire(timeout=2):
            return write_catalogue(store, list_runs(store))
    except (OSError, Timeout):
        return False


def write_catalogue(store: Path, runs: Sequence[Run]) -> bool:
    """The same, for a caller who holds the store's lock. Open connections keep the old file."""
    draft = store / "staging" / "catalogue"
    try:
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(0o700, parents=True)
        # It shows every run's totals, and warnings that name policies.
        access = Access.of((run.folder / MANIFEST for run in runs), store)
        # Elsewhere first: DuckDB cannot write a database whose path holds a question mark.
        with TemporaryDirectory(prefix="lifeval-") as folder:
            _build(Path(folder, CATALOGUE), runs)
            shutil.copyfile(Path(folder, CATALOGUE), draft / CATALOGUE)
        access.apply(draft / CATALOGUE)
        sync(draft / CATALOGUE)
        # A client's unfinished changes to the old file must not be replayed on the new one.
        (store / f"{CATALOGUE}.wal").unlink(missing_ok=True)
        (draft / CATALOGUE).replace(store / CATALOGUE)
        access.create(draft / _STAMP).write_bytes(_stamp(store, runs))
        (draft / _STAMP).replace(store / _STAMP)
    except (OSError, duckdb.Error):
        return False
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return True


def _build(path: Path, runs: Sequence[Run]) -> None:
    runs = [run.unhashed() for run in runs]  # the views hold only the parts' names

    def create(connection: duckdb.DuckDBPyConnection, name: str) -> None:
        # A view of a damaged run is left out, so that a query of it fails.
        with suppress(DamagedStoreError):
            create_view(connection, name, runs[-1], runs)
            # Comments on the columns too would double the time; `descriptions` has them.
            connection.execute(f"COMMENT ON VIEW {name} IS {literal(VIEWS[name].description)}")

    with small_database(literal(path), _OPTIONS) as connect:
        two_at_a_time(connect, create, VIEWS if runs else ())
        with connect() as connection:
            connection.execute("CHECKPOINT")


def _is_current(store: Path, runs: Sequence[Run]) -> bool:
    present = (store / CATALOGUE).is_file() and (store / _STAMP).is_file()
    return present and (store / _STAMP).read_bytes() == _stamp(store, runs)


def _stamp(store: Path, runs: Sequence[Run]) -> bytes:
    states = (f"{run.manifest_sha256} {run.signoff and run.signoff.sequence}" for run in runs)
    return b"\n".join([bytes(store.resolve()), *(state.encode() for state in states)])
