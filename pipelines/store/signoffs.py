"""The store's sign-offs. Each is a file of its own, named by its hash, so no run is rewritten."""

import hashlib
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from pipelines.store.access import Access
from pipelines.store.errors import RESTORE, ChangedError
from pipelines.store.files import replacing, sync
from schemas.signoff import SignOff

SIGNOFFS = "signoffs"


@dataclass
class SignOffs:
    """The records by their hashes, oldest first, and each file that is not as it was written."""

    records: dict[str, SignOff] = field(default_factory=dict)
    faults: list[tuple[str, str]] = field(default_factory=list)

    @property
    def newest(self) -> str | None:
        """The hash of the last record."""
        return next(reversed(self.records), None)

    def booked(self) -> dict[date, SignOff]:
        """For each date, the sign-off that stands."""
        return {record.valuation_date: record for record in self.records.values()}

    def whole(self) -> "SignOffs":
        """These, unless one is damaged: then nobody knows which run is booked."""
        if self.faults:
            raise ChangedError(*(f"{file} {problem}. {RESTORE}" for file, problem in self.faults))
        return self


def read_signoffs(store: Path) -> SignOffs:
    """All that a store has; none in one that was never signed."""
    found = SignOffs()
    for path in sorted((store / SIGNOFFS).glob("[!.]*.json")):
        content, name = path.read_bytes(), f"{SIGNOFFS}/{path.name}"
        sha256 = hashlib.sha256(content).hexdigest()
        try:
            record = SignOff.model_validate_json(content)
        except ValueError:
            found.faults.append((name, "cannot be read"))
            continue
        if name != signoff_path(record, sha256):
            found.faults.append((name, "has changed"))
        elif record.previous_signoff_sha256 != found.newest and not found.faults:
            found.faults.append((name, "follows a sign-off that is gone or has changed"))
        found.records[sha256] = record
    return found


def add_signoff(store: Path, record: SignOff, access: Access) -> str:
    """Write a record and give its hash. The caller holds the store's lock."""
    content = f"{record.model_dump_json(indent=1)}\n".encode()
    sha256 = hashlib.sha256(content).hexdigest()
    access.make_folder(store / SIGNOFFS)
    with replacing(store / signoff_path(record, sha256)) as temporary:
        access.create(temporary).write_bytes(content)
        sync(temporary)
    sync(store / SIGNOFFS)
    sync(store)
    return sha256


def signoff_path(record: SignOff, sha256: str) -> str:
    """Where a record is, from the store's folder."""
    return f"{SIGNOFFS}/{record.sequence:06d}-{sha256}.json"
