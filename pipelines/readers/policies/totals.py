"""Holding the rows read against what the file and the run file say there should be."""

import math

import polars as pl

from pipelines.readers.policies.table import Table
from schemas.errors import InputError
from schemas.manifest import FigureWarning
from schemas.policy_source import ControlTotals

_KINDS = {
    "empty": "empty rows", "rule": "ruled lines", "header": "repeated headers", "note": "notes",
    "skipped": "rows skipped as set", "totals": "totals rows",
}  # fmt: skip
TOTALS = ("rows", "count", "sum_assured")
_LINES_SHOWN = 10
_MAX_WARNINGS = 20


class Tally:
    """The totals of one table's policies, and its rows of other kinds."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.rows, self.count, self.sum_assured = 0, 0, 0.0
        self.has_others = False
        self._since_subtotal = 0.0
        self._others: dict[str, tuple[int, list[int]]] = {}

    def add(self, rows: pl.DataFrame, others: pl.DataFrame) -> list[int]:
        """Counts a block in, and gives the lines in it that are totals and no policies."""
        totals, start = [], 0
        self.has_others |= others.height > 0
        candidates = others.filter(pl.col("kind").is_in(["totals", "bare"]))
        for line, kind, _ in candidates.iter_rows():
            index = rows["line"].search_sorted(line)
            self._count(rows[start:index])
            stated = rows["sum_assured"][index] if "sum_assured" in rows else None
            agrees = (
                stated is not None
                and self.rows > 0
                and (_agree(stated, self.sum_assured) or _agree(stated, self._since_subtotal))
            )
            # Without a label, only the figure shows that a row is a total.
            if kind == "totals" or (agrees and self.rows > 1):
                if stated is not None and not agrees:
                    self._warn(
                        line,
                        f"the totals row has a sum_assured of {stated:,.2f}, but the policies "
                        f"above it add up to {self.sum_assured:,.2f}; rows may be missing",
                        stated - self.sum_assured,
                    )
                totals.append(line)
                self._since_subtotal = 0.0
                index += 1
            start = index
        self._count(rows[start:])
        self._note("totals", totals)
        for (kind,), found in others.partition_by("kind", as_dict=True).items():
            if kind not in ("totals", "bare"):
                self._note(str(kind), found["line"].to_list())
        for line, _, text in others.filter(kind="note").head(_MAX_WARNINGS).iter_rows():
            self._warn(line, f'"{text[:80]}" is taken for a note, and not for a policy')
        return totals

    def close(self) -> None:
        """Records what was read. Raises InputError if the file declares another number of rows."""
        table = self._table
        for kind, (count, lines) in self._others.items():
            listed = ", ".join(map(str, lines)) + (", ..." if count > len(lines) else "")
            table.detected[_KINDS[kind]] = f"{count:,} (line{'s' * (count > 1)} {listed})"
        table.detected["rows"] = str(self.rows)
        if table.stated_rows not in (None, self.rows):
            raise InputError(
                f"{table.name}: NUMLINES is {table.stated_rows:,}, but the file has {self.rows:,} "
                "model points; it may have been cut short"
            )

    def take(self, rows: int, count: int, amount: float) -> None:
        """Counts policies in by their totals."""
        self.rows += rows
        self.count += count
        self.sum_assured += amount
        self._since_subtotal += amount

    def _count(self, rows: pl.DataFrame) -> None:
        amount = float(rows["sum_assured"].sum()) if "sum_assured" in rows else 0.0
        count = int(rows["count"].fill_null(1).sum()) if "count" in rows else rows.height
        self.take(rows.height, count, amount)

    def _note(self, kind: str, lines: list[int]) -> None:
        if lines:
            count, first = self._others.get(kind, (0, []))
            self._others[kind] = count + len(lines), (first + lines)[:_LINES_SHOWN]

    def _warn(self, line: int, text: str, amount: float | None = None) -> None:
        if len(self._table.warnings) < _MAX_WARNINGS:
            text = f"{self._table.name} line {line}: {text}"
            self._table.warnings.append(text if amount is None else FigureWarning(text, amount))


def check_control_totals(stated: ControlTotals, tables: list[dict[str, float]]) -> dict[str, str]:
    """What agrees. Raises InputError with each total that does not."""
    agreed, faults = {}, []
    for name, given in stated.model_dump(exclude_none=True).items():
        found = math.fsum(totals[name] for totals in tables)
        form = ",.2f" if name == "sum_assured" else ",.0f"
        if _agree(given, found):
            agreed[name] = f"{given:{form}}, as read"
        else:
            faults.append(
                f"policies.control_totals.{name} is {given:{form}}, but the extract has "
                f"{found:{form}}, a difference of {found - given:+{form}}"
            )
    if faults:
        raise InputError(*faults)
    return agreed


def _agree(stated: float, found: float) -> bool:
    """To the cent, or to the rounding of a long sum where that is more."""
    return math.isclose(stated, found, rel_tol=1e-13, abs_tol=0.00501)
