import os
import subprocess
import sys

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
