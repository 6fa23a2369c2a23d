"""A sign-off: somebody's word that one run is the booked one of its date."""

from datetime import date, datetime

from schemas.manifest import Record, Sha256


class SignOff(Record):
    """One link in the store's chain of sign-offs. A later one of the same date replaces it."""

    sequence: int  # 1 for the store's first
    run_id: str
    valuation_date: date
    manifest_sha256: Sha256
    by: str
    account: str  # of the operating system, whatever `by` says
    at: datetime
    note: str = ""
    previous_signoff_sha256: Sha256 | None = None
    newest_manifest_sha256: Sha256  # so that this record's hash stands for the whole store
