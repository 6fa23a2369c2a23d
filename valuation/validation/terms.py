"""Each term on its own: its range, its code, and its value from the product or the default."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import polars as pl

from schemas.errors import suggestion
from schemas.product import code, expected, term_value
from schemas.terms import TERMS, Term
from valuation.assumptions import Assumptions
from valuation.frames import beside, coded_type
from valuation.keys import distinct, per_distinct, spread
from valuation.validation.findings import Findings, Rule
from valuation.validation.histories import IN_MONTHS

# The span of dates that we take for real; outside it a year was mistyped or is a placeholder.
_FIRST_YEAR, _LAST_YEAR = 1800, 2500


def match(value: str, known: Iterable[str]) -> str | None:
    """The known name that a cell means: itself, or the one like it but for case and spacing."""
    names = list(known)
    if value in names:
        return value
    alike = [name for name in names if code(name) == code(value)]
    return alike[0] if len(alike) == 1 else None


def recoded(
    frame: pl.DataFrame,
    findings: Findings,
    column: str,
    convert: Callable[..., object],
    *given: str,
) -> pl.DataFrame:
    """The column through `convert(value, *given)`, whose ValueError is a fault and empties it."""

    def outcome(*key: object) -> tuple[object, str | None]:
        try:
            return convert(*key), None
        except ValueError as error:
            return None, str(error)

    number, keys = distinct(frame.select(column, *given))
    outcomes = [outcome(*key) for key in keys.rows()]
    if frame.schema[column] == pl.Categorical and outcomes == [(x, None) for x in keys[column]]:
        return frame
    schema = {"_value": pl.Categorical, "_reason": pl.Categorical}
    found, reason = spread(pl.DataFrame(outcomes, schema, orient="row"), number), pl.col("_reason")
    if found.select(reason.count()).item():
        findings.check(frame.hstack(found), [Rule(column, reason.is_not_null(), reason)])
    return frame.with_columns(found["_value"].alias(column))


def resolve_terms(rows: pl.DataFrame, assumptions: Assumptions, findings: Findings) -> pl.DataFrame:
    """The rows with the products' terms and the defaults in their empty cells.

    A faulty cell is emptied, so that it cannot break a later rule as well.
    """
    given = [term for term in TERMS.values() if term.name in rows.columns]
    rules = [rule for term in given for rule in _range(term)]
    findings.check(rows, rules)
    if findings.sound(rows).height < rows.height:
        rows = rows.with_columns(
            pl.when(~rule.broken).then(rule.column).alias(rule.column) for rule in rules
        )
    names = {"product": assumptions.products, "basis": assumptions.bases}
    names["reserve_basis"] = assumptions.bases
    for term in given:
        if term.name in names:
            rows = recoded(rows, findings, term.name, partial(_named, term, names[term.name]))
        elif term.type in ("choice", "schedule", "mapping", "names", "history"):
            rows = recoded(rows, findings, term.name, partial(_parsed, term))
    return _with_products(rows, assumptions)


def _range(term: Term) -> Iterator[Rule]:
    cell = pl.col(term.name)
    if term.type == "date":
        low, high = pl.date(_FIRST_YEAR, 1, 1), pl.date(_LAST_YEAR, 12, 31)
        reason = f"expected a date in the years {_FIRST_YEAR} to {_LAST_YEAR}"
        yield Rule(term.name, ~cell.is_between(low, high), reason)
    elif term.type in ("whole", "number"):
        within = (
            cell.is_in(term.choices)
            if term.choices
            else cell.is_between(term.minimum, term.maximum)
        )
        is_share = term.maximum is not None and term.maximum <= 1
        hint = "; rates are fractions, so 2.5% is 0.025" if is_share else ""
        yield Rule(term.name, ~within, f"expected {expected(term)}{hint}")


def _named(term: Term, known: Iterable[str], value: str | None) -> str | None:
    name = None if value is None else match(value, known)
    if value is not None and name is None:
        noun = "product" if term.name == "product" else "basis"
        raise ValueError(f'the run file has no {noun} "{value}"{suggestion(value, known)}')
    return name


def _parsed(term: Term, value: str | None) -> object:
    return None if value is None else term_value(term, value)


def _with_products(rows: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    products = assumptions.products
    names = [name for name in TERMS if any(name in product for product in products.values())]
    inherited = pl.DataFrame()
    if names:
        inherited = per_distinct(
            rows.select("product"),
            lambda product: [products.get(product, {}).get(x, TERMS[x].default) for x in names],
            {name: coded_type(name) for name in names},
        )
    if "surrender_charge" in rows and "surrender_charge_schedule" in inherited:
        # A charge filled in for the policy wins over its product's schedule too.
        unfilled = rows["surrender_charge"].is_null()
        inherited = inherited.with_columns(pl.when(unfilled).then("surrender_charge_schedule"))

    for pair in IN_MONTHS.items():
        # Likewise, a policy's term in months wins over its product's in years, and the reverse.
        for own, other in (pair, pair[::-1]):
            if own in rows and other in inherited:
                inherited = inherited.with_columns(pl.when(rows[own].is_null()).then(other))

    def filled(term: Term) -> pl.Expr:
        sources = [name for name in (term.name, f"_product.{term.name}") if name in both]
        return pl.coalesce(*sources, pl.lit(term.default, coded_type(term.name))).alias(term.name)

    both = beside(rows, inherited.select(pl.all().name.prefix("_product.")))
    return both.with_columns(
        filled(term)
        for name, term in TERMS.items()
        if name in inherited or (name in rows and term.default is not None)
    ).drop(pl.selectors.starts_with("_product."))
