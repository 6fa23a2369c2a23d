"""`lifeval status`: for a person, and for a monitor."""

from pipelines.cli.output import DEFAULT_STORE, FormatOption, StoreOption, note, print_rows
from pipelines.job.status import Standing, standings, utc
from pipelines.store.runs import require_store


def status(*, store: StoreOption = DEFAULT_STORE, format: FormatOption = "table") -> int:
    """Say what is due, what ran and what failed. Exits with 1 if something needs attention."""
    require_store(store)
    lines = standings(store)
    if format == "table":
        rows = [(*line[:2], line.due and utc(line.due), *line[3:-1]) for line in lines]
        print_rows(Standing._fields[:-1], rows)
    else:
        print_rows(Standing._fields, lines, format)
    if not any(line.schedule for line in lines):
        note("No schedule uses this store, so nothing is due.")
    if alarms := [f"{x.valuation_date or x.schedule} {x.state}" for x in lines if x.alarm]:
        note(f"Needs attention: {', '.join(alarms)}.")
    return int(bool(alarms))
