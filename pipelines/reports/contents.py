"""Which tables the reports hold, and in what order."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pipelines.reports.answers import answer
from pipelines.reports.queries import (
    accounts,
    analyses,
    best_estimate,
    first_page,
    history,
    record,
    reserves,
    statements,
)
from pipelines.reports.queries.covers import Covers
from pipelines.reports.tables import Query, Row, Table
from pipelines.store.parts import scan_parts
from pipelines.store.runs import Run
from pipelines.store.views import edition_of
from schemas.manifest import Manifest
from schemas.signoff import SignOff


@dataclass(frozen=True)
class Contents:
    """A run's tables by section. A table without rows is left out, and so is an empty section."""

    manifest: Manifest
    sections: dict[str, list[Table]]
    signoff: SignOff | None = None

    def rows(self, query: Query) -> Sequence[Row]:
        """The rows of the table of this title, if there is one."""
        tables = (table for section in self.sections.values() for table in section)
        return next((table.rows for table in tables if table.query.title == query.title), [])


def _covers(run: Run) -> Covers:
    if edition_of(run) < 2:
        return Covers()
    held = (scan_parts([part]).collect_schema() for part in run.parts("policies"))
    return Covers(keyed=True, riders=any("main_cover" in columns for columns in held))


def _outline(manifest: Manifest, covers: Covers) -> dict[str, list[Query | Table]]:
    groups = dict.fromkeys(manifest.run_file.get("report", {}).get("group_by", []))
    net_movement = accounts.net_movement(manifest)
    outline: dict[str, list[Query | Table]] = {
        "Summary": [
            first_page.key_figures(covers),
            *first_page.result(manifest),
            first_page.gain_by_source(manifest),
            first_page.change(manifest),
        ],
        "Statements": [*statements.statements(manifest), statements.RESULT_BY_PRODUCT],
        "Comparisons": [*history.comparisons(covers.name)],
        "Reserves": [*reserves.by_group(covers, groups), reserves.BUILD_UP],
        "Profit sharing": [statements.DECLARATIONS],
        "Reinsurance": [statements.TREATIES],
        "Not yet settled": [*history.unsettled(manifest, covers.name)],
        "Movement": [
            analyses.BRIDGE,
            accounts.movement(manifest),
            net_movement,
            analyses.POLICY_MOVEMENT,
            analyses.ALTERED_SUMS if covers.keyed else analyses.SUM_MOVEMENT,
        ],
        "Premiums": [accounts.PREMIUM_SPLIT],
        "Gain": [accounts.GAIN_BY_PRODUCT, accounts.TECHNICAL_GAIN, accounts.GAIN_BY_CAUSE],
        "Actual against expected": [
            analyses.EXPERIENCE[0],
            analyses.LATE_DEATHS,
            *analyses.EXPERIENCE[1:],
        ],
        "Sensitivities": [analyses.SENSITIVITIES],
        "Run-off": [analyses.RESERVE_RUN_OFF, analyses.CASH_RUN_OFF, analyses.CASH_FLOWS],
        "Risk": [
            analyses.CLAIMS,
            analyses.CAPITAL,
            *[statements.NET_CAPITAL] * ("reinsurance" in manifest.run_file),
            analyses.RISK,
            analyses.LARGEST_RISKS,
        ],
        "Best estimate": [*best_estimate.SECTION] * ("best_estimate" in manifest.run_file),
        "Assumptions": [
            record.bases(manifest),
            record.tables_read(manifest),
            record.MORTALITY,
            record.products(manifest),
        ],
        "Data quality": [
            record.row_counts(manifest),
            record.REJECTS,
            reserves.statuses(covers),
            record.MISSING_TOTAL,
            record.MISSING,
            record.PREMIUM_DIFFERENCES,
            record.WARNINGS,
            record.CONTROLS,
        ],
        "Record": [record.identity(manifest), record.INPUTS, record.formats(manifest)],
    }
    # These would only repeat other tables.
    repeats = (reserves.BUILD_UP, net_movement, accounts.GAIN_BY_PRODUCT)
    spare = repeats if accounts.is_net(manifest) else ()
    return {name: [item for item in items if item not in spare] for name, items in outline.items()}


def gather(run: Run, sums: Sequence[Path] = ()) -> Contents:
    """Ask the run all that its reports show."""
    outline = _outline(run.manifest, _covers(run))
    queries = [item for items in outline.values() for item in items if isinstance(item, Query)]
    answers = answer(run, queries, sums)
    sections = {}
    for title, items in outline.items():
        found = [answers.get(item.sql) if isinstance(item, Query) else item for item in items]
        if tables := [table for table in found if table and table.rows]:
            sections[title] = tables
    return Contents(run.manifest, sections, run.signoff)
