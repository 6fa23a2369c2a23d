"""Marking one run as the booked one of its date."""

import getpass
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from pipelines.audit.verify import require_intact
from pipelines.store.access import Access
from pipelines.store.catalogue import write_catalogue
from pipelines.store.files import store_lock
from pipelines.store.runs import MANIFEST, Run, list_runs
from pipelines.store.signoffs import add_signoff, read_signoffs
from schemas.errors import InputError
from schemas.signoff import SignOff


@dataclass(frozen=True)
class Signed:
    """A new sign-off with its hash, and what the signer should know."""

    record: SignOff
    sha256: str
    warnings: list[str]


def sign_run(store: Path, run: Run, by: str | None, note: str, replace: bool) -> Signed:
    """Record the sign-off of a complete run that, with all it rests on, is as it was published."""
    manifest, account = run.manifest, _account()
    if not (by := (account if by is None else by).strip()):
        raise InputError("say who signs, with --by NAME")
    if not f"{by}{note}".replace("\n", "").isprintable():
        raise InputError("--by and --note must be plain text, without control characters")
    if not manifest.complete:
        raise InputError(
            f"run {run.run_id} is incomplete, so it is not signed: {manifest.rows_rejected:,} of "
            f"{manifest.rows_read:,} rows were rejected. Put them right and run again"
        )
    require_intact(store, run, "signed")
    with store_lock(store):
        runs, signoffs = list_runs(store), read_signoffs(store).whole()
        booked = signoffs.booked()
        if (standing := booked.get(manifest.valuation_date)) and not replace:
            raise InputError(
                f"{describe(standing)}. To sign {manifest.valuation_date} again give --replace; "
                "the record keeps both"
            )
        record = SignOff(
            sequence=len(signoffs.records) + 1,
            run_id=run.run_id,
            valuation_date=manifest.valuation_date,
            manifest_sha256=run.manifest_sha256,
            by=by,
            account=account,
            at=datetime.now(UTC).replace(microsecond=0),
            note=note,
            previous_signoff_sha256=signoffs.newest,
            newest_manifest_sha256=runs[-1].manifest_sha256,
        )
        sha256 = add_signoff(store, record, Access.like(run.folder / MANIFEST))
        write_catalogue(store, list_runs(store))
    warnings = [
        f"run {each.run_id} opens from run {opening}, but the booked run of that date is "
        f"{signed.run_id}"
        for each in runs
        if (opening := each.manifest.previous_run)
        and (signed := (booked | {record.valuation_date: record}).get(each.manifest.opening_date))
        and opening != signed.run_id
        and run.run_id in (each.run_id, signed.run_id)
    ]
    return Signed(record, sha256, warnings)


def describe(record: SignOff) -> str:
    """A sign-off in a sentence, without its full stop."""
    return (
        f"Run {record.run_id} was signed off by {record.by} on "
        f"{record.at.astimezone(UTC):%Y-%m-%d at %H:%M} UTC"
        + (f' ("{record.note}")' if record.note else "")
    )


def _account() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return ""
