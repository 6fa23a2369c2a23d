"""`lifeval sign`: mark a run as the booked one of its date."""

from pipelines.audit.sign import describe, sign_run
from pipelines.cli import output
from pipelines.cli.output import DEFAULT_STORE, StoreOption, say
from pipelines.cli.run import Flag
from pipelines.store.runs import find_run


def sign(
    run: str,
    /,
    *,
    by: str | None = None,
    note: str = "",
    replace: Flag = False,
    store: StoreOption = DEFAULT_STORE,
) -> None:
    """Mark a run as the booked one of its date. previous_run = "auto" then takes it.

    Parameters
    ----------
    run
        A run id, a unique prefix of one, or latest.
    by
        Who signs; by default, the user's account.
    note
        Such as the meeting that approved the figures.
    replace
        Sign although the date has a sign-off. The record keeps both.
    """
    signed = sign_run(store, find_run(store, run), by, note, replace)
    for warning in signed.warnings:
        output.note(f"warning: {warning}")
    say(
        f"{describe(signed.record)}.",
        f"Sign-off hash: {signed.sha256}",
        "Keep it outside the store, and check it later with: lifeval verify --expect HASH",
    )
