"""What cannot be projected. It stops the run, since a best estimate without it would mislead."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import polars as pl

from schemas.errors import InputError, suggestion
from schemas.terms import MAX_YEARS, of_life
from valuation.keys import per_distinct
from valuation.model.rates import Insured, first_known, rate_keys, rates_of, start_fault
from valuation.model.states import DEATH, GUARANTEED
from valuation.projection.plan import LAPSE, VOLUNTARY, Plan, rates_basis, treaty_cause
from valuation.validation.lives import lives_used

_SHOWN = 20


class _Span(NamedTuple):
    """The policy years for which a table has a life's rates, and why it has no later ones."""

    first: int
    years: int
    gap: str | None


def with_expected_bases(phases: pl.DataFrame, plan: Plan) -> Plan:
    """The plan with the bases that these policies need."""

    def fault(product: str, name: str | None, basis: str, surplus: bool) -> list[str | None]:
        if name is None:
            hint = f'experience = "{next(iter(plan.experience), "NAME")}"'
            return [f'product "{product}" has no experience basis; name one, as in {hint}']
        if name not in plan.experience:
            return [f'unknown experience "{name}"{suggestion(name, plan.experience)}']
        if plan.assumptions.bases[basis].by_probabilities:
            reason = 'the best estimate cannot project transition_rates = "probabilities"'
            return [f'{reason}, which basis "{basis}" has']
        if surplus and plan.assumptions.bases[basis].transitions:
            return ["the best estimate cannot project a surplus treaty on a basis with transitions"]
        return [None]

    ceded = (treaty.covers() for treaty in plan.treaties.values() if treaty.kind == "surplus")
    keys = phases.select("product", "experience", "basis", surplus=pl.any_horizontal(False, *ceded))
    _refuse(phases, per_distinct(keys, fault, {"reason": pl.String}).to_series())
    sexes = {x for life in lives_used(phases) for x in phases[of_life("sex", life)].unique() if x}
    return plan.with_expected_bases(phases.select("experience", "basis").unique().rows(), sexes)


def require_rates(phases: pl.DataFrame, plan: Plan) -> None:
    """The expected tables must have each rate from the current policy year to the end."""
    rows = phases.filter(pl.col("_state") != GUARANTEED).with_columns(
        *rate_keys(plan.assumptions),
        *(treaty.covers().alias(f"under {name}") for name, treaty in plan.treaties.items()),
    )
    lapses_until = pl.when(pl.col("kind") == "annuity").then("deferment")
    several = pl.col("entry_age_2").is_not_null()
    rows = rows.with_columns(
        _until=pl.min_horizontal("term", "boundary_years"),
        _lapses=pl.when(pl.col("can_lapse") == "true").then(lapses_until).otherwise(0),
        _several=several,
    )
    priced = [name for name, treaty in plan.treaties.items() if treaty.mortality]

    @cache
    def span(who: Insured, cause: str) -> _Span:
        rates = rates_of(plan.assumptions, who, cause)
        late = bool(rates.q) and math.isnan(sum(rates.q))
        return _Span(first_known(rates) if late else 0, len(rates.q), rates.gap)

    for life in lives_used(rows):
        own = rows.filter(pl.col(of_life("entry_age", life)).is_not_null())

        def reach(name: str, basis: str, *key: Any, life: int = life) -> tuple[Any, ...]:
            who, (until, lapses, several, *under) = (
                Insured(rates_basis(name, basis), *key[:4]),
                key[4:],
            )
            treaties = [
                treaty_cause(x) for x, applies in zip(priced, under, strict=True) if applies
            ]
            try:
                return _reach(plan, span, name, who, until, lapses, treaties, life == 1, several)
            except KeyError:
                sex = f'sex "{who.sex}"' if who.sex else "a life whose sex is not given"
                return 0, None, MAX_YEARS, f'experience "{name}" has no table for {sex}'

        keys = own.select(
            *("experience", "basis", of_life("sex", life), of_life("entry_age", life)),
            *("issue_year", "in_payment", "_until", "_lapses", "_several"),
            *(f"under {name}" for name in priced),
        )
        schema = {"first": pl.Int64, "early": pl.String, "years": pl.Int64, "fault": pl.String}
        found = per_distinct(keys, reach, schema).with_columns(k=own["_end.k"])
        beyond = pl.lit("the life is older than its experience's table of mortality allows")
        reason = (
            pl.when(pl.col("fault").is_not_null())
            .then("fault")
            .when(pl.col("k") < pl.col("first"))
            .then("early")
            .when(pl.col("k") >= pl.col("years"))
            .then(beyond)
        )
        _refuse(own, found.select(reason).to_series())


def _reach(
    plan: Plan,
    span: Callable[[Insured, str], _Span],
    name: str,
    who: Insured,
    until: int | None,
    lapses: int | None,
    treaties: list[str],
    is_first: bool,
    several: bool,
) -> tuple[int, str | None, int, str | None]:
    """The first year with every rate and why; the years of life; and any gap before the end."""
    death = span(who, DEATH)
    end = min(until or MAX_YEARS, MAX_YEARS if death.gap else death.years)
    # In the year in which death is certain no other rate is needed.
    last = end - (not death.gap and end == death.years)
    needed = {DEATH: end} | dict.fromkeys(treaties, last)
    if is_first:
        causes = [x for x in plan.assumptions.bases[who.basis].decrements if x not in VOLUNTARY]
        causes = [x for x in causes if "\n" not in x]
        needed |= dict.fromkeys(causes, last) | {
            LAPSE: last if lapses is None else min(last, lapses)
        }
    first, early = 0, None
    for cause, years in needed.items():
        rates = span(who, cause)
        if rates.gap and rates.years < years:
            return 0, None, MAX_YEARS, f'experience "{name}": {rates.gap}'
        if years and rates.first > first:
            first = rates.first
            early = f'experience "{name}": {start_fault(plan.assumptions, who, cause)}'
    # Of several lives, one may have died long before.
    return first, early, MAX_YEARS if several else death.years, None


def require_curves(covers: pl.DataFrame, policies: pl.DataFrame, plan: Plan) -> None:
    """No payment may lie past its curve's last term."""
    _refuse_all(list(_short_curves(covers, policies, plan)))


def _short_curves(covers: pl.DataFrame, policies: pl.DataFrame, plan: Plan) -> Iterator[str]:
    for number, (currency, curve) in enumerate(plan.curves.items()):
        own = covers.select("row", "curve", months=pl.col("end") - pl.col("first"))
        beyond = own.filter(pl.col("months") > 12 * curve.last_term + 0.01, curve=number)
        if beyond.height:
            longest = beyond.select("row", "months").sort("months").row(-1)
            file, line, policy = policies.select("file", "line", "policy_id").row(longest[0])
            names = plan.settings.curve
            yield (
                f'curve "{names if isinstance(names, str) else names[currency]}" is too short: it '
                f"ends at {curve.last_term:g} years, and policy {policy} ({file} line {line}) runs "
                f"for {longest[1] / 12:.4g} more. Give later terms, or extrapolation = "
                '"last_forward" or "smith_wilson"'
            )


def _refuse(phases: pl.DataFrame, reasons: pl.Series) -> None:
    """Each reason once, with the first policy that it holds for."""
    if reasons.null_count() < len(reasons):
        rows = phases.select("file", "line", "policy_id", reason=reasons).drop_nulls("reason")
        first = rows.unique("reason", keep="first", maintain_order=True).head(_SHOWN)
        _refuse_all([f"{f} line {n}, policy {x}: {reason}" for f, n, x, reason in first.rows()])


def _refuse_all(messages: list[str]) -> None:
    if messages:
        raise InputError(*messages)
