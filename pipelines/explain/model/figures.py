"""The sheet Figures: the result columns of one policy, and the identities between them."""

from pipelines.explain.contract import Contract
from pipelines.explain.model.dates import Sheets
from pipelines.explain.model.formula import Style
from pipelines.explain.model.period import ACCOUNTS, Course
from pipelines.explain.model.sheet import Book, Sheet, added
from schemas.results import BOOKED_IDENTITY, NET_IDENTITY, SHOWN_RESULTS

_DESCRIPTIONS = {column.name: column.description for column in SHOWN_RESULTS}
ARREARS = ("premiums_receivable", "premiums_in_advance")
COUNTS = ("expected_exits", "actual_exits")


def _exposed(course: Course, chance: str) -> str:
    """A state that is left by a death is exposed to the year's end, as after a claim."""
    return added(f"(1 - date_{place}.s) * date_{place}.{chance}" for place in course.deaths)


class FiguresSheet:
    """A line named as a result column is that column. `issue` is the contract as issued."""

    def __init__(self, book: Book, contract: Contract, issue: Sheets) -> None:
        note = (
            "For one policy. start. and end. are the first and last columns of Dates, and last. "
            "is the last column of Period. exit. is the column of Dates at which an exit is paid."
        )
        self._contract = contract
        self.sheet = Sheet(book, "Figures", note)
        self.sheet.links |= {"issue": (issue.year, 0), "issue_rates": (issue.rates, 0)}
        self.sheet.scopes = issue.rates.scopes[:1]
        refunds = "net_level * issue.pv_pattern_refunds + issue.pv_step_refunds"
        self._results(
            net_single_premium=f"issue.pv_benefits + {refunds}",
            net_premium="net_level * issue.pattern / issue_rates.premium_part",
            gross_premium="gross_level * issue.pattern / issue_rates.premium_part",
        )
        self.sheet.scopes = [book.names]

    def add_arrears(self, instalments: Sheet) -> None:
        self.sheet.links["open"] = instalments
        self._results(**{name: f"SUM(open.{name})" for name in ARREARS})

    def _results(self, **formulas: str) -> None:
        for name, formula in formulas.items():
            style: Style = "rate" if name in COUNTS else "money"
            self.sheet.define(name, _DESCRIPTIONS[name], formula, style, keep=True)

    def add_period(
        self, course: Course, dates: Sheet, period: Sheet, last: Sheets, expenses: float
    ) -> None:
        """`last` are the sheets of the final standing, and `expenses` one policy's share."""
        sheet, contract = self.sheet, self._contract
        sheet.links |= {
            **last.links,
            **{"start": (dates, 0), "end": (dates, dates.size - 1)},
            **{"period": period, "last": (period, period.size - 1)},
            **{f"date_{place}": (dates, place) for place in range(dates.size)},
        }
        matures = bool(dates.values("over")[-1])
        sheet.constant("is_new", not dates.values("begun")[0])
        sheet.constant("matures", matures)
        sheet.constant("stays", not matures and not contract.exit)
        sheet.constant("is_claim", course.is_claim)
        sheet.constant("surrenders", bool(contract.exit) and not course.is_claim)
        # A claim that leaves guaranteed payments is made at the moment before they take over.
        place = course.deaths[-1] if course.enters_guarantee else dates.size - 1
        sheet.links["exit"] = (dates, place)
        sheet.constant("pays_claim", course.is_claim or course.enters_guarantee)
        sheet.define("paid", "Paid on the exit", self._paid(course), keep=bool(contract.exit))
        provided = contract["reserve_method"] == "gross"
        provided &= not contract.terms.pays_surrender_value(contract["exit_cause"])
        expense = "claim_expense" if provided else "0"
        label = "The claim's expense, which the gross reserve had provided for"
        sheet.define("released", label, f"pays_claim * IF(paid > 0, {expense}, 0)")
        self._single_premiums(course)
        for accounts in ACCOUNTS:
            self._events(course, accounts)
        self._net(course)
        self._closing()
        sheet.give("expenses", f"{_DESCRIPTIONS['expenses']}, as the run shared them", [expenses])
        self._booked()
        if len(contract.causes) > 1:
            self._by_cause(course)
        for name, identity in (("net", NET_IDENTITY), ("booked", BOOKED_IDENTITY)):
            terms = (f"{'+' if sign > 0 else '-'} {line}" for line, sign in identity.items())
            label = f"The {name} accounts' identity, which must come to 0"
            sheet.define(f"{name}_residual", label, f"0 {' '.join(terms)}", keep=True)

    def _paid(self, course: Course) -> str:
        contract = self._contract
        if not contract.exit and not course.enters_guarantee:
            return "0"
        if contract["exit_amount"] is not None:
            return "exit_amount"
        cause = contract["exit_cause"]
        if cause not in contract.causes or contract.terms.pays_surrender_value(cause):
            return "exit.surrender_value" if cause == "surrender" else "0"
        claim = f"exit.benefit * benefit_share_{contract.causes.index(cause)}"
        return f"{claim} + exit.refund" if cause == "death" else claim

    def _single_premiums(self, course: Course) -> None:
        """What alterations leave to be paid at once. A premium that is given settles nothing."""
        rises: dict[str, list[str]] = {"net": [], "gross": [], "method": []}
        for number, change in enumerate(course.changes):
            terms = self._contract.versions[change.after.version].terms
            given = {
                "net": terms["valuation_premium"] is not None,
                "gross": terms.charges_office_premium,
            }
            given["method"] = given.get(terms["reserve_method"], given["net"])
            for kind, found in rises.items():
                if change.kind == "alteration" and not given[kind]:
                    line = f"{kind.replace('method', 'tariff')}_reserve"
                    found.append(f"(date_{2 * number + 2}.{line} - date_{2 * number + 1}.{line})")
        for kind, found in rises.items():
            label = f"Single premium or refund on alteration, by the {kind} reserve"
            self.sheet.define(f"{kind}_single", label, added(found))

    def _events(self, course: Course, accounts: str) -> None:
        """The strain of a claim and of first deaths, and what surrender or paid-up release."""
        sheet, words, own = self.sheet, ACCOUNTS[accounts][0], accounts
        claim = "paid" if own == "net" else "(paid + released)"
        factor = "exit.claim_factor" if own == "net" else "exit.booked_claim_factor"
        jumps: dict[bool, list[str]] = {True: [], False: []}
        delays = []
        for number, change in enumerate(course.changes):
            before, after = f"date_{2 * number + 1}", f"date_{2 * number + 2}"
            jump = f"({after}.{own}_reserve - {before}.{own}_reserve)"
            jumps[change.is_death].append(jump)
            if change.is_death:
                delays.append(f"{jump} * (1 - {after}.s) * {after}.{own}_rate")
        cut_off = (
            f"last.{own}_premium * (1 - end.premiums_due)"
            f" - last.{own}_annuity * (1 - end.annuities_due)"
        )
        for name, label, formula in (
            ("jump", "J, the new state's reserve less the old one's", added(jumps[True])),
            (
                "delay",
                "interest to the year's end on the claim and on J",
                f"pays_claim * {claim} * ({factor} - 1) + {added(delays)}",
            ),
            ("cut_off", "N_k - N_k(s), which the claim cuts off", f"is_claim * ({cut_off})"),
            (
                "strain",
                "the strain",
                f"pays_claim * {claim} - is_claim * last.{own}_next + {own}_cut_off"
                f" + {own}_jump + {own}_delay",
            ),
            (
                "release",
                "reserve released by a surrender, paid-up or alteration, less its value",
                f"surrenders * (end.{own}_reserve - paid) - {added(jumps[False])} + {own}_single"
                + (f" - {self._at_issue('start.net_reserve')}" if own == "net" else ""),
            ),
        ):
            sheet.define(f"{own}_{name}", f"{words}: {label}", formula)

    def _at_issue(self, reserve: str) -> str:
        """What a reserve starts from in a policy issued in the period on a given premium."""
        issued = self._contract.versions[0]
        is_given = issued["valuation_premium"] is not None or issued.terms.charges_office_premium
        return f"is_new * {int(is_given)} * ({reserve})"

    def _net(self, course: Course) -> None:
        self._results(
            opening_reserve="(1 - is_new) * start.net_reserve",
            premiums="SUM(period.premiums_due, period.net_premium) + net_single",
            benefits="SUM(period.annuities_due, period.net_annuity)"
            " + SUM(period.starts, period.due_at_k) + matures * last.net_next + paid",
            savings_premium="SUM(period.starts, period.savings_premium)",
            risk_premium="SUM(period.starts, period.risk_premium)",
            technical_interest="SUM(period.w, period.net_interest) - net_delay",
            risk_cost="SUM(period.w, period.net_risk_cost)",
            gain_interest="SUM(period.w, period.net_earned) - SUM(period.w, period.net_interest)",
            gain_risk="risk_cost - net_strain",
            gain_surrender="net_release",
            technical_gain="gain_interest + gain_risk + gain_surrender",
            gain_savings="gain_interest - SUM(period.w, period.risk_margin)",
            gain_insurance="gain_interest + gain_risk - gain_savings",
            expected_exits=f"SUM(period.w, period.q) + {_exposed(course, 'q')}",
            actual_exits=f"is_claim + {len(course.deaths)}",
        )

    def _closing(self) -> None:
        contract = self._contract
        regular = int((contract["premium_term"], contract["premium_frequency"]) != (1, 1))
        variances = (f"AT({x}, end.k)" for x in ("tariff.variance", "NEXT(tariff.variance)"))
        values = {
            "reserve": "end.net_reserve",
            "current_net_premium": "last.net_premium / AT(rates.premium_part, end.k)",
            "current_gross_premium": "last.charged / AT(rates.premium_part, end.k)",
            "unearned_premium": f"{regular} * last.net_premium * (end.premiums_due - end.s)",
            "amount_at_risk": "AT(tariff.at_risk_exit_0, end.k)",
            "loss_variance": "(1 - end.s) * {} + end.s * {}".format(*variances),
            **{f"{x}_reserve": f"end.{x}_reserve" for x in ("gross", "zillmer", "administration")},
            "additional_reserve": "end.method_reserve - end.tariff_reserve",
            "floor_effect": "end.booked_reserve - end.method_reserve",
            "booked_reserve": "end.booked_reserve",
            "surrender_value": "end.surrender_value",
            "paid_up_sum": "sum_assured * end.share_bought",
        }
        self._results(**{name: f"stays * ({value})" for name, value in values.items()})

    def _booked(self) -> None:
        interest = "SUM(period.w, period.method_interest)"
        self._results(
            opening_booked_reserve="(1 - is_new) * start.booked_reserve",
            gross_premiums="SUM(period.premiums_due, period.charged) + gross_single",
            cost_premium="SUM(period.starts, period.cost_premium)",
            booked_interest=f"{interest} - method_delay",
            loadings="SUM(period.premiums_due, period.loading) + SUM(period.starts, period.costs)"
            " + SUM(period.w, period.spread) - SUM(period.starts, period.spread)"
            " + is_new * financed + released + gross_single - method_single",
            floor_change="floor_effect"
            " - (1 - is_new) * (start.booked_reserve - start.method_reserve)",
            new_business_strain="is_new * (start.method_reserve - start.tariff_reserve)"
            f" + {self._at_issue('start.tariff_reserve + financed')}",
            booked_gain_interest=f"SUM(period.w, period.method_earned) - {interest}",
            booked_gain_risk="SUM(period.w, period.method_risk_cost) - method_strain",
            booked_gain_surrender="method_release",
            gain_expenses="loadings - expenses",
            booked_gain="booked_gain_interest + booked_gain_risk + booked_gain_surrender"
            " + gain_expenses - floor_change - new_business_strain",
        )

    def _by_cause(self, course: Course) -> None:
        for number, cause in enumerate(self._contract.causes):
            own = int(cause == self._contract["exit_cause"])
            for name, formula in (
                ("risk_premium", f"SUM(period.starts, period.risk_premium_{number})"),
                ("risk_cost", f"SUM(period.w, period.risk_cost_{number})"),
                ("gain_risk", f"risk_cost_{number} - {own} * net_strain"),
                (
                    "expected_exits",
                    f"SUM(period.w, period.q_{number}) + {_exposed(course, f'q_{number}')}",
                ),
                ("actual_exits", f"{own} * actual_exits"),
            ):
                style: Style = "rate" if name in COUNTS else "money"
                self.sheet.define(
                    f"{name}_{number}", f"{name} of {cause}", formula, style, keep=True
                )
