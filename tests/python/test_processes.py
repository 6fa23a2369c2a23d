"""What an import loads, and a user's own modules under the names of our packages."""

import os
import subprocess
import sys

import pytest

from tests.job.company import PATIENCE, ROOT, Company

THEIRS = "raise SystemExit('the module of the user ran')\n"


def python(folder, *arguments, **env):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(ROOT), "PYTHONSAFEPATH": "", **env},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


@pytest.fixture
def crowded(tmp_path):
    (tmp_path / "pipelines").mkdir()
    for name in ("schemas.py", "valuation.py", "pipelines/__init__.py"):
        (tmp_path / name).write_text(THEIRS)
    return tmp_path


def test_the_import_loads_nothing_and_a_direct_run_no_prefect(tmp_path):
    Company.at(tmp_path)
    script = (
        "import sys, os, threading; before = dict(os.environ); import lifeval;"
        "heavy = {'polars', 'duckdb', 'pydantic', 'numpy', 'prefect', 'pipelines'};"
        "print(heavy & set(sys.modules), threading.active_count(), before == os.environ);"
        "print(lifeval.run('company/run.toml').complete, 'prefect' in sys.modules)"
    )
    done = python(tmp_path, "-c", script)
    assert done.stdout.splitlines() == ["set() 1 True", "True False"], done.stderr


def test_python_names_each_clash(crowded):
    done = python(crowded, "-c", "import lifeval; lifeval.Life")
    last = done.stderr.splitlines()[-1]
    assert last.startswith("ImportError")
    for name in ("schemas.py", "valuation.py", "pipelines/__init__.py"):
        assert f"{crowded / name} hides" in last


def test_a_plain_folder_of_that_name_is_no_clash(tmp_path):
    (tmp_path / "valuation").mkdir()
    done = python(tmp_path, "-c", "import lifeval; print(lifeval.Interest(0.5))")
    assert done.stdout == "Interest(rate=0.5)\n", done.stderr


def test_the_command_ignores_every_module_in_the_working_folder(crowded):
    (crowded / "cyclopts.py").write_text(THEIRS)
    done = python(crowded, "-m", "lifeval", "init", "company")
    assert done.returncode == 0, done.stderr
    assert (crowded / "company/run.toml").is_file()


def test_so_does_prefects_server_even_with_that_folder_on_the_path(crowded):
    company = Company.at(crowded)
    env = {
        "PYTHONPATH": os.pathsep.join([".", str(ROOT)]),
        "PREFECT_HOME": str(crowded / "prefect-home"),
        "PREFECT_API_URL": "",
    }
    done = python(crowded, "-m", "lifeval", "run", company.run_file, **env)
    assert done.returncode == 0, done.stderr
    assert len(company.runs()) == 1
