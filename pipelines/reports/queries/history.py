"""Our figures beside another system's and the ledger's, and what is due and not paid."""

from collections.abc import Iterator

from pipelines.reports.tables import HALF_CENT, Query
from schemas.manifest import Manifest

_SIDES = 'sum(ours) AS "Ours", sum(theirs) AS "Theirs", sum(difference) AS "Difference"'

BY_PRODUCT = Query(
    "Against the other system, by product",
    f"""
    SELECT figure AS "Figure", product AS "Product", sum(covers) AS "Covers",
      coalesce(sum(covers) FILTER (size_rank > 0), 0) AS "Differ",
      {_SIDES}
    FROM system_comparison GROUP BY 1, 2 ORDER BY 1, abs(sum(difference)) DESC, 2
    """,
)

BY_SIZE = Query(
    "Against the other system, by size of difference",
    f"""
    SELECT figure AS "Figure", size AS "Each differs by", sum(covers) AS "Covers",
      {_SIDES}
    FROM system_comparison GROUP BY figure, size, size_rank ORDER BY figure, size_rank
    """,
)

LEDGER = Query(
    "Against the ledger",
    """
    SELECT upper(line[1]) || replace(line[2:], '_', ' ') AS "Line",
      coalesce(product, '(all)') AS "Product",
      ours AS "Ours", ledger AS "Ledger", difference AS "Difference"
    FROM ledger_differences
    """,
)

_BALANCES = {
    "Claims outstanding": "claims_outstanding",
    "Premiums receivable": "premiums_receivable",
    "Premiums paid in advance": "premiums_in_advance",
}


def comparisons(name: str) -> list[Query]:
    """`name` is the SQL for a cover's name."""
    largest = Query(
        "The largest differences from the other system",
        f"""
        SELECT {name} AS "Policy", product AS "Product", figure AS "Figure",
          ours AS "Ours", theirs AS "Theirs", difference AS "Difference"
        FROM system_differences ORDER BY abs(difference) DESC, 1, 3 LIMIT 20
        """,
        "At most 20. The view system_differences has all, and `lifeval explain` shows our side.",
        dict.fromkeys(("Ours", "Theirs", "Difference"), "cents"),
    )
    return [BY_PRODUCT, BY_SIZE, largest, LEDGER]


def unsettled(manifest: Manifest, name: str) -> Iterator[Query]:
    """Only what the run has."""
    held = {x: y for x, y in _BALANCES.items() if abs(manifest.totals.get(y, 0)) >= HALF_CENT}
    if held:
        sums = ",\n  ".join(f'sum({column}) AS "{label}"' for label, column in held.items())
        some = " OR ".join(f"sum({column}) <> 0" for column in held.values())
        sql = f'SELECT product AS "Product",\n  {sums}\nFROM policy_results\n'
        sql += f"GROUP BY 1 HAVING {some} ORDER BY 1"
        yield Query("Due and not paid, and paid ahead", sql, total=True)
    if "claims_outstanding" in held.values():
        yield Query(
            "The largest outstanding claims",
            f"""
            SELECT {name} AS "Policy", product AS "Product", status AS "Status",
              claims_outstanding AS "Outstanding"
            FROM policy_results WHERE claims_outstanding > 0 ORDER BY 4 DESC, 1 LIMIT 10
            """,
            by_policy=True,
        )
