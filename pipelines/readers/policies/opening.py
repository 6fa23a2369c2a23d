"""Telling the kind of a policy file by its first bytes, since endings are often wrong."""

import re
from pathlib import Path

from pipelines.readers.policies.sheets import open_sheets
from pipelines.readers.policies.table import Table
from pipelines.readers.policies.text_files import open_text
from pipelines.readers.policies.typed_files import open_database, open_parquet
from pipelines.readers.workbook import is_workbook
from schemas.errors import InputError
from schemas.policy_source import PolicySource

_AS_CSV = "; save the policies as CSV or Parquet"
# What a file is, by a pattern for its first bytes.
_UNREADABLE = {
    rb"\x1f\x8b": "compressed with gzip; unpack it first, or if it is R's, save it as CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    rb"BZh[1-9]1AY": "compressed with bzip2; unpack it first",
    rb"\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": "compressed with xz, 7-Zip or RAR; unpack it first",
    rb"%PDF-": "a PDF document; export the policies as CSV or xlsx",
    rb"SQLite format": "an SQLite database; export the policies as CSV or Parquet",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": f"a Stata data set{_AS_CSV}",
    rb"HEADER RECORD\*{7}|\*\*COMPRESSED\*\*": f"a SAS transport file{_AS_CSV}",
    rb"\x00{12}\xc2\xea\x81\x60": f"a SAS data set{_AS_CSV}",
    rb"\$FL[23]": f"an SPSS data file{_AS_CSV}",
    rb"RD[ABX][23]\n|X\n\x00\x00\x00[\x02\x03]": f"an R data file{_AS_CSV}",
    rb"ARROW1|FEA1\x00": f"an Arrow or Feather file{_AS_CSV}",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": f"an Access database{_AS_CSV}",
    rb"[\x03\x30\x83][^\x00][\x01-\x0c][\x01-\x1f]...\x00": f"a dBase table{_AS_CSV}",
}


def open_tables(name: str, path: Path, source: PolicySource) -> list[Table]:
    """The tables of policies in one file. `name` is for messages."""
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    # First, as it starts with a checksum, which may look like any other mark.
    if start[8:12] == b"DUCK" and b"\0" in start:
        return [open_database(name, path, source.query)]
    for mark, kind in _UNREADABLE.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"{name}: the file is {kind}")
    if source.query and not source.connection:
        raise InputError(f"{name}: policies.query is set, but this is not a DuckDB file")
    if start.startswith(b"PAR1"):
        return [open_parquet(name, path)]
    if is_workbook(path):
        return open_sheets(name, path, source)
    return [open_text(name, path, source)]
