"""The same synthetic policies from CSV and from PostgreSQL: digest, time and peak memory.

    pg_virtualenv -t python benchmarks/database.py [POLICIES]

It makes and drops a table on the server that PGHOST and the like name, so give it a scratch one.
"""

import json
import os
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import polars as pl
from adbc_driver_postgresql import dbapi
from measure import Case, call, in_turns, print_table

LIFEVAL = (sys.executable, "-m", "pipelines.cli.main")
TABLE = "lifeval_benchmark"


def execute(address: str, statement: str, rows=None) -> None:
    with dbapi.connect(address, autocommit=True) as server, server.cursor() as cursor:
        if rows is not None:
            cursor.adbc_ingest(TABLE, rows.to_arrow())
        cursor.execute(statement)


def load(address: str, file: Path) -> str:
    """Copies the file into a table with a policy system's types, and gives the query for it."""
    book = pl.read_csv(file, try_parse_dates=True, infer_schema_length=None)
    book = book.with_columns(pl.col("policy_id").cast(pl.String))
    amounts = [name for name, kind in book.schema.items() if kind.is_float() or "sum" in name]
    typed = f"ALTER TABLE {TABLE} " + ", ".join(f"ALTER {name} TYPE numeric" for name in amounts)
    execute(address, typed, book.with_row_index("place").cast({"place": pl.Int64}))
    columns = ", ".join(book.columns)
    return f"SELECT {columns} FROM {TABLE} WHERE {{year}} > 2000 ORDER BY place"


def main(policies: int) -> None:
    address = "postgresql://{PGUSER}@{PGHOST}:{PGPORT}/{PGDATABASE}".format_map(os.environ)
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        call(*LIFEVAL, "generate", policies, "--out", folder)
        # In another process: on Linux a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            query = pool.submit(load, address, next(folder.glob("*.csv"))).result()
        source = f'policies = {{ connection = "{address}", query = "{query}" }}'
        text = re.sub(r"(?m)^policies = .*", source, (folder / "run.toml").read_text())
        (folder / "database.toml").write_text(text)
        options = ("--direct", "--store", folder / "store")
        cases = [
            Case(name, [*LIFEVAL, "run", folder / file, *options])
            for name, file in (("CSV", "run.toml"), ("PostgreSQL", "database.toml"))
        ]
        try:
            in_turns(cases, 1)
        finally:
            execute(address, f"DROP TABLE {TABLE}")
        runs = json.loads(call(*LIFEVAL, "runs", *options[1:], "--format", "json"))
    rows = [
        (case.name, f"{case.seconds:.1f}", f"{max(case.peaks):.2f}", run["results_digest"][:16])
        for case, run in zip(cases, runs, strict=True)
    ]
    print_table(("Source", "Seconds", "Peak GB", "Digest"), rows)
    if runs[0]["results_digest"] != runs[1]["results_digest"]:
        sys.exit("the digests differ")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
