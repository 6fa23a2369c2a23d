"""The statements of a run: a tally of each partition, and at the end three views and controls."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import polars as pl

from pipelines.analyses.previous import Previous
from pipelines.analyses.work import Check, Findings, Work
from pipelines.store.parts import read_part, staged_parts, write_part
from schemas.analyses import BASIS_STEPS, CORRECTION_STEPS
from schemas.balance import RESERVE_LINES, SolvencyMargin
from schemas.manifest import FigureWarning
from valuation.analyses.sums import sum_by, total
from valuation.balance import statements
from valuation.balance.statements import TALLIED, Balances, Lines, total_of
from valuation.frames import as_text

# Relative to the size of the figures; float rounding stays far below it.
_TOLERANCE = 1e-10
_GAINS = ("booked_gain_interest", "booked_gain_risk", "booked_gain_surrender", "gain_expenses")
_CHARGES = (
    *("floor_change", "new_business_strain", "booked_bonus_allocated"),
    *("corrections", "basis_changes", "late_claims"),
)
_SET_ASIDE = ("unreported_claims", "adequacy_reserve")


def tally(
    work: Work, index: int, policies: pl.DataFrame, results: pl.DataFrame, unearned: pl.Series
) -> None:
    """Keeps one partition's totals. `unearned` is the premium in each row's opening reserve."""
    keys = ["product", "band", *["currency"] * ("currency" in results)]
    more = {}
    if "claims_outstanding" in results:
        earlier = pl.col("status") == "ended_earlier"
        more["opening_claims_outstanding"] = earlier * pl.col("claims_outstanding")
    rows = results.with_columns(statements.risk_band(policies)).select(
        *keys,
        *(name for name in TALLIED if name in results),
        opening_unearned_premium=unearned,
        at_risk=pl.col("amount_at_risk").clip(lower_bound=0.0),
        **more,
    )
    sums = as_text(sum_by(rows, keys))
    if "currency" not in sums:
        sums = sums.with_columns(currency=pl.lit(work.run.currency))
    work.keep("statements", index, sums)


def finish(
    work: Work, findings: Findings, previous: Previous | None, of_policies: Mapping[str, float]
) -> None:
    """Writes the views, and adds the controls and the run's `result` to the findings."""
    kept = work.kept("statements").fill_null(0)
    sums = sum_by(kept.drop("band"), ["product", "currency"])
    ceded = work.kept("ceded") if work.kept_files("ceded") else pl.DataFrame()
    own, closing = statements.balances(sums, ceded)
    for line, product, amount in _set_aside(work):
        closing.gross[line, product, work.run.currency] += amount
    opening = _published(previous, work.run.currency) if previous else own
    lines = statements.income(sums, ceded, own, opening, closing)
    bridge = _read(staged_parts(work.folder, "bridge"))
    for row in bridge.iter_rows(named=True):
        for line, steps in (("corrections", CORRECTION_STEPS), ("basis_changes", BASIS_STEPS)):
            lines[line, row["product"]] -= row["amount"] * (row["step"] in steps)
        lines["late_claims", row["product"]] -= row["late_claims"]

    income, margin = (
        _read(previous.parts(name) if previous else [])
        for name in ("income_statement", "solvency_margin")
    )
    views = {
        "provisions": statements.provisions(opening, closing),
        "income_statement": statements.income_statement(
            lines, _lines(income) if income.height else None
        ),
        "solvency_margin": statements.solvency_margin(
            closing,
            dict(sum_by(kept.select("band", "at_risk"), ["band"]).rows()),
            total(ceded["ceded_at_risk"]) if ceded.height else 0.0,
            work.run.solvency_margin or SolvencyMargin(),
            dict(margin.select("line", "amount").rows()) if margin.height else {},
        ),
    }
    for name, view in views.items():
        write_part(work.folder, name, 0, view)

    totals = findings.run_totals(dict(of_policies))
    findings.totals |= {
        "reinsurance": total(ceded["result"]) if ceded.height else 0.0,
        "reinsurance_corrections": total_of(own.ceded, RESERVE_LINES)
        - total_of(opening.ceded, RESERVE_LINES),
        "set_aside": total_of(closing.gross, _SET_ASIDE) - total_of(opening.gross, _SET_ASIDE),
    }
    findings.totals["provisions"] = total(views["provisions"]["gross"])
    if bridge.height:
        restated = bridge.filter(step="exchange_difference")["amount"]
        findings.totals["restated_reserve"] = total(restated)
    findings.controls += [
        _provisions(views["provisions"], totals),
        _result(views["income_statement"], totals | findings.totals),
    ]
    if previous:
        findings.controls.append(_opening(views["provisions"], own, bridge, previous))
        findings.warnings += _late_deaths(work, bridge)
    if work.run.solvency_margin:
        from pipelines.recalculation.margin import required_margin

        ours = total(views["solvency_margin"]["amount"])
        again = required_margin(work.folder, work.run.solvency_margin)
        rule = "The solvency margin = the same, worked out from the stored rows"
        findings.controls.append(Check("solvency_margin", rule, ours - again, _allowed([ours])))


def result_of(totals: Mapping[str, float]) -> float:
    """The period's result, from the gain."""
    return totals["booked_gain"] - _charged(totals, _CHARGES[2:])


def _charged(totals: Mapping[str, float], charges: Sequence[str]) -> float:
    ceded = totals["reinsurance"] + totals["reinsurance_corrections"]
    return sum(totals[name] for name in charges) + totals["set_aside"] - ceded


def _read(parts: list[Path]) -> pl.DataFrame:
    return pl.concat(map(read_part, parts)) if parts else pl.DataFrame()


def _lines(view: pl.DataFrame) -> Lines:
    return {(line, name): x for line, name, x in view.select("line", "product", "amount").rows()}


def _set_aside(work: Work) -> Iterator[tuple[str, str | None, float]]:
    """The provisions that belong to no single policy."""
    sources = [("unreported_claims", "unreported_claims", "amount")]
    if work.run.best_estimate and work.run.best_estimate.book_shortfall:
        sources.append(("adequacy_reserve", "adequacy", "shortfall"))
    for line, view, column in sources:
        for row in _read(staged_parts(work.folder, view)).iter_rows(named=True):
            yield line, row["product"], row[column]


def _published(previous: Previous, currency: str) -> Balances:
    """The previous run's provisions. One that has no such view has them in its results."""
    held = Balances()
    for row in _read(previous.parts("provisions")).iter_rows(named=True):
        own = row["currency"] == previous.manifest.currency
        key = row["line"], row["product"], currency if own else row["currency"]
        held.gross[key] += row["gross"]
        held.ceded[key] += row["ceded"]
    for part in () if held.gross else previous.parts("policy_results"):
        rows = read_part(part, ["product", "booked_reserve", "unearned_premium"])
        for product, *amounts in sum_by(rows, ["product"]).rows():
            statements.add_reserve(held.gross, product, currency, *amounts)
    return held


def _allowed(amounts: Sequence[float] | pl.Series) -> float:
    return _TOLERANCE * max(1e3, math.fsum(map(abs, amounts)))


def _provisions(view: pl.DataFrame, totals: Mapping[str, float]) -> Check:
    gross = view.filter(~pl.col("line").is_in(_SET_ASIDE))["gross"]
    residual = total(gross) - totals["booked_reserve"] - totals["claims_outstanding"]
    rule = "The provisions of the policies = their booked reserves and outstanding claims"
    return Check("provisions", rule, residual, _allowed(gross))


def _result(view: pl.DataFrame, totals: Mapping[str, float]) -> Check:
    """The statement has the flows and the provisions; the gains are each worked out directly."""
    by_source = sum(totals[name] for name in _GAINS) - _charged(totals, _CHARGES)
    # A reserve near 0 is a difference of large values, so its rounding goes by the sum assured.
    sizes = [*view["amount"], totals["booked_reserve"], 1e-3 * totals["sum_assured"]]
    rule = "The income statement = the gain by source, less what is shared, ceded or charged"
    return Check("income_statement", rule, total(view["amount"]) - by_source, 10 * _allowed(sizes))


def _opening(view: pl.DataFrame, own: Balances, bridge: pl.DataFrame, previous: Previous) -> Check:
    """For each product and in all; the last goes by the previous run's manifest."""
    reserves = view.filter(pl.col("line").is_in(RESERVE_LINES))
    steps = bridge.filter(~pl.col("step").is_in(["previous_closing", "opening"]))
    gaps: defaultdict[str | None, float] = defaultdict(float)
    for product, amount in (
        *reserves.select("product", "opening").rows(),
        *steps.select("product", "amount").rows(),
        *((key[1], -x) for key, x in own.gross.items() if key[0] in RESERVE_LINES),
    ):
        gaps[product] += amount
    gaps[None] = total(reserves["opening"]) - previous.manifest.totals["booked_reserve"]
    rule = "The opening provisions are those published, and the bridge leads on from each product's"
    sizes = [*reserves["opening"], *steps["amount"]]
    return Check("opening_provisions", rule, max(gaps.values(), key=abs), 10 * _allowed(sizes))


def _late_deaths(work: Work, bridge: pl.DataFrame) -> Iterator[FigureWarning]:
    products = [name for x in (work.run.reinsurance or {}).values() for name in x.products]
    late = bridge.filter(pl.col("product").is_in(products))
    if amount := total(late["late_claims"]):
        yield FigureWarning(
            "reinsured products have late claims, and the reinsurer's part of them is in no "
            "statement of account; see the view bridge_policies",
            amount,
        )
