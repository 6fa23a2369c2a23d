"""Laws of mortality: a force at every real age, and so exact probabilities at any age and time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from schemas.errors import InputError

# The intensity that stands for a yearly rate of 1: the move comes within hours.
AT_ONCE = 1000.0


class Law(ABC):
    """A force of mortality μ that is known at every age."""

    @abstractmethod
    def force(self, age: float) -> float:
        """μ at this age."""

    @abstractmethod
    def hazard(self, age: float, years: float) -> float:
        """∫ μ from `age` over `years`; infinite where nobody lives that long."""

    def survival(self, age: float, years: float = 1.0) -> float:
        """ₜp: the probability that a life of this age lives `years` more."""
        return math.exp(-self._finite_hazard(age, years))

    def death(self, age: float, years: float = 1.0) -> float:
        """ₜq = 1 − ₜp, without losing the digits of a small probability."""
        return -math.expm1(-self._finite_hazard(age, years))

    def _finite_hazard(self, age: float, years: float) -> float:
        try:
            return self.hazard(age, years) if years else 0.0
        except OverflowError:
            return math.inf


def _require(holds: bool, law: str, name: str, value: float, rule: str) -> None:
    if not (holds and math.isfinite(value)):
        raise InputError(f"{law}: {name} = {value:g} is impossible; it must be {rule}")


@dataclass(frozen=True)
class DeMoivre(Law):
    """μ = α/(ω − x). With α = 1 deaths are uniform up to the age ω."""

    omega: float
    alpha: float = 1.0

    def __post_init__(self) -> None:
        _require(self.omega > 0, "de_moivre", "omega", self.omega, "above 0")
        _require(self.alpha > 0, "de_moivre", "alpha", self.alpha, "above 0")

    def force(self, age: float) -> float:
        return self.alpha / (self.omega - age) if age < self.omega else math.inf

    def hazard(self, age: float, years: float) -> float:
        if age + years >= self.omega:
            return math.inf
        return -self.alpha * math.log1p(-years / (self.omega - age))


@dataclass(frozen=True)
class ConstantForce(Law):
    """The same μ at every age."""

    mu: float

    def __post_init__(self) -> None:
        _require(self.mu > 0, "constant_force", "mu", self.mu, "above 0")

    def force(self, age: float) -> float:
        return self.mu

    def hazard(self, age: float, years: float) -> float:
        return self.mu * years


@dataclass(frozen=True)
class Gompertz(Law):
    """μ = b·c^x. For the form b·e^(αx), c is e^α."""

    b: float
    c: float

    def __post_init__(self) -> None:
        _require(self.b > 0, "gompertz", "b", self.b, "above 0")
        _require(self.c > 1, "gompertz", "c", self.c, "above 1")

    def force(self, age: float) -> float:
        return self.b * math.pow(self.c, age)

    def hazard(self, age: float, years: float) -> float:
        return _exponential_hazard(self.b, self.c, age, years)


@dataclass(frozen=True)
class Makeham(Law):
    """μ = a + b·c^x. With c below 1 it falls with age, as a recovery does."""

    a: float
    b: float
    c: float

    def __post_init__(self) -> None:
        _require(self.b > 0, "makeham", "b", self.b, "above 0")
        _require(self.c > 0 and self.c != 1, "makeham", "c", self.c, "above 0, and not 1")
        _require(self.c > 1 or self.a >= 0, "makeham", "a", self.a, "0 or more where c is below 1")
        _require(self.a >= -self.b, "makeham", "a", self.a, "at least -b, or μ is negative")

    def force(self, age: float) -> float:
        return self.a + self.b * math.pow(self.c, age)

    def hazard(self, age: float, years: float) -> float:
        return self.a * years + _exponential_hazard(self.b, self.c, age, years)


def _exponential_hazard(b: float, c: float, age: float, years: float) -> float:
    return b * math.pow(c, age) * math.expm1(years * math.log(c)) / math.log(c)


@dataclass(frozen=True)
class Weibull(Law):
    """μ = k·x^n."""

    k: float
    n: float

    def __post_init__(self) -> None:
        _require(self.k > 0, "weibull", "k", self.k, "above 0")
        _require(self.n >= 0, "weibull", "n", self.n, "0 or more")

    def force(self, age: float) -> float:
        return self.k * math.pow(age, self.n)

    def hazard(self, age: float, years: float) -> float:
        power = self.n + 1
        return self.k * (math.pow(age + years, power) - math.pow(age, power)) / power


@dataclass(frozen=True)
class Erlang(Law):
    """μ = x/(a·(x + a)); the mean life is 2a."""

    a: float

    def __post_init__(self) -> None:
        _require(self.a > 0, "erlang", "a", self.a, "above 0")

    def force(self, age: float) -> float:
        return age / (self.a * (age + self.a))

    def hazard(self, age: float, years: float) -> float:
        return years / self.a - math.log1p(years / (age + self.a))


# By the name that the run file gives; each class's fields are the run file's keys.
LAWS: dict[str, type[Law]] = {
    "de_moivre": DeMoivre,
    "constant_force": ConstantForce,
    "gompertz": Gompertz,
    "makeham": Makeham,
    "weibull": Weibull,
    "erlang": Erlang,
}
