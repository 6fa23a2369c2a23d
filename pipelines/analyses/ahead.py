"""What one partition adds to the analyses that look ahead, from one solving of its cells."""

import polars as pl

from pipelines.analyses.work import Work
from schemas.balance import has_terms
from schemas.terms import ORIGIN
from valuation.analyses.capital import strain_moments
from valuation.analyses.in_force import InForce
from valuation.analyses.next_year import next_year_claims
from valuation.analyses.run_off import run_off
from valuation.analyses.sensitivities import RESERVES, tally
from valuation.analyses.stresses import stressed_reserves
from valuation.analyses.sums import sum_by
from valuation.analyses.whole import Layers


def book_of(work: Work, policies: pl.DataFrame) -> tuple[InForce, Layers | None]:
    """The policies in force, and the layers of their bonuses if they have any such terms."""
    given = (policies.drop("policy_id", *ORIGIN), work.assumptions, work.run.valuation_date)
    layers = Layers(*given) if work.run.edition > 1 and has_terms(policies.columns) else None
    return layers.in_force() if layers else InForce(*given), layers


def keep_outlook(
    work: Work, index: int, book: InForce, layers: Layers | None, results: pl.DataFrame
) -> None:
    """Keep the stressed reserves, the run-off and the possible claims, as the run file asks."""
    run = work.run
    named = run.sensitivities or {}
    stressed, flows, claims = [], [run_off([])], [next_year_claims([])]
    for chunk in book:
        if run.run_off:
            flows.append(run_off([chunk]))
        if run.risk or run.estimates_unreported:
            claims.append(next_year_claims([chunk]))
        chunk.solution.by_state.clear()  # to make room, for a stress needs only the cells
        if named:
            stressed.append(stressed_reserves([chunk], [*named.values()]))
    if named:
        by_name = {name: book.in_batch(x[j] for x in stressed) for j, name in enumerate(named)}
        work.keep("sensitivities", index, _tally(results, by_name, book, layers))
    if run.run_off:
        accounts = layers and layers.accounts_as_policies()
        work.keep("cash_flows", index, pl.concat([*flows, run_off(accounts or [])]))
    possible = layers.claims(pl.concat(claims)) if layers else pl.concat(claims)
    if run.risk:
        # As much as can be is done here, since the last step works alone.
        possible = possible.sort("row", maintain_order=True)
        work.keep("strain_moments", index, strain_moments(possible))
        work.keep("claims", index, possible.drop("amount_at_risk", "outcome", "is_exit"))
    if run.estimates_unreported:
        work.keep("strain", index, _expected_strain(possible, results))


def _tally(
    results: pl.DataFrame, stressed: dict[str, pl.DataFrame], book: InForce, layers: Layers | None
) -> pl.DataFrame:
    """A bonus sum is stressed as a policy of its own. No stress changes an account's worth."""
    if layers is None:
        return tally(results, stressed)
    base = results.select("product", *RESERVES)
    of_sums = base[layers.with_sum].with_columns(pl.col(RESERVES) * 0.0)
    accounts = sum_by(base.select("product", account=layers.account_reserves(book)), ["product"])
    sums = tally(pl.concat([base, of_sums]), stressed)
    sums = sums.join(accounts, on="product", maintain_order="left")
    return sums.with_columns(pl.col(RESERVES) + pl.col("account")).drop("account")


def _expected_strain(claims: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """Next year's expected claims above the reserve, by product, where a claim costs anything."""
    strain = pl.col("count") * pl.col("probability") * pl.col("amount_at_risk").clip(0)
    products = results["product"][claims["row"]].cast(pl.String)
    return sum_by(claims.select(products, amount=strain), ["product"])
