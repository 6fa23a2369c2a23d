"""The totals that a run prints and shows in Prefect."""

from schemas.manifest import Manifest

HEADLINE = {
    "opening_reserve": "Opening net premium reserve",
    "premiums": "Net premiums",
    "savings_premium": "Savings premium",
    "risk_premium": "Risk premium",
    "technical_interest": "Technical interest",
    "benefits": "Benefits",
    "reserve": "Net premium reserve",
    "gain_interest": "Interest gain",
    "gain_risk": "Risk gain",
    "gain_surrender": "Surrender gain",
    "technical_gain": "Technical gain",
    "opening_booked_reserve": "Opening booked reserve",
    "booked_reserve": "Booked reserve",
    "gain_expenses": "Expense gain",
    "booked_gain": "Booked gain",
}
# What leads from the booked gain to the result, in a run that has any of it.
_SHARED = {
    "booked_bonus_allocated": "less profit sharing",
    "set_aside": "less set aside for unreported claims and adequacy",
    "reinsurance": "plus the result of reinsurance",
    "reinsurance_corrections": "plus corrections of the reinsurers' opening share",
}
# What leads from the booked gain to the result of a run that has a previous one.
_CHARGES = {
    "corrections": "less corrections of the opening reserve",
    "basis_changes": "less changes of basis or method",
    "late_claims": "less late claims",
}
_PROJECTED = {"best_estimate": "Best estimate", "risk_margin": "Risk margin"}


def headline(manifest: Manifest) -> list[tuple[str, float]]:
    """Each figure's name in words, and its amount. The period's result comes first."""
    totals, result = manifest.totals, manifest.result
    figures = [] if result is None else [("Result of the period", result)]
    figures += [(label, totals[name]) for name, label in HEADLINE.items()]
    figures += [(label, totals[name]) for name, label in _SHARED.items() if totals.get(name)]
    if manifest.previous_run and result is not None:
        figures += [(label, totals[name]) for name, label in _CHARGES.items()]
        if absent := totals["absent_reserve"]:
            figures.append(("Apart: reserve of absent policies", absent))
    if abs(totals.get("provisions", totals["booked_reserve"]) - totals["booked_reserve"]) >= 0.005:
        figures.append(("All provisions, gross", totals["provisions"]))
    return figures + [(label, totals[name]) for name, label in _PROJECTED.items() if name in totals]


def coverage(manifest: Manifest) -> str:
    """How much of the book the totals cover."""
    if manifest.complete:
        rows = manifest.rows_read
        return "The one row was valued." if rows == 1 else f"All {rows:,} rows were valued."
    return (
        f"INCOMPLETE: {manifest.rows_rejected:,} of {manifest.rows_read:,} rows were rejected "
        f"and are in no total; {manifest.rows_valued:,} were valued."
    )
