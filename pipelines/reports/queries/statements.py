"""The provisions, the income statement and the solvency margin; bonuses and treaties."""

from collections.abc import Iterator
from dataclasses import replace

from pipelines.reports.formats import day
from pipelines.reports.tables import HALF_CENT, Query, Unit
from schemas.manifest import Manifest


def _query(title: str, columns: dict[str, str], rest: str, note: str = "", **units: Unit) -> Query:
    """A table with a total. After the first, a column is money unless `units` says otherwise."""
    selected = ",\n  ".join(f'{value} AS "{heading}"' for heading, value in columns.items())
    money: dict[str, Unit] = dict.fromkeys(list(columns)[1:], "money")
    return Query(title, f"SELECT {selected}\n{rest}", note, money | units, total=True)


def statements(manifest: Manifest) -> Iterator[Query]:
    """Last year stands beside each figure, where the run knows it."""
    settings, previous = manifest.run_file, bool(manifest.previous_run)
    now, then = day(manifest.valuation_date), day(manifest.opening_date)
    before = {"Previous period": "sum(previous)"} if previous else {}
    yield _query(
        "Income statement",
        {"Line": "description", "This period": "sum(amount)", **before},
        "FROM income_statement GROUP BY position, description\n"
        f"HAVING position = 0 OR greatest(abs(sum(amount)), abs(sum(previous))) >= {HALF_CENT}\n"
        "ORDER BY position",
        " ".join(_income_notes(manifest)),
    )
    amounts = {now: "sum(gross)", then: "sum(opening)"}
    if settings.get("reinsurance") or manifest.totals.get("reinsurance_corrections"):
        amounts = {"Gross": "sum(gross)", "Reinsurers": "sum(ceded)", "Net": "sum(net)"}
        amounts |= {
            f"Gross, {then}": "sum(opening)",
            f"Net, {then}": "sum(opening - opening_ceded)",
        }
    source = "the previous run published" if previous else "this run values them"
    yield _query(
        "Provisions",
        {"Line": "description", **amounts},
        "FROM provisions GROUP BY position, description ORDER BY position",
        f"At {now}. The earlier figures are as {source}.",
    )
    if settings.get("exchange_rates"):
        yield _query(
            "Provisions by currency",
            {"Currency": "currency", **amounts},
            "FROM provisions GROUP BY 1 ORDER BY 2 DESC, 1",
            "In the run's currency, each at the rate of its day.",
        )
    if "solvency_margin" in settings:
        columns = {"On": "description", "Of": "base", "Rate": "rate", "Net over gross": "ratio"}
        units: dict[str, Unit] = {"Of": "level", "Rate": "rate", "Net over gross": "percent"}
        yield _query(
            "Required solvency margin",
            columns | {"Margin": "amount"} | ({then: "previous"} if previous else {}),
            "FROM solvency_margin WHERE base > 0 OR previous > 0 ORDER BY position",
            "",
            **units,
        )


def _income_notes(manifest: Manifest) -> Iterator[str]:
    totals = manifest.totals
    yield "Each line is signed as it affects the result, which is the total."
    if totals.get("booked_bonus_allocated"):
        yield "Bonuses added are under profit sharing, not in the change of their reserve."
    if totals.get("claims_outstanding"):
        yield "The benefits due are those paid and the change in claims outstanding."
    if totals.get("set_aside") and not manifest.previous_run:
        yield "With no previous run, what is set aside beyond the reserves is charged in full."


def _line(test: str) -> str:
    return f"coalesce(sum(amount) FILTER ({test}), 0)"


RESULT_BY_PRODUCT = _query(
    "Income statement by product",
    {
        "Product": "coalesce(product, '(all)')",
        "Premiums": _line("line = 'premiums'"),
        "Investment income": _line("line = 'investment_income'"),
        "Benefits paid": _line("line = 'benefits'"),
        "Expenses": _line("line = 'expenses'"),
        "Change in provisions": _line("line LIKE 'change%'"),
        "All else": _line(
            "line NOT LIKE 'change%'\n    AND line NOT IN "
            "('premiums', 'investment_income', 'benefits', 'expenses')"
        ),
        "Result": "sum(amount)",
    },
    "FROM income_statement GROUP BY 1 ORDER BY 8 DESC, 1",
)

_DECLARATIONS = _query(
    "This run's declaration",
    {
        "Scheme": "scheme",
        "Currency": "currency",
        "Covers": "sum(count)",
        "Bonus sums": "sum(count * declared_sum)",
        "To accounts": "sum(count * declared_account)",
        "In cash": "sum(count * declared_cash)",
        "Value": "sum(count * declared)",
    },
    "FROM bonus_declarations GROUP BY 1, 2 ORDER BY 1, 2",
    "In the policies' own currency. The view bonus_declarations has each cover.",
    Currency="text",
    Covers="count",
)
DECLARATIONS = replace(_DECLARATIONS, total=False)  # currencies do not add up

TREATIES = _query(
    "Statement of account of each treaty",
    {
        "Treaty": "treaty",
        "Premiums": "-ceded_premiums",
        "Commission": "commission",
        "Recoveries": "recoveries",
        "Balance": "balance",
        "Change in reserve": "result - balance",
        "Result": "result",
        "Ceded at risk": "ceded_at_risk",
    },
    "FROM reinsurance_accounts",
    "From our side: a positive balance is owed by the reinsurer. The view reinsurance_results has "
    "each cover.",
)

NET_CAPITAL = Query(
    "Next year's claims, gross and net of reinsurance",
    """
    SELECT upper(method[1]) || method[2:] AS "Method", level AS "Level",
      max(value) FILTER (measure = 'capital') AS "Gross capital",
      max(value) FILTER (measure = 'net_capital') AS "Net capital",
      max(value) FILTER (measure = 'stop_loss_premium') AS "Gross stop-loss premium",
      max(value) FILTER (measure = 'net_stop_loss_premium') AS "Net stop-loss premium"
    FROM risk WHERE level IS NOT NULL GROUP BY 1, 2 ORDER BY 1, 2
    """,
    "The stop-loss premium is the expected amount by which the claims exceed the capital.",
    {"Level": "rate"},
)
