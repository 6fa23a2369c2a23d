"""Noticing that a policy file is the one of an earlier date, left in place."""

from collections.abc import Iterable
from typing import Any

from pipelines.job.request import Request, settings_of
from pipelines.store.runs import list_runs
from schemas.manifest import Input


def stale_extracts(request: Request, inputs: Iterable[Input]) -> dict[str, str]:
    """For each policy file that an earlier date was valued on, by name: a sentence that says so."""
    if request.reproducing:
        return {}
    day, part = request.run.valuation_date, _part_read(settings_of(request.run))
    earlier = {
        item.sha256: run
        for run in sorted(list_runs(request.store), key=lambda run: run.manifest.valuation_date)
        if run.manifest.valuation_date < day and _part_read(run.manifest.run_file) == part
        for item in run.manifest.inputs
        if item.role == "policies"
    }
    return {
        item.name: f"{item.name} is, byte for byte, the extract that was valued at "
        f"{run.manifest.valuation_date} (run {run.run_id}); if it is not the extract of {day}, "
        "the new business and the exits since then are missing"
        for item in inputs
        if item.role == "policies" and (run := earlier.get(item.sha256))
    }


def _part_read(settings: dict[str, Any]) -> tuple[object, object]:
    """One workbook or database file may hold several years, each under a sheet or a query."""
    source = settings.get("policies", {})
    return source.get("sheet"), None if source.get("connection") else source.get("query")
