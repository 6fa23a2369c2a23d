"""A run's views and the answers to SQL, as polars frames."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import polars as pl
from polars.io.plugins import register_io_source

from pipelines.store.descriptions import VIEWS
from pipelines.store.runs import Run
from pipelines.store.session import Session
from pipelines.store.views import identifier
from schemas.errors import InputError, suggestion

_BATCH_ROWS = 250_000


def query_frame(store: Path, run: Run, query: str) -> pl.DataFrame:
    """The last statement's answer; an empty frame where there is none."""
    with closing(Session(store, run)) as session, session.answering(query) as answer:
        if answer is None:
            return pl.DataFrame()
        for column, kind in zip(answer.columns, map(str, answer.types), strict=True):
            if kind == "INTERVAL":
                raise InputError(f'"{column}": polars has no INTERVAL; cast it, or use date_diff')
        frame: pl.DataFrame = answer.pl()
        return frame


def scan_view(store: Path, run: Run, name: str) -> pl.LazyFrame:
    """A view, read in batches and only in the columns that are used.

    It goes through SQL because a view is more than its files: it fills in defaults, and the
    columns that an older run lacks.
    """
    if name not in VIEWS:
        raise InputError(f'unknown view "{name}"{suggestion(name, VIEWS)}')
    schema = query_frame(store, run, f"FROM {name} LIMIT 0").schema

    def batches(
        columns: list[str] | None, wanted: pl.Expr | None, rows: int | None, _size: int | None
    ) -> Iterator[pl.DataFrame]:
        selected = ", ".join(map(identifier, columns)) if columns else "*"
        query = f"SELECT {selected} FROM {name}" + ("" if rows is None else f" LIMIT {rows}")
        # A session for each scan: polars may run two at once, as in a join of a view with itself.
        with closing(Session(store, run)) as session, session.answering(query) as answer:
            assert answer is not None
            for batch in answer.to_arrow_reader(_BATCH_ROWS):
                frame = pl.DataFrame(batch)
                yield frame if wanted is None else frame.filter(wanted)

    return register_io_source(batches, schema=schema, explain_name=name)
