"""Taking the snapshot in a process of its own, whose 200 MB are free again for the valuation."""

import json
import subprocess
import sys
from datetime import date
from pathlib import Path

from schemas.errors import InputError, PassingError

BLOCK_ROWS = 50_000


def fetch(connection: str, password: str | None, query: str, day: date, target: Path) -> int:
    """Write the query's answer to `target` as Parquet, and give its number of rows."""
    # Through a pipe: other users can see a process's arguments.
    order = json.dumps([connection, password, query, str(day), str(target), BLOCK_ROWS])
    command = [sys.executable, "-P", "-m", __name__]
    done = subprocess.run(command, input=order.encode(), capture_output=True)
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = last.replace(password, "***") if password else last
        raise PassingError(f"policies: the query's process ended with {done.returncode}. {cause}")
    answer = json.loads(done.stdout)
    if "errno" in answer:
        raise OSError(answer["errno"], answer["fault"], str(target))
    if "fault" in answer:
        raise (PassingError if answer["passing"] else InputError)(answer["fault"])
    return int(answer["rows"])


def _answer() -> dict[str, object]:
    from pipelines.readers.database.postgres import blocks
    from pipelines.readers.database.snapshot import write_snapshot

    connection, password, query, day, target, size = json.load(sys.stdin)
    try:
        rows = blocks(connection, password, query, date.fromisoformat(day), size)
        return {"rows": write_snapshot(rows, Path(target))}
    except InputError as error:
        return {"fault": str(error), "passing": isinstance(error, PassingError)}
    except OSError as error:
        return {"fault": error.strerror or str(error), "errno": error.errno}


if __name__ == "__main__":
    print(json.dumps(_answer()))
