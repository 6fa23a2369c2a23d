"""Column arithmetic whose result does not depend on a row's neighbours, and the terms in use."""

import operator
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import polars as pl

from schemas.terms import ORIGIN, TERMS, terms_of

ZERO = pl.lit(0.0, pl.Float64)
ONE = pl.lit(1.0, pl.Float64)
# Up to here a query costs more than its work.
_FEW_ROWS = 20_000

_TEXTS = {name for name, term in TERMS.items() if term.dtype == pl.String} - {
    "policy_id",
    "insured_id",
    "earlier_terms",
}


@dataclass(frozen=True)
class Columns:
    """The columns `<prefix>.<name>`. One that is not `available` is 0: no policy has it."""

    prefix: str
    available: Collection[str] | None = None

    def __call__(self, name: str) -> pl.Expr:
        return pl.col(f"{self.prefix}.{name}") if self.has(name) else ZERO

    def has(self, name: str) -> bool:
        return self.available is None or f"{self.prefix}.{name}" in self.available

    def named(self, **values: pl.Expr) -> list[pl.Expr]:
        return [value.alias(f"{self.prefix}.{name}") for name, value in values.items()]


def column(frame: pl.DataFrame, name: str) -> pl.Expr:
    """A figure of the solver, which leaves out those of a payment that no cell has."""
    return pl.col(name) if name in frame else ZERO


def ratio(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    """top/bottom. Polars divides by a constant column through its reciprocal, so we always do."""
    return top * (ONE / bottom)


def total(terms: Iterable[pl.Expr]) -> pl.Expr:
    """The sum from left to right; `sum_horizontal` promises no order."""
    listed = [term for term in terms if term is not ZERO]
    return reduce(operator.add, listed) if listed else ZERO


def less(value: pl.Expr, *deductions: pl.Expr) -> pl.Expr:
    """The value less each of these, from left to right. As in `total`, ZERO costs nothing."""
    return reduce(operator.sub, (x for x in deductions if x is not ZERO), value)


def times(one: pl.Expr, other: pl.Expr) -> pl.Expr:
    """The product, where a factor may be ZERO: a payment that no policy of the batch has."""
    return ZERO if one is ZERO or other is ZERO else one * other


def negative(value: pl.Expr) -> pl.Expr:
    return ZERO if value is ZERO else -value


def plain_zero(value: pl.Expr, *only_where: pl.Expr) -> pl.Expr:
    """The value with 0 for −0. Adding 0.0 would do it, but polars skips that."""
    return pl.when(value.ne_missing(0), *only_where).then(value).otherwise(0.0)


def product(factors: Iterable[pl.Expr]) -> pl.Expr:
    """The product from left to right."""
    listed = list(factors)
    return reduce(operator.mul, listed) if listed else ONE


def only(condition: pl.Expr, value: pl.Expr) -> pl.Expr:
    """The value where the condition holds, and 0 elsewhere."""
    return ZERO if value is ZERO else pl.when(condition).then(value).otherwise(0.0)


def symmetric_sums(values: Sequence[pl.Expr]) -> list[pl.Expr]:
    """The coefficients of Π(1 + u·value) as a polynomial in u."""
    sums = [ONE]
    for value in values:
        raised = [value, *(lower * value for lower in sums[1:])]
        sums = [ONE, *(a + b for a, b in zip(sums[1:], raised, strict=False)), raised[-1]]
    return sums


def computed(frame: pl.LazyFrame) -> pl.DataFrame:
    """The frame with each column in one piece: gathers from a streamed one are far slower."""
    return frame.collect(engine="in-memory")


def beside(*frames: pl.DataFrame) -> pl.DataFrame:
    """The frames side by side. Unlike `hstack`, this leaves a constant column taking no room."""
    return pl.concat([frame for frame in frames if frame.width], how="horizontal")


def in_order(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """The parts' rows by `row`, with 0 in a column that a part lacks. This empties the parts."""
    if len(parts) == 1:
        return parts.pop().drop("row").rechunk()
    back = pl.concat(part["row"] for part in parts).arg_sort()
    lengths = [part.height for part in parts]
    columns = [part.to_dict() for part in parts]
    schema = {name: values.dtype for own in columns for name, values in own.items()}
    parts.clear()
    zeros = cache(lambda dtype: pl.zeros(max(lengths), dtype, eager=True))

    def stacked(name: str) -> pl.Series:
        filled = (
            own.pop(name) if name in own else zeros(schema[name]).slice(0, n)
            for own, n in zip(columns, lengths, strict=True)
        )
        return pl.concat(filled, rechunk=True).alias(name)

    # Column by column, so that no more than one is held twice.
    return pl.DataFrame(stacked(name)[back] for name in schema if name != "row")


def as_categories(policies: pl.DataFrame) -> pl.DataFrame:
    """The same with the text terms as categories, which are compared and grouped as numbers."""
    texts = [name for name in policies.columns if name in _TEXTS]
    return policies.with_columns(pl.col(texts).cast(pl.Categorical)).rechunk()


def as_text(rows: pl.DataFrame) -> pl.DataFrame:
    """The same with every category as text."""
    return rows.cast({pl.selectors.categorical(): pl.String})


def terms_only(policies: pl.DataFrame, edition: int) -> pl.DataFrame:
    """The origin and the terms, without the user's own columns."""
    read = {*ORIGIN, *terms_of(edition)}
    return policies.select(name for name in policies.columns if name in read)


def with_defaults(policies: pl.DataFrame) -> pl.DataFrame:
    """The policies with every term, and text as categories. A constant column takes no room."""
    present = set(policies.columns)
    return as_categories(policies).with_columns(
        pl.lit(term.default, coded_type(name)).alias(name)
        for name, term in TERMS.items()
        if name not in present
    )


def coded_type(name: str) -> pl.DataType:
    return pl.Categorical() if name in _TEXTS else TERMS[name].dtype


def uses(frame: pl.DataFrame, *names: str) -> bool:
    """Whether any row departs from the default of one of these terms, which the frame must have."""
    if frame.height <= _FEW_ROWS:
        return any(_departs(frame.get_column(name), TERMS[name].default) for name in names)
    # A frame or a query leaves a constant column as it is, where a Series would fill it in.
    nulls = frame[list(names)].null_count().row(0, named=True)
    tests = [given(name).any() for name in names if nulls[name] < frame.height]
    return bool(tests) and any(frame.select(tests).row(0))


def _departs(column: pl.Series, default: object) -> bool:
    return column.null_count() < len(column) and (default is None or (column != default).any())


def given(name: str) -> pl.Expr:
    """Whether a policy departs from the term's default."""
    default = TERMS[name].default
    return pl.col(name).is_not_null() if default is None else pl.col(name) != default
