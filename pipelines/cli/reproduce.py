"""`lifeval reproduce`: recompute a run from the store alone."""

from dataclasses import astuple
from pathlib import Path

from pipelines.cli.output import (
    DEFAULT_STORE,
    FormatOption,
    StoreOption,
    note,
    note_if_incomplete,
    print_rows,
    say,
)
from pipelines.cli.run import Flag

_COLUMNS = ["view", "column", "rows", "largest_difference", "at", "published", "recomputed"]


def reproduce(
    run: str,
    /,
    *,
    direct: Flag = False,
    store: StoreOption = DEFAULT_STORE,
    format: FormatOption = "table",
) -> int:
    """Recompute a run from its archived inputs and compare every figure. Nothing is published.

    Parameters
    ----------
    run
        A run id, a unique prefix of one, or latest; or a pack that `lifeval export` wrote.
    direct
        Run the same steps in this process, without Prefect.
    """
    from pipelines.audit.pack import unpacked
    from pipelines.audit.reproduce import reproduce_run, run_as_found
    from pipelines.cli.progress import shown_progress
    from pipelines.job.runner import Runner
    from pipelines.store.software import how_to_get, made_by

    if run.lower().endswith(".zip"):
        store, run = Path(run), "latest"
    with unpacked(store) as folder, shown_progress() as progress:
        published = run_as_found(folder, run)
        if direct:
            found = reproduce_run(published, Runner(progress))
        else:
            from pipelines.flows.launch import launch_reproduce

            found = launch_reproduce(published, progress)
    tell = say if format == "table" else note
    for name, then, now in found.versions:
        tell(f"{name} was {then} and is now {now}")
    damaged = [path.relative_to(folder.absolute()).as_posix() for path in found.damaged]
    rows = [astuple(difference) for difference in found.differences]
    if format != "table":
        rows += [("(file)", None, None, None, name, None, "damaged") for name in damaged]
    if rows or format != "table":
        print_rows(_COLUMNS, rows, format)
    for name in damaged:
        tell(f"{name} is missing or is not as it was published")
    if found.differences and found.versions and not damaged:
        tell(
            f"The run was made by {made_by(published.manifest)}. Other software may round "
            "otherwise, and a later lifeval may have corrected a figure: see its changelog.",
            how_to_get(published.manifest),
        )
    verdict = "identical" if found.identical else "damaged" if damaged else "different"
    tell(f"Run {published.run_id}: {verdict}{'' if found.recomputed else ', and not recomputed'}")
    note_if_incomplete(published.manifest)
    return 0 if found.identical else 1
