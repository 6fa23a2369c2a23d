"""The reserves at the valuation date, by product, basis, status and the user's own columns."""

from collections.abc import Iterable, Iterator

from pipelines.reports.queries.covers import Covers
from pipelines.reports.tables import Chart, Query
from pipelines.store.views import identifier


def _reserves(title: str, key: str, heading: str, covers: Covers, extra: bool = False) -> Query:
    # Built by lines, since a column's name may itself hold a line break.
    lines = (
        f"SELECT {key} AS {identifier(heading)},",
        '  sum(r.booked_reserve) AS "Booked reserve",',
        '  sum(r.opening_booked_reserve) AS "Opening reserve",',
        '  sum(r.booked_reserve - r.opening_booked_reserve) AS "Change",',
        '  sum(r.booked_gain) AS "Gain",',
        f'  {covers.policies()} AS "In force"',
        f"FROM {covers.source(extra)}",
        "GROUP BY 1 ORDER BY 2 DESC, 1",
    )
    chart = Chart("bars", ("Booked reserve",))
    note = "A policy is counted under its main cover." * covers.riders
    return Query(title, "\n".join(lines), note, total=True, chart=chart, by_policy=extra)


def by_group(covers: Covers, columns: Iterable[str]) -> Iterator[Query]:
    """By product, by basis, and by each of these columns of the policy file."""
    yield _reserves("Reserves by product", "r.product", "Product", covers)
    yield _reserves("Reserves by premium basis", "r.basis", "Basis", covers)
    for name in columns:
        key = f"coalesce(CAST(p.{identifier(name)} AS VARCHAR), '(empty)')"
        yield _reserves(f"Reserves by {name}", key, "Group", covers, extra=True)


BUILD_UP = Query(
    "From the net premium reserve to the booked reserve",
    """
    SELECT product AS "Product",
      sum(reserve) AS "Net premium reserve",
      sum(booked_reserve - floor_effect - additional_reserve - reserve) AS "Reserving method",
      sum(additional_reserve) AS "Reserving basis",
      sum(floor_effect) AS "Floor",
      sum(booked_reserve) AS "Booked reserve",
      sum(surrender_value) AS "Surrender value"
    FROM policy_results
    GROUP BY 1 ORDER BY 6 DESC, 1
    """,
    "The method allows for costs, a stronger reserving basis adds to that, and the floor raises "
    "each policy to its least permitted reserve.",
    total=True,
)


def statuses(covers: Covers) -> Query:
    sql = f"""
    SELECT r.status AS "Status", {covers.policies("true")} AS "Policies",
      sum(r.booked_reserve) AS "Booked reserve"
    FROM {covers.source()} GROUP BY 1 ORDER BY 2 DESC, 1
    """
    return Query("What became of the policies valued", sql, total=True)
