"""The ways in which a job fails, other than by faulty input."""

from schemas.errors import InputError


class NotReadyError(InputError):
    """An input has not come yet, so a schedule waits. The message quotes no policy."""


class JobError(Exception):
    """The job could not finish, and published nothing. The command exits with 1."""


class ControlError(JobError):
    """A control failed. Trying again would give the same figures."""
