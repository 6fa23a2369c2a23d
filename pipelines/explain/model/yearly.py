"""The sheets that run by policy year, for each version of a contract's terms."""

from dataclasses import replace

from pipelines.explain.contract import Change, Contract, Standing
from pipelines.explain.model.dates import Moment, Sheets, dates_sheet
from pipelines.explain.model.premium import Takeover, premium_sheet, values_sheet
from pipelines.explain.model.rates import rates_sheet
from pipelines.explain.model.reserves import reserve_sheet
from pipelines.explain.model.sheet import Book, Sheet
from pipelines.explain.model.terms import footings, policy_sheet
from pipelines.explain.model.ways import all_states
from pipelines.explain.model.year import YearSheet
from pipelines.recalculation.alteration import Altered
from pipelines.recalculation.course import Course, Stage


def yearly_sheets(book: Book, contract: Contract, course: Course) -> dict[Standing, Sheets]:
    """The sheets of every standing that the contract has been in, or can move to from there."""
    alterations = len(contract.versions) - 1
    book.begin(1 if alterations else None)
    terms = _Terms(book, contract.versions[0], course.stages[0])
    terms.add_premium(None)
    for change, stage in zip(contract.changes, course.stages[1:], strict=False):
        if change.kind == "paid-up":
            terms.make_paid_up(change)
        elif change.kind == "alteration":
            old, number = terms, change.after.version
            before = replace(change.after, version=number - 1)
            reserves = old.on_day("Before alteration", change, before)
            book.begin(number + 1 if number < alterations else None)
            terms = _Terms(book, contract.versions[number], stage)
            terms.take_over(old, reserves, change, stage)
    return terms.sheets


class _Terms:
    """Builds the sheets of one version."""

    premium: Sheet

    def __init__(self, book: Book, contract: Contract, stage: Stage) -> None:
        self._book, self._contract = book, contract
        self._bases, self._states = footings(contract, stage.cover.tariff), all_states(contract)
        self.sheets: dict[Standing, Sheets] = {}
        policy_sheet(book, contract, self._bases)
        self._rates = [rates_sheet(book, contract, footing) for footing in self._bases]
        self._years: list[dict[int, Sheet]] = [{} for _ in self._bases]
        for footing, rates, own in zip(self._bases, self._rates, self._years, strict=True):
            for state in self._states:
                year = YearSheet(book, contract, footing, state, rates, own)
                year.add_premiums(None if footing.prices else self._years[0][state])
                if footing.prices:
                    year.add_present_values()
                own[state] = year.sheet

    def add_premium(self, takeover: Takeover | None) -> None:
        issue = self._years[0][self._contract.states.everybody]
        self.premium = premium_sheet(self._book, self._contract, issue, self._rates[0], takeover)
        self._add_reserves(self._states, paid_up=False)

    def _add_reserves(self, states: list[int], paid_up: bool) -> None:
        contract, years = self._contract, self._years
        reserves: list[dict[int, Sheet]] = [{} for _ in self._bases]
        for state in states:
            standing = Standing(state, paid_up, contract.version)
            for footing, year, own in zip(self._bases, years, reserves, strict=True):
                own[state] = reserve_sheet(
                    self._book, contract, footing, standing, year[state], own
                )
            tariff, booked = (
                (years[0][state], reserves[0][state]),
                (years[-1][state], reserves[-1][state]),
            )
            self.sheets[standing] = Sheets(contract, self._rates[0], *tariff, *booked)

    def on_day(self, title: str, change: Change, standing: Standing) -> Sheet:
        moment = Moment(change.kind, change.effective, standing)
        return dates_sheet(self._book, title, [moment], [self.sheets[standing]])

    def make_paid_up(self, change: Change) -> None:
        if self._contract["paid_up_sum"] is None:
            day = self.on_day("Paid-up date", change, replace(change.after, paid_up=False))
            self.premium.links["paid_up"] = (day, 0)
        self._reduce(change, "paid_up.share_bought")

    def _reduce(self, change: Change, share: str) -> None:
        if self._contract["paid_up_sum"] is not None:
            share = "RATIO(granted_paid_up_sum, sum_assured)"
        label = "The share of the benefits that remains once paid-up"
        self.premium.define("paid_up_share", label, share, "rate", keep=True)
        self._add_reserves([x for x in self._states if not x & ~change.after.state], paid_up=True)

    def take_over(self, old: "_Terms", reserves: Sheet, change: Change, stage: Stage) -> None:
        contract, moment = self._contract, Moment(change.kind, change.effective, change.after)
        year = self._years[0][change.after.state]
        values = values_sheet(self._book, contract, moment, year, self._rates[0])
        tariff = stage.cover.tariff
        has_premiums_left = isinstance(tariff, Altered) and tariff.can_absorb
        self.sheets |= old.sheets
        self.add_premium(Takeover(old.premium, reserves, values, has_premiums_left))
        if change.after.paid_up:
            self._reduce(change, "old.paid_up_share")
