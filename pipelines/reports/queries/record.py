"""Assumptions, data quality and the record of the run."""

import json
from typing import Any

from pipelines.reports.queries.terms import in_words
from pipelines.reports.tables import Chart, Query, Table, table_of
from pipelines.store.views import literal
from schemas.basis import Basis
from schemas.manifest import Manifest

MORTALITY = Query(
    "Yearly probability of exit, by age",
    """
    SELECT table_name AS "Table", age AS "Age", q AS "Probability"
    FROM mortality_rates WHERE duration IS NULL AND q > 0 AND age <= 110
    QUALIFY row_number() OVER (PARTITION BY table_name, age ORDER BY year DESC) = 1
    ORDER BY 1, 2
    """,
    "Ultimate rates as they were read, before any factor or improvement, on a logarithmic scale. "
    "Of a table by calendar year, the latest.",
    {"Age": "plain", "Probability": "small"},
    chart=Chart("log_lines", ("Table", "Age", "Probability")),
)

CONTROLS = Query(
    "Controls",
    """
    SELECT coalesce(nullif(detail, ''), name) AS "Control",
      if(passed, 'passed', 'FAILED') AS "Result", residual AS "Residual"
    FROM controls
    """,
    units={"Residual": "small"},
)

WARNINGS = Query("Warnings", 'SELECT warning AS "Warning" FROM warnings')

REJECTS = Query(
    "Faults in the rejected rows",
    """
    SELECT "column" AS "Column", min(reason) AS "For example",
      arg_min(file || ' line ' || line, (reason, file, line)) AS "Where", count(*) AS "Faults"
    FROM rejects GROUP BY 1 ORDER BY 4 DESC, 1
    """,
    "These rows are in none of the figures. The view rejects lists every fault.",
    total=True,
)

MISSING = Query(
    "Policies that are missing since the previous run",
    """
    SELECT policy_id AS "Policy", product AS "Product", booked_before AS "Reserve released"
    FROM bridge_policies WHERE step = 'missing' ORDER BY 3 DESC, 1 LIMIT 20
    """,
    "In force then, and absent now without an exit. At most the 20 largest are shown.",
)

MISSING_TOTAL = Query(
    "All missing policies",
    """
    SELECT sum(policies) AS "Policies", -sum(amount) AS "Reserve released"
    FROM bridge WHERE step = 'missing' HAVING sum(policies) > 0
    """,
)

PREMIUM_DIFFERENCES = Query(
    "Office premiums that differ from the tariff",
    """
    SELECT product AS "Product", count(*) AS "Policies", sum(office_premium) AS "Charged",
      sum(tariff_premium) AS "Tariff", sum(difference) AS "Difference"
    FROM premium_differences GROUP BY 1 ORDER BY 2 DESC, 1
    """,
    "Yearly premiums. The view premium_differences lists the policies.",
    total=True,
)

INPUTS = Query(
    "Input files",
    'SELECT name AS "File", size AS "Bytes", sha256 AS "SHA-256" FROM inputs',
)


def row_counts(manifest: Manifest) -> Query:
    """Rows read, valued and rejected."""
    return Query(
        "Rows of the policy files",
        'SELECT rows_read AS "Read", rows_valued AS "Valued", rows_rejected AS "Rejected"\n'
        f"FROM runs WHERE run_id = {literal(manifest.run_id)}",
    )


def bases(manifest: Manifest) -> Table:
    """The bases of the run file."""
    run = manifest.run_file
    rows = []
    for name, basis in run.get("bases", {}).items():
        rates = (basis.get("earned_rate"), run.get("earned_rate"), basis["interest"])
        earned = next(rate for rate in rates if rate is not None)
        others = {key: value for key, value in basis.items() if _BASIS.get(key, value) != value}
        rows.append([name, basis["interest"], earned, _words(basis["mortality"]), _words(others)])
    query = Query("Bases", units={"Interest": "rate", "Earned": "rate"})
    return table_of(query, ["Basis", "Interest", "Earned", "Mortality", "Other terms"], rows)


# The keys of a basis that have no column, and are named where they are not at their default.
_BASIS = {
    name: field.get_default(call_default_factory=True)
    for name, field in Basis.model_fields.items()
    if name not in ("interest", "earned_rate", "mortality")
}


def products(manifest: Manifest) -> Table:
    """The products of the run file."""
    rows = [
        [name, in_words(terms)] for name, terms in manifest.run_file.get("products", {}).items()
    ]
    query = Query("Products", note="A policy's own terms win over its product's.")
    return table_of(query, ["Product", "Terms"], rows)


def tables_read(manifest: Manifest) -> Table:
    """Which column of its file each table is."""
    query = Query("Tables", note="Compare the rate with the publisher's.")
    return table_of(query, ["Table", "Heading read", "Rate"], manifest.tables_read)


def formats(manifest: Manifest) -> Table:
    """What the readers found out about each file."""
    rows = [[name, _words(found)] for name, found in manifest.detected.items() if found]
    return table_of(Query("How the files were read"), ["File", "Read as"], rows)


def identity(manifest: Manifest) -> Table:
    """What identifies the run."""
    facts = {
        "Run id": manifest.run_id,
        "Started": f"{manifest.started_at:%Y-%m-%d %H:%M %Z}".strip(),
        "Previous run": manifest.previous_run,
        "Digest of the results": manifest.results_digest,
        "Fingerprint of inputs and code": manifest.fingerprint,
        "SHA-256 of the code": manifest.code_sha256,
        "Commit": manifest.commit,
        "Versions": ", ".join(f"{name} {number}" for name, number in manifest.versions.items()),
    }
    note = "lifeval verify rehashes the store, and lifeval reproduce recomputes this run from it."
    return table_of(
        Query("This run", note=note), ["Item", "Value"], [f for f in facts.items() if f[1]]
    )


def _words(value: Any, inner: bool = False) -> str:
    if not isinstance(value, dict):
        return value if isinstance(value, str) else json.dumps(value)
    words = ", ".join(f"{key}\u00a0=\u00a0{_words(item, True)}" for key, item in value.items())
    return f"({words})" if inner else words
