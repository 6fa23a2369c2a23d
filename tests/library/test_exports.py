import subprocess
import sys

import pytest

import valuation


@pytest.mark.parametrize("name", valuation.__all__)
def test_each_public_name_is_there_and_documented(name):
    assert getattr(valuation, name).__doc__
    assert name in dir(valuation)


def test_a_misspelt_name_is_an_attribute_error():
    assert not hasattr(valuation, "Contracts")


def test_the_engine_and_the_life_table_do_not_wait_for_scipy():
    script = (
        "import sys, valuation.engine.book; from valuation import life_table;"
        "print(sorted({'scipy'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr
