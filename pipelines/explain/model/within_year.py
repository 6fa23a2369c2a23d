"""Formulas for what happens within a policy year: who is left, instalments, the time of a claim."""

from collections.abc import Callable

from pipelines.explain.contract import Contract
from pipelines.explain.model.rates import alive, cut_short, fraction
from pipelines.explain.model.sheet import Sheet, added, multiplied
from pipelines.explain.model.terms import Footing
from pipelines.explain.states import ENDED, members, subsets
from pipelines.recalculation.rates import quadrature

# Below this a chance of exit is lost in rounding, and its timing is worth nothing.
NEGLIGIBLE = 1e-12


class WithinYear:
    """For a year that starts in `state`. A long formula's parts become lines of its `sheet`."""

    def __init__(
        self, sheet: Sheet, contract: Contract, footing: Footing, state: int, rates: Sheet
    ) -> None:
        self._contract, self._footing, self._state = contract, footing, state
        self._sheet, self._rates, self._has_exits = sheet, rates, state != ENDED

    def left(self, part: int, time: float | None = None) -> str:
        """The chance that just these lives are left at this time, or else at the year's end."""

        def chance(life: int) -> str:
            if time is None:
                return (
                    f"(1 - rates.leaves_{life})"
                    if life in members(part)
                    else f"rates.leaves_{life}"
                )
            there = alive(self._rates, self._contract, self._footing, life, time)
            gone = f"rates.q_{life}" if time == 1 else f"(1 - {there})"
            return there if life in members(part) else gone

        return multiplied(map(chance, members(self._state)))

    def _expected(self, name: str, amount: Callable[[int], str], time: float) -> str:
        """Σ P(state at this time)·amount; on several lives in a column of its own."""
        parts = subsets(self._state)
        total = added(f"{self.left(part, time)} * {amount(part)}" for part in parts)
        if len(parts) <= 2:
            return total
        line = f"{name}_at_{time:.4f}".replace(".", "_")
        if line not in self._sheet.names:
            self._sheet.define(line, f"Expected {name} multiple at k+{time:.4f}", total, "rate")
        return line

    def weight(self, name: str, amount: Callable[[int], str], v: str = "full_v") -> str:
        """The value at k of the year's instalments in advance, which add up to 1."""
        of = "premium" if name == "premium" else "annuity"
        m = self._contract[f"{of}_frequency"]

        def first(count: int) -> str:
            if self._footing.basis.instalment_method == "two_term" and count > 1:
                late, now = f"({count - 1} / {2 * m})", amount(self._state)
                return f"({now} - {late} * ({now} - {v} * {self._expected(name, amount, 1)}))"
            times = (j / m for j in range(count))
            values = (f"{v} ** {fraction(u)} * {self._expected(name, amount, u)}" for u in times)
            return f"({added(values)} / {count})"

        cut = cut_short(self._contract, self._footing, of)
        return f"IF(k == {cut[0]}, {first(cut[1])}, {first(m)})" if cut else first(m)

    def _ended(self, time: float) -> str:
        return self._expected("exit", lambda x: str(1 - self._contract.states.in_force[x]), time)

    def _month(self, m: int) -> str:
        """A line for month m's share of the year's claims, valued at the year's end."""
        contract, start, end = self._contract, m / 12, (m + 1) / 12
        period = 12 // contract["claim_frequency"]
        paid = {
            "immediate": fraction(end),
            "end_of_period": f"MIN({(m // period + 1) * period} / 12, rates.length)",
            "mid_year": "rates.length / 2",
            "end_of_year": "rates.length",
        }[contract["claims_paid"]]
        share, exits = "1 / (12 * rates.length)", ""
        if self._footing.basis.fractional_ages != "udd":
            exits = f"{self._ended(end)} - {self._ended(start)}"
        if contract["claims_paid"] == "immediate":
            # What the month's claims earn up to its end; by parts, unless they are spread evenly.
            points = [(float(x), float(w)) for x, w in zip(*quadrature(4), strict=True)]
            earns = {x: f"{w!r} * (1 + interest) ** {(1 - x) / 12!r}" for x, w in points}
            share += f" * {added(earns.values())}"
            if exits:
                since = (
                    f"{y} * ({self._ended(start + x / 12)} - {self._ended(start)})"
                    for x, y in earns.items()
                )
                exits += f" + LN(1 + interest) / 12 * {added(since)}"
        if exits:
            share = f"IF(exits > {NEGLIGIBLE}, ({exits}) / exits, {share})"
        valued = f"{share} * (1 + interest) ** (rates.length - {paid})"
        value = f"IF({m + 0.5} < 12 * rates.length, {valued}, 0)"
        label = f"Month {m + 1}'s share of the claims, valued at the year's end"
        self._sheet.define(f"month_{m}", label, value, "rate")
        return f"month_{m}"

    def claim_factor(self) -> str:
        """E (1+i)^(1−T) for the time T of payment, given an exit in the year."""
        contract, paid = self._contract, self._contract["claims_paid"]
        if self._has_exits and (contract["term_months"] or contract["loan_rate"] is not None):
            return added(map(self._month, range(12)))
        timed = paid in ("immediate", "end_of_period") and self._has_exits
        if self._footing.basis.fractional_ages == "udd" or not timed:
            return "even_claim_factor"

        ended = self._ended

        def grown(time: float) -> str:
            return f"(1 + interest) ** (1 - {fraction(time)})"

        if paid == "end_of_period":
            m = contract["claim_frequency"]
            periods = ((j / m, (j + 1) / m) for j in range(m))
            value = added(f"{grown(b)} * ({ended(b)} - {ended(a)})" for a, b in periods)
        else:
            # By parts: F(1) + δ·∫ (1+i)^(1−u)·F(u) du, by Gauss and Legendre's rule.
            points = ((float(x), float(w)) for x, w in zip(*quadrature(20), strict=True))
            integral = added(f"{w!r} * {grown(u)} * {ended(u)}" for u, w in points)
            value = f"(exits + LN(1 + interest) * {integral})"
        return f"IF(exits > {NEGLIGIBLE}, {value} / exits, even_claim_factor)"
