import os
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")

if "PYTEST_XDIST_WORKER" in os.environ:
    # There is a worker for each core. The commands that tests start still take all the cores.
    with mock.patch.dict(os.environ, POLARS_MAX_THREADS="1", OPENBLAS_NUM_THREADS="1"):
        import_module("numpy")
        import_module("polars").thread_pool_size()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The tests of the store and of accidents to it. No other opens the catalogue that a run writes.
WITH_CATALOGUE = ("audit", "flows", "python", "store", "test_access", "test_faults", "test_run")


def pytest_collection_modifyitems(items):
    """A worker takes a whole file, for its fixtures, and all the flows, for their servers.

    The flows take longest, and so go first.
    """
    for item in items:
        group = "flows" if item.path.parent.name == "flows" else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: item.path.parent.name != "flows")


@pytest.fixture(scope="module", autouse=True)
def _catalogue_only_where_it_is_tested(request):
    with pytest.MonkeyPatch.context() as patch:
        if {request.path.parent.name, request.path.stem}.isdisjoint(WITH_CATALOGUE):
            patch.setattr("pipelines.store.catalogue._build", lambda path, runs: path.touch())
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of outside cases and files, which a user's clone does not have."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the outside cases are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def sample_run(tmp_path_factory):
    """The sample company's second year-end, run as a user would, once for all workers."""
    from pipelines.cli.main import execute
    from pipelines.store.runs import find_run

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "sample-company"
    with FileLock(folder.with_suffix(".lock")):
        if not (done := folder.with_suffix(".done")).exists():
            assert execute(["init", str(folder)]) == 0
            for name in ("run.toml", "run-2025.toml"):
                store = ["--store", str(folder / "store")]
                assert execute(["run", str(folder / name), "--direct", *store]) == 0
            done.touch()
    return find_run(folder / "store")
