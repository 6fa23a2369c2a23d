"""Writing a run's two reports."""

from collections.abc import Sequence
from pathlib import Path

from pipelines.reports.contents import gather
from pipelines.reports.page import render_page, template
from pipelines.reports.summary import summarise
from pipelines.reports.workbook import render_workbook
from pipelines.store.connections import small_host
from pipelines.store.files import replacing
from pipelines.store.runs import Run


def get_ready() -> None:
    """The slow first steps, which need no run."""
    template()
    small_host()


def write_reports(run: Run, folder: Path | None = None, sums: Sequence[Path] = ()) -> list[Path]:
    """Write report.html and report.xlsx into `folder`, or else into the run's own.

    The job passes `Staging.preview(manifest)`, and the `sums` of its results. An unknown
    `report.group_by` is an InputError.
    """
    contents = gather(run, sums)
    summary = summarise(contents)
    files = {
        (folder or run.folder) / "report.html": render_page(contents, summary).encode(),
        (folder or run.folder) / "report.xlsx": render_workbook(contents, summary),
    }
    for path, content in files.items():
        with replacing(path) as temporary:
            temporary.write_bytes(content)
    return list(files)
