"""A pack stands alone: it installs the very code that made its run."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from zipfile import ZipFile

import pytest

from pipelines.store.provenance import code_sha256
from tests.audit.test_damage import flip_a_bit
from tests.job.company import PATIENCE, ROOT, company, lifeval, run  # noqa: F401

# ruff: noqa: F811


def without_an_index(tmp_path):
    """pip finds the pinned packages installed already, all but lifeval, and so fetches nothing."""
    packages = tmp_path / "packages"
    packages.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "lifeval" not in entry.name and entry.name not in ("pipelines", "schemas", "valuation"):
            (packages / entry.name).symlink_to(entry)
    return {"PYTHONPATH": str(packages), "PIP_NO_INDEX": "1"}


def test_one_command_in_an_empty_folder_reproduces_the_run(company, run, lifeval, tmp_path):
    run()
    (published,) = company.runs()
    lifeval("export", "latest", tmp_path / "pack.zip")
    desk = tmp_path / "auditor's desk"
    shutil.unpack_archive(tmp_path / "pack.zip", desk)
    shutil.rmtree(company.store)
    shutil.rmtree(company.folder)
    readme = (desk / "README.txt").read_text()
    assert code_sha256()[:12] in readme
    if (ROOT / ".git").exists():
        head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
        assert f"commit {head}" in readme
    assert all("==" in line for line in (desk / "requirements.txt").read_text().split())

    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if not os.environ.get("LIFEVAL_TEST_INDEX"):
        env |= without_an_index(tmp_path)

    def reproduce(expect):
        command = [sys.executable, "reproduce.py", "--expect", expect]
        return subprocess.run(
            command, cwd=desk, env=env, capture_output=True, text=True, timeout=PATIENCE
        )

    assert "nothing was installed" in reproduce("0" * 64).stderr
    done = reproduce(published.manifest_sha256)
    assert done.returncode == 0, done.stderr
    # Any other source or package would be named before the verdict.
    assert " and is now " not in done.stdout
    assert done.stdout.endswith(f"Run {published.run_id}: identical\n")
    assert list(desk.glob(".venv/**/site-packages/valuation/__init__.py"))

    flip_a_bit(next(desk.glob("runs/*/software/*.whl")))
    assert "nothing was installed" in reproduce(published.manifest_sha256).stderr


def test_the_pack_of_a_run_that_kept_no_code_says_so(lifeval, tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/store-0.1.0.zip", tmp_path / "old")
    assert lifeval("export", "latest", tmp_path / "pack.zip", store=tmp_path / "old").status == 0
    with ZipFile(tmp_path / "pack.zip") as pack:
        assert "is NOT that version" in pack.read("README.txt").decode()
        assert len([name for name in pack.namelist() if name.endswith(".whl")]) == 1


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout")
def test_a_built_wheel_knows_its_commit(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT).strip()
    with ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert wheel.read("pipelines/commit.txt").removesuffix(b"+changes") == head
