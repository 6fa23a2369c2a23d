import gc
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parents[1]

os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")

gc.set_threshold(50_000)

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

# The reports and the catalogue take half of a small run. By folder or file: the tests of figures
# and readers, which leave reports to the others, and the only tests that open the catalogue.
WITHOUT_REPORTS = (
    *("analyses", "explain", "history", "tables", "test_whole_runs", "test_controls"),
    *("test_spoiled_formulas", "test_spread"),
)
WITH_CATALOGUE = ("python", "test_access", "test_faults", "test_sign", "test_staging", "test_views")


def pytest_collection_modifyitems(items):
    """A worker takes a whole file, for its fixtures, and all the flows, for their servers.

    The flows take longest, and so go first.
    """
    for item in items:
        group = "flows" if item.path.parent.name == "flows" else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: item.path.parent.name != "flows")
    gc.freeze()  # or every collection of garbage would search all the tests


@pytest.fixture(scope="module", autouse=True)
def _only_the_outputs_under_test(request):
    names = {*request.path.resolve().relative_to(ROOT / "tests").parts, request.path.stem}
    with pytest.MonkeyPatch.context() as patch:
        if not names.isdisjoint(WITHOUT_REPORTS):
            patch.setattr("pipelines.reports.write.write_reports", lambda run, sums: [])
        if names.isdisjoint(WITH_CATALOGUE):
            patch.setattr("pipelines.store.catalogue._build", lambda path, runs: path.touch())
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of outside cases and files, which a user's clone does not have."""
    folder = ROOT.parent / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the outside cases are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def sample_run(tmp_path_factory):
    """The sample company's second year-end, run as a user would, once for all workers."""
    from pipelines.store.runs import find_run

    def lifeval(*arguments):
        subprocess.run([sys.executable, "-m", "lifeval", *arguments], check=True, cwd=ROOT)

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "sample-company"
    with FileLock(folder.with_suffix(".lock")):
        if not (done := folder.with_suffix(".done")).exists():
            lifeval("init", folder)
            for name in ("run.toml", "run-2025.toml"):
                lifeval("run", folder / name, "--direct", "--store", folder / "store")
            done.touch()
    return find_run(folder / "store")
