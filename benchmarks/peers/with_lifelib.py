"""lifelib's BasicTerm_ME on a file of policies, in batches that fit the memory.

python with_lifelib.py FOLDER          writes the model's own assumptions there
python with_lifelib.py FOLDER RESULTS  values FOLDER/policies.csv
"""

import sys
from pathlib import Path

import lifelib
import modelx
import pandas as pd

BATCH_ROWS = 50_000
MONTHS = 300
POINTS = {
    "entry_age": "age_at_entry",
    "term": "policy_term",
    "count": "policy_count",
    "duration_months": "duration_mth",
}

folder = Path(sys.argv[1])
model = modelx.read_model(Path(lifelib.__file__).parent / "libraries/basiclife/BasicTerm_ME")
projection = model.Projection

if len(sys.argv) == 2:
    projection.mort_table.to_csv(folder / "mortality.csv")
    projection.premium_table.rename("rate").to_csv(folder / "premium_rates.csv")
    terms = [month / 12 for month in range(1, MONTHS + 1)]
    factors = [(1 + projection.disc_rate_ann[int(term)]) ** -term for term in terms]
    pd.DataFrame({"term": terms, "discount_factor": factors}).to_csv(
        folder / "curve.csv", index=False
    )
else:
    results = []
    for batch in pd.read_csv(folder / "policies.csv", index_col="policy_id", chunksize=BATCH_ROWS):
        projection.model_point_table = batch.rename(columns=POINTS)
        results.append(projection.result_pv())
        model.clear_all()
    values = pd.concat(results)
    values.columns = ["pv_premiums", "pv_claims", "pv_expenses", "pv_commissions", "best_estimate"]
    values["best_estimate"] *= -1
    values.to_csv(sys.argv[2])
