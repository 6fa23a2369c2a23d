"""What the projection is told of each policy beside its terms: its groups, rate and cessions."""

import polars as pl

from schemas.errors import InputError, suggestion
from schemas.projection_views import PROJECTION_VIEWS
from schemas.run_file import RunFile
from schemas.terms import ORIGIN, TERMS
from valuation.analyses.keys import is_main
from valuation.assumptions import Assumptions
from valuation.balance.held import currencies, rates
from valuation.frames import as_text, only, ratio
from valuation.keys import distinct
from valuation.projection.plan import Plan

LINE = "line_of_business"
KEYS = ("product", "issue_year", "currency")
# A column with more values than this names policies, not groups of them.
_MOST_GROUPS = 1000


def group_columns(run: RunFile) -> list[str]:
    assert run.best_estimate is not None
    return [name for name in dict.fromkeys(run.best_estimate.group_by) if name not in KEYS]


def labels_of(
    policies: pl.DataFrame, results: pl.DataFrame, run: RunFile, assumptions: Assumptions
) -> pl.DataFrame:
    """The keys by which each policy's flows are added up."""

    def text(name: str) -> pl.Expr:
        return (pl.col(name) if name in policies else pl.lit(None, pl.String)).cast(pl.Categorical)

    shares = text("profit_sharing").is_not_null()
    default = pl.when(shares).then(pl.lit("with_profit")).otherwise(pl.lit("other_life"))
    default = default.cast(pl.Categorical)
    own = [name for name in group_columns(run) if name != LINE]
    labels = policies.select(
        text("product"),
        *(_group(policies, results, name).alias(name) for name in own),
        pl.coalesce(text(LINE), default).alias(LINE),
        issue_year=pl.col("issue_date").dt.year(),
        currency=currencies(policies, assumptions),
    )
    for name in own:
        if labels[name].n_unique() > _MOST_GROUPS:
            raise InputError(
                f'best_estimate.group_by: "{name}" has more than {_MOST_GROUPS:,} values; '
                "`lifeval explain` shows the months of one policy"
            )
    return labels


def given_of(
    policies: pl.DataFrame, results: pl.DataFrame, plan: Plan, ceded: pl.DataFrame | None
) -> pl.DataFrame:
    """The `given` of `project`, but for the numbers of group and line."""
    assumptions = plan.assumptions
    rate = rates(policies, assumptions)["closing"]
    places = {currency: place for place, currency in enumerate(plan.curves)}
    scale = pl.lit(results["count"] * rate)
    given = policies.with_columns(
        _main=is_main(policies, assumptions.edition),
        _value=only(scale > 0, ratio(pl.lit(results["surrender_value"]), scale)),
    ).select(
        main="_main",
        surrender_value="_value",
        rate=rate,
        curve=currencies(policies, assumptions).cast(pl.String).replace_strict(places),
    )
    for name, treaty in plan.treaties.items():
        if treaty.kind == "surplus":
            assert ceded is not None
            assert treaty.retention is not None
            own = ceded.filter(treaty=name)
            # A life's earlier covers have used up the rest of its retention.
            kept = (own["at_risk"] - own["ceded_at_risk"]).clip(0, treaty.retention)
            kept = kept.zip_with(own["ceded_at_risk"] > 0, kept * 0 + treaty.retention)
            keeps = (rate * 0 + treaty.retention).scatter(own["row"], kept)
            share = (rate * 0).scatter(own["row"], own["ceded_share"].fill_null(0.0))
            given = given.hstack(
                [(keeps / rate).alias(f"keeps.{name}"), share.alias(f"share.{name}")]
            )
    return given


def numbered(given: pl.DataFrame, labels: pl.DataFrame) -> tuple[pl.DataFrame, ...]:
    """`given` with the numbers of each policy's group and line, and the labels of those."""
    (group, groups), (line, lines) = distinct(labels), distinct(labels.select(LINE))
    return given.with_columns(group=group, line=line), as_text(groups), as_text(lines)


def _group(policies: pl.DataFrame, results: pl.DataFrame, name: str) -> pl.Expr:
    taken = PROJECTION_VIEWS["projected_cash_flows"].schema.names()
    if name.casefold() in (*taken, "variant", "group", "booked_reserve") or "@" in name:
        raise InputError(f'best_estimate.group_by: "{name}" cannot be used; rename that column')
    for frame in (policies, results):
        if found := [column for column in frame.columns if column.casefold() == name.casefold()]:
            values = pl.lit(frame[found[0]])
            if (default := TERMS[name].default if name in TERMS else None) is not None:
                values = values.fill_null(default)
            return values.cast(pl.String)
    if name in TERMS:
        return pl.lit(TERMS[name].default).cast(pl.String)
    hint = suggestion(name, sorted(set(policies.columns) - set(ORIGIN)))
    raise InputError(f'best_estimate.group_by: the policies have no column "{name}"{hint}')
