"""`lifeval verify`: is the store still what was published?"""

import re
from pathlib import Path

from pipelines.audit.pack import unpacked
from pipelines.audit.sign import describe
from pipelines.audit.verify import Finding, verify_store
from pipelines.cli.output import DEFAULT_STORE, FormatOption, StoreOption, note, print_rows, say
from schemas.errors import InputError


def verify(
    run: str | None = None,
    *,
    expect: str | None = None,
    store: StoreOption = DEFAULT_STORE,
    format: FormatOption = "table",
) -> int:
    """Rehash inputs, outputs and manifests. Exits with 1 if anything has changed.

    Parameters
    ----------
    run
        One run, with those that it rests on. Without it, the whole store. Or a pack.
    expect
        The hash of a manifest or a sign-off, kept from earlier, which must still be in the chain.
    """
    if expect is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", expect):
        raise InputError(f'--expect "{expect}" is no manifest hash: expected 64 hex digits')
    if run and run.lower().endswith(".zip"):
        store, run = Path(run), None
    with unpacked(store) as folder:
        verdict = verify_store(folder, run, expect and expect.lower())
    if verdict.findings or format != "table":
        print_rows(Finding._fields, verdict.findings, format)
    tell = say if format == "table" else note
    counts = f"runs: {len(verdict.runs):,}, files: {verdict.files:,}"
    if verdict.findings:
        tell(f"FAILED, with {len(verdict.findings):,} found wrong ({counts}).")
        return 1
    if not verdict.runs:
        raise InputError(f"the store at {store} has no runs, so nothing was verified")
    tell(f"Verified: all is as it was published ({counts}).")
    if verdict.left_out:
        tell("This is a pack, not a whole store: runs are left out, and were not checked.")
    if run is not None and verdict.runs[-1] != verdict.newest:
        tell(f"Manifest hash of {verdict.runs[-1].run_id}: {verdict.runs[-1].manifest_sha256}")
    verified = {each.run_id for each in verdict.runs}
    for record in verdict.signoffs.booked().values():
        if record.run_id in verified:
            tell(f"{describe(record)}.")
    if verdict.signoffs.newest:
        tell(f"Newest sign-off hash: {verdict.signoffs.newest}")
    if verdict.newest:
        tell(f"Newest manifest hash ({verdict.newest.run_id}): {verdict.newest.manifest_sha256}")
        tell("Keep it outside the store, and check it later with: lifeval verify --expect HASH")
    return 0
