"""The tutorial, followed step by step. Its figures are checked, and not the layout of screens."""

import csv
import io
import re
import shlex
import shutil
from contextlib import chdir, redirect_stderr, redirect_stdout
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import pytest

import lifeval
from pipelines.cli.main import execute

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "tutorial.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
FIGURE = re.compile(r"-?\d[\d,.]*\.\d+")


class Step(NamedTuple):
    command: str
    promised: str
    status: int
    printed: str


def typed(command, promised=""):
    with redirect_stdout(screen := io.StringIO()), redirect_stderr(screen):
        status = execute(shlex.split(command)[1:])
    return Step(command, promised, status, screen.getvalue())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(DOCS / "tutorial", tmp_path_factory.mktemp("tutorial") / "mine")


@pytest.fixture(scope="module")
def steps(folder):
    done = []
    with chdir(folder):
        for kind, text in BLOCKS:
            if kind == "toml":
                Path("run.toml").write_text(text)
            elif kind == "diff":
                old, new = (line[1:] for line in text.splitlines())
                Path("extract.csv").write_text(Path("extract.csv").read_text().replace(old, new))
            elif kind == "console":
                done += [typed(*step.split("\n", 1)) for step in text.split("$ ")[1:]]
    return done


@pytest.fixture(scope="module")
def run(folder, steps):
    return lifeval.open_store(folder / "store").run()


def test_only_the_two_planned_steps_stop(steps, run):
    stopped = [(step.command, step.status) for step in steps if step.status]
    assert stopped == [("lifeval table life-table.csv", 2), ("lifeval check run.toml", 2)]
    assert "Females" in steps[0].printed
    assert "line 10, policy 000106" in steps[2].printed
    assert run.report.is_file()
    assert run.warnings == []


def test_each_figure_on_a_screen_is_printed(steps):
    for step in steps:
        missing = set(FIGURE.findall(step.promised)) - set(FIGURE.findall(step.printed))
        assert not missing, step


def test_the_quoted_lines_are_in_the_files():
    held = {line for path in DOCS.glob("tutorial/*.csv") for line in path.read_text().splitlines()}
    quoted = {line for kind, text in BLOCKS if kind == "text" for line in text.splitlines()}
    assert quoted
    assert quoted <= held


def by_hand():
    """The page's working, in exact fractions."""
    c, i, earned = 30_000, Fraction("0.02"), Fraction("0.035")
    v, q0, q1 = 1 / (1 + i), Fraction("0.01003"), Fraction("0.01098")
    annuity = 1 + v * (1 - q0) + v**2 * (1 - q0) * (1 - q1)
    single = c * (v * q0 + v**2 * (1 - q0) * q1 + v**3 * (1 - q0) * (1 - q1))
    premium = single / annuity
    v2 = v * c - premium
    v1 = v * (q1 * c + (1 - q1) * v2) - premium
    opening, closing = (v1 + premium) / 2, (v1 + v2 + premium) / 2
    invested = premium / 2 + (v1 + premium) / 2
    return {
        "Annuity ä": annuity,
        "Single premium A": single,
        "Premium P": premium,
        "Reserve V₂": v2,
        "Reserve V₁": v1,
        "Amount at risk": c - v2,
        "Risk premium": v * q1 * (c - v2),
        "Savings premium": v * v2 - v1,
        "Opening reserve": opening,
        "Closing reserve": closing,
        "Technical interest": i * invested,
        "Interest gain": (earned - i) * invested,
        "Risk gain": (q0 * (c - v1) + q1 * (c - v2)) / 2,
        "Technical gain": opening + premium + earned * invested - closing,
    }


def test_the_page_and_explain_show_the_hand_calculation(steps):
    page = dict(re.findall(r"^\| (.+?) \| .+ \| ([\d,.]+) \|$", PAGE, re.MULTILINE))
    assert page == {name: f"{float(x):,.{6 if x < 10 else 2}f}" for name, x in by_hand().items()}
    (explain,) = (step for step in steps if " explain " in step.command)
    assert set(page.values()) <= set(FIGURE.findall(explain.printed))


def test_the_store_holds_the_hand_calculation(run):
    columns = {
        "Single premium A": "net_single_premium",
        "Premium P": "net_premium",
        "Opening reserve": "opening_reserve",
        "Closing reserve": "reserve",
        "Technical interest": "technical_interest",
        "Interest gain": "gain_interest",
        "Risk gain": "gain_risk",
        "Technical gain": "technical_gain",
    }
    row = run.sql("from policy_results where policy_id = '000101'").row(0, named=True)
    expected = {column: float(by_hand()[name]) for name, column in columns.items()}
    assert {column: row[column] for column in expected} == pytest.approx(expected, rel=1e-11)


def test_the_reserve_of_the_book_by_forward_sums(folder, run):
    def rows(name):
        lines = (folder / name).read_text().splitlines()
        return [row for row in csv.reader(lines, delimiter=";") if row and row[0].isdigit()]

    def value(rates, maturity):
        """Of the benefits of 1, and of premiums of 1."""
        benefits, annuity, weight = 0, 0, 1
        for q in rates:
            benefits, annuity = benefits + weight * q / 1.02, annuity + weight
            weight *= (1 - q) / 1.02
        return benefits + weight * maturity, annuity

    total = 0
    for _, plan, start, born, sex, term, amount, left, _ in rows("extract.csv"):
        start, born = ([*map(int, reversed(day.split(".")))] for day in (start, born))
        k, months = divmod(12 * (2025 - start[0]) + 12 - start[1], 12)
        if left or k >= int(term):
            continue
        age, s = start[0] - born[0] - (start[1:] < born[1:]), (months + 1) / 12
        table = rows("life-table.csv")[age : age + int(term)]
        rates = [float(row[1 if sex == "1" else 4].replace(",", ".")) / 1000 for row in table]
        values = [value(rates[year:], plan == "E1") for year in (0, k, k + 1)]
        premium = values[0][0] / values[0][1]
        now, then = (benefits - premium * annuity for benefits, annuity in values[1:])
        insured = float(amount.replace(".", "").replace(",", "."))
        total += insured * ((1 - s) * (now + premium) + s * then)
    assert run.totals["reserve"].item() == pytest.approx(total, rel=1e-11)
