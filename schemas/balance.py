"""Profit sharing, reinsurance, currencies and the statements: their settings and their views."""

from collections.abc import Collection
from datetime import date
from typing import Annotated, Any, Literal, Self

import polars as pl
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from schemas.analyses import View
from schemas.basis import Rate, Tables
from schemas.results import Column
from schemas.section import Section
from schemas.terms import MAX_AMOUNT

BONUS_AMOUNTS = ("bonus_sum", "bonus_account", "opening_bonus_sum", "opening_bonus_account")
BONUS_TERMS = ("profit_sharing", *BONUS_AMOUNTS)


def has_terms(columns: Collection[str]) -> bool:
    """Whether policies of the second edition with these columns can have a bonus or a currency."""
    return any(name in columns for name in ("currency", *BONUS_TERMS))


def _a_share(share: float) -> float:
    if not 0 <= share <= 1:
        raise ValueError(f"expected a share from 0 to 1, not {share:g}; 25% is 0.25")
    return share


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Share = Annotated[float, Field(strict=True), AfterValidator(_a_share)]
Money = Annotated[float, Field(ge=0, le=MAX_AMOUNT, strict=True)]
Price = Annotated[float, Field(gt=0, le=1e9, strict=True)]
# One for all policy years, or one for each; the last repeats.
ShareByYear = Annotated[list[Share], Field(min_length=1), BeforeValidator(_listed)]


def _keys(section: Section, kind: str, needed: Collection[str], refused: Collection[str]) -> None:
    faults = [f"{kind} needs {key}" for key in needed if getattr(section, key) is None]
    faults += [f"{kind} does not use {key}" for key in refused if getattr(section, key) is not None]
    if faults:
        raise ValueError("\n".join(faults))


_CONTRIBUTION, _POT = ("interest_rate", "risk_share", "loading_share"), ("amount", "share_of_gain")


class Scheme(Section):
    """`[profit_sharing.NAME]`. Without a method it declares nothing."""

    method: Literal["simple", "compound", "contribution", "pot"] | None = None
    rate: Share | None = None
    interest_rate: Rate | None = None
    risk_share: ShareByYear | None = None
    loading_share: ShareByYear | None = None
    amount: Money | None = None
    share_of_gain: Share | None = None
    used_as: Literal["sum", "account", "cash"] = "sum"
    waiting_years: float = Field(default=0, ge=0, le=200, strict=True)
    account_rate: Rate = 0.0
    terminal_bonus: Share = 0.0

    @model_validator(mode="after")
    def _fits_its_method(self) -> Self:
        own: Collection[str] = {None: (), "contribution": _CONTRIBUTION, "pot": _POT}.get(
            self.method, ("rate",)
        )
        kind = f'method "{self.method}"' if self.method else "a scheme without a method"
        others = [key for key in ("rate", *_CONTRIBUTION, *_POT) if key not in own]
        _keys(self, kind, own if "rate" in own else (), others)
        given = sum(getattr(self, key) is not None for key in own)
        if self.method == "pot" and given != 1:
            raise ValueError(f"{kind} needs either amount or share_of_gain")
        if self.method == "contribution" and not given:
            raise ValueError(f"{kind} needs at least one of {', '.join(own)}")
        if "rate" in own and self.used_as != "sum":
            raise ValueError(f'{kind} declares a bonus sum, so used_as cannot be "{self.used_as}"')
        return self

    @property
    def declares_a_sum(self) -> bool:
        return self.method is not None and self.used_as == "sum"


class Treaty(Section):
    """`[reinsurance.NAME]`. `retention` and `limit` are for a life, in the run's currency."""

    kind: Literal["quota_share", "surplus"]
    products: Annotated[list[str], Field(min_length=1), BeforeValidator(_listed)]
    issued_from: date | None = None
    issued_to: date | None = None
    share: Share | None = None
    commission: ShareByYear | None = None
    retention: Money | None = None
    limit: Money | None = None
    cession: Literal["level_retention", "fixed_share"] | None = None
    rate_factor: Annotated[float, Field(ge=0, le=10, strict=True)] | None = None
    mortality: Tables | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.kind == "quota_share":
            surplus = ("retention", "limit", "cession", "rate_factor", "mortality")
            _keys(self, "a quota share", ["share"], surplus)
        else:
            _keys(self, "a surplus treaty", ["retention"], ["share", "commission"])
        if self.issued_from and self.issued_to and self.issued_from > self.issued_to:
            raise ValueError(f"issued_from {self.issued_from} is after issued_to {self.issued_to}")
        return self

    def covers(self) -> pl.Expr:
        """Whether a policy falls under the treaty."""
        first, last = self.issued_from or date.min, self.issued_to or date.max
        return pl.col("product").is_in(self.products) & pl.col("issue_date").is_between(first, last)

    def table_names(self) -> list[str]:
        tables = self.mortality or {}
        return [tables] if isinstance(tables, str) else list(tables.values())


class ExchangeRate(Section):
    """What one unit of a currency is worth in the run's."""

    opening: Price
    closing: Price
    average: Price | None = None

    @property
    def for_flows(self) -> float:
        return self.average or (self.opening + self.closing) / 2


class SolvencyMargin(Section):
    """`[solvency_margin]`: the rates, and the least ratios of net to gross."""

    reserve_rate: Share = 0.04
    risk_rate: Share = 0.003
    risk_rate_5_years: Share = 0.0015
    risk_rate_3_years: Share = 0.001
    least_reserve_ratio: Share = 0.85
    least_risk_ratio: Share = 0.5


# fmt: off
PROVISION_LINES = {
    "mathematical_reserve": "Mathematical reserve",
    "unearned_premium": "Unearned premium",
    "bonus_reserve": "Bonus reserve",
    "claims_outstanding": "Claims outstanding",
    "unreported_claims": "Unreported claims",
    "adequacy_reserve": "Adequacy reserve",
}
# The lines of the provisions that add up to the booked reserve.
RESERVE_LINES = tuple(PROVISION_LINES)[:3]
INCOME_LINES = {
    "premiums": "Gross premiums",
    "investment_income": "Investment income",
    "benefits": "Benefits paid",
    "late_claims": "Late claims",
    "expenses": "Expenses",
    **{f"change_in_{line}": f"Change in {name.lower()}" for line, name in PROVISION_LINES.items()},
    "exchange_difference": "Exchange differences in those changes",
    "profit_sharing": "Profit sharing",
    "reinsurance": "Reinsurance",
    "reinsurance_corrections": "Corrections of the reinsurers' opening share",
    "corrections": "Corrections of the opening reserve",
    "basis_changes": "Changes of basis or method",
}

_TEXT = pl.String()
_COVER = (
    Column("policy_id", "The policy", _TEXT),
    Column("cover", "The cover; empty where there is none", _TEXT),
)
_PRODUCT = Column("product", "The product", _TEXT)
_CURRENCY = Column("currency", "The currency in which the policies are written", _TEXT)
_ORDER = (
    Column("position", "The line's place in the statement, from 0", pl.Int32()),
    Column("description", "The line in words", _TEXT),
)
_TREATY = Column("treaty", "Its name in the run file", _TEXT)
_CEDED = (
    Column("ceded_at_risk", "The reinsurer's part of the sum at risk, at the valuation date"),
    Column("ceded_premiums", "Due to the reinsurer in the period"),
    Column("commission", "Due from the reinsurer on those premiums"),
    Column("recoveries", "The reinsurer's part of the period's benefits"),
    Column("opening_ceded_reserve", "The reinsurer's reserve on the day before the period"),
    Column("ceded_reserve", "The same at the valuation date"),
    Column("result", "commission + recoveries - ceded_premiums + ceded_reserve - "
           "opening_ceded_reserve - exchange_difference; positive where the treaty paid off"),
    Column("exchange_difference", "What rates of exchange added to the reinsurer's reserve"),
)
CEDED_AMOUNTS = tuple(column.name for column in _CEDED)

VIEWS: dict[str, View] = {
    "provisions": View("The technical provisions, in lines that do not overlap", (
        Column("line", f"One of {', '.join(PROVISION_LINES)}", _TEXT),
        _PRODUCT,
        _CURRENCY,
        Column("opening", "Gross, as the previous run published it; else as this run values it"),
        Column("gross", "At the valuation date, in the run's currency"),
        Column("ceded", "The reinsurers' share"),
        Column("net", "gross - ceded"),
        Column("opening_ceded", "The reinsurers' share of opening"),
        *_ORDER,
    )),
    "income_statement": View("The technical account; sum(amount) is the period's result", (
        Column("line", f"One of {', '.join(INCOME_LINES)}", _TEXT),
        _PRODUCT,
        Column("amount", "Signed as it affects the result"),
        Column("previous", "The same in the previous run; empty if that has no such view"),
        *_ORDER,
    )),
    "solvency_margin": View("The required solvency margin; sum(amount) is the whole", (
        Column("line", "reserves, risk, risk_5_years or risk_3_years", _TEXT),
        Column("base", "The booked reserve, or the positive amounts at risk"),
        Column("rate", "The share of the base that is required"),
        Column("ratio", "Net over gross, or the least that is allowed"),
        Column("amount", "base * rate * ratio"),
        Column("previous", "The same in the previous run; empty if that has no such view"),
        *_ORDER,
    )),
    "bonus_declarations": View("What the policy system loads: each cover in force under a scheme. "
                               "Amounts are for one policy, in its own currency", (
        *_COVER,
        _PRODUCT,
        Column("scheme", "Its name in the run file", _TEXT),
        _CURRENCY,
        Column("count", "Identical policies in the row", pl.Int64()),
        Column("declared", "The value of the declaration, on the premium basis"),
        Column("declared_sum", "Added to the bonus sum"),
        Column("declared_account", "Added to the bonus account, beside its interest"),
        Column("declared_cash", "To be paid out"),
        Column("account_interest", "Credited to the bonus account"),
        Column("closing_bonus_sum", "Next year's bonus_sum"),
        Column("closing_bonus_account", "Next year's bonus_account"),
    )),
    "reinsurance_results": View("Each cover's part in each treaty that it cedes something to", (
        *_COVER,
        _TREATY,
        *_CEDED,
        _PRODUCT,
        Column("ceded_share", "The share that is fixed for the cover; empty under level_retention"),
    )),
    "reinsurance_accounts": View("The statement of account of each treaty", (
        _TREATY,
        Column("covers", "Rows of reinsurance_results", pl.Int64()),
        *_CEDED,
        Column("balance", "commission + recoveries - ceded_premiums: what the reinsurer owes"),
    )),
}
# fmt: on
