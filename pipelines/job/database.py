"""The step that turns a query on the policy system into an input file."""

import os
from collections.abc import Callable

from pipelines.job.errors import NotReadyError
from pipelines.job.request import Request, Source
from pipelines.readers.database.fetch import fetch
from pipelines.store.staging import Staging
from schemas.database_source import DatabaseSource
from schemas.errors import InputError

SNAPSHOT = "database.parquet"


def needs_snapshot(request: Request) -> bool:
    """Whether the policies are still in a database. A run that is reproduced has its snapshot."""
    return not any(source.role == "policies" for source in request.sources)


def fetch_policies(request: Request, staging: Staging, secret: Callable[[str], str]) -> Source:
    """Streams the query's rows into one Parquet file."""
    source, day = request.run.policies, request.run.valuation_date
    assert source is not None
    assert source.connection
    assert source.query
    target = staging.scratch / SNAPSHOT
    if not fetch(source.connection, _password(source, secret), source.query, day, target):
        raise NotReadyError(f"policies: the query gives no rows for {day}")
    return Source("policies", SNAPSHOT, target)


def _password(source: DatabaseSource, secret: Callable[[str], str]) -> str | None:
    """None leaves it to the driver, which knows PGPASSWORD and ~/.pgpass."""
    if source.password_env and (password := os.environ.get(source.password_env)):
        return password
    if source.password_secret:
        return secret(source.password_secret)
    if source.password_env:
        # The name is not quoted, in case the password itself was written there.
        raise InputError("policies.password_env names no variable that is set in the environment")
    return None
