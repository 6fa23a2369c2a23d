"""A sheet Year: for one state, each policy year's chances and payments, and present values."""

from pipelines.explain.contract import Contract
from pipelines.explain.model.sheet import Book, Sheet, added
from pipelines.explain.model.terms import Footing
from pipelines.explain.model.ways import carried, state_title, ways
from pipelines.explain.model.within_year import NEGLIGIBLE, WithinYear
from pipelines.explain.states import ENDED, subsets, who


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
        self._contract, self._state = contract, state
        self._ways = ways(contract, state)
        self._exits = [way for way in self._ways if way.cause is not None]
        title = f"{footing.title}Year{state_title(contract, state)}"
        note = f"Each year's chances and payments for {who(state)}, on basis {footing.name}."
        self.sheet = Sheet(book, title, note, rates.size, prefix=footing.prefix)
        self.sheet.links = {"rates": rates, **{f"state_{s}": x for s, x in others.items()}}
        self.sheet.define("k", "Anniversary", "rates.k", "whole")
        self.sheet.define("v", "The discount over the year", "rates.v", "rate")
        self._within = WithinYear(self.sheet, contract, footing, state, rates)
        self._chances()
        self._claims()
        self._annuities()

    def _chances(self) -> None:
        sheet, in_force = self.sheet, self._contract.states.in_force
        for way in self._ways:
            if way.cause is None:
                chance = self._within.left(way.target or 0)
            elif len(self._contract.lives) == 1:
                chance = f"rates.cause_{way.cause}"
                if self._contract["term_months"]:
                    chance += " * RATIO(rates.leaves_1, rates.q_1)"
            else:
                chance = added(
                    self._within.left(x) for x in subsets(self._state) if not in_force[x]
                )
            sheet.define(way.chance, f"Chance of {way.words}", chance, "rate")
        sheet.define("exits", "Chance of any exit", added(x.chance for x in self._exits), "rate")
        sheet.define("q", "Chance of any change", added(x.chance for x in self._ways), "rate")
        sheet.define("p", "Chance of no change", self._within.left(self._state), "rate")
        surrender = self._contract.surrender_cause if self._ways else None
        taken = "0" if surrender is None else "rates.surrender_share"
        sheet.define("surrender_share", "The share of V_k+1 that a surrender takes", taken, "rate")
        kept = "p" if surrender is None else f"p + exit_{surrender} * surrender_share"
        sheet.define("kept", "p, and the surrenders times their share", kept, "rate")

    def _claims(self) -> None:
        sheet = self.sheet
        label = "A claim of 1, valued at the year's end"
        sheet.define("claim_factor", label, self._within.claim_factor(), "rate")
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

    def _annuities(self) -> None:
        sheet, contract, state = self.sheet, self._contract, self._state
        m = contract["annuity_frequency"]

        def usual(part: int) -> str:
            return f"annuity_share_{part}"

        def guaranteed(part: int) -> str:
            return f"MAX({usual(part)}, {usual(contract.states.everybody)})"

        weight, share = "0", usual(state)
        if contract["kind"] == "annuity":
            weight = self._within.weight("annuity", usual)
        if contract["guarantee_term"]:
            sure = self._within.weight("guaranteed", guaranteed)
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
        sheet.define("premium_weight", label, self._within.weight("premium", pays), "rate")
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
        share = f"({self._within.weight('premium', pays, '1')} - (1 - exits)) / exits"
        share = f"IF(exits > {NEGLIGIBLE}, {share}, 1)" if refunds and m > 1 else "1"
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
