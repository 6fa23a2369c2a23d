"""Opening files whose columns have types: Parquet, and a query on a DuckDB file."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from pipelines.readers.policies.table import Table, cell_column
from schemas.errors import InputError

if TYPE_CHECKING:
    import duckdb

BLOCK_ROWS = 500_000
# Types of DuckDB that polars does not have.
_AS_TEXT = ("interval", "uuid", "union", "bit", "bignum", "time with time zone", "variant")


def open_parquet(name: str, path: Path) -> Table:
    """The table in a Parquet file."""
    with _reading_parquet(name):
        rows = _scan(path)
        header, count = rows.collect_schema().names(), rows.select(pl.len()).collect().item()
    each = [
        partial(_parquet_block, name, path, start, BLOCK_ROWS)
        for start in range(0, count, BLOCK_ROWS)
    ]

    def blocks() -> Iterator[pl.DataFrame]:
        for block in each:
            yield from block()

    return Table(name, header, blocks, {"format": "Parquet"}, cut=lambda: each)


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def _parquet_block(name: str, path: Path, start: int, rows: int) -> Iterator[pl.DataFrame]:
    with _reading_parquet(name):
        block = _scan(path).slice(start, rows).collect()
    yield _numbered(block, start)


def open_database(name: str, path: Path, query: str | None) -> Table:
    """The answer to a query on a DuckDB file, or its only table."""
    with _connected(name, path) as connection:
        select = query or _whole_table(name, connection)
        statements = connection.extract_statements(select)
        if [statement.type.name for statement in statements] != ["SELECT"]:
            raise InputError(f"{name}: policies.query must be one SELECT statement")
        header = connection.sql(select).columns

    def blocks() -> Iterator[pl.DataFrame]:
        with _connected(name, path) as connection:
            answer, start = connection.sql(select), 0
            cells = (
                f"#{index + 1}{'::VARCHAR' * (kind.id in _AS_TEXT)} AS {cell_column(index)}"
                for index, kind in enumerate(answer.types)
            )
            for batch in answer.project(", ".join(cells)).to_arrow_reader(BLOCK_ROWS):
                yield _numbered(pl.DataFrame(batch), start)
                start += batch.num_rows

    return Table(name, header, blocks, {"format": "DuckDB", "query": select})


def _numbered(block: pl.DataFrame, start: int) -> pl.DataFrame:
    cells = pl.DataFrame({cell_column(index): column for index, column in enumerate(block)})
    return cells.with_columns(line=pl.int_range(start + 1, start + 1 + block.height))


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]


@contextmanager
def _reading_parquet(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(
            f"{name}: cannot be read as Parquet; it may be damaged ({_first_line(error)})"
        ) from None


@contextmanager
def _connected(name: str, path: Path) -> Iterator["duckdb.DuckDBPyConnection"]:
    import duckdb
    import pyarrow

    # The run archives this file alone, so the query may read no other. One thread gives the rows
    # of a join in the same order each time, and UTC the same dates on every machine.
    config: dict[str, str | bool | int | float | list[str]] = {
        "enable_external_access": False,
        "autoinstall_known_extensions": False,
        "temp_directory": "",
        "threads": 1,
    }
    try:
        with duckdb.connect(str(path), read_only=True, config=config) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            with suppress(duckdb.InvalidInputException):  # in Jupyter, where it is off already
                connection.execute("SET enable_progress_bar = false")
            yield connection
    except (duckdb.Error, pyarrow.ArrowException, pl.exceptions.PolarsError, OSError) as error:
        cause = " ".join(str(error).partition("\n\n")[0].split())
        raise InputError(f"{name}: the query on this DuckDB file failed: {cause}") from None


def _whole_table(name: str, connection: "duckdb.DuckDBPyConnection") -> str:
    listing = "SELECT table_schema, table_name FROM information_schema.tables ORDER BY ALL"
    tables = [
        ".".join('"{}"'.format(part.replace('"', '""')) for part in parts)
        for parts in connection.execute(listing).fetchall()
    ]
    if len(tables) != 1:
        raise InputError(
            f'{name}: set query = "SELECT ..." to say where the policies are; '
            f"the tables are: {', '.join(tables) or 'none'}"
        )
    return f"SELECT * FROM {tables[0]}"
