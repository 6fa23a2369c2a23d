"""DuckDB connections. None fetches an extension, and none locks a file of the store."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import duckdb
from duckdb import DuckDBPyConnection

_SETTINGS = dict.fromkeys(
    ("autoinstall_known_extensions", "autoload_known_extensions", "python_enable_replacements"),
    False,
)


def new_connection() -> DuckDBPyConnection:
    """An empty in-memory database, with all the cores."""
    return duckdb.connect(config={**_SETTINGS})


@contextmanager
def small_database(
    file: str = "':memory:'", options: str = ""
) -> Iterator[Callable[[], DuckDBPyConnection]]:
    """What connects to a new database for our own small statements. The arguments are SQL."""
    name = f"small_{os.urandom(6).hex()}"

    def connect() -> DuckDBPyConnection:
        connection = small_host().cursor()
        connection.execute(f"USE {name}")
        return connection

    with small_host().cursor() as host:
        host.execute(f"ATTACH {file} AS {name} {options}")
        try:
            yield connect
        finally:
            host.execute(f"DETACH {name}")


@cache
def small_host() -> DuckDBPyConnection:
    """Holds those databases. Starting DuckDB, or waking its threads, outlasts their work."""
    return duckdb.connect(config={**_SETTINGS, "threads": 1, "enable_external_file_cache": False})
