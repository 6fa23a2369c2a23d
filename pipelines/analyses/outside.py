"""Unreported claims, and our figures beside those of the ledger and of another system."""

import polars as pl

from pipelines.analyses.work import Findings, Work
from schemas.history import Compare
from schemas.manifest import FigureWarning
from schemas.policy_source import FIGURES
from schemas.results import key_of
from valuation.analyses.sums import sum_by, total

_PRODUCT = pl.col("product").cast(pl.String)
_LEDGER = {
    "premiums": pl.col("gross_premiums"),
    "benefits": pl.col("benefits"),
    "investment_income": pl.col("booked_interest") + pl.col("booked_gain_interest"),
}
_SIZES = (
    *("within tolerance", "up to 1", "1 to 10", "10 to 100", "100 to 1,000"),
    *("1,000 to 10,000", "10,000 to 100,000", "over 100,000"),
)


def keep(work: Work, index: int, policies: pl.DataFrame, results: pl.DataFrame) -> None:
    """One partition's share of the ledger's figures and of the comparison."""
    run = work.run
    if run.ledger:
        work.keep("ledger", index, sum_by(results.select(_PRODUCT, **_LEDGER), ["product"]))
    if run.compare:
        pairs = _compared(run.compare, policies, results)
        work.write_view("system_differences", pairs.filter(pl.col("size_rank") > 0), index)
        figures = pairs.drop(key_of(pairs)).with_columns(
            covers=pl.lit(1, pl.Int64), apart=pl.col("difference").abs()
        )
        work.keep("compared", index, sum_by(figures, ["figure", "product", "size_rank"]))


def finish(work: Work, findings: Findings) -> None:
    """Write the views."""
    run = work.run
    if claims := run.claims:
        if claims.unreported_months is None:
            view = _by_product(claims.unreported, "amount")
        else:
            view = sum_by(work.kept("strain"), ["product"])
            view = view.with_columns(pl.col("amount") * claims.unreported_months / 12)
        work.write_view("unreported_claims", view)
        findings.totals["unreported_claims"] = total(view["amount"])
    if run.ledger:
        _write_ledger(work)
    if run.compare:
        findings.warnings += _write_comparison(work)


def _by_product(given: float | dict[str, float] | None, name: str) -> pl.DataFrame:
    amounts = given.items() if isinstance(given, dict) else [(None, given)] * (given is not None)
    return pl.DataFrame(list(amounts), {"product": pl.String, name: pl.Float64}, orient="row")


def _write_ledger(work: Work) -> None:
    ours, lines = sum_by(work.kept("ledger"), ["product"]), []
    for line in _LEDGER:
        given = _by_product(getattr(work.run.ledger, line), "ledger")
        own = given.join(
            ours.select("product", ours=line), "product", "left", maintain_order="left"
        )
        whole = pl.when(pl.col("product").is_null()).then(total(ours[line])).otherwise(0.0)
        lines.append(own.with_columns(ours=pl.coalesce("ours", whole), line=pl.lit(line)))
    view = pl.concat(lines).with_columns(difference=pl.col("ours") - pl.col("ledger"))
    work.write_view("ledger_differences", view)


def _compared(compare: Compare, policies: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """A row for each figure of each cover of the extract, in the order of the covers."""
    if "source_rows" in policies and policies["source_rows"].dtype.is_integer():
        listed = policies["source_rows"] > 0
        policies, results = policies.filter(listed), results.filter(listed)
    if compare.products:
        listed = results.select(_PRODUCT.is_in(compare.products)).to_series()
        policies, results = policies.filter(listed), results.filter(listed)
    nothing = pl.zeros(policies.height, eager=True)
    pairs = pl.concat(
        results.select(
            *key_of(results),
            _PRODUCT,
            figure=pl.lit(name),
            ours=results.get_column(name, default=nothing),
            theirs=policies.get_column(FIGURES[name], default=nothing).fill_null(0.0),
        ).with_row_index("_row")
        for name in compare.columns
    )
    ours, theirs = pl.col("ours"), pl.col("theirs")
    gap = (ours - theirs).abs()
    allowed = pl.max_horizontal(compare.tolerance, compare.relative_tolerance * theirs.abs())
    size = pl.sum_horizontal(1, *(gap > 10**power for power in range(len(_SIZES) - 2)))
    rank = pl.when(gap > allowed + 1e-13 * theirs.abs()).then(size).otherwise(0).cast(pl.Int32)
    pairs = pairs.sort("_row", maintain_order=True).drop("_row")
    return pairs.with_columns(difference=ours - theirs, size_rank=rank)


def _write_comparison(work: Work) -> list[str]:
    view = sum_by(work.kept("compared"), ["figure", "product", "size_rank"])
    sizes = pl.Series("size", _SIZES)[view["size_rank"]]
    work.write_view("system_comparison", view.with_columns(sizes))
    warnings: list[str] = []
    for (figure,), rows in view.group_by("figure", maintain_order=True):
        if (off := rows.filter(pl.col("size_rank") > 0)).height:
            net = total(off["difference"])
            text = (
                f"{figure} differs from the other system's for {off['covers'].sum():,} of "
                f"{rows['covers'].sum():,} covers, by {net:z,.2f} in all and "
                f"{total(off['apart']):,.2f} without regard to sign; "
                "see the view system_differences"
            )
            warnings.append(FigureWarning(text, net))
    return warnings
