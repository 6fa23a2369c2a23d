"""The Parquet parts in a run's folder. Any process that sees the folder may write one."""

import os
import re
from pathlib import Path

import polars as pl

from pipelines.store.files import replacing, sha256_of, start_sync
from schemas.manifest import Output


def part_path(folder: Path, view: str, index: int) -> Path:
    """Where part number `index` of a view is."""
    return folder / view / f"part-{index:05d}.parquet"


def staged_parts(folder: Path, view: str) -> list[Path]:
    """The parts of a view that have been written so far, in order."""
    return sorted((folder / view).glob("part-*.parquet"), key=lambda p: (len(p.name), p.name))


def write_part(folder: Path, view: str, index: int, frame: pl.DataFrame) -> Output:
    """Write a part whole or not at all, replacing any earlier attempt, and hash it.

    The hash is left beside the part for publishing to pick up, so callers need not keep it.
    """
    path = part_path(folder, view, index)
    # Not with parents: a worker that outlives its run must not bring the folder back.
    path.parent.mkdir(exist_ok=True)
    _receipt(path).unlink(missing_ok=True)
    with replacing(path) as temporary:
        _write_parquet(frame, temporary)
        start_sync(temporary)
        output = _describe(temporary, f"{view}/{path.name}", frame.height)
    with replacing(_receipt(path)) as temporary:
        temporary.write_text(output.model_dump_json(), encoding="utf-8")
    return output


def read_part(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    """One part, whatever characters its path holds."""
    return scan_parts([path]).select(columns or pl.all()).collect()


def read_as_written(path: Path) -> pl.DataFrame:
    """The same with categories left as they are, which is how the engine wants them."""
    return scan_as_written(path).collect(engine="in-memory").rechunk()


def scan_parts(paths: list[Path]) -> pl.LazyFrame:
    """One or more parts as one frame. A column that some parts lack is null there."""
    scans = [scan_as_written(path).cast({pl.selectors.categorical(): pl.String}) for path in paths]
    return pl.concat(scans, how="diagonal_relaxed")


def scan_as_written(path: Path) -> pl.LazyFrame:
    """One part, of which a filter may read only some rows."""
    return pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)


def staged_outputs(folder: Path) -> list[Output]:
    """Every file of a staged run with its hash, parts in order."""
    # From the receipts, not the parts, so that rows which have gone missing are missed.
    receipts = folder.glob("*/.part-*.parquet.json")
    written = (Output.model_validate_json(receipt.read_bytes()) for receipt in receipts)
    outputs = {folder / o.path: o for o in written if o.rows or (folder / o.path).exists()}
    for path in folder.rglob("[!.]*"):
        if path.is_file() and path not in outputs:
            is_part = path.suffix == ".parquet"
            rows = scan_parts([path]).select(pl.len()).collect().item() if is_part else None
            outputs[path] = _describe(path, path.relative_to(folder).as_posix(), rows)
    return [outputs[p] for p in sorted(outputs, key=lambda p: (p.parent, len(p.name), p.name))]


def _write_parquet(frame: pl.DataFrame, path: Path) -> None:
    try:
        with path.open("wb") as file:
            frame.write_parquet(file, compression="lz4")
    except pl.exceptions.ComputeError as error:
        if not re.search("IO error|transport error", str(error)):
            raise
        # polars drops the system's error. Writing on brings it back, if the disk is still full.
        with path.open("ab") as file:
            file.write(os.urandom(1 << 20))
        raise OSError(f"cannot write in {path.parent}: {error}") from error


def _receipt(path: Path) -> Path:
    return path.with_name(f".{path.name}.json")


def _describe(path: Path, name: str, rows: int | None) -> Output:
    return Output(path=name, sha256=sha256_of(path), size=path.stat().st_size, rows=rows)
