"""A random book through three year-ends: as it was reported, and as it really was."""

import random
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise

import pytest

from tests.history.office import PREVIOUS, Office, left

YEARS = (2023, 2024, 2025)
LAST = date(YEARS[-1], 12, 31)
COSTS = "alpha_sum = 0.03\nbeta = 0.04\nzillmer_sum = 0.025\nsurrender_charge = 0.05\n"


def plus(day, months):
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, day.day)


@dataclass
class Cover:
    """Each event comes with the day on which the office hears of it."""

    terms: dict
    alterations: list = field(default_factory=list)
    paid_up: tuple | None = None
    exit: tuple | None = None
    paid: date | None = None

    @property
    def name(self):
        return "/".join(filter(None, (self.terms["policy_id"], self.terms["cover"])))

    def rows(self, day):
        rows = [self.terms, *(self.terms | x for heard, x in self.alterations if heard <= day)]
        stopped = self.paid_up[1] if self.paid_up and self.paid_up[0] <= day else None
        return [row | {"paid_up_date": stopped} for row in rows]

    def exit_known(self, day):
        return self.exit[1] if self.exit and self.exit[0] <= day else {}

    def end(self, day):
        return plus(self.terms["issue_date"], self.rows(day)[-1]["term_months"])


def random_policy(draw, number):
    def between(first, last):
        return first + timedelta(draw.randint(0, max(0, (last - first).days)))

    def heard(day):
        return min(LAST, day + timedelta(draw.choice([0, 0, 40, 200, 500])))

    issue = date(draw.randint(2012, 2021), draw.randint(1, 12), draw.randint(1, 28))
    whole = {"policy_id": f"{number:03}", "issue_date": issue, "entry_age": draw.randint(25, 55)}
    death = between(date(2023, 1, 1), LAST) if draw.random() < 0.3 else None
    for name, product in [("", "ENDOW"), ("rider", "TERM")][: draw.randint(1, 2)]:
        months = 12 * (2023 - issue.year) + draw.choice([draw.randint(1, 30), 120, 121, 180])
        terms = {"cover": name, "product": product, "term_months": months}
        terms |= {"sum_assured": 1000 * draw.randint(10, 200), "loan_rate": None}
        terms |= {"premium_frequency": draw.choice([1, 4, 12])}
        terms |= {"reserve_method": draw.choice(["net", "zillmer", "gross"])}
        if name and draw.random() < 0.3:
            terms["loan_rate"] = 0.05
        cover, day, told = Cover(whole | terms), date(2023, 1, 1), date.min
        last = min(death or LAST, plus(issue, months) - timedelta(40), LAST)
        while day < last and draw.random() < 0.45:
            day = between(day + timedelta(1), last)
            change = {"altered_on": day, "sum_assured": 1000 * draw.randint(100, 250)}
            change["term_months"] = months = months + draw.choice([0, 0, 24])
            # A year apart, as an extract of last rows can tell of only one a year.
            told = max(told, min(heard(day), last))
            if all(told.year != other.year for other, _ in cover.alterations):
                cover.alterations.append((told, change))
        if day < last and not name and draw.random() < 0.25:
            day = between(day + timedelta(1), last)
            cover.paid_up = max(told, heard(day)), day
            told = cover.paid_up[0]
        gone = left(death) if death else None
        if not death and day < last and draw.random() < 0.3:
            gone = left(between(day + timedelta(1), last), "lapse" if name else "surrender")
        if gone and gone["exit_date"] < cover.end(LAST):
            cover.exit = max(told, heard(gone["exit_date"])), gone
            cover.paid = cover.exit[0] + timedelta(draw.choice([0, 30, 400]))
        yield cover


def reported(book, year):
    """The last rows of the covers in force, and a file of the year's exits and payments."""
    day, rows, exits = date(year, 12, 31), [], []
    for cover in book:
        gone = cover.exit_known(day)
        # Its last row is the only word of an alteration or a stop of premiums in the year.
        news = [
            x for x, _ in (*cover.alterations, *filter(None, [cover.paid_up])) if x.year == year
        ]
        if year == YEARS[0]:
            rows += cover.rows(day)
        elif news or (not gone and cover.end(day) > day):
            rows.append(cover.rows(day)[-1])
        if gone and cover.exit[0].year <= year <= cover.paid.year:
            paid = cover.paid if cover.paid <= day else None
            key = {name: cover.terms[name] for name in ("policy_id", "cover")}
            exits.append(key | gone | {"paid_date": paid})
    return rows, exits


def truth(book):
    """Every row, and for each cover a twin with alterations that change nothing."""
    rows = []
    for cover in book:
        own = [row | cover.exit_known(LAST) for row in cover.rows(LAST)]
        twin = [row | {"policy_id": f"twin{row['policy_id']}"} for row in own]
        for day in (cover.terms["issue_date"] + timedelta(45), date(2024, 6, 17)):
            held = [row for row in twin if row.get("altered_on", date.min) <= day][-1]
            ends = own[0].get("exit_date", plus(held["issue_date"], held["term_months"]))
            if day < ends and held.get("altered_on") != day:
                twin.append(held | {"altered_on": day})
                twin.sort(key=lambda row: row.get("altered_on", date.min))
        rows += own + twin
    return rows


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    draw = random.Random(12)
    book = [cover for number in range(120) for cover in random_policy(draw, number)]
    for cover in book:
        cover.terms["cover"] = cover.terms["cover"] or "main"
    office, wise = (Office(tmp_path_factory.mktemp(name)) for name in ("reported", "true"))
    told = []
    for year in YEARS:
        rows, exits = reported(book, year)
        told.append(office.run(year, rows, PREVIOUS * bool(told), COSTS, exits=exits))
    return book, told, [wise.run(year, truth(book), more=COSTS) for year in YEARS]


def summed(runs, figure):
    totals = Counter()
    for run in runs:
        totals.update(run.of(figure))
    return totals


def test_each_opening_is_the_closing_before_it_and_the_named_steps(years):
    _, told, _ = years
    seen = set()
    for before, after in pairwise(told):
        expected = Counter(before.of("booked_reserve"))
        query = "SELECT policy_id || '/' || cover, sum(amount) FROM bridge_policies GROUP BY ALL"
        expected.update(dict(after.sql(query).rows()))
        opening = after.of("opening_booked_reserve")
        assert {name: opening.get(name, 0) for name in expected} == pytest.approx(
            expected, abs=1e-6
        )
        seen |= after.steps().keys()
        assert not after.warned("repriced")
    assert seen - {"late_entries"} == {"late_exits", "changed_data"}


def test_every_claim_is_charged_once_however_late_it_comes(years):
    book, told, true = years
    charged = summed(told, "benefits - gross_premiums + late_claims")
    due = summed(true, "benefits - gross_premiums")
    assert charged == pytest.approx({cover.name: due[cover.name] for cover in book}, abs=1e-5)
    assert sum(x > 1000 for x in summed(told, "late_claims").values()) >= 10
    closing = told[-1].of("booked_reserve")
    really = true[-1].of("booked_reserve")
    assert [closing.get(x.name, 0) for x in book] == pytest.approx(
        [really[x.name] for x in book], abs=1e-5
    )


def test_a_death_is_outstanding_for_its_sum_until_it_is_paid(years):
    book, told, _ = years
    plain = [x for x in book if x.exit and not x.paid_up and not x.terms["loan_rate"]]
    dead = [x for x in plain if x.exit[1]["exit_cause"] == "death"]
    for year, run in zip(YEARS, told, strict=True):
        unpaid = {
            x.name: x.rows(LAST)[-1]["sum_assured"]
            for x in dead
            if x.exit[0].year <= year < x.paid.year
        }
        found = run.of("claims_outstanding")
        assert {x.name: found[x.name] for x in dead if found.get(x.name)} == pytest.approx(unpaid)
        assert unpaid


def test_an_alteration_that_changes_nothing_changes_no_figure(years):
    for run in years[2]:
        rows = run.sql("FROM policy_results ORDER BY policy_id, cover").drop("policy_id")
        own, twins = rows.head(len(rows) // 2), rows.tail(len(rows) // 2)
        for one, other in zip(own, twins, strict=True):
            same = (
                pytest.approx(one.to_list(), rel=1e-9, abs=1e-6)
                if one.dtype.is_float()
                else one.to_list()
            )
            assert other.to_list() == same, one.name
