"""The job as a cluster cuts it up, against the job in one pass."""

import hashlib
import pickle
from unittest import mock

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pipelines.analyses import buckets
from pipelines.balance import reinsurance
from pipelines.job import definition, loading, spread_loading
from pipelines.job.request import prepare
from pipelines.job.runner import Runner
from pipelines.readers.policies import text_files, typed_files
from pipelines.store.parts import read_part, scan_parts
from schemas.errors import InputError
from tests.history.office import PREVIOUS, Office, left, row
from tests.job.company import HEADER, policy_rows


class Workers(Runner):
    """Does the tasks last first and one of them twice, on copies, as a cluster is free to."""

    spreads = True

    def execute(self, name, works, here):
        sent = [pickle.dumps(work) for work in works]
        if len(works) > 1:
            pickle.loads(sent[0])()
        return [pickle.loads(pickle.dumps(pickle.loads(work)())) for work in sent[::-1]][::-1]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("pipelines.store.pieces.PIECE", 250)
    monkeypatch.setattr("pipelines.store.pieces.CHUNK", 60)
    monkeypatch.setattr(text_files, "BLOCK_BYTES", 400)
    monkeypatch.setattr(typed_files, "BLOCK_ROWS", 7)
    monkeypatch.setattr(buckets, "BUCKET_ROWS", 20)
    monkeypatch.setattr(reinsurance, "BUCKET_ROWS", 10)


def loaded(company, runner):
    """All that loading gives, in its order: the refusal, or the summary and every part."""
    with definition.staged_aside(prepare(company.run_file, company.store), runner) as job:
        try:
            book = definition._book(job, runner)
        except InputError as error:
            return str(error).replace(job.staging.run_id, "")
        parts = {x.relative_to(job.folder): read_part(x).rows() for x in job.folder.glob("*/part*")}
    totals = [(x.index, x.rows, x.rejected, x.count, x.sum_assured) for x in book.parts]
    faults = book.faults and str(book.faults.lines()).replace(job.staging.run_id, "")
    return book.rows_read, totals, faults, book.warnings, repr(book.detected), parts


ROWS = policy_rows(30)


def text(rows=ROWS, changes=None, end="\n"):
    return end.join([HEADER, *({**dict(enumerate(rows)), **(changes or {})}).values(), ""])


def dated(day):
    return f"D{day},ENDOW,{day},40,1000,25"


SPREAD = {
    "plain": text(),
    "titles and a mark": "\ufeffPolicies at the year's end\n\n" + text(end="\r\n").rstrip(),
    "old line ends": text(end="\r") + "\x1a",
    "code page": text([x.replace("SECRET", "Müßig") for x in ROWS]).encode("cp1252"),
    "letters beyond ASCII": text([x.replace("SECRET", "Čačak") for x in ROWS]),
    "faults": text(changes={3: "X,ENDOW,never,40,-1,25", 17: "Y,TERM", 28: ROWS[0]}),
    "form shown last": text(changes={1: dated("01/02/2020"), 29: dated("25/02/2020")}),
    "day numbers": text([dated(43831 + n) for n in range(30)] + ["Total,,,,30000,"]),
    "other rows": text(changes={9: "", 15: HEADER, 20: "# a note here", 30: "Total,,,,5,"}),
    "total without a label": text(changes={30: ",,,,465000,"}),
    "currency sign": text(changes={25: "E,ENDOW,2020-01-01,40,€1000,25"}),
}
IN_ONE_PASS = {
    "wide encoding": text().encode("utf-16"),
    "form never shown": text([dated(f"01/02/{1991 + n}") for n in range(30)]),
    "cell over two blocks": text(changes={5: '"A' + "\nB" * 400 + '",ENDOW,2020-01-01,40,1,25'}),
    "open quotation": text(changes={20: '"A,ENDOW'}),
    "two currencies": text(changes={1: dated(0).replace("1000", "$5"), 25: "E,TERM,,,€1000,"}),
    "no policy": HEADER + "\n" * 900,
}


@pytest.mark.parametrize("case", [*SPREAD, *IN_ONE_PASS])
def test_a_text_file_loads_as_in_one_pass(company, case):
    company.configure("execution.batch_rows = 11", 'on_reject = "continue"')
    content = (SPREAD | IN_ONE_PASS)[case]
    path = company.write_policies([])
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    workers = Workers()
    assert loaded(company, workers) == loaded(company, Runner())
    assert ("settle_policies" in workers.timings) == (case in SPREAD)


@pytest.mark.parametrize("stated", [60, 61])
def test_parquet_beside_text_with_control_totals(company, stated):
    rows = pl.read_csv(company.write_policies(ROWS), try_parse_dates=True)
    others = rows.with_columns(policy_id="P" + pl.col("policy_id"), broker=pl.lit("A"))
    others.write_parquet(company.folder / "more.parquet")
    source = f'{{ file = ["policies-2025.csv", "more.parquet"], control_totals.rows = {stated} }}'
    company.configure("execution.batch_rows = 11")
    settings = company.run_file.read_text().replace('"policies-{year}.csv"', source)
    company.run_file.write_text(settings)
    workers = Workers()
    found = loaded(company, workers)
    assert found == loaded(company, Runner())
    assert ("check_batch" in workers.timings) == (found[0] == 60) == (stated == 60)


def test_settling_that_was_cut_short_is_not_built_on(company, monkeypatch):
    company.configure("execution.batch_rows = 11", 'on_reject = "continue"')
    company.write_policies([*ROWS, ROWS[0]])
    settle = spread_loading.settle_policies

    def twice(job, extract, batches):
        settle(job, extract, batches)
        for index, pieces in enumerate(batches):
            spread_loading.check_batch(job, extract, index, pieces)
        return settle(job, extract, batches)

    monkeypatch.setattr(spread_loading, "settle_policies", twice)
    runner = Runner()
    runner.spreads = True
    with mock.patch.object(loading, "load_policies", wraps=loading.load_policies) as anew:
        assert loaded(company, runner) == loaded(company, Runner())
    assert anew.call_count == 1


TREATY = """
[reinsurance.large]
kind = "surplus"
products = ["ENDOW"]
retention = 150_000
rate_factor = 0.9
"""


def test_covers_exits_treaty_and_bridge_are_as_in_one_pass(tmp_path):
    office, keys = Office(tmp_path), "execution.batch_rows = 12\n"
    old = [row(f"P{n // 2}", cover=f"C{n % 2}", insured_id=f"L{n // 4}") for n in range(36)]
    office.run(2024, old, keys, TREATY)
    new = [*old[4:], old[9] | {"sum_assured": 5000, "altered_on": "2025-07-01"}]
    new[20] = new[20] | {"entry_age": 41}
    exits = [{"policy_id": name, **left("2025-03-01")} for name in ("P0", "P5", "P17")]
    request = prepare(office.write(2025, new, keys + PREVIOUS, TREATY, exits), office.store)
    workers = Workers()
    whole, cut = (definition.run_job(request, x, True).run for x in (Runner(), workers))
    assert {"check_batch", "cede_bucket", "cross_range"} <= {*workers.timings}
    for name in ("results_digest", "totals", "warnings", "detected", "controls"):
        assert getattr(cut.manifest, name) == getattr(whole.manifest, name)
    assert any("vanished" in warning for warning in cut.manifest.warnings)
    assert cut.views() == whole.views()
    for view in whole.views():
        frames = (scan_parts(run.parts(view)).collect() for run in (whole, cut))
        assert_frame_equal(*frames, check_exact=True)


@pytest.mark.parametrize("rows", [None, 5, 29, 31])
@pytest.mark.parametrize("step", ["copy_piece", "archive_inputs"])
def test_an_extract_copied_in_pieces_is_archived_whole_as_it_last_stood(company, step, rows):
    class Meddling(Workers):
        def execute(self, name, works, here):
            if name == step and rows:
                company.write_policies(policy_rows(rows))
            return super().execute(name, works, here)

    company.write_policies(ROWS)
    request, workers = prepare(company.run_file, company.store), Meddling()
    with definition.staged_aside(request, workers) as job:
        (archived,) = (each for each in job.inputs if each.role == "policies")
        (source,) = (path for role, _, path in request.sources if role == "policies")
        content = source.read_bytes()
        assert job.staging.input_path(archived).read_bytes() == content
        # The pieces serve unless the extract has changed.
        unused = [x.stat().st_size for x in job.staging.scratch.glob(".*.tmp")]
    assert (archived.sha256, archived.size) == (hashlib.sha256(content).hexdigest(), len(content))
    assert "copy_piece" in workers.timings
    assert bool(unused) == bool(rows)
