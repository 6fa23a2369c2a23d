"""Every SQL view, with the type and meaning of each of its columns."""

import polars as pl

from schemas import analyses, balance
from schemas.analyses import View
from schemas.projection_views import PROJECTION_VIEWS
from schemas.results import (
    CAUSE_RESULTS,
    FROM_THE_JOB,
    PREMIUM_DIFFERENCES,
    SHOWN_RESULTS,
    Column,
    with_cover,
)
from schemas.terms import TERMS

ACROSS_RUNS = ("runs", "all_policy_results")  # every other view shows one run
EXTRA_COLUMN = "A further column of the policy file, kept as it was read"

# fmt: off
_TEXT, _WHOLE = pl.String(), pl.Int64()
_RUN_ID = Column("run_id", "The run", _TEXT)
_DATE = Column("valuation_date", "The date of the closing reserve", pl.Date())
_ORIGIN = (
    Column("file", "The policy file", _TEXT),
    Column("line", "The line of a text file, the row of a sheet, or else the row from 1", _WHOLE),
)

_TERMS = (
    Column(t.name, t.description, t.dtype, "" if t.name == "cover" else t.default, t.edition)
    for t in TERMS.values()
)
_POLICIES = (*_TERMS, *_ORIGIN, *FROM_THE_JOB)

_REJECTS = (
    *_ORIGIN,
    Column("policy_id", "The policy, where its id could be read", _TEXT),
    Column("column", "The term at fault; a keyword in SQL, so write it in double quotes", _TEXT),
    Column("value", "What the cell held", _TEXT),
    Column("reason", "What is wrong, or what was expected", _TEXT),
)

_MORTALITY_RATES = (
    Column("table_name", "The table's name in the run file", _TEXT),
    Column("age", "The age; for a select rate, the entry age", _WHOLE),
    Column("duration", "Years since entry, from 0, for a select rate; else empty", _WHOLE),
    Column("q", "The probability of leaving within the year"),
    Column("year", "The calendar year, for a table by age and year; else empty", _WHOLE),
)

_RUNS = (
    _RUN_ID,
    _DATE,
    Column("opening_date", "The day before the period", pl.Date()),
    Column("published_at", "When the run was published, in UTC", pl.Datetime()),
    Column("sequence", "The run's place in the store, from 1; the highest is the latest", _WHOLE),
    Column("currency", "The currency of all amounts", _TEXT),
    Column("complete", "False if rejected rows are missing from the totals", pl.Boolean()),
    Column("rows_read", "Rows in the policy files", _WHOLE),
    Column("rows_valued", "Rows of those files that were valued", _WHOLE),
    Column("rows_rejected", "Rows that were not valued", _WHOLE),
    Column("reserve", "Total net premium reserve"),
    Column("booked_reserve", "Total booked reserve"),
    Column("technical_gain", "Total technical gain"),
    Column("previous_run", "The run from which this one bridges", _TEXT),
    Column("lifeval_version", "The release that made the run", _TEXT),
    Column("results_digest", "Equal for runs whose policy_results are equal", _TEXT),
    Column("manifest_sha256", "The hash of the run's manifest", _TEXT),
    Column("result", "The period's result: the sum of income_statement; empty for a run of 0.1.0 "
           "that has a previous_run"),
    Column("signed", "Whether this is the booked run of its date", pl.Boolean()),
    Column("signed_by", "Who signed it off", _TEXT),
    Column("signed_at", "When, in UTC", pl.Datetime()),
    Column("signed_note", "The note that went with the sign-off", _TEXT),
)

_CONTROLS = (
    Column("name", "The check", _TEXT),
    Column("passed", "Whether it held", pl.Boolean()),
    Column("residual", "By how much it missed"),
    Column("detail", "What was compared", _TEXT),
)

_INPUTS = (
    Column("role", "What the file was read as", _TEXT),
    Column("name", "The file as the run file names it", _TEXT),
    Column("sha256", "The hash of its bytes", _TEXT),
    Column("size", "Its size in bytes", _WHOLE),
    Column("path", "The archived copy, from the store's folder", _TEXT),
)

_DESCRIPTIONS = (
    Column("view_name", "The view", _TEXT),
    Column("column_name", "One of its columns; empty in the row about the view itself", _TEXT),
    Column("type", "The column's SQL type", _TEXT),
    Column("description", "What it holds", _TEXT),
)

# The views that are folders of Parquet parts in a run.
STORED: dict[str, View] = {
    "policy_results": View("Reserves, premiums and gains: a row for each valued cover",
                           SHOWN_RESULTS),
    "policies": View("The valued policies, with products and defaults applied", _POLICIES),
    "cause_results": View("Risk premium and gain by cause of exit; adds up to policy_results",
                          with_cover(CAUSE_RESULTS)),
    "premium_differences": View("Policies whose office premium is not the tariff's",
                                with_cover(PREMIUM_DIFFERENCES)),
    "rejects": View("A row for each fault in the policy files", with_cover(_REJECTS)),
    "mortality_rates": View("The rates of every table, as they were read", _MORTALITY_RATES),
    **analyses.VIEWS,
    **PROJECTION_VIEWS,
    **balance.VIEWS,
}

VIEWS: dict[str, View] = {
    **STORED,
    "actual_expected_totals": View("actual_expected added up by cause, and by product or age band, "
                                   "with the limits of the sums", analyses.ACTUAL_EXPECTED_TOTALS),
    "controls": View("The checks that the run made before it was published", _CONTROLS),
    "inputs": View("The files that the run read", _INPUTS),
    "warnings": View("What the run warned of", (Column("warning", "The message", _TEXT),)),
    "runs": View("A row for each run in the store", _RUNS),
    "all_policy_results": View("policy_results of every run in the store; a date that was run "
                               "twice is there twice", (_RUN_ID, _DATE, *SHOWN_RESULTS)),
    "descriptions": View("What each view and column means", _DESCRIPTIONS),
}
# fmt: on
