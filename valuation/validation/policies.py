"""Checks a batch of policies in one pass, and hands the sound ones to the engine."""

from dataclasses import dataclass

import polars as pl

from schemas.terms import ORIGIN, TERMS, of_life
from valuation.assumptions import Assumptions, Period
from valuation.frames import as_categories, terms_only, with_defaults
from valuation.model.history import HISTORY_TERMS
from valuation.validation import deaths, histories, lives
from valuation.validation.balance import with_known_names
from valuation.validation.contract import (
    HAS_EXIT,
    contract_rules,
    exit_rules,
    required,
    with_premium_terms,
)
from valuation.validation.findings import Findings
from valuation.validation.rates import check_rates
from valuation.validation.states import with_known_states
from valuation.validation.table_use import check_table_use
from valuation.validation.terms import resolve_terms
from valuation.validation.values import check_values

_ALWAYS = ("policy_id", "product", "issue_date", "sum_assured", "kind", "basis", "entry_age")


@dataclass(frozen=True)
class Checked:
    """The accepted policies with their terms resolved, a row for each fault, and the warnings."""

    policies: pl.DataFrame
    faults: pl.DataFrame
    warnings: pl.DataFrame


def check_policies(rows: pl.DataFrame, assumptions: Assumptions, period: Period) -> Checked:
    """Checks all but the uniqueness of ids, which no single batch can show.

    `rows` has `file`, `line` and any terms in their declared types. Other columns are kept. The
    accepted policies hold their text terms as categories, and can be checked again.
    """
    findings = Findings()
    given, rows = rows, terms_only(rows, assumptions.edition)
    extras = given.drop(rows.columns)
    absent = (name for name in (*_ALWAYS, "term", "premium_term") if name not in rows)
    rows = rows.with_columns(pl.lit(None, TERMS[name].dtype).alias(name) for name in absent)
    frame = as_categories(rows).with_row_index("_row")
    findings.check(frame, required("policy_id", "product"))
    frame = resolve_terms(frame, assumptions, findings)
    kept = _terms_kept(frame.columns)
    frame = with_defaults(frame)
    findings.check(frame, required("issue_date", "sum_assured"))
    if not frame.is_empty():
        frame = histories.without_placeholders(histories.with_years(frame, findings))
        frame = with_premium_terms(frame, assumptions, period, findings)
        frame = lives.with_entry_ages(frame, assumptions, findings)
        frame = lives.with_known_sexes(frame, assumptions, findings)
        frame = lives.with_known_causes(frame, assumptions, findings)
        frame = with_known_names(frame, assumptions, findings)
        frame = with_known_states(frame, assumptions, period, findings)
        frame = deaths.with_final_deaths(deaths.with_states(frame, findings), findings)
        findings.check(frame, contract_rules(frame, assumptions))
        findings.check(frame, histories.history_rules(frame))
        findings.check(frame, exit_rules(), HAS_EXIT)
        check_rates(_with_tables(frame, findings), assumptions, period, findings)
        if assumptions.bases_with_transitions():
            # Only now: most books have no such basis.
            from valuation.validation.transitions import check_transitions

            check_transitions(findings.sound(frame), assumptions, period, findings)
        check_table_use(findings.sound(frame), assumptions, findings)
        check_values(frame, assumptions, period, findings)
    frame = findings.sound(frame)
    if extras.width and frame.height < extras.height:
        extras = extras[frame["_row"]]
    policies = frame.select(*ORIGIN, *kept).hstack(extras.get_columns())
    return Checked(policies, findings.faults(), findings.warnings())


def _terms_kept(given: list[str]) -> list[str]:
    """The terms given and those derived from them: the same for every batch of a file."""
    names = set(given)
    names |= {name.replace("birth_date", "entry_age") for name in given}
    if any(name.startswith("death_date_") for name in given):
        names |= {"exit_date", "exit_cause"}
    if names & set(HISTORY_TERMS):
        names |= {"exit_date", "exit_cause", "state_date"}
    if "previous_state" in names:
        names.add("previous_state_date")
    return [name for name in TERMS if name in names]


def _with_tables(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The rows whose tables and years are known, whatever else is wrong with them."""
    needed = ["product", "issue_date", "basis", "kind", "entry_age", "term"]
    return findings.sound(frame, [*needed, *(of_life("sex", n) for n in lives.lives_used(frame))])
