"""The rate of each transition of a life that can come back, by policy year."""

from functools import cached_property

import numpy as np

from pipelines.recalculation.policy import Policy
from pipelines.recalculation.rates import Array, law_force, law_hazard, quotient, table_rates
from schemas.basis import Basis
from valuation.tables import Table

# The method takes a move that is certain to have this intensity.
_CERTAIN = 1000.0


class Move:
    """One transition over n years. Factors rate a death's q, and any other move's intensity."""

    def __init__(
        self, name: str, table: Table, policy: Policy, basis: Basis, n: int, from_year: int
    ) -> None:
        self._law, self.is_death = table.law, name.endswith(">dead")
        self._ages = policy["entry_age"] + np.arange(n + 1.0)
        self.follows_law = bool(table.law) and basis.fractional_ages != "constant_force"
        self._factor: float = basis.transition_factors.get(name, 1.0)
        if self._law and not self.is_death:
            self._hazard = law_hazard(self._law, self._ages[:, None], np.ones(1))[:, 0]
            self._rates = -np.expm1(-self._hazard)
            return
        rates = table_rates(table, policy["entry_age"], policy["issue_date"].year, from_year)[:n]
        self._rates = np.concatenate([rates, np.full(n + 1 - len(rates), float(self.is_death))])
        if self.is_death:
            factor = policy["mortality_factor"] * basis.mortality_factor
            self._rates = np.where(self._rates < 1, np.minimum(self._rates * factor, 1.0), 1.0)
        with np.errstate(divide="ignore"):
            self._hazard = -np.log1p(-self._rates)

    @property
    def probabilities(self) -> Array:
        """By year, where the basis gives probabilities."""
        return np.asarray(self._factor * self._rates)

    @cached_property
    def _integrated(self) -> Array:
        return self._hazard * self._factor if self._factor else np.zeros_like(self._hazard)

    def integrated(self, lengths: Array) -> Array:
        """By year, the intensity's integral over so much of it."""
        steady = np.asarray(np.minimum(self._integrated, _CERTAIN) * lengths)
        if not (self._law and self.follows_law):
            return steady
        with np.errstate(all="ignore"):
            own = self._factor * law_hazard(self._law, self._ages, lengths)
            if self.is_death:
                own = -np.log1p(self._rating * np.expm1(-own))
        return np.where((self._integrated > _CERTAIN) | (lengths == 1), steady, own)

    @cached_property
    def _rating(self) -> Array:
        """By year, the rate of death as a multiple of the law's."""
        assert self._law
        deaths = -np.expm1(-law_hazard(self._law, self._ages, np.ones(1)))
        return quotient(self._rates, deaths)

    def intensity(self, years: Array, times: Array) -> Array:
        """At each year's row of times."""
        k = years.astype(int)[:, None]
        steady = np.minimum(self._integrated[k], _CERTAIN) + 0 * times
        if not (self._law and self.follows_law):
            return np.asarray(steady)
        with np.errstate(all="ignore"):
            force = self._factor * law_force(self._law, self._ages[k] + times)
            if self.is_death:
                # Rated deaths keep the law's shape over the year.
                alive = self._rating[k] * np.exp(-law_hazard(self._law, self._ages[k], times))
                force = force * alive / (1 - self._rating[k] + alive)
        return np.where((self._integrated[k] > _CERTAIN) | (steady == 0), steady, force)
