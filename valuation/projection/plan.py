"""What a projection rests on, apart from the policies."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from schemas.balance import Treaty
from schemas.basis import Basis, Tables
from schemas.best_estimate import BestEstimate, Experience, Solvency
from schemas.run_file import Sensitivity
from valuation.assumptions import Assumptions
from valuation.projection.curve import Curve
from valuation.tables import Table
from valuation.validation.terms import match

LAPSE = "lapse"
# Causes of a premium basis whose place the experience's own lapse rates take.
VOLUNTARY = (LAPSE, "surrender")
EXIT_TIMES = {"start": 0.0, "middle": 0.5, "end": 1.0}


@dataclass(frozen=True)
class Stress:
    """Factors on the yearly rates. After 12 months the stress named in `then` takes over."""

    name: str
    mortality: float = 1.0
    added_mortality: float = 0.0
    lapse: float = 1.0
    largest_fall: float = 1.0
    inception: float = 1.0
    recovery: float = 1.0
    then: str | None = None


BASE = Stress("base")


def life_stresses(sizes: Solvency, with_disability: bool) -> list[Stress]:
    """The stresses that change a rate. Expenses and a mass lapse need no projection."""
    later = Stress("later", inception=1 + sizes.disability, recovery=1 - sizes.recovery)
    first = replace(later, name="disability", inception=1 + sizes.disability_first_year)
    return [
        Stress("mortality", mortality=1 + sizes.mortality),
        Stress("longevity", mortality=1 - sizes.longevity),
        Stress("catastrophe", added_mortality=sizes.catastrophe, then=BASE.name),
        Stress("lapse_up", lapse=1 + sizes.lapse_up),
        Stress("lapse_down", lapse=1 - sizes.lapse_down, largest_fall=sizes.lapse_down_limit),
        *[replace(first, then=later.name), later] * with_disability,
    ]


def stress_of(shock: Sensitivity) -> Stress:
    """What a sensitivity does to the rates; `BASE` if nothing."""
    lapse = 1.0 if shock.lapse_factor is None else shock.lapse_factor
    if shock.mortality_factor == lapse == 1:
        return BASE
    return Stress(f"{shock.mortality_factor} {lapse}", shock.mortality_factor, lapse=lapse)


@dataclass(frozen=True, eq=False)
class Plan:
    """`curves` are by currency. `variants` are the stresses whose cash flows are wanted too."""

    assumptions: Assumptions
    experience: Mapping[str, Experience]
    settings: BestEstimate
    curves: Mapping[str, Curve]
    solvency: Solvency | None = None
    treaties: Mapping[str, Treaty] = field(default_factory=dict)
    variants: tuple[Stress, ...] = ()

    @property
    def exit_time(self) -> float:
        """When exits are paid, as a share of the month."""
        return EXIT_TIMES[self.settings.exits_at]

    def with_expected_bases(
        self, pairs: Collection[tuple[str, str]], sexes: Collection[str]
    ) -> "Plan":
        """With two more bases for each experience and premium basis, in the model's own form.

        `expected_basis` is the premium basis with the experience's tables. `rates_basis` has every
        rate that the projection reads as a cause: lapses, transitions and the treaties' mortality.
        """
        tables, bases = dict(self.assumptions.tables), dict(self.assumptions.bases)

        def spelt(names: Tables) -> Tables:
            if isinstance(names, str):
                return names
            return names | {x: names[key] for x in sexes if (key := match(x, names))}

        for name, basis in pairs:
            own, tariff = self.experience[name], bases[basis]
            lapse = own.lapse
            if isinstance(lapse, list):
                rates = Table(tuple(lapse), name=LAPSE, by_policy_year=True, last_rate_repeats=True)
                tables[lapse := f"{LAPSE}\n{name}"] = rates
            update: dict[str, Any] = {
                "mortality": spelt(own.mortality),
                "mortality_in_payment": own.mortality_in_payment
                and spelt(own.mortality_in_payment),
                "mortality_factor": own.mortality_factor,
                "fractional_ages": "udd",
            }
            if tariff.transitions:
                update["mortality_in_payment"] = None
            for key in ("decrements", "transitions"):
                given = getattr(own, key)
                update[key] = {x: spelt(given.get(x, y)) for x, y in getattr(tariff, key).items()}
            update["transitions"] |= {
                x: spelt(y) for x, y in own.transitions.items() if x in tariff.moves()
            }
            update["transition_factors"] = {
                x: y for x, y in tariff.transition_factors.items() if x not in own.transitions
            }
            bases[expected_basis(name, basis)] = expected = tariff.model_copy(update=update)
            causes = expected.decrements | expected.moves() | {LAPSE: spelt(lapse)}
            causes |= {
                treaty_cause(x): spelt(y.mortality) for x, y in self.treaties.items() if y.mortality
            }
            bases[rates_basis(name, basis)] = _with_causes(expected, causes)
        return replace(self, assumptions=replace(self.assumptions, tables=tables, bases=bases))


def expected_basis(experience: str, basis: str) -> str:
    return f"expected\n{experience}\n{basis}"


def rates_basis(experience: str, basis: str) -> str:
    return f"rates\n{experience}\n{basis}"


def treaty_cause(treaty: str) -> str:
    return f"treaty\n{treaty}"


def _with_causes(basis: Basis, causes: Mapping[str, Tables]) -> Basis:
    return basis.model_copy(update={"decrements": causes, "transitions": {}})
