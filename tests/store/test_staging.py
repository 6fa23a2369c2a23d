import errno
import hashlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import pytest

from pipelines.audit.verify import verify_store
from pipelines.store import inputs
from pipelines.store.parts import write_part
from pipelines.store.runs import find_run, list_runs
from pipelines.store.staging import stage
from schemas.errors import InputError
from tests.store.building import YEAR_END, manifest_of, publish, results

# Kills itself, with no chance to tidy up, just before or after the nth rename within the store.
KILLED = """
import os, signal, sys
from pathlib import Path
from tests.store.building import publish

left = int(sys.argv[2])
def fatal(rename):
    def step():
        global left
        left -= 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)
    return lambda *arguments: (step(), rename(*arguments), step())[1]
os.rename, os.replace = fatal(os.rename), fatal(os.replace)
publish(Path(sys.argv[1]), {"K": 7.0}, views={"policies": []})
"""


def assert_whole_and_tidy(store):
    assert verify_store(store).findings == []
    assert list((store / "staging").iterdir()) == []
    used = {store / item.path for run in list_runs(store) for item in run.manifest.inputs}
    assert set(store.glob("inputs/*/*")) == used
    assert set(store.glob("inputs/*")) == {path.parent for path in used}


def test_an_input_is_archived_once_byte_for_byte(store, tmp_path):
    content = os.urandom(2_500_000)
    source = tmp_path / "my book.csv"
    source.write_bytes(content)
    publish(store, source=source)
    run = publish(store, source=source)
    copy = store / "inputs" / hashlib.sha256(content).hexdigest() / "my book.csv"
    assert list(store.glob("inputs/*/*")) == [copy] == [run.input_path(run.manifest.inputs[0])]
    assert copy.read_bytes() == content


@pytest.mark.parametrize("content", [b"y" * 100, b"x" * 101, b"x", None])
def test_an_input_that_changes_while_it_is_read_is_refused(store, tmp_path, monkeypatch, content):
    source = tmp_path / "book.csv"
    source.write_bytes(b"x" * 100)
    os.utime(source, (0, 0))

    class Meddling:
        def update(self, chunk):
            source.unlink(missing_ok=True) if content is None else source.write_bytes(content)

    with monkeypatch.context() as patch, stage(store, YEAR_END) as staging:
        patch.setattr(inputs, "CHUNK", 10)
        patch.setattr(inputs.hashlib, "sha256", Meddling)
        with pytest.raises(InputError, match=r"book\.csv changed while it was being read"):
            staging.archive(source, "policies", "book.csv")
    assert_whole_and_tidy(store)


def test_the_manifest_lists_every_file_with_its_hash_and_rows(store):
    run = publish(store)
    assert [(output.path, output.rows) for output in run.manifest.outputs] == [
        ("report.html", None),
        ("policies/part-00000.parquet", 2),
        ("policies/part-00001.parquet", 1),
        ("policy_results/part-00000.parquet", 2),
        ("policy_results/part-00001.parquet", 1),
    ]
    for output in run.manifest.outputs:
        assert hashlib.sha256((run.folder / output.path).read_bytes()).hexdigest() == output.sha256
    assert list(run.folder.rglob(".*")) == []
    assert find_run(store) == run


def test_a_part_written_again_is_recorded_as_it_was_written_last(store):
    frame = results({"A": 1.0, "B": 2.0})
    with stage(store, YEAR_END) as staging:
        write_part(staging.folder, "policy_results", 0, frame)
        write_part(staging.folder, "policy_results", 0, frame.head(1))
        run = staging.publish(manifest_of(staging, frame))
    assert [output.rows for output in run.manifest.outputs] == [1]
    assert_whole_and_tidy(store)


def test_a_part_cut_or_lost_before_publishing_stops_the_run(store):
    frame = results({"A": 1.0})
    for harm in (lambda path: path.write_bytes(b"PAR1"), Path.unlink):
        with stage(store, YEAR_END) as staging:
            harm(staging.folder / write_part(staging.folder, "policy_results", 0, frame).path)
            with pytest.raises(InputError, match="damaged"):
                staging.publish(manifest_of(staging, frame))
    assert list_runs(store) == []


def test_latest_is_the_last_published_and_a_prefix_must_be_unique(store):
    first, second = publish(store), publish(store)
    last = publish(store, valuation_date=date(2024, 12, 31))
    assert list_runs(store) == [first, second, last]
    assert find_run(store, "latest") == find_run(store, "2024") == last
    with pytest.raises(InputError, match="is the start of 2 run ids"):
        find_run(store, "2025")
    for name in ("2023", "", "*", ".."):
        with pytest.raises(InputError, match="there is no run"):
            find_run(store, name)


def test_runs_at_once_make_one_chain_and_leave_a_live_run_alone(store):
    frame = results({"A": 1.0})
    with stage(store, YEAR_END) as slow:
        write_part(slow.folder, "policy_results", 0, frame)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: publish(store), range(4)))
        assert len(list_runs(store)) == 4
        slow.publish(manifest_of(slow, frame))
    runs = list_runs(store)
    hashes = [hashlib.sha256((r.folder / "manifest.json").read_bytes()).hexdigest() for r in runs]
    assert [run.manifest.previous_manifest_sha256 for run in runs] == [None, *hashes[:-1]]
    assert runs[-1].run_id == slow.run_id
    assert_whole_and_tidy(store)


def test_reuse_gives_the_run_that_was_published_in_the_meantime(store):
    with stage(store, YEAR_END) as slow:
        first = publish(store, fingerprint="same")
        manifest = manifest_of(slow, results({}), fingerprint="same")
        assert slow.publish(manifest, reuse=True) == first
    assert list_runs(store) == [first]


# The renames are: the input's copy, a part, its hash, the input into the store, the run itself.
@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
@pytest.mark.parametrize(("moment", "published"), [(3, 0), (7, 0), (9, 0), (10, 1), (13, 1)])
def test_a_killed_run_is_whole_or_invisible_and_the_next_one_clears_up(store, moment, published):
    command = [sys.executable, "-c", KILLED, str(store), str(moment)]
    assert subprocess.run(command, cwd=Path(__file__).parents[2], check=False).returncode == -9
    assert list((store / "staging").iterdir())
    assert len(list_runs(store)) == published
    assert verify_store(store).findings == []
    publish(store)
    assert_whole_and_tidy(store)
    assert sorted(path.name for path in store.glob(".*")) == [".catalogue", ".lock"]


@pytest.mark.parametrize("fails_at", range(1, 19, 2))
def test_a_disk_that_fills_while_publishing_leaves_the_store_whole(store, monkeypatch, fails_at):
    calls = iter(range(1, 1000))

    def fsync(descriptor):
        if next(calls) >= fails_at:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        try:
            reported = [publish(store)]
        except OSError:
            reported = []
    assert list_runs(store) == reported
    assert_whole_and_tidy(store)


# A limit on the size of files fails a write just where a full disk would.
CRAMPED = """
import errno, resource, sys
from pathlib import Path
from pipelines.cli.main import execute
from pipelines.store.parts import write_part
from tests.store.building import results

store, frame = Path(sys.argv[1]), results({str(n): n / 7 for n in range(3000)})
size = write_part(store.parent, "whole", 0, frame).size
for limit in range(size - 1, 0, -size // 25):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    try:
        sys.exit(str(write_part(store.parent, "cut", 0, frame)))
    except OSError as error:
        assert "too large" in str(error), error
resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
for name in ("a.parquet", "a.csv", "a.xlsx", "a.zip"):
    target = store.parent / "cut" / name
    assert execute(["export", "latest", str(target), "--store", str(store)]) == 2, name
"""


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_part_or_export_that_does_not_fit_is_the_system_s_error_and_leaves_no_file(store):
    publish(store)
    command = [sys.executable, "-B", "-c", CRAMPED, str(store)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert list((store.parent / "cut").iterdir()) == []


def test_a_store_of_a_newer_format_is_refused(store, lifeval):
    (publish(store).folder / "manifest.json").write_text('{"format_version": 2}')
    for command in (["runs"], ["verify"], ["sql", "select 1"], ["diff", "latest", "latest"]):
        status, _, err = lifeval(*command)
        assert status == 2
        assert "store format 2" in err
        assert "Upgrade lifeval" in err
    with pytest.raises(InputError, match="store format 2"):
        publish(store)


def test_a_path_that_is_no_store_is_refused_and_left_alone(store, lifeval):
    for command in (["runs"], ["verify"], ["sql", "select 1"]):
        status, _, err = lifeval(*command)
        assert (status, "there is no store" in err) == (2, True)
    assert not store.exists()


def test_a_published_workbook_is_read_only(store):
    with stage(store, YEAR_END) as staging:
        (staging.folder / "report.xlsx").write_bytes(b"PK")
        run = staging.publish(manifest_of(staging, results({})))
    assert not (run.folder / "report.xlsx").stat().st_mode & 0o222
