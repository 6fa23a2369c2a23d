"""The first page: the figures at a glance, and all that needs attention."""

from dataclasses import dataclass
from datetime import timedelta

from pipelines.reports import findings
from pipelines.reports.contents import Contents
from pipelines.reports.formats import counted, day, rough, visible
from pipelines.reports.queries import first_page
from pipelines.reports.tables import Unit
from schemas.manifest import Manifest

# Below this booked reserve, whole units would hide too much.
_SMALL_BOOK = 10_000


@dataclass(frozen=True)
class Summary:
    """`alarms` put the figures in doubt; `notices` only qualify them."""

    title: str
    subtitle: str
    figures: list[tuple[str, str, str]]
    alarms: list[str]
    at_stake: list[tuple[str, float | None]]
    notices: list[str]
    outlook: list[str]
    controls: str
    money: Unit
    rounding: str
    result: float | None


def summarise(contents: Contents) -> Summary:
    """Put the Summary and Data quality tables into words."""
    manifest = contents.manifest
    booked, gain, policies = contents.rows(first_page.KEY_FIGURES)[0]
    before = contents.rows(first_page.CHANGE)[0][1]
    change, currency = booked - before, visible(manifest.currency)
    share = f"{change / before:+z.1%} ".replace("-", "−") if before > 0 else ""
    since = "on the previous run" if manifest.previous_run else "in the period"
    money: Unit = "money" if max(abs(booked), abs(before)) >= _SMALL_BOOK else "cents"
    passed = sum(control.passed for control in manifest.controls)
    start = manifest.opening_date + timedelta(days=1)
    return Summary(
        title=visible(manifest.run_file.get("report", {}).get("title") or "Valuation report"),
        subtitle=f"Valuation at {day(manifest.valuation_date)}, for the period from {day(start)}",
        figures=[
            _result(manifest, gain),
            ("Booked reserve", rough(booked), currency),
            ("Change", f"{'+' if change > 0 else ''}{rough(change)}", share + since),
            ("Policies in force", f"{policies:,}", "at the valuation date"),
        ],
        alarms=findings.alarms(contents),
        at_stake=findings.at_stake(contents),
        notices=findings.notices(contents),
        outlook=findings.outlook(contents),
        controls=f"{passed} of {counted(len(manifest.controls), 'control', 'controls')} passed. "
        f"{manifest.rows_valued:,} of {counted(manifest.rows_read, 'row', 'rows')} valued. "
        f"{visible(manifest.recalculation)}".strip(),
        money=money,
        result=manifest.result,
        rounding=f"Amounts are {f'in {currency}, ' if currency else ''}rounded to "
        f"{'whole units' if money == 'money' else 'two decimals'}, so a total may differ slightly "
        "from the sum of the figures shown.",
    )


def _result(manifest: Manifest, gain: float) -> tuple[str, str, str]:
    if manifest.result is None:
        return "Gain", rough(gain), "before corrections, changes of basis and late claims"
    kind = "a gain" if manifest.result >= 0 else "a loss"
    after = ", after corrections, changes of basis and late claims" * bool(manifest.previous_run)
    if any(map(manifest.totals.get, ("booked_bonus_allocated", "reinsurance", "set_aside"))):
        after = ", as in the income statement"
    return "Result of the period", rough(manifest.result), kind + after
