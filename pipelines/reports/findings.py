"""What the tables say, in sentences for the first page."""

from pipelines.reports.contents import Contents
from pipelines.reports.formats import counted, day, rough, shown, visible
from pipelines.reports.queries import analyses, history, record
from pipelines.reports.tables import HALF_CENT


def alarms(contents: Contents) -> list[str]:
    """What puts the figures in doubt."""
    manifest = contents.manifest
    found = [f"Control failed: {visible(c.name)}." for c in manifest.controls if not c.passed]
    if not manifest.complete:
        found.append(
            f"This run is incomplete: {counted(manifest.rows_rejected, 'row was', 'rows were')} "
            f"rejected, of {manifest.rows_read:,} read. Every figure leaves them out."
        )
    return found


def at_stake(contents: Contents) -> list[tuple[str, float | None]]:
    """The warnings that touch a figure, the largest amount first, and that amount if known."""
    stakes = contents.manifest.at_stake
    ranked = sorted(stakes, key=lambda text: -abs(stakes[text] or 0))
    # The page has no room for the pointer to a view, which Data quality gives.
    return [
        (visible(text.rpartition("; see the view ")[0] or text), stakes[text]) for text in ranked
    ]


def notices(contents: Contents) -> list[str]:
    """What else qualifies the figures."""
    manifest = contents.manifest
    found = []
    if signed := contents.signoff:
        note = f": {signed.note}" if signed.note else "."
        found.append(visible(f"Signed off by {signed.by} on {day(signed.at.date())}{note}"))
    if manifest.result is None:
        found.append(
            "The release that made this run did not work out late claims, so its result is not "
            "known. Value the date again to get it."
        )
    for cause, actual, *_, upper in contents.rows(analyses.EXPERIENCE[0]):
        if cause == "death" and not actual and upper is not None and upper < 1:
            found.append(
                "No death is recorded. If the policy files hold only the policies in force, the "
                "gain is too high and the opening reserve too low."
            )
    if differing := sum(row[1] for row in contents.rows(record.PREMIUM_DIFFERENCES)):
        found.append(f"{counted(differing, 'premium differs', 'premiums differ')} from the tariff.")
    if compared := contents.rows(history.BY_PRODUCT):
        figures, differ = (sum(row[place] for row in compared) for place in (2, 3))
        found.append(f"{figures - differ:,} of {figures:,} figures agree with the other system.")
    if gaps := [row for row in contents.rows(history.LEDGER) if abs(row[-1]) >= 0.5]:
        lines = counted(len(gaps), "total differs", "totals differ")
        found.append(f"{lines} from the ledger, by up to {rough(max(abs(x[-1]) for x in gaps))}.")
    if manifest.unused_columns:
        found.append(
            f"Columns of the extract that are not used: {visible(manifest.unused_columns)}."
        )
    if others := len(set(manifest.warnings) - set(manifest.at_stake)):
        more = "more " * bool(manifest.at_stake)
        warnings = counted(others, f"{more}warning is", f"{more}warnings are")
        found.append(f"{warnings} listed under Data quality.")
    return found


def outlook(contents: Contents) -> list[str]:
    """The period's deaths, the worst sensitivity and next year's claims."""
    found = []
    for cause, actual, expected, ratio, lower, upper in contents.rows(analyses.EXPERIENCE[0]):
        if cause == "death" and ratio is not None and expected >= 1:
            verdict = "within what chance explains"
            if not lower <= 1 <= upper:
                verdict = f"{'more' if lower > 1 else 'fewer'} than chance explains"
            found.append(
                f"There {'was' if actual == 1 else 'were'} {counted(actual, 'death', 'deaths')} "
                f"against {shown(expected, 'number')} expected, which is {verdict}."
            )
    if late := sum(deaths for _, deaths, _ in contents.rows(analyses.LATE_DEATHS)):
        deaths = counted(abs(late), "death before the period was", "deaths before the period were")
        found.append(f"{deaths} {'reported late' if late > 0 else 'taken back'}.")
    for name, _, change, _ in contents.rows(analyses.SENSITIVITIES)[:1]:
        if change >= HALF_CENT:
            found.append(
                f"The worst sensitivity, “{visible(name)}”, would add {rough(change)} to the "
                "booked reserve."
            )
    capitals = {method: high for method, _, high, *_ in contents.rows(analyses.CAPITAL)}
    if capital := capitals.get("Exact") or capitals.get("Poisson"):
        found.append(f"With 99.5% probability, next year's claims stay within {rough(capital)}.")
    return found
