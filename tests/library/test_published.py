"""Figures that others published, each met within its own tolerance."""

import json
from datetime import date, timedelta

import polars as pl
import pytest

from pipelines.readers.run_file import parse_run_file
from pipelines.readers.tables.load import load_table
from tests.library import published
from tests.library.figures import FIGURES, output, printed
from valuation import Basis, Contract, Decrements, FundYear, Table, tables_from_exits
from valuation.assumptions import Assumptions, Period
from valuation.engine.book import value_policies
from valuation.engine.schedule import schedule
from valuation.validation.policies import check_policies

ISSUE = date(2000, 1, 1)
OUTSIDE = published.on_whole_tables()

# The quantities that are a column of the schedule.
COLUMNS = {
    "single_premium": "benefit_value",
    "net_premium": "premium",
    "gross_premium": "gross_premium",
    "charged_instalment": "charged_instalment",
    "savings_premium": "savings_premium",
    "risk_premium": "risk_premium",
    "net_reserve": "reserve",
    "zillmer_reserve": "zillmer_reserve",
    "gross_reserve": "gross_reserve",
    "adequate_reserve": "gross_reserve",
    "gamma_reserve": "administration_reserve",
    "surrender_value": "surrender_value",
    "paid_up_sum": "paid_up_sum",
    "net_loss_variance": "loss_variance",
}


def each(where):
    chosen = [figure for figure in (*FIGURES, *OUTSIDE) if where(figure)]
    return pytest.mark.parametrize("figure", chosen, ids=lambda x: f"{x.source}: {x.quantity}")


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    return str(value) if isinstance(value, date) else json.dumps(value)


class Job:
    """One policy of a run file's product, through the job's validation and engine."""

    def __init__(self, figure, **changes):
        self.terms = {"sum_assured": 1, "issue_date": ISSUE} | figure.terms | changes
        causes = {cause: cause for cause in figure.tables if cause != "death"}
        sections = {
            "tables": figure.tables,
            "bases": {"b": {"mortality": "death", "decrements": causes, **figure.basis}},
            "products": {"P": {"basis": "b", **self.terms}},
        }
        text = "\n".join(f"{key} = {as_toml(value)}" for key, value in sections.items())
        run = parse_run_file(text.encode(), "run.toml", ISSUE)
        locate = published.FILE.parent.joinpath
        self.tables = {name: load_table(name, x, locate).table for name, x in run.tables.items()}
        self.assumptions = Assumptions.of(run, self.tables)

    def policy(self, period):
        row = pl.DataFrame({"file": "policies.csv", "line": 2, "policy_id": "1", "product": "P"})
        checked = check_policies(row, self.assumptions, period)
        assert checked.faults.is_empty(), checked.faults.rows()
        return checked.policies

    def years(self):
        issue = self.terms["issue_date"]
        return schedule(self.policy(Period(issue, issue)), self.assumptions)

    def result(self, time):
        """At the end of the day on which `time` years have passed."""
        issue = self.terms["issue_date"]
        year, month = divmod(issue.month - 1 + round(12 * time), 12)
        day = date(issue.year + year, month + 1, issue.day) - timedelta(days=1)
        period = Period(day - timedelta(days=1), day)
        results = value_policies(self.policy(period), self.assumptions, period).results
        return results.row(0, named=True)


def from_the_job(figure):
    name, time = figure.quantity, figure.year
    job = Job(figure)
    if figure.premium:
        # The job solves for the premium. A cost at issue raises it and leaves the later years
        # alone, and a reserve is linear in the premium.
        assert name.endswith("_reserve")
        assert time > 0
        dearer = Job(figure, alpha_policy=job.terms.get("alpha_policy", 0) + 10_000)
        low, high = job.years(), dearer.years()
        first = low["gross_premium"][0], high["gross_premium"][0]
        share = (figure.premium - first[0]) / (first[1] - first[0])
        return (1 - share) * low["gross_reserve"][time] + share * high["gross_reserve"][time]
    match name:
        case "benefit_variance":
            return Job(figure, premium_term=1).years()["loss_variance"][0]
        case "benefit_second_moment":
            at_issue = Job(figure, premium_term=1).years().row(0, named=True)
            return at_issue["loss_variance"] + at_issue["benefit_value"] ** 2
        case "expense_reserve":
            return job.years()["gross_reserve"][time] - job.years()["reserve"][time]
        case "zillmer_premium":
            at_issue = job.years().row(0, named=True)
            return at_issue["premium"] - at_issue["zillmer_reserve"] / at_issue["premium_annuity"]
        case "balance_sheet_reserve":
            return Job(figure, gamma_timing="spread").result(time)["booked_reserve"]
    return job.years()[COLUMNS[name]][time]


def from_the_distribution(figure):
    job = Job(figure)
    causes = dict(job.tables)
    contract = Contract(Basis(causes.pop("death"), decrements=causes, **figure.basis), **job.terms)
    return DISTRIBUTED[figure.quantity](contract, figure.year, figure.premium)


DISTRIBUTED = {
    "single_premium": lambda c, t, p: c.present_value().mean,
    "benefit_variance": lambda c, t, p: c.present_value().variance,
    "benefit_second_moment": lambda c, t, p: c.present_value().moment(2),
    "net_reserve": lambda c, t, p: c.loss(t, p).mean,
    "net_loss_variance": lambda c, t, p: c.loss(t, p).variance,
    "gross_reserve": lambda c, t, p: c.gross_loss(t, p).mean,
    "expense_reserve": lambda c, t, p: c.gross_loss(t).mean - c.loss(t).mean,
    "gross_loss_variance": lambda c, t, p: c.gross_loss(t, p).variance,
}


# The job's variance is that of the net loss.
@each(lambda figure: figure.quantity != "gross_loss_variance")
def test_the_job(figure):
    assert from_the_job(figure) == figure.expected


# The two-term rule is an approximation, and no distribution has it as its mean.
@each(lambda figure: figure.quantity in DISTRIBUTED and "instalment_method" not in figure.basis)
def test_the_distribution_of_a_contract(figure):
    assert from_the_distribution(figure) == figure.expected


def test_the_cases_on_whole_tables_are_among_them(shared):
    assert OUTSIDE


class TestSeveralCauses:
    """Pages 46 and 47 of the introductory vignette of cran/lifecontingencies b3b4ab0."""

    def test_from_counts_of_exits(self):
        exits = {
            "heart": [5168, 5363, 5618, 5929, 6277],
            "accident": [1157, 1206, 1443, 1679, 2152],
            "other": [4293, 5162, 5960, 6840, 7631],
        }
        life = Decrements(tables_from_exits(4_832_555, exits, first_age=50), 53)
        assert life.probability(2, cause="heart") == printed("0.002544409")
        assert life.rates().filter(cause="accident")["independent"][0] == printed("0.0003504636")

    def test_from_independent_rates(self):
        tables = {"a": Table([0.01]), "b": Table([0.03]), "c": Table([0.06])}
        life = Decrements(tables, 0, decrement_rates="independent_uniform")
        assert life.rates().filter(cause="a")["dependent"][0] == printed("0.009556")


class TestOneYearFromGivenReserves:
    """Papers of the Society of Actuaries, from the repositories that figures.py names."""

    def year(self, count, opening_reserve, premium, death_benefit, **basis):
        return FundYear(
            count=count,
            opening_reserve=opening_reserve,
            premium=premium,
            death_benefit=death_benefit,
            **basis,
        )

    def test_fam_l_7_5(self):
        year = self.year(1, 1405.08, 647.46, 10_000, interest=0.03, q=0.04561)
        assert year.reserve(0.5) == output(1901.766021537228)

    def test_mlc_300(self):
        year = self.year(990, 100, 90, 10_000, interest=0.05, q=0.003, beta=0.03)
        gains = year.gain_by_source(125, interest=0.04, q=0.002, beta=0.025)
        assert sum(gains.values()) == printed("8,385")

    def test_altam_033(self):
        book, closing = (1000, 63_208, 5473.44, 250_000), 71_217
        assumed = self.year(*book, interest=0.05, q=0.003398, beta=0.05, claim_expense=1000)
        actual = {"interest": 0.06, "q": 0.006, "beta": 0.06, "claim_expense": 1100}
        assert self.year(*book, **actual).profit(closing) == printed("157,917.62")
        assert assumed.gain_by_source(closing, ["interest", "mortality", "expenses"], **actual) == {
            "interest": printed("684,077.68"),
            "mortality": printed("-467,795.37"),
            "expenses": printed("-58,618.46"),
        }

    def test_altam_032(self):
        book, closing = (1000, 34_333.78, 2000, 132_000), 37_480.51
        assumed = self.year(*book, interest=0.05, q=0.005915, beta=0.05, claim_expense=1000)
        actual = {"interest": 0.052, "q": 0.007, "beta": 0.04, "claim_expense": 2000}
        assert assumed.gain_by_source(closing, ["expenses", "interest", "mortality"], **actual) == {
            "expenses": printed("15,085"),
            "interest": printed("72,507.56"),
            "mortality": printed("-104,723.65"),
        }
