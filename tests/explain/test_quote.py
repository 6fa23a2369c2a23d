import pytest

from tests.explain.conftest import NAMED

# The Illustrative Life Table of Bowers et al., Actuarial Mathematics, at 6%.
SMALL = """
valuation_date = 2025-12-31
policies = { file = "absent.csv", defaults = { product = "LIFE", entry_age = 30 } }
tables.ilt = { law = "makeham", a = 0.0007, b = 5e-5, c = 1.096478196143185 }
bases.six = { interest = 0.06, mortality = "ilt" }
products.LIFE = { kind = "whole_life", basis = "six" }
"""
TERM = ("product=ANY", "kind=term", "basis=plain", "sex=M", "entry_age=40", "sum_assured=1000")


@pytest.fixture
def small(lifeval, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(SMALL)
    yield lambda *arguments: lifeval("quote", "run.toml", *arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["run.toml"]


@pytest.mark.parametrize(
    "terms",
    [
        ("product=LIFE", "entry_age=40"),
        ("kind=Whole Life", "Entry_Age = 40"),
        ("birth_date=1985-12-31",),
        ("birth_date=1900-01-01", "issue_date=1940-06-01", "term="),
    ],
)
def test_whole_life_at_40_has_the_textbook_values(small, terms):
    first = small(*terms, "sum_assured=1_000", "--format", "json").rows[0]
    assert first["age"] == 40
    assert first["benefit_value"] == pytest.approx(161.32, abs=0.005)
    assert first["premium_annuity"] == pytest.approx(14.8166, abs=0.00005)
    assert first["premium"] == pytest.approx(161.32 / 14.8166, abs=0.0005)


def test_the_table_gives_the_price_of_a_sum_of_1(small):
    lives = ("entry_age=65", "entry_age_2=65", "life_status=last_survivor")
    outcome = small("kind=annuity", "annuity_frequency=12", "sum_assured=1", *lives)
    (line,) = (line for line in outcome.out.splitlines() if line.startswith("Net single premium"))
    assert float(line.split()[-1]) == pytest.approx(11.4763, abs=0.00005)


@pytest.mark.parametrize("policy", ["three", "paid-up", "widow", "accident", "guaranteed"])
def test_a_quote_has_the_rows_of_the_same_stored_policy(lifeval, run_file, explain, policy):
    terms = (f"{name}={value}" for name, value in NAMED[policy].items())
    quoted = lifeval("quote", run_file, *terms, "--format", "json").rows
    assert quoted == explain(policy, "--format", "json").rows


def test_nothing_is_booked_past_the_end_of_a_shorter_reserving_table(lifeval, run_file):
    terms = ("kind=annuity", "annuity_timing=arrears", "basis=nil", "reserve_basis=short")
    terms += ("entry_age=100", "sum_assured=100")
    years = lifeval("quote", run_file, *terms, "--format", "json").rows
    # The tables end at 110 and 104; the last instalment is due a year later.
    assert years[-1]["age"] == 111
    assert [row["booked_reserve"] for row in years[5:]] == [100] + [0] * 6


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ((*TERM, "trem=10"), 'unknown term "trem"; did you mean "term"?'),
        ((*TERM, "10"), '"10": expected NAME=VALUE'),
        ((*TERM, "term=10", "term=11"), "term is given twice"),
        ((*TERM, "term=ten"), "term=ten: expected a whole number"),
        ((*TERM, "term=5", "beta=nan"), "beta=nan: expected a number"),
        ((*TERM, "term=5", "beta=3%"), "2.5% is 0.025"),
        ((*TERM, "term=5", "issue_date=01/02/2025"), "issue_date=01/02/2025: expected a date"),
        ((*TERM, "term=5", "premium_term=6"), "premium_term=6: expected at most the term of 5"),
        ((*TERM, "term=5", "life_status=last_survivor"), "life_status=last_survivor: this status"),
        (TERM, "a term is required"),
        (("product=AMY", *TERM[1:]), 'product=AMY: the run file has no product "AMY"'),
        (("kind=term", *TERM[3:]), "basis is required without a product: one of late, retired"),
        ((), "give product=NAME (ANY) or kind=NAME"),
    ],
)
def test_a_fault_names_the_term(lifeval, run_file, terms, words):
    outcome = lifeval("quote", run_file, *terms)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_a_refund_that_ends_with_the_deferment_is_quoted(lifeval, run_file):
    """No death returns anything after the last year of the refund."""
    terms = ("kind=annuity", "basis=plain", "sex=M", "entry_age=40", "sum_assured=1000")
    terms += ("deferment=3", "premium_refund_from_year=1", "premium_refund_until_year=3")
    years = lifeval("quote", run_file, *terms, "guarantee_term=5", "--format", "json").rows
    refunds = [year["death_benefit"] / years[0]["premium"] for year in years[:5]]
    assert refunds == pytest.approx([1, 2, 3, 0, 0])
