"""The analyses that look ahead. Each is done, and imported, only if the run file asks for it."""

from collections import defaultdict
from collections.abc import Iterator

import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Work, load
from pipelines.store.parts import scan_parts
from schemas.balance import has_terms
from valuation.analyses.exposure import Figure
from valuation.analyses.sums import sum_by
from valuation.assumptions import Period

# These analyses need more memory for a policy than its valuation does.
SLICE_ROWS = 250_000
_RESERVES = ["reserve", "booked_reserve"]

Named = tuple[str, pl.DataFrame]


def keep_outlook(work: Work, index: int, policies: pl.DataFrame, results: pl.DataFrame) -> None:
    """One partition's stressed reserves, run-off and possible claims."""
    run = work.run
    if not (run.sensitivities or run.run_off or run.risk):
        return
    found = defaultdict(list)
    whole = run.edition > 1 and has_terms(policies.columns)
    for own in alike_slices(policies):
        for name, frame in (_with_bonuses if whole else _plain)(work, policies[own], results[own]):
            found[name].append(
                frame.with_columns(row=own[frame["row"]]) if "row" in frame else frame
            )
    for name, frames in found.items():
        work.keep(name, index, pl.concat(frames, how="diagonal_relaxed"))


def alike_slices(policies: pl.DataFrame) -> Iterator[pl.Series]:
    """The rows in slices by product and age, so that few cells are solved for more than one."""
    product = pl.col("product").cast(pl.String)
    names = policies.select(pl.col("product").unique().cast(pl.String).sort()).to_series()
    order = pl.arg_sort_by(product.cast(pl.Enum(names)), "entry_age", maintain_order=True)
    for rows in policies.select(order).iter_slices(SLICE_ROWS):
        yield rows.to_series().sort()


def _plain(work: Work, policies: pl.DataFrame, results: pl.DataFrame) -> Iterator[Named]:
    from valuation.analyses import next_year, run_off, sensitivities
    from valuation.analyses.in_force import InForce

    run = work.run
    book = InForce(policies, work.assumptions, run.valuation_date)
    if run.sensitivities:
        yield "sensitivities", sensitivities.tally(results, book, run.sensitivities)
    if run.run_off:
        yield "cash_flows", run_off.run_off(book)
    if run.risk:
        yield "claims", next_year.next_year_claims(book)


def _with_bonuses(work: Work, policies: pl.DataFrame, results: pl.DataFrame) -> Iterator[Named]:
    """The same in the run's currency. No stress changes what a bonus account is worth."""
    from valuation.analyses import run_off, sensitivities, whole

    run, given = work.run, (policies, work.assumptions, work.run.valuation_date)
    if run.risk:
        yield "claims", whole.possible_claims(*given)
    if not (run.sensitivities or run.run_off):
        return
    layers = whole.Layers(*given)
    book = layers.in_force()
    if run.sensitivities:
        base = results.select("product", *_RESERVES)
        of_sums = base[layers.with_sum].with_columns(pl.col(_RESERVES) * 0.0)
        tally = sensitivities.tally(pl.concat([base, of_sums]), book, run.sensitivities)
        accounts = base.select("product", account=layers.account_reserves(book))
        tally = tally.join(sum_by(accounts, ["product"]), on="product", maintain_order="left")
        with_accounts = tally.with_columns(pl.col(_RESERVES) + pl.col("account"))
        yield "sensitivities", with_accounts.drop("account")
    for each in (book, layers.accounts_as_policies()) if run.run_off else ():
        if each:
            yield "cash_flows", run_off.run_off(each)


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
        claims, risk, stop_loss=bool(work.run.reinsurance)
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
