"""Values a batch of policies over a period."""

import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce

import polars as pl

from schemas.results import (
    CAUSE_RESULTS,
    POLICY_RESULTS,
    PREMIUM_DIFFERENCES,
    Column,
    schema,
    with_cover,
)
from schemas.terms import KINDS
from valuation.assumptions import Assumptions, Period
from valuation.engine import results
from valuation.engine.accounts import LEAVES, MATURES, interest_rates, years_touched
from valuation.engine.arrears import premiums_unsettled
from valuation.engine.conversions import phases_of
from valuation.engine.lookup import Wanted
from valuation.engine.premiums import at_issue, charged
from valuation.engine.pricing import Priced, price, refuse_unpriced
from valuation.engine.solver import TOLERANCE
from valuation.frames import (
    ZERO,
    beside,
    given,
    in_order,
    plain_zero,
    terms_only,
    uses,
    with_defaults,
)
from valuation.keys import per_distinct
from valuation.model.events import END, dates_of, with_exits

ACTIVE, COUNT = pl.col("_active"), pl.col("count")

# From this many rows on, it pays to keep what few policies need away from the many.
SPLIT_ROWS = 50_000
# Each transition has its own figures for every row, so a chain's rows are valued so many at a time.
CHAIN_ROWS = 120_000

_FIGURES = [x.name for x in POLICY_RESULTS if x.name not in ("policy_id", "product", "basis")]
_RARE = ("reserve_basis", "entry_age_2", "guarantee_term", "paid_up_date", "earlier_terms")
_CHECKS = ("premium_split", "reserve_at_issue")
_ASKED = pl.selectors.starts_with("asked_")
_EXPENSES = {"_expenses": pl.Float64}


@dataclass(frozen=True)
class CellCheck:
    """A control on the policies' cells: its largest relative residual, and the policies failed."""

    residual: float
    failed: int
    first: str


@dataclass(frozen=True)
class Asked:
    """More figures of one policy, which add up over its phases. Only those `among` need them."""

    among: pl.Expr
    columns: Collection[str]  # what they read from each policy year
    flows: Callable[[Priced], results.Results]


@dataclass(frozen=True)
class Valued:
    """A row of `results` for each policy; `causes` only for those whose basis has several.

    Product, basis and status are categories.
    """

    results: pl.DataFrame
    causes: pl.DataFrame
    premium_differences: pl.DataFrame
    checks: dict[str, CellCheck]
    opening_unearned: pl.Series  # the unearned premium in each row's opening reserve
    asked: pl.DataFrame = field(default_factory=pl.DataFrame)


def value_policies(
    policies: pl.DataFrame,
    assumptions: Assumptions,
    period: Period,
    expense_per_policy: Mapping[str, float] | None = None,
    until: pl.Series | None = None,
    asked: Asked | None = None,
) -> Valued:
    """The results of checked policies. None depends on the other policies of the batch.

    `until` ends each policy's period on an earlier day of its own; only the flows are then of use.
    """
    if policies.is_empty():
        views = (POLICY_RESULTS, CAUSE_RESULTS, PREMIUM_DIFFERENCES)
        of_policies, of_causes, of_premiums = (schema(view).to_frame() for view in views)
        return Valued(of_policies, of_causes, of_premiums, {}, pl.Series(dtype=pl.Float64))
    present = terms_only(policies, assumptions.edition)
    terms = with_defaults(present).with_columns(_until=period.closing if until is None else until)
    chains = assumptions.bases_with_transitions()
    state = ["state"] if chains and terms["basis"].is_in(chains).any() else []
    figures, causes, differences, residuals = [], [], [], []
    for group in _groups(terms.with_row_index("row"), assumptions):
        own = asked if asked and group.select(asked.among.any()).item() else None
        found = _valued(group, assumptions, period, expense_per_policy or {}, own)
        causes.append(_by_cause(found, assumptions))
        differences.append(_premium_differences(group, found))
        figures.append(found.select("row", *_FIGURES, "opening_unearned", *state, _ASKED))
        residuals.append(found.select("row", *_CHECKS))
        del found
    cover = [pl.col("cover").cast(pl.String).fill_null("")] * ("cover" in present)
    names = terms.select("policy_id", *cover, "product", "basis")

    def named(rows: pl.DataFrame, view: tuple[Column, ...]) -> pl.DataFrame:
        return in_view(names[rows["row"]].hstack(rows), view)

    def in_view(rows: pl.DataFrame, view: tuple[Column, ...]) -> pl.DataFrame:
        return rows.select(schema(with_cover(view) if cover else view).names())

    ordered = in_order(figures)
    of_policies = in_view(names.hstack(ordered), POLICY_RESULTS)
    of_policies = of_policies.hstack([ordered[x].cast(pl.String).fill_null("") for x in state])
    if uses(terms, "paid_to_date"):
        of_policies = of_policies.hstack(premiums_unsettled(terms, assumptions, period))

    return Valued(
        of_policies,
        named(_by_row(causes), CAUSE_RESULTS),
        named(pl.concat(differences).sort("row"), PREMIUM_DIFFERENCES),
        {name: _check(pl.concat(residuals), name, terms["policy_id"]) for name in _CHECKS},
        ordered["opening_unearned"],
        ordered.select(_ASKED.name.replace("^asked_", "")),
    )


def _by_row(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """The parts' rows, sorted by `row`. This empties the parts, so that none is held twice."""
    columns = pl.concat(parts).to_dict()
    parts.clear()
    order = columns["row"].to_frame().select(pl.arg_sort_by("row", maintain_order=True))[:, 0]
    return pl.DataFrame(columns.pop(name).rechunk()[order] for name in list(columns))


def _check(residuals: pl.DataFrame, name: str, ids: pl.Series) -> CellCheck:
    failed = residuals["row"].filter(residuals[name] > TOLERANCE).sort()
    first = f"policy {ids[failed[0]]}" if len(failed) else ""
    return CellCheck(residuals.select(pl.col(name).max()).item(), len(failed), first)


def _groups(policies: pl.DataFrame, assumptions: Assumptions) -> Iterator[pl.DataFrame]:
    """Each chain, the policies with several causes, lives, bases or phases, the rest; by kind.

    Kinds share no cells, so few are solved twice, and each group reads only what it uses.
    """
    if policies.height < SPLIT_ROWS:
        yield policies
        return
    alike: dict[frozenset[str], list[str]] = {}
    for name in assumptions.bases_with_transitions():
        alike.setdefault(frozenset(assumptions.bases[name].moves()), []).append(name)
    for names in alike.values():
        if (own := policies["basis"].is_in(names)).sum() >= CHAIN_ROWS // 20:
            for places in own.arg_true().to_frame().iter_slices(CHAIN_ROWS):
                yield policies[places.to_series()]
            policies = policies.filter(~own)
    if policies.is_empty():
        return
    several = assumptions.bases_with_decrements()
    rare = map(given, _RARE)
    special = policies.select(pl.any_horizontal(pl.col("basis").is_in(several), *rare)).to_series()
    kinds = [policies["kind"] == kind for kind in KINDS]
    groups = []
    for side in (special, ~special):
        large = [rows for kind in kinds if (rows := side & kind).sum() >= SPLIT_ROWS]
        rest = reduce(operator.xor, large, side)
        groups += [*large, rest] if rest.any() else large
    if len(groups) == 1:
        yield policies
    else:
        yield from (policies.filter(rows) for rows in groups)


def _valued(
    policies: pl.DataFrame,
    assumptions: Assumptions,
    period: Period,
    expenses: Mapping[str, float],
    asked: Asked | None,
) -> pl.DataFrame:
    """Every figure of each policy, with `<name>.<cause>` for each of several causes."""
    days = dates_of(period)[0], pl.col("_until")
    rows = phases_of(with_exits(policies, assumptions, *days), assumptions)
    bases = (assumptions.bases[name] for name in policies["basis"].unique())
    causes = sorted({cause for basis in bases for cause in basis.split_by()})
    chains = assumptions.bases_with_transitions()
    rows = rows.with_columns(_on_chain=pl.col("basis").is_in(chains) if chains else False)
    touched = years_touched(rows)
    more = asked.columns if asked else ()
    years = {x: Wanted(k, [*results.columns_read(x, causes), *more]) for x, k in touched.items()}
    rows = beside(rows, interest_rates(rows, touched, assumptions))
    borne = per_distinct(rows.select("product"), lambda x: [expenses.get(x, 0.0)], _EXPENSES)
    priced = price(beside(rows, borne), years, assumptions, checked=True)
    frame, booked = results.with_accounts(priced)
    flows = results.net_flows(priced, causes) | results.booked_flows(priced, booked)
    for cause in causes:
        flows |= {f"{name}.{cause}": x for name, x in results.cause_flows(priced, cause).items()}
    figures = flows | results.closing_values(priced)
    of_period = set() if rows["_active"].all() else set(figures)
    figures |= at_issue(priced.year("issue"))
    if uses(policies, "count"):
        figures = {name: COUNT * value for name, value in figures.items()}
    if asked:
        readings = {f"asked_{name}": value for name, value in asked.flows(priced).items()}
        figures, flows = figures | readings, flows | readings
    office = uses(policies, "office_premium")
    frame = frame.select(
        *("row", "basis", "count", "_priced", "_paid_up", "_active"),
        **_descriptions(priced, period),
        **figures,
        tariff_premium=charged(results.current_premium(priced)) if office else ZERO,
        premium_split=pl.max_horizontal(pl.col("^(booked_)?issue.split_residual$")),
        reserve_at_issue=results.issue_residual(priced),
    )
    plain = {
        name: plain_zero(pl.col(name), *[ACTIVE] * (name in of_period))
        for name, figure in figures.items()
        if figure is not ZERO
    }
    found = frame.with_columns(**plain).collect()
    refuse_unpriced(rows, found["_priced"])
    return _over_phases(found, rows["_policy"], list(flows), policies.height)


def _descriptions(priced: Priced, period: Period) -> results.Results:
    unissued = pl.col("issue_date") > period.closing
    died = pl.col("_guaranteed_on")
    has_maturity = ~pl.col("kind").is_in(["annuity", "term"]) & (priced.net["last"].later > 0)

    def named(status: str) -> pl.Expr:
        return pl.lit(status, pl.Categorical)

    status = (
        pl.when(unissued)
        .then(named("not_yet_issued"))
        .when(~ACTIVE)
        .then(named("ended_earlier"))
        .when(LEAVES | (died.is_not_null() & (pl.col("exit_date") > period.opening)))
        .then("exit_cause")
        .when(died.is_not_null())
        .then(named("in_guarantee"))
        .when(~MATURES)
        .then(named("in_force"))
        .when(has_maturity)
        .then(named("matured"))
        .otherwise(named("expired"))
    )
    left_to = pl.when(pl.col("_exit").is_not_null()).then("_exit_to")
    return {
        "status": status,
        "state": pl.when("_on_chain").then(pl.coalesce(left_to, pl.when(ACTIVE).then("_state"))),
        "policy_year": (END("k") + END("begun")).cast(pl.Int32),
        "age": (pl.col("entry_age") + END("k")).cast(pl.Int32),
        "new_business": ~unissued & (pl.col("issue_date") > period.opening),
        "sum_assured": COUNT * pl.col("sum_assured"),
    }


def _over_phases(
    found: pl.DataFrame, policy: pl.Series, flows: list[str], policies: int
) -> pl.DataFrame:
    """Adds the earlier phases' flows to each policy's last phase, one phase at a time."""
    if found.height == policies:
        return found
    found = found.rechunk()
    last = found.head(policies)
    earlier = found.select(*flows, _policy=policy).slice(policies)
    while earlier.height:
        first = earlier["_policy"].is_first_distinct()
        phase, earlier = earlier.filter(first), earlier.filter(~first)
        rows = phase["_policy"]
        last = last.with_columns(
            last[name].scatter(rows, last[name][rows] + phase[name]) for name in flows
        )
    return last


def _by_cause(found: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    """`row`, `cause` and its figures, for the policies whose basis has several causes."""
    figures = dict(list(schema(CAUSE_RESULTS).items())[3:])
    parts = [pl.DataFrame(schema={"row": pl.UInt32, "cause": pl.String, **figures})]
    for name, basis in assumptions.bases.items():
        if basis.split_by() and (found["basis"] == name).any():
            rows = found.select("row", "basis", r"^.*\..*$").filter(basis=name)
            parts += [
                rows.select("row", cause=pl.lit(cause), **{x: f"{x}.{cause}" for x in figures})
                for cause in basis.split_by()
            ]
    return pl.concat(parts)


def _premium_differences(policies: pl.DataFrame, found: pl.DataFrame) -> pl.DataFrame:
    """Policies in force whose office premium is off by more than a cent for each instalment."""
    if not uses(policies, "office_premium"):
        policies, found = policies.head(0), found.head(0)
    return (
        policies.select("row", "office_premium", "premium_frequency")
        .hstack(found.select("status", "tariff_premium", "_paid_up"))
        .with_columns(difference=pl.col("office_premium") - pl.col("tariff_premium"))
        .filter(
            pl.col("status") == "in_force",
            ~pl.col("_paid_up"),
            pl.col("difference").abs() > 0.01 * pl.col("premium_frequency"),
        )
    )
