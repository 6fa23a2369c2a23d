"""`lifeval run`: the year-end job."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from pipelines.cli.output import (
    DEFAULT_STORE,
    Format,
    FormatOption,
    StoreOption,
    note,
    print_rows,
    say,
)

if TYPE_CHECKING:
    from pipelines.job.definition import Published

Flag = Annotated[bool, Parameter(negative="")]
RunFileArgument = Annotated[
    Path, Parameter(help="The TOML file that names the policies, tables, bases and products.")
]
DateOption = Annotated[
    date | None, Parameter(help="Use this date, such as 2025-12-31, instead of the run file's.")
]


def run(
    run_file: RunFileArgument,
    /,
    *,
    direct: Flag = False,
    store: StoreOption = DEFAULT_STORE,
    format: FormatOption = "table",
    force: Flag = False,
    valuation_date: DateOption = None,
) -> None:
    """Value a book, apply the controls and publish the run with its reports.

    Parameters
    ----------
    direct
        Run the same steps in this process, without Prefect or Dask.
    force
        Make a new run even if the store has one of the same inputs and code.
    """
    from pipelines.cli.progress import shown_progress
    from pipelines.start import start_run

    with shown_progress() as progress:
        published = start_run(
            run_file, store, valuation_date, direct=direct, force=force, progress=progress
        )
    _show(published, store, format)


def _show(published: "Published", store: Path, format: Format) -> None:
    from pipelines.job.totals import coverage, headline
    from pipelines.store.runs import list_runs

    run, manifest = published.run, published.run.manifest
    newest = list_runs(store)[-1]
    report = run.folder / "report.html"
    notes = [f"warning: {warning}" for warning in manifest.warnings]
    if manifest.unused_columns:
        notes.append(f"Columns of the extract that are not used: {manifest.unused_columns}.")
    if published.faults:
        notes += published.faults.lines()
    if published.reused:
        notes.append("Inputs and code are unchanged, so this is the existing run; see --force.")
    if newest.run_id != run.run_id:
        notes.append(f"It is not the store's latest: give other commands --run {run.run_id}.")
    if not manifest.complete:
        notes.append(coverage(manifest))
    if notes:
        note(*notes)
    if format != "table":
        names = ("valuation_date", "complete", "rows_read", "rows_valued", "rows_rejected")
        record = {
            "run_id": run.run_id,
            **{name: getattr(manifest, name) for name in names},
            "reused": published.reused,
            "report": str(report),
            "results_digest": manifest.results_digest,
            "newest_manifest_sha256": newest.manifest_sha256,
            **manifest.totals,
            "seconds": published.seconds,
        }
        print_rows(list(record), [list(record.values())], format)
        return
    say(f"Valuation at {manifest.valuation_date}", "")
    amount = manifest.currency or "Amount"
    print_rows(["Total", amount], headline(manifest), decimals={amount: 2})
    if manifest.tables_read:
        say("")
        print_rows(["Table", "Heading read", "Rate"], manifest.tables_read)
    say(
        "",
        f"{coverage(manifest)} All {len(manifest.controls)} controls passed.",
        *filter(None, [manifest.recalculation]),
        f"Run:     {run.run_id}",
        f"Report:  {report}",
        f"Newest manifest hash: {newest.manifest_sha256}",
    )
