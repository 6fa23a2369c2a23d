"""The analyses that look ahead. Each is done, and imported, only if the run file asks for it."""

from collections import defaultdict
from collections.abc import Iterator

import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Work, load
from pipelines.store.parts import scan_parts
from valuation.analyses.exposure import Figure
from valuation.analyses.sums import sum_by
from valuation.assumptions import Period

# These analyses need more memory for a policy than its valuation does.
SLICE_ROWS = 250_000


def keep_outlook(work: Work, index: int, policies: pl.DataFrame, results: pl.DataFrame) -> None:
    """One partition's stressed reserves, run-off and possible claims."""
    run = work.run
    if not (run.sensitivities or run.run_off or run.risk):
        return
    from valuation.analyses import next_year, run_off, sensitivities
    from valuation.analyses.in_force import InForce

    found = defaultdict(list)
    for start in range(0, policies.height, SLICE_ROWS):
        own = slice(start, start + SLICE_ROWS)
        book = InForce(policies[own], work.assumptions, run.valuation_date)
        if run.sensitivities:
            tally = sensitivities.tally(results[own], book, run.sensitivities)
            found["sensitivities"].append(tally)
        if run.run_off:
            found["cash_flows"].append(run_off.run_off(book))
        if run.risk:
            claims = next_year.next_year_claims(book)
            found["claims"].append(claims.with_columns(pl.col("row") + start))
    for name, frames in found.items():
        work.keep(name, index, pl.concat(frames, how="vertical_relaxed"))


def write_sensitivities(work: Work) -> None:
    """Write the view sensitivities."""
    if work.run.sensitivities:
        from valuation.analyses.sensitivities import sensitivities

        tallies = work.kept("sensitivities")
        work.write_view("sensitivities", sensitivities(tallies, work.run.sensitivities))


def write_cash_flows(work: Work) -> None:
    """Write the view cash_flows."""
    if work.run.run_off:
        work.write_view("cash_flows", sum_by(work.kept("cash_flows"), ["product", "year"]))


def write_risk(work: Work, movement: pl.DataFrame, previous: Previous | None) -> list[Figure]:
    """Write the view claims_distribution, and return what [risk] adds to the view risk."""
    risk = work.run.risk
    if risk is None:
        return []
    from valuation.analyses import capital, forecast

    def claims() -> Iterator[pl.DataFrame]:
        return map(load, work.kept_files("claims"))

    figures, distribution = capital.claim_figures(claims, risk)
    work.write_view("claims_distribution", distribution)
    earlier = {}
    if previous:
        earlier_risk, moved = (
            scan_parts(previous.parts(view)).collect() for view in ("risk", "movement")
        )
        period = Period(previous.manifest.opening_date, previous.manifest.valuation_date)
        earlier = forecast.last_forecast(earlier_risk, moved, period)
    latest = forecast.yearly_new_business(movement, work.period)
    return figures + forecast.forecast_figures(latest, earlier, risk.smoothing)
