"""Values a batch of policies with their bonuses, and in the run's currency."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from schemas.balance import VIEWS
from schemas.results import key_of
from valuation.assumptions import Assumptions, Period
from valuation.balance import currency, declaration, formulas, held
from valuation.balance.bonus import UNIT, Bonuses, additions, bonuses_of, without_bonus
from valuation.balance.declaration import Pot
from valuation.engine.book import Asked, Valued, value_policies

_BY_CAUSE = ("risk_premium", "risk_cost", "gain_risk")


@dataclass(frozen=True)
class Whole:
    """`results` and `causes` hold the bonus. `alone` are the results of the `covers` without it."""

    results: pl.DataFrame
    causes: pl.DataFrame
    covers: pl.DataFrame
    alone: Valued
    bonuses: Bonuses | None


def declared(
    policies: pl.DataFrame,
    assumptions: Assumptions,
    period: Period,
    expenses: Mapping[str, float] | None = None,
    pots: Mapping[str, Pot] | None = None,
    asked: Asked | None = None,
) -> Whole:
    """The covers and their bonuses, not yet added up. The schemes declare only given `pots`."""
    whole = before_declaration(policies, assumptions, period, expenses, asked)
    bonuses = whole.bonuses and declaration.declared(whole.bonuses, assumptions, period, pots)
    return replace(whole, bonuses=bonuses)


def with_bonuses(whole: Whole) -> Whole:
    """The same added up, in each policy's own currency."""
    if (bonuses := whole.bonuses) is None:
        return whole
    return replace(whole, results=_added(whole.results, bonuses), causes=_causes(whole, bonuses))


def results_with_bonuses(
    policies: pl.DataFrame, assumptions: Assumptions, period: Period
) -> pl.DataFrame:
    """Only the results, with nothing declared. Unlike those by cause, they need no unique keys."""
    whole = declared(policies, assumptions, period)
    return _added(whole.results, whole.bonuses) if whole.bonuses else whole.results


def _added(results: pl.DataFrame, bonuses: Bonuses) -> pl.DataFrame:
    rows, zeros = bonuses.rows, pl.zeros(results.height, eager=True)

    def with_bonus(added: pl.Series) -> pl.Series:
        column = results.get_column(added.name, default=zeros).alias(added.name)
        return column.clone().scatter(rows, column[rows] + added)

    return results.with_columns(map(with_bonus, additions(bonuses.figures)))


def before_declaration(
    policies: pl.DataFrame,
    assumptions: Assumptions,
    period: Period,
    expenses: Mapping[str, float] | None,
    asked: Asked | None = None,
) -> Whole:
    """The covers and the units, each valued, and not yet added up."""
    bonuses = bonuses_of(policies, assumptions, period)
    covers = without_bonus(policies, bonuses) if bonuses else policies
    alone = value_policies(covers, assumptions, period, expenses, asked=asked)
    bonuses = bonuses and declaration.with_covers(bonuses, alone.results, assumptions)
    return Whole(alone.results, alone.causes, covers, alone, bonuses)


def converted(whole: Whole, assumptions: Assumptions) -> Whole:
    """The same with `results` and `causes` in the run's currency. It uses up `results`."""
    causes = whole.causes
    if assumptions.exchange_rates and "currency" in whole.covers and causes.height:
        rows = _places(causes, whole.results)
        causes = currency.causes_in_run_currency(causes, whole.covers, rows, assumptions)
    results = currency.in_run_currency(whole.covers, whole.results, assumptions)
    return replace(whole, results=results, causes=causes)


def declarations(bonuses: Bonuses, assumptions: Assumptions) -> pl.DataFrame:
    """The rows of the view bonus_declarations."""
    terms, view = bonuses.terms, VIEWS["bonus_declarations"].schema
    cover = pl.col("cover").cast(pl.String).fill_null("") if "cover" in terms else pl.lit("")
    money = pl.col("declared_account") + pl.col("declared_cash")
    rows = bonuses.figures.with_columns(
        *terms.select("policy_id", "product", cover=cover),
        held.currencies(terms, assumptions),
        scheme="profit_sharing",
        declared=formulas.bonus_value(pl.col("declared_sum"), UNIT("reserve"), money),
    )
    listed = held.STAYS & pl.col("scheme").is_not_null()
    return rows.lazy().filter(listed).select(view.names()).collect(engine="in-memory")


def _places(causes: pl.DataFrame, results: pl.DataFrame) -> pl.Series:
    """The row of the results to which each row by cause belongs."""
    key = key_of(causes, results)
    rows = results.select(*key, "product").with_row_index("row")
    rows = rows.filter(pl.col("product").is_in(causes["product"].unique().implode()))
    return causes.select(key).join(rows, on=key, how="left", maintain_order="left")["row"]


def _causes(whole: Whole, bonuses: Bonuses) -> pl.DataFrame:
    if bonuses.causes.is_empty():
        return whole.causes
    key = [*key_of(whole.causes, bonuses.causes), "cause"]
    figures = bonuses.figures[
        _places(bonuses.causes, whole.results.select(*key[:-1], "product")[bonuses.rows])
    ]
    scale = figures["count"] * figures["opening_bonus_sum"]
    added = bonuses.causes.select(*key, (pl.col(_BY_CAUSE) * scale).name.prefix("_"))
    both = whole.causes.join(added, on=key, how="left", maintain_order="left")
    summed = both.with_columns(pl.col(x) + pl.col(f"_{x}").fill_null(0.0) for x in _BY_CAUSE)
    return summed.select(whole.causes.columns)
