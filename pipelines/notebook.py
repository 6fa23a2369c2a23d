"""A run at a glance, as text for a prompt and as HTML for a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

from pipelines.job.totals import coverage, headline
from pipelines.reports.formats import shown, visible
from pipelines.store.runs import Run


def run_text(run: Run) -> str:
    """The date, the coverage, the main totals and every warning."""
    totals = _totals(run)
    width = max(len(label) + len(amount) for label, amount in totals) + 2
    lines = [f"{label}{amount:>{width - len(label)}}" for label, amount in totals]
    return "\n".join(map(visible, [_title(run), coverage(run.manifest), *lines, *_warnings(run)]))


def run_html(run: Run) -> str:
    """The same as a table."""
    table = _table(("Total", run.manifest.currency or "Amount"), _totals(run))
    notes = "".join(f"<li>{_text(warning)}</li>" for warning in _warnings(run))
    return _block(_title(run), f"<p>{_text(coverage(run.manifest))}</p>{table}<ul>{notes}</ul>")


def runs_html(title: str, runs: Sequence[Run]) -> str:
    """A row for each run."""
    rows = [
        (
            run.run_id,
            str(run.manifest.valuation_date),
            "complete" if run.manifest.complete else "INCOMPLETE",
            shown(run.manifest.rows_valued, "count"),
            shown(run.manifest.totals.get("booked_reserve"), "cents"),
        )
        for run in runs
    ]
    return _block(title, _table(("Run", "Date", "Coverage", "Rows valued", "Booked reserve"), rows))


def _title(run: Run) -> str:
    return f"Valuation at {run.manifest.valuation_date}, run {run.run_id}"


def _totals(run: Run) -> list[tuple[str, str]]:
    return [(label, shown(amount, "cents")) for label, amount in headline(run.manifest)]


def _warnings(run: Run) -> list[str]:
    return [f"Warning: {warning}" for warning in run.manifest.warnings]


def _block(title: str, body: str) -> str:
    # Without these classes, Jupyter sets the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{_text(title)}</b>{body}</div>'


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ["left", *["right"] * (len(cells) - 1)]
        marked = (
            f'<{tag} style="text-align:{side}">{_text(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    body = "".join(row("td", cells) for cells in rows)
    return f"<table><thead>{row('th', headings)}</thead><tbody>{body}</tbody></table>"


def _text(text: str) -> str:
    return escape(visible(text))
