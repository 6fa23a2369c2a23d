import math
import os
import subprocess
import sys

import polars as pl
import pytest

from valuation.analyses.sums import sum_by

SCRIPT = """
import polars as pl
from valuation.analyses.capital import stop_loss_premium
from valuation.analyses.sums import sum_by, total
from valuation.library.distribution import Discrete

n = pl.int_range(300_000)
rows = pl.select(key=n * n % 7, value=(n * 7919 % 1009 / 50).exp())
cut = {cut}
rows = pl.concat([rows[:cut], rows[cut:]], rechunk=False)
print([value.hex() for value in (*sum_by(rows, ["key"])["value"], total(rows["value"]))])
chances = rows["value"].to_numpy() / total(rows["value"])
print(stop_loss_premium(Discrete(pl.select(n * 1.0).to_series().to_numpy(), chances), 999).hex())
"""


@pytest.mark.parametrize("height", [0, 5, 20_000])
def test_each_group_has_its_exact_sum(height):
    n = pl.int_range(height)
    rows = pl.select(
        key=pl.when(n % 3 > 0).then(2 - n % 3),
        real=pl.when(n % 7 > 0).then((n % 101 / 10).exp()),
        late=(n == height - 1) * 2.5,
        whole=n + 2**48,
    )
    found = sum_by(rows, ["key"])
    assert found["key"].to_list() == [None, 0, 1] * bool(height)
    for key, real, late, whole in found.rows():
        own = rows.filter(pl.col("key").eq_missing(key))
        assert real == pytest.approx(math.fsum(own["real"].drop_nulls()), rel=1e-14)
        assert (late, whole) == (math.fsum(own["late"]), sum(own["whole"]))


def test_sums_do_not_depend_on_threads_or_chunks():
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT.format(cut=cut)],
            env=os.environ
            | dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"), str(threads)),
        )
        for threads, cut in ((1, 0), (3, 1111), (8, 200_001))
    }
    assert len(outputs) == 1
    assert outputs.pop().count(b"0x") == 6
