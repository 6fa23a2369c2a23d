"""The first step: a copy of every input. On a cluster all workers help to copy the large ones."""

from collections.abc import Mapping
from pathlib import Path

from pipelines.job.request import Request
from pipelines.job.runner import Runner
from pipelines.store.pieces import Copy, copy_piece
from pipelines.store.staging import Staging
from schemas.manifest import Input


def archive(request: Request, staging: Staging, runner: Runner) -> tuple[Input, ...]:
    copies = runner.call(begin_copies, request, staging) if runner.spreads else []
    calls = [(copy, piece) for copy in copies for piece in copy.pieces()]
    whole = calls and all(runner.map(copy_piece, calls))
    made = {copy.source: copy for copy in copies if whole}
    return runner.call(archive_inputs, request, staging, made)


def begin_copies(request: Request, staging: Staging) -> list[Copy]:
    """An empty copy of each input that is worth several tasks."""
    paths = dict.fromkeys(path for _, _, path in request.sources)
    return [copy for path in paths if (copy := Copy.begin(path, staging.scratch))]


def archive_inputs(
    request: Request, staging: Staging, made: Mapping[Path, Copy]
) -> tuple[Input, ...]:
    """Copies the run file and every file that it names, unless a copy is `made` already."""
    run_file = staging.scratch / "run-file" / request.run_file_name
    run_file.parent.mkdir(exist_ok=True)
    run_file.write_bytes(request.run_file)
    return (
        staging.archive(run_file, "run_file", request.run_file_name),
        *(staging.archive(path, role, x, made.get(path)) for role, x, path in request.sources),
    )
