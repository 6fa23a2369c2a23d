"""Worked examples from the literature. Each tolerance is half a unit of the last printed digit."""

import math
from datetime import date

import pytest

from tests.library.figures import printed
from tests.library.models import ILLUSTRATIVE, STANDARD
from valuation import (
    Basis,
    ConstantForce,
    ContinuousContract,
    Contract,
    Decrements,
    DeMoivre,
    Erlang,
    Forces,
    Gompertz,
    Interest,
    Life,
    Portfolio,
    Status,
    Table,
    life_table,
    schuette_nesbitt,
    smoothed_forecast,
    tables_from_exits,
)

ILT = Basis(ILLUSTRATIVE, 0.06)


class TestIllustrativeLifeTable:
    def test_probabilities_at_40(self):
        life = Life(ILLUSTRATIVE, 40, "udd")
        assert life.survival(10) == printed("0.9611019")
        assert life.probability(25) == printed("0.1910415")
        assert life.probability(10, deferment=30) == printed("0.2901044")
        assert life.curtate_expectation() == printed("35.36723")

    def test_death_in_the_eleventh_year(self):
        # The last digit rests on the table's rounded l at 40, 50 and 51: the law gives …6285.
        survivors = [*[9_313_164.123] * 10, 8_950_899.719, 8_897_911.275]
        on_table = Life(Table.from_survivors(survivors, 40), 40).probability(1, deferment=10)
        assert on_table == printed("0.005689628")
        assert Life(ILLUSTRATIVE, 40).probability(1, deferment=10) == pytest.approx(
            on_table, rel=0, abs=0.001 / survivors[0]
        )

    @pytest.mark.parametrize(
        ("rule", "figure"),
        [("udd", "0.02091496"), ("constant_force", "0.02070972"), ("balducci", "0.02048648")],
    )
    def test_a_quarter_of_a_year_at_80_and_a_half(self, rule, figure):
        assert Life(ILLUSTRATIVE, 80.5, rule).probability(0.25) == printed(figure)

    def test_commutation_columns_at_40(self):
        row = life_table(ILLUSTRATIVE, 0.06, entry_age=40, radix=9_313_164.123).row(0, named=True)
        assert row["D"] == printed("905,446.19")
        assert row["N"] == printed("13,415,639.3")
        assert row["M"] == printed("146,070.38")
        assert row["e"] == printed("35.36723")

    @pytest.mark.parametrize(
        ("kind", "age", "amount", "terms", "figure"),
        [
            ("whole_life", 50, 10_000, {}, "2,490.475"),
            ("term", 50, 10_000, {"term": 30}, "1,983.564"),
            ("pure_endowment", 50, 10_000, {"term": 30}, "761.410"),
            ("endowment", 40, 10_000, {"term": 20, "maturity_sum": 8000}, "2,794.412"),
            ("annuity", 40, 450, {}, "6,667.473"),
            ("annuity", 40, 450, {"annuity_timing": "arrears"}, "6,217.473"),
            ("annuity", 45, 100, {"deferment": 5}, "968.316"),
        ],
    )
    def test_single_premiums(self, kind, age, amount, terms, figure):
        issue = date(2025, 1, 1)
        contract = Contract(
            ILT, kind=kind, entry_age=age, sum_assured=amount, issue_date=issue, **terms
        )
        assert contract.single_premium == printed(figure)
        assert contract.results(date(2025, 12, 31))["net_single_premium"] == printed(figure)

    def test_a_temporary_annuity_in_arrears_keeps_its_last_payment(self):
        def value(kind, **terms):
            return Contract(ILT, kind=kind, entry_age=40, term=20, **terms).single_premium

        expected = value("annuity") - 1 + value("pure_endowment")
        assert value("annuity", annuity_timing="arrears") == pytest.approx(expected, rel=1e-13)


def test_an_endowment_on_the_standard_ultimate_life_table():
    contract = Contract(
        Basis(STANDARD, 0.05),
        kind="endowment",
        entry_age=40,
        term=20,
        sum_assured=100_000,
        issue_date=date(2016, 1, 1),
    )
    run = contract.results(date(2025, 12, 31))
    assert [contract.premium, run["net_premium"]] == [printed("2,934.265757")] * 2
    assert [contract.reserve(10), run["reserve"]] == [printed("38,007.321141")] * 2


# The years of deferment, of cover and of premiums.
SUB_MODELS = {
    "whole term": (0, 20, 20),
    "deferred cover": (5, 15, 20),
    "limited premiums": (0, 20, 12),
    "cover from the end of premiums": (8, 12, 8),
    "a gap between premiums and cover": (10, 10, 6),
}


@pytest.mark.parametrize("years", SUB_MODELS.values(), ids=SUB_MODELS)
class TestEndowmentPremiumModels:
    AGE, SUM, STEP, RATIO = 35, 10_000, 15, 1.04
    D, N, S, M = life_table(ILLUSTRATIVE, 0.06).select("D", "N", "S", "M")

    def premium(self, years, **terms):
        deferment, cover, paying = years
        return Contract(
            Basis(ILLUSTRATIVE, 0.06, instalment_method="two_term"),
            kind="endowment",
            entry_age=self.AGE,
            sum_assured=self.SUM,
            deferment=deferment,
            term=deferment + cover,
            **{"premium_term": paying} | terms,
        ).premium

    def benefits(self, years):
        start, end = self.AGE + years[0], self.AGE + years[0] + years[1]
        return self.SUM * (self.M[start] - self.M[end] + self.D[end])

    def test_single(self, years):
        expected = self.benefits(years) / self.D[self.AGE]
        assert self.premium(years, premium_term=1) == pytest.approx(expected, rel=1e-12)

    @pytest.mark.parametrize("m", [1, 12])
    def test_level(self, years, m):
        x, end = self.AGE, self.AGE + years[2]
        divisor = m * (self.N[x] - self.N[end]) - (m - 1) / 2 * (self.D[x] - self.D[end])
        instalment = self.premium(years, premium_frequency=m) / m
        assert instalment == pytest.approx(self.benefits(years) / divisor, rel=1e-12)

    def test_arithmetic(self, years):
        x, u = self.AGE, years[2]
        steps = self.STEP * (self.S[x + 1] - self.S[x + u] - (u - 1) * self.N[x + u])
        expected = (self.benefits(years) - steps) / (self.N[x] - self.N[x + u])
        assert self.premium(years, premium_step=self.STEP) == pytest.approx(expected, rel=1e-12)

    def test_geometric(self, years):
        divisor = sum(self.RATIO**j * self.D[self.AGE + j] for j in range(years[2]))
        premium = self.premium(years, premium_growth=self.RATIO - 1)
        assert premium == pytest.approx(self.benefits(years) / divisor, rel=1e-12)

    @pytest.mark.parametrize(("step", "ratio"), [(STEP, 1), (0, RATIO)])
    def test_varying_in_quarterly_instalments(self, years, step, ratio):
        ages = range(self.AGE, self.AGE + years[2])
        weights = [self.D[x] - 3 / 8 * (self.D[x] - self.D[x + 1]) for x in ages]
        steps = sum(step * j * weight for j, weight in enumerate(weights))
        divisor = sum(ratio**j * weight for j, weight in enumerate(weights))
        premium = self.premium(
            years, premium_frequency=4, premium_step=step, premium_growth=ratio - 1
        )
        assert premium == pytest.approx((self.benefits(years) - steps) / divisor, rel=1e-12)


class TestSeveralCauses:
    def test_two_forces(self):
        life = Forces({"first": lambda t: t / 100, "second": 1 / 100})
        assert life.complete_expectation() == printed("11.592624")
        assert life.probability(math.inf, cause="second") == printed("0.115926")
        assert life.complete_expectation(cause="second") == printed("7.626175")

    def test_rates_from_counts_of_exits(self):
        exits = {"heart": [5168], "accident": [1157], "other": [4293]}
        life = Decrements(tables_from_exits(4_832_555, exits, first_age=50), 50)
        figures = [printed(q) for q in ("0.00107", "0.00024", "0.00089")]
        assert life.rates()["dependent"].to_list() == figures
        assert life.probability(1) == printed("0.00220")


class TestSeveralLives:
    def test_two_lives_under_de_moivres_law(self):
        lives = [Life(DeMoivre(100), 50), Life(DeMoivre(100), 75)]
        joint = Status(lives)
        for t in (0, 7.5, 24):
            assert joint.survival(t) == pytest.approx((50 - t) * (25 - t) / 1250)
            assert joint.force(t) == pytest.approx((75 - 2 * t) / ((50 - t) * (25 - t)))
        assert joint.complete_expectation() == printed("10.416667")
        assert Status(lives, "last_survivor").complete_expectation() == printed("27.083333")

    def test_a_smoker_and_a_non_smoker(self):
        couple = Status([Life(DeMoivre(110), 25), Life(DeMoivre(110), 20, force_factor=2)])
        assert couple.complete_expectation() == printed("22.058899")

    def test_an_annuity_that_halves_at_each_death(self):
        amounts = [0, 1, 2, 4, 8]
        units = [[float(j == size) for j in range(5)] for size in range(5)]
        assert [schuette_nesbitt(amounts, sums) for sums in units] == [0, 1, 0, 1, 0]

        def annuity(*ages, **terms):
            names = ("entry_age", "entry_age_2", "entry_age_3", "entry_age_4")
            lives = dict(zip(names, ages, strict=False))
            return Contract(ILT, kind="annuity", **lives, **terms).single_premium

        singles = 2 * annuity(50) + 2 * annuity(65)
        triples = 2 * annuity(50, 50, 65) + 2 * annuity(50, 65, 65)
        value = annuity(50, 50, 65, 65, annuity_by_survivors=amounts[1:])
        assert value == pytest.approx(singles + triples, rel=1e-12)


class TestLawsAndPortfolioRisk:
    def test_a_constant_force(self):
        life = Life(ConstantForce(0.04), 30)
        value = ContinuousContract(life, Interest.from_force(0.06), benefit=1).present_value()
        assert value.mean == pytest.approx(0.04 / (0.04 + 0.06), rel=1e-10)
        assert value.moment(2) == pytest.approx(0.04 / (0.04 + 0.12), rel=1e-10)

    @pytest.mark.parametrize(("age", "figure"), [(20, "0.0933333"), (30, "0.1085714")])
    def test_erlangs_law(self, age, figure):
        contract = ContinuousContract(Life(Erlang(40), age), Interest.from_force(0.1), benefit=1)
        assert contract.single_premium == printed(figure)
        value = contract.present_value()
        for z in (0.001, 0.2, 0.9):
            expected = z ** (1 / (40 * 0.1)) * (1 - math.log(z) / (0.1 * (age + 40)))
            assert value.cdf(z) == pytest.approx(expected, rel=1e-10)

    def test_450_contracts_under_gompertzs_law(self):
        law = Gompertz(0.0019332, math.exp(0.03615656))
        q = Life(law, 25).probability(1)
        book = Portfolio.of(q, count=450)
        assert Life(law, 0).survival(1) == printed("0.998033362")
        assert q == printed("0.0048491")
        assert (book.mean, book.variance) == (printed("2.18210"), printed("2.17152"))
        assert book.capital(0.89, "normal") == printed("3.98952")
        assert (book.capital(0.89, "normal") - book.mean) / book.normal.std == printed("1.22653")

    def test_two_groups_by_poisson_and_exactly(self):
        book = Portfolio.of([0.003, 0.001], count=[3000, 1000])
        assert book.capital(0.95, "poisson") == 15
        assert book.safety_loading(0.95, "poisson") == pytest.approx(0.5)
        rates = [book.net_rate(q, 0.95, "poisson") for q in (0.003, 0.001)]
        assert rates == pytest.approx([0.0045, 0.0015])
        assert book.exact.cdf(15) == printed("0.9515028")
        assert book.poisson.cdf(15) == printed("0.9512596")

    def test_exponential_smoothing(self):
        assert smoothed_forecast(121, 0.1, previous=119) == pytest.approx(119.2)
