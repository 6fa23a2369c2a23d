"""The provisions, the income statement and the solvency margin, from totals by product."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import polars as pl

from schemas.balance import INCOME_LINES, PROVISION_LINES, RESERVE_LINES, VIEWS, SolvencyMargin
from valuation.balance import formulas

# By line, product and currency. The product is None for an amount that is given in all.
Provisions = dict[tuple[str, str | None, str], float]
Lines = dict[tuple[str, str | None], float]

# The results that the statements add up. A part that lacks one has 0.
TALLIED = (
    *("gross_premiums", "booked_interest", "booked_gain_interest", "benefits", "expenses"),
    *("opening_booked_reserve", "booked_reserve", "unearned_premium"),
    *("opening_booked_bonus_reserve", "booked_bonus_reserve", "booked_bonus_allocated"),
    *("booked_exchange_difference", "claims_outstanding"),
)
_MARGIN_LINES = {
    "reserves": "Booked reserve",
    "risk": "Amounts at risk",
    "risk_5_years": "Amounts at risk, term cover of 3 to 5 years",
    "risk_3_years": "Amounts at risk, term cover of at most 3 years",
}


def _sums() -> defaultdict:  # type: ignore[type-arg]
    return defaultdict(float)


@dataclass
class Balances:
    """The provisions on one day."""

    gross: Provisions = field(default_factory=_sums)
    ceded: Provisions = field(default_factory=_sums)


def add_reserve(
    to: Provisions, product: str, currency: str, booked: float, unearned: float, bonus: float = 0.0
) -> None:
    """A booked reserve, split into its three lines."""
    for line, amount in zip(
        RESERVE_LINES, (booked - unearned - bonus, unearned, bonus), strict=True
    ):
        to[line, product, currency] += amount


def balances(tally: pl.DataFrame, ceded: pl.DataFrame) -> tuple[Balances, Balances]:
    """The opening and the closing provisions, as this run's policies and treaties give them."""
    opening, closing = Balances(), Balances()
    for row in tally.iter_rows(named=True):
        place = row["product"], row["currency"]
        for day, prefix in ((opening, "opening_"), (closing, "")):
            parts = ("booked_reserve", "unearned_premium", "booked_bonus_reserve")
            add_reserve(day.gross, *place, *(row.get(prefix + name) or 0.0 for name in parts))
            day.gross["claims_outstanding", *place] += row.get(f"{prefix}claims_outstanding") or 0.0
    for row in ceded.iter_rows(named=True):
        for day, prefix in ((opening, "opening_"), (closing, "")):
            amounts = row[f"{prefix}ceded_reserve"], row[f"{prefix}ceded_unearned"]
            add_reserve(day.ceded, row["product"], row["currency"], *amounts)
    return opening, closing


def provisions(opening: Balances, closing: Balances) -> pl.DataFrame:
    """The view. A line in which a product has nothing is left out, but for the first."""
    columns = (opening.gross, closing.gross, closing.ceded, opening.ceded)
    rows = []
    for key in {key for column in columns for key in column}:
        before, gross, ceded, ceded_before = (column.get(key, 0.0) for column in columns)
        if before or gross or ceded or ceded_before or key[0] == RESERVE_LINES[0]:
            amounts = before, gross, ceded, gross - ceded, ceded_before
            rows.append((*key, *amounts, *_place(key[0], PROVISION_LINES)))
    view = pl.DataFrame(rows, VIEWS["provisions"].schema, orient="row")
    return view.sort("position", "product", "currency")


def income(
    tally: pl.DataFrame, ceded: pl.DataFrame, own: Balances, opening: Balances, closing: Balances
) -> Lines:
    """The lines of the period's business; the bridge gives the others.

    The reserves change from this run's `own` opening ones, to which the bridge leads. The other
    provisions change from the published `opening`.
    """
    lines: Lines = defaultdict(float)
    for row in tally.iter_rows(named=True):
        allocated = row.get("booked_bonus_allocated") or 0.0
        for line, amount in (
            ("premiums", row["gross_premiums"]),
            ("investment_income", row["booked_interest"] + row["booked_gain_interest"]),
            ("benefits", -row["benefits"]),
            ("expenses", -row["expenses"]),
            ("exchange_difference", row.get("booked_exchange_difference") or 0.0),
            ("change_in_bonus_reserve", allocated),
            ("profit_sharing", -allocated),
        ):
            lines[line, row["product"]] += amount
    start = {key: x for key, x in own.gross.items() if key[0] in RESERVE_LINES}
    start |= {key: x for key, x in opening.gross.items() if key[0] not in RESERVE_LINES}
    for sign, held in ((1, start), (-1, closing.gross)):
        for (line, product, _), amount in held.items():
            lines[f"change_in_{line}", product] += sign * amount
            if line == "claims_outstanding":  # so that the benefits are those that were paid
                lines["benefits", product] -= sign * amount
    for row in ceded.iter_rows(named=True):
        lines["reinsurance", row["product"]] += row["result"]
    if opening.ceded is not own.ceded:
        for sign, held in ((1, own.ceded), (-1, opening.ceded)):
            for (_, product, _), amount in held.items():
                lines["reinsurance_corrections", product] += sign * amount
    return lines


def income_statement(lines: Lines, previous: Lines | None) -> pl.DataFrame:
    """The view, with the lines in which a product has something in either period."""
    rows = []
    for key in {*lines, *(previous or ())}:
        amount, before = lines.get(key, 0.0), None if previous is None else previous.get(key, 0.0)
        if amount or before or key[0] == "premiums":
            rows.append((*key, amount + 0.0, before, *_place(key[0], INCOME_LINES)))
    view = pl.DataFrame(rows, VIEWS["income_statement"].schema, orient="row")
    return view.sort("position", "product")


def risk_band(policies: pl.DataFrame) -> pl.Series:
    """0 for most policies, 1 for term cover of 3 to 5 years, and 2 for a shorter one."""
    short = (pl.col("term") <= 5).cast(pl.Int8) + (pl.col("term") <= 3).cast(pl.Int8)
    return policies.select(band=pl.when(pl.col("kind") == "term").then(short).otherwise(0))["band"]


def solvency_margin(
    closing: Balances,
    at_risk: Mapping[int, float],
    ceded_at_risk: float,
    settings: SolvencyMargin,
    previous: Mapping[str, float],
) -> pl.DataFrame:
    """The view. `at_risk` are the positive amounts at risk, by `risk_band`."""

    def kept(gross: float, ceded: float, least: float) -> float:
        return min(max(1 - ceded / gross, least), 1.0) if gross > 0 else 1.0

    reserve, ceded = (total_of(held, RESERVE_LINES) for held in (closing.gross, closing.ceded))
    on_risk = kept(sum(at_risk.values()), ceded_at_risk, settings.least_risk_ratio)
    rates = (settings.risk_rate, settings.risk_rate_5_years, settings.risk_rate_3_years)
    parts = [
        (
            max(reserve, 0.0),
            settings.reserve_rate,
            kept(reserve, ceded, settings.least_reserve_ratio),
        ),
        *((at_risk.get(band, 0.0), rate, on_risk) for band, rate in enumerate(rates)),
    ]
    rows = [
        (
            line,
            *part,
            formulas.required_margin(*part),
            previous.get(line),
            *_place(line, _MARGIN_LINES),
        )
        for line, part in zip(_MARGIN_LINES, parts, strict=True)
    ]
    return pl.DataFrame(rows, VIEWS["solvency_margin"].schema, orient="row")


def total_of(held: Provisions, lines: Iterable[str]) -> float:
    """The sum of these lines."""
    return sum(amount for key, amount in held.items() if key[0] in lines)


def _place(line: str, lines: Mapping[str, str]) -> tuple[int, str]:
    return list(lines).index(line), lines[line]
