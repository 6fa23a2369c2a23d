"""The assumptions on which the run that `previous_run` names was made."""

from pydantic import ValidationError

from pipelines.job.stored import from_store
from pipelines.store.runs import Run
from schemas.errors import InputError
from valuation.assumptions import Assumptions


def previous_assumptions(previous: Run) -> Assumptions:
    """That run's bases, products and tables, from its manifest and its archived files."""
    try:
        return from_store(previous)[1]
    except ValidationError as error:
        raise InputError(
            f"previous_run {previous.run_id}: this lifeval cannot read its settings "
            f"({error.errors()[0]['msg']}); run that date again"
        ) from None
