"""`lifeval runs`: what the store holds."""

from pipelines.cli.output import DEFAULT_STORE, FormatOption, StoreOption, print_rows
from pipelines.store.catalogue import refresh_catalogue
from pipelines.store.descriptions import VIEWS
from pipelines.store.runs import list_runs, require_store
from pipelines.store.views import run_row

_IN_TABLE = (
    "run_id",
    "valuation_date",
    "published_at",
    "complete",
    "rows_valued",
    "booked_reserve",
    "currency",
    "signed_by",
)


def runs(*, store: StoreOption = DEFAULT_STORE, format: FormatOption = "table") -> None:
    """List the store's runs, the latest last. csv and json have all columns of the view runs."""
    require_store(store)
    rows = [
        {"signed_by": run.signoff and run.signoff.by, **run_row(run)} for run in list_runs(store)
    ]
    refresh_catalogue(store)
    columns = _IN_TABLE if format == "table" else [column.name for column in VIEWS["runs"].columns]
    listed = ([row[name] for name in columns] for row in rows)
    print_rows(columns, listed, format, decimals={"booked_reserve": 2})
