"""The run that `previous_run` names."""

from pathlib import Path

from pipelines.store.runs import Run, list_runs
from schemas.errors import InputError
from schemas.run_file import RunFile

# A published run, dated at this period's opening.
Previous = Run


def resolve_previous(run: RunFile, store: Path) -> Previous | None:
    """The run that `previous_run` names, if any. Record its id: "auto" may later mean another."""
    name, day = run.previous_run, run.opening_date
    if name is None:
        return None
    runs = list_runs(store)
    fitting = [other for other in runs if other.manifest.valuation_date == day]
    prefixed = [other for other in runs if name and other.run_id.startswith(name)]
    named = {"auto": fitting[-1:], "latest": runs[-1:]}.get(name, prefixed)
    if not named:
        fault = f"names no run in the store at {store}"
    elif len(named) > 1:
        fault = f"is the start of {len(named)} run ids"
    elif (found := named[0]).manifest.valuation_date != day:
        fault = f"is run {found.run_id}, which is dated {found.manifest.valuation_date}"
    elif len({found.manifest.currency, run.currency} - {""}) > 1:
        raise InputError(
            f'previous_run "{name}" is run {found.run_id}, in {found.manifest.currency}; '
            f"this run is in {run.currency}"
        )
    else:
        return found
    advice = (
        f"Runs that would fit: {', '.join(other.run_id for other in fitting)}"
        if fitting
        else "The store has none: run that date first, or leave previous_run out"
    )
    raise InputError(
        f'previous_run "{name}" {fault}. It must be one run dated {day}, '
        f"this period's opening. {advice}"
    )
