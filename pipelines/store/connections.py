"""DuckDB connections, none of which fetches an extension."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue
from typing import TypeVar

import duckdb
from duckdb import DuckDBPyConnection

T = TypeVar("T")
R = TypeVar("R")
Connect = Callable[[], DuckDBPyConnection]

_SETTINGS = dict.fromkeys(
    ("autoinstall_known_extensions", "autoload_known_extensions", "python_enable_replacements"),
    False,
)


def new_connection() -> DuckDBPyConnection:
    """An empty in-memory database, with all the cores."""
    return duckdb.connect(config={**_SETTINGS})


@contextmanager
def large_database() -> Iterator[Connect]:
    """The same, for several connections."""
    with new_connection() as connection:
        yield connection.cursor


@contextmanager
def small_database(file: str = "':memory:'", options: str = "") -> Iterator[Connect]:
    """A new database for our own small statements. The arguments are SQL."""
    host, name = small_host(), f"small_{os.urandom(6).hex()}"

    def connect() -> DuckDBPyConnection:
        connection = host.cursor()
        connection.execute(f"USE {name}")
        return connection

    try:
        with host.cursor() as outside:
            outside.execute(f"ATTACH {file} AS {name} {options}")
            yield connect
            outside.execute(f"DETACH {name}")
    except BaseException:
        small_host.cache_clear()  # the next gets a new host, with nothing left of this database
        raise


@cache
def small_host() -> DuckDBPyConnection:
    """Holds those databases. Starting DuckDB, or waking its threads, outlasts their work."""
    return duckdb.connect(config={**_SETTINGS, "threads": 1, "enable_external_file_cache": False})


def two_at_a_time(
    connect: Connect, work: Callable[[DuckDBPyConnection, T], R], items: Iterable[T]
) -> list[R]:
    """The work on each item, in order. A small statement keeps only one core busy."""
    idle: SimpleQueue[DuckDBPyConnection] = SimpleQueue()

    def one(item: T) -> R:
        try:
            return work(connection := idle.get(), item)
        finally:
            idle.put(connection)

    with connect() as first, connect() as second, ThreadPoolExecutor(2) as pool:
        idle.put(first)
        idle.put(second)
        return list(pool.map(one, items))
