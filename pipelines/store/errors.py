"""What is wrong with a store."""

from schemas.errors import InputError

RESTORE = "Restore it from a backup; `lifeval verify` lists all that is damaged"


class DamagedStoreError(InputError):
    """A published file is missing or is not what was published."""


class ChangedError(DamagedStoreError):
    """A published file can be read, but no longer has its hash."""
