"""One life, under a law or a table."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from operator import mul

from schemas.basis import FractionalAges
from schemas.errors import InputError
from valuation.laws import DeMoivre, Law
from valuation.library.checks import require, require_choice, require_whole
from valuation.library.survival import Jump, Survival
from valuation.tables import Table

RULES = ("udd", "constant_force", "balducci")


class YearlyRates(Survival):
    """Dependent rates by cause and year, seen from `elapsed` years after the first year began.

    Within a year the causes keep their shares. `gap` says why the rates stop, if they do so
    before everybody has left.
    """

    def __init__(
        self, rates: Mapping[str, Sequence[float]], elapsed: float, rule: str, gap: str | None
    ) -> None:
        require_choice(rule, "fractional_ages", RULES)
        self.causes, self._rates = tuple(rates), rates
        self._elapsed, self._rule, self._gap = elapsed, rule, gap
        totals = [math.fsum(year) for year in zip(*rates.values(), strict=True)]
        totals = [1.0 if q > 1 - 1e-15 else q for q in totals]
        self._q = totals[: totals.index(1.0) + 1] if 1.0 in totals else totals
        self._alive = list(accumulate((1 - q for q in self._q), mul, initial=1.0))
        self.breaks = tuple(year - elapsed for year in range(len(self._alive)) if year > elapsed)
        self._ends = 1.0 in totals
        self._now = 1.0
        self._now = self._survival(0.0)
        if not self._now:
            raise InputError("nobody in the table reaches this age")
        if self._ends:
            self.limit = len(self._q) - elapsed
        if self._ends and rule != "udd":
            self.limit -= 1
            last, left = len(self._q) - 1, self._alive[-2] / self._now
            self.jumps = tuple(Jump(self.limit, c, left * rates[c][last]) for c in self.causes)

    def _place(self, time: float) -> tuple[int, float]:
        moment = self._elapsed + time
        # 80.1 + 0.9 is a birthday, whatever its last bit says.
        year, part = (round(moment), 0.0) if _is_whole(moment) else divmod(moment, 1)
        if year + part > len(self._q) and not self._ends:
            raise InputError(self._gap or "the rates have run out")
        return int(year), part

    def _survival(self, time: float) -> float:
        year, part = self._place(time)
        if year >= len(self._q):
            return self._alive[-1] / self._now
        return self._alive[year] * within_year(self._q[year], part, self._rule) / self._now

    def _density(self, time: float, cause: str) -> float:
        year, part = self._place(time)
        if year >= len(self._q):
            self._place(time + 1)
            return 0.0
        q = self._q[year]
        if self._rule == "udd" or q == 0:
            shape = 1.0
        elif q == 1:
            shape = 0.0
        elif self._rule == "constant_force":
            shape = -math.log1p(-q) * (1 - q) ** part / q
        else:
            shape = (1 - q) / (1 - (1 - part) * q) ** 2
        return float(self._alive[year] * self._rates[cause][year] * shape / self._now)


def within_year(q: float, part: float, rule: str) -> float:
    """ᵤp from the start of a year whose rate is q."""
    if rule == "udd" or not part:
        return 1 - part * q
    if rule == "constant_force":
        return math.pow(1 - q, part)
    return (1 - q) / (1 - (1 - part) * q)


def _is_whole(moment: float) -> bool:
    return abs(moment - round(moment)) < 1e-13


class _UnderLaw(Survival):
    def __init__(self, law: Law, age: float, factor: float) -> None:
        self._law, self._age, self._factor = law, age, factor
        if isinstance(law, DeMoivre):
            require(age < law.omega, "age", age, f"below omega = {law.omega:g}")
            self.limit = law.omega - age

    def _survival(self, time: float) -> float:
        return math.pow(self._law.survival(self._age, time), self._factor)

    def _density(self, time: float, cause: str) -> float:
        alive = self._survival(time)
        return alive * self._factor * self._law.force(self._age + time) if alive else 0.0


class Life(Survival):
    """A life of any real `age`.

    A law is exact unless `fractional_ages` names a rule; a table has uniform deaths unless it
    names another. A select table, or a generational one with `issue_year`, is entered at
    `entry_age`, by default the last birthday. `force_factor` multiplies the force: 2 squares
    every ₜp of a law and every yearly p of a table.
    """

    def __init__(
        self,
        mortality: Law | Table,
        age: float,
        fractional_ages: FractionalAges | None = None,
        *,
        entry_age: int | None = None,
        issue_year: int | None = None,
        force_factor: float = 1.0,
    ) -> None:
        require(age >= 0, "age", age, "0 or more")
        require(force_factor > 0, "force_factor", force_factor, "above 0")
        rule = fractional_ages or ("exact" if isinstance(mortality, Law) else "udd")
        require_choice(rule, "fractional_ages", (*RULES, "exact"))
        self.age, self.fractional_ages = age, rule
        self._model: Survival
        if rule == "exact":
            self._model = _UnderLaw(_law_of(mortality), age, force_factor)
        else:
            entry_age = int(age) if entry_age is None else entry_age
            require_whole(entry_age, "entry_age")
            require(entry_age <= age, "entry_age", entry_age, f"at most the age, {age:g}")
            track = as_table(mortality).track(int(entry_age), issue_year)
            if not track.q:
                raise InputError(str(track.gap))
            rates = [q if force_factor == 1 else 1 - (1 - q) ** force_factor for q in track.q]
            self._model = YearlyRates({"death": rates}, age - entry_age, rule, track.gap)
        model = self._model
        self.limit, self.breaks, self.jumps = model.limit, model.breaks, model.jumps

    def _survival(self, time: float) -> float:
        return self._model._survival(time)

    def _density(self, time: float, cause: str) -> float:
        return self._model._density(time, cause)

    def __repr__(self) -> str:
        return f"Life(age={self.age:g}, fractional_ages={self.fractional_ages!r})"


def as_table(rates: Law | Table) -> Table:
    """A table as it is, or a law's table."""
    if not isinstance(rates, Law | Table):
        raise InputError(f"expected a law or a Table, not {type(rates).__name__}")
    return Table.from_law(rates) if isinstance(rates, Law) else rates


def _law_of(mortality: Law | Table) -> Law:
    if isinstance(mortality, Law):
        return mortality
    if mortality.law is None or mortality.select or mortality.generational:
        raise InputError(f'fractional_ages "exact" needs a law; table "{mortality.name}" is none')
    return mortality.law
