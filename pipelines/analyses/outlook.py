"""The views that look ahead. Each is made, and imported, only if the run file asks for it."""

from collections.abc import Iterator

import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Work, load
from pipelines.store.parts import scan_parts
from valuation.analyses.exposure import Figure
from valuation.analyses.sums import sum_by
from valuation.assumptions import Period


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


def _retained(work: Work, index: int) -> pl.DataFrame:
    """What the treaties leave of the claims of one partition's rows."""
    kept = [load(file).filter(part=index) for file in work.kept_files("retained")]
    nothing = {"row": pl.UInt32(), "share": pl.Float64(), "recovers": pl.Float64()}
    return pl.concat(kept).drop("part") if kept else pl.DataFrame(schema=nothing)


def write_risk(work: Work, movement: pl.DataFrame, previous: Previous | None) -> list[Figure]:
    """Write the view claims_distribution, and return what [risk] adds to the view risk."""
    risk = work.run.risk
    if risk is None:
        return []
    from valuation.analyses import capital, forecast

    def claims() -> Iterator[pl.DataFrame]:
        return map(load, work.kept_files("claims"))

    def net_claims() -> Iterator[pl.DataFrame]:
        for file in work.kept_files("claims"):
            yield capital.net_claims(load(file), _retained(work, int(file.stem)))

    figures, distribution = capital.claim_figures(
        claims, work.kept("strain_moments"), risk, stop_loss=bool(work.run.reinsurance)
    )
    if work.run.reinsurance:
        net, net_distribution = capital.net_figures(net_claims, risk)
        figures, distribution = figures + net, pl.concat([distribution, net_distribution])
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
