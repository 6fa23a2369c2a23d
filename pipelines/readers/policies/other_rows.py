"""The rows of a table that are no policies: empty ones, notes, repeated headers and totals.

A row that is not plainly one of these stays a policy, and is valued or rejected.
"""

from dataclasses import dataclass

import polars as pl

from pipelines.readers.policies.header import Layout
from pipelines.readers.policies.table import BROKEN
from pipelines.readers.policies.texts import as_text
from schemas.errors import InputError
from schemas.policy_source import READABLE, PolicySource

_TOTAL = (
    r"(?i)^\W*(?:(?:grand|sub|zwischen|gesamt|end)[ -]?)?"
    r"(?:totals?|totaal|totale|totalt|sum|summe|summa|suma|somme|gesamt|insgesamt|ergebnis|ukupno|"
    r"skupaj|razem|celkem|spolu|összesen|итого|всего|укупно|общо)(?:$|[\s:(.*])|\s(?:total|ergebnis)$"
)
_NOTE = (
    r"^(?:#|//|--|\*|\(.*\)$)|\pL:(?:\s|$)|^\S+\s+\S+\s+\S|^(?i:end|eof|[0-9]+ (?:rows|records))$"
)
_RULE = r"^[-=_+|\s]*$"
# A policy has at least one of these, and a totals row has none.
_SIGNS_OF_A_POLICY = ("issue_date", "birth_date", "product", "sex")


@dataclass(frozen=True)
class Sorted:
    """The `block` of policies, and the `line`, `kind` and `text` of the other rows.

    Rows of the kinds "totals" and "bare", which have figures but nothing else, are still in the
    block, for their figures to be read.
    """

    block: pl.DataFrame
    others: pl.DataFrame


def policy_rows(name: str, block: pl.DataFrame, layout: Layout, source: PolicySource) -> Sorted:
    """Parts the policies from the other rows, and empties a broken row but for its id."""
    doubtful = _doubtful(block, layout, source)
    others = pl.DataFrame(schema={"line": pl.Int64, "kind": pl.String, "text": pl.String})
    if doubtful.any():
        others = _kinds(block.filter(doubtful), layout, source)
        for line in others.filter(kind="other header")["line"]:
            raise InputError(
                f"{name} line {line}: the header is repeated with other columns; "
                "save each table in a file of its own"
            )
        left_out = others.filter(~pl.col("kind").is_in(["totals", "bare"]))["line"]
        block = block.filter(~pl.col("line").is_in(left_out.implode()))
    if BROKEN in block:
        unsure = [c for c in layout.headings if c != layout.terms.get("policy_id")]
        block = block.with_columns(
            pl.when(pl.col(BROKEN).is_null()).then(c).alias(c) for c in unsure
        )
    return Sorted(block, others)


def _doubtful(block: pl.DataFrame, layout: Layout, source: PolicySource) -> pl.Series:
    """A quick test on two columns, which lets nearly every policy through."""
    sign = next((layout.terms[name] for name in _SIGNS_OF_A_POLICY if name in layout.terms), None)
    if source.skip_starting_with:
        return block["line"].is_not_null()
    if sign is None:
        return _doubtful_model_points(block, layout)
    identifier = layout.terms.get("policy_id", sign)
    doubtful = block[sign].is_null() | block[identifier].is_null()
    if BROKEN in block:
        doubtful |= block[BROKEN].is_not_null()
    for column in {sign, identifier}:
        if (cells := block[column]).dtype == pl.String:
            # Text below "0" is empty, or starts with a space or a sign such as - or #.
            doubtful |= (cells < "0") | (cells == layout.headings[column])
            if "policy_id" not in layout.terms:
                doubtful |= cells.str.contains(_TOTAL)
    return doubtful


def _doubtful_model_points(block: pl.DataFrame, layout: Layout) -> pl.Series:
    """Where no column is such a sign, a row with every text term, figures and no label passes."""
    doubtful, figures = block["line"].is_null(), pl.zeros(block.height, pl.UInt32, eager=True)
    types = {column: READABLE[name].type for name, column in layout.terms.items()}
    for column, heading in layout.headings.items():
        cells, is_figure = block[column], types.get(column) in ("whole", "number")
        if is_figure:
            figures += cells.is_not_null()
        if _only_digits(cells):
            doubtful |= (cells == heading).fill_null(column in types and not is_figure)
        elif is_figure and cells.dtype == pl.String:
            is_text = cells.cast(pl.Float64, strict=False).is_null() | (cells == heading)
            doubtful |= is_text & cells.is_not_null()
        elif is_figure and not cells.dtype.is_numeric():
            doubtful |= cells.is_not_null()
        elif not is_figure:
            doubtful |= as_text(cells).str.contains(_TOTAL).fill_null(column in types)
    if BROKEN in block:
        doubtful |= block[BROKEN].is_not_null()
    return doubtful | (figures < 2)


def _only_digits(cells: pl.Series) -> bool:
    """Whether a column of text has digits and points in every filled cell, and nothing else."""
    if cells.dtype != pl.String or (cells == "").any():
        return False
    return not cells.str.join("").cast(pl.Binary).item().translate(None, b"0123456789.")


def _kinds(rows: pl.DataFrame, layout: Layout, source: PolicySource) -> pl.DataFrame:
    cells = pl.DataFrame({column: as_text(rows[column]) for column in layout.headings})
    first, filled = pl.coalesce(pl.all()), pl.sum_horizontal(pl.all().is_not_null())
    worded = {
        name: pl.col(column)
        for name, column in layout.terms.items()
        if READABLE[name].type not in ("whole", "number")
    }
    is_broken = pl.lit(rows[BROKEN].is_not_null() if BROKEN in rows else False)
    repeats = [
        pl.col(column).str.to_lowercase() == layout.headings[column].lower()
        for column in layout.terms.values()
    ]
    starts = (first.str.starts_with(start) for start in source.skip_starting_with)
    kinds = {
        "empty": filled == 0,
        "skipped": pl.any_horizontal(False, *starts),
        "rule": pl.all_horizontal(pl.all().str.contains(_RULE).fill_null(True)),
        "header": pl.all_horizontal(repeats),
        "other header": pl.sum_horizontal(repeats) > 1,
        "totals": _is_totals(worded, layout),
        "note": ((filled == 1) & first.str.contains(_NOTE))
        | (is_broken & first.str.starts_with("# ")),
        "bare": pl.all_horizontal(
            bool(worded), ~is_broken, *(x.is_null() for x in worded.values())
        ),
    }
    kind = pl.coalesce(pl.when(test).then(pl.lit(name)) for name, test in kinds.items())
    return cells.select(line=rows["line"], kind=kind, text=first).drop_nulls("kind")


def _is_totals(worded: dict[str, pl.Expr], layout: Layout) -> pl.Expr:
    """A label, and in the columns for words and dates nothing that a policy would have."""
    labelled = pl.any_horizontal(pl.col(c).str.contains(_TOTAL) for c in layout.terms.values())
    if worded.keys() - {"policy_id"}:
        # In an extra column it could be a broker's name, so it counts only beside empty terms.
        labelled |= pl.coalesce(pl.all()).str.contains(_TOTAL)
    blank = {name: cell.str.contains(_TOTAL).fill_null(True) for name, cell in worded.items()}
    for name, cell in worded.items():
        # The ids may be counted, and beside the label a figure may stand in any column.
        allowed = name == "policy_id" or worded.get("policy_id", pl.lit("")).str.contains(_TOTAL)
        blank[name] |= cell.str.contains("^[0-9., ]+$") & allowed
    return pl.all_horizontal(labelled, *blank.values())
