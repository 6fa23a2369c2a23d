"""Tables through the whole job: what the readers give is what the policies are valued on."""

import json

import pytest

from pipelines.cli.main import execute
from tests.readers.tables.files import text

RUN = """
valuation_date = 2025-12-31
earned_rate = 0.03
policies = "p.csv"
[products.P]
basis = "b"
{}
"""


@pytest.fixture
def premiums(tmp_path, capsys):
    """The net single premiums of policies of 1, each "kind,entry_age,term", and the console."""

    def run(settings, *policies):
        rows = "".join(f"{at},P,2025-01-01,1,{row}\n" for at, row in enumerate(policies))
        header = "policy_id,product,issue_date,sum_assured,kind,entry_age,term\n"
        text(tmp_path, header + rows, "p.csv")
        store = ["--store", str(tmp_path / "store")]
        run_file = text(tmp_path, RUN.format(settings), "run.toml")
        assert execute(["run", str(run_file), "--direct", *store]) == 0
        console = "".join(capsys.readouterr())
        query = "select net_single_premium as value from policy_results order by policy_id"
        assert execute(["sql", query, "--format", "json", *store]) == 0
        return [row["value"] for row in json.loads(capsys.readouterr().out)], console

    return run


def test_the_engine_gives_the_ssa_figures(premiums, shared):
    path = shared / "real/mortality/ssa_PerLifeTables_M_Alt2_TR2020.csv"
    settings = f"[tables.t]\nfile = '{path}'\nyear = 2025\n"
    settings += "[bases.b]\ninterest = 0.023\nmortality = 't'"
    values, _ = premiums(settings, "annuity,40,", "whole_life,40,", "annuity,65,")
    assert [f"{value:.4f}" for value in values] == ["25.6466", "0.4234", "15.0055"]


def test_select_rates_with_improvement_and_lapses(premiums, tmp_path):
    text(tmp_path, "x;q[x];q(x+1)\n60;0,1;0,5\n61;0,2;0,3\n62;0,2;0,4\n63;0,2;1\n")
    text(tmp_path, "age,improvement\n60,0.1\n61,0.2\n62,0\n", "scale.csv")
    text(tmp_path, "policy year,lapse\n1,25%\n2+,5%\n", "lapse.csv")
    settings = """
        [tables.t]
        file = "t.csv"
        improvement = { file = "scale.csv", base_year = 2024 }
        [tables.lapse]
        file = "lapse.csv"
        [bases.b]
        interest = 0.0
        mortality = "t"
        decrements = { lapse = "lapse" }
    """
    values, console = premiums(settings, "term,60,2")
    assert values == pytest.approx([0.09 + (1 - 0.09 - 0.25) * 0.5 * 0.8**2], rel=1e-14)
    assert "the scale stops at age 62" in console


@pytest.mark.parametrize(
    ("case", "old", "new", "premium"),
    [
        ("01", "", "", 272.04),
        ("02", "base_year", 'column = "female", base_year', 82.08),
        ("03", "year = 2023", 'year = 2023\ncolumn = "female"', 136.02),
        ("11", "last_rate_repeats = true", 'ultimate = { sheet = "Ultimate" }', 384.76),
        ("18", "mortality =", 'age_rule = "nearest_birthday"\nmortality =', 422.77),
        ("20", "holds =", "by_policy_year = true\nholds =", 4042.05),
        ("21", "", "", 62.28),
        ("23", "", "", 379.99),
    ],
)
def test_awkward_files_give_the_premiums_of_forward_sums(
    shared, tmp_path, capsys, case, old, new, premium
):
    for path in next((shared / "faults/files").glob(f"{case}-*")).iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    run_file = text(tmp_path, (tmp_path / "run.toml").read_text().replace(old, new), "run.toml")
    store = ["--store", str(tmp_path / "store")]
    assert execute(["run", str(run_file), "--direct", *store]) == 0
    capsys.readouterr()
    assert (
        execute(["sql", "select net_premium from policy_results", "--format", "json", *store]) == 0
    )
    assert round(json.loads(capsys.readouterr().out)[0]["net_premium"], 2) == premium
