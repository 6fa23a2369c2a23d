"""`lifeval check`: everything that a run would refuse, without valuing."""

from collections.abc import Mapping

from pipelines.cli.output import DEFAULT_STORE, FormatOption, StoreOption, note, print_rows, say
from pipelines.cli.run import DateOption, RunFileArgument
from schemas.errors import InputError


def check(
    run_file: RunFileArgument,
    /,
    *,
    store: StoreOption = DEFAULT_STORE,
    format: FormatOption = "table",
    valuation_date: DateOption = None,
) -> None:
    """Read and validate the run file, tables and policies, and show how they were read."""
    from pipelines.cli.progress import shown_progress
    from pipelines.job.definition import check_inputs
    from pipelines.job.request import prepare
    from pipelines.job.runner import Runner
    from pipelines.job.steps import input_warnings

    request = prepare(run_file, store, valuation_date)
    with shown_progress() as progress:
        job, tables, book = check_inputs(request, Runner(progress))
    run = request.run
    facts: dict[str, object] = {
        "valuation_date": run.valuation_date,
        "opening_date": run.opening_date,
        **({"previous_run": request.previous.run_id} if request.previous else {}),
        "rows_read": book.rows_read,
        "rows_accepted": book.rows_read - book.rows_rejected,
        "rows_rejected": book.rows_rejected,
        "count": sum(part.count for part in book.parts),
        "sum_assured": sum(part.sum_assured for part in book.parts),
    }
    found: dict[str, Mapping[str, object]] = {**book.detected, **tables.detected, "run": facts}
    rows = [(source, *fact) for source, each in found.items() for fact in each.items()]
    if format == "table":  # as text, or the few figures would have all values aligned right
        rows = [(source, item, _text(value)) for source, item, value in rows]
    print_rows(["source", "item", "value"], rows, format)
    for warning in input_warnings(job, tables, book):
        note(f"warning: {warning}")
    if book.faults:
        raise InputError(*book.faults.lines(), "A run would value the rest, and be incomplete.")
    if format == "table":
        say("", "No faults were found.")


def _text(value: object) -> str:
    if isinstance(value, int | float):
        return format(value, ",.2f" if isinstance(value, float) else ",")
    return str(value)
