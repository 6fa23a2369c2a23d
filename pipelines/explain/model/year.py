"""A sheet Year: for one state, each policy year's chances and payments, and present values."""

from collections.abc import Callable
from dataclasses import dataclass

from pipelines.explain.contract import Contract
from pipelines.explain.model.rates import alive, fraction
from pipelines.explain.model.sheet import Book, Sheet, added, multiplied
from pipelines.explain.model.terms import Footing
from pipelines.explain.states import ENDED, members, subsets, who

# Below this a chance of exit is lost in rounding, and its timing is worth nothing.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Way:
    """A way out of a state: its line of chances, and the state whose reserve then takes over."""

    chance: str
    words: str
    cause: int | None
    target: int | None

    def after(self, name: str) -> str:
        """A line's value next year in the target state. A guarantee needs the annuity begun."""
        value = "0" if self.target is None else f"NEXT(state_{self.target}.{name})"
        return f"IF(k >= deferment, {value}, 0)" if self.target == ENDED else value


def all_states(contract: Contract) -> list[int]:
    """The states with a reserve, each after all those that it can move to."""
    return [ENDED] * (contract["guarantee_term"] > 0) + contract.states.running


def ways(contract: Contract, state: int) -> list[Way]:
    """The exits by cause, then the first deaths that leave the contract in force."""
    if state == ENDED:
        return []
    after = ENDED if contract["guarantee_term"] else None
    survivors = [part for part in subsets(state)[:-1] if contract.states.in_force[part]]
    return [
        *(
            Way(f"exit_{j}", f"exit by {x}", j, None if j == contract.surrender_cause else after)
            for j, x in enumerate(contract.causes)
        ),
        *(Way(f"to_{part}", f"a move to {who(part)}", None, part) for part in survivors),
    ]


def carried(contract: Contract, state: int, name: str, via: str = "", stay: str = "kept") -> str:
    """The recursion's last term: next year's value in each state, by its chance, discounted."""
    moved = (f"{via}{way.chance} * {way.after(name)}" for way in ways(contract, state))
    return f"v * ({via}{stay} * NEXT({name}) + {added(moved)})"


def state_title(contract: Contract, state: int) -> str:
    """The end of a sheet's title."""
    if state == ENDED:
        return " sure"
    return f" {'+'.join(map(str, members(state)))}" if len(contract.lives) > 1 else ""


class YearSheet:
    """Builds the sheet of one state. `others` holds those of the states that it can move to."""

    def __init__(
        self,
        book: Book,
        contract: Contract,
        footing: Footing,
        state: int,
        rates: Sheet,
        others: dict[int, Sheet],
    ) -> None:
        self._contract, self._footing, self._state, self._rates = contract, footing, state, rates
        self._ways = ways(contract, state)
        self._exits = [way for way in self._ways if way.cause is not None]
        title = f"{footing.title}Year{state_title(contract, state)}"
        note = f"Each year's chances and payments for {who(state)}, on basis {footing.name}."
        self.sheet = Sheet(book, title, note, rates.size, prefix=footing.prefix)
        self.sheet.links = {"rates": rates, **{f"state_{s}": x for s, x in others.items()}}
        self.sheet.define("k", "Anniversary", "rates.k", "whole")
        self._chances()
        self._claims()
        self._annuities()

    def _left(self, part: int, time: float) -> str:
        """The chance that just these lives are left at this time of the year."""

        def chance(life: int) -> str:
            there = alive(self._rates, self._contract, self._footing, life, time)
            gone = f"rates.q_{life}" if time == 1 else f"(1 - {there})"
            return there if life in members(part) else gone

        return multiplied(map(chance, members(self._state)))

    def _expected(self, name: str, amount: Callable[[int], str], time: float) -> str:
        """Σ P(state at this time)·amount; on several lives in a column of its own."""
        parts = subsets(self._state)
        total = added(f"{self._left(part, time)} * {amount(part)}" for part in parts)
        if len(parts) <= 2:
            return total
        line = f"{name}_at_{time:.4f}".replace(".", "_")
        if line not in self.sheet.names:
            self.sheet.define(line, f"Expected {name} multiple at k+{time:.4f}", total, "rate")
        return line

    def _weight(self, name: str, amount: Callable[[int], str], m: int, v: str = "v") -> str:
        """The value at k of the year's m instalments in advance, of 1 a year."""
        if self._footing.basis.instalment_method == "two_term" and m > 1:
            late, now = f"({m - 1} / {2 * m})", amount(self._state)
            return f"({now} - {late} * ({now} - {v} * {self._expected(name, amount, 1)}))"
        times = (j / m for j in range(m))
        values = (f"{v} ** {fraction(u)} * {self._expected(name, amount, u)}" for u in times)
        return f"({added(values)} / {m})"

    def _chances(self) -> None:
        sheet, in_force = self.sheet, self._contract.states.in_force
        for way in self._ways:
            if way.cause is None:
                chance = self._left(way.target or 0, 1)
            elif len(self._contract.lives) == 1:
                chance = f"rates.cause_{way.cause}"
            else:
                chance = added(self._left(x, 1) for x in subsets(self._state) if not in_force[x])
            sheet.define(way.chance, f"Chance of {way.words}", chance, "rate")
        sheet.define("exits", "Chance of any exit", added(x.chance for x in self._exits), "rate")
        sheet.define("q", "Chance of any change", added(x.chance for x in self._ways), "rate")
        sheet.define("p", "Chance of no change", self._left(self._state, 1), "rate")
        surrender = self._contract.surrender_cause if self._ways else None
        taken = "0" if surrender is None else "rates.surrender_share"
        sheet.define("surrender_share", "The share of V_k+1 that a surrender takes", taken, "rate")
        kept = "p" if surrender is None else f"p + exit_{surrender} * surrender_share"
        sheet.define("kept", "p, and the surrenders times their share", kept, "rate")

    def _claims(self) -> None:
        sheet = self.sheet
        label = "A claim of 1, valued at the year's end"
        sheet.define("claim_factor", label, self._claim_factor(), "rate")
        for way in self._exits:
            claim = f"rates.death_benefit * benefit_share_{way.cause} * claim_factor"
            sheet.define(f"claim_{way.cause}", f"Claim on {way.words}, at the year's end", claim)
        claims = added(f"{way.chance} * claim_{way.cause}" for way in self._exits)
        sheet.define("claims_value", "The year's claims, valued at k", f"v * {claims}")

    def _each_claim(self, name: str, label: str, refund: str) -> None:
        """A cost of 1 on each exit that pays something, valued at k."""
        paid = added(
            f"IF(claim_{way.cause} + {'0' if way.cause else refund} > 0, {way.chance}, 0)"
            for way in self._exits
        )
        costs = f"v * claim_factor * {paid}" if self._contract["claim_expense"] else "0"
        self.sheet.define(name, label, costs, "rate")

    def _claim_factor(self) -> str:
        """E (1+i)^(1−T) for the time T of payment, given an exit in the year."""
        contract, paid = self._contract, self._contract["claims_paid"]
        timed = paid in ("immediate", "end_of_period") and self._exits
        if self._footing.basis.fractional_ages == "udd" or not timed:
            return "even_claim_factor"

        def ended(time: float) -> str:
            return self._expected("exit", lambda x: str(1 - contract.states.in_force[x]), time)

        def grown(time: float) -> str:
            return f"(1 + interest) ** (1 - {fraction(time)})"

        if paid == "end_of_period":
            m = contract["claim_frequency"]
            periods = ((j / m, (j + 1) / m) for j in range(m))
            value = added(f"{grown(b)} * ({ended(b)} - {ended(a)})" for a, b in periods)
        else:
            # By parts: F(1) + δ·∫ (1+i)^(1−u)·F(u) du, by Gauss and Legendre's rule.
            from numpy.polynomial.legendre import leggauss

            points = ((float(x + 1) / 2, float(w) / 2) for x, w in zip(*leggauss(20), strict=True))
            integral = added(f"{w!r} * {grown(u)} * {ended(u)}" for u, w in points)
            value = f"(exits + LN(1 + interest) * {integral})"
        return f"IF(exits > {_NEGLIGIBLE}, {value} / exits, even_claim_factor)"

    def _annuities(self) -> None:
        sheet, contract, state = self.sheet, self._contract, self._state
        m = contract["annuity_frequency"]

        def usual(part: int) -> str:
            return f"annuity_share_{part}"

        def guaranteed(part: int) -> str:
            return f"MAX({usual(part)}, {usual(contract.states.everybody)})"

        weight, share = "0", usual(state)
        if contract["kind"] == "annuity":
            weight = self._weight("annuity", usual, m)
        if contract["guarantee_term"]:
            sure = self._weight("guaranteed", guaranteed, m)
            weight = f"IF(rates.guaranteed == 1, {sure}, {weight})"
            share = f"IF(rates.guaranteed == 1, {guaranteed(state)}, {share})"
        sheet.define("annuity", "The year's annuity, as if in advance", f"rates.annuity * {share}")
        sheet.define("annuity_weight", "Instalments of 1 a year, valued at k", weight, "rate")
        shifted = f"(PREVIOUS(annuity) - annuity) / {m}"
        shifted = shifted if contract["annuity_timing"] == "arrears" else "0"
        label = "Else due at k: the maturity sum, and what arrears add or hold back"
        sheet.define("due_at_k", label, f"rates.maturity + {shifted}")
        sheet.define(
            "benefits",
            "All benefits of the year, valued at k",
            "claims_value + rates.annuity * annuity_weight + due_at_k",
        )
        in_force = "rates.guaranteed" if state == ENDED else "IF(k < n, 1, 0)"
        in_force = in_force if contract.departs("gamma_sum", "gamma_policy") else "0"
        sheet.define("in_force", "1 in a year that bears gamma costs", in_force, "whole")
        sheet.define("spread", "", "in_force" if contract["gamma_timing"] == "spread" else "0")

    def add_premiums(self, tariff: Sheet | None) -> None:
        """The premium is level·`pattern` + `step`. `tariff` is this state on the premium basis."""
        sheet, contract = self.sheet, self._contract
        m = contract["premium_frequency"]

        def pays(part: int) -> str:
            return str(contract.states.premium[part])

        sheet.define("pays", "", pays(self._state))
        label = "Premium instalments of 1 a year, valued at k"
        sheet.define("premium_weight", label, self._weight("premium", pays, m), "rate")
        pattern = "rates.pattern"
        if contract["premium_pattern"] == "natural" and tariff:
            sheet.links["tariff"], pattern = tariff, "tariff.pattern"
        elif contract["premium_pattern"] == "natural":
            pattern = "RATIO(claims_value + v * (1 - exits) * NEXT(rates.maturity), premium_weight)"
        sheet.define("pattern", "The year's premium for a level of 1", f"pays * {pattern}", "rate")
        sheet.define("step", "The steps in the year's premium", "pattern * k * premium_step")
        refunds = contract["premium_refund_from_year"] is not None
        last = "MIN(premium_refund_until_year, n)" if contract["premium_refund_until_year"] else "n"
        refundable = f"IF(AND(k + 1 >= premium_refund_from_year, k < {last}), 1, 0)"
        refundable = refundable if refunds else "0"
        sheet.define("refundable", "1 where death returns the premiums", refundable, "whole")
        share = f"({self._weight('premium', pays, m, '1')} - (1 - exits)) / exits"
        share = f"IF(exits > {_NEGLIGIBLE}, {share}, 1)" if refunds and m > 1 else "1"
        sheet.define("paid_by_death", "Share of the year's premium paid by then", share, "rate")
        for part in ("pattern", "step"):
            before = f"PREVIOUS({part}_paid + {part})" if refunds else "0"
            sheet.define(f"{part}_paid", f"The {part} of all earlier years", before, "rate")
            refund = f"refundable * claim_factor * ({part}_paid + {part} * paid_by_death)"
            sheet.define(f"{part}_refund", f"The {part} that a death returns", refund, "rate")
        self._each_claim("each_claim", "1 with each claim, valued at k", "pattern_refund")
        self._each_claim("each_paid_up_claim", "The same without refunds of premiums", "0")

    def add_present_values(self) -> None:
        """What the premium is solved from: X_k = the year's payments + v·E X_{k+1}."""
        yearly = int(self._contract["beta_timing"] == "yearly")
        death = "v * exit_0" if self._exits else "0"
        for name, words, payments in (
            ("benefits", "benefits", "benefits"),
            ("pattern", "premiums for a level of 1", "pattern * premium_weight"),
            ("steps", "premium steps", "step * premium_weight"),
            ("pattern_refunds", "refunds for a level of 1", f"{death} * pattern_refund"),
            ("step_refunds", "refunds of steps", f"{death} * step_refund"),
            ("upkeep", "costs of 1 a year", "in_force"),
            ("claims", "costs of 1 a claim", "each_claim"),
            ("yearly_pattern", "premiums for a level of 1, each at k", f"{yearly} * pattern"),
            ("yearly_steps", "premium steps, each at k", f"{yearly} * step"),
        ):
            formula = f"{payments} + {carried(self._contract, self._state, f'pv_{name}')}"
            is_money = name == "benefits" or "step" in name
            label = f"Present value of the {words}"
            self.sheet.define(f"pv_{name}", label, formula, "money" if is_money else "rate")
