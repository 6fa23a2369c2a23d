"""The run file's `[experience.NAME]`, `[best_estimate]` and `[solvency]`."""

from collections.abc import Iterator
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from schemas.basis import Rate, Tables
from schemas.errors import suggestion
from schemas.section import Section
from schemas.terms import MAX_AMOUNT, MAX_YEARS

if TYPE_CHECKING:
    from schemas.run_file import RunFile


def _a_share(share: float) -> float:
    if share > 1:
        raise ValueError(f"{share:g} is above 1; write {share:g}% as {share / 100:g}")
    return share


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _lapse_rates(value: Any) -> Any:
    """Checked here, since pydantic would complain once for each form that `lapse` can take."""
    if isinstance(value, str | dict):
        return value
    for rate in (rates := _listed(value)):
        if type(rate) not in (int, float) or not rate >= 0:
            raise ValueError(
                f"{rate!r} is no yearly rate; expected numbers from 0 to 1, or a table"
            )
        _a_share(rate)
    if not rates:
        raise ValueError("expected at least one rate")
    return rates


Share = Annotated[float, Field(ge=0, strict=True), AfterValidator(_a_share)]
Money = Annotated[float, Field(ge=0, le=MAX_AMOUNT, strict=True)]
Factor = Annotated[float, Field(ge=0, le=100, strict=True)]
# A first year's commission may be more than that year's premium.
Commission = Annotated[float, Field(ge=0, le=5, strict=True)]


class Experience(Section):
    """What is expected to happen, without a margin. Lists are by policy year; the last repeats."""

    mortality: Tables
    mortality_in_payment: Tables | None = None
    mortality_factor: Factor = 1.0
    # A cause or a transition that is not named keeps the table of the premium basis.
    decrements: dict[str, Tables] = Field(default_factory=dict)
    transitions: dict[str, Tables] = Field(default_factory=dict)
    # The causes that are stressed as mortality. The others are stressed as disability.
    death_causes: list[str] = Field(default_factory=list)
    lapse: Annotated[list[float] | Tables, BeforeValidator(_lapse_rates)] = Field(default=[0.0])
    expense_policy: Money = 0.0
    expense_premium: Share = 0.0
    claim_expense: Money = 0.0
    commission: Annotated[
        list[Commission], BeforeValidator(_listed), Field(min_length=1, max_length=MAX_YEARS)
    ] = Field(default=[0.0])
    bonus_rate: Share = 0.0

    def tables(self) -> Iterator[tuple[str, str]]:
        """Each table that it uses, with the key that names it."""
        keys: dict[str, Tables | None] = {
            "mortality": self.mortality,
            "mortality_in_payment": self.mortality_in_payment,
            "lapse": None if isinstance(self.lapse, list) else self.lapse,
            **{f"decrements.{name}": tables for name, tables in self.decrements.items()},
            **{f"transitions.{name}": tables for name, tables in self.transitions.items()},
        }
        for key, tables in keys.items():
            names = [tables] if isinstance(tables, str) else (tables or {}).values()
            yield from ((key, name) for name in names)


# One curve, or one for each currency.
Curves = str | dict[str, str]


class BestEstimate(Section):
    """How the book is projected and discounted."""

    curve: Curves
    expense_inflation: Rate = 0.0
    exits_at: Literal["start", "middle", "end"] = "middle"
    group_by: list[str] = Field(default_factory=list)
    book_shortfall: bool = False


class Regime(NamedTuple):
    """The cost of capital, and the factor max(decay^t, floor) on the capital of year t."""

    cost: float
    decay: float
    floor: float


REGIMES = {
    "eu_2016": Regime(0.06, 1.0, 0.0),
    "eu_2027": Regime(0.0475, 0.96, 0.5),
    "uk": Regime(0.04, 0.9, 0.25),
}


class Solvency(Section):
    """The life stresses of the standard formula, and the risk margin."""

    regime: Literal["eu_2016", "eu_2027", "uk"] = "eu_2016"
    cost: Share | None = None
    decay: Share | None = Field(default=None, alias="lambda")
    floor: Share | None = None
    # For the risk margin, where the best estimate's curve has a volatility adjustment.
    basic_curve: str | None = None
    curve_up: Curves | None = None
    curve_down: Curves | None = None
    # The share of what it owes that a treaty's reinsurer is expected not to pay.
    default_adjustment: dict[str, Share] = Field(default_factory=dict)
    mortality: Share = 0.15
    longevity: Share = 0.2
    catastrophe: Share = 0.0015
    lapse_up: Share = 0.5
    lapse_down: Share = 0.5
    lapse_down_limit: Share = 0.2
    lapse_mass: Share = 0.4
    expense: Share = 0.1
    expense_inflation: Share = 0.01
    disability_first_year: Share = 0.35
    disability: Share = 0.25
    recovery: Share = 0.2

    @property
    def margin(self) -> Regime:
        """The regime's figures, with those that the run file replaces."""
        given = {name: getattr(self, name) for name in Regime._fields}
        return REGIMES[self.regime]._replace(**{k: x for k, x in given.items() if x is not None})


def projection_faults(run: "RunFile") -> Iterator[str]:
    """What does not fit together in the run file's sections on the best estimate."""
    for name, experience in run.experience.items():
        for key, table in experience.tables():
            if table not in run.tables:
                hint = suggestion(table, run.tables)
                yield f'experience.{name}.{key}: unknown table "{table}"{hint}'
        causes = sorted({cause for basis in run.bases.values() for cause in basis.decrements})
        for cause in (*experience.decrements, *experience.death_causes):
            if cause in ("lapse", "surrender"):
                yield f'experience.{name}: "{cause}" is no cause here; give its rates as lapse'
            elif cause not in causes:
                hint = suggestion(cause, causes)
                yield f'experience.{name}: no basis has the cause "{cause}"{hint}'
    for name, product in run.products.items():
        if (chosen := product.get("experience")) and chosen not in run.experience:
            hint = suggestion(chosen, run.experience)
            yield f'products.{name}: unknown experience "{chosen}"{hint}'
    if run.best_estimate is None:
        if run.solvency:
            yield "[solvency] needs [best_estimate]"
        for name, shock in run.sensitivities.items():
            if shock.lapse_factor is not None or shock.expense_factor is not None:
                yield f"sensitivities.{name}: lapse_factor and expense_factor need [best_estimate]"
        return
    if run.edition < 2:
        yield "[best_estimate] needs edition = 2, at the top of the file"
    if (run.valuation_date + timedelta(days=1)).day != 1:
        yield f"[best_estimate] needs a month's end, and valuation_date is {run.valuation_date}"
    named: dict[str, Curves | None] = {"best_estimate.curve": run.best_estimate.curve}
    if solvency := run.solvency:
        keys = ("basic_curve", "curve_up", "curve_down")
        named |= {f"solvency.{key}": getattr(solvency, key) for key in keys}
        for name in solvency.default_adjustment.keys() - (treaties := run.reinsurance or {}):
            hint = suggestion(name, treaties)
            yield f'solvency.default_adjustment: unknown treaty "{name}"{hint}'
    for key, curves in named.items():
        for name in curves.values() if isinstance(curves, dict) else filter(None, [curves]):
            if name not in run.curves:
                yield f'{key}: unknown curve "{name}"{suggestion(name, run.curves)}'
        if isinstance(curves, dict) and run.currency not in curves:
            yield f'{key}: there is no curve for the run\'s currency, "{run.currency}"'
