"""One policy of a published run, from the store alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from pipelines.explain.contract import Contract
from pipelines.job.stored import from_store
from pipelines.store.parts import scan_parts
from pipelines.store.runs import DamagedStoreError, Run
from schemas.balance import BONUS_TERMS
from schemas.errors import InputError
from valuation.assumptions import Period

ID = pl.col("policy_id")
_SHOWN_FAULTS = 20


@dataclass(frozen=True)
class StoredPolicy:
    """A cover with its rows of `policy_results` and `cause_results`.

    Those are `stored`. `result` and `by_cause` are the same before any bonus and exchange.
    """

    run: Run
    contract: Contract
    result: dict[str, Any]
    by_cause: dict[str, dict[str, Any]]
    stored: dict[str, Any]

    @property
    def cover(self) -> str:
        return str(self.contract["cover"] or "")

    @property
    def is_alone(self) -> bool:
        """Whether the stored figures are those of the cover alone, in its own currency."""
        return self.result is self.stored

    @property
    def currency(self) -> str | None:
        return self.contract["currency"] or self.run.manifest.currency


def find_covers(run: Run, policy_id: str, cover: str | None = None) -> list[StoredPolicy]:
    """The covers of the policy with exactly this id, the main one first, or the one named."""
    try:
        policy_id.encode()
        covers = sorted(_find(run, policy_id), key=lambda x: (x.contract["issue_date"], x.cover))
    except UnicodeEncodeError:
        raise InputError(f'the policy id "{policy_id}" is not valid text') from None
    except pl.exceptions.PolarsError as error:
        raise DamagedStoreError(
            f"run {run.run_id} cannot be read: {error}. `lifeval verify` lists all that is damaged"
        ) from None
    named = [each for each in covers if cover in (None, each.cover)]
    if not named:
        raise InputError(f'policy "{policy_id}" has no cover "{cover}"; it has {names_of(covers)}')
    return named


def names_of(covers: list[StoredPolicy]) -> str:
    return ", ".join(f'"{each.cover}"' for each in covers)


def _find(run: Run, policy_id: str) -> Iterator[StoredPolicy]:
    parts = run.parts("policies")
    # Only the ids are read until the parts are known; results lie in parts of the same name.
    ids = pl.collect_all(scan_parts([part]).select(ID).filter(ID.eq(policy_id)) for part in parts)
    names = [part.name for part, found in zip(parts, ids, strict=True) if found.height]
    if not names:
        raise InputError(*_why_absent(run, policy_id))
    _, assumptions = from_store(run)
    for name in names:
        policies, results, causes = (
            _matching([part for part in run.parts(view) if part.name == name], ID.eq(policy_id))
            for view in ("policies", "policy_results", "cause_results")
        )
        for policy in policies.iter_slices(1):
            contract = Contract(policy, assumptions, run.manifest.valuation_date)
            yield _with_results(run, contract, results, causes)


def _with_results(
    run: Run, contract: Contract, results: pl.DataFrame, causes: pl.DataFrame
) -> StoredPolicy:
    def own(view: pl.DataFrame) -> list[dict[str, Any]]:
        cover = contract["cover"] or ""
        return [row for row in view.iter_rows(named=True) if (row.get("cover") or "") == cover]

    if len(found := own(results)) != 1:
        name = contract["policy_id"]
        raise DamagedStoreError(
            f'run {run.run_id} is damaged: it has {len(found)} results for "{name}"'
        )
    result = stored = found[0]
    is_foreign = contract["currency"] not in (None, run.manifest.currency)
    if is_foreign or contract.departs(*BONUS_TERMS):
        from valuation.balance.book import before_declaration

        period = Period(run.manifest.opening_date, contract.as_at)
        share = 0.0 if is_foreign else stored["expenses"] / max(contract["count"], 1)
        expenses = {contract["product"]: share}
        whole = before_declaration(contract.policy, contract.assumptions, period, expenses)
        result, causes = whole.results.row(0, named=True), whole.causes
        contract = replace(contract, policy=whole.covers)  # an exit_amount is less its bonus
    return StoredPolicy(run, contract, result, {row["cause"]: row for row in own(causes)}, stored)


def rejected_covers(run: Run, policy_id: str) -> int:
    """The rows of this policy that the run did not value."""
    faults = _matching(run.parts("rejects"), ID.eq(policy_id))
    return faults.n_unique(["file", "line"]) if faults.height else 0


def _matching(parts: list[Path], condition: pl.Expr) -> pl.DataFrame:
    return scan_parts(parts).filter(condition).collect() if parts else pl.DataFrame()


def _why_absent(run: Run, policy_id: str) -> list[str]:
    faults = _matching(run.parts("rejects"), ID.eq(policy_id))
    if faults.height:
        lines = [f'policy "{policy_id}" was rejected in run {run.run_id}, so it has no figures:']
        for fault in faults.head(_SHOWN_FAULTS).iter_rows(named=True):
            value = "" if fault["value"] is None else f' "{fault["value"]}"'
            cell = f", {fault['column']}{value}" if fault["column"] else ""
            lines.append(f"{fault['file']} line {fault['line']}{cell}: {fault['reason']}")
        if faults.height > _SHOWN_FAULTS:
            lines.append(f"The view rejects has all {faults.height:,} faults.")
        return lines
    ids = scan_parts(run.parts("policies")).select(ID)
    # Spreadsheets drop leading zeros, and people drop a prefix or a capital.
    typed = policy_id.strip().lstrip("0")[-100:] or "0"
    pattern = rf"(?i)(^|\D)0*{pl.escape_regex(typed)}$"
    alike = ids.filter(ID.str.contains(pattern)).head(3).collect()
    shown = alike if alike.height else ids.head(1).collect()
    names = ", ".join(f'"{name}"' for name in shown.to_series())
    hint = f"did you mean {names}?" if alike.height else f"its ids look like {names}"
    return [
        f'run {run.run_id} has no policy "{policy_id}"; {hint}',
        "`lifeval runs` lists the other runs, and --run names one.",
    ]
