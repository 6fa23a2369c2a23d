"""The premiums of altered terms: those that leave each reserve as it was on that day."""

from datetime import date, timedelta
from functools import cached_property

from pipelines.recalculation import payments as pay
from pipelines.recalculation.cover import Cover
from pipelines.recalculation.payments import Payment
from pipelines.recalculation.policy import Policy
from pipelines.recalculation.sums import Reserve
from pipelines.recalculation.tariff import Tariff
from valuation.assumptions import Assumptions

# Premiums to come that are worth less than this, for a level of 1, are rounding.
_NO_PREMIUMS = 1e-12
_LEVELS = {
    "net": "net_level",
    "gross": "gross_level",
    "zillmer_addition": "zillmer_level",
    "administration": "administration_level",
}


class Altered(Tariff):
    """New terms, counted from issue, that take over from the cover `before` in this state."""

    def __init__(
        self, policy: Policy, assumptions: Assumptions, opening: date, before: Cover, state: int
    ) -> None:
        eve = policy["altered_on"] - timedelta(days=1)
        self.before, self._state = before, state
        self._old_time, self._time = (x.time(eve, x["term"]) for x in (before.policy, policy))
        super().__init__(policy, assumptions, opening)

    def _worth(self, payments: list[Payment]) -> float:
        return Reserve(self.on, payments).at(self._time, self._state)

    def _held(self, method: str) -> float:
        return self.before.reserve(method, self.before.tariff.on).at(self._old_time, self._state)

    @property
    def can_absorb(self) -> bool:
        """Whether a premium is left whose level could make up for the change."""
        pays = self.before.paying and self.states[self._state].pays_premiums
        if not (pays and pay.premiums_left(self.on, self._time)):
            return False
        return self._worth([pay.premium(self.on, self.patterns[self.on])]) < -_NO_PREMIUMS

    def _level(self, method: str, outgo: list[Payment]) -> float:
        if not self.can_absorb:
            return float(getattr(self.before.tariff, _LEVELS[method]))
        level = super()._level(method, outgo)
        return max(level, 0.0) if method in ("net", "gross") else level

    @cached_property
    def preliminary_levels(self) -> tuple[float, float]:
        """The first year's premium gives up for a rise what it would have from issue."""
        rise, relief = self.before.tariff.preliminary_levels[0], self._first_year_relief
        if self.can_absorb:
            on = self.on
            worth = self._worth(
                [pay.premium(on, self.patterns[on]), self.first_year(on).times(-relief)]
            )
            rise = self._held("preliminary_addition") / worth if worth else rise
        return rise, rise * relief

    @property
    def financed(self) -> float:
        return self.before.tariff.financed
