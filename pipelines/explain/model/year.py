"""A sheet Year: for one state, each policy year's chances and payments, and present values."""

from collections.abc import Callable
from dataclasses import dataclass

from pipelines.explain.contract import Contract
from pipelines.explain.model.rates import alive, cut_short, fraction
from pipelines.explain.model.sheet import Book, Sheet, added, multiplied
from pipelines.explain.model.terms import Footing
from pipelines.explain.states import ENDED, members, subsets, who
from pipelines.recalculation.rates import quadrature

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
        self.sheet.define("v", "The discount over the year", "rates.v", "rate")
        self._chances()
        self._claims()
        self._annuities()

    def _left(self, part: int, time: float | None = None) -> str:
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
        total = added(f"{self._left(part, time)} * {amount(part)}" for part in parts)
        if len(parts) <= 2:
            return total
        line = f"{name}_at_{time:.4f}".replace(".", "_")
        if line not in self.sheet.names:
            self.sheet.define(line, f"Expected {name} multiple at k+{time:.4f}", total, "rate")
        return line

    def _weight(self, name: str, amount: Callable[[int], str], v: str = "full_v") -> str:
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

    def _chances(self) -> None:
        sheet, in_force = self.sheet, self._contract.states.in_force
        for way in self._ways:
            if way.cause is None:
                chance = self._left(way.target or 0)
            elif len(self._contract.lives) == 1:
                chance = f"rates.cause_{way.cause}"
                if self._contract["term_months"]:
                    chance += " * RATIO(rates.leaves_1, rates.q_1)"
            else:
                chance = added(self._left(x) for x in subsets(self._state) if not in_force[x])
            sheet.define(way.chance, f"Chance of {way.words}", chance, "rate")
        sheet.define("exits", "Chance of any exit", added(x.chance for x in self._exits), "rate")
        sheet.define("q", "Chance of any change", added(x.chance for x in self._ways), "rate")
        sheet.define("p", "Chance of no change", self._left(self._state), "rate")
        surrender = self._contract.surrender_cause if self._ways else None
        taken = "0" if surrender is None else "rates.surrender_share"
        sheet.define("surrender_share", "The share of V_k+1 that a surrender takes", taken, "rate")
        kept = "p" if surrender is None else f"p + exit_{surrender} * surrender_share"
        sheet.define("kept", "p, and the surrenders times their share", kept, "rate")

    def _claims(self) -> None:
        sheet = self.sheet
        label = "A claim of 1, valued at the year's end"
        sheet.define("claim_factor", label, self._claim_factor(), "rate")
        valued = "rates.death_benefit * claim_factor"
        if self._contract["loan_rate"] is not None and self._exits:
            valued = added(f"month_{m} * rates.balance_{m}" for m in range(12))
        for way in self._exits:
            claim = f"{valued} * benefit_share_{way.cause}"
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
            share = f"IF(exits > {_NEGLIGIBLE}, ({exits}) / exits, {share})"
        valued = f"{share} * (1 + interest) ** (rates.length - {paid})"
        value = f"IF({m + 0.5} < 12 * rates.length, {valued}, 0)"
        label = f"Month {m + 1}'s share of the claims, valued at the year's end"
        self.sheet.define(f"month_{m}", label, value, "rate")
        return f"month_{m}"

    def _claim_factor(self) -> str:
        """E (1+i)^(1−T) for the time T of payment, given an exit in the year."""
        contract, paid = self._contract, self._contract["claims_paid"]
        if self._exits and (contract["term_months"] or contract["loan_rate"] is not None):
            return added(map(self._month, range(12)))
        timed = paid in ("immediate", "end_of_period") and self._exits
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
            weight = self._weight("annuity", usual)
        if contract["guarantee_term"]:
            sure = self._weight("guaranteed", guaranteed)
            weight = f"IF(rates.guaranteed == 1, {sure}, {weight})"
            share = f"IF(rates.guaranteed == 1, {guaranteed(state)}, {share})"
        sheet.define("full_annuity", "A full year's annuity", f"rates.annuity * {share}")
        label = "The year's annuity, as if in advance"
        sheet.define("annuity", label, "full_annuity * rates.annuity_part")
        sheet.define("annuity_weight", "Instalments of 1 a year, valued at k", weight, "rate")
        shifted = f"(PREVIOUS(full_annuity) - full_annuity) / {m}"
        shifted = shifted if contract["annuity_timing"] == "arrears" else "0"
        label = "Else due at k: the maturity sum, and what arrears add or hold back"
        sheet.define("due_at_k", label, f"rates.maturity + {shifted}")
        sheet.define(
            "benefits",
            "All benefits of the year, valued at k",
            "claims_value + rates.annuity * rates.annuity_part * annuity_weight + due_at_k",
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
        sheet.define("premium_weight", label, self._weight("premium", pays), "rate")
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
        share = f"({self._weight('premium', pays, '1')} - (1 - exits)) / exits"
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
