"""`lifeval report`: where a run's reports are, or a fresh copy of them."""

from pathlib import Path

from pipelines.audit.sign import describe
from pipelines.cli.output import DEFAULT_STORE, StoreOption, note, say
from pipelines.store.runs import DamagedStoreError, find_run
from schemas.errors import InputError


def report(
    run: str = "latest", /, *, out: Path | None = None, store: StoreOption = DEFAULT_STORE
) -> None:
    """Show the paths of a run's reports, or write them afresh. A published run never changes.

    Parameters
    ----------
    run
        A run id, a unique prefix of one, or latest.
    out
        A folder outside the store, in which report.html and report.xlsx are written or replaced.
    """
    found = find_run(store, run)
    if found.signoff:
        note(f"{describe(found.signoff)}.")
    if out is None:
        try:
            paths = [found.file(name) for name in ("report.html", "report.xlsx")]
        except DamagedStoreError as error:
            raise DamagedStoreError(
                *error.messages, "--out DIR writes the reports afresh"
            ) from None
        say(*paths)
        return
    target = out.resolve()
    if target.is_relative_to(store.resolve()) or (
        target.parent.name == "runs" and (target / "manifest.json").exists()
    ):
        raise InputError(f"--out {out} is inside a store, whose runs never change; name another")

    from pipelines.reports.write import write_reports

    try:
        out.mkdir(parents=True, exist_ok=True)
        written = write_reports(found, out)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror or error}") from error
    say(*written)
