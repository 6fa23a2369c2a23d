"""Tables of yearly rates, and the rates that one life meets in them year by year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from schemas.errors import InputError
from schemas.table_source import AgeBasis
from valuation.laws import Law


@dataclass(frozen=True)
class Improvement:
    """Yearly falls in mortality: `rates[age]` has one for each calendar year from `first_year`.

    The last year's rate goes on for ever, so a scale by age alone has one rate for each age and
    no `first_year`.
    """

    base_year: int
    rates: Mapping[int, Sequence[float]]
    first_year: int | None = None

    def factor(self, age: int, year: int) -> float | None:
        """Π(1 − improvement) over the years after the base year, up to `year`; None if unknown."""
        rates = self.rates.get(age)
        low, high = sorted((self.base_year, year))
        if low == high:
            return 1.0
        first = low + 1 if self.first_year is None else self.first_year
        if rates is None or low + 1 < first:
            return None
        listed = rates[low + 1 - first : high + 1 - first]
        product = (1 - rates[-1]) ** (high - low - len(listed))
        for rate in listed:
            product *= 1 - rate
        return product if year > self.base_year else 1 / product


@dataclass(frozen=True)
class Track:
    """The rates of one life, by policy year from 0.

    `gap` says why they stop where no q of 1 ends them. `closed` says that the last rate is a 1
    that the table does not have.
    """

    q: tuple[float, ...]
    gap: str | None = None
    closed: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Yearly probabilities of death, or of another exit.

    `q` holds the ultimate rates from `first_age` on, or with `by_policy_year` the rates from
    policy year 1 on. `select[x]` holds q_[x]+t from t = 0 through the select period. None is a
    missing rate.

    `by_calendar_year[year]` holds that year's rates from `first_age` on. A life meets them along
    the diagonal, and `q` then only spans the ages. With `last_year_repeats` the last calendar
    year's rates go on for ever.

    `age_basis` is how the publisher counts ages. `cut_short` says that the last q of 1 is neither
    the law's own nor at an age that the user chose.
    """

    q: Sequence[float | None]
    first_age: int = 0
    name: str = "table"
    select: Mapping[int, Sequence[float | None]] = field(default_factory=dict)
    by_policy_year: bool = False
    last_rate_repeats: bool = False
    improvement: Improvement | None = None
    law: Law | None = None
    by_calendar_year: Mapping[int, Sequence[float | None]] = field(default_factory=dict)
    last_year_repeats: bool = False
    age_basis: AgeBasis | None = None
    cut_short: bool = False

    def __post_init__(self) -> None:
        rows = [(self.first_age, self.q), *self.select.items()]
        rows += [(self.first_age, rates) for rates in self.by_calendar_year.values()]
        for age, rates in rows:
            for years, rate in enumerate(rates):
                if rate is not None and not 0 <= rate <= 1:
                    place = (
                        f"policy year {years + 1}" if self.by_policy_year else f"age {age + years}"
                    )
                    raise InputError(f'table "{self.name}", {place}: {rate} is not a probability')
        if not len(self.q):
            raise InputError(f'table "{self.name}" has no rates')
        if any(len(rates) != len(self.q) for rates in self.by_calendar_year.values()):
            raise InputError(f'table "{self.name}": every calendar year must span the ages of q')

    def __repr__(self) -> str:
        facts = [f"ages {self.first_age} to {self.last_age}"]
        if self.by_policy_year:
            facts = [f"policy years 1 to {len(self.q)}"]
        if self.select:
            facts.append(f"select {max(map(len, self.select.values()))} years")
        if years := self.by_calendar_year:
            facts.append(f"calendar years {min(years)} to {max(years)}")
        if self.improvement:
            facts.append(f"improved from {self.improvement.base_year}")
        return f"Table({self.name!r}, {', '.join(facts)})"

    @classmethod
    def from_law(cls, law: Law, last_age: int = 130, name: str = "table") -> Self:
        """The law's rates from age 0, with q = 1 at `last_age` if the law has not reached it."""
        q = [*(law.death(age) for age in range(last_age)), 1.0]
        return cls(tuple(q[: q.index(1.0) + 1]), name=name, law=law)

    @classmethod
    def from_survivors(cls, lx: Sequence[float], first_age: int = 0, name: str = "table") -> Self:
        """q = d/l. Those still alive at the last age given all die in that year."""
        alive = [*lx, 0.0]
        for index in range(len(lx)):
            if alive[index + 1] > alive[index]:
                age = first_age + index
                raise InputError(f'table "{name}": l rises from age {age} to age {age + 1}')
        q = [(now - later) / now for now, later in zip(lx, alive[1:], strict=True) if now > 0]
        return cls(tuple(q), first_age, name)

    @property
    def last_age(self) -> int:
        """The age of the first q of 1, or else of the last rate."""
        ones = (index for index, rate in enumerate(self.q) if rate == 1)
        return self.first_age + next(ones, len(self.q) - 1)

    @property
    def generational(self) -> bool:
        """Whether a life's rates depend on the calendar year of issue."""
        return bool(self.improvement or self.by_calendar_year)

    def track(
        self,
        entry_age: int,
        issue_year: int | None = None,
        *,
        close: bool = True,
        from_year: int = 0,
    ) -> Track:
        """The rates from this entry age on: select, then ultimate, each of its calendar year.

        A mortality table that ends below 1 is closed by one more age. With `close` off, as for
        the other causes, it stops there instead. The policy years before `from_year` are not
        looked up, and hold 0.
        """
        if self.generational and issue_year is None:
            raise InputError(f'table "{self.name}" is generational and needs an issue date')
        gap = self._entry_gap(entry_age, from_year)
        if gap:
            return Track((), gap)
        select = self.select.get(entry_age, ())
        start = 0 if self.by_policy_year else entry_age - self.first_age
        rates = [0.0] * from_year
        while not rates or rates[-1] < 1:
            year, age = len(rates), entry_age + len(rates)
            calendar_year = (issue_year or 0) + year
            ultimate = self._ultimate(calendar_year)
            rate = select[year] if year < len(select) else None
            if rate is None and start + year >= len(self.q):
                if self.last_rate_repeats and year < _LONGEST_TRACK:
                    rate = ultimate[-1]
                elif close and not self.by_policy_year:
                    return Track((*rates, 1.0), closed=True)
            elif year >= len(select) and start + year >= 0:
                rate = ultimate[start + year]
            if rate is None:
                return Track(tuple(rates), self._no_rate(year, age, calendar_year))
            if self.improvement and rate < 1:
                factor = self.improvement.factor(age, calendar_year)
                if factor is None:
                    hint = "; extend_ages = true uses the scale's nearest age"
                    gap = f'table "{self.name}" has no improvement for age {age} in {calendar_year}'
                    return Track(tuple(rates), gap + hint * (age not in self.improvement.rates))
                rate = min(1.0, rate * factor)
            rates.append(rate)
        return Track(tuple(rates))

    def _ultimate(self, calendar_year: int) -> Sequence[float | None]:
        if not self.by_calendar_year:
            return self.q
        if self.last_year_repeats:
            calendar_year = min(calendar_year, max(self.by_calendar_year))
        return self.by_calendar_year.get(calendar_year) or [None] * len(self.q)

    def _no_rate(self, year: int, age: int, calendar_year: int) -> str:
        place = f"policy year {year + 1}" if self.by_policy_year else f"age {age}"
        if self.by_calendar_year:
            place += f" in {calendar_year}"
            if calendar_year > (last := max(self.by_calendar_year)) and not self.last_year_repeats:
                place += f"; last_year_repeats = true goes on with the rates of {last}"
        elif self.select and all(rate is None for rate in self.q):
            place += "; `ultimate` names the sheet or file of its ultimate rates"
        return f'table "{self.name}" has no rate for {place}'

    def _entry_gap(self, age: int, from_year: int) -> str | None:
        if self.by_policy_year:
            return None
        if from_year and from_year >= max(map(len, self.select.values()), default=0):
            return self._attained_gap(age + from_year)
        first = min(self.select) if self.select else self.first_age
        last = max(self.select) if self.select else self.last_age
        if age < first:
            return f'entry_age {age} is below table "{self.name}", which starts at {first}'
        if age > last and self.select:
            return f'entry_age {age} is above table "{self.name}", whose select rates end at {last}'
        if age > last and not self.last_rate_repeats:
            return f'entry_age {age} is above table "{self.name}", which ends at {last}'
        if self.select and age not in self.select:
            return f'table "{self.name}" has no select rates for entry_age {age}'
        return None

    def _attained_gap(self, age: int) -> str | None:
        if age < self.first_age:
            return f'age {age} is below table "{self.name}", which starts at {self.first_age}'
        if age > self.last_age and not self.last_rate_repeats:
            return f'age {age} is above table "{self.name}", which ends at {self.last_age}'
        return None


_LONGEST_TRACK = 200
