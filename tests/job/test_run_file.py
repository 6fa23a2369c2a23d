import subprocess
import sys
from datetime import date

import pytest

from pipelines.readers.run_file import parse_run_file
from schemas.errors import InputError
from tests.job.company import ROOT, SETTINGS, TARIFF

TEXT = SETTINGS + TARIFF


def faults(text):
    with pytest.raises(InputError) as raised:
        parse_run_file(text.encode(), "run.toml")
    return raised.value.messages


def test_all_faults_are_told_at_once_with_their_lines():
    text = (
        TEXT.replace("earned_rate", "earned_rat")
        .replace("interest = 0.02", "interest = 2.5", 1)
        .replace('basis = "double"', 'basis = "duble"')
    )
    key, rate, basis = faults(text)
    assert key == 'run.toml line 3: unknown key "earned_rat"; did you mean "earned_rate"?'
    assert rate.startswith("run.toml line 14: bases.plain.interest")
    assert "percent" in rate.replace(" ", "")
    assert basis.startswith("run.toml line 26: products.TERM")
    assert 'did you mean "double"' in basis


def test_a_misspelt_key_is_not_also_called_missing():
    (fault,) = faults(TEXT.replace("interest", "intrest", 1))
    assert 'did you mean "interest"' in fault


def test_bad_toml_has_its_line_and_a_hint_for_a_windows_path():
    (fault,) = faults(TEXT.replace("lives.csv", "C:\\data\\lives.csv"))
    assert fault.startswith("run.toml line 7")
    assert "Windows path" in fault


@pytest.mark.parametrize("text", ["", "tables = 3\nbases = [1]", "[bases]\nx = 1\n[tables]\ny = 2"])
def test_a_file_of_the_wrong_shape_is_refused(text):
    assert any("valuation_date" in fault for fault in faults(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_is_read_as_windows_editors_save_it(encoding):
    content = TEXT.replace("\n", "\r\n").encode(encoding)
    assert parse_run_file(content, "run.toml").currency == "EUR"


def test_placeholders_follow_the_date_that_is_given():
    name = "{previous_year}/{year}{month}{day}/{valuation_date}/{valuation_date:%d.%m.%y}/{x}"
    text = TEXT.replace("policies-{year}.csv", name)
    run = parse_run_file(text.encode(), "run.toml", date(2031, 3, 5))
    assert run.policies.patterns() == ["2030/20310305/2031-03-05/05.03.31/{x}"]


EXCESSES = {
    "nested more than": [
        "[" + "a." * 2000 + "a]",
        "a." * 40_000 + "a = 1",
        '"a" . ' * 40_000 + "a = 1",
        "x = " + "[" * 50_000,
        "x = " + "{a = " * 5000,
    ],
    "5,000 characters": ["x = " + "9" * 5000],
    "is too large": ["x = 9223372036854775808", "x = 0xffffffffffffffff"],
    "before the year 1800": ["period_start = 0001-01-01"],
    "keys and values": ["x = [" + "1," * 300_000 + "]"],
    "4,000,000 bytes": ["#" * 4_000_001],
    "and at least 9,950 more": [
        "\n".join(f'products.P{n} = {{ knid{n} = "term" }}' for n in range(10_000)),
        "\n".join(f'products.P{n} = {{ basis = "none{n}" }}' for n in range(10_000)),
    ],
}
CAPPED = """
import resource, sys
from pathlib import Path
from pipelines.readers.run_file import InputError, read_run_file
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for name in sys.argv[1:]:
    try:
        read_run_file(Path(name))
    except InputError as error:
        print(error.messages[-1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory as Linux does")
def test_excesses_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    cases = [(cause, line) for cause, lines in EXCESSES.items() for line in lines]
    files = [tmp_path / f"{number}.toml" for number in range(len(cases))]
    for file, (_, line) in zip(files, cases, strict=True):
        file.write_text(f"{SETTINGS}{line}\n{TARIFF.split('[products')[0]}")
    told = subprocess.check_output([sys.executable, "-c", CAPPED, *files], cwd=ROOT, text=True)
    for message, (cause, _) in zip(told.splitlines(), cases, strict=True):
        assert cause in message


def test_dots_and_brackets_in_texts_comments_and_lists_are_no_nesting():
    deep = "a." * 50 + "[{" * 50
    lines = f"# {deep}\nreport.title = '''{deep}\n\"'''\nreport.group_by = [\"\\\"{deep}\"]\n"
    schedule = f"benefit_schedule = [{'0.33333333333333333333333, ' * 50}]"
    assert parse_run_file(f"{SETTINGS}{lines}{TARIFF}{schedule}".encode(), "run.toml").report.title
