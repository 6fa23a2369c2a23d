"""Writing the views of the best estimate."""

import polars as pl

from pipelines.analyses.work import Work
from pipelines.store.parts import write_part
from schemas.projection_views import PROJECTION_VIEWS


def write_view(work: Work, name: str, frame: pl.DataFrame, *more: str, index: int = 0) -> None:
    """Writes a part with the declared columns, and then any `more` of the user's."""
    schema = PROJECTION_VIEWS[name].schema
    write_part(work.folder, name, index, frame.select(*schema, *more).cast(schema))
